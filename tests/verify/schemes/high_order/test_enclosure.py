"""The interval proof: what it accepts, what it refuses, and whether its radius is true."""

import copy
import json
import subprocess
import sys
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freelie.expectation import expected_coefficients, target_coefficient
from freelie.words import canonical_words
from verify.schemes.high_order import check_enclosure, enclose, search_schemes, shipped_scheme
from verify.schemes.high_order.enclosure import decimal_text, prove_enclosure
from verify.schemes.high_order.equations import systems
from verify.schemes.high_order.family import Family
from verify.schemes.high_order.search import scheme_near
from verify.schemes.high_order.witness import refine

GENERAL, BALANCED = systems(7)
WORDS = canonical_words(7)

# An isolated solution with six flows, computed independently of this project.
SIX_FLOWS = np.array(
    [
        [0.13902692344310537, 0.43498494194926217, 0],
        [0.42867790388608491, 0.051943596692814402, 0.037897633102503778],
        [0.62811630270688155, -0.78229667182098259, 0.12354985450189492],
        [-0.83334694992825379, 0.94797890430290343, -0.19039016054876364],
        [0.29975647239326432, -0.76660556223784469, 0.64503607230637905],
        [0.33776934749891764, 0.11399479111384729, -0.6160933993620141],
    ]
)


def stored(c, R, digits):
    """c and R as fractions, rounded to this many decimal places."""
    return (
        [round(Fraction(entry), digits) for entry in c],
        [[round(Fraction(entry), digits) for entry in row] for row in R],
    )


def nn3(digits=40):
    scheme = shipped_scheme()
    return stored(scheme["c"], scheme["R"], digits)


def of_factor(L, digits):
    return stored(L[:, 0], L @ L.T, digits)


def exact_factor(enclosure):
    return np.array(enclosure.centre, dtype=object) * Fraction(1, 10**enclosure.places)


@cache
def shipped_enclosure():
    return check_enclosure(*nn3(), 7, shipped_scheme()["enclosure"])


def test_the_shipped_scheme_is_proved_to_its_last_digit():
    enclosure = shipped_enclosure()
    assert enclosure.radius < Fraction(1, 10**40)
    assert f"{float(enclosure.radius):.1e}" in str(enclosure)
    L, (c, R) = np.array(enclosure.factor), nn3()
    assert L.shape == (len(c), enclosure.rank)
    assert np.abs(L @ L.T - np.array(R, dtype=float)).max() < 1e-15
    assert list(L[:, 0]) == [float(entry) for entry in c]


def test_the_shipped_times_lie_inside_the_step():
    times = np.cumsum(nn3()[0])[:-1]
    assert times.min() > 0 and times.max() < 1


def test_the_enclosed_point_solves_all_68_equations_and_lies_within_the_radius():
    enclosure = shipped_enclosure()
    finer = refine(GENERAL, enclosure.centre, enclosure.places, enclosure.unknowns, 150)
    L = np.array(finer, dtype=object) * Fraction(1, 10**150)
    found = expected_coefficients(WORDS, list(L[:, 0]), (L @ L.T).tolist())
    residuals = [C - target_coefficient(word) for word, C in zip(WORDS, found, strict=True)]
    assert len(residuals) == 68 and max(map(abs, residuals)) < Fraction(1, 10**148)
    c, R = nn3()
    distance = max(np.abs(L[:, 0] - c).max(), np.abs(L @ L.T - R).max())
    assert 0.9 * enclosure.radius < distance <= enclosure.radius


def test_an_isolated_solution_in_double_precision():
    c, R = of_factor(SIX_FLOWS, 17)
    enclosure = enclose(c, R, 7, Fraction(1, 10**17))
    assert enclosure.rank == 3 and enclosure.radius < 1e-15
    assert check_enclosure(c, R, 7, json.loads(json.dumps(enclosure.to_json()))) == enclosure


