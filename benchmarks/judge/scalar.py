"""Models of one state, whose watched and stopped paths the backward equation can value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import exp

import numpy as np

from judge import backward, coefficients, timed
from judge.backward import Axis, Diffusion, Wall
from judge.questions import Model, rounded
from judge.truth import ROUNDING, ZERO, Truth, exact, refined

#: Walls leave a short interval, so fewer cells are enough than on a whole line.
CELLS = 120
#: Paths stay within this many spreads of the start. If they do not, the accuracy shows it.
REACH = 9
#: Where the axis of a positive state begins, so that a drift such as x log x is defined on it.
ALMOST_ZERO = 1e-100
#: Between walls the cells are small and the steps may be long, so rounding can exceed what the
#: grids show. This allows for it: grids three times as fine stayed within it, on 1,750 draws.
WALLED_ROUNDING = 2e-6


@dataclass(frozen=True)
class Scalar:
    model: Model
    #: Roughly the standard deviation at the horizon, of the logarithm if the state is `positive`.
    spread: float
    positive: bool = False
    #: The walls, each as a level and its kind. A floor of no kind is where the variance vanishes.
    floor: tuple[float, Wall | None] | None = None
    ceiling: tuple[float, Wall] | None = None
    #: The states, and the times, at which a coefficient jumps or kinks.
    breaks: Sequence[float] = ()
    changes: Sequence[float] = ()
    cells: int = CELLS

    @property
    def state(self) -> str:
        (state,) = self.model.equations
        return state

    @property
    def start(self) -> float:
        return float(self.model.initial[self.state])

    @property
    def size(self) -> float:
        """Roughly the standard deviation of the state itself."""
        return self.spread * (self.start if self.positive else 1)

    def level(self, spreads: float) -> float:
        """A level this many spreads above the start, as people type it."""
        shift = spreads * self.spread
        return rounded(self.start * exp(shift) if self.positive else self.start + shift)

    def given(self, **parameters: float) -> "Scalar":
        return replace(self, model=self.model.given(**parameters))

    def until(self, horizon: float) -> "Scalar":
        return replace(self, model=self.model.until(horizon))

    def stopped(self, lower: float | None, upper: float | None) -> "Scalar":
        floor, ceiling = (None if at is None else (at, Wall.STOPPING) for at in (lower, upper))
        return replace(self, floor=floor or self.floor, ceiling=ceiling or self.ceiling)

    def axis(self) -> Axis:
        if self.positive:
            axis = replace(backward.half_line(self.start / 4, self.level(REACH)), lower=ALMOST_ZERO)
        else:
            axis = backward.line(self.level(-REACH), self.level(REACH))
        axis = axis.above(*self.floor) if self.floor else axis
        axis = axis.below(*self.ceiling) if self.ceiling else axis
        return replace(axis, cells=self.cells)

    def mean(
        self,
        payoff: str = "0",
        *,
        cost: str = "0",
        discount: str = "0",
        breaks: Iterable[float] = (),
        window: timed.Window | None = None,
    ) -> Truth:
        """E[D payoff + ∫D cost dt] up to the stop, where D = exp(-∫discount dt). `K` is a break."""
        model, state = self.model, self.state
        tables = {k: coefficients.table(*v) for k, v in model.keys.get("tables", {}).items()}
        definitions = model.keys.get("definitions", {})
        values = {"T": model.horizon} | model.parameters | definitions | tables
        breaks = [*breaks, *self.breaks, *([values["K"]] if "K" in values else [])]

        def at(t: float) -> Diffusion:
            now = values | {"t": t}
            return replace(
                coefficients.diffusion(model.equations[state], state, now, model.calculus),
                discount_rate=coefficients.function(discount, state, now),
                running_cost=coefficients.function(cost, state, now),
            )

        f = coefficients.function(payoff, state, values)
        setting = f, self.start, model.horizon, self.axis(), breaks
        texts = [model.equations[state], cost, discount, *definitions.values()]
        if window or any("t" in coefficients.names(text) for text in texts):
            truth = timed.solve(at, *setting, self.changes, window)
        else:
            truth = backward.solve(at(0), *setting)
        relative = WALLED_ROUNDING if self.floor or self.ceiling else 0
        return truth + Truth(0, ROUNDING + relative * abs(truth.value))

    def touches(self, lower: float | None, upper: float | None) -> Truth:
        """The probability of reaching one of the levels."""
        sides = [(side, at) for side, at in (("<=", lower), (">=", upper)) if at is not None]
        reached = " + ".join(f"({self.state} {side} {at})" for side, at in sides)
        return self.stopped(lower, upper).mean(reached)

    def highest(self) -> Truth:
        """E max X = X_0 + ∫P(max X > m)dm, by Gauss's rule in the number of spreads."""
        coarse, reach = replace(self, cells=CELLS // 2), 2 * REACH / 3

        def level(spreads: float) -> float:
            shift = spreads * self.spread
            return self.start * exp(shift) if self.positive else self.start + shift

        def density(spreads: float) -> Truth:
            slope = self.spread * (level(spreads) if self.positive else 1)
            return coarse.touches(None, level(spreads)).times(slope)

        def rule(points: int) -> Truth:
            nodes, weights = np.polynomial.legendre.leggauss(points)
            terms = zip(reach * (nodes + 1) / 2, reach * weights / 2, strict=True)
            return sum((density(float(z)).times(weight) for z, weight in terms), ZERO)

        # That far out the integrand falls by more than a factor e with each spread.
        beyond = density(reach)
        tail = Truth(0, abs(beyond.value) + beyond.accuracy)
        return exact(self.start) + refined(rule(10), rule(13)) + tail
