"""What a family of problems is written with."""

import random
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from math import exp, log, sqrt
from typing import Any, TypeVar

from judge import backward, coefficients
from judge.closed_forms import Options
from judge.truth import Truth

Item = TypeVar("Item")


def rounded(number: float, digits: int = 3) -> float:
    """A number as people type it."""
    return float(f"{number:.{digits}g}")


class Dice:
    """Random choices, all from `random()`, whose stream is the same in every version of Python."""

    def __init__(self, seed: str) -> None:
        self.unit = random.Random(seed).random

    def uniform(self, lower: float, upper: float) -> float:
        return rounded(lower + (upper - lower) * self.unit())

    def log_uniform(self, lower: float, upper: float) -> float:
        return rounded(lower * exp(log(upper / lower) * self.unit()))

    def chance(self, probability: float) -> bool:
        return self.unit() < probability

    def pick(self, *items: Item) -> Item:
        return items[int(len(items) * self.unit())]

    def mostly(self, usual: Item, *others: Item) -> Item:
        """The usual spelling, and now and then another."""
        return usual if self.chance(0.7) else self.pick(*others)

    def strike(self, forward: float, spread: float) -> float:
        """At the money, or within 1.2 times the `spread` of the logarithm."""
        return rounded(forward * self.mostly(exp(spread * self.uniform(-1.2, 1.2)), 1))


@dataclass(frozen=True)
class Question:
    """A problem with one expectation, `f`, and the answer."""

    #: The keyword arguments of `Problem`.
    problem: dict[str, Any]
    truth: Truth
    #: The rough size of the payoff, wherever its mean may be far smaller.
    size: float = 0.0
    probability: bool = False
    #: Whether coefficients and payoff are smooth enough to ask for four digits.
    smooth: bool = False
    #: The relative tolerance, if the family sets it.
    rtol: float | None = None


Family = Callable[[Dice], Question]


def one_of(dice: Dice, *variants: Family) -> Question:
    """A question of one of the variants, whose name the problem takes, for the logs."""
    variant = dice.pick(*variants)
    question = variant(dice)
    return replace(question, problem=question.problem | {"name": variant.__name__.lstrip("_")})


class Model:
    """An equation for each state, its start, and the horizon. Parameters are keywords."""

    def __init__(
        self,
        equations: Mapping[str, str],
        initial: Mapping[str, float | str],
        horizon: float,
        /,
        *,
        calculus: str = "ito",
        correlation: str | None = None,
        **parameters: float,
    ) -> None:
        self.equations, self.initial, self.horizon = dict(equations), dict(initial), horizon
        self.calculus, self.correlation, self.parameters = calculus, correlation, parameters
        #: Further keyword arguments of `Problem`, such as `jumps` or `stop`.
        self.keys: dict[str, Any] = {}

    def having(self, **keys: Any) -> "Model":
        """The same model with further keyword arguments of `Problem`."""
        return self._changed(keys=self.keys | keys)

    def given(self, **parameters: float) -> "Model":
        return self._changed(parameters=self.parameters | parameters)

    def until(self, horizon: float) -> "Model":
        return self._changed(horizon=horizon)

    def starting(self, **initial: float | str) -> "Model":
        return self._changed(initial=self.initial | initial)

    def correlated(self, correlation: str) -> "Model":
        return self._changed(correlation=correlation)

    def problem(self, payoff: str, **parameters: float) -> dict[str, Any]:
        """The keyword arguments of `Problem`, with those parameters that it mentions."""
        parts = [*self.equations.values(), *self.initial.values(), *self.keys.values()]
        text = " ".join(map(str, [*parts, payoff, self.correlation or ""]))
        words = set("".join(c if c.isalnum() else " " for c in text).split())
        return {
            "equations": {f"d{state}": right for state, right in self.equations.items()},
            "initial": self.initial,
            "parameters": {k: v for k, v in (self.parameters | parameters).items() if k in words},
            "T": self.horizon,
            "calculus": self.calculus,
            "expectations": {"f": payoff},
            **({"correlation": [["W1", "W2", self.correlation]]} if self.correlation else {}),
            **self.keys,
        }

    def known(self, payoff: str, truth: Truth, size: float = 0.0, **parameters: float) -> Question:
        """A payoff whose mean the family has worked out."""
        return Question(self.problem(payoff, **parameters), truth, size)

    def event(self, condition: str, truth: Truth, **parameters: float) -> Question:
        """A condition whose probability the family has worked out."""
        return Question(self.problem(condition, **parameters), truth, probability=True)

    def option(
        self, dice: Dice, price: str, strike: float, options: Options, size: float
    ) -> Question:
        """A call, a put or a digital on `price`, discounted if there is a parameter `r`."""
        if dice.chance(0.25):
            payoff = dice.mostly(f"{price} > K", f"if({price} >= K, 1, 0)")
            return replace(self.known(payoff, options.digital, K=strike), probability=True)
        call = f"max({price} - K, 0)", options.call
        return self.discounted(
            *dice.mostly(call, (f"max(K - {price}, 0)", options.put)), size, strike
        )

    def discounted(self, payoff: str, truth: Truth, size: float, strike: float) -> Question:
        if rate := self.parameters.get("r"):
            payoff, truth = f"exp(-r*T)*{payoff}", truth.times(exp(-rate * self.horizon))
        return self.known(payoff, truth, size, K=strike)

    def solved(
        self, payoff: str, axis: backward.Axis, breaks: Iterable[float] = (), **parameters: float
    ) -> Question:
        """A payoff of the only state, by the backward equation. A strike `K` is a break."""
        (state,) = self.equations
        problem = self.problem(payoff, **parameters)
        values = problem["parameters"]
        f = coefficients.function(payoff, state, values)
        knots = [*breaks, *([values["K"]] if "K" in values else [])]
        setting = self.initial[state], self.horizon, axis, knots
        truth = backward.solve(self._diffusion(), f, *setting)
        square = backward.solve(self._diffusion(), lambda x: f(x) ** 2, *setting)
        indicator = set(f(axis.nodes(knots, 1))) <= {0, 1}
        return Question(problem, truth, sqrt(abs(square.value)), probability=indicator)

    def bond(self, axis: backward.Axis) -> Question:
        """E exp(-∫X dt) for the only state X, by the backward equation."""
        (state,) = self.equations
        killed = replace(self._diffusion(), discount_rate=lambda x: x)
        truth = backward.solve(killed, lambda x: 1 + 0 * x, self.initial[state], self.horizon, axis)
        return self.with_state("I", f"{state}*dt").known("exp(-I)", truth)

    def with_state(self, state: str, equation: str, start: float | str = 0.0) -> "Model":
        return self._changed(
            equations=self.equations | {state: equation}, initial=self.initial | {state: start}
        )

    def _changed(self, **attributes: Any) -> "Model":
        model = copy(self)
        vars(model).update(attributes)
        return model

    def _diffusion(self) -> backward.Diffusion:
        ((state, equation),) = self.equations.items()
        return coefficients.diffusion(equation, state, self.parameters, self.calculus)


def smooth(question: Question) -> Question:
    """Allow the tightest tolerance, unless the payoff is an indicator."""
    return replace(question, smooth=not question.probability)
