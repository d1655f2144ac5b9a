"""Coefficients that are smooth in the state."""

from itertools import product
from math import exp, log, sqrt

import numpy as np

from judge import closed_forms
from judge.backward import line
from judge.closed_forms import growth
from judge.questions import Dice, Model, Question, rounded, smooth
from judge.truth import exact


def black_scholes(dice: Dice) -> Question:
    start, horizon = dice.pick(1, 50, 100), dice.pick(0.1, 0.25, 0.5, 1, 1, 2, 5, 10)
    r, sigma = dice.uniform(0, 0.08), dice.log_uniform(0.08, min(0.9, 1.3 / sqrt(horizon)))
    equation, calculus = dice.mostly(
        ("r*S*dt + sigma*S*dW", "ito"),
        ("S*(r*dt + sigma*dW)", "ito"),
        ("(r - sigma^2/2)*S*dt + sigma*S*dW", "stratonovich"),
    )
    model = Model({"S": equation}, {"S": start}, horizon, calculus=calculus, r=r, sigma=sigma)
    forward, variance = start * exp(r * horizon), sigma**2 * horizon
    if variance < 0.3 and dice.chance(0.3):
        p = dice.pick(-1, 0.5, 2, 3)
        return smooth(model.known("S^p", exact(forward**p * exp(p * (p - 1) * variance / 2)), p=p))
    strike = dice.strike(forward, sqrt(variance))
    options = closed_forms.lognormal(forward, variance, strike)
    return smooth(model.option(dice, "S", strike, options, start * sqrt(variance) / 2))


def ornstein_uhlenbeck(dice: Dice) -> Question:
    """Vasicek's bonds, and a physicist's process, whose reversion may be fast."""
    equation = dice.mostly("kappa*(theta - X)*dt + sigma*dW", "-kappa*(X - theta)*dt + sigma*dW")
    if dice.chance(0.4):
        start, theta = dice.uniform(-0.005, 0.08), dice.uniform(0.01, 0.08)
        kappa, sigma = dice.log_uniform(0.05, 2), dice.uniform(0.005, 0.025)
        horizon = dice.pick(1, 2, 5, 10, 30)
        model = Model({"X": equation}, {"X": start}, horizon, kappa=kappa, theta=theta, sigma=sigma)
        bond = closed_forms.vasicek_bond(start, kappa, theta, sigma, horizon)
        return smooth(model.with_state("I", "X*dt").known("exp(-I)", bond))
    start, theta, horizon = dice.uniform(-2, 2), dice.pick(0, 0.5, 1), dice.pick(0.5, 1, 2, 5, 10)
    kappa, sigma = dice.log_uniform(0.2, 20), dice.log_uniform(0.1, 2)
    model = Model({"X": equation}, {"X": start}, horizon, kappa=kappa, theta=theta, sigma=sigma)
    mean = theta + (start - theta) * exp(-kappa * horizon)
    variance = sigma**2 * growth(-2 * kappa, horizon)
    if dice.chance(0.4):
        return smooth(model.known("X^2", exact(mean**2 + variance)))
    strike = rounded(mean + sqrt(variance) * dice.uniform(-1.5, 1.5))
    options = closed_forms.normal(mean, variance, strike)
    return smooth(model.option(dice, "X", strike, options, sqrt(variance) / 2))


def smooth_scalar(dice: Dice) -> Question:
    a, s, horizon = dice.log_uniform(0.3, 3), dice.uniform(0.2, 1), dice.pick(0.5, 1, 2, 5)
    free = 4 + 11 * s * sqrt(horizon)  # how far noise of size s carries
    equation, reach = dice.pick(
        ("(b - a*sin(X))*dt + s*dW", free + horizon),
        ("-a*tanh(X)*dt + s*(1 + cos(X)/2)*dW", 1.5 * free),
        ("(b - a*X - X^3)*dt + s*sqrt(1 + X^2)*dW", 7),
        ("a*(b - X)*dt + s/sqrt(1 + X^2)*dW", free),
        ("a*(cos(X) - X)*dt + s*dW1 + s*sin(X)/2*dW2", 1.2 * free),
    )
    start, calculus = dice.uniform(-1.5, 1.5), dice.mostly("ito", "stratonovich")
    b = dice.uniform(0, 1)
    model = Model({"X": equation}, {"X": start}, horizon, calculus=calculus, a=a, b=b, s=s)
    payoff = dice.pick("X", "X^2", "cos(X)", "exp(-X^2)", "max(X - K, 0)", "X > K")
    return smooth(model.solved(payoff, line(-reach, reach), K=dice.uniform(-0.5, 0.8)))


