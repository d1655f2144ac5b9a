"""The coarsest grid that can see what an SDE does.

Comparing step counts shows nothing if all of them are unstable, or step over the same pulse. So
a few rough Euler paths first find where the solution goes, and the coefficients are examined
there. Nothing of this enters an estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import ceil, inf

import numpy as np
from sympy import Expr

from freelie import InputError
from numerics.analysis.equations import Equations, System
from numerics.analysis.exits import Lifetimes, lifetimes, staged
from numerics.analysis.features import STEEP, Features
from numerics.analysis.scouts import PATHS, Scouts
from numerics.analysis.singularities import singularities_of
from numerics.analysis.switches import crossings_of
from numerics.core.arrays import Flags, Floats
from numerics.core.grid import Grid

#: Jacobians are computed for at most this many states of all paths together.
_AFFORDABLE = 200
#: Where paths can separate by e to this power, a payoff all but jumps as a function of the noise.
_RIDGE = 3.0
#: Scouts take between these numbers of steps, and are looked at on this many of them.
_FEWEST_STEPS, _MOST_STEPS, _LOOKS = 8, 2048, 8
#: Every explicit Runge-Kutta method of order 2 or more is stable while step × rate is below this.
_STABLE = 2
#: Rates come from finite differences, so a need of 2.000001 steps must not make it 3.
_SLACK = 0.01
#: Fractions of T at which coefficients are looked at. They are unlike the round numbers at which
#: users' coefficients vanish or jump.
_EARLY, _MIDWAY = 0.03, 0.47


@dataclass(frozen=True, eq=False)
class Survey:
    system: System
    #: The scouts' times, and their states by state, time and path.
    times: Floats
    states: Floats
    #: T times the drift's fastest rate.
    stiffness: float
    #: A diffusion coefficient changes too suddenly for the Stratonovich form.
    steep: bool
    #: The drift all but jumps.
    steep_drift: bool
    #: Paths that start close together can end far apart, as on the two sides of a ridge.
    parting: bool
    #: The coarsest grid of at least this many steps that is stable, resolves the noise, and sees
    #: every pulse and window, where the scouts went.
    grid: Callable[[float], Grid]
    #: If paths stop.
    lives: Lifetimes | None

    @np.errstate(all="ignore")
    def steps_to_see(self, expressions: tuple[Expr, ...], least_steps: float) -> int:
        """For the pulses and waves that these have along the paths; 0 if `least_steps` will do."""
        even = Grid.through(self.system.knots, self.system.horizon, ceil(least_steps - _SLACK))
        halvings = Features(self.system).halvings_for_chords(
            expressions, even, self.times, self.states
        )
        return even.halved(halvings).steps if halvings else 0

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """Some of the scouts' times, as a column, and their states then. The start is the first."""
        seen = np.linspace(0, len(self.times) - 1, _LOOKS + 1).round().astype(int)
        inside = np.clip(self.times[seen], *self.system.horizon * np.array([_EARLY, 1 - _EARLY]))
        return inside[:, None], self.states[:, seen]


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def survey_of(system: System) -> Survey:
    """Also refuses a problem whose coefficients are undefined where it starts."""
    scout, features = _Scout(system), Features(system)
    scout.require_defined()
    start = system.initial[:, None, None] + np.zeros((1, 2, 1))
    drift, noise = scout.rates(system.horizon * np.array([_EARLY, _MIDWAY]), start)
    steps = _FEWEST_STEPS
    while True:
        steps = max(steps, min(ceil(max(drift, noise)), _MOST_STEPS))
        times, both = scout.paths(steps)
        states = both[..., :PATHS]
        seen = np.linspace(0, steps, _LOOKS + 1).round().astype(int)[1:]
        later = np.minimum(scout.rates(times[seen], states[:, seen]), _MOST_STEPS)
        # Rates measured on unstable paths are exaggerated, so they are measured again.
        if later.max() <= steps:
            break
        steps = min(4 * steps, _MOST_STEPS)
    drift, noise = max(drift, later[0]), max(noise, later[1])

    resolving, thin_noise = features.resolving(system.equations.noise_terms, times, states)
    steepest, thin_drift = features.resolving(system.equations.drift, times, states)
    crossings = crossings_of(system, times, both)
    wanted = max(1.0, drift / _STABLE, noise / _STABLE, resolving if resolving <= STEEP else 1.0)
    wanted = max(
        [wanted, thin_noise, thin_drift, *(crossing.least_steps for crossing in crossings)]
    )

    coefficients = *system.equations.terms, *(jump.rate for jump in system.equations.jumps)
    lives = None if system.equations.stop is None else lifetimes(system, steps)

    @cache
    @np.errstate(all="ignore")
    def grid(least_steps: float) -> Grid:
        even = Grid.through(system.knots, system.horizon, ceil(max(wanted, least_steps) - _SLACK))
        even = even.halved(features.halvings(coefficients, even, times, states))
        return staged(system, even, lives) if lives else even

    parting = bool(system.equations.offsets) or scout.has_ridge(times[seen], both[:, seen])
    return Survey(
        system, times, states, drift, resolving > STEEP, steepest > STEEP, parting, grid, lives
    )


