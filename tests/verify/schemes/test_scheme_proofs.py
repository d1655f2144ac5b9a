"""`prove` on exact and rounded tables, and the verified objects made from them."""

import dataclasses
import json
import pickle
from fractions import Fraction as F
from itertools import combinations
from math import hypot

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from freelie.errors import InputError
from freelie.expectation import expected_coefficient, target_coefficient
from verify import Scheme, VerifiedScheme, family_member, prove, scheme_names, verified_scheme
from verify.schemes import flows
from verify.schemes.coefficients import EulerStep, Splitting
from verify.schemes.covariance import factor_of, is_positive_semidefinite
from verify.schemes.leading import floating_coefficients
from verify.schemes.verdict import words_of_weight

rationals = st.fractions(-3, 3, max_denominator=50)
PLACES = st.sampled_from(["c1", "c2", "R11", "R12", "R22"])


def member(c1, degree=5, /, **changes):
    """The family in closed form, with something added to chosen entries."""
    half = F(1, 2)
    x = {"c1": c1, "c2": 1 - c1, "R11": c1**2 + half, "R12": -(c1**2) + c1 - half}
    x["R22"] = c1**2 - 2 * c1 + 3 * half
    x = {name: value + changes.get(name, 0) for name, value in x.items()}
    return Scheme([x["c1"], x["c2"]], [[x["R11"], x["R12"]], [x["R12"], x["R22"]]], degree)


def rounded(scheme, digits):
    c, *R = ([f"{float(x):.{digits - 1}e}" for x in row] for row in (scheme.c, *scheme.R))
    return Scheme(c, R, scheme.degree)


@given(rationals)
def test_every_rational_member_has_weak_order_two(c1):
    scheme = family_member(c1=c1)
    assert (scheme.c, scheme.R) == (member(c1).c, member(c1).R)
    verdict = prove(scheme)
    assert (verdict.holds, verdict.degree, verdict.weak_order) == (True, 5, 2)
    assert (verdict.proof, verdict.rank) == ("exact", 2)


@given(rationals, PLACES, st.sampled_from([F(1, 7), F(-1, 1000), F(1, 10**30), F(1, 10**400)]))
def test_a_spoilt_coefficient_is_refused(c1, place, change):
    scheme = member(c1, **{place: change})
    verdict = prove(scheme)
    assert not verdict.holds and verdict.failing_word == ((0,) if "c" in place else (1, 1))
    assert verdict.leading_error.terms[0][1] != 0 and str(verdict)
    with pytest.raises(InputError, match="cannot be used"):
        verified_scheme(scheme)


@given(rationals, st.sampled_from([F(1, 10), F(1, 10**25)]))
def test_a_spoilt_scheme_that_still_converges_has_order_one(c1, change):
    changes = {"R11": change, "R22": -change}
    assert not prove(member(c1, **changes)).holds
    verdict = prove(member(c1, None, **changes))
    assert (verdict.holds, verdict.weak_order, verdict.failing_word) == (True, 1, (0, 1, 1))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("u", ["1/2", "3/4", "1", "7/3", "sqrt(2)", "1 + cos(pi/7)"])
def test_members_by_u_follow_the_papers_formulas(u, sign):
    scheme = family_member(u=u, sign=sign)
    value = float(sympy.sympify(u))
    root = sign * (2 * (2 * value - 1)) ** 0.5
    expected = [-root / 2, 1 + root / 2, value, -value - root / 2, 1 + value + root]
    assert [*map(float, (*scheme.c, *scheme.R[0], scheme.R[1][1]))] == pytest.approx(expected)
    verdict = prove(scheme)
    assert (verdict.holds, verdict.weak_order, verdict.proof) == (True, 2, "exact")


def test_algebraic_entries_are_decided_exactly():
    # √(3 + 2√2) - 1 is √2 in disguise.
    c = ["(sqrt(3 + 2*sqrt(2)) - 1)/2", "1 - sqrt(2)/2"]
    R = [[1], ["1/sqrt(2) - 1", "2 - sqrt(2)"]]
    assert repr(prove(Scheme(c, R))) == "scheme: weak order 2 (degree 5), exact proof"
    R[1][1] += " + sqrt(3)/10^80"
    assert prove(Scheme(c, R)).failing_word == (1, 1)


@pytest.mark.parametrize("c1", ["pi/4", "2^(1/97)"])
def test_entries_beyond_exact_arithmetic_are_only_numerical(c1):
    verdict = prove(f"nn:c1={c1}")
    assert (verdict.weak_order, verdict.proof) == (2, "numerical")


def test_the_leading_error_of_one_flow():
    # E exp(v0 + W v1) has each of the three words v0 v1 v1, v1 v0 v1, v1 v1 v0 with 1/6, and
    # the words in two Brownian letters with 1/24.
    error = prove({"c": [1], "R": [[1]]}).leading_error
    expected = {"v1 v0 v1": F(1, 6), "v0 v1 v1": F(-1, 12), "v1 v1 v0": F(-1, 12)}
    expected |= {"v1 v1 v2 v2": F(-1, 12), "v1 v2 v1 v2": F(1, 24), "v1 v2 v2 v1": F(1, 24)}
    assert (error.weight, dict(error.terms)) == (4, expected)
    assert error.norm == pytest.approx(hypot(*expected.values()))


