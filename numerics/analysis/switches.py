"""Conditions on the state in an SDE's coefficients, and how the paths cross them."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np
from sympy import Add, Expr, Symbol

from numerics.analysis.equations import CONDITIONS, Equations, System, parts_of, rewrite, switch
from numerics.analysis.singularities import truncated
from numerics.core.arrays import Floats
from numerics.problems.symbols import TIME

#: A switch that pushes paths back must kick them by no more than this share of their range.
_KICK = 1 / 8


@dataclass(frozen=True)
class Crossing:
    """How some paths first crossed one switch."""

    #: The place among the parameters of the offset that moves the switch.
    offset: int
    #: The rate at which the drift moves the switch's expression, just before.
    speed: float
    #: The interquartile range of the times of crossing.
    spread: float
    #: σ²/speed²: for how long the noise can hold a path at the switch against the drift.
    lingering: float
    #: The fewest steps on which the switch does not throw paths across their whole range.
    least_steps: float


def with_offsets(system: System) -> System:
    """The system with a parameter that moves each switch."""
    equations = _with_offsets(system.equations)
    numbers = np.append(system.numbers, np.zeros(len(equations.offsets)))
    return replace(system, equations=equations, numbers=numbers)


@lru_cache(maxsize=64)
def _with_offsets(equations: Equations) -> Equations:
    offsets: dict[Expr, Symbol] = {}

    def shifted(part: Expr) -> Expr:
        if not (isinstance(part, CONDITIONS) and equations.moves(part)):
            return part
        # x > b and x < b are one switch, which must move as a whole.
        sign = -1 if switch(part).could_extract_minus_sign() else 1
        offset = offsets.setdefault(sign * switch(part), Symbol(f"@offset{len(offsets)}"))
        return part.func(part.args[0] + sign * offset, part.args[1])

    if not any(isinstance(part, CONDITIONS) for part in parts_of(equations.terms)):
        return equations
    moved = equations.mapped(lambda entry: rewrite(entry, shifted))
    pairs = tuple((offset, expression) for expression, offset in offsets.items())
    return replace(moved, parameters=(*moved.parameters, *offsets.values()), offsets=pairs)


@lru_cache(maxsize=64)
def local_motion(equations: Equations, expression: Expr) -> tuple[Expr, Expr]:
    """The drift of an expression, without Itô's term, and its variance in a unit of time."""
    slopes = [expression.diff(x) for x in equations.states]
    drift, *noises = (
        Add(*(s * truncated(e, equations) for s, e in zip(slopes, column, strict=True) if s != 0))
        for column in (equations.drift_in("ito"), *equations.columns)
    )
    pairs = product(enumerate(noises), repeat=2)
    variance = Add(*(a * b * equations.correlation_of(j, k) for (j, a), (k, b) in pairs))
    return drift + expression.diff(TIME), variance


def crossings_of(system: System, times: Floats, states: Floats) -> list[Crossing]:
    """From paths by state, time and path. A switch that none of them crossed is left out."""
    equations, found = system.equations, []
    for offset, expression in equations.offsets:
        formulas = expression, *local_motion(equations, expression)
        gap, drift, variance = system.at(formulas, times[:, None], states)
        crossed = (gap[:-1] > 0) != (gap[1:] > 0)
        crossed &= np.isfinite(gap[1:] + drift[:-1] + drift[1:] + variance[:-1])
        paths = np.flatnonzero(crossed.any(0))
        if not len(paths):
            continue
        k = crossed.argmax(0)[paths]
        speed = float(np.median(np.abs(drift[k, paths])))
        share = gap[k, paths] / (gap[k, paths] - gap[k + 1, paths])
        spread = float(np.ptp(np.quantile(times[k] + share * np.diff(times)[k], [0.25, 0.75])))
        lingering = float(np.median(variance[k, paths])) / speed**2 if speed else np.inf
        back = -np.sign(gap[k + 1, paths] - gap[k, paths]) * drift[k + 1, paths]
        reach = max(abs(gap[0, 0]), float(np.median(variance[k, paths]) * system.horizon) ** 0.5)
        kicks = max(float(np.median(back)), 0.0) * system.horizon / (_KICK * reach) if reach else 0
        found.append(Crossing(equations.parameters.index(offset), speed, spread, lingering, kicks))
    return found