@lru_cache(maxsize=64)
def _is_affine(equations: Equations) -> bool:
    def degree(e: Expr) -> float:
        if e.is_Symbol or not equations.moves(e):
            return equations.moves(e)
        degrees = [degree(part) for part in e.args]
        return max(degrees) if e.is_Add else sum(degrees) if e.is_Mul else inf

    return all(degree(entry) <= 1 for entry in equations.drift)


def _range(values: Floats) -> float:
    """Without the outer tenths, where hot paths may have blown up."""
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[-1 - len(finite) // 10] - finite[len(finite) // 10]) if len(finite) else 0.0


class _Scout:
    def __init__(self, system: System) -> None:
        self.system = system
        self.equations = equations = system.equations
        self.entries = [
            (i, j) for i, row in enumerate(equations.diffusion) for j, e in enumerate(row) if e != 0
        ]

    def require_defined(self) -> None:
        start = self.system.initial[:, None]
        times = self.system.horizon * np.array([1e-9, _EARLY])
        finite = np.isfinite(self.system.at(self.equations.terms, times, start)).any(1)
        if not finite.all():
            rows = [*range(len(start)), *(i for i, _ in self.entries)]
            state = self.equations.states[rows[int(finite.argmin())]]
            raise InputError(
                f"equations.d{state}: a coefficient is not defined at the initial values. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )

    def paths(self, steps: int) -> tuple[Floats, Floats]:
        """The times, and the states by state, time and path. Hot paths follow the others."""
        equations, times = self.equations, np.linspace(0, self.system.horizon, steps + 1)
        walls = [wall.args[0] for wall in equations.reflect]
        walls += [] if equations.stop is None else [equations.stop.condition]
        return times, np.stack([*Scouts(self.system).walk(times, walls)], 1)

    def _slopes(self, times: Floats, states: Floats) -> Floats:
        """By term, time, path and the state that it is differentiated by."""
        count = len(states)
        nudges = 1e-7 * np.where(states == 0, 1.0, np.abs(states))
        shifts = np.vstack([np.zeros(count), np.eye(count), 2 * np.eye(count)]).T
        nudged = states[..., None] + nudges[..., None] * shifts[:, None, None]
        table = self.system.at(self.equations.terms, times[:, None, None], nudged)
        near, far = np.split(table[..., 1:] - table[..., :1], 2, axis=-1)
        # Where doubling the nudge does not double the change, there is a jump and not a rate.
        smooth = np.abs(far - 2 * near) < 0.1 * np.abs(near)
        smooth &= np.isfinite(table[..., :1]).all(0)  # Euler's scouts overshoot the domain
        return np.clip(np.where(smooth, near / np.moveaxis(nudges, 0, -1), 0), -1e100, 1e100)

    def has_ridge(self, times: Floats, states: Floats) -> bool:
        """Whether paths come near a point of rest from which the drift pulls them apart."""
        count = len(states)
        if _is_affine(self.equations):
            return False
        states = states[..., :: 1 + count * states.shape[-1] // _AFFORDABLE]
        jacobians = np.moveaxis(self._slopes(times, states)[:count], 0, -2)
        speed = np.linalg.norm(self.system.at(self.equations.drift, times[:, None], states), axis=0)
        scatter, horizon = np.linalg.norm([_range(x) for x in states]), self.system.horizon

        def growth(where: Flags) -> Floats:
            return np.asarray(np.linalg.eigvals(jacobians[where]).real.max(-1))

        # No eigenvalue exceeds the norm, which spares most points the far dearer eigenvalues.
        norms = np.sqrt((jacobians**2).sum((-2, -1)))
        slow = (speed < norms * scatter / 4) & (horizon * norms > _RIDGE)
        rates = growth(slow)
        if not ((speed[slow] < rates * scatter / 4) & (horizon * rates > _RIDGE)).any():
            return False
        return bool(
            horizon * np.ptp(growth(np.ones_like(slow)).reshape(norms.shape), 1).max() > _RIDGE
        )

    def rates(self, times: Floats, states: Floats) -> tuple[float, float]:
        """T times the fastest rate on a typical path: of the drift, and the square of a noise's."""
        count = len(states)
        slopes = self._slopes(times, states[..., : max(1, _AFFORDABLE // count)])
        drift = np.abs(np.linalg.eigvals(np.moveaxis(slopes[:count], 0, -2))).max(-1)
        # A root's slope is unbounded near zero, which more steps would not help.
        roots, symbols = singularities_of(self.equations).roots, self.equations.states
        own = [
            slopes[count + k, ..., i] ** 2
            for k, (i, _) in enumerate(self.entries)
            if not any(root.has(symbols[i]) for root in roots)
        ]
        fastest = np.median([drift, np.max([0 * drift, *own], 0)], -1).max(1)
        first, second = (float(min(self.system.horizon * rate, 1e18)) for rate in fastest)
        return first, second
