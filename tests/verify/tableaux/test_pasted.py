from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import Rational, cbrt, cos, pi, sqrt

from freelie.errors import InputError
from verify.tableaux.array_text import array_tableau


def node_and_entry(cell):
    """The cell right after a line break, where it could run into the row above, and after &."""
    rows = rf"0 \\ {cell} & {cell} \\ \hline \hat{{b}} & 0 & 1"
    tableau = array_tableau(rf"\begin{{array}}{{c|cc}} {rows} \end{{array}}")
    return tableau.c[1].value, tableau.A[1][0].value


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (r"\frac{3+\sqrt{3}}{6}", (3 + sqrt(3)) / 6),
        (r"\frac14-\frac{\sqrt3}6", Rational(1, 4) - sqrt(3) / 6),
        (r"\tfrac16\,\sqrt3", sqrt(3) / 6),
        (r"\frac1{10}", Rational(1, 10)),
        (r"\frac{1}{2\sqrt3}", sqrt(3) / 6),
        (r"\cos\frac{\pi}{18}", cos(pi / 18)),
        (r"\frac{2}{\sqrt3}\cos\left(\frac{5\pi}{18}\right)", 2 * cos(5 * pi / 18) / sqrt(3)),
        (r"$\nicefrac{1}{2}$", Rational(1, 2)),
        (r"{1+2\over 4}", Rational(3, 4)),
        (r"2/\frac{3}{4}", Rational(8, 3)),
        (r"{\frac23}^2", Rational(4, 9)),
        (r"2^{-\frac12}", 1 / sqrt(2)),
        (r"\frac{1}{2-\sqrt[3]{2}}", 1 / (2 - cbrt(2))),
        (r"\sqrt[3]{1+1}^2", cbrt(4)),
        (r"-\mathbf{\frac14}", Rational(-1, 4)),
        (r"2{1+1}", 4),
        (r"1.25\times 10^{-1}", Rational(1, 8)),
        (r"0{,}062\,5", Rational(1, 16)),
    ],
)
def test_cells(cell, value):
    assert [abs((x - value + 0 * pi).evalf(30)) < 1e-25 for x in node_and_entry(cell)] == [True] * 2


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (r"1\frac12", "mixed number"),
        (r"1/2\sqrt3", "denominator"),
        (r"\cos\pi/9", "brackets"),
        (r"1-\gamma", "gamma is not understood"),
        (r"\frac{1}{2", "missing"),
        ("1 1/2", "no operator"),
        ("{" * 5000, "nesting"),
    ],
)
def test_unclear_cells_are_refused(cell, cause):
    with pytest.raises(InputError, match=cause):
        node_and_entry(cell)


@given(st.lists(st.sampled_from([r"\frac", r"\sqrt", r"\cos", r"\over", *"{}()[]^_/-12 &\\"])))
def test_any_cell_is_read_or_refused(tokens):
    with suppress(InputError):
        node, entry = node_and_entry("".join(tokens))
        assert "&" in tokens or "\\" in tokens or node == entry


@pytest.mark.parametrize("cell", ["50%", "#DIV/0!", "(0.5)"])
def test_a_spreadsheets_own_notation_is_refused(cell):
    with pytest.raises(InputError, match="line 2"):
        array_tableau(f"0;;\n0.5;{cell};\n;0;1")


@pytest.mark.parametrize("label", ["b hat", "hat b", "b^*", "b̂"])
def test_labelled_embedded_weights_are_not_taken_for_a_footnote(label):
    tableau = array_tableau(f"0;;\n1;1;\nb;1/2;1/2\n{label};1;0")
    assert [x.value for x in tableau.b_embedded] == [1, 0]


@pytest.mark.parametrize(("above", "name"), [("c,a1,a2", ""), ("Heun,,\nc,a1,a2", "Heun")])
def test_column_names_are_no_title(above, name):
    assert array_tableau(f"{above}\n0,,\n1,1,\n,0.5,0.5").name == name
