from dataclasses import replace
from decimal import Context, Decimal
from fractions import Fraction

import mpmath
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from freelie.trees import rooted_trees
from verify.tableaux import Tableau, check_tableau, load_tableau, orders
from verify.tableaux.sensitivity import propagated_errors
from verify.tableaux.tableau import Entry

STYLES = {
    "4 places": lambda x: f"{x:.4f}",
    "6 digits": lambda x: Context(prec=6).plus(x),
    "10 digits, cut off": lambda x: Context(prec=10, rounding="ROUND_DOWN").plus(x),
    "shortest double": float,
    "double to 25 places": lambda x: f"{float(x):.25f}",
    "double as a fraction": lambda x: Fraction(float(x)),
    "60 digits": lambda x: Context(prec=60).normalize(x),
    "85 digits": lambda x: Context(prec=85).plus(x),
    "best fractions": lambda x: Fraction(x).limit_denominator(10**9),
}


def rounded(tableau, style):
    digits = {e: Decimal(str(sympy.N(x.value, 100))) for e, x in tableau.entries() if x.value != 0}
    return tableau.replaced({entry: STYLES[style](x) for entry, x in digits.items()})


def collocation(stages, radau=False, digits=40):
    """The Gauss or the Radau IIA method, from its nodes."""
    with mpmath.workdps(digits + 30):
        x = sympy.Symbol("x")
        nodes = sympy.legendre(stages, 2 * x - 1) - int(radau) * sympy.legendre(
            stages - 1, 2 * x - 1
        )
        c = [mpmath.mpf(root) for root in sympy.Poly(nodes).nroots(digits + 30, maxsteps=500)]
        inverse = mpmath.matrix([[node**k for node in c] for k in range(stages)]) ** -1
        integrals = [[mpmath.mpf(t) ** (k + 1) / (k + 1) for k in range(stages)] for t in [*c, 1]]
        *A, b = ([mpmath.nstr(a, digits) for a in inverse * mpmath.matrix(r)] for r in integrals)
    return Tableau(A, b)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("name", ["rk4", "dormand_prince", "radau5", "cooper_verner8"])
def test_rounding_neither_loses_nor_gains_an_order(name, style):
    tableau = load_tableau(name)
    verdict = check_tableau(rounded(tableau, style))
    assert (verdict.order, verdict.embedded_order) == (tableau.order, tableau.embedded_order)
    assert verdict.holds and not verdict.suggestions
    assert verdict.exact == (style == "best fractions" and name in ("rk4", "dormand_prince"))


@pytest.mark.parametrize("style", ["shortest double", "60 digits", "best fractions"])
@pytest.mark.parametrize("entry", [Entry("A", 6, 3), Entry("A", 9, 5), Entry("b", 8)])
def test_a_misprint_of_1e_minus_10_is_not_rounding(style, entry):
    tableau = rounded(load_tableau("cooper_verner8"), style)
    right = tableau.at(entry).value
    wrong = right + Fraction(1, 10**10)
    wrong = STYLES[style](Context(prec=100).divide(Decimal(wrong.numerator), wrong.denominator))
    verdict = check_tableau(tableau.replaced({entry: wrong}))
    assert not verdict.holds
    (suggestion,) = verdict.suggestions
    assert suggestion.entry == str(entry)
    assert abs(Fraction(suggestion.value) - right) < (1e-58 if style == "60 digits" else 1e-14)


def test_a_short_decimal_among_long_ones_excuses_nothing():
    tableau = load_tableau("tsit5").replaced({Entry("A", 1, 0): "0.1610000001"})
    verdict = check_tableau(tableau)
    assert verdict.order == 1
    assert [(x.entry, Fraction(x.value)) for x in verdict.suggestions] == [
        ("A[2,1]", Fraction("0.161"))
    ]


def test_an_off_by_one_in_a_long_numerator_is_not_rounding():
    u = Fraction(123456789012345678901, 987654321098765432107)
    b2 = 1 / (2 * u)
    wrong = Fraction(u.numerator + 1, u.denominator)
    assert check_tableau(Tableau([[u]], [1 - b2, b2])).order == 2
    assert check_tableau(Tableau([[wrong]], [1 - b2, b2])).order == 1


@pytest.mark.parametrize("name", ["dormand_prince", "cash_karp", "verner6", "butcher7"])
def test_no_off_by_one_in_an_exact_table_is_rounding(name):
    tableau = load_tableau(name)
    for entry, x in tableau.entries():
        p, q = x.value.as_integer_ratio()
        for wrong in (f"{p + 1}/{q}", f"{p}/{q + 1}") if q > 5000 else ():
            assert not check_tableau(tableau.replaced({entry: wrong}), suggest=False).holds


def test_few_digits_do_not_turn_radau_into_gauss():
    verdict = check_tableau(collocation(5, radau=True, digits=4), order=10, suggest=False)
    assert (verdict.order, verdict.holds, verdict.weights.decided) == (9, False, True)


