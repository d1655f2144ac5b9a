"""The grids that watched and stopped paths need.

A step's bridge knows one flat wall at a time, and only the mean time of touching it. Steps that
are longer than the way between two walls, or than the paths' lives, can agree and all be wrong.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil, log2
from typing import NamedTuple

import numpy as np
from sympy import Add, Expr

from numerics.analysis.equations import Equations, System
from numerics.analysis.scouts import Scouts
from numerics.analysis.singularities import truncated
from numerics.analysis.switches import local_motion
from numerics.core.arrays import Floats
from numerics.core.grid import Grid

#: The time in which the noise crosses a corridor holds this many steps of the coarsest grid. A
#: bridge from one wall then reaches the other with the chance e^-2, and on the finest e^-8.
_ACROSS = 4
#: Likewise through a region that paths may not enter, which a step could otherwise leap.
_THROUGH = 16
#: A step changes the logarithm of a watched noise by a deviation of 1/√4, up to this many steps.
_BESIDE, _MOST_BESIDE = 4, 2048
#: Those rates come from finite differences, which must not turn 4 steps into 5.
_SLACK = 1e-4
#: Two expressions whose noises have this correlation make the same excursions.
PARALLEL = 1 - 1e-6
#: With the correlation ρ below that, the coarsest grid has this many times ρ/(1 - ρ) steps, up to a
#: limit. The finest then has a step's noise under half the distance by which the two part.
_APART, _MOST_APART = 0.5, 512
#: Walls are sought along this many noises, at these distances in deviations over the horizon.
_MOST_LINES = 8
_DISTANCES = np.geomspace(1e-4, 4, 800)
#: The time in which the paths stop holds this many steps, and each doubling of it this many more.
_WHILE_STOPPING, _LATER = 4, 2
#: Scouts look for that time from this share of the horizon on, with this many steps.
_EARLIEST, _LOOKS = 1e-6, 300
#: All of this many stop before the later stages begin. About one path in as many needs those.
_SCOUTS = 64
#: Paths stop together if this share of the scouts do so within this share of their age.
_TOGETHER, _NEARLY = 0.3, 0.075
#: The shares of the horizon at which walls are looked at.
_TIMES = np.array([0.03, 0.47, 0.97])


@lru_cache(maxsize=256)
def normal_of(equations: Equations, gauge: Expr) -> tuple[Expr, ...]:
    """By state, the covariance with the gauge in a unit of time: where its noise takes a path."""
    safe = [[truncated(e, equations) for e in row] for row in equations.diffusion]
    slopes, noises = equations.gradient(gauge).items(), range(equations.noises)
    own = [Add(*(slope * safe[row][j] for row, slope in slopes)) for j in noises]
    mixed = [
        Add(*(own[j] * equations.correlation_of(j, k) for j in noises if own[j] != 0))
        for k in noises
    ]
    return tuple(Add(*(e * m for e, m in zip(row, mixed, strict=True))) for row in safe)


@np.errstate(all="ignore")
def steps_across(system: System, gauges: Sequence[Expr]) -> float:
    """The fewest steps for the narrowest way between the zeros of these, and for the thinnest
    region that one of them encloses, on lines through the start."""
    equations, start, times = system.equations, system.initial, system.horizon * _TIMES
    rows = [row for gauge in gauges for row in equations.gradient(gauge)]
    columns = [column for column in equations.columns if any(column[row] != 0 for row in rows)]
    lines = [system.at(column, times[1], start) for column in columns[:_MOST_LINES]]
    lines += [_unit_normal(system, gauge, start) for gauge in gauges]
    offsets = np.array([_DISTANCES, -_DISTANCES]) * system.horizon**0.5
    probes = start[:, None, None, None] + np.array(lines).T[..., None, None] * offsets
    beyond = np.asarray(system.at(gauges, times[:, None, None, None], probes[:, None]) > 0)
    entries = np.where(beyond, _DISTANCES, np.inf).min(-1)
    widths = entries.min(0).sum(-1)[~beyond[..., 0].any(0).all(-1)]
    out_again = ~beyond & (entries[..., None] < _DISTANCES) & ~beyond[..., :1]
    defined = np.isfinite(system.at(gauges, times[:, None, None, None], probes[:, None]))
    depths = np.where(out_again & defined, _DISTANCES, np.inf).min(-1) - entries
    thinnest = np.fmin.reduce(depths, axis=None, initial=np.inf)
    return float(max(_ACROSS / widths.min(initial=np.inf) ** 2, _THROUGH / thinnest**2))


@np.errstate(all="ignore")
def steps_between(system: System, gauges: Sequence[Expr]) -> float:
    """The fewest steps in which gauges with nearly the same noise move apart by more than a step's
    noise. Their excursions are taken as independent, which until then errs like √h."""
    equations, time = system.equations, system.horizon * _TIMES[1]
    distinct = list(dict.fromkeys(gauges))
    if len(distinct) < 2:
        return 0.0
    normals = np.array([_unit_normal(system, g, system.initial) for g in distinct])
    slopes = np.zeros_like(normals)
    for own, gradient in zip(slopes, map(equations.gradient, distinct), strict=True):
        own[[*gradient]] = system.at([*gradient.values()], time, system.initial)
    covariances = slopes @ normals.T
    correlations = np.nan_to_num(covariances / np.diag(covariances)[:, None])
    nearest = correlations[correlations < PARALLEL].max(initial=0)
    return float(min(_APART * nearest / (1 - nearest), _MOST_APART))


def _unit_normal(system: System, gauge: Expr, x: Floats) -> Floats:
    """Where one deviation of the gauge's noise, in a unit of time, takes the state."""
    equations = system.equations
    formulas = [*normal_of(equations, gauge), local_motion(equations, gauge)[1]]
    *normal, variance = system.at(formulas, system.horizon * _TIMES[1], x)
    return np.asarray(np.array(normal) / np.sqrt(variance))


