"""The times that every grid must hold."""

from functools import lru_cache

import numpy as np
from sympy import Expr

from numerics.analysis.equations import CONDITIONS, MIDDLE, Equations, parts_of, switch
from numerics.core.arrays import Floats
from numerics.problems.problem import Problem
from numerics.problems.symbols import At

_SAMPLES = 1 << 15


@lru_cache(maxsize=64)
def _switches(equations: Equations) -> tuple[Expr, ...]:
    """What decides each condition on time alone."""
    conditions = (part for part in parts_of(equations.terms) if isinstance(part, CONDITIONS))
    return tuple(switch(c) for c in conditions if c.has(MIDDLE) and not equations.moves(c))


def knots_of(problem: Problem, equations: Equations) -> list[float]:
    """The observation dates, and the times at which a coefficient jumps or has a kink."""
    numbers = equations.numbers(problem)
    written = [e for e in problem.expectations.values() if isinstance(e, Expr)]
    asked = [problem.time_of(part.args[1]) for part in parts_of(written) if isinstance(part, At)]
    knots = [*problem.dates, *asked]
    found: list[float] = []
    # Inner conditions come first, so that a narrow window around a kink is not stepped over.
    for expression in reversed(_switches(equations)):

        def above(times: Floats, expression: Expr = expression) -> Floats:
            (value,) = equations.evaluate([expression], numbers, times, problem.initial)
            return np.broadcast_to(value > 0, times.shape)

        times = np.union1d(np.linspace(0, problem.horizon, _SAMPLES), found)
        signs = above(times)
        changes = np.flatnonzero(signs[1:] != signs[:-1])
        low, high = times[changes], times[changes + 1]
        for _ in range(45 if len(changes) else 0):
            middle = (low + high) / 2
            same = above(middle) == signs[changes]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += high.tolist()
    return knots + found
