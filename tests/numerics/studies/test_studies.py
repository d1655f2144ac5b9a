import json

import pytest

from numerics import study_convergence
from numerics.studies import paper, reproduction


def test_the_fitted_orders_are_the_known_ones():
    study = study_convergence("heston_asian", schemes=["euler", "nn"], steps=[2, 4, 8], paths=2**16)
    assert [curve.order for curve in study.by_steps] == pytest.approx([1, 2], abs=0.15)
    random, sobol = (curve.order for curve in study.by_paths)
    assert random == pytest.approx(0.5, abs=0.15)
    assert sobol > 0.7
    assert study.reference.value == pytest.approx(paper.TRUE_VALUE, abs=study.reference.error)


def test_unsound_runs_are_left_out_and_names_stay_text(tmp_path):
    pytest.importorskip("matplotlib")
    from numerics import load_problem

    problem = load_problem("heston").with_expectations({r"$\frac{$": "S"})
    study = study_convergence(
        problem, schemes=["nn", "qe"], steps=[1, 2], paths=1024, reference=100
    )
    assert [len(curve.sizes) for curve in study.by_steps] == [0, 2]
    assert "unsound" in study.warnings[0]
    study.plot(tmp_path / "f.svg")
    assert "not resolved" in (tmp_path / "f.svg").read_text()


def test_the_reproduction_confirms_the_papers_table(tmp_path, cli, monkeypatch):
    pytest.importorskip("llvmlite")
    monkeypatch.setattr(reproduction, "_EFFORT", {"compiled": 1 << 17})
    run = cli("reproduce", "--out", tmp_path, "--json")
    assert run.code == 0
    assert run.json == json.loads((tmp_path / "results.json").read_text())
    assert all(row["by_formula"] in (row["counted"], None) for row in run.json["dimensions"])
    for row in run.json["table"]:
        assert abs(row["error"]) < paper.ACCURACY
        assert row["row"]["dimensions"] in (row["dimensions"], None)
        assert row["extrapolated"] == (row["row"]["steps"] == 2000)
    assert "243/2560" in (tmp_path / "report.txt").read_text()
