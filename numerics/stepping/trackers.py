"""What a path carries along about its past, and how that is brought up to date at each time."""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from sympy import Expr, Integer, Rational, S, Symbol

from numerics.analysis.events import CHANCE, AnyOf, Mixture, Peak, Touch
from numerics.core.grid import SAME_TIME
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    At,
    AtLeast,
    Choose,
    DateMax,
    DateMean,
    DateMin,
    DateProduct,
    DateSum,
    Greater,
    Larger,
    Magnitude,
    Previous,
    Recursion,
    Smaller,
    Trapezoid,
)

#: 1 at a date; and where the path stops, the length of the step in which it does. Otherwise 0.
OBSERVED, LAST = Symbol("@observed"), Symbol("@last")
#: For each functional of the dates, its starting value and how it takes in one more.
_FOLDS: dict[Any, tuple[float, Callable[..., Expr]]] = {
    DateSum: (0.0, lambda kept, new: kept + new),
    DateProduct: (1.0, lambda kept, new: kept * new),
    DateMax: (-inf, Larger),
    DateMin: (inf, Smaller),
}


class Trackers:
    def __init__(self) -> None:
        self.symbols: dict[object, Symbol] = {}
        self.starts: list[float] = []
        self.updates: list[Expr] = []

    def add(self, key: object, start: float, update: Callable[[Symbol], Expr]) -> Symbol:
        if key not in self.symbols:
            self.symbols[key] = self._name(len(self.symbols))
            self.starts.append(start)
            self.updates.append(update(self.symbols[key]))
        return self.symbols[key]

    def functional(self, part: Expr) -> Expr:
        """The tracker that stands for a functional of the path."""
        if isinstance(part, DateMean):
            return self.functional(DateSum(*part.args)) / self.functional(DateSum(Integer(1)))
        if isinstance(part, At):
            value, time = part.args
            now = AtLeast(Rational(2 * SAME_TIME) * HORIZON, Magnitude(TIME - time))
            now = Larger(now, Greater(LAST, 0) * Greater(time, TIME))
            return self.add(part, 0.0, lambda kept: Choose(now, value, kept))
        if isinstance(part, Previous):
            (value,), later = part.args, Greater(TIME, 0)
            before = self.add(
                part, 0.0, lambda kept: Choose(later, Choose(OBSERVED, value, kept), value)
            )
            return Choose(later, before, value)
        if isinstance(part, Trapezoid):
            (value,), since = part.args, TIME - self.clock()
            before = self.add(("before", part), 0.0, lambda _: value)
            # What vanishes on the wall has a smooth mean, and so takes half of the whole step.
            span = Choose(Greater(LAST, 0), LAST, since)
            return self.add(
                part, 0.0, lambda kept: kept + since * value + span * (before - value) / 2
            )
        if isinstance(part, Peak):
            return self.add(part, -inf, lambda kept: Larger(kept, part.args[0]))
        if isinstance(part, Recursion):
            return self._recursion(part.args[1:])[int(part.args[0])]
        if part.func in _FOLDS:
            start, fold = _FOLDS[part.func]
            return self.add(
                part, start, lambda kept: Choose(OBSERVED, fold(kept, *part.args), kept)
            )
        return part

    def over_events(
        self, payoff: Expr, tolerant: Callable[[Expr], Expr]
    ) -> tuple[Expr, list[Expr]]:
        """The payoff's mean over the outcomes of its events, and what each of those is worth.

        The tracker of an event is the chance that it has not happened. Events with chances of
        their own are independent, given the states at the ends of the steps.
        """
        events = sorted(payoff.atoms(AnyOf), key=str)
        worth = []
        for event in events:
            now = tolerant(event.condition)
            clear = self.add(event, 1.0, lambda kept, now=now: kept * (1 - now))  # type: ignore[misc]
            cases = [payoff.xreplace({event: outcome}) for outcome in (S.Zero, S.One)]
            others = dict.fromkeys(events, S.Zero)
            worth.append((cases[1] - cases[0]).xreplace(others))
            drawn = all(touch.args[1] != CHANCE for touch in event.atoms(Touch))
            payoff = payoff.xreplace({event: 1 - clear}) if drawn else Mixture(clear, *cases)
        return payoff, worth

    def clock(self) -> Symbol:
        """The last time that was looked at. In the end, that at which the path stopped, or T."""
        return self.add("clock", 0.0, lambda _: TIME)

    def _recursion(self, terms: tuple[Expr, ...]) -> list[Symbol]:
        first, starts, updates = len(self.symbols), terms[0::2], terms[1::2]
        # Each update may read trackers that are added after its own, so they are named in advance.
        names = {Recursion.previous(j): self._name(first + j) for j in range(len(starts))}
        return [
            self.add((terms, j), float(start), partial(Choose, OBSERVED, update.xreplace(names)))
            for j, (start, update) in enumerate(zip(starts, updates, strict=True))
        ]

    @staticmethod
    def _name(place: int) -> Symbol:
        return Symbol(f"@kept{place}")

    def same_sign(self, pole: Expr) -> Symbol:
        """Follows a denominator, and turns NaN if it changes sign."""
        return self.add(
            ("pole", pole), 0.0, lambda kept: Choose(AtLeast(kept * pole, 0), pole, S.NaN)
        )
