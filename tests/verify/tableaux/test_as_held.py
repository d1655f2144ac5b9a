"""Tableaux as people hold them: samples in many languages, and the catalogue in every layout."""

import json
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freelie.errors import InputError
from verify.emitting import LANGUAGES
from verify.reading import read_constant
from verify.tableaux import Tableau, check_tableau, load_tableau, tableau_names, verified_tableau
from verify.tableaux.tableau import Entry


def samples(name):
    text = (Path(__file__).parent / "samples" / name).read_text(encoding="utf-8")
    parts = re.split(r"(?m)^=== (.*) \| (.*)\n", text)[1:]
    rows = zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    return [pytest.param(text, expected, id=title) for title, expected, text in rows]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("held") / "method.txt"

    def read(text):
        path.write_text(text, encoding="utf-8")
        return load_tableau(path)

    return read


def values(tableau, parts=("A", "b", "b_embedded", "c")):
    return {entry: x.value for entry, x in tableau.entries() if entry.part in parts}


def floats(tableau, parts):
    return {entry: float(x) for entry, x in values(tableau, parts).items()}


@pytest.mark.parametrize(("text", "expected"), samples("read.txt"))
def test_samples_are_read(load, text, expected):
    name, *pair = expected.split()
    method, tableau = load_tableau(name), load(text)
    assert floats(tableau, "Ab") == pytest.approx(floats(method, "Ab"), abs=1e-4)
    verdict = check_tableau(tableau, suggest=False)
    assert verdict.holds and verdict.order == method.order
    assert verdict.embedded_order == (method.embedded_order if pair else None)


