"""A second-order step of the Itô form that stays in the domain: `verify.boundary` describes it.

The drift's flow alternates with the noise, which is taken block by block, first in one order and
then in the other. A block is a set of directions whose martingales are correlated. Each direction
moves by the transition of its nearest wall, so it keeps its mean exactly, whatever the step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from numerics.analysis.formulas import Formulas
from numerics.core.lanes import Lanes, State, Table, Value
from numerics.stepping.fields import Butcher, Field
from numerics.stepping.stepper import Step, Stepper
from numerics.stepping.steppers.transitions import Bessel, Lognormal, across_interface

#: An interface further away than this many standard deviations is not met.
_OUT_OF_REACH = 5.0
#: Where the noise switches off, a path stops this far beyond, relative to its last step, so that
#: it has stopped whether the condition was written with < or with <=.
_BEYOND = 1e-9

Transition = Bessel | Lognormal


@dataclass(frozen=True)
class Axis:
    """One direction. Its formulas take the parameters, the times and the state."""

    letter: int
    rows: tuple[int, ...]
    vector: Formulas
    #: The transition of each wall.
    walls: tuple[Transition, ...]
    #: The signed distance along the direction from each wall. It takes the state at the start of
    #: the step too, where a curved wall is replaced by its tangent.
    positions: Formulas
    #: For each interface at which the variance jumps: the signed distance from it, and the
    #: variance beyond it over that here.
    interfaces: Formulas

    @property
    def conditional(self) -> bool:
        return any(isinstance(wall, Bessel) and wall.conditional for wall in self.walls)


@dataclass(frozen=True)
class NoiseBlock:
    axes: tuple[Axis, ...]
    #: The lower triangle of the covariance in a unit of time, row by row.
    covariance: Formulas
    #: Whether the block's own noise changes its covariance by more than the walls account for.
    modulated: bool


@dataclass(frozen=True)
class _Local:
    """An axis at one point, as seen from the wall that was nearest at the start of the step."""

    lanes: Lanes
    constants: Table
    axis: Axis
    positions: State
    #: For each wall but the first, where it is nearer than all those before it.
    nearer: State

    def pick(self, of: Callable[[int], Value]) -> Value:
        chosen = of(0)
        for k, mask in enumerate(self.nearer, 1):
            chosen = self.lanes.where(mask, of(k), chosen)
        return chosen

    def after(self, move: Value) -> "_Local":
        return replace(self, positions=[s + move for s in self.positions])

    def by_transition(self, of: Callable[[Transition], Value]) -> Value:
        values = {wall: of(wall) for wall in dict.fromkeys(self.axis.walls)}
        return self.pick(lambda k: values[self.axis.walls[k]])

    @cached_property
    def position(self) -> Value:
        return self.pick(self.positions.__getitem__)

    @cached_property
    def shape(self) -> Value:
        """distance^β, which is the part of the amplitude that the transition follows."""
        if not self.axis.walls:
            return 1.0
        distance = self.lanes.call("fabs", self.position)
        return self.by_transition(lambda wall: wall.power(self.lanes, self.constants, distance))

    def move(self, variance: Value, z: Value) -> State:
        """The move, the normal that made it, and the chance of absorption that it leaves out."""
        lanes = self.lanes
        if not self.axis.walls:
            return lanes.call("sqrt", variance) * z, z, 0.0
        s = self.position
        # No square of s, which would underflow long before the ratio does.
        epsilon, side = variance / s / s, lanes.where(s < 0.0, -1.0, 1.0)
        draws = {}
        for wall in dict.fromkeys(self.axis.walls):
            draw = wall.draw(lanes, self.constants, epsilon, side * z)
            if isinstance(wall, Bessel) and wall.simple == 0:
                draw = draw._replace(ratio=lanes.where(draw.ratio <= 0.0, -_BEYOND, draw.ratio))
            draws[wall] = draw
        move = s * self.by_transition(lambda wall: draws[wall].ratio) - s
        found = (
            self._kept(move) if self.nearer else move,
            side * self.by_transition(lambda wall: draws[wall].normal),
            self.by_transition(lambda wall: draws[wall].absorbed),
        )
        alive = lanes.call("fabs", s) > 0.0
        return [lanes.where(alive, a, b) for a, b in zip(found, (0.0, z, 0.0), strict=True)]

    def _kept(self, move: Value) -> Value:
        """Stop at the other walls, which only a step as long as the domain is wide can reach."""
        for other in self.positions:
            past = (other + move * (1.0 - 2 * _BEYOND)) * other < 0.0
            move = self.lanes.where(past, -other, move)
        return move

    def across(self, interfaces: State, variance: Value, z: Value, move: Value) -> Value:
        """Add what the nearest interface would change in a Gaussian move, which has mean 0."""
        lanes, deviation = self.lanes, self.lanes.call("sqrt", variance)
        reach: Value = _OUT_OF_REACH * deviation
        if self.axis.walls:
            reach = lanes.call("minimum", reach, lanes.call("fabs", self.position))
        nearest, s, squared = reach, 0.0, 1.0
        for position, ratio in zip(interfaces[0::2], interfaces[1::2], strict=True):
            distance = lanes.call("fabs", position)
            real = (distance < nearest) & (ratio > 0.0) & (ratio < inf)
            pairs = (distance, nearest), (position, s), (ratio, squared)
            nearest, s, squared = (lanes.where(real, new, old) for new, old in pairs)

        def exact() -> State:
            side, contrast = lanes.where(s < 0.0, -1.0, 1.0), lanes.call("sqrt", squared)
            end = across_interface(lanes, nearest / deviation, contrast, side * z)
            return [self._kept(move + side * deviation * end - s - deviation * z)]

        return lanes.rarely(nearest < reach, exact, [move])[0]


def _finite(lanes: Lanes, value: Value) -> Value:
    return lanes.where(lanes.call("fabs", value) < inf, value, 0.0)


def _clipped(lanes: Lanes, value: Value, size: Value) -> Value:
    return lanes.call("minimum", lanes.call("maximum", value, -size), size)


def _cholesky(lanes: Lanes, covariance: list[list[Value]]) -> list[list[Value]]:
    """Rows of length 1 with these correlations, or as nearly as a positive matrix allows."""
    if len(covariance) == 1:
        return [[1.0]]
    deviations = [lanes.call("sqrt", row[-1]) for row in covariance]
    factor: list[list[Value]] = []
    for a, row in enumerate(covariance):
        own: list[Value] = []
        left: Value = 1.0
        for b, earlier in enumerate(factor):
            known = sum(x * y for x, y in zip(own, earlier, strict=False))
            rho = lanes.call("divide", row[b], deviations[a] * deviations[b])
            entry = _finite(lanes, lanes.call("divide", rho - known, earlier[b]))
            own.append(_clipped(lanes, entry, lanes.call("sqrt", left)))
            left = lanes.call("maximum", left - own[-1] * own[-1], 0.0)
        factor.append([*own, lanes.call("sqrt", left)])
    return factor


class _Halves:
    """The two half steps of one block, and what the first leaves for the second."""

    def __init__(self, block: NoiseBlock, step: Step, share: float, extrapolation: float) -> None:
        self.block, self.step, self.lanes = block, step, step.lanes
        self.share, self.extrapolation = share, extrapolation

    def _inputs(self, half: int, x: State) -> list[Value]:
        step = self.step
        times = 0.5, (half + 0.5) * self.share
        return [*step.parameters, *(step.start + t * step.length for t in times), *x]

    def _locals(self, half: int, x: State) -> list[_Local]:
        return [
            _Local(
                self.lanes,
                self.step.constants,
                axis,
                axis.positions(self.lanes, *self._inputs(half, x), *self.start),
                nearer,
            )
            for axis, nearer in zip(self.block.axes, self.nearer, strict=True)
        ]

    def _covariance(self, half: int, x: State) -> list[list[Value]]:
        entries = iter(self.block.covariance(self.lanes, *self._inputs(half, x)))
        return [[next(entries) for _ in range(a + 1)] for a in range(len(self.block.axes))]

    def _nearer(self, positions: State) -> State:
        masks, distances = [], [self.lanes.call("fabs", s) for s in positions]
        for k in range(1, len(distances)):
            masks.append(distances[k] < distances[k - 1])
            distances[k] = self.lanes.where(masks[-1], distances[k], distances[k - 1])
        return masks

    def first(self, x: State) -> State:
        self.start = x
        self.nearer: list[State] = [[] for _ in self.block.axes]
        points = self._locals(0, x)
        self.nearer = [self._nearer(point.positions) for point in points]
        points = [replace(p, nearer=masks) for p, masks in zip(points, self.nearer, strict=True)]
        covariance = self._covariance(0, x)
        y, moves = self._moved(0, x, points, covariance)
        if self.block.modulated:
            # A transition follows its own move, and not what the other axes do to its wall.
            growth = [
                self.lanes.call("divide", point.after(move).shape, point.shape)
                for point, move in zip(points, moves, strict=True)
            ]
            # On a wall, 0/0 says nothing about the coefficient, which then counts as unchanged.
            self.change = {
                (a, b): _finite(self.lanes, entry - covariance[a][b] * growth[a] * growth[b])
                for a, row in enumerate(self._covariance(0, y))
                for b, entry in enumerate(row)
            }
            for axis in self.block.axes:  # nor is a jump any change to extrapolate
                old, new = (axis.interfaces(self.lanes, *self._inputs(0, p))[::2] for p in (x, y))
                for crossed in (a * b < 0.0 for a, b in zip(old, new, strict=True)):
                    self.change = {
                        k: self.lanes.where(crossed, 0.0, v) for k, v in self.change.items()
                    }
        return y

    def second(self, x: State) -> State:
        points, covariance = self._locals(1, x), self._covariance(1, x)
        for (a, b), change in self.change.items() if self.block.modulated else ():
            more = self.extrapolation * change
            covariance[a][b] = covariance[a][b] + (
                _clipped(self.lanes, more, covariance[a][a]) if a == b else more
            )
        return self._moved(1, x, points, covariance)[0]

    def _moved(
        self, half: int, x: State, points: list[_Local], covariance: list[list[Value]]
    ) -> tuple[State, State]:
        """The state after a half step, and each axis's move."""
        lanes, step, duration = self.lanes, self.step, self.share * self.step.length

        def along(axis: Axis, move: Value, x: State) -> State:
            parts = dict(zip(axis.rows, axis.vector(lanes, *step.parameters), strict=True))
            return [value + parts[i] * move if i in parts else value for i, value in enumerate(x)]

        y, normals, moves = x, [], []
        for point, row, mixing in zip(
            points, covariance, _cholesky(lanes, covariance), strict=True
        ):
            axis, variance = point.axis, row[-1] * duration
            normals.append(step.half_normal(axis.letter, half))
            z = sum(
                (a * b for a, b in zip(mixing[1:], normals[1:], strict=True)),
                mixing[0] * normals[0],
            )
            move, used, absorbed = point.move(variance, z)
            if axis.conditional:
                assert point is points[0], "the others' normals must follow the survivor's"
                normals[0] = used
                step.finish(absorbed, along(axis, -point.position, x))
            if axis.interfaces.outputs:
                move = point.across(
                    axis.interfaces(lanes, *self._inputs(half, x)), variance, z, move
                )
            y = along(axis, move, y)
            moves.append(move)
        return y, moves


