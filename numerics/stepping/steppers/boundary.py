"""When the step for natural boundaries applies, and how it is fitted to a problem."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, count

import numpy as np
from sympy import Add, Expr, Rational, Symbol

from freelie import InputError
from numerics.analysis.boundaries import Boundaries, covariance_of, singular_states
from numerics.analysis.directions import Direction, Wall, is_linear, ito_drift
from numerics.analysis.equations import CONDITIONS, MIDDLE, SLACK, Equations, parts_of, switch
from numerics.analysis.formulas import Formulas
from numerics.analysis.variables import LENGTH, Change
from numerics.core.layout import Layout
from numerics.problems.symbols import TIME, Choose, Greater, Magnitude, PathFunctional
from numerics.stepping.fields import Field
from numerics.stepping.method import BoundaryLayer, Family, Method, butcher_of, default_tableau
from numerics.stepping.rates import IRREGULAR, ROUGH_DRIFT, Rates
from numerics.stepping.situation import Situation
from numerics.stepping.steppers.transitions import (
    GREATEST_EXPONENT,
    LEAST_EXPONENT,
    Bessel,
    Lognormal,
    bessel_constants,
)
from numerics.stepping.steppers.trapezoidal import Axis, NoiseBlock, Transition, WeakTrapezoidal
from verify.simulator import VerifiedScheme, verified_boundary_step

#: The variance that a step may add to the logarithm of a frozen coefficient. The extrapolated one
#: is then negative, and clipped, in 8% of the steps of the coarsest grid and 0.3% of the finest.
_MODULATION = 0.5
_MOST_STEPS = 256
#: A block's correlations are factorised in every step, at a cost that grows as its size cubed.
_LARGEST_BLOCK = 16
#: A tangent that is parallel to the direction puts its wall no further than this many times g.
_REMOTE = 10**6
#: Rounding moves a conserved sum by less than this share of its terms in a million steps.
_SLACK = 1e-12
#: Absorption and clipping leave terms of order 1 to 2, so less than order 2 is believed.
_RATES = Rates(2.0, 2.0, 3.0)
#: Between two walls a large term dies within a few steps, and leaves one that falls by only 1.6 to
#: 2 (measured on Wright and Fisher's model).
_BETWEEN_WALLS = Rates(1.7, 1.7, 2.0)


def _local_exponent(beta: float) -> float:
    return 1.0 if beta >= 1 else min(max(beta, LEAST_EXPONENT), GREATEST_EXPONENT)


class BoundaryFamily(Family):
    name = "boundary"

    def asked_for(self, situation: Situation, scheme: str | VerifiedScheme) -> Method | None:
        if scheme != self.name:
            return None
        if not (method := self._method(situation)):
            raise InputError(
                f"the scheme {self.name} takes at most {_LARGEST_BLOCK} correlated noises. "
                "Leave the scheme out, and a suitable one is chosen."
            )
        return method

    def offer(self, situation: Situation, obstacle: str) -> Method | str:
        if not (situation.unsmooth_noise or singular_states(situation.equations)):
            return obstacle
        if method := self._method(situation):
            return replace(method, reason=obstacle)
        return f"{obstacle}, and more than {_LARGEST_BLOCK} noises are correlated"

    def _method(self, situation: Situation) -> Method | None:
        found, step = situation.boundaries, verified_boundary_step()
        if any(len(block) > _LARGEST_BLOCK for block in found.blocks):
            return None
        system = found.survey.system
        inner, outer = system.equations, situation.equations
        tableau = situation.tableau or default_tableau(2)
        exponents = [_local_exponent(w.exponent) for walls in found.walls.values() for w in walls]
        tables = {beta: bessel_constants(beta) for beta in exponents if beta < 1}
        starts = dict(zip(tables, accumulate(map(len, tables.values()), initial=0), strict=False))

        def transition(wall: Wall) -> Transition:
            if (beta := _local_exponent(wall.exponent)) >= 1:
                return Lognormal()
            return Bessel(starts[beta], beta if beta in (0, 0.5) else None, wall in final)

        blocks, letters = [], count()
        rates = [found.modulation(block, _local_exponent) for block in found.blocks]
        for unordered, rate in zip(found.blocks, rates, strict=True):
            final = _final_walls(situation, unordered)
            block = sorted(unordered, key=lambda d: final.isdisjoint(found.walls[d]))
            walls = [tuple((w.gap, transition(w)) for w in found.walls[d]) for d in block]
            axes = tuple(
                _axis(inner, d, own, next(letters)) for d, own in zip(block, walls, strict=True)
            )
            blocks.append(_block(inner, tuple(block), axes, bool(rate > 0)))
        stepper = WeakTrapezoidal(
            _drift(inner),
            butcher_of(tableau),
            tuple(blocks),
            tuple(map(float, step.drift_shares)),
            float(step.noise_share),
            float(step.extrapolation),
            *_conversions(inner, found.changes),
            inner.parameters.index(LENGTH) if found.changes else None,
            len(inner.parameters),
        )
        regular = found.contained and situation.rates(2) == Rates.smooth(2)
        tabulated = found.contained and situation.singular.only_tables
        tabulated = tabulated and not (situation.rough or outer.stepwise)
        least = min(max(rates, default=0.0) / _MODULATION, _MOST_STEPS)
        inexact = found.inexact
        slack = _SLACK * (np.abs(situation.system.initial[list(inexact)]).sum() or 1.0)
        layers = tuple(_layers(found))
        rule = _BETWEEN_WALLS if len({layer.row for layer in layers}) < len(layers) else _RATES
        method = Method(
            name=self.name,
            stepper=stepper,
            system=replace(
                situation.system,
                equations=_as_reported(outer, inner.parameters, found.contained, inexact),
                numbers=np.append(
                    situation.system.numbers, [*system.numbers[len(outer.parameters) :], slack]
                ),
            ),
            layout=Layout(2, len(found.walls), len(found.walls), halves=True),
            mixing=None,
            weak_order=2,
            proof="moment conditions and splitting exact; order at a wall unproved",
            tableau=tableau,
            rates=rule if regular else ROUGH_DRIFT if tabulated else IRREGULAR,
            survey=found.survey,
            least_steps=max(least, situation.least_steps),
            layers=layers,
            constants=np.concatenate([[], *tables.values()]),
            truncates=True,
        )
        return method.doubted(situation.ambiguous)


@lru_cache(maxsize=64)
def _as_reported(
    equations: Equations, parameters: tuple[Symbol, ...], contained: bool, inexact: tuple[int, ...]
) -> Equations:
    """The equations that the payoffs are read with.

    Where the noise can carry a state below zero, its positive part would break conservation laws.
    """
    return replace(
        equations,
        parameters=(*parameters, SLACK),
        nonnegative=equations.nonnegative if contained else (),
        inexact=tuple(equations.states[row] for row in inexact),
    )


def _final_walls(situation: Situation, block: list[Direction]) -> set[Wall]:
    """The walls at which absorption decides every payoff, for the one direction that moves them."""
    found, payoffs = situation.boundaries, situation.problem.expectations.values()
    plain = all(isinstance(e, Expr) and not e.has(PathFunctional) for e in payoffs)
    plain = plain and not (situation.watched or situation.equations.jumps)
    if situation.whole_paths or not plain or situation.equations.offsets:
        return set()
    states = found.survey.system.equations.states
    read = {x for x in states if any(isinstance(e, Expr) and e.has(x) for e in payoffs)}
    movers = [d for d in block if any(states[row] in read for row, _ in d.vector)]
    if len(movers) != 1:
        return set()
    return {wall for wall in found.walls[movers[0]] if found.freezes(wall, read)}


def _layers(found: Boundaries) -> Iterator[BoundaryLayer]:
    """Those of the walls that single states can come near."""
    system = found.survey.system
    equations, changes = system.equations, {change.row: change for change in found.changes}
    for wall in (wall for walls in found.walls.values() for wall in walls if wall.exponent < 1):
        (row, slope), *others = equations.gradient(wall.gap).items()
        if others or not is_linear(wall.gap, equations):
            continue
        gap, slope = system.at([wall.gap, slope], system.horizon, system.initial)
        place, side, power = system.initial[row] - gap / slope, wall.side * np.sign(slope), 1.0
        if change := changes.get(row):
            place, power = system.at([change.wall, change.power], 0.0, system.initial)
            side = change.side
        # Below ½ the wall is sticky. Above it, it is never reached, and the density is bounded.
        feller = 2 * max(wall.push.min(), 0.0) / wall.strength
        share = 0.0 if wall.exponent < 0.5 else feller if wall.exponent == 0.5 else 1.0
        absorbing = bool(wall.push.max() <= 0)
        yield BoundaryLayer(row, wall.strength, share, wall.exponent, place, side, power, absorbing)


def _inputs(equations: Equations) -> list[Symbol]:
    return [*equations.parameters, MIDDLE, TIME, *equations.states]


@lru_cache(maxsize=64)
def _drift(equations: Equations) -> Field:
    return Field.of([ito_drift(equations)], equations.states, equations.parameters)


@lru_cache(maxsize=64)
def _conversions(equations: Equations, changes: tuple[Change, ...]) -> tuple[Formulas, Formulas]:
    forth, back = list(equations.states), list(equations.states)
    for change in changes:
        x = equations.states[change.row]
        forth[change.row], back[change.row] = change.forth(x), change.back(x)
    inputs = [*equations.parameters, *equations.states]
    return Formulas.of(inputs, forth), Formulas.of(inputs, back)


@lru_cache(maxsize=1024)
def _axis(
    equations: Equations,
    direction: Direction,
    walls: tuple[tuple[Expr, Transition], ...],
    letter: int,
) -> Axis:
    start = {x: Symbol(f"@start{i}") for i, x in enumerate(equations.states)}

    def position(gap: Expr) -> Expr:
        slope = direction.slope(gap, equations)
        if is_linear(gap, equations):
            return gap / slope
        tangent = Add(
            *(gap.diff(x).xreplace(start) * (x - x0) for x, x0 in start.items() if gap.has(x))
        )
        level, slope = gap.xreplace(start), slope.xreplace(start)
        steep = Greater(_REMOTE * Magnitude(slope), Magnitude(level))
        return (level + tangent) / Choose(steep, slope, level / _REMOTE)

    variance, interfaces = covariance_of(equations, direction, direction), []
    conditions = [part for part in parts_of([variance]) if isinstance(part, CONDITIONS)]
    for offset, expression in equations.offsets:
        own = [c for c in conditions if switch(c).has(offset)]
        if own and (slope := direction.slope(expression, equations)) != 0:
            beyond = variance.xreplace({c: 1 - c for c in own})
            # On the interface itself, the condition says which side a path is on.
            above = own[0] if switch(own[0]).diff(offset) == 1 else 1 - own[0]
            gap = (2 * above - 1) * (Magnitude(expression + offset) + Rational(1, 10**150))
            interfaces += [gap / slope, beyond / variance]
    return Axis(
        letter,
        tuple(row for row, _ in direction.vector),
        Formulas.of(equations.parameters, [part for _, part in direction.vector]),
        tuple(transition for _, transition in walls),
        Formulas.of([*_inputs(equations), *start.values()], [position(gap) for gap, _ in walls]),
        Formulas.of(_inputs(equations), interfaces),
    )


@lru_cache(maxsize=1024)
def _block(
    equations: Equations, directions: tuple[Direction, ...], axes: tuple[Axis, ...], modulated: bool
) -> NoiseBlock:
    entries = [
        covariance_of(equations, a, b)
        for k, a in enumerate(directions)
        for b in directions[: k + 1]
    ]
    return NoiseBlock(axes, Formulas.of(_inputs(equations), entries), modulated)