@pytest.mark.parametrize(("text", "message"), samples("refused.txt"))
def test_samples_are_refused(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


def spelt(x, whole="{}", decimal="{}", divide="/"):
    """An entry with the type suffixes of a language."""
    text = "".join(x.text.split()).replace("/", divide)
    return re.sub(r"[\d.]+", lambda m: (decimal if "." in m[0] else whole).format(m[0]), text)


def indexed(line, number=spelt):
    """One line for each entry. `line` gets the name, the indices and the value."""

    def write(tableau, origin, zeros):
        names = {"A": "a", "b": "b", "b_embedded": "bhat", "c": "c"}
        return "\n".join(
            line(names[e.part], [str(i + origin) for i in e[1:] if i is not None], number(x))
            for e, x in tableau.entries()
            if x.value != 0 or zeros or (e == Entry("A", 0, 0) and tableau.stages == 1)
        )

    return write


def listed(statement, row, matrix, number=spelt):
    """Whole lists. `row` and `matrix` join the entries and the rows."""

    def write(tableau, origin, zeros):
        rows = {x: tableau.vector(x) for x in ("b", "b_embedded", "c") if tableau.vector(x)}
        lines = [statement("A", matrix([[number(x) for x in row] for row in tableau.A]))]
        lines += [statement(name, row(list(map(number, x)))) for name, x in rows.items()]
        return "\n".join(lines)

    return write


def columns(tableau, origin, zeros):
    """Fehlberg's letters, under headers."""
    headers = {"c": "k a[k]", "b": "k c[k]", "b_embedded": "k chat[k]", "A": "k j beta[k,j]"}
    return "\n".join(
        f"\n{header}\n"
        + "\n".join(
            " ".join([*(str(i + origin) for i in e[1:] if i is not None), spelt(x)])
            for e, x in tableau.entries()
            if e.part == part and (zeros or x.value != 0 or tableau.stages == 1)
        )
        for part, header in headers.items()
    )


def array(separator, labels, note=""):
    def write(tableau, origin, zeros):
        nodes = tableau.c or [read_constant(sum(x.value for x in row), "c") for row in tableau.A]
        rows = [(spelt(c), row) for c, row in zip(nodes, tableau.A, strict=True)]
        rows += zip(labels, filter(None, (tableau.b, tableau.b_embedded)), strict=False)
        width = 9 + max(len(spelt(x)) for _, x in tableau.entries()) if separator == " " else 0
        lines = []
        for i, (first, row) in enumerate(rows):
            keep = zeros or i == tableau.stages
            cells = [(spelt(x) if keep or x.value != 0 else "").ljust(width) for x in row]
            bar = ["|"] * (separator == " ")
            lines.append(separator.join([first.ljust(width + 9), *bar, *cells, note]))
        return "\n".join(lines)

    return write


def error_weights(tableau, origin, zeros):
    data = tableau.to_json()
    if embedded := data.pop("b_embedded", None):
        row = [str(x.value - y.value) for x, y in zip(tableau.b, tableau.b_embedded, strict=True)]
        data["E" if zeros else "b_embedded"] = row if len(row) == len(embedded) else None
    return json.dumps(data | {"year": 1901})


def in_c(x):
    return spelt(x, "{}.0", "{}L")


def in_fortran(x):
    return spelt(x, "{}.0_wp", "{}d0")


def nested(left, right):
    def row(items):
        return left + ", ".join(items) + right

    return row, lambda rows: left + ",\n  ".join(map(row, rows)) + right


def spaced(items):
    return f"[{' '.join(items)}]"


LAYOUTS = {
    "supplement": indexed(lambda name, k, x: f"{name}[{','.join(k)}] = {x}"),
    "digits in names": indexed(lambda name, k, x: f"{name}{'_'.join(k)} = {x}"),
    "two digits in names": indexed(
        lambda name, k, x: f"{name}{''.join(i.zfill(len(k)) for i in k)} = {x}"
    ),
    "C entries": indexed(lambda name, k, x: f"rk->{name}[{']['.join(k)}] = {x}; /* 1 */", in_c),
    "Fortran entries": indexed(
        lambda name, k, x: f"{name}({','.join(k)}) = &\n {x} ! 2", in_fortran
    ),
    "Fortran parameters": indexed(
        lambda name, k, x: f"real(wp), parameter :: {name}{'_'.join(k)} = {x}", in_fortran
    ),
    "Maple": indexed(lambda name, k, x: f"{name}[{', '.join(k)}] := {x}:  # 3"),
    "C": listed(lambda name, x: f"const double {name}[] = {x};", *nested("{", "}"), in_c),
    "NumPy": listed(lambda name, x: f"{name} = np.array({x}, dtype=float)", *nested("[", "]")),
    "MATLAB": listed(
        "{} = {}; % 4".format, spaced, lambda rows: spaced(["; ...\n".join(map(" ".join, rows))])
    ),
    "Julia": listed(
        "const {} = {}".format,
        nested("T[", "]")[0],
        lambda rows: spaced(["\n".join(map(" ".join, rows))]),
        lambda x: spelt(x, divide="//"),
    ),
    "Fortran": listed(
        "real(wp), parameter :: {} = {}".format,
        nested("(/ ", " /)")[0],
        lambda rows: (
            f"reshape([{', '.join(x for c in zip(*rows, strict=True) for x in c)}], "
            f"[{len(rows)}, {len(rows)}])"
        ),
        in_fortran,
    ),
    "columns": columns,
    "aligned": array(" ", ["main", "the other"]),
    "notes": array(";", ["weights", "b^*"], "a note"),
    "error weights": error_weights,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=15)
@given(st.sampled_from(list(tableau_names())), st.sampled_from([0, 1]), st.booleans())
def test_the_catalogue_reads_back_from_every_layout(load, layout, name, origin, zeros):
    method = load_tableau(name)
    if method.stages == 1 and layout in ("aligned", "notes"):
        return  # a label beside one number is as likely a footnote
    tableau = load(LAYOUTS[layout](method, origin, zeros))
    assert values(tableau, ("A", "b", "b_embedded")) == values(method, ("A", "b", "b_embedded"))
    if method.c and any(x.value != 0 for x in method.c):
        assert floats(tableau, "c") == pytest.approx(floats(method, "c"), abs=1e-15)


@pytest.mark.parametrize("language", LANGUAGES)
@settings(max_examples=12)
@given(st.sampled_from(list(tableau_names())), st.sampled_from([None, 8, 17, 25]))
def test_emitted_tableaux_read_back_with_their_claims(load, language, name, precision):
    method = load_tableau(name)
    tableau = load(check_tableau(method, suggest=False).emit(language, precision))
    assert (tableau.order, tableau.embedded_order) == (method.order, method.embedded_order)
    for entry, x in method.entries():
        error = abs(float(tableau.at(entry).value - x.value))
        assert error <= abs(float(x)) * (5 * 10.0**-precision if precision else 2.3e-16)
    assert check_tableau(tableau, suggest=False).holds


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_name_cannot_change_what_is_emitted(load, language):
    name = "x */ b[0] = 7; /*\norder: 9\nb = [1, 0] \\end{array} 1 & 2 \\\\"
    heun = replace(load_tableau("heun"), name=name, source=name)
    tableau = load(check_tableau(heun).emit(language))
    assert values(tableau, "Ab") == values(heun, "Ab") and tableau.order == 2


def test_a_false_claim_is_not_emitted():
    with pytest.raises(InputError, match="do not hold"):
        check_tableau("rk4", order=5).emit("c")


HEUN = "a21 = 1\nb1 = 1/2\nb2 = 1/2\n"
ARRAY = "0 |\n1 | 1\n  | 1/2 1/2\n"


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (HEUN + "safety = 0.9", "safety"),
        (HEUN + "h *= min(5, 0.9 / err)", "line 4"),
        (HEUN + "d = [1/3, 5, 7]", "not used: d"),
        (HEUN + "bh1 = 1\nbhh1 = 0.5", "bhh"),
        (HEUN + "w = 0.3\ny = w * f(x)", "not used: w"),
        ("M = [1/2 1/2; 1 0; 3 4]; A = [0 0; 1 0]; b = M(1,:)", "not used: M"),
        (HEUN + "c = sum(a, 2)", "not read: line 4"),
        ("double a21 = 1, b1 = 1/2, b2 = 0.5;", "quotient of integers"),
        ("A = [0 1; 0 0]; b = [1/4 3/4]; A = A * 2/3", "transpose"),
        (ARRAY + "stable up to 2.0", "2.0"),
        ("Heun\nwith 2 stages\n" + ARRAY, "2 stages"),
        ("0 |\n1 | 1\n1 | 1/2 1/2", "'1'"),
        ('{"A": [[1]], "b": [0.5, 0.5], "gamma": 0.3}', "gamma"),
    ],
)
def test_no_number_is_passed_over_in_silence(load, text, remark):
    verdict = check_tableau(load(text), suggest=False)
    assert remark in str(verdict) and any(remark in note for note in verdict.to_json()["notes"])


