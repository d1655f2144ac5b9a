"""Prices with local and stochastic volatility."""

from dataclasses import replace
from math import exp, log, sqrt

from judge import sabr as sabr_formulas
from judge import transforms
from judge.closed_forms import CEV, growth
from judge.questions import Dice, Model, Question, rounded
from judge.truth import Truth, exact


def _cev(dice: Dice, beta: float, volatility: float, horizon: float) -> tuple[Model, CEV]:
    """`volatility` is that of the logarithm at the start."""
    start, r = dice.pick(1, 100, 100), dice.pick(0, dice.uniform(0.01, 0.06))
    sigma = rounded(volatility * start ** (1 - beta))
    power = dice.mostly("S^beta", f"S^{beta}", "max(S, 0)^beta")
    if beta == 0.5 and dice.chance(0.5):
        power = "sqrt(S)"
    equation = ("r*S*dt + " if r else "") + f"sigma*{power}*dW"
    model = Model({"S": equation}, {"S": start}, horizon, r=r, sigma=sigma, beta=beta)
    return model, CEV(start, r, sigma, beta, horizon)


def cev_below_one(dice: Dice) -> Question:
    beta = dice.pick(0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9)
    volatility, horizon = dice.uniform(0.15, 0.7), dice.pick(0.5, 1, 2, 3, 5, 10)
    model, law = _cev(dice, beta, volatility, horizon)
    if law.absorbed > 0.02 and dice.chance(0.35):
        return replace(model.known("S <= 0", exact(law.absorbed)), probability=True)
    spread = min(0.7, volatility * sqrt(horizon))
    strike = dice.strike(law.forward, spread)
    return model.option(dice, "S", strike, law.options(strike), law.start * spread / 2)


def cev_above_one(dice: Dice) -> Question:
    """Once the mean is 1% below the forward, a call has tails too heavy to be ordinary."""
    beta = dice.pick(1.1, 1.2, 1.25, 1.3, 1.5, 1.5, 1.75, 2)
    volatility, horizon = dice.uniform(0.15, 0.6), dice.pick(0.25, 0.5, 1, 1, 2, 3)
    model, law = _cev(dice, beta, volatility, horizon)
    spread = volatility * sqrt(horizon)
    strike, size = dice.strike(law.forward, spread), law.start * spread / 2
    if law.mean < 0.99 * law.forward:
        return model.discounted("max(K - S, 0)", law.options(strike).put, size, strike)
    return model.option(dice, "S", strike, law.options(strike), size)


def _stochastic_variance(
    dice: Dice, equation: str, moments: transforms.Moments, v: float, horizon: float, **given: float
) -> Question:
    """An option on a price whose variance follows `equation`, in dW2."""
    r = dice.pick(0, dice.uniform(0.01, 0.05))
    state, start, price, right, correlation = dice.mostly(
        ("S", 100.0, "S", "r*S*dt + sqrt(v)*S*dW1", "rho"),
        ("X", log(100), "exp(X)", "(r - v/2)*dt + sqrt(v)*dW1", "rho"),
        ("S", 100.0, "S", "S*(r*dt + sqrt(v)*(rho*dW2 + sqrt(1 - rho^2)*dW1))", None),
    )
    equations, initial = {state: right, "v": equation}, {state: start, "v": v}
    model = Model(
        equations, initial, horizon, calculus="ito", correlation=correlation, r=r, **given
    )
    # A lognormal price has E √(S/F) = exp(-spread²/8).
    forward, spread = 100 * exp(r * horizon), sqrt(-8 * log(moments(0.5).real))
    strike = dice.strike(forward, 0.8 * spread)
    options = transforms.fourier_options(moments, forward, strike)
    return model.option(dice, price, strike, options, 40 * spread)


