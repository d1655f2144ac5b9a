"""Splitting and composition methods."""

from decimal import Decimal, localcontext
from fractions import Fraction
from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from freelie import InputError, SeriesRing, to_lyndon
from verify import prove
from verify.methods.catalogue import catalogue_method

# McLachlan and Atela 1992, as held in SciML/OrdinaryDiffEq.jl
KICKS = "0.134496199277431089 -0.224819803079420806 0.756320000515668291 0.334003603286321425"
DRIFTS = "0.515352837431122936 -0.085782019412973646 0.441583023616466524 0.128846158365384185"
MECHANICAL = {"kind": "splitting", "a": KICKS.split(), "b": DRIFTS.split(), "order": 4}


def as_splitting(name, operators):
    """A composition of the catalogue, written out for Strang's splitting in 2 or 3 parts."""
    with localcontext(prec=40):
        w = [Decimal(x) for x in catalogue_method(name)["w"]]
        a = [(x + y) / 2 for x, y in zip([0, *w], [*w, 0], strict=True)]
        if operators == 2:
            return {"kind": "splitting", "a": a, "b": w}
        rounds = [row for x, y in zip(a, w, strict=False) for row in ((x, y / 2, y), (0, y / 2, 0))]
    first, second, third = zip(*rounds, strict=True)
    return {"kind": "splitting", "a": [*first, a[-1]], "b": second, "c": third}


def rounded(name, digits):
    data = catalogue_method(name)
    return {**data, "w": [f"{Decimal(x):.{digits}g}" for x in data["w"]]}


@given(st.lists(st.tuples(*[st.fractions(-2, 2, max_denominator=6)] * 3), min_size=1, max_size=3))
def test_the_leading_error_is_that_of_the_logarithm(rounds):
    rounds = [*rounds, [1 - sum(column) for column in zip(*rounds, strict=True)]]
    ring = SeriesRing("A B C", 3)
    flows = ((x * gen).exp() for row in rounds for x, gen in zip(row, ring.gens, strict=True))
    error = prod(flows, start=ring.one).log() - sum(ring.gens, ring.zero)
    order = min(map(len, error)) - 1
    expected = to_lyndon(error.homogeneous(order + 1)).to_json()["terms"]
    verdict = prove(
        {"kind": "splitting", **dict(zip("abc", zip(*rounds, strict=True), strict=True))}
    )
    assert (verdict.order, verdict.proof) == (order, "exact")
    assert dict(verdict.leading_error.terms) == {
        x["bracket"]: Fraction(x["coefficient"]) for x in expected
    }


@pytest.mark.parametrize("name", ["strang", "ruth3", "blanes_moan4"])
def test_matrices_converge_at_the_order_found(name):
    A, B = np.random.default_rng(0).normal(size=(2, 4, 4))
    verdict, names = prove(name), {}
    exec(verdict.emit("python"), names)

    def error(h):
        step = np.eye(4)
        for a, b in zip(names["a"], [*names["b"], 0], strict=False):
            step = step @ expm(a * h * A) @ expm(b * h * B)
        return np.linalg.norm(step - expm(h * (A + B)))

    assert np.log2(error(0.04) / error(0.02)) == pytest.approx(verdict.order + 1, abs=0.1)


@pytest.mark.parametrize(("name", "operators"), [("sofroniou_spaletta10", 2), ("kahan_li6", 3)])
def test_a_composition_has_the_order_of_its_splitting(name, operators):
    verdict = prove(as_splitting(name, operators))
    assert (verdict.order, verdict.decided) == (catalogue_method(name)["order"], True)


def test_the_triple_jump_adds_two_orders_to_its_base():
    def jump(root):
        return [f"1/(2 - 2^(1/{root}))", f"(1 - 2/(2 - 2^(1/{root})))", f"1/(2 - 2^(1/{root}))"]

    assert prove({"kind": "composition", "w": jump(5), "base_order": 4}).order == 6
    assert prove({"kind": "composition", "w": jump(5)}).order == 2
    twice = prove({"kind": "composition", "w": [f"{x}*{y}" for x in jump(5) for y in jump(3)]})
    assert (twice.order, twice.proof) == (6, "exact")


