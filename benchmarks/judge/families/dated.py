"""Barriers that are watched on dates: one or two, knocking in or out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import exp, factorial, inf, log, sqrt

import numpy as np

from judge.convolution import Floats, Step, survivors_mean
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.truth import ZERO, Truth

#: Walks of the state or its logarithm, each with its chance.
Walks = Sequence[tuple[float, Sequence[Step]]]
#: The size of an option's payoff, as a share of the spread of its price.
SIZE = 0.25
PAYOFFS: dict[str, Callable[[Floats, float], Floats]] = {
    "max(S - K, 0)": lambda s, strike: np.maximum(s - strike, 0),
    "max(K - S, 0)": lambda s, strike: np.maximum(strike - s, 0),
    "(S > K)": lambda s, strike: 1.0 * (s > strike),
    "1": lambda s, _: 1 + 0 * s,
}


def dated_barriers(dice: Dice) -> Question:
    return one_of(dice, _constant, _term_structure, _normal, _jumps, _random_volatility)


def _dates(dice: Dice) -> tuple[float, int, list[tuple[float, float]]]:
    horizon, count = dice.pick(0.5, 1, 1, 2, 5), dice.pick(2, 4, 6, 12, 12, 24, 52)
    return horizon, count, [*pairwise(np.linspace(0, horizon, count + 1).tolist())]


def _lognormal(rate: float, length: float, variance: float) -> Step:
    return ((1.0, rate * length - variance / 2, variance),)


def _constant(dice: Dice) -> Question:
    (horizon, count, _), r, sigma = _dates(dice), dice.uniform(0, 0.06), dice.uniform(0.1, 0.5)
    model = Model({"S": "r*S*dt + sigma*S*dW"}, {"S": 100}, horizon, r=r, sigma=sigma)
    step = _lognormal(r, horizon / count, sigma**2 * horizon / count)
    return _option(dice, model, [(1, count * [step])], sigma * sqrt(horizon))


def _term_structure(dice: Dice) -> Question:
    (horizon, _, periods), sigma = _dates(dice), dice.uniform(0.15, 0.5)
    c = rounded(dice.pick(-0.5, 0.5, 1) / horizon)
    model = Model({"S": "sigma*exp(-c*t)*S*dW"}, {"S": 100}, horizon, sigma=sigma, c=c)
    variances = [sigma**2 * (exp(-2 * c * a) - exp(-2 * c * b)) / (2 * c) for a, b in periods]
    return _option(
        dice, model, [(1, [_lognormal(0, 0, v) for v in variances])], sqrt(sum(variances))
    )


def _normal(dice: Dice) -> Question:
    (horizon, count, _), m, sigma = _dates(dice), dice.uniform(-3, 3), dice.uniform(5, 15)
    model = Model({"S": "m*dt + sigma*dW"}, {"S": 100}, horizon, m=m, sigma=sigma)
    step = ((1.0, m * horizon / count, sigma**2 * horizon / count),)
    return _option(dice, model, [(1, count * [step])], sigma * sqrt(horizon) / 100, geometric=False)


def _jumps(dice: Dice) -> Question:
    """Merton's model."""
    (horizon, count, _), sigma, rate = _dates(dice), dice.uniform(0.15, 0.3), dice.uniform(0.2, 1)
    m, s, h = dice.uniform(-0.12, 0), dice.uniform(0.05, 0.12), horizon / count
    model = Model({"S": "sigma*S*dW + S*(exp(J) - 1)*dN"}, {"S": 100}, horizon, sigma=sigma)
    model = model.having(jumps={"N": {"rate": rate, "J": f"normal({m}, {s})"}})
    chances = [exp(-rate * h) * (rate * h) ** n / factorial(n) for n in range(25)]
    laws = ((p, n * m - sigma**2 * h / 2, sigma**2 * h + n * s * s) for n, p in enumerate(chances))
    step = tuple(law for law in laws if law[0] > 1e-13)
    return _option(dice, model, [(1, count * [step])], sigma * sqrt(horizon))


def _random_volatility(dice: Dice) -> Question:
    """Drawn once, so that the truth is a mean over constant ones."""
    (horizon, count, _), least = _dates(dice), dice.uniform(0.1, 0.25)
    most = rounded(least * dice.uniform(1.5, 2.5))
    model = Model(
        {"S": "a*S*dW", "a": "0*dt"}, {"S": 100, "a": f"uniform({least}, {most})"}, horizon
    )
    nodes, weights = np.polynomial.legendre.leggauss(10)
    variances = (least + (most - least) * (nodes + 1) / 2) ** 2 * horizon / count
    walks = [
        (w / 2, count * [_lognormal(0, 0, v)]) for w, v in zip(weights, variances, strict=True)
    ]
    return _option(dice, model, walks, (least + most) / 2 * sqrt(horizon))


def _option(
    dice: Dice, model: Model, walks: Walks, spread: float, *, geometric: bool = True
) -> Question:
    low, high = (rounded(100 * exp(side * spread * dice.uniform(0.2, 1.6))) for side in (-1, 1))
    strike, payoff = dice.strike(100, spread), dice.pick(*PAYOFFS, "max(S - K, 0)")

    def place(level: float) -> float:
        return log(level / 100) if geometric else level - 100

    def f(x: Floats) -> Floats:
        return PAYOFFS[payoff](100 * np.exp(x) if geometric else 100 + x, strike)

    def mean(a: float, b: float) -> Truth:
        return sum((survivors_mean(s, a, b, f, place(strike)).times(p) for p, s in walks), ZERO)

    inside, outside, *limits = dice.pick(
        ("minimum(S) > L", "minimum(S) <= L", place(low), inf),
        ("maximum(S) < U", "maximum(S) >= U", -inf, place(high)),
        (
            "minimum(S) > L and maximum(S) < U",
            "minimum(S) <= L or maximum(S) >= U",
            *map(place, (low, high)),
        ),
    )
    out, knocks_out = mean(*limits), dice.chance(0.6)
    condition, truth = (inside, out) if knocks_out else (outside, mean(-inf, inf) - out)
    model = model.having(dates=len(walks[0][1])).given(L=low, U=high, K=strike)
    question = model.known(f"{payoff}*({condition})", truth, SIZE * 100 * spread)
    return question if "max(" in payoff else replace(question, size=0, probability=True)