def heston(dice: Dice) -> Question:
    """Most draws break Feller's condition, as most calibrations do."""
    kappa, theta, xi = dice.log_uniform(0.5, 5), dice.uniform(0.02, 0.1), dice.uniform(0.2, 1)
    rho = dice.mostly(dice.uniform(-0.9, -0.3), 0, dice.uniform(-0.3, 0.1))
    v, horizon = rounded(theta * dice.log_uniform(0.4, 2)), dice.pick(0.25, 0.5, 1, 1, 2, 5, 10)
    equation = f"kappa*(theta - v)*dt + xi*{dice.mostly('sqrt(v)', 'sqrt(v)', 'v^0.5')}*dW2"
    given = {"kappa": kappa, "theta": theta, "xi": xi, "rho": rho}
    moments = transforms.heston(v, kappa, theta, xi, rho, horizon)
    return _stochastic_variance(dice, equation, moments, v, horizon, **given)


def three_halves(dice: Dice) -> Question:
    """With ρ <= 0 the price is a true martingale."""
    kappa, theta, xi = dice.log_uniform(5, 30), dice.uniform(0.04, 0.25), dice.log_uniform(1.5, 9)
    rho, v = dice.uniform(-0.99, 0), dice.uniform(0.03, 0.12)
    horizon = dice.pick(0.25, 0.5, 0.5, 1, 2)
    power = dice.mostly("v^1.5", "v^(3/2)", "v*sqrt(v)")
    equation = f"kappa*v*(theta - v)*dt + xi*{power}*dW2"
    given = {"kappa": kappa, "theta": theta, "xi": xi, "rho": rho}
    moments = transforms.three_halves(v, kappa, theta, xi, rho, horizon)
    return _stochastic_variance(dice, equation, moments, v, horizon, **given)


def _sabr(dice: Dice, beta: float, rho: float) -> tuple[Model, float]:
    """The model, with ν²T <= 1, and the rough spread of the forward's logarithm."""
    forward, horizon = dice.pick(0.03, 0.05, 1, 100), dice.pick(0.5, 1, 2, 5, 10)
    nu = dice.uniform(0.15, min(0.8, 1 / sqrt(horizon)))
    volatility = dice.uniform(0.15, 0.45)
    power = {0: "", 1: "*F"}.get(beta, dice.mostly("*F^beta", f"*F^{beta}", "*max(F, 0)^beta"))
    model = Model(
        {"F": f"a{power}*dW1", "a": "nu*a*dW2"},
        {"F": forward, "a": rounded(volatility * forward ** (1 - beta))},
        horizon,
        correlation="rho" if rho else None,
        beta=beta,
        nu=nu,
        rho=rho,
    )
    return model, min(0.7, volatility * sqrt(horizon))


def _sabr_option(dice: Dice, model: Model, strike: float, time_value: Truth) -> Question:
    forward = model.initial["F"]
    payoff, gain = dice.mostly(
        ("max(F - K, 0)", forward - strike), ("max(K - F, 0)", strike - forward)
    )
    return model.known(payoff, replace(time_value, value=time_value.value + max(gain, 0)), K=strike)


def sabr(dice: Dice) -> Question:
    """Without correlation, and absorbed at zero."""
    beta = dice.pick(0.2, 0.3, 0.4, 0.5, 0.5, 0.5, 0.6, 0.7, 0.8)
    model, spread = _sabr(dice, beta, 0)
    forward, alpha, nu = model.initial["F"], model.initial["a"], model.parameters["nu"]
    strike = dice.strike(forward, spread)
    time_value = sabr_formulas.uncorrelated(forward, alpha, beta, nu, model.horizon, strike)
    return _sabr_option(dice, model, strike, time_value)


def sabr_correlated(dice: Dice) -> Question:
    """What is known exactly: options for β = 0, the log contract for β = 1, the mean between."""
    beta, rho = dice.pick(0, 0, 0, 0.3, 0.5, 0.7, 1), dice.uniform(-0.7, 0.3)
    model, spread = _sabr(dice, beta, rho)
    forward, alpha, nu = model.initial["F"], model.initial["a"], model.parameters["nu"]
    if beta == 1:
        variance = alpha**2 * growth(nu**2, model.horizon)
        return model.known("-2*log(F/K)", exact(variance), 2 * sqrt(variance), K=forward)
    if beta > 0:
        return model.known("F", exact(forward))
    strike = dice.strike(forward, 0.8 * spread)
    time_value = sabr_formulas.normal(forward, alpha, rho, nu, model.horizon, strike)
    return _sabr_option(dice, model, strike, time_value)