def test_typed_whole_numbers_stay_exact(load):
    method = load_tableau("dormand_prince").replaced({Entry("A", 4, 0): "19373/6561"})
    (misprint,) = check_tableau(load(LAYOUTS["C"](method, 0, True))).suggestions
    assert (misprint.entry, misprint.value) == ("A[5,1]", "19372/6561")


def test_labels_that_state_an_order_are_claims(load):
    rows = "0 |\n1 | 1\n{} | 1/2 1/2\n{} | 1 0"
    for labels, claims in {("3", "order 2"): (3, 2), ("b^(1)", "b^(2)"): (None, None)}.items():
        tableau = load(rows.format(*labels))
        assert (tableau.order, tableau.embedded_order) == claims


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [
                *"Abc=[](){},;:'\n\n 01-/*.&%!",
                "a21",
                "b1",
                "1/2",
                "end",
                "zeros(",
                "//",
                "+=",
                "for",
            ]
        ),
        max_size=24,
    ),
    st.sampled_from(["", "A = [0 0; 1 0]\n", HEUN, "double A[2][2] = {{0}, {1}};\n"]),
)
def test_any_source_gives_a_tableau_or_a_clean_error(load, pieces, start):
    try:
        assert load(start + "".join(pieces)).stages > 0
    except InputError as error:
        assert "method.txt" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "x = 1/3\n" + "x = x*x + x\n" * 100 + "A = [x]; b = [1]",
        "x = [1, 2]\n" + "x = [x, x, 1]\n" * 100 + "A = x; b = [1]",
        "A = " + "[" * 5000 + "]" * 5000 + "; b = 1",
        "A = zeros(1000, 1000); b = 1",
        "a[900,1] = 1; b[1] = 1",
    ],
    ids=range(5),
)
def test_enormous_values_are_refused(load, text):
    with pytest.raises(InputError):
        load(text)


