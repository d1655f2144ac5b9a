"""`solve`, and the paper's statements about its equations."""

import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
import sympy
from sympy.polys.groebnertools import groebner

from freelie import expand_words
from freelie.errors import InputError
from verify import prove, solve, verified_scheme
from verify.schemes import paper, printed_equations, prove_theorem
from verify.schemes.admissible import survey
from verify.schemes.elimination import Branch, decompose
from verify.schemes.equations import Unknowns, moment_residuals, to_sympy

c1, c2, R11, R12, R22 = sympy.symbols("c1 c2 R11 R12 R22")
HALF = sympy.Rational(1, 2)
FAMILY = {
    "c1": c1,
    "c2": 1 - c1,
    "R11": c1**2 + HALF,
    "R12": -(c1**2) + c1 - HALF,
    "R22": c1**2 - 2 * c1 + 3 * HALF,
}


def equations(degree, flows):
    return [
        row.coefficient - sympy.Rational(row.target) for row in expand_words(degree, flows).words
    ]


@pytest.mark.parametrize("degree", [4, 5])
def test_two_flows_give_one_rational_curve(degree):
    result = solve(degree, 2)
    assert (result.status, result.proof, result.complete) == ("solved", "exact", True)
    assert result.solutions == (FAMILY,) == solve(degree, 2, normals=2).solutions
    assert "for every real c1" in str(result) and "R_{11}" in result._repr_latex_()


def test_sympy_finds_the_same_curve():
    basis = sympy.groebner(equations(5, 2), R22, R12, R11, c2, c1, order="lex", domain="QQ")
    assert set(basis.exprs) == {sympy.Symbol(name) - x for name, x in FAMILY.items()} - {0}


def test_the_papers_theorem_holds_in_both_directions():
    theorem = prove_theorem()
    assert theorem.sufficient and theorem.necessary and theorem.admissible
    assert theorem.branches["-"]["c1"].subs("u", 3 * HALF / 2) == HALF


def test_a_wrong_theorem_is_not_proved(monkeypatch):
    stated = paper.stated_branch
    monkeypatch.setattr(paper, "stated_branch", lambda sign: stated(1))
    assert prove_theorem().sufficient and not prove_theorem().necessary
    monkeypatch.setattr(paper, "stated_branch", lambda s: stated(s) | {"R22": stated(s)["R22"] - 1})
    assert not prove_theorem().sufficient and not prove_theorem().admissible


def test_the_second_and_fourth_printed_equations_fail_on_the_family():
    printed = printed_equations()
    assert [each.holds for each in printed] == [True, False, True, False, True]
    assert [each.corrected_residual for each in printed] == [0] * 5
    right = [each.printed for each in printed]
    right[1] = (R11 + R22) / 2 + R12
    right[3] = (c1 * R11 + c2 * R22) / 6 + c2 * (R11 + R12) / 2
    assert [each.corrected for each in printed] == [sympy.expand(x) for x in right]
    assert [printed[k].residual.subs(c1, HALF) for k in (1, 3)] == [-3 * HALF**3, HALF**2]


@pytest.mark.parametrize(("degree", "flows"), [(2, 1), (3, 1), (3, 4), (5, 3), (4, 5)])
def test_listed_solutions_satisfy_the_equations(degree, flows):
    result = solve(degree, flows)
    assert result.status == "solved" and result.complete == (degree <= 3)
    for solution, scheme in zip(result.solutions, result.schemes, strict=True):
        point = {sympy.Symbol(name): value for name, value in solution.items()}
        assert all(sympy.expand(p.xreplace(point)) == 0 for p in equations(degree, flows))
        verdict = prove(scheme)
        assert (verdict.holds, verdict.proof) == (True, "exact")


@pytest.mark.parametrize(
    ("degree", "flows"), [(4, 1), (5, 1), (6, 2), (6, 3), (7, 1), (7, 2), (7, 3), (9, 3), (11, 2)]
)
def test_too_few_flows_have_no_scheme(degree, flows):
    result = solve(degree, flows)
    assert (result.status, result.proof, result.solutions) == ("none", "exact", ())


