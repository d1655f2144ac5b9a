"""`solve`: the schemes of a degree and a number of flows, or a proof that there are none.

Small systems are solved exactly. Two facts carry the answers further: the equations of a degree
include those of every lower one, and a scheme stays one when an empty flow is added to it.
"""

from decimal import Decimal
from itertools import chain, islice
from numbers import Real
from time import monotonic
from typing import TYPE_CHECKING, Any

from freelie.errors import InputError
from freelie.words import canonical_words, whole_number
from verify.schemes import family
from verify.schemes.elimination import Branch, decompose
from verify.schemes.equations import Unknowns, moment_residuals
from verify.schemes.flows import judge_flows
from verify.schemes.scheme import MAX_DEGREE, MAX_DIGITS, MAX_FLOWS, Scheme
from verify.schemes.solutions import Solutions
from verify.schemes.timed_search import timed_search

if TYPE_CHECKING:
    from verify.schemes.admissible import Solution

# Elimination is out of reach beyond these, except to degree 3, where the equations are linear.
_EXACT_FLOWS = 3
_HIGHEST_DEGREE = 7
_HIGHEST_SEARCHED_DEGREE = 9
_MAX_SECONDS = 10**6


def solve(
    degree: int,
    flows: int,
    *,
    seed: int = 0,
    digits: int = 40,
    normals: int | None = None,
    max_seconds: float | None = None,
) -> Solutions:
    """Solve the moment equations of this degree for c and R, in every dimension at once.

    Degrees 6 to 9 with four or more flows take a numerical search, which starts from `seed` and
    refines its result to `digits` places. Giving `normals`, the rank of R, asks for a search at
    degree 5 too, where not all solutions are listed. The answer is "undecided" if nothing is
    settled within `max_seconds`, which is 60 unless given, and 540 from degree 8 on.

    >>> solve(5, 2).solutions[0]["R11"]
    c1**2 + 1/2
    >>> solve(7, 3)
    Degree 7 with 3 flows: there is no scheme (exact proof)
    """
    degree = whole_number(degree, "The degree", 1, MAX_DEGREE)
    flows = whole_number(flows, "The number of flows", 1, MAX_FLOWS)
    seed = whole_number(seed, "The seed", 0, 2**128)
    digits = whole_number(digits, "The number of digits", 12, MAX_DIGITS)
    if normals is not None:
        normals = whole_number(normals, "The number of normals", 1, flows)
    if max_seconds is None:
        max_seconds = 60 if degree < 8 else 540
    if not (isinstance(max_seconds, Real) and max_seconds > 0):
        raise InputError(f"The time limit must be a positive number, not {max_seconds!r:.40}.")
    deadline = monotonic() + float(min(max_seconds, _MAX_SECONDS))
    try:
        if flows <= _EXACT_FLOWS or degree <= 5:
            exact = _solve_exactly(degree, flows, deadline)
            if normals is None or exact.complete:
                return exact
        if degree > _HIGHEST_DEGREE and (reason := _out_of_reach(degree, flows, normals)):
            return Solutions(degree, flows, "undecided", (reason,))
        settings = {"seed": seed, "digits": digits, "normals": normals}
        if degree > _HIGHEST_DEGREE:
            settings["tries"] = 1  # which takes about a minute
        return _searched(degree, flows, timed_search(degree, flows, settings, deadline), seed)
    except TimeoutError:
        reason = f"Nothing was settled within the time limit of {float(max_seconds):g} s."
        return Solutions(degree, flows, "undecided", (reason,))


def _out_of_reach(degree: int, flows: int, normals: int | None) -> str | None:
    """Why no search is tried, if none is."""
    if degree > _HIGHEST_SEARCHED_DEGREE:
        return (
            f"Exact solving reaches {_EXACT_FLOWS} flows, and the search degree "
            f"{_HIGHEST_SEARCHED_DEGREE}. Whether such a scheme exists is open here."
        )
    from verify.schemes.high_order.search import default_normals, searched_system

    normals = normals or default_normals(degree, flows)
    if searched_system(degree, flows, normals):
        return None
    return (
        f"With {normals} normals the search would have more equations than unknowns, which does "
        "not show that there is no scheme. Try 30 flows or more."
    )


