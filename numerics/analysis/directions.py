"""The noise of an SDE as motions along fixed directions, and the walls that each one meets.

The noise is Σ_a ν_a dM_a, with constant vectors ν_a and scalar martingales M_a. A Brownian motion
that moves several states in fixed proportions, as a reaction does, gives one direction. Any other
moves each state along its own axis. A wall of a direction is a zero of some expression g at which
its amplitude behaves like |g|^β. Candidates for g come from the formulas. The exponent is
measured, so the spelling does not matter; and a wrong one would cost accuracy, not convergence.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product

import numpy as np
from sympy import (
    Add,
    Expr,
    Integer,
    Mul,
    Rational,
    S,
    Symbol,
    count_ops,
    expand_mul,
    factor,
    factor_terms,
    log,
    powsimp,
)

from numerics.analysis.equations import (
    CONDITIONS,
    KINKS,
    MIDDLE,
    Equations,
    System,
    rewrite,
    switch,
)
from numerics.analysis.scouting import Survey
from numerics.analysis.singularities import truncated
from numerics.core.arrays import Floats
from numerics.problems.symbols import TIME, Choose, Larger, Smaller

#: Larger expressions are not factorised, which could take minutes.
_FACTORABLE = 40
#: The exponent is measured between these shares of the distance from a scout to the wall.
_NEAR, _NEARER = 1e-6, 1e-8
#: A measured exponent this near to a multiple of ½ is that multiple.
_SNAP = 5e-3
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Direction:
    #: The rows that it moves, with its component in each.
    vector: tuple[tuple[int, Expr], ...]
    #: The noises that drive it, with the amplitude of each.
    amplitudes: tuple[tuple[int, Expr], ...]

    def slope(self, expression: Expr, equations: Equations) -> Expr:
        return Add(*(part * expression.diff(equations.states[row]) for row, part in self.vector))

    def covariance(self, other: "Direction", equations: Equations) -> Expr:
        """Of the two martingales, in a unit of time. A root sees no negative number."""
        pairs = product(self.amplitudes, other.amplitudes)
        terms = [(a, b, equations.correlation_of(j, k)) for (j, a), (k, b) in pairs]
        safe = partial(truncated, equations=equations)
        return Add(*(safe(a) * safe(b) * rho for a, b, rho in terms if rho != 0))


@dataclass(frozen=True, eq=False)
class Wall:
    #: Zero on the wall.
    gap: Expr
    exponent: float
    #: The least distance of a scout from it, in standard deviations over the horizon, in the
    #: variable in which the noise is constant.
    clearance: float
    #: The largest variance in a unit of time near it, over the distance to the power 2β.
    strength: float
    #: The drift away from it along the direction, on the wall beside each scout.
    push: Floats
    #: The sign of the direction that leads from the wall to the scouts.
    side: float


@lru_cache(maxsize=64)
def directions_of(equations: Equations) -> tuple[Direction, ...]:
    varying = *equations.states, TIME, MIDDLE, *(mean.symbol for mean in equations.stepwise)
    found: dict[tuple[tuple[int, Expr], ...], list[tuple[int, Expr]]] = {}
    for j, column in enumerate(equations.columns):
        entries = {row: entry for row, entry in enumerate(column) if entry != 0}
        split = [_constant_factor(entry, varying) for entry in entries.values()]
        if len({rest for _, rest in split}) != 1:
            for row, entry in entries.items():
                found.setdefault(((row, S.One),), []).append((j, entry))
            continue
        ratios = [constant / split[0][0] for constant, _ in split]
        vector, amplitude = [constant for constant, _ in split], split[0][1]
        if all(ratio.is_Number for ratio in ratios):
            vector, amplitude = ratios, next(iter(entries.values()))
        found.setdefault(tuple(zip(entries, vector, strict=True)), []).append((j, amplitude))
    return tuple(Direction(vector, tuple(own)) for vector, own in found.items())


def _constant_factor(entry: Expr, varying: tuple[Symbol, ...]) -> tuple[Expr, Expr]:
    constant, rest = entry.as_independent(*varying, as_Add=False)
    return (-constant, -rest) if rest.could_extract_minus_sign() else (constant, rest)


def is_linear(expression: Expr, equations: Equations) -> bool:
    return not any(map(equations.moves, equations.gradient(expression).values()))


def _zeros(expression: Expr, equations: Equations) -> Iterator[Expr]:
    """Expressions on whose zeros this one may vanish, blow up or switch off."""
    if not equations.moves(expression):
        return
    parts = expression.args
    if expression.is_Add and count_ops(expression) <= _FACTORABLE:
        opaque = not expression.is_rational_function(*equations.states)
        factored = factor_terms(expression) if opaque else factor(expression)
        moving = [f for f in Mul.make_args(factored) if equations.moves(f)]
        parts = moving if len(moving) > 1 or moving[0].is_Pow else parts
    if isinstance(expression, CONDITIONS + KINKS):
        parts = (switch(expression), *([] if isinstance(expression, CONDITIONS) else parts))
    elif parts is expression.args and not (expression.is_Mul or expression.is_Pow):
        yield expression
    for part in parts:
        yield from _zeros(part, equations)


@lru_cache(maxsize=256)
def _candidates(equations: Equations, direction: Direction) -> tuple[Expr, ...]:
    found = []
    for _, amplitude in direction.amplitudes:
        for gap in _zeros(amplitude, equations):
            if (slope := direction.slope(gap, equations)) == 0 or isinstance(gap, Choose):
                continue
            # With a slope of 1, a path that is absorbed lands exactly on the wall.
            found.append(expand_mul(gap / slope) if is_linear(gap, equations) else gap)
    return tuple(dict.fromkeys(found))


@lru_cache(maxsize=64)
def ito_drift(equations: Equations) -> tuple[Expr, ...]:
    """With x^β·x^β/x as one power, and no logarithm infinite, so that it is defined on a wall."""

    def finite(part: Expr) -> Expr:
        if isinstance(part, log) and part.has(*equations.nonnegative):
            return log(Smaller(Larger(part.args[0], Rational(1, 10**300)), Integer(10**300)))
        return part

    drift = equations.drift_in("ito")
    tidy = drift if equations.calculus == "ito" else map(powsimp, drift)
    return tuple(truncated(rewrite(entry, finite), equations) for entry in tidy)


@lru_cache(maxsize=1024)
def _formulas(equations: Equations, direction: Direction, gap: Expr) -> tuple[Expr, ...]:
    drift = Add(*(s * ito_drift(equations)[row] for row, s in equations.gradient(gap).items()))
    variance = direction.covariance(direction, equations)
    return direction.slope(gap, equations), variance, drift + gap.diff(TIME)


def vector_of(system: System, direction: Direction) -> Floats:
    rows, parts = zip(*direction.vector, strict=True)
    vector = np.zeros(len(system.initial))
    vector[list(rows)] = system.at(parts, 0.0, system.initial)
    return vector


@np.errstate(all="ignore")
def walls_of(survey: Survey, direction: Direction) -> list[Wall]:
    """Look from each scout along the direction, for every zero of a candidate."""
    system, (times, states) = survey.system, survey.points
    vector, walls = vector_of(system, direction)[:, None, None], []
    places: list[Floats] = []
    for gap in _candidates(system.equations, direction):
        slope, variance, drift = _formulas(system.equations, direction, gap)
        distance, linear = np.zeros(states.shape[1:]), is_linear(gap, system.equations)
        for _ in range(2 if linear else _NEWTON_STEPS):
            value, rate = system.at((gap, slope), times, states - distance * vector)
            distance = distance + value / rate
        foot, shares = states - distance * vector, np.array([1, _NEAR, _NEARER, -_NEARER])
        probes = foot[:, None] + shares[:, None, None] * (distance * vector)[:, None]
        (here, near, nearer, beyond), push = system.at((variance, drift), times, probes)
        exponents = np.log(near / nearer) / (2 * np.log(_NEAR / _NEARER))
        valid = (here > 0) & np.isfinite(exponents) & (np.abs(value / rate) < _NEAR * abs(distance))
        valid |= (here > 0) & np.isfinite(exponents) & linear
        if not valid.any() or any(np.allclose(distance[valid], d[valid]) for d in places):
            continue
        exponent = _snapped(float(np.median(exponents[valid])))
        if exponent == 0 and beyond[valid].any():
            continue
        places.append(distance)
        size, side = np.abs(distance), np.sign(np.median(np.sign(distance[valid])) + 0.5)
        deviations = size / np.abs(1 - exponent) / np.sqrt(here * system.horizon)
        strength = (nearer / (_NEARER * size) ** (2 * exponent))[valid].max()
        # What the drift has on the wall itself, without the part that vanishes there.
        limit = np.where(
            np.abs(push[2]) < np.abs(push[1]) / 2, 0, push[2] / rate * np.sign(distance)
        )
        clearance = 0.0 if (distance == 0).any() else deviations[valid].min()
        walls.append(Wall(gap, exponent, clearance, strength, limit[valid], side))
    return walls


def _snapped(exponent: float) -> float:
    nearest = round(2 * exponent) / 2
    return nearest if abs(exponent - nearest) < _SNAP else round(exponent, 6)
