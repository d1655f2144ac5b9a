"""Market data: tables, curves and correlations in time. `shorthand` has the other variants."""

from dataclasses import replace
from itertools import accumulate, pairwise
from math import exp, log, sqrt, tanh

import numpy as np

from judge import affine, closed_forms, coefficients, transforms
from judge.families import diffusions, shorthand
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.scalar import Scalar
from judge.truth import exact


def surfaces(dice: Dice) -> Question:
    return one_of(
        dice,
        *(_local_volatility, _local_volatility, _local_volatility, _curve_in_state),
        *(_curves_in_time, _forward_curve, _correlation_in_time, _heston_in_time),
        *shorthand.VARIANTS,
    )


def _knots(dice: Dice, first: float, last: float, count: int) -> list[float]:
    """Uneven, with gaps that differ by a factor of up to 4."""
    sums = [0, *accumulate(dice.uniform(0.4, 1.6) for _ in range(count - 1))]
    return [round(first + (last - first) * s / sums[-1], 4) for s in sums]


def _curve(dice: Dice, model: Model, name: str, x: str, xs: list[float], ys: list[float]) -> Model:
    """The model, in whose equations `name` is a curve in x: written out, defined, or a table."""
    written = f"interp({x}, {xs}, {ys})"
    match dice.pick("inline", "definitions", "tables"):
        case "definitions":
            return model.having(definitions=model.keys.get("definitions", {}) | {name: written})
        case "tables":
            model = model.having(tables=model.keys.get("tables", {}) | {name: [xs, ys]})
            written = f"{name}({x})"
    for state, equation in model.equations.items():
        model = model.with_state(state, equation.replace(name, written), model.initial[state])
    return model


def _area(text: str, times: list[float], horizon: float) -> float:
    """The integral of an expression in t that is smooth between the times."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    f, ends = (
        coefficients.function(text, "t", {}),
        sorted({0, horizon, *(t for t in times if t < horizon)}),
    )
    return float(
        sum((b - a) / 2 * weights @ f(a + (b - a) * (nodes + 1) / 2) for a, b in pairwise(ends))
    )


def _solved_option(dice: Dice, price: Scalar) -> Question:
    strike = dice.strike(price.start, 0.8 * price.spread)
    payoff = dice.pick("max(S - K, 0)", "max(S - K, 0)", "max(K - S, 0)", "S > K")
    truth = price.given(K=strike).mean(payoff)
    if payoff == "S > K":
        return price.model.event(payoff, truth, K=strike)
    return price.model.discounted(payoff, truth, 0.4 * price.size, strike)


def _local_volatility(dice: Dice) -> Question:
    """A skew and a smile that flatten with time, with the roughness of quotes."""
    horizon, level = dice.pick(0.5, 1, 1, 2), dice.uniform(0.15, 0.35)
    rows, columns = dice.pick(
        (2, 3), (3, 5), (4, 9), (5, 10), (8, 15), (12, 25), (20, 40), (50, 100)
    )
    spread, skew, smile = level * sqrt(horizon), dice.uniform(-0.35, 0), dice.uniform(0, 0.2)
    times = _knots(dice, dice.mostly(0, 0.1 * horizon), horizon * dice.pick(1, 1, 0.8, 1.5), rows)
    reach = dice.uniform(1.5, 3.5)
    prices = [round(100 * exp(spread * z), 2) for z in _knots(dice, -reach, reach, columns)]
    term, noise = dice.uniform(-0.2, 0.3), dice.pick(0, 0.01, 0.03)

    def quote(t: float, price: float) -> float:
        z = 2 * tanh(log(price / 100) / (2 * spread))
        shape = (skew * z + smile * z * z) / sqrt(1 + 2 * t / horizon) + term * t / horizon
        return round(level * exp(shape + noise * dice.uniform(-1, 1)), 4)

    values = [[quote(t, price) for price in prices] for t in times]
    transposed = [list(column) for column in zip(*values, strict=True)]
    call, table = dice.mostly(
        ("vol(t, S)", [times, prices, values]), ("vol(S, t)", [prices, times, transposed])
    )
    model = Model({"S": f"r*S*dt + {call}*S*dW"}, {"S": 100}, horizon, r=dice.uniform(0, 0.05))
    model = model.having(tables={"vol": table})
    return _solved_option(dice, Scalar(model, spread, True, breaks=prices, changes=times))


def _curve_in_state(dice: Dice) -> Question:
    """A volatility by the price, or a measured force by the position."""
    count, horizon = dice.pick(3, 4, 6, 10, 20), dice.pick(0.5, 1, 2)
    if dice.chance(0.6):
        level, skew = dice.uniform(0.15, 0.3), dice.uniform(0.2, 1)
        xs = [round(x, 1) for x in _knots(dice, 60, 150, count)]
        ys = [rounded(level * (100 / x) ** skew * dice.uniform(0.95, 1.05)) for x in xs]
        model = Model({"S": "r*S*dt + vol*S*dW"}, {"S": 100}, horizon, r=dice.uniform(0, 0.05))
        model = _curve(dice, model, "vol", "S", xs, ys)
        return _solved_option(dice, Scalar(model, level * sqrt(horizon), True, breaks=xs))
    xs, sigma = [round(x, 2) for x in _knots(dice, -2, 2, count)], dice.uniform(0.4, 1)
    ys = [round(-x + dice.uniform(-0.5, 0.5), 2) for x in xs]
    model = Model({"X": "force*dt + sigma*dW"}, {"X": dice.uniform(-1, 1)}, horizon, sigma=sigma)
    scalar = Scalar(_curve(dice, model, "force", "X", xs, ys), sigma * sqrt(horizon), breaks=xs)
    payoff, size = dice.pick(("X", scalar.size), ("X^2", 0), ("cos(X)", 0))
    return scalar.model.known(payoff, scalar.mean(payoff), size)


def _curves_in_time(dice: Dice) -> Question:
    """Term structures of the rate and of the volatility leave the price lognormal."""
    horizon = dice.pick(0.5, 1, 2, 5)
    times = [_knots(dice, 0, horizon * dice.pick(0.8, 1, 2), dice.pick(2, 3, 5, 12)) for _ in "ab"]
    rates = [dice.uniform(0.01, 0.05) for _ in times[0]]
    volatilities = [dice.uniform(0.12, 0.35) for _ in times[1]]
    model = Model({"S": "carry*S*dt + vol*S*dW"}, {"S": 100}, horizon)
    model = _curve(dice, model, "carry", "t", times[0], rates)
    model = _curve(dice, model, "vol", "t", times[1], volatilities)
    forward = 100 * exp(_area(f"interp(t, {times[0]}, {rates})", times[0], horizon))
    variance = _area(f"interp(t, {times[1]}, {volatilities})^2", times[1], horizon)
    strike = dice.strike(forward, 0.8 * sqrt(variance))
    options = closed_forms.lognormal(forward, variance, strike)
    return model.option(dice, "S", strike, options, 40 * sqrt(variance))


def _forward_curve(dice: Dice) -> Question:
    """Hull and White's rate, as a curve plus a reverting state. Weighted by a bond, x is normal."""
    horizon, a, sigma = dice.pick(2, 5, 10), dice.log_uniform(0.03, 0.5), dice.uniform(0.005, 0.02)
    times = dice.pick([0, 1, 2, 5, 10], [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20], [0, 3, 7])
    slope = dice.uniform(-0.01, 0.03)
    rates = [rounded(0.025 + slope * t / (3 + t) + dice.uniform(-0.002, 0.002)) for t in times]
    equations = {"x": "-a*x*dt + sigma*dW", "I": "(x + fwd)*dt"}
    model = Model(equations, {"x": 0, "I": 0}, horizon, a=a, sigma=sigma)
    model = _curve(dice, model, "fwd", "t", times, rates)
    discount = exp(-_area(f"interp(t, {times}, {rates})", times, horizon))
    bond = closed_forms.vasicek_bond(0, a, 0, sigma, horizon).times(discount)
    if dice.chance(0.5):
        return replace(model.known("exp(-I)", bond), smooth=True)
    mean = -((sigma * closed_forms.growth(-a, horizon)) ** 2) / 2
    caplet = closed_forms.normal(mean, sigma**2 * closed_forms.growth(-2 * a, horizon), 0).call
    return model.known("exp(-I)*max(x, 0)", caplet.times(bond.value))


