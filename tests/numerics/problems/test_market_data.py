import io
import re
import time
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freelie import InputError
from numerics.problems.market_data import Table, read_table

XS, YS = [0, 0.5, 2], [0.011, -0.0125, 0.03]
CURVE = Table(((0.0, 0.5, 2.0),), tuple(YS))
BODY = "0,0.011\n0.5,-0.0125\n2,0.03\n"
GRID = [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]
SURFACE = Table(((0.0, 1.5), (90.0, 100.0, 1100.0)), (0.1, 0.2, 0.3, 0.4, 0.5, 0.6))
SHEET = "t \\ S,90,100,1100\n0,0.1,0.2,0.3\n1.5,0.4,0.5,0.6\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "f.csv").write_bytes(text.encode(encoding))
        return read_table("f.csv", tmp_path)

    return read


def german(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "plain": str,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "semicolons": german,
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and commas": lambda text: german(text).replace(";", "\t"),
    "padded": lambda text: text.replace(",", " ,\t"),
    "declared": lambda text: "sep=:\n" + text.replace(",", ":"),
    "quoted commas": lambda text: re.sub("[^;\n]+", r'"\g<0>"', german(text)).replace(";", ","),
    "title": lambda text: "Market data; 2024,,\n\n" + text,
    "title with a comma": lambda text: "Daten, 2024\n" + german(text),
    "margins": lambda text: "".join(f",{line},,\n,,,\n" for line in text.splitlines()),
    "notes": lambda text: text.replace("\n", "\n# 7,7\n", 1) + "\nSource: a desk\n",
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(
    ("text", "table"), [(BODY, CURVE), ("t,r\n" + BODY, CURVE), (SHEET, SURFACE)]
)
def test_the_way_a_file_is_saved_changes_nothing(read, saved, text, table):
    assert read(SAVED[saved](text)) == table


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert read("Échéance,taux\n" + BODY, encoding) == CURVE


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("2,3%\n0,1.1 %\n.5,−1.25%", CURVE),
        ("０,1.1E-02\n0.5,(0.0125)\n+2.,$0.03", CURVE),
        ("  0    0.011\n0.5  -0.0125\n  2    0.03", CURVE),
        ("Spot,100\nt,10Y yield\n" + BODY, CURVE),
        (",1100,90,100\n1.5,0.6,0.4,0.5\n0,0.3,0.1,0.2", SURFACE),
        (";Strike\n;90;100;1 100\n0;0,1;0,2;0,3\n1,500;0,4;0,5;0,6", SURFACE),
        ('"1,000","2,500.5"', Table(((1000.0,),), (2500.5,))),
        ("1.000;2.500,5", Table(((1000.0,),), (2500.5,))),
        ("1.125,2.375", Table(((1.125,),), (2.375,))),
    ],
)
def test_numbers_and_layouts(read, text, table):
    assert read(text) == table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('1,"1,234"\n2,5', "row 1, column 2: '1,234' may mean 1.234 or 1234"),
        ("1;1.234\n2;5", "row 1, column 2: '1.234' may mean"),
        ("0.5;1,234\n2;5", "row 1, column 2: '1,234' may mean"),
        ("0.5;1\n2;0,5", "row 2, column 2: '0,5' and '0.5' (row 1, column 1)"),
        ("3M,0.02\n1,0.03", "row 1, column 1: '3M' is a date or a tenor"),
        ("t,r\nON,0.02\n1,0.03\n2,0.04", "row 2, column 1: 'ON' is not a number"),
        ("t,r\n\n31.01.2025,0.02", "row 3, column 1: '31.01.2025' is a date"),
        ("t,r\n2025-01-31,0.02", "is a date"),
        ("t,1M,3M\n0,1,2\n1,3,4", "row 1, column 2: '1M' is a date or a tenor"),
        ("t,1M,3M\nON,1,2\n1,3,4", "row 2, column 1: 'ON'"),
        ("0\n1,2\n2,3", "row 1, column 2: the cell is empty"),
        (",1\n1,2\n2,3", "row 1, column 1: the cell is empty"),
        ("0,1\n1,2\n2", "row 3, column 2: the cell is empty"),
        ("0,#N/A\n1,2", "row 1, column 2: '#N/A' is not a number"),
        ("0,1\n1,1e999", "row 2, column 2: '1e999' is not a finite"),
        ("0,1\n1,2\n2,3\n3;1e-3", "row 4, column 1"),
        ('0,1\n1,2\n"note\n2,3\n', "row 3, column 1"),
        (",1,2\n0,1,2\n1,3\n", "row 3, column 3: the cell is empty"),
        (",1,2,3\n0,1,2\n1,3,4\n", "row 1, column 4: '3' is in a column that is mostly empty"),
        ("0,1\n1,1,250\n2,3", "row 2, column 3: '250'"),
        ("1,2\n0,1\n1.0,3", "row 3, column 1: '1.0' repeats the knot at row 1, column 1"),
        (",5,5\n0,1,2", "row 1, column 3: '5' repeats"),
        ("0,2%\n1,2.5\n2,3%", "row 2, column 2: '2.5' has no percent sign"),
        ("rate,Maturity (years)\n0.02,1", "row 1, column 2: 'Maturity (years)' looks like"),
        ("t,bid,ask\n0,1,2\n1,3,4", "row 1, column 2: 'bid'"),
        ("0,1,2\n1,3,4", "row 1, column 1: '0' is in the corner"),
        ("1\n2\n3", "two columns"),
        ("t,r\n", "no columns of numbers"),
        ("", "no columns of numbers"),
        ('sep="\n0,1', "cannot separate"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, text, message):
    with pytest.raises(InputError, match=r"f\.csv: .*" + re.escape(message)):
        read(text)


