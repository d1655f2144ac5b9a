"""What happens within one step: pushes, touches, maxima and the ways to stop."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import mul
from typing import NamedTuple

from numerics.analysis.formulas import Formulas
from numerics.core.lanes import State, Value, chosen, clipped, normal_tail, quotient
from numerics.stepping.bridges import Bridge, End, Gauge, Inputs
from numerics.stepping.stepper import Step
from numerics.stepping.watch import Case, HalfSpace, Watch

#: A smaller chance of stopping is not worth evaluating the payoffs for.
_NEGLIGIBLE = 1e-15
#: A path stops before this share of a step, so that `t < T` tells whether it has.
_LATEST = 1 - 1e-9


class Exit(NamedTuple):
    """One way to stop in a step."""

    chance: Value
    #: Gives the time and the state.
    landing: Callable[[], tuple[Value, State]]


class WatchedStep:
    """One step, from `start` to where the stepper would end it without walls."""

    def __init__(self, watch: Watch, step: Step, start: State, free: State) -> None:
        self.watch, self.step, self.lanes, self.start = watch, step, step.lanes, start
        self.uniform = cache(
            lambda row: normal_tail(self.lanes, (free[row] - start[row]) / step.scale)
        )
        self._bridge = cache(self._new_bridge)
        #: For each reflecting wall with a coin: that, where it pushed, and the point touched.
        self.pushes: list[tuple[int | None, Value, State]] = []
        self.end = self._reflected(free)

    def inputs(self, share: Value) -> Inputs:
        step = self.step
        times = step.start + 0.5 * step.length, step.start + share * step.length
        return lambda x: [*step.parameters, *times, *x]

    def _ends(self, gauge: Gauge, end: State) -> tuple[End, End, Value]:
        lanes = self.lanes
        first, last = (
            End(lanes, gauge, self.inputs(0.0), self.start),
            End(lanes, gauge, self.inputs(1.0), end),
        )
        return first.beside(last), last, self.step.length

    def _new_bridge(self, gauge: Gauge) -> Bridge:
        return Bridge(*self._ends(gauge, self.end))

    def _excursion(self, coin: int | None) -> Value:
        return 1.0 if coin is None else self.uniform(coin)

    def _reflected(self, free: State) -> State:
        """Each wall pushes by as much as the free path went beyond it (Lépingle 1995).

        From then on the drift is that of the pushed path, which changes the other states too.
        """
        lanes, inputs, x, drift = self.lanes, self.inputs(1.0), free, self.watch.drift
        for wall in self.watch.walls:
            gauge, bridge = wall.gauge, Bridge(*self._ends(wall.gauge, free))
            pushed, end, after = bridge.reflected(self._excursion(wall.coin))
            level = gauge.local(lanes, *inputs(x))[0] + (end - bridge.last.value)
            back = list(gauge.onto(lanes, inputs, x, gauge.inwards(lanes, inputs, x), level, 0.0))
            # What the drift gains with the noise is part of the distances already.
            gain = lanes.call(
                "sqrt",
                quotient(lanes, gauge.local(lanes, *inputs(back))[2], bridge.last.variance, 1.0),
            )
            pairs = zip(drift(lanes, *inputs(x)), drift(lanes, *inputs(back)), strict=True)
            for row, (old, new) in enumerate(pairs):
                if row in gauge.rows or row not in (*self.watch.nonnegative, *self.watch.mirrored):
                    change = (
                        new - old * clipped(lanes, gain, 0.5, 2.0)
                        if row in gauge.rows
                        else new - old
                    )
                    back[row] = back[row] + quotient(lanes, after * self.step.length * change, 1.0)
            if wall.coin is not None:
                touched = wall.onto(lanes, inputs, back, gauge.normal(lanes, *inputs(back)), -1.0)
                self.pushes.append((wall.coin, pushed, touched))
            x = chosen(lanes, pushed, back, x)
        return self.watch.confined(lanes, inputs, x)

    def _unless_pushed(self, coin: int | None, value: Value, at: Formulas) -> Value:
        """An excursion that a wall pushed back went as far as that wall, and no further."""
        for own, pushed, foot in self.pushes:
            if own == coin:
                value = self.lanes.where(pushed, at(self.lanes, *self.inputs(1.0)(foot))[0], value)
        return value

    def _touches(self, space: HalfSpace) -> Value:
        lanes, chance = self.lanes, self._bridge(space.gauge).chance
        if space.coin is not None:
            drawn = lanes.where(self.uniform(space.coin) < chance, 1.0, 0.0)
            chance = self._unless_pushed(space.coin, drawn, space.holds)
        (first,), (last,) = (
            space.holds(lanes, *self.inputs(share)(x))
            for share, x in ((0.0, self.start), (1.0, self.end))
        )
        return lanes.where(first + last > 0.5, 1.0, chance)

    def _chances(self, cases: Sequence[Case]) -> list[Value]:
        inputs = self.inputs(0.5)(self.start)
        return [
            reduce(mul, map(self._touches, case.spaces), case.gate(self.lanes, *inputs)[0])
            for case in cases
        ]

    def trackers(self, kept: State) -> State:
        """With what happened inside the step."""
        lanes, kept = self.lanes, list(kept)
        for place, cases in self.watch.events:
            kept[place] = reduce(mul, (1.0 - p for p in self._chances(cases)), kept[place])
        for place, gauge, coin in self.watch.peaks:
            top = Bridge.near_its_top(*self._ends(gauge, self.end)).highest(self._excursion(coin))
            top = self._unless_pushed(coin, top, gauge.local)
            kept[place] = lanes.call("maximum", kept[place], top)
        return kept

    def exits(self) -> tuple[list[Exit], Value]:
        """The ways to stop, which share the chance of any as their own chances do; and the rest."""
        lanes = self.lanes
        chances = [lanes.where(p < _NEGLIGIBLE, 0.0, p) for p in self._chances(self.watch.stop)]
        survival = reduce(mul, (1.0 - p for p in chances))
        if len(chances) > 1:
            share = quotient(lanes, 1.0 - survival, sum(chances[1:], chances[0]))
            chances = [p * share for p in chances]
        return [
            Exit(p, lambda own=case: self._landing(own))  # type: ignore[misc]
            for p, case in zip(chances, self.watch.stop, strict=True)
        ], survival

    def _landing(self, case: Case) -> tuple[Value, State]:
        """The mean time of the touch that completes the case, and the state then.

        The noise along the wall has had that share of the step, and so the root of that share of
        its move. A total is taken back from the end of the step, where its mean is known best.
        """
        lanes, x, watch, h = self.lanes, self.start, self.watch, self.step.length
        drift = watch.drift(lanes, *self.inputs(0.0)(x))
        latest: Value = 0.0
        chord = [b - a for a, b in zip(self.start, self.end, strict=True)]
        for space in case.spaces:
            bridge = self._bridge(space.gauge)
            share = lanes.call("minimum", bridge.time(), _LATEST)
            inputs = self.inputs(share)
            between = [a + share * d for a, d in zip(self.start, chord, strict=True)]
            for row in watch.noisy:
                noise = quotient(lanes, chord[row] - h * drift[row], 1.0)
                between[row] = between[row] + (lanes.call("sqrt", share) - share) * noise
            direction = space.gauge.approach(lanes, inputs, between)
            x = chosen(lanes, share > latest, space.onto(lanes, inputs, between, direction, 1.0), x)
            latest = lanes.call("maximum", latest, share)
        rows = self.watch.nonnegative
        x = [lanes.call("maximum", a, 0.0) if row in rows else a for row, a in enumerate(x)]
        if watch.totals:
            rates = watch.drift(lanes, *self.inputs(latest)(x))
            for row in watch.totals:
                back = quotient(lanes, self.end[row] - (1.0 - latest) * h * rates[row], 1.0, x[row])
                x[row] = lanes.where(latest > 0.0, back, x[row])
        time = self.step.start + latest * self.step.length
        return time, self.watch.confined(lanes, self.inputs(latest), x)