def _correlation_in_time(dice: Dice) -> Question:
    """Two lognormal prices see only the mean of their correlation."""
    model = diffusions.two_prices(dice)
    horizon, first, last = model.horizon, dice.uniform(-0.8, 0.9), dice.uniform(-0.8, 0.9)
    time = rounded(horizon * dice.uniform(0.2, 0.8), 2)
    written = dice.pick(
        f"if(t < {time}, {first}, {last})",
        f"interp(t, [0, {time}, {horizon}], [{first}, {last}, 0.2])",
        f"{first}*exp(-t)",
        f"{first}*cos(3*t)",
    )
    rho, given = _area(written, [time], horizon) / horizon, model.parameters
    model, second = model.correlated(written), float(model.initial["S2"])
    if dice.chance(0.25):
        rate = 2 * given["r"] + rho * given["sigma1"] * given["sigma2"]
        return model.known("S1*S2", exact(100 * second * exp(rate * horizon)))
    call = closed_forms.lognormal(
        100, diffusions.relative_variance(model, rho) * horizon, second
    ).call
    return model.known("exp(-r*T)*max(S1 - S2, 0)", call, 5)


def _heston_in_time(dice: Dice) -> Question:
    """The correlation changes once, and perhaps the level of the variance or its noise with it."""
    model = diffusions.heston(dice, rho=dice.uniform(-0.9, -0.3))
    v, kappa, theta, xi, rho = diffusions.heston_numbers(model)
    time, other = rounded(model.horizon * dice.uniform(0.2, 0.8), 2), dice.pick("", "theta", "xi")
    early = affine.Period(time, kappa, theta, xi, rho)
    late = replace(early, duration=model.horizon - time, rho=dice.uniform(-0.8, 0.1))
    model = model.correlated(f"if(t < {time}, rho, {late.rho})")
    if other:
        value = rounded(model.parameters[other] * dice.log_uniform(0.5, 1.6))
        equation = model.equations["v"].replace(other, f"if(t < {time}, {other}, {value})")
        model, late = model.with_state("v", equation, v), replace(late, **{other: value})
    moments = affine.heston(v, [early, late])
    spread = sqrt(-8 * log(moments(0.5).real))
    strike = dice.strike(100, 0.8 * spread)
    return model.option(
        dice, "S", strike, transforms.fourier_options(moments, 100, strike), 40 * spread
    )
