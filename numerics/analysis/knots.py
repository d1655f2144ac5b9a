"""The times that every grid must hold."""

from functools import lru_cache

import numpy as np
from sympy import Expr

from numerics.analysis.equations import CONDITIONS, MIDDLE, Equations, parts_of, switch
from numerics.analysis.events import AnyOf, Peak
from numerics.core.arrays import Floats
from numerics.problems.lookups import Lookup
from numerics.problems.problem import Problem
from numerics.problems.symbols import TIME, At, PathFunctional

_SAMPLES = 1 << 15


@lru_cache(maxsize=64)
def _switches(
    equations: Equations, watched: tuple[Expr, ...]
) -> tuple[tuple[Expr, tuple[float, ...]], ...]:
    """Functions of time alone, each with the levels at which something switches."""
    found: list[tuple[Expr, tuple[float, ...]]] = []
    others = map(equations.at_middle, (*equations.events, *watched))
    for part in parts_of([*equations.terms, *others]):
        if isinstance(part, CONDITIONS) and part.has(MIDDLE):
            found.append((switch(part), (0.0,)))
        elif isinstance(part, Lookup):
            found += zip(part.place, part.table.axes, strict=True)
    known = {*equations.parameters, TIME, MIDDLE}
    timed = (pair for pair in found if pair[0].has(TIME, MIDDLE) and pair[0].free_symbols <= known)
    return tuple(pair for pair in timed if not pair[0].has(PathFunctional))


def knots_of(problem: Problem, equations: Equations) -> list[float]:
    """The observation dates, and the times at which a coefficient jumps or has a kink."""
    numbers = equations.numbers(problem)
    written = [e for e in problem.expectations.values() if isinstance(e, Expr)]
    asked = [problem.time_of(part.args[1]) for part in parts_of(written) if isinstance(part, At)]
    knots = [*problem.dates, *asked]
    # Where paths stop, a payoff's t is the time at which they do.
    watched = (p for p in parts_of(written) if isinstance(p, AnyOf | Peak))
    switches = _switches(equations, tuple(watched if equations.stop is None else written))

    found: list[float] = []
    # Inner conditions come first, so that a narrow window around a kink is not stepped over.
    for expression, levels in reversed(switches):
        if expression == TIME:
            found += [level for level in levels if 0 < level < problem.horizon]
            continue

        def cell(times: Floats, e: Expr = expression, levels: tuple[float, ...] = levels) -> Floats:
            (value,) = equations.evaluate([e], numbers, times, problem.initial)
            return np.broadcast_to(np.searchsorted(levels, np.fmax(value, -np.inf)), times.shape)

        times = np.union1d(np.linspace(0, problem.horizon, _SAMPLES), found)
        cells = cell(times)
        changes = np.flatnonzero(cells[1:] != cells[:-1])
        low, high = times[changes], times[changes + 1]
        for _ in range(45 if len(changes) else 0):
            middle = (low + high) / 2
            same = cell(middle) == cells[changes]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += high.tolist()
    return knots + found
