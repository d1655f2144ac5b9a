"""Stochastic Runge-Kutta methods."""

from fractions import Fraction
from itertools import product
from math import prod
from random import Random

import pytest
from flint import fmpq, fmpq_poly

from freelie import InputError
from freelie.coloured_trees import forests, symmetry
from verify import prove
from verify.methods.catalogue import catalogue_method
from verify.methods.examination import Examination
from verify.methods.kinds import read_method
from verify.methods.stochastic.weights import Weights

GAUSSIAN = {"I[k]": "normal(0, sqrt(h))"}
EULER = "Y + a(Y)*h + sum(k, b[k](Y)*I[k])"


def written(step=EULER, calculus="ito", **keys):
    head = {"kind": "stochastic_runge_kutta", "calculus": calculus, "variables": GAUSSIAN}
    return {**head, "step": step, **keys}


def test_the_trees_add_up_to_the_step_itself():
    """An implicit step with terms of several sizes, on a scalar equation with two noises."""
    random, top = Random(1), 5
    A, B = ([[fmpq(random.randint(-3, 3), 2) for _ in "12"] for _ in "12"] for _ in "AB")
    method = read_method(
        written(
            "Y + a(H[2])*h + sum(k, b[k](H[1])*I[k] + b[k](Y + b[k](H[2])*I[k]^2) - b[k](Y))",
            coefficients={"A": A, "B": B},
            variables={"I[k]": {"values": ["-sqrt(h)", "2*sqrt(h)"], "weights": ["2/3", "1/3"]}},
            definitions={
                "H[i]": "Y + sum(j, A[i,j]*a(H[j])*(h + h^2))"
                "+ sum(j, k, l <= k, B[i,j]*b[k](H[j])*I[k]^2/I[l])"
            },
        )
    )
    fields = [fmpq_poly([random.randint(-3, 3) for _ in range(4)]) for _ in range(3)]
    test, s = fmpq_poly([1, 2, -1, 3, 1, 2]), fmpq_poly([0, 1])

    def at(function, series):
        return function(series) % s ** (top + 1)

    direct = 0 * s
    for outcome in product([(-1, fmpq(2, 3)), (2, fmpq(1, 3))], repeat=2):
        x, H = [None, *(value for value, _ in outcome)], [0 * s, 0 * s]
        for _ in range(top):
            H = [
                sum(
                    A[i][j] * at(fields[0], H[j]) * (s**2 + s**4)
                    + sum(
                        B[i][j] * at(fields[k], H[j]) * s * fmpq(x[k] ** 2, x[n])
                        for k, n in [(1, 1), (2, 1), (2, 2)]
                    )
                    for j in (0, 1)
                )
                for i in (0, 1)
            ]
        step = at(fields[0], H[1]) * s**2
        for k, b in enumerate(fields[1:], 1):
            step += at(b, H[0]) * s * x[k] + at(b, at(b, H[1]) * (s * x[k]) ** 2) - b[0]
        direct += at(test, step) * prod(weight for _, weight in outcome)

    def differential(function, forest):
        for _ in forest:
            function = function.derivative()
        return function[0] * prod(differential(fields[k], kids) for k, kids in forest)

    weights = Weights(method.step, method.structure, Examination(method).exact.numbers, 2)
    for power in range(1, top + 1):
        trees = (forest for weight in range(1, power + 1) for forest in forests(weight, 2))
        terms = (differential(test, f) * weights.mean(f, power) / symmetry(f) for f in trees)
        assert sum(terms) == direct[power]


HEUN = "Y + (a(Y) + a(Z))*h/2 + sum(k, (b[k](Y) + b[k](Z))*I[k]/2)"
MIDPOINT = "Y + a((Y + Z)/2)*h + sum(k, b[k]((Y + Z)/2)*I[k])"