def linear_system(dice: Dice) -> Question:
    """dX = AX dt + BX dW1 + CX dW2 with random matrices, which do not commute."""
    size, horizon = dice.pick(2, 2, 3), dice.pick(0.5, 1, 2, 3)
    noise = dice.uniform(0.3, 0.9) / sqrt(size * max(1, horizon))
    states = range(size)
    a, b, c = (
        np.array([[dice.uniform(-bound, bound) for _ in states] for _ in states])
        for bound in (1, noise, noise)
    )
    np.fill_diagonal(a, [-dice.uniform(0, 1.5) for _ in states])
    matrices = {"a": (a, "dt"), "b": (b, "dW1"), "c": (c, "dW2")}
    equations = {
        f"X{i}": " + ".join(
            "(" + " + ".join(f"{name}{i}{j}*X{j}" for j in states) + f")*{differential}"
            for name, (_, differential) in matrices.items()
        )
        for i in states
    }
    entries = {
        f"{name}{i}{j}": float(matrix[i, j])
        for name, (matrix, _) in matrices.items()
        for i, j in product(states, states)
    }
    start = [1.0, *(dice.uniform(-1, 1) for _ in states[1:])]
    calculus = dice.mostly("ito", "stratonovich")
    drift = a if calculus == "ito" else a + (b @ b + c @ c) / 2
    moments = closed_forms.second_moments(drift, [b, c], np.array(start), horizon)
    initial = dict(zip(equations, start, strict=True))
    model = Model(equations, initial, horizon, calculus=calculus, correlation=None, **entries)
    payoff, value, scale = dice.pick(
        ("X0^2", moments[0, 0], 0),
        ("X0*X1", moments[0, 1], sqrt(moments[0, 0] * moments[1, 1])),
        (" + ".join(f"X{i}^2" for i in states), moments.trace(), 0),
    )
    return smooth(model.known(payoff, exact(value), scale))


def double_well(dice: Dice) -> Question:
    """The barrier is 2 to 9 times the temperature: a change of basin is common, or very rare."""
    a, b = dice.mostly((1.0, 1.0), (dice.uniform(0.5, 4), dice.uniform(0.5, 2)))
    well, barrier = sqrt(a / b), a * a / (4 * b)
    s = rounded(sqrt(2 * barrier / dice.uniform(2, 9)))
    equation = dice.mostly("(a*X - b*X^3)*dt + s*dW", "(a*X - b*X^3 + c)*dt + s*dW")
    start = rounded(-well * dice.mostly(1, dice.uniform(0.2, 1.5)))
    horizon, tilt = (
        rounded(dice.pick(2, 5, 10, 20) / a, 2),
        rounded(a * well * dice.uniform(-0.1, 0.1)),
    )
    model = Model({"X": equation}, {"X": start}, horizon, a=a, b=b, c=tilt, s=s)
    payoff = dice.pick("X", "X", "X", "X^2", "X > 0", "X > 0")
    return model.solved(payoff, line(-3 * well, 3 * well), [0])


def singular_in_time(dice: Dice) -> Question:
    """Coefficients that are infinite, but integrable, at the start or at the end."""
    horizon, s, k = dice.pick(0.5, 1, 2, 5), dice.uniform(0.1, 0.4), dice.uniform(0.4, 0.9)
    kind = dice.pick("hazard", "survival", "variance", "drift")
    if kind == "hazard":  # Weibull's, with a lognormal frailty
        equations = {"Y": "s*Y*dW", "H": "k*t^(k - 1)*Y*dt"}
        return Model(equations, {"Y": 1, "H": 0}, horizon, s=s, k=k).known("H", exact(horizon**k))
    if kind == "survival":  # H is normal, and its noise is s∫(T^k - t^k)dW
        c = dice.log_uniform(0.1, 1)
        equations = {"Y": "s*dW", "H": "c*k*t^(k - 1)*Y*dt"}
        variance = s**2 * horizon ** (2 * k + 1) * (1 - 2 / (k + 1) + 1 / (2 * k + 1))
        survival = exact(exp(c * c * variance / 2 - c * horizon**k))
        model = Model(equations, {"Y": 1, "H": 0}, horizon, s=s, k=k, c=c)
        return model.known("exp(-H)", survival)
    time = dice.mostly("t", "(T - t)")
    if kind == "variance":  # it grows as that of a fractional Brownian motion
        model = Model({"S": f"s*{time}^(H - 0.5)*S*dW"}, {"S": 100}, horizon, s=s, H=k / 2)
        variance = s**2 * horizon**k / k
        strike = dice.strike(100, sqrt(variance))
        options = closed_forms.lognormal(100, variance, strike)
        return model.option(dice, "S", strike, options, 50 * sqrt(variance))
    term, total = dice.pick(
        (f"1/sqrt({time})", 2 * sqrt(horizon)),
        (f"{time}^(k - 1)", horizon**k / k),
        (f"log({time})", horizon * (log(horizon) - 1)),
    )
    c = dice.uniform(0.1, 0.5)
    model = Model({"X": f"c*{term}*X*dt + s*X*dW"}, {"X": 1}, horizon, s=s, k=k, c=c)
    return model.known("X", exact(exp(c * total)))
