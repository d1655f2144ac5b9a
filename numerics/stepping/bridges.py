"""What one expression g of the state does between the ends of a step, given both.

It is taken as a Brownian bridge, which touches a level at the distances a and b from its ends with
the chance exp(-2ab/(σ²h)). Two corrections make the error of the exponent O(h) rather than O(√h):

- Distances are measured as ∫dg/σ, with σ linear in g between each end and the level, where it is
  found by moving the end along the noise. That is exact for a geometric Brownian motion.
- The bridge bulges by h/8 times the fall of its drift. That is all there is if g has no noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import pi, sqrt
from typing import NamedTuple

from sympy import Add, Expr

from numerics.analysis.directions import is_linear
from numerics.analysis.equations import MIDDLE, Equations
from numerics.analysis.exits import normal_of
from numerics.analysis.formulas import Formulas
from numerics.analysis.switches import local_motion
from numerics.core.lanes import Lanes, State, Value, chosen, clipped, normal_tail, quotient
from numerics.problems.symbols import TIME, Magnitude

#: σ is believed to change by up to this factor on the way to a level. Near a zero of σ, the
#: distances then come out about as they do for a square root.
_MOST_CHANGE = 8.0
#: Nor is it followed further than this many e-foldings beyond the level.
_MOST_GROWTH = 1.5
#: Newton's method goes on until g is within this share of its terms of a curved wall, and then
#: takes one more step. From far away each step only halves the distance.
_CLOSE, _NEWTON_STEPS = 1e-9, 40
#: Beyond this, Mills's ratio is its continued fraction, to 1e-9.
_ASYMPTOTIC = 20.0

#: Gives the inputs of a gauge's formulas for a state.
Inputs = Callable[[State], State]


@dataclass(frozen=True)
class Gauge:
    """Its formulas take the parameters, the middle of the step, the time and the state."""

    #: g, and its drift and variance in a unit of time.
    local: Formulas
    #: g and its variance; None if moving along the noise does not change it.
    variance: Formulas | None
    #: For each state, its covariance with g.
    normal: Formulas
    #: g, the size of its terms, and its slope in each of `rows`.
    tangent: Formulas
    rows: tuple[int, ...]
    linear: bool

    @staticmethod
    @lru_cache(maxsize=256)
    def of(equations: Equations, g: Expr) -> "Gauge":
        inputs = [*equations.parameters, MIDDLE, TIME, *equations.states]
        (drift, variance), normal = local_motion(equations, g), normal_of(equations, g)
        moved = [x for x, part in zip(equations.states, normal, strict=True) if part != 0]
        slopes = equations.gradient(g)
        terms = [*Add.make_args(g), *(s * equations.states[row] for row, s in slopes.items())]
        return Gauge(
            Formulas.of(inputs, [g, drift, variance]),
            Formulas.of(inputs, [g, variance]) if variance.has(*moved) else None,
            Formulas.of(inputs, normal),
            Formulas.of(inputs, [g, Add(*map(Magnitude, terms)), *slopes.values()]),
            tuple(slopes),
            is_linear(g, equations),
        )

    @property
    def cost(self) -> int:
        changing = 0 if self.variance is None else self.variance.cost + self.normal.cost + 120
        return 2 * (self.local.cost + changing) + 150

    def gradient(self, lanes: Lanes, inputs: Inputs, x: State) -> State:
        slopes = dict(zip(self.rows, self.tangent(lanes, *inputs(x))[2:], strict=True))
        return [slopes.get(row, 0.0) for row in range(len(x))]

    def approach(self, lanes: Lanes, inputs: Inputs, x: State) -> State:
        """The direction in which a path comes to a level: its noise's, or else the gradient."""
        noisy = self.local(lanes, *inputs(x))[2] > 0.0
        return chosen(lanes, noisy, self.normal(lanes, *inputs(x)), self.gradient(lanes, inputs, x))

    def inwards(self, lanes: Lanes, inputs: Inputs, x: State) -> State:
        """The gradient at the zero of g from which the noise has most likely brought x.

        That at x itself is off by √h along a curved wall, and would leave a bias of that order.
        """
        if self.linear:
            return self.gradient(lanes, inputs, x)
        along = self.approach(lanes, inputs, x)
        return self.gradient(lanes, inputs, self.onto(lanes, inputs, x, along, 0.0, 0.0))

    def onto(
        self, lanes: Lanes, inputs: Inputs, x: State, direction: State, level: Value, beyond: float
    ) -> State:
        """Move along the direction until g is at the level, plus this share of its terms.

        Where the line never gets there, the point stays.
        """

        def newton(_: Value, state: State) -> State:
            *y, _ = state
            g, size, *slopes = self.tangent(lanes, *inputs(y))
            rate = sum((s * direction[row] for row, s in zip(self.rows, slopes, strict=True)), 0.0)
            move = quotient(lanes, level + beyond * size - g, rate)
            miss = lanes.call("fabs", move * rate) - _CLOSE * size
            return [*(_moved(a, d, move) for a, d in zip(y, direction, strict=True)), miss]

        if self.linear:
            return newton(0, [*x, 1.0])[:-1]
        *y, miss = lanes.repeat(_NEWTON_STEPS, newton, [*x, 1.0], lambda state: state[-1] > 0.0)
        return chosen(lanes, miss <= 0.0, y, x)


