import csv
import io
import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from freelie import InputError
from numerics import ConvergenceStudy, Estimate, Paths, simulate
from numerics.studies.curves import Curve

PATHS = Paths(
    np.array([0.0, 0.5]),
    {"X": np.array([[1.0, 0.1], [1.0, -np.inf]])},
    np.array([True, False]),
    "euler",
    ("careful",),
)
STOPPED = replace(PATHS, stopped=np.array([0.25, 0.5]))
STUDY = ConvergenceStudy(
    "p",
    "f",
    Estimate(1.0, 0.0, 0.0),
    (Curve("nv", (1, 2, 4), (-4.0, -1.0, 0.1), (0.1, 0.1, 0.1)),),
    (Curve("sobol", (256,), (0.5,), (0.05,)),),
    (),
)


def test_csv_has_a_row_for_each_path_and_time():
    assert PATHS.to_csv() == "path,t,X,valid\n0,0.0,1.0,1\n0,0.5,0.1,1\n1,0.0,1.0,0\n1,0.5,,0\n"
    last = [line.split(",")[-1] for line in STOPPED.to_csv().splitlines()]
    assert last == ["stopped", "0.25", "0.25", "0.5", "0.5"]


def test_a_state_keeps_its_name_and_no_column_is_lost():
    paths = replace(STOPPED, states=dict.fromkeys(["t", "t_", "valid", "stopped"], PATHS["X"]))
    assert paths.to_csv().startswith("path,t__,t,t_,valid,stopped,valid_,stopped_\n")


@pytest.mark.parametrize("name", ["=A1", "+x", "-x", "@x", "\tx", '=f("a",1)', "TRUE", "SEPT2"])
def test_names_stay_text_in_a_spreadsheet(name):
    text = replace(PATHS, states={name: PATHS["X"], "market1": PATHS["X"]}).to_csv()
    assert next(csv.reader(io.StringIO(text))) == ["path", "t", f"'{name}", "market1", "valid"]


def test_a_file_with_greek_names_says_that_it_is_utf8(tmp_path):
    replace(PATHS, states={"σ": PATHS["X"]}).to_csv(tmp_path / "p.csv")
    assert (tmp_path / "p.csv").read_bytes().startswith("path,t,σ".encode("utf-8-sig"))


def test_json_is_strict():
    data = json.loads(json.dumps(STOPPED.to_json(), allow_nan=False))
    assert data["states"] == {"X": [[1.0, 0.1], [1.0, None]]}
    assert (data["valid"], data["stopped"]) == ([True, False], [0.25, 0.5])
    assert PATHS.to_json()["stopped"] is None


def test_too_much_text_is_refused():
    states = {"X": np.broadcast_to(0.0, (10**4, 10**4))}
    paths = Paths(np.zeros(10**4), states, np.ones(10**4, bool), "euler", ())
    for write in (paths.to_csv, paths.to_json):
        with pytest.raises(InputError, match="fewer paths"):
            write()


def test_the_bands_are_quantiles_of_the_valid_paths(tmp_path, monkeypatch):
    figure = pytest.importorskip("matplotlib.figure").Figure
    drawn = []
    monkeypatch.setattr(figure, "savefig", lambda self, *_, **__: drawn.append(self))
    ends = np.array([*range(101), *[1e9] * 30])
    states = {"X": np.column_stack([0 * ends, ends])}
    stopped = np.where(ends == 1, 0.25, 1.0)
    Paths(np.array([0.0, 1.0]), states, ends < 1e9, "nv", ("careful",), stopped).plot(
        tmp_path / "f.png"
    )
    (axes,) = drawn[0].axes
    bands = [set(band.get_paths()[0].vertices[:, 1].round(9)) for band in axes.collections]
    assert bands == [{0, 5, 95}, {0, 25, 75}]
    lines = {line.get_label(): line.get_xydata()[-1].tolist() for line in axes.lines}
    assert (lines["median"], lines["stopped"]) == ([1, 50], [0.25, 1])
    assert lines["invalid paths"] == [1, 1e9]
    assert axes.get_ylim()[1] < 200
    assert "30 INVALID\nwarning: careful" in drawn[0].get_suptitle()


@pytest.mark.filterwarnings("error")
def test_a_figure_needs_no_valid_path(tmp_path):
    pytest.importorskip("matplotlib")
    states = {"X": np.array([[1.0, 1.7e308], [np.nan, -np.inf]])}
    replace(PATHS, states=states, valid=np.zeros(2, bool)).plot(tmp_path / "f.svg", title="$_$")
    assert "at least 20 valid paths" in (tmp_path / "f.svg").read_text(encoding="utf-8")


def test_a_study_has_a_record_for_each_point():
    rows = STUDY.to_records()
    assert [(r["against"], r["label"], r["size"], r["error"], r["resolved"]) for r in rows] == [
        ("steps", "nv", 1, -4.0, True),
        ("steps", "nv", 2, -1.0, True),
        ("steps", "nv", 4, 0.1, False),
        ("paths", "sobol", 256, 0.5, True),
    ]
    assert (rows[0]["order"], rows[3]["order"]) == (pytest.approx(2), None)


def test_a_simulations_records_carry_its_status():
    run = simulate("black_scholes", steps=1, paths=256)
    assert run.to_records() == [
        {"name": name, **vars(run[name]), "status": "fixed"} for name in ("call", "put")
    ]


def test_data_frames():
    pandas = pytest.importorskip("pandas")
    frame = STOPPED.to_pandas()
    assert frame.iloc[1].tolist() == [0, 0.5, 0.1, True, 0.25]
    assert frame.attrs["warnings"] == ["careful"]
    assert STUDY.to_pandas().equals(pandas.DataFrame(STUDY.to_records()))
    run = simulate("black_scholes", steps=1, paths=256)
    frame = run.to_pandas().set_index("name")
    assert frame.loc["put", "value"] == run["put"].value
    assert np.isnan(frame["error"].to_numpy()).all()


def test_pandas_is_named_if_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    for result in (PATHS, STUDY):
        with pytest.raises(InputError, match="pip install pandas"):
            result.to_pandas()