@dataclass(frozen=True)
class WeakTrapezoidal(Stepper):
    drift: Field
    method: Butcher
    blocks: tuple[NoiseBlock, ...]
    drift_shares: tuple[float, ...]
    noise_share: float
    extrapolation: float
    #: To the variables in which the step is taken and back, from the parameters and the state.
    forth: Formulas
    back: Formulas
    #: The place of the step's length among the parameters, if the coefficients need it.
    length: int | None
    #: How many of the parameters are for the equations. Any others are for the payoffs.
    parameters: int

    def __call__(self, step: Step, x: State) -> State:
        lanes, parameters = step.lanes, list(step.parameters[: self.parameters])
        if self.length is not None:
            parameters[self.length] = step.length
        finish = step.finish
        step = replace(
            step,
            parameters=parameters,
            finish=lambda chance, y: finish(chance, self.back(lanes, *parameters, *y)),
        )

        def drift(x: State, k: int) -> State:
            since, share = sum(self.drift_shares[:k]), self.drift_shares[k]
            return step.flow(self.drift, self.method, x, [share * step.length], since, share)

        halves = [_Halves(b, step, self.noise_share, self.extrapolation) for b in self.blocks]
        x = drift(self.forth(lanes, *parameters, *x), 0)
        for block in halves:
            x = block.first(x)
        x = drift(x, 1)
        for block in reversed(halves):
            x = block.second(x)
        return self.back(lanes, *parameters, *drift(x, 2))

    @property
    def finishes(self) -> bool:
        return any(axis.conditional for block in self.blocks for axis in block.axes)

    @property
    def cost(self) -> int:
        noise = 0
        for block in self.blocks:
            noise += (2 + block.modulated) * block.covariance.cost + 20 * len(block.axes) ** 2
            for axis in block.axes:
                noise += sum(400 if isinstance(wall, Bessel) else 100 for wall in set(axis.walls))
                noise += 1200 * bool(axis.interfaces.outputs) + 300 * axis.conditional
        return 3 * self.drift.cost(self.method) + noise + self.forth.cost + self.back.cost