def test_two_half_steps_have_a_quarter_of_the_error():
    R = np.kron(np.eye(2, dtype=int), np.array([[3, -1], [-1, 3]])) * F(1, 8)
    verdict = prove(Scheme([F(1, 4)] * 4, R))
    assert (verdict.weak_order, verdict.rank) == (2, 4)
    assert dict(verdict.leading_error.terms) == {
        word: value / 4 for word, value in prove("nn").leading_error.terms
    }


def test_pairings_in_floats_agree_with_the_closed_formula():
    c, R = [F(1, 3), F(-1, 5), F(2)], [[2, F(1, 2), -1], [F(1, 2), 1, 3], [-1, 3, F(1, 7)]]
    words = words_of_weight(2) + words_of_weight(6) + words_of_weight(8)[::25]
    floats = floating_coefficients(words, np.array(c, float), np.array(R, float))
    assert floats == pytest.approx([float(expected_coefficient(w, c, R)) for w in words])


@given(st.lists(st.integers(-2, 2), min_size=9, max_size=9), st.booleans())
def test_semidefiniteness_agrees_with_all_principal_minors(entries, gram):
    A = sympy.Matrix(3, 3, entries)
    R = A[:, :2] * A[:, :2].T if gram else A + A.T
    subsets = [list(s) for size in (1, 2, 3) for s in combinations(range(3), size)]
    rows = [[F(int(x)) for x in row] for row in R.tolist()]
    assert is_positive_semidefinite(rows) == all(R.extract(s, s).det() >= 0 for s in subsets)
    if gram:
        L = np.array(factor_of(rows))
        assert L.shape == (3, R.rank()) and np.allclose(L @ L.T, np.array(rows, float))


@pytest.mark.parametrize(
    ("R", "reason"),
    [
        ([[2, "-1/4"], ["-1/4", "-1/2"]], "not positive semidefinite"),
        ([[0, "1/10^40"], ["1/10^40", "1 - 2/10^40"]], "not positive semidefinite"),
        ([["3/4", "-1/4"], [0, "3/4"]], "not symmetric"),
        ([["0.75000000", "-0.25000000"], ["-0.25000009", "0.75000000"]], "not symmetric"),
        ([["-0.00000100000", "0.0"], ["0.0", "1.00000100000"]], "not positive semidefinite"),
    ],
)
def test_r_must_be_a_covariance(R, reason):
    verdict = prove(Scheme(["1/2", "1/2"], R))
    assert not verdict.holds and verdict.weak_order == 0 and reason in verdict.reason
    with pytest.raises(InputError, match=reason):
        verified_scheme(Scheme(["1/2", "1/2"], R))


@pytest.mark.parametrize(
    ("digits", "proof"), [(16, "interval"), (12, "interval"), (8, "numerical")]
)
def test_the_six_flow_solution_has_weak_order_three(six_flows, digits, proof):
    verdict = prove(six_flows(digits))
    assert (verdict.holds, verdict.weak_order, verdict.proof) == (True, 3, proof)
    assert verdict.rank == 3
    if proof == "interval":
        assert verdict.radius < F(100, 10**digits)
    else:
        assert 0 < verdict.max_residual < 10.0 ** (1 - digits)


def test_r_multiplied_out_from_doubles_is_judged_as_doubles(six_flows):
    assert prove(six_flows(40)).weak_order == 3
    data = six_flows(17)
    assert prove(Scheme(np.array(data["c"], float), np.array(data["R"], float))).weak_order == 3


@pytest.mark.parametrize("change", [1e-4, 1e-9, 1e-12])
def test_a_spoilt_rounded_table_does_not_pass(six_flows, change):
    data = six_flows(16)
    # The sums stay right, so only the higher equations can tell.
    data["c"][1], data["c"][2] = float(data["c"][1]) + change, float(data["c"][2]) - change
    assert prove(data).weak_order == 1
    assert not prove(data, degree=7).holds


def test_few_digits_do_not_excuse_much(six_flows):
    coarse = prove(six_flows(4), degree=7)
    assert not coarse.holds and "more digits" in coarse.notes[0]
    assert not prove(Scheme([0.5, 0.5], [[0.750001, -0.25], [-0.25, 0.75]])).holds
    assert not prove(Scheme([0.5, 0.5], [[0.76, -0.25], [-0.25, 0.75]])).holds
    # Huge entries make the rounding large enough to explain anything.
    huge = prove(
        Scheme(["100000.", "-99999.5"], [["0.750000", "-0.250000"], ["-0.250000", "0.75"]])
    )
    assert not huge.holds and "too few digits" in huge.notes[0]


@given(rationals, st.integers(7, 17))
def test_a_rounded_member_has_weak_order_two_and_no_more(c1, digits):
    verdict = prove(rounded(member(c1 / 3), digits))
    assert (verdict.holds, verdict.weak_order) == (True, 2)


