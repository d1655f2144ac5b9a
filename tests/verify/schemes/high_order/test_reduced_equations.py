"""The evaluators and the reduction, against the paper's closed formula."""

import random
from fractions import Fraction
from itertools import combinations_with_replacement, permutations, product
from math import factorial, prod

import numpy as np
import pytest
from flint import fmpq, fmpq_mpoly_ctx

from freelie.expectation import expected_coefficient, expected_coefficients, target_coefficient
from freelie.words import canonical, canonical_words, weight
from verify.schemes.high_order import reduction
from verify.schemes.high_order.choice import DEGREE_9, TO_DEGREE_7, Cost
from verify.schemes.high_order.equations import System, balances, systems
from verify.schemes.high_order.family import Equations
from verify.schemes.high_order.patterns import patterns_of
from verify.schemes.high_order.reduction import (
    balanced_relations,
    balanced_zero,
    diagrams,
    forced_diagrams,
    in_diagrams,
    reduction_holds,
    shuffle_product,
    tensors_vanish,
    vanishing_products,
)
from verify.schemes.high_order.signature import pattern_gradients, pattern_values

SCALE = 97
GENERAL, BALANCED = systems(7)
SHAPES = [(2, 2), (4, 3), (5, 5), (3, 6), (7, 4)]


def random_factor(flows, normals):
    """Integers that, divided by SCALE, have rows adding up to (1, 0, ..., 0)."""
    rng = random.Random(100 * flows + normals)
    rows = [[rng.randint(-60, 60) for _ in range(normals)] for _ in range(flows - 1)]
    return [*rows, [SCALE * (a == 0) - sum(row[a] for row in rows) for a in range(normals)]]


def scheme_of(L):
    rows = np.array(L, dtype=object) * Fraction(1, SCALE)
    return list(rows[:, 0]), (rows @ rows.T).tolist()


def variables(flows, normals):
    gens = fmpq_mpoly_ctx.get(("x", flows * normals), "lex").gens()
    return np.fromiter(gens, dtype=object).reshape(flows, normals)


def value(pattern, L):
    return pattern_values([tuple(pattern)], L, SCALE)[0]


def combined(combinations, L, scale=SCALE):
    patterns = sorted(set().union(*combinations))
    values = dict(zip(patterns, pattern_values(patterns, L, scale), strict=True))
    return [sum(n * values[pattern] for pattern, n in each.items()) for each in combinations]


def balanced_factor(normals=4):
    """An exactly balanced path that solves nothing else, and its scale.

    With X from 0 to e, φ = 1/4 - |X - e/2|². Its mean on the chord from p to q, measured from
    e/2, is 0 if p·p + p·q + q·q = 3/4. Here e/2 is (6, 0, ...), and the corners are whole numbers.
    """
    rng = np.random.default_rng(normals)
    points = rng.permutation(np.array(list(product(range(-9, 10), repeat=normals))))
    squares = (points**2).sum(axis=1)

    def neighbours(p):
        return points[p @ p + points @ p + squares == 108]

    corners = [-6 * np.eye(normals, dtype=int)[0]]
    while len(corners) < 6 or not (neighbours(corners[-1]) == -corners[0]).all(axis=1).any():
        options = neighbours(corners[-1])
        last = [q for q in options if 36 - q @ corners[0] + q @ q == 108]
        corners.append(rng.choice(last if last and len(corners) >= 5 else options))
    return np.diff([*corners, -corners[0]], axis=0).tolist(), 12


@pytest.mark.parametrize("shape", SHAPES)
def test_patterns_are_the_papers_coefficients(shape):
    L = random_factor(*shape)
    words = [*diagrams(6), (0,), (1, 0, 1), (0, 1, 2, 1, 2), (0, 1, 0, 1), *diagrams(8)[::13]]
    assert [value(word, L) for word in words] == expected_coefficients(words, *scheme_of(L))


def test_gradients_are_those_of_the_papers_formula():
    flows, normals = 3, 3
    L = random_factor(flows, normals)
    rows = variables(flows, normals)
    point = [fmpq(entry, SCALE) for row in L for entry in row]
    patterns = [(0,), (-1,), (-2,), (1, 0, 1), (1, -1, 1), (1, -2, 1), *GENERAL.kept_words]
    patterns += [(1, -2, -2, 1), *System(8).kept_words[::5]]
    for pattern, found in zip(patterns, pattern_gradients(patterns, L, SCALE), strict=True):
        # A negative letter is a drift letter whose c is another column of L.
        column = list(rows[:, max(0, -min(pattern))])
        word = [max(letter, 0) for letter in pattern]
        polynomial = expected_coefficient(word, column, (rows @ rows.T).tolist())
        slopes = [polynomial.derivative(at)(*point) for at in range(flows * normals)]
        assert [fmpq(*entry.as_integer_ratio()) for entry in found] == slopes


