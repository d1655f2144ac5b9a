import csv
import io
import sys

import numpy as np
import pytest

from numerics import load_problem, sample_paths


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_csv_holds_the_very_paths_that_python_gives(cli):
    options = {"steps": 4, "paths": 3, "seed": 5, "scheme": "euler"}
    run = cli("paths", "heston", "--set", "T=2", *(f"--{k}={v}" for k, v in options.items()))
    expected = sample_paths(load_problem("heston").with_values(T=2), **options)
    assert (run.code, run.out.splitlines()[0]) == (0, "path,t,S,v,valid")
    table = np.loadtxt(io.StringIO(run.out), delimiter=",", skiprows=1).reshape(3, 5, 5)
    assert table[:, 0, 0].tolist() == [0, 1, 2]
    assert table[2, :, 1].tolist() == [0, 0.5, 1, 1.5, 2]
    assert (table[:, :, 2] == expected["S"]).all()
    assert (table[:, :, 3] == expected["v"]).all()


@pytest.mark.parametrize("flag", ["--csv", "--output"])
def test_a_file_gets_what_standard_output_would(cli, tmp_path, flag):
    printed = cli("paths", "heston", "--states", "v").out
    assert printed.startswith("path,t,v,valid\n")
    assert printed.count("\n") == 1 + 10 * 101
    run = cli("paths", "heston", "--states", "v", flag, "v.csv")
    assert run.out.startswith("10 paths of v at 101 times")
    assert (tmp_path / "v.csv").read_text() == printed


def test_a_figure_has_enough_paths_for_its_bands(cli, tmp_path):
    pytest.importorskip("matplotlib")
    run = cli("paths", "cir", "--steps", 4, "--plot", "cir.svg")
    assert run.out.startswith("1,000 paths")
    assert "5% to 95%" in (tmp_path / "cir.svg").read_text(encoding="utf-8")


def test_invalid_paths_are_shown_in_every_form(cli, tmp_path):
    (tmp_path / "bad.toml").write_text(
        'calculus = "ito"\nT = 1\n[equations]\ndX = "dW"\ndY = "log(X)*dt"\n[initial]\nX = 1\nY = 0'
    )
    words = "paths", "bad.toml", "--steps", 8, "--paths", 50
    run, data = cli(*words), cli(*words, "--json").json
    bad = {int(row["path"]) for row in csv.DictReader(io.StringIO(run.out)) if row["valid"] == "0"}
    assert run.code == 1
    assert 0 < len(bad) == data["invalid_paths"] < 50
    assert bad == {i for i, valid in enumerate(data["valid"]) if not valid}
    assert f"warning: {len(bad)} paths left" in run.err
    assert f"{len(bad)} INVALID" in cli(*words, "--csv", "bad.csv").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--paths", "0"), "paths must be"),
        (("--steps", "0"), "steps must be"),
        (("--paths", "1e9"), "fewer"),
        (("--states", "s"), "Did you mean 'S'"),
        (("--output", "f.png"), "--plot"),
        (("--output", "f.xlsx"), ".csv"),
        (("--csv", "nowhere/f.csv"), "no folder"),
        (("--csv", ""), "not the name"),
        (("--csv", "-", "--json"), "both"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, tmp_path, words, message):
    run = cli("paths", "heston", *words)
    assert run.code == 2
    assert message in run.err
    assert not list(tmp_path.iterdir())


def test_only_the_figure_needs_an_extra(cli, monkeypatch):
    for name in ("matplotlib", "pandas"):
        monkeypatch.setitem(sys.modules, name, None)
    assert cli("paths", "cir").code == 0
    assert ".[plot]" in cli("paths", "cir", "--plot", "f.png").err