def test_degree_seven_with_three_flows_has_complex_solutions_only():
    """SymPy's Gröbner basis, against FLINT's: a power of the quadratic lies in the ideal."""
    assert "9*c1**2 - 5*c1 + 1 = 0" in str(solve(7, 3))
    ring, *unknowns = sympy.ring(Unknowns(3).names[::-1], sympy.QQ, "grevlex")
    basis = []
    for equation in map(ring, equations(7, 3)):
        if rest := equation.rem(basis):
            basis.append(rest)
    basis = groebner(basis, ring)
    quadratic = 9 * unknowns[-1] ** 2 - 5 * unknowns[-1] + 1
    assert basis != [1] and (quadratic**2).rem(basis) == 0


def test_real_solutions_count_only_with_a_semidefinite_r():
    unknowns = Unknowns(1)
    c, R = unknowns.generators.values()
    branches = decompose(Branch(unknowns.generators, [(c**2 - 2) ** 2 * (c + 3), R - c]))
    surveys = [survey(branch, unknowns) for branch in branches]
    assert all(each.complete for each in surveys)
    assert [s.values["R11"] for each in surveys for s in each.solutions] == [sympy.sqrt(2)]
    (circle,) = decompose(Branch(unknowns.generators, [c**2 + R**2 - 1]))
    assert not survey(circle, unknowns).complete


def test_the_equations_are_those_that_expand_shows():
    assert [to_sympy(p) for p in moment_residuals(5, 3).values()] == equations(5, 3)


def test_a_search_finds_a_scheme_that_is_then_proved(tmp_path):
    result = solve(7, 6, normals=4, digits=25, max_seconds=600)
    assert (result.status, result.proof, result.complete) == ("solved", "interval", False)
    solution = result.to_json()["solutions"][0]
    assert len(solution) == 6 + 21 and len(solution["c1"].split(".")[1]) == 25
    assert abs(sum(Fraction(solution[f"c{j}"]) for j in range(1, 7)) - 1) < 1e-24
    result.write_scheme(tmp_path / "scheme.json")
    prove(tmp_path / "scheme.json").write_certificate(tmp_path / "certificate.json")
    scheme = verified_scheme(tmp_path / "certificate.json")
    assert (scheme.weak_order, scheme.proof) == (3, "interval")


@pytest.mark.parametrize(
    ("degree", "flows", "seconds"),
    [(7, 4, 1.5), (7, 7, 0.01), (7, 3, 1e-9), (9, 4, 60), (9, 24, None), (11, 64, 60)],
)
def test_finding_nothing_is_undecided(degree, flows, seconds):
    result = solve(degree, flows, max_seconds=seconds)
    assert (result.status, result.proof, result.solutions) == ("undecided", None, ())
    with pytest.raises(InputError, match="no scheme to write"):
        result.write_scheme("unwritten.json")


def test_the_search_starts_whatever_sys_path_holds(monkeypatch):
    odd = [Path("folder"), b"bytes", None, f"a{os.pathsep}b", "x" * 200_000]
    monkeypatch.setattr(sys, "path", [*sys.path, *odd])
    assert solve(5, 4, normals=2).proof == "interval"


def test_the_search_finds_its_package_after_sys_path_has_lost_it(monkeypatch, tmp_path):
    solve(5, 4, normals=2, max_seconds=1e-9)  # for the imports
    (tmp_path / "verify.py").write_text("raise ImportError('another package of this name')")
    home = Path(paper.__file__).parents[2]
    others = [entry for entry in sys.path if Path(entry).absolute() != home]
    monkeypatch.setattr(sys, "path", [str(tmp_path), *others])
    assert solve(5, 4, normals=2).proof == "interval"


def test_the_search_is_ended_at_the_time_limit(monkeypatch):
    children = []

    class Recorded(subprocess.Popen):
        def __init__(self, *args, **options):
            super().__init__(*args, **options)
            children.append(self)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    assert "time limit" in str(solve(7, 16, max_seconds=0.02))
    assert [child.returncode in (None, 0) for child in children] == [False]


@pytest.mark.parametrize(
    "arguments",
    [
        {"degree": 99},
        {"degree": 5.5},
        {"flows": 0},
        {"flows": 65},
        {"normals": 3},
        {"digits": 10**6},
        {"seed": -1},
        {"max_seconds": 0},
        {"max_seconds": float("nan")},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match="must be"):
        solve(**{"degree": 5, "flows": 2} | arguments)