def _moved(x: Value, direction: Value, move: Value) -> Value:
    return x if isinstance(direction, float) and direction == 0 else x + direction * move


class End:
    """A gauge at one end of a step."""

    def __init__(self, lanes: Lanes, gauge: Gauge, inputs: Inputs, x: State) -> None:
        self.lanes, self.gauge, self.inputs, self.x = lanes, gauge, inputs, x
        self.value, self.drift, self.variance = gauge.local(lanes, *inputs(x))

    def beside(self, other: "End") -> "End":
        """Where g has no slope, as a distance has none at 0, the other end's variance serves."""
        if not self.gauge.linear:
            self.drift = quotient(self.lanes, self.drift, 1.0)
            self.variance = quotient(self.lanes, self.variance, 1.0, other.variance)
        return self

    def seen_from(self, level: Value) -> "_Seen":
        lanes, gap = self.lanes, level - self.value
        if self.gauge.variance is None:
            return _Seen(gap, gap, self.variance, 1.0)
        move, normal = (
            quotient(lanes, gap, self.variance),
            self.gauge.normal(lanes, *self.inputs(self.x)),
        )
        there = [_moved(a, d, move) for a, d in zip(self.x, normal, strict=True)]
        reached, variance = self.gauge.variance(lanes, *self.inputs(there))
        square = clipped(lanes, quotient(lanes, variance, self.variance, 1.0), 0.0, _MOST_CHANGE**2)
        ratio = lanes.call("sqrt", square)
        if not self.gauge.linear:  # the move was along a tangent, and has missed the level
            ratio = 1.0 + (ratio - 1.0) * clipped(
                lanes, quotient(lanes, gap, reached - self.value, 1.0), 0.0, 2.0
            )
            ratio = clipped(lanes, ratio, 0.0, _MOST_CHANGE)
            square = ratio * ratio
        ratio = lanes.call("maximum", ratio, 1 / _MOST_CHANGE)
        excess = ratio - 1.0
        stretch = lanes.where(
            lanes.call("fabs", excess) < 1e-5,
            1.0 + 0.5 * excess,
            lanes.call("divide", ratio * lanes.call("log", ratio), excess),
        )
        return _Seen(gap, gap * stretch, square * self.variance, ratio)


class _Seen(NamedTuple):
    """An end, from a level."""

    gap: Value
    #: ∫dg/σ, times σ at the level.
    distance: Value
    #: At the level, and σ there over σ at the end.
    variance: Value
    ratio: Value