def _solve_exactly(degree: int, flows: int, deadline: float) -> Solutions:
    from sympy import Integer

    from verify.schemes.paper import prove_theorem

    solved_degree = min(degree, _HIGHEST_DEGREE)
    solved_flows = flows if degree <= 3 else min(flows, _EXACT_FLOWS)
    found, complete, argument = _admissible(solved_degree, solved_flows, deadline)
    count = len(canonical_words(solved_degree))
    argument.insert(
        0,
        f"Degree {solved_degree} has {count} moment equations, for any number of Brownian motions."
        + (f" Degree {degree} includes them." if degree != solved_degree else ""),
    )
    if solved_flows < flows:
        complete = False
        argument.append(f"That was for {solved_flows} flows. The other flows are left empty.")
    if complete and not found:
        return Solutions(degree, flows, "none", tuple(argument), "exact", complete=True)
    if not found or solved_degree != degree:
        return Solutions(degree, flows, "undecided", tuple(argument))
    argument.append(
        "There is no other solution." if complete else "These are some of the solutions, not all."
    )
    if (degree | 1, flows) == (family.DEGREE, family.FLOWS):
        argument += ["", *str(prove_theorem()).splitlines()]
    unknowns = Unknowns(flows)
    empty = dict.fromkeys(unknowns.names, Integer(0))
    return Solutions(
        degree,
        flows,
        "solved",
        tuple(argument),
        "exact",
        complete,
        tuple({**empty, **solution.values} for solution in found),
        tuple(Scheme(*unknowns.arranged({**empty, **each.example}), degree) for each in found),
    )


def _admissible(
    degree: int, flows: int, deadline: float
) -> tuple[list["Solution"], bool, list[str]]:
    """Admissible solutions, whether they are all, and the reasons."""
    from verify.schemes.admissible import some_points, survey

    unknowns = Unknowns(flows)
    system = Branch(unknowns.generators, list(moment_residuals(degree, flows).values()))
    found: list[Solution] = []
    complete, reasons = True, []
    for branch in decompose(system, deadline):
        result = survey(branch, unknowns)
        found += result.solutions
        reasons.append(result.reason)
        if not result.complete:
            complete = False
            found += islice(some_points(branch, unknowns, deadline), 1)
    if not complete and flows > 1:
        fewer, _, _ = _admissible(degree, flows - 1, deadline)
        found += fewer
        if fewer:
            reasons.append(f"The solutions with {flows - 1} flows count too, with an empty one.")
    contradiction = "They contradict each other: their Gröbner basis is {1}."
    return found, complete, list(dict.fromkeys(reasons)) or [contradiction]


def _searched(degree: int, flows: int, data: dict[str, Any] | None, seed: int) -> Solutions:
    nothing = Solutions(
        degree,
        flows,
        "undecided",
        (
            f"A search from seed {seed} found no admissible scheme, which does not show that there "
            "is none. Try another seed, more time or more flows.",
        ),
    )
    if data is None:
        return nothing
    name = f"degree {degree}, {flows} flows, seed {seed}"
    scheme = Scheme(data["c"], data["R"], degree, name, data.get("enclosure"))
    verdict = judge_flows(scheme, seek_enclosure=False)
    if not (verdict.holds and verdict.workings):
        return nothing
    unknowns = Unknowns(flows)
    c, R = unknowns.arranged({name: name for name in unknowns.names})
    values = dict(zip(chain(c, *R), chain(scheme.c, *scheme.R), strict=True))
    argument = (
        f"A search from seed {seed} found this scheme, with R of rank {verdict.rank}: "
        f"{verdict.workings.method}.",
        "There may be other solutions.",
    )
    solution = {name: Decimal(values[name].text) for name in unknowns.names}
    return Solutions(
        degree, flows, "solved", argument, verdict.proof, False, (solution,), (scheme,)
    )
