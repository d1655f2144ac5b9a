"""Smooth problems at five to seven digits, which only sparse grids reach in time."""

from dataclasses import replace
from math import exp, log, sqrt

from judge import closed_forms
from judge.backward import line
from judge.closed_forms import growth
from judge.questions import Dice, Model, Question, rounded


def _tight(dice: Dice, question: Question) -> Question:
    return replace(question, rtol=dice.pick(1e-4, 1e-5, 1e-5, 1e-6))


def geometric_asian(dice: Dice) -> Question:
    """The average of the logarithm is normal, over all times or over a few dates."""
    start, horizon = dice.pick(1, 100), dice.pick(0.25, 0.5, 1, 2)
    r, sigma, dates = dice.uniform(0, 0.08), dice.log_uniform(0.1, 0.5), dice.pick(0, 0, 2, 4)
    model = Model({"S": "r*S*dt + sigma*S*dW"}, {"S": start}, horizon, r=r, sigma=sigma)
    first, second = (
        ((1 + 1 / dates) / 2, (1 + 1 / dates) * (2 + 1 / dates) / 6) if dates else (1 / 2, 1 / 3)
    )
    variance = sigma**2 * horizon * second
    forward = exp(log(start) + (r - sigma**2 / 2) * horizon * first + variance / 2)
    strike = dice.strike(forward, sqrt(variance))
    model, average = (
        (model, "exp(mean(log(S)))") if dates else (model.with_state("L", "log(S)*dt"), "exp(L/T)")
    )
    options = closed_forms.lognormal(forward, variance, strike)
    question = model.option(dice, average, strike, options, start * sqrt(variance) / 2)
    return _tight(
        dice, replace(question, problem=question.problem | ({"dates": dates} if dates else {}))
    )


def integrated_rate(dice: Dice) -> Question:
    """Options on the money-market account under Vasicek's rate."""
    start, theta = dice.uniform(0, 0.08), dice.uniform(0.01, 0.08)
    kappa, sigma, horizon = (
        dice.log_uniform(0.05, 1),
        dice.uniform(0.005, 0.04),
        dice.pick(1, 2, 5, 10),
    )
    equations = {"X": "kappa*(theta - X)*dt + sigma*dW", "B": "X*B*dt"}
    model = Model(equations, {"X": start, "B": 1}, horizon, kappa=kappa, theta=theta, sigma=sigma)
    once, twice = growth(-kappa, horizon), growth(-2 * kappa, horizon)
    variance = (sigma / kappa) ** 2 * (horizon - 2 * once + twice)
    forward = exp(theta * horizon + (start - theta) * once + variance / 2)
    strike = rounded(forward * exp(sqrt(variance) * dice.uniform(-1.5, 1.5)), 5)
    options = closed_forms.lognormal(forward, variance, strike)
    return _tight(dice, model.option(dice, "B", strike, options, sqrt(variance) / 2))


def mildly_nonlinear(dice: Dice) -> Question:
    a, s, horizon = dice.log_uniform(0.3, 1.5), dice.uniform(0.1, 0.5), dice.pick(0.25, 0.5, 1)
    equation = dice.pick(
        "(b - a*sin(X))*dt + s*dW",
        "-a*tanh(X)*dt + s*(1 + cos(X)/2)*dW",
        "(b - a*X - X^3/4)*dt + s*sqrt(1 + X^2)*dW",
        "a*(cos(X) - X)*dt + s*dW1 + s*sin(X)/2*dW2",
    )
    start = dice.uniform(-1, 1)
    model = Model({"X": equation}, {"X": start}, horizon, a=a, b=dice.uniform(0, 1), s=s)
    payoff = dice.pick("X^2", "cos(X)", "max(X - K, 0)", "max(K - X, 0)", "X > K")
    strike = rounded(start + s * dice.uniform(-1, 1))
    return _tight(dice, model.solved(payoff, line(-8, 8), K=strike))