def test_quadratic_kinetic_energy():
    general = prove(MECHANICAL)
    assert (general.holds, general.order, general.suggestions) == (False, 3, ())
    assert [name for name, _ in general.leading_error.terms] == ["[A,[A,[A,B]]]"]
    assert general.to_json()["order_with_quadratic_kinetic"] == 4
    assert prove(MECHANICAL, quadratic_kinetic=True).holds
    assert prove(MECHANICAL, quadratic_kinetic="B").order == 3
    swapped = {**MECHANICAL, "a": [0, *DRIFTS.split()], "b": [*KICKS.split(), 0]}
    assert "--quadratic-kinetic B" in prove(swapped).notes[0]
    assert prove(swapped, quadratic_kinetic="b").holds
    assert prove("kahan_li6", quadratic_kinetic=True).order == 6


@pytest.mark.parametrize("digits", [4, 5, 7, 11, 16])
@pytest.mark.parametrize("name", ["kahan_li6", "sofroniou_spaletta10"])
def test_rounding_neither_loses_nor_gains_an_order(name, digits):
    verdict = prove(rounded(name, digits))
    assert (verdict.order, verdict.proof) == (catalogue_method(name)["order"], "numerical")
    assert abs(verdict.digits - digits) <= 1 and not verdict.notes[1:]


def test_conditions_that_rounding_explains_only_one_by_one_are_refuted():
    # The error of order 5 is so small that four digits could hide any one of its terms.
    a = [0.0792, 0.3532, -0.0421, 0.2194, -0.0421, 0.3532, 0.0792]
    b = [0.2095, -0.1439, 0.4343, 0.4343, -0.1439, 0.2095]
    verdict = prove({"kind": "splitting", "a": a, "b": b}, digits=3)
    assert (verdict.order, verdict.decided) == (4, True)
    assert "not all of them together" in verdict.notes[0]


def test_a_table_right_to_fewer_digits_than_it_shows():
    def with_tail(digits, tail):
        data = rounded("kahan_li6", digits)
        return {**data, "w": [x + tail for x in data["w"]]}

    for data in with_tail(13, "739182645"), with_tail(7, "00000000"):
        verdict = prove(data)
        assert verdict.holds and not verdict.suggestions and "fewer than" in verdict.notes[0]
    coarse = prove(with_tail(7, "739182645"))
    assert not coarse.holds and not coarse.suggestions
    assert prove(with_tail(7, "739182645"), digits=int(coarse.notes[-1].split()[-1])).holds


def test_entries_that_are_not_algebraic_are_not_called_proved():
    verdict = prove({"kind": "splitting", "a": ["pi/4", "1 - pi/4"], "b": ["2/pi", "1 - 2/pi"]})
    assert (verdict.order, verdict.proof) == (1, "numerical")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"a": [1]}, "'b' is missing"),
        ({"a": [1], "b": [0.5, 0.5]}, "Write a 0"),
        ({"a": [1], "b": [1], "d": [1]}, "'c' is missing"),
        ({"a": [], "b": []}, "an empty one"),
        ({"a": [1, None], "b": [1]}, r"a\[2\]: expected a number"),
        ({"a": [1], "b": ["x"]}, r"b\[1\]: expected a number"),
        ({"a": [1], "b": [10**9]}, "limited"),
        ({"a": [1], "b": [1], "oder": 1}, "Did you mean 'order'"),
        ({"a": [1], "b": [1], "order": 99}, "from 1 to"),
        ({"a": [1], "b": [1], "c": [1], "quadratic_kinetic": True}, "two operators"),
        ({"a": [1], "b": [1], "quadratic_kinetic": "C"}, "the kick"),
        ({"kind": "composition", "w": [1], "base_order": 3}, "even"),
        ({"kind": "spliting"}, "Did you mean 'splitting'"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        prove({"kind": "splitting", **keys})
