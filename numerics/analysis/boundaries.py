"""All that is known of where an SDE's paths may go: its variables, directions and walls."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from sympy import Expr, Rational, Symbol, expand_mul

from numerics.analysis.directions import (
    Direction,
    Wall,
    directions_of,
    is_linear,
    ito_drift,
    vector_of,
    walls_of,
)
from numerics.analysis.equations import Equations, System, parts_of
from numerics.analysis.scouting import Survey, survey_of
from numerics.analysis.variables import Change, changed

#: Scouts that keep this many standard deviations from every wall leave the general schemes safe.
_CLEAR = 6.0
#: The change in a coefficient is measured over this share of the noise's range.
_NUDGE = 1e-5
#: No smooth coefficient that a grid could resolve changes its logarithm this much in a nudge.
_JUMP = 0.01
#: A variance of log c below this over the horizon is rounding, and not modulation.
_CONSTANT = 1e-7


@dataclass(frozen=True, eq=False)
class Boundaries:
    #: Of the system in the new variables.
    survey: Survey
    changes: tuple[Change, ...]
    walls: Mapping[Direction, list[Wall]]

    def near(self, among: Collection[Symbol]) -> str:
        """Which of these states comes near a wall that it could reach, in words."""
        states = self.survey.system.equations.states
        for direction, walls in self.walls.items():
            for wall in walls:
                if wall.exponent < 1 and wall.clearance < _CLEAR and wall.gap.has(*among):
                    row = next(i for i, _ in direction.vector if wall.gap.has(states[i]))
                    if any(c.row == row and c.power != 2 for c in self.changes):
                        return f"the noise of {states[row].name} grows faster than it does"
                    return f"{states[row].name} comes near a boundary"
        return ""

    @cached_property
    def blocks(self) -> list[list[Direction]]:
        """The directions, in groups such that those of different groups are independent."""
        linked = self.survey.system.correlation != 0
        blocks: list[list[Direction]] = []
        for direction in self.walls:
            reached = linked[[j for j, _ in direction.amplitudes]].any(0)
            joined = [b for b in blocks if any(reached[j] for d in b for j, _ in d.amplitudes)]
            blocks = [block for block in blocks if block not in joined]
            blocks.append([*(d for block in joined for d in block), direction])
        return blocks

    @cached_property
    def contained(self) -> bool:
        """Whether every root is a wall of whatever moves it, so that no path needs truncation."""
        equations = self.survey.system.equations
        gaps = {wall.gap for walls in self.walls.values() for wall in walls if wall.exponent < 1}
        for gap, block in product({*gaps, *equations.nonnegative}, self.blocks):
            movers = [d for d in block if _slope(equations, d, gap) != 0]
            if len(movers) > 1 or not all(self._stops_at(d, gap) for d in movers):
                return False
        return True

    @cached_property
    def inexact(self) -> tuple[int, ...]:
        """The rows that meet a curved or oblique wall, or move together with one that meets any."""
        equations, rows = self.survey.system.equations, set()
        for direction, walls in self.walls.items():
            for wall in (wall for wall in walls if 0 != wall.exponent < 1):
                own = {*equations.gradient(wall.gap), *(row for row, _ in direction.vector)}
                if len(own) > 1 or not is_linear(wall.gap, equations):
                    rows |= own
        return tuple(sorted(rows))

    def _stops_at(self, direction: Direction, gap: Expr) -> bool:
        slope = _slope(self.survey.system.equations, direction, gap)
        return any(wall.gap in (gap, expand_mul(gap / slope)) for wall in self.walls[direction])

    def freezes(self, wall: Wall, states: Collection[Symbol]) -> bool:
        """Whether a path that reaches the wall stays there, and these states never change again."""
        system = self.survey.system
        equations = system.equations
        own = [x for x in equations.states if wall.gap.has(x)]
        if len(own) != 1 or not (0 < wall.exponent < 1 and is_linear(wall.gap, equations)):
            return False
        if equations.timed(wall.gap) or wall.push.any():
            return False
        place = own[0] - expand_mul(wall.gap / wall.gap.diff(own[0]))
        varying = {mean.symbol for mean in equations.stepwise}
        pairs = zip(equations.parameters, system.numbers.tolist(), strict=True)
        values = {symbol: Rational(value) for symbol, value in pairs if symbol not in varying}
        drift = ito_drift(equations)
        return all(
            term.xreplace({own[0]: place}).xreplace(values) == 0
            for row, x in enumerate(equations.states)
            if x in states or x in own
            for term in (drift[row], *equations.diffusion[row])
        )

    @np.errstate(all="ignore")
    def modulation(self, block: list[Direction], exponent: Callable[[float], float]) -> float:
        """T times the rate at which the block's noise adds variance to the logarithm of its own
        coefficients c, on a typical path. The transitions follow distance^`exponent`(β)."""
        system, (times, states) = self.survey.system, self.survey.points
        equations = system.equations
        formulas = [covariance_of(equations, d, d) for d in block]
        variances, rates = system.at(formulas, times, states), np.zeros(states.shape[1:])
        for mover, variance in zip(block, variances, strict=True):
            nudge = _NUDGE * np.sqrt(variance * system.horizon)
            moved = states + nudge * vector_of(system, mover)[:, None, None]
            changes = np.log(system.at(formulas, times, moved) / variances)
            for direction, change in zip(block, changes, strict=True):
                if direction == mover and (walls := self.walls[direction]):
                    gaps = [wall.gap for wall in walls]
                    slopes = system.at(
                        [_slope(equations, direction, g) for g in gaps], times, states
                    )
                    before, after = (system.at(gaps, times, x) for x in (states, moved))
                    powers = np.array([2 * exponent(wall.exponent) for wall in walls])
                    followed = powers[:, None, None] * np.log(after / before)
                    nearest = np.nan_to_num(np.abs(before / slopes), nan=np.inf).argmin(0)
                    change -= np.take_along_axis(followed, nearest[None], 0)[0]
                # A nudge across an interface makes a jump, which is the transition's matter.
                rates = np.fmax(rates, np.where(np.abs(change) < _JUMP, change / _NUDGE, 0) ** 2)
        rates[~np.isfinite(rates)] = 0
        return 0.0 if rates.max() < _CONSTANT else max(np.median(rates, -1).mean(), _CONSTANT)


@lru_cache(maxsize=4096)
def _slope(equations: Equations, direction: Direction, gap: Expr) -> Expr:
    return direction.slope(gap, equations)


@lru_cache(maxsize=4096)
def covariance_of(equations: Equations, first: Direction, second: Direction) -> Expr:
    return first.covariance(second, equations)


@lru_cache(maxsize=64)
def singular_states(equations: Equations) -> frozenset[Symbol]:
    """The states under a root or in a denominator, or with a power of them in their own noise."""
    powers = [p for p in parts_of(equations.terms) if p.is_Pow]
    bases = [p.base for p in powers if not (p.exp.is_Integer and p.exp > 0)]
    found = {x for base in bases for x in base.free_symbols if x in equations.states}
    for x, row in zip(equations.states, equations.diffusion, strict=True):
        if any(entry.diff(x).has(x) for entry in row if entry.args and entry.has(x)):
            found.add(x)
    return frozenset(found)


@lru_cache(maxsize=16)
def boundaries_of(system: System) -> Boundaries:
    inner, changes = changed(survey_of(system))
    survey = survey_of(inner)
    walls = {d: walls_of(survey, d) for d in directions_of(inner.equations)}
    return Boundaries(survey, changes, walls)