class Bridge:
    """From one end to the other, near a level."""

    def __init__(self, first: End, last: End, length: Value, level: Value = 0.0) -> None:
        self.lanes, self.first, self.last, self.level = first.lanes, first, last, level
        self.a, self.b = first.seen_from(level), last.seen_from(level)
        self.variance = 0.5 * length * (self.a.variance + self.b.variance)
        #: Four times the height of the mean path over its chord.
        self.bulge = 0.5 * length * (first.drift * self.a.ratio - last.drift * self.b.ratio)

    @staticmethod
    def near_its_top(first: End, last: End, length: Value) -> "Bridge":
        call = first.lanes.call
        typical = 0.5 * call("sqrt", 0.5 * length * (first.variance + last.variance))
        return Bridge(first, last, length, call("maximum", first.value, last.value) + typical)

    @cached_property
    def chance(self) -> Value:
        """Of touching the level, if both ends are below it."""
        lanes = self.lanes
        product = lanes.call("maximum", self.a.distance * self.b.distance, 0.0)
        # Without noise, the parabola touches when the bulge reaches (√a + √b)².
        reach = self.a.distance + self.b.distance + 2.0 * lanes.call("sqrt", product)
        clear = lanes.call("maximum", 1.0 - quotient(lanes, self.bulge, reach), 0.0)
        exponent = lanes.call("divide", -2.0 * product * clear * clear, self.variance)
        sure = lanes.where(clear <= 0.0, 1.0, 0.0)
        return lanes.where(self.variance > 0.0, lanes.call("exp", exponent), sure)

    def time(self) -> Value:
        """The mean share of the step before the first touch, if there is one.

        That time over the rest of the step is inverse Gaussian, which gives a·M(a + b) with
        Mills's ratio M, in units of the step's deviation.
        """
        lanes = self.lanes
        a, b = lanes.call("maximum", self.a.distance, 0.0), lanes.call("fabs", self.b.distance)
        x = quotient(lanes, a + b, lanes.call("sqrt", self.variance), 1e100)
        near = x * normal_tail(lanes, x) * lanes.call("exp", 0.5 * x * x) * sqrt(2 * pi)
        far = lanes.call(
            "divide", x, x + lanes.call("divide", 1.0, x + lanes.call("divide", 2.0, x))
        )
        # Without noise, that is where the parabola crosses.
        middle = a + b + self.bulge
        root = lanes.call(
            "sqrt", lanes.call("maximum", middle * middle - 4.0 * a * self.bulge, 0.0)
        )
        return quotient(lanes, 2.0 * a, middle + root) * lanes.where(x < _ASYMPTOTIC, near, far)

    def _top(self, chance: Value) -> Value:
        """The distance above the level that the maximum exceeds with this chance."""
        lanes, a, b = self.lanes, self.a.distance, self.b.distance
        rise = lanes.call("fabs", a - b)
        spread = lanes.call("sqrt", rise * rise - 2.0 * self.variance * lanes.call("log", chance))
        hump = lanes.call("maximum", self.bulge - rise, 0.0)
        return 0.5 * (spread - a - b) + quotient(lanes, hump * hump, 4.0 * self.bulge)

    def _value_at(self, height: Value) -> Value:
        """g at this distance above the level, by the slope of log σ that fits both ends."""
        lanes, a, b = self.lanes, self.a, self.b
        if self.first.gauge.variance is None:
            return self.level + height
        falls = a.gap * (1.0 - 1.0 / a.ratio) + b.gap * (1.0 - 1.0 / b.ratio)
        slope = quotient(lanes, falls, a.gap * a.gap + b.gap * b.gap)
        y = clipped(lanes, slope * height, -2 * _MOST_GROWTH, _MOST_GROWTH)
        exact = lanes.call("divide", lanes.call("exp", y) - 1.0, y)
        return self.level + height * lanes.where(lanes.call("fabs", y) < 1e-5, 1.0 + 0.5 * y, exact)

    def highest(self, chance: Value) -> Value:
        """The value that the maximum of g exceeds with this chance."""
        ends = self.lanes.call("maximum", self.first.value, self.last.value)
        return self.lanes.call("maximum", self._value_at(self._top(chance)), ends)

    def reflected(self, chance: Value) -> tuple[Value, Value, Value]:
        """With a wall at the level, and the maximum for this chance: whether the wall pushes, g at
        the end if it does, and the mean share of the step that follows the pushing."""
        top, a, b = self._top(chance), self.a.distance, self.b.distance
        before = quotient(self.lanes, a + 0.5 * top, a + b + 2.0 * top)
        return top > 0.0, self._value_at(-b - top), clipped(self.lanes, 1.0 - before, 0.0, 1.0)
