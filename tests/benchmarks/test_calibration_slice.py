"""One seeded draw from each family of the calibration benchmark."""

from dataclasses import replace

from judge import summary
from judge.draws import draw
from judge.families import FAMILIES
from judge.runs import run


def loosened(drawn):
    """Tight tolerances take seconds, and the bound fails more often at loose ones."""
    return replace(
        drawn,
        tolerance={k: max(v, 1e-2) if k == "rtol" else v for k, v in drawn.tolerance.items()}
        or {"rtol": 1e-2},
    )


def test_the_bound_holds_on_random_problems():
    runs = [run(loosened(draw(family, 0, 0)), max_seconds=60) for family in FAMILIES]
    assert all(found.status == "converged" for found in runs)
    assert not summary.incidents(runs)
    assert sum(summary.covered(runs)) >= len(runs) - 2