@pytest.mark.parametrize("digits", [10, 12, 14, 15, 16])
def test_an_isolated_solution_with_fewer_digits(digits):
    """Its only tangents are rotations of the normals, along which the fit must not run away."""
    enclosure = enclose(*of_factor(SIX_FLOWS, digits), 7, Fraction(1, 10**digits))
    assert enclosure.rank == 3 and enclosure.radius < Fraction(5, 10**digits)


def test_the_radius_is_honest_about_a_solver_that_stopped_early():
    c, R = of_factor(SIX_FLOWS + 1e-12 * np.eye(6, 3), 16)
    enclosure = enclose(c, R, 7, Fraction(1, 10**16))
    assert enclosure.rank == 3 and 5e-13 < enclosure.radius < 5e-12


@pytest.mark.parametrize("digits", [10, 16, 25, 40])
def test_the_radius_follows_the_stored_digits(digits):
    ulp = Fraction(1, 10**digits)
    enclosure = enclose(*nn3(digits), 7, ulp)
    assert ulp / 10 < enclosure.radius < 2 * ulp
    assert enclosure.rank == shipped_enclosure().rank


def test_digits_beyond_the_range_of_floats():
    (scheme,) = search_schemes(5, 3, digits=400, tries=1)
    c, R = stored(scheme["c"], scheme["R"], 400)
    assert enclose(c, R, 5, Fraction(1, 10**400)).radius < Fraction(2, 10**400)


@pytest.mark.parametrize("normals", [5, 6])
def test_balanced_solutions_up_to_full_rank(normals):
    rough = np.array(
        [
            [0.499, 0, 0, 0, 0, 0],
            [0.108, 0.752, 0, 0, 0, 0],
            [-0.6003, 0.1273, 0.3516, 0, 0, 0],
            [0.837, -0.413, -0.4877, 0.328, 0, 0],
            [-0.741, 0.0795, 0.7951, -0.5698, 0.1796, 0],
            [0.23, 0.2822, -0.3484, 0.4938, 0.0262, 0.0374],
        ]
    )[:, :normals]
    rotation = np.linalg.svd(rough.sum(axis=0, keepdims=True))[2].T
    start = rough @ rotation * np.sign(rough.sum(axis=0) @ rotation[:, 0])
    L = Family(BALANCED, 6, normals).solution_near(start, 1e-4)
    scheme = scheme_near(L, 7, 30)
    c, R = stored(scheme["c"], scheme["R"], 30)
    for word, value in zip(WORDS, expected_coefficients(WORDS, c, R), strict=True):
        assert abs(value - target_coefficient(word)) < 1e-28
    for digits in (16, 30):
        c, R = stored(scheme["c"], scheme["R"], digits)
        enclosure = enclose(c, R, 7, Fraction(1, 10**digits))
        assert (enclosure.system, enclosure.rank) == (BALANCED, normals)
        assert enclosure.radius < Fraction(2, 10**digits)
    assert check_enclosure(c, R, 7, enclosure.to_json()) == enclosure


def variants(L):
    yield "reversed", L[::-1]
    yield "with an empty flow", np.vstack([L[:2], 0 * L[:1], L[2:]])
    yield "with a flow cut in two", np.vstack([L[:1] / 3, 2 * L[:1] / 3, L[1:]])


def test_schemes_that_are_the_same_in_disguise():
    for name, L in variants(exact_factor(shipped_enclosure())):
        enclosure = enclose(*of_factor(L, 20), 7, Fraction(1, 10**20))
        assert enclosure is not None, name
        assert enclosure.rank == L.shape[1], name


def test_degree_five_with_three_flows():
    (scheme,) = search_schemes(5, 3, digits=20, tries=1)
    c, R = stored(scheme["c"], scheme["R"], 20)
    assert enclose(c, R, 5, Fraction(1, 10**20)).radius < 2e-20
    assert enclose(c, R, 7, Fraction(1, 10**20)) is None


@given(st.integers(0, 5), st.integers(-1, 5), st.integers(1, 40), st.sampled_from([-2, 2]))
def test_an_altered_digit_fails_the_check(j, k, place, change):
    c, R = nn3()
    if k < 0:
        c[j] += Fraction(change, 10**place)
    else:
        R[j][k] = R[k][j] = R[j][k] + Fraction(change, 10**place)
    assert check_enclosure(c, R, 7, shipped_scheme()["enclosure"]) is None