def test_a_long_file_of_words_is_refused_quickly(read):
    start = time.process_time()
    with pytest.raises(InputError):
        read("a\n" * 50_000 + "1")
    assert time.process_time() - start < 5


@given(
    st.dictionaries(st.floats(-1e300, 1e300), st.floats(-1e300, 1e300), min_size=1),
)
def test_text_keeps_every_bit(points):
    table = read_table({repr(x): repr(y) for x, y in points.items()})
    assert list(zip(*table.axes, table.values, strict=True)) == sorted(points.items())


@pytest.mark.parametrize(
    ("source", "table"),
    [
        ((XS, YS), CURVE),
        ([np.array(XS[::-1]), np.array(YS[::-1])], CURVE),
        (np.column_stack([XS, YS]), CURVE),
        (tuple(zip(XS, YS, strict=True)), CURVE),
        ({2: "3%", Fraction(1, 2): -0.0125, 0: 0.011}, CURVE),
        (([0, 1], [2, 3]), Table(((0.0, 1.0),), (2.0, 3.0))),
        (([1], [2]), Table(((1.0,),), (2.0,))),
        ((*SURFACE.axes, np.array(GRID)), SURFACE),
        (np.genfromtxt(io.StringIO(SHEET), delimiter=","), SURFACE),
        ([[None, 1, 2], [0, 3, 4]], Table(((0.0,), (1.0, 2.0)), (3.0, 4.0))),
        (CURVE, CURVE),
    ],
)
def test_python_objects(source, table):
    assert {read_table(source)} == {table}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([[0, 1], [2, 3]], "two points"),
        (((0, 1), (2, 3)), "two points"),
        (np.eye(2), "two points"),
        ((XS, [1, 2]), "3 xs and 2 ys"),
        ((*SURFACE.axes, np.array(GRID).T), "2 rows of 3"),
        ((XS, [1, np.nan, 2]), "ys[1]: nan is not a finite"),
        ((XS, [1, 10**400, 2]), "ys[1]"),
        ((XS, [1, True, 2]), "ys[1]: True is not a number"),
        ((XS, np.array([1, 1j, 2])), "not a number"),
        ((XS, np.ma.masked_equal([1, 2, 3], 2)), "ys[1]: the cell is empty"),
        ((np.array(["2025-01-31"], "datetime64[ns]"), [1]), "is a date"),
        ((np.array([5], "timedelta64[ns]"), [1]), "xs[0]"),
        ((range(10**12), [1]), "fewer knots"),
        (([], []), "at least one knot"),
        ({}, "at least one knot"),
        ([1, 2, 3], "where a list belongs"),
        (None, "not a table"),
        ("no such.csv", "no such file"),
    ],
)
def test_unclear_python_objects_are_refused(source, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_table(source)


def test_pandas_objects():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"t": XS, "r": YS})
    by_time = frame.set_index("t")
    for curve in (frame, by_time, by_time["r"], (frame.t, frame.r), pandas.DataFrame(frame.values)):
        assert read_table(curve) == CURVE
    for options in ({}, {"index_col": 0}, {"header": None}):
        assert read_table(pandas.read_csv(io.StringIO(SHEET), **options)) == SURFACE
    assert read_table(pandas.DataFrame(GRID, *SURFACE.axes)) == SURFACE
    for unclear in (
        frame["r"],
        frame["r"][1:],
        frame[["r", "t"]],
        frame.assign(ask=1),
        by_time.assign(ask=1),
        pandas.read_csv(io.StringIO(BODY)),  # whose first point has become the header
        pandas.DataFrame(GRID, columns=[90, 100, 110]),
        pandas.Series(YS, pandas.date_range("2025-01-01", periods=3)),
        pandas.Series(YS, pandas.to_timedelta([1, 2, 3], "D")),
        pandas.Series([1, None, 2], XS, dtype="Float64"),
        pandas.DataFrame(),
    ):
        with pytest.raises(InputError):
            read_table(unclear)


@pytest.mark.parametrize(
    ("axes", "values"),
    [((), (1.0,)), (((1.0, 1.0),), (1.0, 2.0)), (((1.0,),), ()), (((np.nan,),), (1.0,))],
)
def test_a_table_checks_itself(axes, values):
    with pytest.raises(InputError):
        Table(axes, values)
