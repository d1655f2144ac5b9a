"""How often the bound held, and how fast the runs were."""

from collections.abc import Sequence
from statistics import median

from judge.draws import DEFAULT_RTOL
from judge.runs import Run

#: The targets. A 95% bound may cover a little less in a hundred runs by chance.
LEAST_COVERAGE, MOST_FAR_OFF, LEAST_IN_TIME = 0.93, 0.001, 0.9
#: A run is far off beyond this many times its error, and in time within this many seconds.
FAR, SECONDS = 3, 10

COLUMNS = (
    "Family",
    "Runs",
    "Converged",
    "Within `error`",
    "Worst distance / `error`",
    f"Over {FAR} times `error`",
    f"rtol 1e-3 within {SECONDS} s",
    "Median seconds",
)


def covered(runs: Sequence[Run]) -> list[bool]:
    """For each run that gives a bound, converged or not, whether it holds."""
    return [run.ratio <= 1 for run in runs if run.ratio is not None]


def far_off(runs: Sequence[Run]) -> list[Run]:
    return [run for run in runs if (run.ratio or 0) > FAR]


def in_time(runs: Sequence[Run]) -> list[bool]:
    """For each run at rtol 1e-3, asked for or by default, whether it converged in time."""
    return [
        run.status == "converged" and run.wall_seconds <= SECONDS
        for run in runs
        if run.tolerance in ({}, {"rtol": DEFAULT_RTOL})
    ]


def table(runs: Sequence[Run]) -> str:
    """Markdown, with a row for each family and one for all."""
    sparse = [run for run in runs if run.quadrature == "sparse"]
    totals = {"**All**": list(runs)} | ({"Of these, by sparse grids": sparse} if sparse else {})
    groups = _by_family(runs) | totals
    rows = [COLUMNS, ["---"] * len(COLUMNS), *(_row(*group) for group in groups.items())]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def shortfalls(runs: Sequence[Run]) -> list[str]:
    """The targets that are missed. They are meant for a hundred or more runs of each family."""
    missed = [
        f"{family} covers {_share(held)}, below {LEAST_COVERAGE:.0%}"
        for family, group in _by_family(runs).items()
        if sum(held := covered(group)) < LEAST_COVERAGE * len(held)
    ]
    if len(far := far_off(runs)) > MOST_FAR_OFF * len(runs):
        missed.append(f"{len(far)} of {len(runs)} runs are off by over {FAR} times their error")
    if sum(quick := in_time(runs)) < LEAST_IN_TIME * len(quick):
        missed.append(f"{_share(quick)} at rtol 1e-3 converge in time, below {LEAST_IN_TIME:.0%}")
    return missed


def incidents(runs: Sequence[Run]) -> list[str]:
    """The runs that are far off or raised an exception, each with the options that repeat it."""
    found = [(run, f"off by {run.ratio:.3g} times its error") for run in far_off(runs)]
    found += [(run, run.warnings[0]) for run in runs if run.status == "raised"]
    return [
        f"`--families {run.family} --seed {run.seed} --index {run.index}`: {run.status}, {what}"
        for run, what in found
    ]


def _by_family(runs: Sequence[Run]) -> dict[str, list[Run]]:
    families = sorted({run.family for run in runs})
    return {family: [run for run in runs if run.family == family] for family in families}


def _share(outcomes: Sequence[bool]) -> str:
    if not outcomes:
        return "-"
    return f"{sum(outcomes) / len(outcomes):.1%} ({sum(outcomes)}/{len(outcomes)})"


def _row(name: str, runs: Sequence[Run]) -> list[str]:
    ratios = [run.ratio for run in runs if run.ratio is not None]
    return [
        name,
        str(len(runs)),
        str(sum(run.status == "converged" for run in runs)),
        _share(covered(runs)),
        f"{max(ratios):.2f}" if ratios else "-",
        str(len(far_off(runs))),
        _share(in_time(runs)),
        f"{median(run.wall_seconds for run in runs):.2f}",
    ]