def test_too_few_digits_leave_the_order_undecided():
    tableau = load_tableau("tsit5")
    verdict = check_tableau(tableau.replaced({e: f"{float(x):.4g}" for e, x in tableau.entries()}))
    assert not verdict.weights.decided and not verdict.holds and not verdict.suggestions
    assert "at least" in str(verdict) and "UNDECIDED" in str(verdict)


def test_an_order_beyond_the_limit_is_a_lower_bound(monkeypatch):
    monkeypatch.setattr(orders, "MAX_ORDER", 5)
    monkeypatch.setattr(orders.Examination.order, "__defaults__", (5,))
    beyond = check_tableau(collocation(4))
    assert (beyond.order, beyond.weights.order_at_least) == (None, 5)
    assert "at least 5" in str(beyond)
    assert check_tableau(collocation(3, radau=True)).order == 5


def test_stated_digits_replace_the_written_ones():
    noisy = Tableau([["0.66666666671234567"]], ["1/4", "3/4"])
    assert check_tableau(noisy, suggest=False).order == 1
    assert "--digits" in str(check_tableau(noisy, suggest=False))
    assert check_tableau(noisy, digits=9).order == 2


def test_errors_in_every_entry_are_not_blamed_on_one():
    tableau = load_tableau("butcher5")
    noisy = {e: f"{float(x):.10f}7182" for e, x in tableau.entries() if x.value != 0}
    verdict = check_tableau(replace(tableau.replaced(noisy), order=None))
    assert verdict.order == 0 and not verdict.suggestions
    assert "the order is 5 if the entries are less accurate" in str(verdict)


@given(st.lists(st.floats(0.1, 2), min_size=6, max_size=6), st.sampled_from([1, -1]))
def test_the_propagated_error_bounds_the_real_one(x, sign):
    A, b, step = [x[:2], [x[2], sign * x[3]]], x[4:], 1e-7
    trees = rooted_trees(5)
    bounds = propagated_errors(trees, A, b, [[1, 1], [1, 1]], [1, 1])
    for tree, bound in zip(trees, bounds, strict=True):
        moved = tree.elementary_weight([[a + step for a in r] for r in A], [w + step for w in b])
        slope = abs(moved - tree.elementary_weight(A, b)) / step
        assert slope <= bound * 1.001 + 1e-4
        assert sign < 0 or slope == pytest.approx(bound, rel=1e-3)


def written(name, spell):
    tableau = load_tableau(name)
    return tableau.replaced({e: spell(e, float(x)) for e, x in tableau.entries() if x.value != 0})


@pytest.mark.parametrize("name", ["dormand_prince", "radau5"])
def test_zeros_that_pad_are_no_digits(name):
    verdict = check_tableau(written(name, lambda e, x: f"{x:.7f}000000000"))
    assert verdict.holds and verdict.order == 5 and not verdict.suggestions
    assert verdict.digits <= 8 and "padded" in str(verdict)


def test_a_misprint_in_a_padded_table_is_found():
    padded = written("radau5", lambda e, x: f"{x:.7f}000000000")
    verdict = check_tableau(padded.replaced({Entry("A", 1, 0): "0.3954243000000000"}))
    assert [(x.entry, x.value) for x in verdict.suggestions] == [("A[2,1]", "0.3944243")]


@pytest.mark.parametrize("name", ["dormand_prince", "radau5", "gauss4"])
def test_a_table_that_is_right_to_fewer_digits_gets_no_misprints(name):
    def noisy(size):
        return lambda e, x: f"{x + size * (-1) ** e.row * (2 + e.row + (e.column or 0)) / 7:.13g}"

    slightly = check_tableau(written(name, noisy(2e-12)))
    assert slightly.holds and not slightly.suggestions and "right to only" in str(slightly)
    assert check_tableau(slightly.tableau, suggest=False).holds
    badly = check_tableau(written(name, noisy(1e-8)))
    assert not badly.holds and not badly.suggestions and "--digits" in str(badly)


def test_one_slip_in_a_late_digit_is_still_a_misprint():
    right = written("radau5", lambda e, x: f"{x:.12f}")
    assert right.at(Entry("A", 1, 0)).text == "0.394424314739"
    verdict = check_tableau(right.replaced({Entry("A", 1, 0): "0.394424314139"}))
    assert not verdict.holds and [x.entry for x in verdict.suggestions] == ["A[2,1]"]


@pytest.mark.parametrize("style", ["6 digits", "shortest double", "best fractions"])
@pytest.mark.parametrize("row", ["0.123", "1/3 + 1/7^70", "0.1234" + "56789" * 12, "pi/9"])
def test_the_embedded_row_never_changes_the_verdict_on_b(style, row):
    alone = rounded(load_tableau("radau5"), style)
    embedded = [f"{row} + {k}/11" if "/" in row else f"{row}{k}" for k in (1, 2, 3)]
    one, pair = (
        check_tableau(x, suggest=False) for x in (alone, replace(alone, b_embedded=embedded))
    )
    assert (pair.weights, pair.wrong_nodes) == (one.weights, one.wrong_nodes) and one.order == 5
