"""Tables with more flows than the paper's closed formula can take."""

from fractions import Fraction

import numpy as np
import pytest

from freelie.errors import InputError
from freelie.expectation import expected_coefficients
from freelie.words import canonical_words
from verify import Scheme, check, prove, solve
from verify.schemes.covariance import whole_factor_of
from verify.schemes.high_order import shipped_scheme
from verify.schemes.high_order.enclosure import decimal_text
from verify.schemes.products import BySignature


def table(L, digits):
    def text(values):
        return [decimal_text(round(x * 10**digits), digits) for x in values]

    return {"c": text(L[:, 0]), "R": [text(row) for row in L @ L.T]}


def nn3_in_pieces(pieces):
    """The same scheme, with every flow cut into equal parts."""
    rows = shipped_scheme()["enclosure"]["factor"]
    return np.repeat(np.array([[*map(Fraction, row)] for row in rows]), pieces, axis=0) / pieces


def test_the_signature_agrees_with_the_closed_formula_and_bounds_its_rounding():
    rng, bound, scale = np.random.default_rng(0), Fraction(1, 10**8), 10**12
    L = rng.integers(-99, 99, (4, 2)).astype(object) * Fraction(1, 70)
    c, R = [Fraction(k, 7) for k in (3, -2, 5, 1)], L @ L.T  # c is not R·1
    product = BySignature(c, R, bound, whole_factor_of(R, bound, scale), scale)
    assert product.rank == 2 and product.misfit < bound
    words = canonical_words(7)
    for sign in (1, -1):
        moved = expected_coefficients(words, [x + sign * bound for x in c], R + sign * bound)
        for word, value in zip(words, moved, strict=True):
            assert product.explains(word, value - product.coefficient(word))
            assert not product.explains(word, 10**4 * bound)


def test_a_third_order_scheme_in_24_flows_has_the_same_verdict():
    verdict, short = prove(table(nn3_in_pieces(3), 20)), prove("nn3")
    assert (verdict.weak_order, verdict.proof, verdict.rank) == (3, "interval", 5)
    assert verdict.first_failing_word == short.first_failing_word
    assert verdict.leading_error.norm == pytest.approx(short.leading_error.norm)
    assert check(verdict.certificate).holds


def test_a_small_fault_that_keeps_the_rank_is_found():
    L = nn3_in_pieces(3)
    L[[4, 10], 2] += [Fraction(1, 10**12), -Fraction(1, 10**12)]
    verdict = prove(table(L, 20), degree=7)
    assert not verdict.holds and verdict.degree == 3


def test_a_matrix_that_is_no_covariance_is_refused():
    L = nn3_in_pieces(3)
    data = table(L, 20)
    data["R"][0][0] = "-" + data["R"][0][0]
    assert "semidefinite" in prove(data).reason


def test_long_decimals_may_still_be_exact():
    c, R = ["0.0500000"] * 20, [["0.0025000"] * 20] * 20
    c[:2] = "0.0765432", "0.0234568"
    R = [row.copy() for row in R]
    assert (prove(Scheme(c, R)).weak_order, prove(Scheme(c, R)).proof) == (1, "exact")


def test_empty_flows_cost_nothing():
    verdict = prove(solve(5, 64).schemes[0])
    assert (verdict.weak_order, verdict.proof) == (2, "exact")


def test_exact_entries_beyond_the_closed_formula_are_refused_with_the_reason():
    R = np.kron(np.eye(32, dtype=int), np.array([[3, -1], [-1, 3]])) * Fraction(1, 128)
    with pytest.raises(InputError, match="hold to degree 3, but those of weight 4"):
        prove(Scheme([Fraction(1, 64)] * 64, R))


def test_many_flows_allow_fewer_digits():
    with pytest.raises(InputError, match="from 12 to 105"):
        solve(7, 64, digits=106)