def test_second_derivatives_obey_the_bound_that_the_krawczyk_test_uses():
    flows, normals = 3, 2
    rows = variables(flows, normals)
    for word in [(1, 0, 1), *System(4).kept_words, *GENERAL.kept_words, *System(8).kept_words[::9]]:
        polynomial = expected_coefficient(word, list(rows[:, 0]), (rows @ rows.T).tolist())
        majorant = rows.sum() ** len(word) / factorial(len(word))
        assert min(polynomial.coeffs()) > 0
        assert min((majorant - polynomial).coeffs()) > 0


@pytest.mark.parametrize("system", [*systems(7), *systems(9)])
@pytest.mark.parametrize("shape", SHAPES[:2] + SHAPES[4:])
def test_floats_agree_with_exact_values(shape, system):
    L = random_factor(*shape)
    equations, floats = Equations(system, *shape), np.array(L) / SCALE
    residuals, jacobian = system.residuals(L, SCALE), system.jacobian(L, SCALE)
    assert len(residuals) == system.size(*shape)
    assert np.abs(equations.residuals(floats) - np.array(residuals, float)).max() < 1e-12
    assert np.abs(equations.jacobian(floats) - np.array(jacobian, float)).max() < 1e-12


@pytest.mark.parametrize(("shape", "length"), [*((shape, 6) for shape in SHAPES), ((3, 4), 8)])
def test_every_word_is_its_combination_of_diagrams_for_any_number_of_normals(shape, length):
    c, R = scheme_of(random_factor(*shape))
    basis = diagrams(length)
    values = dict(zip(basis, expected_coefficients(basis, c, R), strict=True))
    words = [(), *canonical_words(length)]
    sums = [sum(n * values[d] for d, n in in_diagrams(word, length).items()) for word in words]
    assert sums == expected_coefficients(words, c, R)