def _foot(system: System, gauge: Expr) -> Floats:
    """A zero of the gauge near the start."""
    x, slopes = system.initial.copy(), system.equations.gradient(gauge)
    for _ in range(8 if slopes else 0):
        value, *gradient = system.at([gauge, *slopes.values()], system.horizon * _TIMES[1], x)
        x[[*slopes]] -= value * np.array(gradient) / np.sum(np.square(gradient))
    return x


@np.errstate(all="ignore")
def steps_beside(system: System, gauge: Expr, *, level: bool) -> float:
    """The fewest steps in which the noise changes itself and the drift little, at the gauge's zero
    or the start. Beside a zero of the noise or a pole, the bias of longer steps turns."""
    x, time = _foot(system, gauge) if level else system.initial, system.horizon * _TIMES[1]
    nudge = 1e-6 * system.horizon**0.5
    inside = x - nudge * _unit_normal(system, gauge, x)
    probes = np.column_stack([system.initial, x, inside])
    drift, (first, here, there) = system.at(local_motion(system.equations, gauge), time, probes)
    of_noise = _BESIDE * (np.log(there / here) / (2 * nudge)) ** 2
    of_drift = level * np.ptp(drift[1:]) / nudge / here**0.5
    steps = system.horizon * np.fmax(of_noise, of_drift) * (1 - _SLACK)
    return float(min(steps, _MOST_BESIDE)) if here > 1e-9 * first and steps > 0 else 0.0


@np.errstate(all="ignore")
def _near_its_zero(system: System, gauge: Expr) -> Floats:
    """The gauge, its drift and its variance, each at two distances that differ a thousandfold."""
    x, formulas = _foot(system, gauge), [gauge, *local_motion(system.equations, gauge)]
    inwards = system.initial - x
    if not inwards.any():
        for row, slope in system.equations.gradient(gauge).items():
            inwards[row] = -system.at([slope], system.horizon * _TIMES[1], x)[0]
    probes = x[:, None] + inwards[:, None] * np.array([1e-6, 1e-9])
    return system.at(formulas, system.horizon * _TIMES[1], probes)


def leaves_unseen(system: System, gauge: Expr) -> bool:
    """Whether paths that reach a zero of the gauge go back at once, since the noise vanishes there
    or the drift has a pole. No step ends there, and no Brownian bridge describes it."""
    value, drift, variance = _near_its_zero(system, gauge)
    vanishing, pushed = variance[1] < variance[0] / 2, drift[1] < min(drift[0] / 2, 0)
    reached = vanishing and 2 * drift[1] * value[1] < (1 - 1e-4) * variance[1]
    return bool(pushed and (reached or (drift[1] < 100 * drift[0] < 0 and not vanishing)))


def is_regular_boundary(system: System, gauge: Expr) -> bool:
    """Whether the variance vanishes at a zero of the gauge, but more slowly than the distance.

    Paths can then either stick there or be reflected, and the steps know only the first.
    """
    value, _, variance = _near_its_zero(system, gauge)
    return bool(2 * variance[1] < variance[0] < 0.99 * variance[1] * value[0] / value[1])


class Lifetimes(NamedTuple):
    """Of the scouts that stop."""

    longest: float
    #: The share of those that do not.
    survivors: float
    #: Whether many stop at nearly one time, which then keeps its place in the steps of every grid.
    together: bool


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def lifetimes(system: System, steps: int) -> Lifetimes:
    """Scouts are stable with `steps`."""
    equations, scouts = system.equations, Scouts(system, _SCOUTS)
    assert equations.stop is not None
    even = np.linspace(0, 1, steps + 1)
    times = system.horizon * np.union1d(even, np.geomspace(_EARLIEST, 1, _LOOKS))
    ends, condition = np.full(3 * _SCOUTS, np.inf), [equations.stop.condition]
    for time, x in zip(
        times, scouts.walk(times, [w.args[0] for w in equations.reflect]), strict=True
    ):
        ends = np.where(scouts.holds(condition, time, x), np.minimum(ends, time), ends)
        if not (survivors := float(np.isinf(ends[:_SCOUTS]).mean())):
            break
    for seen in (own[own < np.inf] for own in (ends[:_SCOUTS], ends)):
        if len(seen):
            most = (np.abs(seen - seen[:, None]) <= _NEARLY * seen).sum(1).max()
            longest = max(float(seen.max()), _EARLIEST * system.horizon)
            return Lifetimes(longest, survivors, bool(most > _TOGETHER * _SCOUTS))
    return Lifetimes(system.horizon, 1.0, False)


def staged(system: System, even: Grid, lives: Lifetimes) -> Grid:
    """The grid with enough steps while paths stop, and with stages if all stop long before T."""
    horizon, (time, survivors, _) = system.horizon, lives
    marks = [time * 2**k for k in range(max(0, int(log2(horizon / time))))]
    first = marks[0] if marks else horizon
    grid = Grid.through([*even.knots, *marks], horizon, 1)
    knots = np.array(grid.knots)
    own = np.diff(even.times)[np.searchsorted(even.times, (knots[1:] + knots[:-1]) / 2) - 1]
    longest = np.where(
        knots[:-1] < first * (1 - 1e-9), first / _WHILE_STOPPING, knots[:-1] / _LATER
    )
    counts = tuple(max(1, ceil(n - 1e-6)) for n in np.diff(knots) / np.minimum(own, longest))
    stages = np.abs(knots[1:-1, None] - marks).argmin(0) + 1 if marks and not survivors else ()
    return replace(grid, counts=counts, stages=tuple(sorted({*map(int, stages)})))