@pytest.mark.parametrize(
    ("step", "definitions", "ito", "stratonovich", "additive"),
    [(EULER, {}, 1, 0, 1), (HEUN, {"Z": EULER}, 0, 1, 2), ("Z", {"Z": MIDPOINT}, 0, 1, 1)],
)
def test_the_classical_schemes(step, definitions, ito, stratonovich, additive):
    def order(calculus, **keys):
        return prove(written(step, calculus, definitions=definitions, **keys)).weak_order

    assert (order("Itô"), order("Stratonovich")) == (ito, stratonovich)
    assert order("ito", additive=True) == additive


def test_each_order_needs_its_moments():
    def failing(law):
        verdict = prove(
            written(HEUN, variables={"I[k]": law}, definitions={"Z": EULER}, additive=True)
        )
        return verdict.weak_order, verdict.failing_term

    fourth = "f''''(b1, b1, b1, b1)"
    assert failing({"values": ["-sqrt(h)", "sqrt(h)"]}) == (1, fourth)
    assert failing("uniform(-sqrt(3*h), sqrt(3*h))") == (1, fourth)
    skewed = {"values": ["-sqrt(h/2)", "sqrt(2*h)"], "weights": ["2/3", "1/3"]}
    assert failing(skewed) == (0, "f'''(b1, b1, b1)")
    assert failing("normal(sqrt(h), sqrt(h))") == (0, "f'(b1)")


@pytest.mark.parametrize(
    ("name", "area", "noises"), [("ri1", "shared_signs", 3), ("rs1", "not_antisymmetric", 2)]
)
def test_the_number_of_noises_at_which_an_order_is_lost(name, area, noises):
    data = {**catalogue_method(name), "area": area, "weak_order": None}
    verdict = prove(data)
    assert (verdict.weak_order, verdict.failing_noises) == (1, noises)
    assert [prove(data, noises=m).weak_order for m in (noises - 1, noises)] == [2, 1]


def test_an_error_of_half_an_order():
    verdict = prove("sri1w1")
    assert verdict.leading_error.weight == 5 and "the order is 1.5" in verdict.notes[0]


def test_a_term_for_each_other_noise_is_not_overlooked():
    # With one noise this is Euler's step. No tree of the colour 2 shows the fault.
    verdict = prove(written(f"{EULER} + sum(k < l, a(Y)*h)"))
    assert (verdict.weak_order, verdict.failing_noises, verdict.failing_term) == (0, 2, "f'(a)")
    late = written(f"{EULER} + sum(k < l, l < m, m < n, a(Y)*h)")
    assert (prove(late).failing_noises, prove(late, noises=3).weak_order) == (4, 1)


def test_a_step_that_changes_with_the_number_of_noises_is_not_proved_for_all():
    data = written(f"{EULER} + sum(k, a(Y)*(I[k]^2 - h))")
    verdict = prove(data)
    assert not verdict.holds and not verdict.decided and "Set noises" in verdict.reason
    assert prove(data, noises=4).weak_order == 1


def test_a_term_that_is_too_large_is_seen_although_its_mean_is_zero():
    variables = {**GAUSSIAN, "e": {"values": [-1, 1]}}
    verdict = prove(written(f"{EULER} + a(Y)*e*sqrt(h)", variables=variables))
    assert (verdict.weak_order, verdict.failing_term) == (0, "f''(a, a) h^1")


def test_weights_must_be_probabilities():
    def verdict(*weights):
        law = {"values": ["-sqrt(h/2)", 0, "sqrt(h/2)"], "weights": weights}
        return prove(written(variables={"I[k]": law}))

    assert "weights[2] is negative" in verdict(1, -1, 1).reason
    assert verdict(1, 0, 1).failing_term == "the total weight of I"