@pytest.mark.parametrize("system", [System(6), System(8)])
def test_the_vanishing_products_are_combinations_of_the_tensors_entries(system):
    L, normals, length = random_factor(4, 2), 2, system.weight
    entries, expected = system.tensor_entries(normals), []
    for tensor, diagram in product(system.vanishing_tensors, diagrams(length)):
        summed, total = diagram[tensor.index("i")], 0
        if diagram[tensor.rindex("i")] != summed:
            continue
        for columns in product(range(normals), repeat=length // 2 - 1):
            fixed = [1 if a == summed else -columns[a - 2] for a in diagram]
            entry, rest = tuple(fixed[: len(tensor)]), fixed[len(tensor) :]
            assert entry in entries
            total += value(entry, L) * value(rest, L)
        expected.append(total)
    assert combined(vanishing_products(system.vanishing_tensors, length), L) == expected
    assert all(expected)


def test_a_shuffle_is_a_product():
    L = random_factor(4, 3)
    left, right = (1, -2, 1), (0, -1)
    assert combined([shuffle_product(left, right)], L) == [value(left, L) * value(right, L)]


def test_beta_and_d_have_the_closed_forms_in_the_docs():
    L = random_factor(5, 4)
    rows = np.array(L, dtype=object) * Fraction(1, SCALE)
    middles = rows.cumsum(axis=0) - rows / 2
    beta = [P[0] - P @ P - row @ row / 12 for P, row in zip(middles, rows, strict=True)]
    assert beta == balances(L, SCALE)
    assert list(beta @ rows) == [value((1, -b, 1), L) for b in range(4)]


@pytest.mark.parametrize("degree", [2, 3, 4, 5, 6, 7, 8, 9])
def test_the_reduction_holds(degree):
    assert systems(degree) and all(reduction_holds(system, 6) for system in systems(degree))


def test_each_kept_word_is_the_one_pattern_that_the_system_computes_for_it():
    kept = [word for degree in (5, 7, 9) for each in systems(degree) for word in each.kept_words]
    assert [list(patterns_of(word)) for word in kept] == [[word] for word in kept]


def test_the_reduction_needs_independent_words():
    zeros = vanishing_products(["iai"], 6)
    assert forced_diagrams(6, GENERAL.kept_words, zeros) is not None
    assert forced_diagrams(6, GENERAL.kept_words[1:], zeros) is None
    assert forced_diagrams(6, (*GENERAL.kept_words[1:], (0, 0, 0)), zeros) is None
    assert forced_diagrams(6, BALANCED.kept_words, zeros) is None


@pytest.mark.parametrize("system", systems(9))
def test_no_word_and_no_entry_of_degree_nine_can_be_spared(system, monkeypatch):
    zeros = vanishing_products(system.vanishing_tensors, 8)
    zeros += balanced_relations(8) if system.balanced else []
    assert forced_diagrams(8, system.kept_words, zeros) is not None
    assert forced_diagrams(8, system.kept_words[1:], zeros) is None
    assert all(tensors_vanish(system, normals) for normals in range(1, system.max_normals + 1))
    targets = system.targets(3)
    for entry in set(targets) & set(system.tensor_entries(3)):
        fewer = {pattern: target for pattern, target in targets.items() if pattern != entry}
        monkeypatch.setattr(System, "targets", lambda *_, fewer=fewer: fewer)
        assert not tensors_vanish(system, 3), entry


def test_the_balanced_relations_hold_for_any_r_with_beta_zero_and_not_elsewhere():
    flows = 6
    _, R = scheme_of(random_factor(flows, flows))
    R = np.array(R)

    def relations(length):
        basis = diagrams(length)
        values = expected_coefficients(basis, list(R.sum(axis=1)), R.tolist())
        found = dict(zip(basis, values, strict=True))
        return [sum(n * found[d] for d, n in zero.items()) for zero in balanced_relations(length)]

    assert any(relations(6)) and any(relations(8))
    for j in range(flows):
        before, after = R[:j, j].sum(), R[j, j + 1 :].sum()
        R[j, j] = -3 * (before + after) - 6 * R[:j, j + 1 :].sum()
    assert not any(relations(6)) and not any(relations(8))


def test_the_balanced_zeros_vanish_entry_by_entry():
    L, scale = balanced_factor()
    assert not any(balances(L, scale)) and np.linalg.matrix_rank(L) == 4
    zeros = [balanced_zero(word) for word in [(0,), (-2,), (0, -1), (-3, -1), (-2, 0, -1)]]
    assert not any(combined(zeros, L, scale))
    assert all(combined(zeros, random_factor(5, 4)))


def test_the_reduction_notices_a_target_that_does_not_follow(monkeypatch):
    def spoilt(word):
        return target_coefficient(word) + (word == (0, 1, 1, 1, 1))

    monkeypatch.setattr(reduction, "target_coefficient", spoilt)
    assert not reduction_holds.__wrapped__(GENERAL, 5)


def test_two_normals_cannot_reach_degree_seven():
    """Alternating over three positions gives 0 in a plane, but the target gives 1/48."""
    signs = dict(zip(permutations((1, 2, 3)), (1, -1, -1, 1, 1, -1), strict=True))

    def alternating(coefficient):
        return sum(s * coefficient(canonical((1, a, 2, b, 3, c))) for (a, b, c), s in signs.items())

    assert alternating(lambda word: value(word, random_factor(6, 2))) == 0
    assert alternating(lambda word: value(word, random_factor(6, 3))) != 0
    assert alternating(target_coefficient) == Fraction(1, 48)


def test_patterns_are_sums_of_iterated_integrals():
    L = random_factor(3, 2)

    def signature(columns):
        return sum(
            Fraction(
                prod(L[j][a] for j, a in zip(split, columns, strict=True)),
                prod(factorial(split.count(j)) for j in range(3)) * SCALE ** len(split),
            )
            for split in combinations_with_replacement(range(3), len(columns))
        )

    expected = sum(signature((a, b, 1, a, b)) for a, b in product(range(2), repeat=2))
    assert value((1, 2, -1, 1, 2), L) == expected


def test_the_leading_error_is_the_norm_over_the_words_of_weight_eight():
    L = random_factor(3, 3)
    words = [word for word in canonical_words(8) if weight(word) == 8]
    found = expected_coefficients(words, *scheme_of(L))
    squares = sum((C - target_coefficient(w)) ** 2 for w, C in zip(words, found, strict=True))
    terms = Cost(GENERAL, 3, 3, TO_DEGREE_7).terms(np.array(L) / SCALE)
    assert np.sum(terms[: -(9 + 3 + 2)] ** 2) == pytest.approx(float(squares))


@pytest.mark.parametrize(("weight", "weights"), [(4, TO_DEGREE_7), (8, DEGREE_9)])
def test_the_jacobian_of_the_cost_matches_differences(weight, weights):
    cost, rng = Cost(System(weight), 4, 3, weights), np.random.default_rng(0)
    L, move = rng.normal(size=(2, 4, 3))
    difference = (cost.terms(L + 1e-6 * move) - cost.terms(L - 1e-6 * move)) / 2e-6
    assert cost.jacobian(L) @ move.ravel() == pytest.approx(difference, rel=1e-5, abs=1e-6)