@pytest.mark.parametrize(
    ("name", "orders"), [("RK23", (3, 2)), ("RK45", (5, 4)), ("DOP853", (8, 5))]
)
def test_the_solvers_of_scipy(name, orders):
    import scipy.integrate

    verdict = check_tableau(getattr(scipy.integrate, name))
    assert verdict.holds and (verdict.order, verdict.embedded_order) == orders
    if name == "RK45":
        parts, method = ("A", "b", "b_embedded"), load_tableau("dormand_prince")
        assert floats(verdict.tableau, parts) == pytest.approx(floats(method, parts), abs=1e-14)
        assert verified_tableau(scipy.integrate.RK45(lambda t, y: y, 0, [1.0], 1)).order == 5


def test_objects_like_those_of_nodepy():
    half = Fraction(1, 2)
    heun = SimpleNamespace(A=[[0, 0], [1, 0]], b=[half, half], c=[0, 1], bhat=[1, 0], name="Heun")
    verdict = check_tableau(heun)
    assert (verdict.tableau.name, verdict.order, verdict.embedded_order) == ("Heun", 2, 1)
    with pytest.raises(InputError, match="no plain Runge-Kutta"):
        check_tableau(SimpleNamespace(**vars(heun), theta=half))
    with pytest.raises(InputError, match="not int"):
        check_tableau(3)


def test_the_methods_of_nodepy():
    rk = pytest.importorskip("nodepy.runge_kutta_method")
    verdict = check_tableau(rk.loadRKM("DP5"))
    assert (verdict.order, verdict.embedded_order, verdict.exact) == (5, 4, True)


def with_error_weights(name, sign=1):
    method = load_tableau(name)
    E = [sign * (x.value - y.value) for x, y in zip(method.b, method.b_embedded, strict=True)]
    return replace(method, b_embedded=E)


def test_the_sign_of_error_weights_that_raise_the_order():
    pair = load_tableau("fehlberg")
    for sign in (1, -1):
        E = with_error_weights("fehlberg", sign).b_embedded
        verdict = check_tableau(Tableau(pair.A, pair.b_embedded, b_embedded=E))
        assert (verdict.order, verdict.embedded_order) == (4, 5)


@pytest.mark.parametrize(
    ("entry", "wrong", "suggestion"),
    [
        (Entry("b_embedded", 3), "17/1920", ("E[4]", "71/1920")),
        (Entry("b", 3), "125/129", ("b[4]", "125/192")),
    ],
)
def test_a_misprint_is_named_in_the_row_that_the_user_holds(entry, wrong, suggestion):
    verdict = check_tableau(with_error_weights("dormand_prince").replaced({entry: wrong}))
    assert [(x.entry, x.value) for x in verdict.suggestions] == [suggestion]


def test_embedded_weights_that_sum_to_0_by_a_misprint_are_no_error_weights():
    method, entry = load_tableau("dormand_prince"), Entry("b_embedded", 3)
    verdict = check_tableau(method.replaced({entry: method.at(entry).value - 1}))
    assert [(x.entry, x.value) for x in verdict.suggestions] == [("b_embedded[4]", "393/640")]
