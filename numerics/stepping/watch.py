"""What a problem watches: its reflecting walls, events, running maxima and stop, as formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

from sympy import Add, Expr, Mul, exp

from numerics.analysis.directions import ito_drift
from numerics.analysis.equations import MIDDLE, Equations, parts_of, switch
from numerics.analysis.events import AnyOf, Peak
from numerics.analysis.formulas import Formulas
from numerics.analysis.mirrors import mirrored_rows
from numerics.analysis.ties import tolerant
from numerics.core.lanes import Lanes, State, Value
from numerics.problems.symbols import TIME, AtLeast
from numerics.stepping.bridges import Gauge, Inputs

#: A point is put on one side of a wall by this share of the terms of its gauge, so that rounding
#: leaves it there. With the first it still ties with the wall, and with the second it does not.
_TIED, _APART = 5e-16, 8e-15
#: Each pass over two walls divides the distance from their corner by 1/cos² of their angle.
_MOST_PASSES = 2000


@dataclass(frozen=True)
class HalfSpace:
    """Where a gauge is above 0."""

    gauge: Gauge
    #: 1 inside and 0 outside.
    holds: Formulas
    closed: bool
    #: If its wall is a level of one state: the row, and that level.
    pin: tuple[int, Formulas] | None
    #: The row of the Brownian motion that decides the excursions, if they are drawn.
    coin: int | None

    def onto(self, lanes: Lanes, inputs: Inputs, x: State, direction: State, side: float) -> State:
        """The point of the wall, where the condition holds if `side` is 1, and else does not."""
        on_it = self.closed == (side > 0)
        y = list(
            self.gauge.onto(lanes, inputs, x, direction, 0.0, side * (_TIED if on_it else _APART))
        )
        if self.pin and on_it:
            (y[self.pin[0]],) = self.pin[1](lanes, *inputs(y))
        return y

    def foot(self, lanes: Lanes, inputs: Inputs, x: State) -> State:
        """The point of a reflecting wall to which x is pushed back."""
        return self.onto(lanes, inputs, x, self.gauge.gradient(lanes, inputs, x), -1.0)


class Case(NamedTuple):
    """One alternative of a condition."""

    gate: Formulas
    spaces: tuple[HalfSpace, ...]


@dataclass(frozen=True)
class Watch:
    #: Where the reflected paths may not go.
    walls: tuple[HalfSpace, ...]
    stop: tuple[Case, ...]
    #: Whether the path must stop at one instant, from the parameters, the time and the state.
    stopped: Formulas | None
    #: With the place of the tracker that has the chance that it has not happened yet.
    events: tuple[tuple[int, tuple[Case, ...]], ...]
    #: With the place of its tracker, and its coin.
    peaks: tuple[tuple[int, Gauge, int | None], ...]
    #: The rows that must not be negative where a path stops.
    nonnegative: tuple[int, ...]
    #: The Itô drift of every state, and the rows that have noise of their own.
    drift: Formulas
    noisy: tuple[int, ...]
    #: The rows that only add up a rate, and that no payoff needs to be positive.
    totals: tuple[int, ...]
    #: The rows whose drift needs no correction for a push.
    mirrored: tuple[int, ...]

    @staticmethod
    def of(
        equations: Equations, trackers: Mapping[Expr, int], payoffs: Sequence[Expr | None]
    ) -> "Watch":
        inputs = [*equations.parameters, MIDDLE, TIME, *equations.states]

        def space(touch: Expr, wall: bool = False) -> HalfSpace:
            test = equations.at_middle(touch.args[0])
            g, pin = switch(test), None
            for row, slope in equations.gradient(g).items():
                level = equations.states[row] - g * slope
                if slope in (1, -1) and not equations.moves(level):
                    pin = row, Formulas.of(inputs, [level])
            holds = Formulas.of(inputs, [tolerant(equations, test, of_walls=wall)])
            coin = equations.rows.get(touch.args[1])
            return HalfSpace(Gauge.of(equations, g), holds, test.func is AtLeast, pin, coin)

        def cases(event: Expr) -> tuple[Case, ...]:
            return tuple(
                Case(Formulas.of(inputs, [equations.at_middle(gate)]), tuple(map(space, touches)))
                for gate, *touches in (case.args for case in event.args)
            )

        stop, instant = equations.stop, [*equations.parameters, TIME, *equations.states]
        return Watch(
            tuple(space(wall, True) for wall in equations.reflect),
            () if stop is None else cases(stop),
            None if stop is None else Formulas.of(instant, [tolerant(equations, stop.condition)]),
            tuple((k, cases(node)) for node, k in trackers.items() if isinstance(node, AnyOf)),
            tuple(
                (
                    k,
                    Gauge.of(equations, equations.at_middle(node.args[0])),
                    equations.rows.get(node.args[1]),
                )
                for node, k in trackers.items()
                if isinstance(node, Peak)
            ),
            tuple(equations.rows[x] for x in equations.nonnegative),
            Formulas.of(
                inputs, ito_drift(equations) if stop is not None or equations.reflect else []
            ),
            tuple(row for row, entries in enumerate(equations.diffusion) if any(entries)),
            _totals(equations, payoffs) if stop is not None else (),
            mirrored_rows(equations),
        )

    @property
    def cost(self) -> int:
        cases = [*self.stop, *(case for _, own in self.events for case in own)]
        spaces = {*self.walls, *(space for case in cases for space in case.spaces)}
        drawn = len(self.walls) + len(self.peaks) + len(self.stop)
        return (
            sum(g.cost for g in (*(s.gauge for s in spaces), *(p[1] for p in self.peaks)))
            + 200 * drawn
        )

    def confined(self, lanes: Lanes, inputs: Inputs, x: State) -> State:
        """The state, put back on any reflecting wall that it is beyond."""

        def one_pass(_: Value, y: State) -> State:
            for wall in self.walls:
                (outside,) = wall.holds(lanes, *inputs(y))
                y = lanes.rarely(outside > 0.5, partial(wall.foot, lanes, inputs, y), y)
            return y

        def beyond(y: State) -> Value:
            return sum(wall.holds(lanes, *inputs(y))[0] for wall in self.walls) > 0.5

        if not self.oblique:
            return one_pass(0, x)
        return lanes.repeat(_MOST_PASSES, one_pass, x, beyond)

    @property
    def oblique(self) -> bool:
        """Whether a push from one reflecting wall can cross another."""
        return any(
            not (a.pin and b.pin) and not set(a.gauge.rows).isdisjoint(b.gauge.rows)
            for a, b in combinations(self.walls, 2)
        )


def _totals(equations: Equations, payoffs: Sequence[Expr | None]) -> tuple[int, ...]:
    """A payoff that is a polynomial or an exponential is defined whatever such a row comes to."""
    written = [e for e in payoffs if e is not None]
    plain = (Add, Mul, exp)
    read = [*equations.terms, *equations.events]
    for part in parts_of(written):
        if part.is_Pow and not (part.exp.is_Integer and part.exp > 0):
            read += written if part.has(*equations.states, TIME) else []
        elif not (part.is_Pow or isinstance(part, plain)):
            read.append(part)
    return tuple(
        row
        for row, x in enumerate(equations.states)
        if len(written) == len(payoffs)
        and not (any(equations.diffusion[row]) or any(e.has(x) for e in read))
    )
