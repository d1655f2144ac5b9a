"""Positive processes that are pushed back from zero."""

from dataclasses import replace
from math import gamma, sqrt

from scipy.special import hyp1f1
from scipy.stats import ncx2

from judge.backward import half_line
from judge.closed_forms import growth
from judge.questions import Dice, Model, Question, rounded
from judge.truth import exact


def cir(dice: Dice) -> Question:
    """Feller's ratio 2κθ/σ² is from 0.1 to 6. Below 1, paths reach zero."""
    kappa, theta = dice.log_uniform(0.1, 4), dice.mostly(dice.uniform(0.02, 0.1), 1)
    sigma = rounded(sqrt(2 * kappa * theta / dice.log_uniform(0.1, 6)))
    start, horizon = rounded(theta * dice.log_uniform(0.2, 2.5)), dice.pick(0.5, 1, 2, 5, 10)
    root = dice.mostly("sqrt(X)", "X^0.5", "sqrt(max(X, 0))", "sqrt(abs(X))")
    equation = f"kappa*(theta - X)*dt + sigma*{root}*dW"
    model = Model({"X": equation}, {"X": start}, horizon, kappa=kappa, theta=theta, sigma=sigma)
    axis = half_line(theta, 12 * theta + 30 * sigma**2 * growth(-kappa, horizon))
    if theta < 1 and dice.chance(0.25):
        return model.bond(axis)
    payoff = dice.pick("sqrt(X)", "X^2", "exp(-X/theta)", "max(X - K, 0)", "max(K - X, 0)", "X > K")
    return model.solved(payoff, axis, K=dice.strike(theta, 0.6))


def ckls(dice: Dice) -> Question:
    """The short rate of Chan, Karolyi, Longstaff and Sanders, with an exponent up to 3/2."""
    kappa, theta = dice.log_uniform(0.1, 2), dice.uniform(0.03, 0.09)
    exponent = dice.mostly(dice.uniform(0.55, 1.5), 0.75, 1, 1.5)
    # The volatility at θ is 10% to 80% of θ, but less where high exponents make tails heavy.
    sigma = rounded(dice.log_uniform(0.1, 0.8 if exponent < 1 else 0.45) * theta ** (1 - exponent))
    start, horizon = rounded(theta * dice.log_uniform(0.3, 2)), dice.pick(0.5, 1, 2, 5, 10)
    drift = dice.mostly("kappa*(theta - R)", "(kappa*theta - kappa*R)")
    parameters = {"kappa": kappa, "theta": theta, "sigma": sigma, "gamma": exponent}
    model = Model({"R": f"{drift}*dt + sigma*R^gamma*dW"}, {"R": start}, horizon, **parameters)
    axis = half_line(theta, 3000 * theta)
    if dice.chance(0.35):
        return model.bond(axis)
    payoff = dice.pick("max(R - K, 0)", "max(K - R, 0)", "R > K", "sqrt(R)")
    return model.solved(payoff, axis, K=dice.strike(sqrt(start * theta), 0.3))


def bessel(dice: Dice) -> Question:
    """The Bessel process of dimension n, or its square, whose law is noncentral chi-square."""
    start, horizon = dice.log_uniform(0.1, 2), dice.pick(0.5, 1, 2, 5)
    if dice.chance(0.7):
        n, radius, square = dice.mostly(dice.uniform(2, 5), 2, 3), "X", "X^2"
        equation = "dt/X + dW" if n == 3 else "(n - 1)/(2*X)*dt + dW"
        model = Model({"X": equation}, {"X": start}, horizon, n=n)
        centre = start**2 / horizon
    else:
        n, radius, square = dice.uniform(0.3, 3), "sqrt(X)", "X"
        model = Model({"X": "n*dt + 2*sqrt(X)*dW"}, {"X": start}, horizon, n=n)
        centre = start / horizon
    if dice.chance(0.3):
        level = dice.strike(sqrt(horizon * (n + centre)), 0.5)
        below = exact(float(ncx2.cdf(level**2 / horizon, n, centre)))
        return replace(model.known(f"{radius} < K", below, K=level), probability=True)
    mean = sqrt(2 * horizon) * gamma((n + 1) / 2) / gamma(n / 2) * hyp1f1(-0.5, n / 2, -centre / 2)
    payoff, value = dice.pick((radius, mean), (square, horizon * (n + centre)))
    return model.known(payoff, exact(value))
