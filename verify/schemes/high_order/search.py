"""A seeded search for admissible schemes. It proves nothing: `enclose` does that afterwards."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import islice
from numbers import Real
from operator import mul
from time import monotonic
from typing import Any

import numpy as np

from freelie.errors import InputError
from freelie.words import whole_number
from verify.schemes.exact import max_digits
from verify.schemes.high_order.choice import DEGREE_9, DEGREE_9_ROUGHLY, TO_DEGREE_7, Cost, improve
from verify.schemes.high_order.descent import descend
from verify.schemes.high_order.enclosure import decimal_text
from verify.schemes.high_order.equations import System, systems
from verify.schemes.high_order.family import Equations, Family
from verify.schemes.high_order.quadrature import Array
from verify.schemes.high_order.witness import choose_unknowns, factors, refine, systems_at
from verify.schemes.scheme import MAX_FLOWS

# With six flows and three normals, the hardest shape known to have solutions, one start in
# about fifty succeeds.
_MAX_FAILURES = 1500
_MAX_ROUNDS = 5  # a round yields nothing if all its solutions are singular
# Up to degree 7, sliding along a family of more flows takes far longer than finding it.
_MAX_IMPROVED_FLOWS = 9
_FROZEN_PLACES = 3
_FLOAT_PLACES = 20
_GUARD_PLACES = 10


def search_schemes(
    degree: int,
    flows: int,
    *,
    normals: int | None = None,
    seed: int = 0,
    digits: int = 40,
    count: int = 1,
    max_seconds: float = 60.0,
    tries: int = 4,
) -> list[dict[str, Any]]:
    """Up to `count` different schemes, best first, each as the data of a scheme file.

    Random starts run until `tries` · `count` of them have reached a solution with at most this
    many normals (from degree 7 on, five unless given). Each is moved to a local minimum of the
    leading error, and the best are refined to `digits` decimal places. A seed gives the same result
    again unless the starts are cut off at `max_seconds`. An empty list does not show that there is
    no scheme. It is also the answer beyond degree 9, for which there are no reduced equations.
    """
    degree = whole_number(degree, "The degree", 1)
    flows = whole_number(flows, "The number of flows", 1, MAX_FLOWS)
    if normals is None:
        normals = default_normals(degree, flows)
    most = min([flows, *(system.max_normals for system in systems(degree))])
    normals = whole_number(normals, "The number of normals", 1, most)
    rng = np.random.default_rng(whole_number(seed, "The seed", 0))
    digits = whole_number(digits, "The number of digits", 12, max_digits(flows))
    count = whole_number(count, "The number of schemes", 1, 1000)
    tries = whole_number(tries, "The number of tries", 1, 10_000)
    if not (isinstance(max_seconds, Real) and max_seconds > 0):
        raise InputError(f"The time limit must be a positive number, not {max_seconds!r:.40}.")
    system = searched_system(degree, flows, normals)
    if system is None:
        return []

    deadline = monotonic() + max_seconds
    solutions = _solutions(Family(system, flows, normals), rng, deadline)
    schemes: list[dict[str, Any]] = []
    for _ in range(_MAX_ROUNDS):
        ranked = islice(solutions, tries * count)
        for _, L in sorted(ranked, key=lambda pair: pair[0]):
            scheme = scheme_near(L, degree, digits)
            if scheme and scheme not in schemes:
                schemes.append(scheme)
            if len(schemes) == count or (schemes and monotonic() > deadline):
                break
        if schemes:
            break
    return schemes


def default_normals(degree: int, flows: int) -> int:
    """Five serve degrees 7 and 9. More make the error smaller, and the search slower."""
    return min(flows, max(1, degree // 2 * 2 - 1), 5)


def searched_system(degree: int, flows: int, normals: int) -> System | None:
    """The system to search, or None if a search has no prospect.

    Up to degree 7 it is the general one, which the balanced solutions solve too. At degree 9 it is
    the balanced one, which needs fewer flows and is better conditioned, if L has enough entries.
    """
    if degree < 8:
        return systems(degree)[0] if systems(degree) else None
    rotations = (normals - 1) * (normals - 2) // 2  # of the normals, which change nothing
    for system in systems(degree):
        if system.balanced and system.size(flows, normals) <= flows * normals - rotations:
            return system
    return None


def scheme_near(L: Array, degree: int, digits: int) -> dict[str, Any] | None:
    """The scheme next to a floating-point solution whose free parameters are short decimals.

    Rotating the normals and reversing the flows keep a solution and its leading error. Fixing
    both, and rounding the free parameters, makes the digits independent of round-off in the search.
    """
    L = max(L, L[::-1], key=lambda rows: rows[:, 0].round(_FROZEN_PLACES).tolist()[::-1])
    R = [[Fraction(entry) for entry in row] for row in (L @ L.T).tolist()]
    scale = 10**_FLOAT_PLACES
    for factor in islice(factors(R, _FLOAT_PLACES), L.shape[1]):
        rotated = np.array(factor, dtype=float) / float(scale)
        if np.allclose(rotated @ rotated.T, L @ L.T, rtol=0, atol=1e-6):
            break  # a minimum often lies where a further normal dies away
    else:
        return None
    system = systems_at(degree, factor, scale, Fraction(1, 10**5))[0]
    equations = Equations(system, *rotated.shape)
    unknowns = choose_unknowns(equations.jacobian(rotated))
    if unknowns is None:
        return None
    moved = equations.follow(rotated, unknowns, rotated.round(_FROZEN_PLACES))
    if moved is None:
        return None
    units = [round(Fraction(entry) * scale) for entry in moved.ravel().tolist()]
    for at in set(range(moved.size)).difference(unknowns):
        units[at] = round(units[at], _FROZEN_PLACES - _FLOAT_PLACES)
    start = np.array(units, dtype=object).reshape(moved.shape).tolist()
    places = digits + _GUARD_PLACES
    exact = refine(system, start, _FLOAT_PLACES, unknowns, places)
    if exact is None:
        return None

    def text(units: int, places: int) -> str:
        return decimal_text(round(Fraction(units, 10 ** (places - digits))), digits)

    return {
        "degree": degree,
        "c": [text(row[0], places) for row in exact],
        "R": [[text(sum(map(mul, u, v)), 2 * places) for v in exact] for u in exact],
    }


def _solutions(
    family: Family, rng: np.random.Generator, deadline: float
) -> Iterator[tuple[float, Array]]:
    """The solutions that random starts reach, each improved, with its cost."""
    cost = cache(partial(Cost, family.system, *family.shape))
    ninth, failures = family.system.weight >= 8, 0
    while failures < _MAX_FAILURES and monotonic() < deadline:
        start = family.random_point(rng)
        if ninth:
            L = descend(start, family, cost(DEGREE_9_ROUGHLY), deadline)
        else:
            L = family.solution_near(start)
        failures = failures + 1 if L is None else 0
        if L is not None and (ninth or len(L) <= _MAX_IMPROVED_FLOWS):
            yield improve(L, family, cost(DEGREE_9 if ninth else TO_DEGREE_7), deadline)
        elif L is not None:
            yield float(np.sum(L**2)), L
