"""The coarsest grid that can see what an SDE does.

Comparing step counts shows nothing if all of them are unstable, or step over the same pulse. So
a few rough Euler paths first find where the solution goes, and the coefficients are examined
there. Nothing of this enters an estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from math import ceil, log2

import numpy as np
from sympy import Expr

from freelie import InputError
from numerics.analysis.equations import Equations, equations_of, parts_of
from numerics.analysis.knots import knots_of
from numerics.analysis.singularities import singularities_of, truncated
from numerics.analysis.square_roots import factors_of
from numerics.core.arrays import Floats
from numerics.core.bases import square_root
from numerics.core.grid import Grid
from numerics.problems.problem import Problem
from numerics.problems.symbols import TIME

_PATHS = 16
#: Scouts take between these numbers of steps, and are looked at on this many of them.
_FEWEST_STEPS, _MOST_STEPS, _LOOKS = 8, 2048, 8
#: The coefficients are sampled at this many points along each of this many paths.
_SAMPLES, _SCANNED, _MOST_PARTS = 1 << 14, 6, 32
#: A diffusion that takes more steps than this to resolve is treated as having a jump.
_STEEP = 256
#: Every explicit Runge-Kutta method of order 2 or more is stable while step × rate is below this.
_STABLE = 2
#: Rates come from finite differences, so a need of 2.000001 steps must not make it 3.
_SLACK = 0.01
#: Fractions of T at which coefficients are looked at. They are unlike the round numbers at which
#: users' coefficients vanish or jump.
_EARLY, _MIDWAY = 0.03, 0.47
#: A grid sees a feature if it integrates it, step by step, to within this share of its mass.
_MISSED = 0.4


@dataclass(frozen=True, eq=False)
class Survey:
    #: The times that every grid must hold.
    knots: list[float]
    #: The fewest equal steps that are stable, and resolve the noise, where the scouts went.
    steps: float
    #: T times the drift's fastest rate.
    stiffness: float
    #: A diffusion coefficient changes too suddenly for the Stratonovich form.
    steep: bool
    #: The coarsest grid of at least this many steps that also sees every pulse and window.
    grid: Callable[[float], Grid]


@lru_cache(maxsize=16)
@np.errstate(all="ignore")
def survey_of(problem: Problem) -> Survey:
    """Also refuses a problem whose coefficients are undefined where it starts."""
    equations, _ = factors_of(problem, equations_of(problem))
    scout = _Scout(problem, equations)
    scout.require_defined()
    start = np.array(problem.initial)[:, None, None] + np.zeros((1, 2, 1))
    drift, noise = scout.rates(problem.horizon * np.array([_EARLY, _MIDWAY]), start)
    steps = _FEWEST_STEPS
    while True:
        steps = max(steps, min(ceil(max(drift, noise)), _MOST_STEPS))
        times, states = scout.paths(steps)
        seen = np.linspace(0, steps, _LOOKS + 1).round().astype(int)[1:]
        later = np.minimum(scout.rates(times[seen], states[:, seen]), _MOST_STEPS)
        # Rates measured on unstable paths are exaggerated, so they are measured again.
        if later.max() <= steps:
            break
        steps = min(4 * steps, _MOST_STEPS)
    drift, noise = max(drift, later[0]), max(noise, later[1])

    resolving = scout.steps_for_noise(times, states)
    knots = knots_of(problem, equations)
    wanted = max(1.0, drift / _STABLE, noise / _STABLE, resolving if resolving <= _STEEP else 1.0)

    @cache
    @np.errstate(all="ignore")
    def grid(least_steps: float) -> Grid:
        even = Grid.through(knots, problem.horizon, ceil(max(wanted, least_steps) - _SLACK))
        return even.halved(scout.halvings(even, times, states))

    return Survey(knots, wanted, drift, resolving > _STEEP, grid)


def _is_tame(part: Expr) -> bool:
    """Sums, products and powers have no features on a scale of their own, except near a pole."""
    if part.is_Pow:
        return not part.exp.has(TIME) and bool(part.base.is_Symbol or part.exp.is_positive)
    return bool(part.is_Add or part.is_Mul)


class _Scout:
    def __init__(self, problem: Problem, equations: Equations) -> None:
        self.problem, self.equations = problem, equations
        self.numbers = equations.numbers(problem)
        self.entries = [
            (i, j) for i, row in enumerate(equations.diffusion) for j, e in enumerate(row) if e != 0
        ]

    def _evaluate(self, expressions: tuple[Expr, ...], times: Floats, states: Floats) -> Floats:
        values = self.equations.evaluate(expressions, self.numbers, times, states)
        return np.array(np.broadcast_arrays(times + states[0], *values))[1:]

    def require_defined(self) -> None:
        start = np.array(self.problem.initial)[:, None]
        times = self.problem.horizon * np.array([1e-9, _EARLY])
        finite = np.isfinite(self._evaluate(self.equations.terms, times, start)).any(1)
        if not finite.all():
            rows = [*range(len(start)), *(i for i, _ in self.entries)]
            state = self.equations.states[rows[int(finite.argmin())]]
            raise InputError(
                f"equations.d{state}: a coefficient is not defined at the initial values. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )

    def paths(self, steps: int) -> tuple[Floats, Floats]:
        """The times, and the states by state, time and path."""
        equations, count = self.equations, len(self.equations.states)
        terms = (*equations.drift_in("ito"), *equations.noise_terms)
        terms = tuple(truncated(term, equations) for term in terms)
        times = np.linspace(0, self.problem.horizon, steps + 1)
        root = square_root(
            np.array(self.problem.correlation).reshape(equations.noises, equations.noises)
        )
        normals = np.random.default_rng(0).standard_normal((steps, root.shape[1], _PATHS))
        rows, letters = np.array(self.entries, int).reshape(-1, 2).T
        states = np.empty((count, steps + 1, _PATHS))
        states[:, 0] = np.array(self.problem.initial)[:, None]
        for k, increments in enumerate(root @ normals * times[1] ** 0.5):
            values = self._evaluate(terms, times[k] + times[1] / 2, states[:, k])
            states[:, k + 1] = states[:, k] + times[1] * values[:count]
            np.add.at(states[:, k + 1], rows, values[count:] * increments[letters])
        return times, states

    def rates(self, times: Floats, states: Floats) -> tuple[float, float]:
        """T times the fastest rate on a typical path: of the drift, and the square of a noise's."""
        count = len(states)
        states = states[..., : max(1, min(_PATHS, 200 // count))]
        nudges = 1e-7 * np.where(states == 0, 1.0, np.abs(states))
        shifts = np.vstack([np.zeros(count), np.eye(count), 2 * np.eye(count)]).T
        nudged = states[..., None] + nudges[..., None] * shifts[:, None, None]
        table = self._evaluate(self.equations.terms, times[:, None, None], nudged)
        near, far = np.split(table[..., 1:] - table[..., :1], 2, axis=-1)
        # Where doubling the nudge does not double the change, there is a jump and not a rate.
        smooth = np.abs(far - 2 * near) < 0.1 * np.abs(near)
        slopes = np.clip(np.where(smooth, near / np.moveaxis(nudges, 0, -1), 0), -1e100, 1e100)
        drift = np.abs(np.linalg.eigvals(np.moveaxis(slopes[:count], 0, -2))).max(-1)
        # A root's slope is unbounded near zero, which more steps would not help.
        roots, symbols = singularities_of(self.equations).roots, self.equations.states
        own = [
            slopes[count + k, ..., i] ** 2
            for k, (i, _) in enumerate(self.entries)
            if not any(root.has(symbols[i]) for root in roots)
        ]
        fastest = (np.median(rate, -1).max() for rate in (drift, np.max([0 * drift, *own], 0)))
        first, second = (float(min(self.problem.horizon * rate, 1e18)) for rate in fastest)
        return first, second

    def _features(self, terms: tuple[Expr, ...], *, of_time: bool) -> tuple[Expr, ...]:
        def varies(part: Expr) -> bool:
            return self.equations.moves(part) or (of_time and TIME in part.free_symbols)

        parts = [
            part
            for part in parts_of(terms)
            if any(varies(inner) and not _is_tame(inner) for inner in parts_of([part]))
        ]
        return tuple(sorted(parts, key=lambda part: len(list(parts_of([part]))))[:_MOST_PARTS])

    def _along(self, parts: tuple[Expr, ...], at: Floats, times: Floats, states: Floats) -> Floats:
        """The parts on straight lines between the scouts' states, by part, path and time."""
        lines = [[np.interp(at, times, path) for path in x.T[:_SCANNED]] for x in states]
        values = self._evaluate(parts, at, np.array(lines))
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def steps_for_noise(self, times: Floats, states: Floats) -> float:
        """The steps with which the noise moves a path by no more than the width of a feature."""
        parts = self._features(self.equations.noise_terms, of_time=False)
        if not parts:
            return 1.0
        # Each stretch is scanned at a fixed time, so that only the state's effect is seen.
        at = np.linspace(0, times[-1], _SAMPLES // 4)
        lines = np.array([[np.interp(at, times, path) for path in x.T] for x in states])
        values = self._evaluate(parts, times[-1] * np.array(_MIDWAY), lines).reshape(
            len(parts), _PATHS, -1
        )
        spans = np.fmax.reduce(values, (1, 2)) - np.fmin.reduce(values, (1, 2))
        changes = np.fmax.reduce(np.abs(np.diff(values)), (1, 2))
        # A step's noise moves a path as far as the line goes in the time sqrt(h·times[1]).
        crossing = at[1] * spans / changes
        needed = times[-1] * times[1] / (4 * crossing[(spans > 1e-9) & np.isfinite(spans)]) ** 2
        return float(needed.max(initial=1.0))

    def halvings(self, grid: Grid, times: Floats, states: Floats) -> int:
        """How often to halve the steps before two points in each see most of every feature."""
        parts = self._features(self.equations.terms, of_time=True)
        depth = int(log2(max(1, _SAMPLES / grid.steps)))
        if not parts or depth < 3:
            return 0

        def integrals(halvings: int) -> Floats:
            ends = grid.halved(halvings).times
            lengths = np.diff(ends)
            nodes = ends[:-1] + lengths * (0.5 + np.array([[-0.5], [0.5]]) / 3**0.5)
            values = self._along(parts, nodes.ravel(), times, states)
            return np.asarray(values.reshape(*values.shape[:2], 2, -1).mean(2) * lengths)

        fine, lengths = np.nan_to_num(integrals(depth)), np.diff(grid.halved(depth).times)
        masses = np.abs(fine - np.median(fine / lengths, -1, keepdims=True) * lengths).sum((1, 2))
        floor = 1e-9 * (np.abs(fine).sum((1, 2)) + 1e-3 * times[-1])
        for halvings in range(depth - 2, -1, -1):
            sums = fine.reshape(*fine.shape[:2], grid.steps << halvings, -1).sum(-1)
            missed = np.nan_to_num(np.abs(integrals(halvings) - sums)).sum((1, 2))
            if (missed > _MISSED * masses + floor).any():
                return halvings + 1
        return 0