def test_decimals_that_are_exact_get_an_exact_proof():
    assert prove(Scheme([0.5, 0.5], [[0.75, -0.25], [-0.25, 0.75]])).proof == "exact"
    assert prove(rounded(member(F(1, 2)), 16)).proof == "exact"
    assert prove(rounded(member(F(1, 3)), 16)).proof != "exact"
    assert verified_scheme(rounded(member(F(1, 3)), 7)).proof == "numerical"


def test_the_catalogue():
    verified = {name: verified_scheme(name) for name in scheme_names()}
    assert {name: (each.weak_order, each.proof) for name, each in verified.items()} == {
        "euler": (1, "exact"),
        "nv": (2, "exact"),
        "nn": (2, "exact"),
        "nn3": (3, "interval"),
        "nn4": (4, "interval"),
    }
    assert verified["euler"].coefficients == EulerStep()
    assert verified["nv"].coefficients == Splitting(0.5, 0.5, 0.5)
    assert verified["nn"].coefficients.c == (0.5, 0.5)


@pytest.mark.parametrize("name", ["nn", "NN: c1 = -1/3", "nn:u=1,sign=+", "nn3", "nn4"])
def test_the_floats_for_the_simulator_solve_the_equations(name):
    scheme = verified_scheme(name)
    c, L = np.array(scheme.coefficients.c), np.array(scheme.coefficients.factor)
    words = words_of_weight(2 * scheme.weak_order)
    targets = [float(target_coefficient(word)) for word in words]
    assert floating_coefficients(words, c, L @ L.T) == pytest.approx(targets, abs=1e-14)
    assert L.sum(axis=0) == pytest.approx(np.eye(L.shape[1])[0], abs=1e-14)


def test_only_the_verifier_makes_verified_schemes():
    scheme = verified_scheme("nn")
    assert verified_scheme(scheme) is scheme is verified_scheme("nn")
    assert {scheme} == {pickle.loads(pickle.dumps(scheme))}
    with pytest.raises(TypeError):
        VerifiedScheme("mine", 9, "exact", scheme.coefficients, 0.0)
    with pytest.raises(TypeError):
        dataclasses.replace(scheme, weak_order=3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        scheme.weak_order = 3
    assert verified_scheme(prove("nn")) == scheme
    with pytest.raises(InputError, match="altered"):
        verified_scheme(dataclasses.replace(prove("nn"), weak_order=3))


def test_files_in_both_languages_and_triangles_of_r(tmp_path):
    toml, upper = tmp_path / "lower.toml", tmp_path / "upper.json"
    toml.write_text('Degree = 5\nc = [0.5, "1/2"]\nr = [[0.75], ["−1/4", 0.75]]\n', "utf-16")
    upper.write_text(json.dumps({"c": [0.5, 0.5], "R": [[0.75, -0.25], [0.75]], "name": "mine"}))
    assert [verified_scheme(path).name for path in (toml, str(upper))] == ["lower.toml", "mine"]
    for path in toml, upper:
        assert verified_scheme(path).coefficients == verified_scheme("nn").coefficients


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("eular", "Did you mean 'euler'"),
        ("nn:u=1/4", "u ≥ 1/2"),
        ("nn:c2=1", "no parameter 'c2'"),
        ("nn:", "Write a member"),
        ("nn:c1=1,u=1", "either by c1"),
        ("nn:u=1,sign=up", "upper"),
        ("nv:c1=1", "no parameters"),
        ("missing.json", "missing.json"),
        (7, "not int"),
        ({"c": [1]}, "'R' is missing"),
        ({"c": [1], "R": [[1]], "degre": 3}, "Did you mean 'degree'"),
        ({"c": [1], "R": [[1]], "degree": 99}, "from 1 to 11"),
        ({"c": [1, 0], "R": [[1, 0]]}, "2 by 2"),
        ({"c": [1], "R": [1]}, "R, row 1: expected a list"),
        ({"c": [1], "R": [["x"]]}, r"R\[1,1\]"),
        ({"c": [0] * 65, "R": [[1]]}, "1 to 64 flows"),
        ({"c": ["1e999"], "R": [[1]]}, "limited to"),
        ({"c": [f"1/(10^3000 + {k})" for k in range(4)], "R": np.eye(4)}, "too long"),
    ],
)
def test_bad_input_names_its_cause(scheme, message):
    with pytest.raises(InputError, match=message):
        prove(scheme)


def test_work_is_limited(monkeypatch):
    monkeypatch.setattr(flows, "MAX_WORK", 10)
    with pytest.raises(InputError, match="hold to degree 3"):
        prove("nn")


def test_results_render_in_a_notebook():
    assert "v_{0} v_{1} v_{0} v_{1}" in prove("nn")._repr_latex_()
    assert r"\frac{\sqrt{2}}{2}" in family_member(u=1)._repr_latex_()
    assert "0.75" in Scheme([1], [[0.75]], name=r"\input{x}")._repr_latex_()
