"""Cubature formulas on Wiener space."""

from fractions import Fraction
from math import prod

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freelie import InputError, SeriesRing, target_series
from verify import prove
from verify.methods.catalogue import catalogue_method
from verify.methods.examination import Examination
from verify.methods.kinds import read_method

RING = SeriesRing.brownian(2, 5)
small = st.fractions(-2, 2, max_denominator=4)


def assert_residuals(data, mean):
    examination = Examination(read_method({"kind": "cubature", "dimension": 2, **data}))
    error = mean - target_series(RING)
    words = [x for n in range(1, 6) for batch in examination.batches(n) for x in batch][1:]
    assert len(words) == 2 + 5 + 12 + 29 + 70
    assert all(str(examination.exact(x)[0]) == str(error[x.term]) for x in words)


@settings(max_examples=10)
@given(
    st.lists(
        st.lists(st.tuples(small, small, small), min_size=1, max_size=3), min_size=1, max_size=2
    )
)
def test_paths_against_whole_signatures(paths):
    def signature(path):
        steps = (RING({(i,): x for i, x in enumerate(segment)}).exp() for segment in path)
        return prod(steps, start=RING.one)

    data = {"paths": [{"weight": Fraction(1, len(paths)), "segments": path} for path in paths]}
    assert_residuals(data, sum(map(signature, paths), RING.zero) / len(paths))


@settings(max_examples=10)
@given(st.lists(st.tuples(small, small), min_size=1, max_size=3))
def test_lie_polynomials_against_whole_exponentials(points):
    v0, v1, v2 = RING.gens
    terms = {"0": 1, "1": "x", "2": "y - x", "[2, [1,0]]": "(1 + y)^2/3", "[1,2]": "x*y"}
    law = [{"weight": Fraction(1, len(points)), "values": point} for point in points]
    exponents = (
        v0
        + x * v1
        + (y - x) * v2
        + (1 + y) ** 2 / 3 * v2.bracket(v1.bracket(v0))
        + x * y * v1.bracket(v2)
        for x, y in points
    )
    mean = sum((x.exp() for x in exponents), RING.zero) / len(points)
    assert_residuals({"variables": [{"names": ["x", "y"], "points": law}], "terms": terms}, mean)


def test_the_emitted_points_are_a_formula_of_the_same_degree():
    text, names = prove("lyons_victoir5").emit("python"), {}
    exec(text, names)
    brackets = text.split("Brackets: ")[1].splitlines()[0].split(", ")
    points = [
        {"weight": w, "values": x}
        for w, x in zip(names["weights"], names["coefficients"], strict=True)
    ]
    variables = [{"names": [f"c{j}" for j in range(len(brackets))], "points": points}]
    terms = {bracket: f"c{j}" for j, bracket in enumerate(brackets)}
    verdict = prove({"kind": "cubature", "dimension": 2, "variables": variables, "terms": terms})
    assert (len(points), verdict.degree, verdict.weak_order) == (18, 5, 2)


def test_rounded_paths():
    data, names = catalogue_method("lyons_victoir5_paths"), {}
    exec(prove(data).emit("python", 7), names)
    data["paths"] = [
        {"weight": w, "segments": names[f"path{i}"]} for i, w in enumerate(names["weights"], 1)
    ]
    verdict = prove(data)
    assert (verdict.degree, verdict.proof, verdict.digits) == (5, "numerical", 7)


def test_a_formula_is_judged_in_its_stated_dimension():
    verdict = prove({**catalogue_method("lyons_victoir5"), "dimension": 3})
    assert (verdict.degree, verdict.failing_term) == (1, "v3 v3")


def test_weights_must_be_probabilities():
    def verdict(*weights):
        paths = [
            {"weight": w, "segments": [[1, x]]}
            for w, x in zip(weights, ["1/2", 0, "-1/2"], strict=True)
        ]
        return prove({"kind": "cubature", "dimension": 1, "paths": paths})

    signed = verdict(2, -3, 2)
    assert signed.degree == 3 and "paths[2].weight is negative" in signed.reason
    assert verdict(2, 0, 2).failing_term == "the total weight of paths"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dimension": None}, "'dimension' is missing"),
        ({"terms": {"3": 1}}, "a letter from 0 to 2"),
        ({"terms": {"[1,2": 1}}, "a bracket such as"),
        ({"terms": {"[1,": 1}}, "a bracket such as"),
        ({"terms": {"[1,2,0]": 1}}, "a bracket such as"),
        ({"terms": {"1": "z3"}}, "'z3' is not a variable"),
        ({"terms": {"1": "1/z1"}}, "a polynomial"),
        ({"terms": {"1": "(z1^9 + 1)^9"}}, "limited"),
        ({"terms": [1]}, "a table"),
        ({"variables": [{"names": ["z", "z"], "points": []}]}, "a new name"),
        (
            {"variables": [{"names": ["z"], "points": [{"weight": 1, "values": [1, 2]}]}]},
            "1 entries",
        ),
        ({"paths": []}, "unknown key"),
        (
            {"terms": None, "variables": None, "paths": [{"weight": 1, "segments": [[1, 1]]}]},
            "dt, dW1",
        ),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        prove({**catalogue_method("lyons_victoir5"), **keys})
