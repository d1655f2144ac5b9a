"""`nn4`, and the proof and the search at degree 9."""

import copy
from fractions import Fraction
from functools import cache
from math import factorial
from pathlib import Path

import numpy as np
import pytest

from freelie.expectation import target_coefficient
from freelie.words import canonical_words, pairings
from verify import check, prove
from verify.schemes.certificate import seal
from verify.schemes.high_order import check_enclosure, shipped_scheme
from verify.schemes.high_order.choice import DEGREE_9_ROUGHLY, Cost
from verify.schemes.high_order.descent import descend
from verify.schemes.high_order.enclosure import decimal_text, prove_enclosure
from verify.schemes.high_order.equations import System
from verify.schemes.high_order.family import Equations, Family

BALANCED = System(8, balanced=True)
OUTSIDE = Path(__file__).parents[5] / "shared" / "data" / "degree9_factor.txt"


@cache
def verdict():
    return prove("nn4")


def shipped_factor():
    return np.array(shipped_scheme("nn4")["enclosure"]["factor"], dtype=float)


def entries(scheme):
    return [*map(Fraction, scheme["c"])], [[*map(Fraction, row)] for row in scheme["R"]]


def largest_residual(L):
    """Of all 735 equations, from the whole signature by Chen's formula, without our evaluators."""
    normals = L.shape[1]
    levels = [np.ones(1)] + [np.zeros(normals**k) for k in range(1, 9)]
    for row in L:
        for k in range(8, 0, -1):
            term = levels[0]
            for m in range(1, k + 1):
                term = np.outer(term, row / (k - m + 1)).ravel() + levels[m]
            levels[k] = term

    def coefficient(word):
        level = levels[len(word)].reshape((normals,) * len(word))
        level = level[tuple(slice(None) if letter else 0 for letter in word)]
        brownian = [at for at, letter in enumerate(word) if letter]
        names = ({at: pair[0] for pair in pairs for at in pair} for pairs in pairings(word))
        return sum(np.einsum(level, [each[at] for at in brownian], []) for each in names)

    return max(abs(coefficient(w) - float(target_coefficient(w))) for w in canonical_words(9))


def test_nn4_is_proved_to_its_last_digit_and_checked():
    found = verdict()
    assert (found.holds, found.weak_order, found.degree, found.proof) == (True, 4, 9, "interval")
    assert (
        found.radius < Fraction(1, 10**40)
        and len(found.certificate["evidence"]["equations"]) == 735
    )
    assert check(found.certificate) == found


def test_nn4_solves_all_735_equations_by_a_separate_computation():
    L = shipped_factor()
    assert largest_residual(L) < 1e-14
    assert largest_residual(L[:, :2]) > 1e-3


def test_nn4_has_the_qualities_that_the_manual_states():
    L = shipped_factor()
    times = L[:-1, 0].cumsum()
    assert times.min() > 0 and times.max() < 1
    assert L.shape == (30, 6) and np.sum(L**2) == pytest.approx(2.06, abs=0.005)
    assert verdict().leading_error.norm == pytest.approx(0.00129, abs=5e-6)


def test_the_failing_word_fails_by_the_closed_form_for_drifts():
    """With four drift letters last and two Brownian ones first, C(w) is ∫ |X|²/2 (1 - t)³/3! dt."""
    L = shipped_factor()
    nodes, weights = np.polynomial.legendre.leggauss(3)
    X = L.cumsum(axis=0)[:, None] - L[:, None] * (1 - nodes[:, None]) / 2
    integrand = (X**2).sum(axis=2) / 2 * (1 - X[..., 0]) ** 3 / factorial(3)
    expected = L[:, 0] @ integrand @ weights / 2 - 1 / 240
    assert dict(verdict().leading_error.terms)["v1 v1 v0 v0 v0 v0"] == pytest.approx(expected)


@pytest.mark.parametrize(("j", "k", "place"), [(29, None, 25), (3, 20, 33)])
def test_an_altered_digit_is_refused_even_with_a_new_checksum(j, k, place):
    certificate = copy.deepcopy(verdict().certificate)
    scheme = certificate["scheme"]
    row, at = (scheme["c"], j) if k is None else (scheme["R"][j], k)
    row[at] = decimal_text(int(Fraction(row[at]) * 10**40) + 10 ** (40 - place), 40)
    if k is not None:
        scheme["R"][k][j] = row[at]
    assert not check(seal(scheme, certificate["claim"], certificate["evidence"])).holds


def test_krawczyk_refuses_the_next_number_in_the_last_place_of_the_factor():
    scheme = shipped_scheme("nn4")
    factor, unknowns = scheme["enclosure"]["factor"], scheme["enclosure"]["unknowns"]
    centre = np.array([[int(x.replace(".", "")) for x in row] for row in factor], dtype=object)
    centre.flat[unknowns[50]] += 1
    places = len(factor[0][0].split(".")[1])
    assert prove_enclosure(*entries(scheme), BALANCED, centre.tolist(), places, unknowns) is None


@pytest.mark.parametrize(("degree", "system"), [(9, "general"), (7, "balanced"), (11, "balanced")])
def test_the_evidence_fits_no_other_system(degree, system):
    scheme = shipped_scheme("nn4")
    evidence = scheme["enclosure"] | {"system": system}
    assert check_enclosure(*entries(scheme), degree, evidence) is None


def test_the_free_parameters_can_be_moved_to_short_decimals():
    L, unknowns = shipped_factor(), shipped_scheme("nn4")["enclosure"]["unknowns"]
    moved = Equations(BALANCED, *L.shape).follow(L, unknowns, L.round(3))
    free = np.delete(moved.ravel(), unknowns)
    assert free == pytest.approx(np.delete(L.ravel(), unknowns).round(3), abs=1e-15)
    assert 1e-4 < np.abs(moved - L).max() < 0.02 and largest_residual(moved) < 1e-13


def test_a_descent_from_a_seed_solves_all_735_equations():
    family = Family(BALANCED, 32, 5)
    cost = Cost(BALANCED, 32, 5, DEGREE_9_ROUGHLY)
    starts = (family.random_point(np.random.default_rng(seed)) for seed in (1, 0, 2))
    solutions = (descend(start, family, cost) for start in starts)
    assert largest_residual(next(L for L in solutions if L is not None)) < 1e-13


@pytest.mark.skipif(not OUTSIDE.exists(), reason="needs ../shared/data")
def test_a_solution_in_doubles_that_is_not_balanced_is_proved():
    L = np.loadtxt(OUTSIDE)
    found = prove({"c": L[:, 0].tolist(), "R": (L @ L.T).tolist()})
    assert (found.weak_order, found.proof, found.rank) == (4, "interval", 5)
    assert found.certificate["evidence"]["enclosure"]["system"] == "general"
