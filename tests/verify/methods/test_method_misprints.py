"""Spoil one number of a method of each kind, and get it back."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from verify import prove
from verify.methods.catalogue import catalogue_method
from verify.methods.formulas import read_formula
from verify.methods.kinds import read_method
from verify.methods.misprints import MAX_REPAIRS
from verify.methods.table import constant

HEUN = {
    "kind": "stochastic_runge_kutta",
    "calculus": "ito",
    "additive": True,
    "weak_order": 2,
    "step": "Y + h*(1/4*a(Y) + 3/4*a(Z)) + sum(k, b[k](Y)*I[k])",
    "variables": {
        "I[k]": {"values": ["-sqrt(3*h)", 0, "sqrt(3*h)"], "weights": ["1/6", "2/3", "1/6"]}
    },
    "definitions": {"Z": "Y + 2/3*h*a(Y) + sum(k, b[k](Y)*(2/3*I[k] + sqrt(2)/3*N[k]))"},
}
HEUN["variables"]["N[k]"] = {"values": ["-sqrt(h)", "sqrt(h)"]}
NAMES = ["ruth3", "blanes_moan4", "yoshida4", "kahan_li6", "lyons_victoir5", "lyons_victoir5_paths"]
METHODS = {name: catalogue_method(name) for name in NAMES} | {"written": HEUN}
# Two noises reach every coefficient, at a tenth of the cost of all five.
METHODS |= {
    name: catalogue_method(name) | {"noises": 2} for name in ["platen", "ri1", "rs1", "w2ito1"]
}


@st.composite
def slips(draw, number):
    """The text of a number with a wrong digit, a wrong sign, or nothing in its place."""
    text = number.text
    places = [i for i, x in enumerate(text) if x.isdigit()][: max(number.digits - 4, 9)]
    i, digit = draw(st.sampled_from(places)), draw(st.sampled_from("123456789"))
    negative = text[1:] if text.startswith("-") else f"-{text}"
    return draw(st.sampled_from([text[:i] + digit + text[i + 1 :], negative, "0"]))


@pytest.mark.parametrize("name", METHODS)
@settings(max_examples=3)
@given(data=st.data())
def test_a_spoilt_entry_is_restored(name, data):
    table = read_method(METHODS[name]).table
    entry = data.draw(st.sampled_from([e for e, x in table.entries.items() if x.value]))
    right = table.constants[entry]
    spoilt = table.replaced({entry: data.draw(slips(right))})
    verdict = prove(spoilt)
    assume(not verdict.holds)

    def restores(suggestion):
        text = suggestion.value
        if entry.slot is not None:
            text = read_formula(text, ["Y", "h"]).constants[entry.slot]
        return suggestion.entry == str(entry) and float(constant(text)) == pytest.approx(
            float(right), abs=1e-14
        )

    # Where other entries can make up for it, it is one of the alternatives, unless they are full.
    found = any(len(x.suggestions) == 1 and restores(x.suggestions[0]) for x in verdict.repairs)
    assert found or len(verdict.repairs) == MAX_REPAIRS


def test_a_number_is_mended_wherever_it_is_repeated():
    data = catalogue_method("blanes_moan4")
    spoilt = {**data, "a": [x.replace("0.3531729", "0.3537129") for x in data["a"]]}
    found = {x.entry: x.value for x in prove(spoilt).suggestions}
    assert found == {f"a[{i}]": data["a"][i - 1] for i in (2, 4, 6)}


def test_a_slip_in_a_late_digit_is_no_rounding():
    data = catalogue_method("kahan_li6")
    right, data["w"][4] = data["w"][4], data["w"][4].replace("9633989", "9639389")
    verdict = prove(data)
    assert not verdict.holds and [(x.entry, x.value) for x in verdict.suggestions] == [
        ("w[5]", right)
    ]


def test_a_factor_inside_a_formula():
    data = catalogue_method("lyons_victoir5")
    data["terms"]["[[1,2],2]"] = "(1-e)*z1*z2**2/21"
    (suggestion,) = prove(data).suggestions
    assert (suggestion.entry, suggestion.value) == ("terms[[[1,2],2]]", "1/12*(1 - e)*z1*z2^2")


def test_a_claim_that_is_simply_too_high_gets_no_repair():
    for name, order in ("ruth3", 4), ("kahan_li6", 8), ("lyons_victoir5", 3):
        verdict = prove(name, order=order)
        assert not verdict.holds and not verdict.suggestions


def test_without_a_claim_only_a_plain_fault_is_searched():
    data = catalogue_method("ruth3") | {"order": None}
    assert not prove(data).notes
    data["a"][0] = "7/42"
    assert str(prove(data).suggestions[0]) == "a[1] = 7/24 (not 7/42)"


@pytest.mark.parametrize(
    "text",
    [
        "-(x - 2)^2/(3*y)",
        "x*(1 - sqrt(2))/-4 - 1.50e-3",
        "(2*x)^3*2^(1/3)",
        "1/(2*sqrt(3))/x + (1/2)^2*y",
    ],
)
def test_a_formula_is_written_back_with_its_value(text):
    def value(formula):
        return float(constant(formula.replace("x", "(5/7)").replace("y", "(-11/3)")))

    assert value(read_formula(text, "xy").text({})) == pytest.approx(value(text), rel=1e-14)


def test_a_slip_in_a_short_table_is_not_excused_as_rounding():
    verdict = prove({"kind": "composition", "order": 4, "w": [1.35121, -1.70241, 1.35171]})
    assert not verdict.holds and str(verdict.suggestions[0]) == "w[3] = 1.35121 (not 1.35171)"


def test_a_misprint_in_a_table_that_is_less_accurate_than_it_shows():
    data = catalogue_method("kahan_li6")
    data["w"] = [f"{float(x):.12f}7391" for x in data["w"]]
    right, data["w"][1] = data["w"][1], data["w"][1].replace("0.3325", "0.3235")
    verdict = prove(data)
    assert [x.value for x in verdict.suggestions] == [right] and "10 digits" in verdict.notes[0]
