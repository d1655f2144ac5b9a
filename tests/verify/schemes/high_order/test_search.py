"""The search, judged by the paper's closed formula and by the interval proof."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from freelie.errors import InputError
from freelie.expectation import expected_coefficients, target_coefficient
from freelie.words import canonical_words
from verify.schemes import high_order, third_order
from verify.schemes.high_order import check_enclosure, enclose, search_schemes, shipped_scheme
from verify.schemes.high_order.choice import TO_DEGREE_7, Cost, improve
from verify.schemes.high_order.equations import System
from verify.schemes.high_order.family import Family
from verify.schemes.high_order.search import scheme_near
from verify.schemes.high_order.shipped import RECIPES, regenerate


def entries(scheme):
    return [*map(Fraction, scheme["c"])], [[*map(Fraction, row)] for row in scheme["R"]]


def shipped_factor():
    return np.array(shipped_scheme()["enclosure"]["factor"], dtype=float)


@pytest.mark.parametrize(
    ("flows", "normals", "digits"),
    [(6, 3, 100), (6, None, 16), (7, 5, 30), (8, 3, 20), (10, 4, 20)],
)
def test_what_is_found_solves_the_equations_and_is_proved(flows, normals, digits):
    (scheme,) = search_schemes(7, flows, normals=normals, seed=flows, digits=digits, tries=1)
    c, R = entries(scheme)
    ulp, words = Fraction(1, 10**digits), canonical_words(7)
    assert len(c) == flows and scheme["degree"] == 7
    for word, found in zip(words, expected_coefficients(words, c, R), strict=True):
        assert abs(found - target_coefficient(word)) < 100 * ulp
    enclosure = enclose(c, R, 7, ulp)
    assert enclosure.radius < 2 * ulp and enclosure.rank <= (normals or 5)
    assert check_enclosure(c, R, 7, enclosure.to_json()) == enclosure


def test_a_seed_gives_the_same_distinct_schemes():
    def search(seed):
        return search_schemes(5, 4, seed=seed, count=2, tries=3)

    first = search(1)
    assert first == search(1)
    assert len({str(scheme) for scheme in first}) == len(first) > 0


@pytest.mark.parametrize(("degree", "flows"), [(7, 4), (7, 5), (7, 1), (5, 1), (9, 12), (11, 64)])
def test_nothing_is_found_where_nothing_is_known(degree, flows):
    assert search_schemes(degree, flows, max_seconds=0.3) == []


@pytest.mark.parametrize(
    "options",
    [
        {"flows": 0},
        {"flows": 99},
        {"normals": 7},
        {"seed": -1},
        {"digits": 10**6},
        {"count": 0},
        {"tries": 0},
        {"max_seconds": float("nan")},
        {"degree": "7"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match="must be"):
        search_schemes(**{"degree": 7, "flows": 6} | options)


def test_the_shipped_scheme_is_a_local_minimum_of_the_cost():
    L = shipped_factor()
    family, cost = Family(System(6), *L.shape), Cost(System(6), *L.shape, TO_DEGREE_7)
    least = np.sum(cost.terms(L) ** 2)
    nearby = family.solution_near(L + 0.02 * np.random.default_rng(0).normal(size=L.shape))
    assert np.sum(cost.terms(nearby) ** 2) > 1.001 * least
    found, best = improve(nearby, family, cost)
    assert found == pytest.approx(least, rel=1e-3)
    assert np.abs(best @ best.T - L @ L.T).max() < 0.01


def test_the_digits_do_not_depend_on_rotation_reversal_or_round_off():
    L = shipped_factor()
    rng = np.random.default_rng(0)
    rotation = np.eye(L.shape[1])
    rotation[1:, 1:] = np.linalg.qr(rng.normal(size=rotation[1:, 1:].shape))[0]
    disguised = Family(System(6), *L.shape).solution_near(
        L[::-1] @ rotation + 1e-6 * rng.normal(size=L.shape)
    )
    assert scheme_near(disguised, 7, 40)["R"] == scheme_near(L, 7, 40)["R"]


def test_the_shipped_data_are_regenerated_from_the_seed():
    assert regenerate(**RECIPES["nn3"]) == shipped_scheme()


def test_the_earlier_name_of_the_package_still_works():
    command = [sys.executable, "-m", "verify.schemes.third_order"]
    options = ["--flows", "7", "--normals", "5", "--seed", "3"]
    printed = subprocess.run(command + options, capture_output=True, check=True).stdout
    stored = Path(__file__).parents[4] / "benchmarks" / "candidates" / "flows7_normals5.json"
    assert json.loads(printed) == json.loads(stored.read_bytes())
    assert all(
        getattr(third_order, name) is getattr(high_order, name) for name in high_order.__all__
    )
