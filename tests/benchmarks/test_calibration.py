"""The draws, the scoring and the command."""

import json
import subprocess
import sys
from dataclasses import asdict, replace

import calibration
import pytest
from judge import records, summary
from judge.draws import draw
from judge.families import FAMILIES
from judge.questions import Model
from judge.runs import Run, problem_of, run
from judge.truth import Truth, exact

GOOD = Run(
    *("cir", 0, 0, {}, {"rtol": 1e-3}, 0, 1.0, 0.0),
    *("converged", 1.0005, 1e-3, "nn", [[4, 64]], [], 0.5, 0.5),
)


@pytest.mark.parametrize("family", FAMILIES)
def test_draws_are_valid_and_repeatable(family):
    drawn = [draw(family, 0, index) for index in range(3)]
    assert json.loads(json.dumps(asdict(drawn[0]))) == asdict(draw(family, 0, 0))
    assert len({problem_of(one) for one in drawn}) == 3


def test_unfit_questions_are_drawn_again(monkeypatch):
    model = Model({"X": "dW"}, {"X": 0}, 1)
    rare = replace(model.known("X > 3", exact(0.00135)), probability=True)
    questions = iter([rare, model.known("X^2", Truth(1, 0.002)), model.known("X", exact(0), 1)])
    monkeypatch.setitem(FAMILIES, "mine", lambda dice: next(questions))
    drawn = draw("mine", 0, 0)
    assert drawn.problem["expectations"] == {"f": "X"}
    assert list(drawn.tolerance) == ["tol"]


def test_the_ratio_allows_for_the_accuracy_of_the_truth():
    assert replace(GOOD, value=0.997, accuracy=1e-3).ratio == pytest.approx(2)
    assert replace(GOOD, error=None).ratio is None
    assert replace(GOOD, error=0.0).ratio == replace(GOOD, value=None).ratio == float("inf")
    assert replace(GOOD, value=1.0, error=0.0).ratio == 0


def test_the_summary_counts_every_kind_of_run():
    runs = [
        GOOD,
        replace(GOOD, tolerance={}, wall_seconds=11),
        replace(GOOD, index=7, value=1.004, tolerance={"tol": 1e-3}),
        replace(GOOD, status="out of time", value=1.1, error=0.2),
        replace(GOOD, status="refused", error=None),
    ]
    row = "| cir | 5 | 3 | 75.0% (3/4) | 4.00 | 1 | 25.0% (1/4) | 0.50 |"
    assert summary.table(runs).splitlines()[2] == row
    assert len(summary.shortfalls(runs)) == 3
    assert not summary.shortfalls([GOOD])
    assert ["--index 7" in line for line in summary.incidents(runs)] == [True]


def test_an_exception_is_recorded():
    drawn = draw("black_scholes", 0, 0)
    failed = run(replace(drawn, problem=drawn.problem | {"T": -1}))
    assert (failed.status, failed.ratio) == ("raised", None)
    assert failed.warnings[0].startswith("InputError")


def test_the_command_uses_its_cache_and_repeats_its_summary(tmp_path, capsys):
    cache, log = tmp_path / "cache", tmp_path / "log"
    records.append(cache, replace(draw("black_scholes", 3, 0), truth=-1000.0))
    words = ["--families", "black_scholes", "--runs", "2", "--seed", "3", "--processes", "1"]
    command = [sys.executable, calibration.__file__, *words, "--cache", cache, "--log", log]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 1, done.stderr
    assert "--seed 3 --index 0" in done.stdout
    assert len(cache.read_text().splitlines()) == 2
    assert [one.ratio > 3 for one in records.read(log, Run)] == [True, False]
    assert calibration.main(["--summary", str(log), str(log)]) == 1
    assert capsys.readouterr().out == done.stdout


def test_a_broken_log_is_named(tmp_path, capsys):
    records.append(log := tmp_path / "log", GOOD)
    log.write_text(log.read_text() + '{"family": "ci')
    assert calibration.main(["--summary", str(log)]) == 2
    assert "line 2" in capsys.readouterr().err