def test_decimals_are_judged_at_their_precision():
    data = catalogue_method("w2ito1")
    data["B0"] = [[], [0.35505103], [1.5797959, 0]]
    verdict = prove(data)
    assert (verdict.weak_order, verdict.proof, verdict.digits) == (2, "numerical", 8)
    data["B0"][1] = [0.35505703]
    assert Fraction(prove(data).suggestions[0].value) == Fraction("0.35505103")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"calculus": None}, "calculus: expected"),
        ({"step": None}, "'step' is missing"),
        ({"step": f"{EULER} + h"}, "adds a number to a vector"),
        ({"step": f"{EULER} + a(Y)*a(Y)"}, "only be added and scaled"),
        ({"step": f"{EULER} + c*a(Y)"}, "unknown name 'c'"),
        ({"step": f"{EULER} + b(Y)*h"}, "noises = 1"),
        ({"step": f"{EULER} + b[1](Y)*h"}, "noises = 1"),
        ({"step": f"{EULER} + b[k](Y)*h"}, "unknown index 'k'"),
        ({"step": f"{EULER} + a(Y + a(Y + a(2*Y)*h)*h)*h^4"}, "add up to exactly 1"),
        ({"step": f"{EULER} + a(Y + a(Y))*h"}, "too far from Y"),
        ({"step": f"{EULER} + a(Y + a(Y)*h) - a(Y)"}, "too far from Y"),
        ({"step": f"{EULER} + a(Y)*h^(4/3)"}, "multiples of 1/2"),
        ({"step": f"{EULER} + a(Y)*h/(1 + h)"}, "different powers"),
        ({"step": "Y + sum(k, b[k](Y)*h/I[k])"}, "finite law"),
        ({"step": "Y + sum(k, b[k](Y)*h/(I[k] + sqrt(h)))"}, "sum of random terms"),
        ({"step": "Y + sum(k, b[k](Y)*sqrt(I[k]^2))"}, "a root can be taken only"),
        ({"step": "Y + sum(k, b[k](Y)*exp(I[k]))"}, "only of a number"),
        ({"step": "Y + sum(k, k*b[k](Y)*I[k])"}, "is no number"),
        ({"step": "Y + sum(k, sum(k, b[k](Y)*I[k]))"}, "already in use"),
        ({"step": "Y + sum(k, b[k](Y)*I[k]^99)"}, "limited"),
        ({"step": "__import__('os').system('true')"}, "expected a number or a name"),
        ({"step": "Z", "definitions": {"Z": "Z"}}, "defined by itself"),
        ({"definitions": {"Z": "Y"}}, "does not use this"),
        ({"coefficients": {"b": [1]}}, "meaning of its own"),
        ({"step": f"{EULER} + c[3]*a(Y)*h", "coefficients": {"c": [0, 0]}}, "not from 1 to 2"),
        ({"step": f"{EULER} + c[1]*a(Y)*h", "coefficients": {"c": [0, 0]}}, "uses 1 entries"),
        ({"step": "Y + sum(k, c[k]*b[k](Y)*I[k])", "coefficients": {"c": [1]}}, "runs over both"),
        ({"variables": {"I[k]": "poisson(h)"}}, "normal"),
        ({"variables": {"I[k]": {"values": ["h", "sqrt(h)"]}}}, "one power of h"),
        ({"variables": {"I[k]": {"values": [1, -1], "weights": [1]}}}, "expected 2 entries"),
    ],
)
def test_bad_formulas(keys, message):
    with pytest.raises(InputError, match=message):
        prove({**written(), **keys})


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("ri1", {"alpha": [1, 0]}, "runs over both"),
        ("ri1", {"A0": [1, 0, 0]}, "A0 is used with 2 indices"),
        ("ri1", {"A0": [[0, 0, 0], [1, 0], [1, 1, 0]]}, r"A0\[2\]: expected 3 entries"),
        ("ri1", {"B2": None}, "'B2' is missing"),
        ("ri1", {"area": "shared"}, "shared_signs"),
        ("platen", {"w": [1, 1, 1, 1]}, "not from 1 to 4"),
        ("platen", {"w": [1] * 6}, "uses 5 entries"),
        ("sri1w1", {"noises": 2}, "from 1 to 1"),
    ],
)
def test_bad_members_of_a_family(name, keys, message):
    with pytest.raises(InputError, match=message):
        prove({**catalogue_method(name), **keys})