@pytest.mark.parametrize("place", [1, 8, 20, 32])
def test_an_altered_digit_gets_no_new_proof(place):
    c, R = nn3()
    R[1][2] = R[2][1] = R[1][2] + Fraction(1, 10**place)
    assert enclose(c, R, 7, Fraction(1, 10**40)) is None


def test_krawczyk_refuses_a_factor_that_matches_the_digits_but_is_no_solution():
    enclosure = shipped_enclosure()
    for at in enclosure.unknowns[::4]:
        centre = np.array(enclosure.centre, dtype=object)
        centre.flat[at] += 1
        assert (
            prove_enclosure(*nn3(), GENERAL, centre.tolist(), enclosure.places, enclosure.unknowns)
            is None
        )


def test_krawczyk_refuses_a_box_too_wide_for_its_bound_on_the_jacobian():
    enclosure = shipped_enclosure()

    def proof(places):
        start = [[round(entry * 10**places) for entry in row] for row in exact_factor(enclosure)]
        centre = refine(GENERAL, start, places, enclosure.unknowns, places)
        return prove_enclosure(*nn3(), GENERAL, centre, places, enclosure.unknowns)

    assert proof(11) is None
    assert proof(20) is not None


def altered_evidence():
    evidence = shipped_scheme()["enclosure"]
    first, unknowns = evidence["factor"][0][0], evidence["unknowns"]
    places = len(first.split(".")[1])
    for entry in [decimal_text(int(first.replace(".", "")) + 1, places), first + "0", "1e-3", 0.5]:
        factor = copy.deepcopy(evidence["factor"])
        factor[0][0] = entry
        yield evidence | {"factor": factor}
    for factor in [[], [[]], "L", evidence["factor"][1:], [row[1:] for row in evidence["factor"]]]:
        yield evidence | {"factor": factor}
    for last in [unknowns[0], -1, 10**6, True, "3", None]:
        yield evidence | {"unknowns": [*unknowns[:-1], last]}
    yield evidence | {"unknowns": unknowns[1:]}
    yield evidence | {"unknowns": list(range(len(unknowns)))}
    for radius in ["1.0e-50", "1.0e-20", 0, None]:
        yield evidence | {"radius": radius}
    yield evidence | {"method": "exact"}
    yield evidence | {"system": "balanced"}
    yield evidence | {"holds": True}
    for key in evidence:
        yield {name: value for name, value in evidence.items() if name != key}
    yield from [None, [], "proved"]


@pytest.mark.parametrize("evidence", list(altered_evidence()))
def test_altered_evidence_is_refused(evidence):
    assert check_enclosure(*nn3(), 7, evidence) is None


@pytest.mark.parametrize("degree", [-1, 0, 5, 8, 9, 99])
def test_evidence_proves_no_other_degree(degree):
    assert check_enclosure(*nn3(), degree, shipped_scheme()["enclosure"]) is None


def test_no_proof_for_what_is_no_scheme():
    c, R = nn3()
    ulp = Fraction(1, 10**40)
    zero = [[Fraction(0)] * len(c)] * len(c)
    for other in [zero, R[1:], np.negative(R).tolist(), np.multiply(R, 10**400).tolist()]:
        assert enclose(c, other, 7, ulp) is None
    assert enclose(c[::-1], R, 7, ulp) is None
    assert enclose([], [], 7, ulp) is None
    assert enclose(c, R, 9, ulp) is None
    assert enclose(c, R, 7, Fraction(0)) is None
    assert enclose(*nn3(5), 7, Fraction(1, 10**5)) is None


def test_checking_loads_no_floating_point_library():
    program = """
import sys
from fractions import Fraction as F
from verify.schemes.high_order import check_enclosure, shipped_scheme
s = shipped_scheme()
assert check_enclosure([*map(F, s["c"])], [[*map(F, row)] for row in s["R"]], 7, s["enclosure"])
assert not {"numpy", "scipy", "sympy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
