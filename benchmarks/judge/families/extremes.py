"""Running maxima and minima, and integrals along the path."""

from dataclasses import replace
from math import asin, exp, log, pi, sqrt

import numpy as np

from judge import closed_forms, coefficients, transforms
from judge.families import diffusions
from judge.passage import Motion
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.scalar import Scalar
from judge.truth import ONE, Truth, exact


def extremes(dice: Dice) -> Question:
    return one_of(
        dice,
        *(_lookback, _lookback, _brownian_extreme, _range, _diffusion_peak, _noise_free_peak),
        *(_low_noise_peak, _occupation, _integral, _function_of_integral),
    )


def _logarithm(price: Scalar) -> Motion:
    given = price.model.parameters
    drift = given["r"] - given["q"] - given["sigma"] ** 2 / 2
    return Motion(drift, given["sigma"], price.model.horizon)


def _joint_mean(
    scalar: Scalar, payoff: str, peaks: tuple[float, ...] = (), falls: tuple[float, ...] = ()
) -> Truth:
    """For a Brownian motion or its exponential, and a payoff with one of the two extremes.

    The breaks are distances of the extreme from the start and from the end, in the logarithm of a
    price. The minimum of X is minus the maximum of -X.
    """
    x, given = scalar.state, scalar.model.parameters
    sign, extreme = (
        (1, f"running_max({x})") if "running_max" in payoff else (-1, f"running_min({x})")
    )
    motion = (
        _logarithm(scalar)
        if scalar.positive
        else Motion(given["mu"], given["sigma"], scalar.model.horizon)
    )

    def state(moved: np.ndarray) -> np.ndarray:
        return (
            scalar.start * np.exp(sign * moved) if scalar.positive else scalar.start + sign * moved
        )

    def f(end: np.ndarray, peak: np.ndarray) -> np.ndarray:
        values = given | {x: state(end), "extreme": state(peak)}
        return coefficients.evaluate(payoff.replace(extreme, "extreme"), values)

    return replace(motion, drift=sign * motion.drift).with_maximum(f, peaks, falls)


def _lookback(dice: Dice) -> Question:
    price = diffusions.geometric(dice)
    strike = dice.strike(price.start, 0.7 * price.spread)
    share = rounded(exp(-price.spread * dice.uniform(0.2, 1)), 2)
    payoff = dice.pick(
        *("running_max(S)", "running_min(S)", "(running_max(S) - S)", "(S - running_min(S))"),
        *("max(running_max(S) - K, 0)", "max(K - running_min(S), 0)", "(1 - S/running_max(S))"),
        *("max(c*running_max(S) - S, 0)", "max(c*S - running_min(S), 0)"),
        "(S < c*running_max(S))",
    )
    price = price.given(K=strike, c=share)
    truth = _joint_mean(price, payoff, (abs(log(strike / price.start)),), (-log(share),))
    if "<" in payoff:
        return price.model.event(payoff[1:-1], truth)
    size = price.size / 2 if payoff.startswith("max") else 0
    return price.model.discounted(payoff, truth, size, strike)


def _brownian_extreme(dice: Dice) -> Question:
    motion = diffusions.brownian(dice)
    c = rounded(motion.spread * dice.uniform(0.3, 1.3), 2)
    payoff, size = dice.pick(
        ("running_max(X)", motion.spread),
        ("running_min(X)", motion.spread),
        ("running_max(X)^2", 0),
        ("X*running_max(X)", motion.spread**2),
        ("(X - running_min(X))^2", 0),
        ("exp(-running_max(X))", 0),
        ("running_max(X) - X > c", 0),
    )
    motion = motion.given(c=c)
    question = motion.model.known(payoff, _joint_mean(motion, payoff, falls=(c,)), size)
    return replace(question, probability=">" in payoff)


def _range(dice: Dice) -> Question:
    scalar = dice.pick(diffusions.brownian, diffusions.geometric)(dice)
    x, model = scalar.state, scalar.model
    high, low = f"running_max({x})", f"running_min({x})"
    if scalar.positive and dice.chance(0.4):
        span = _joint_mean(scalar, f"log({high})") - _joint_mean(scalar, f"log({low})")
        return model.known(f"log({high}/{low})", span)
    if not scalar.positive and not model.parameters["mu"]:  # Feller (1951)
        return model.known(f"({high} - {low})^2", exact(4 * log(2) * scalar.spread**2))
    if not scalar.positive and dice.chance(0.5):
        motion = Motion(model.parameters["mu"], model.parameters["sigma"], model.horizon)
        reach = abs(motion.drift) * motion.horizon + 8 * motion.spread
        farthest = transforms.integral(lambda m: 1 - motion.surviving(-m, m).value, 0, reach)
        return model.starting(X=0).known("running_max(abs(X))", farthest)
    return model.known(f"{high} - {low}", _joint_mean(scalar, high) - _joint_mean(scalar, low))


def _diffusion_peak(dice: Dice) -> Question:
    scalar = dice.pick(diffusions.cev, diffusions.reverting, diffusions.nonlinear)(dice)
    return scalar.model.known(f"running_max({scalar.state})", scalar.highest(), scalar.size)


def _noise_free_peak(dice: Dice) -> Question:
    """The peak lies between the steps, on a smooth path. At most its start or scale is random."""
    a, spread = dice.log_uniform(0.5, 3), dice.uniform(0.1, 0.4)
    kind = dice.pick("dose", "epidemic", "oscillator", "projectile")
    if kind == "dose":  # absorbed from the gut at the rate a, and cleared at the rate b
        b = rounded(a * dice.uniform(0.08, 0.5))
        equations = {"G": "-a*G*dt", "C": "(a*G - b*C)*dt"}
        horizon = rounded(dice.uniform(1.5, 5) * log(a / b) / (a - b), 2)
        model = Model(equations, {"G": "lognormal(2, s)", "C": 0}, horizon, a=a, b=b, s=spread)
        peak = exp(2 + spread**2 / 2) * (b / a) ** (b / (a - b))
        return model.known("running_max(C)", exact(peak))
    if kind == "epidemic":  # I + S - c log S is constant, and I peaks at S = c = b/a
        b, first = rounded(a / dice.uniform(1.8, 4)), dice.pick(0.005, 0.01, 0.02)
        equations = {"S": "-a*S*I*dt", "I": "(a*S*I - b*I)*dt"}
        start = {"S": 0.95, "I": f"uniform({first}, {2 * first})"}
        model = Model(equations, start, rounded(12 / (a - b), 2), a=a, b=b)
        peak = 1.5 * first + 0.95 - b / a * (1 + log(0.95 * a / b))
        return model.known("running_max(I)", exact(peak))
    if kind == "oscillator":  # the first swing is the highest
        z = dice.uniform(0.05, 0.4)
        equations = {"X": "V*dt", "V": "-(2*z*a*V + a^2*X)*dt"}
        start, horizon = {"X": 0, "V": "uniform(1, 2)"}, rounded(dice.uniform(3, 10) / a, 2)
        peak = 1.5 / a * exp(-z * (pi / 2 - asin(z)) / sqrt(1 - z * z))
        return Model(equations, start, horizon, a=a, z=z).known("running_max(X)", exact(peak))
    equations, start = {"H": "V*dt", "V": "-g*dt"}, {"H": 0, "V": "normal(10, s)"}
    model = Model(equations, start, dice.pick(1.5, 2), g=9.81, s=spread)
    return model.known("running_max(H)", exact((100 + spread**2) / (2 * 9.81)))


def _low_noise_peak(dice: Dice) -> Question:
    """A path that rises to about 1 and falls again, or one that is all but a straight line."""
    sigma = dice.log_uniform(0.04, 0.25)
    if dice.chance(0.3):
        model = Model({"X": "mu*dt + sigma*dW"}, {"X": 0}, 1, mu=dice.pick(1, -0.5), sigma=sigma)
        return model.known("running_max(X)", _joint_mean(Scalar(model, sigma), "running_max(X)"))
    drift = dice.pick("2*(1 - t)", "1.5*cos(1.5*t)")
    model = Model({"X": f"{drift}*dt + sigma*dW"}, {"X": 0}, dice.pick(1.5, 2), sigma=sigma)
    level = rounded(1 + sigma * dice.uniform(-1, 1.2))
    # The drift outweighs the noise, which takes a finer grid in both space and time.
    times = list(np.linspace(0, model.horizon, 25))
    chance = Scalar(model, sigma / 2 + 0.04, changes=times, cells=300).touches(None, level)
    return model.event(dice.pick("running_max(X) > K", "ever(X >= K)"), chance, K=level)


def _occupation(dice: Dice) -> Question:
    scalar = diffusions.any_scalar(dice)
    x, low = scalar.state, dice.uniform(-1, 0.7)
    lower, upper = scalar.level(low), scalar.level(low + dice.uniform(0.5, 1.5))
    scalar = scalar.given(L=lower, U=upper)
    written, cost = dice.pick(
        (f"{x} > L", f"{x} > L"),
        (f"if({x} < L, 1, 0)", f"{x} < L"),
        (dice.pick(f"L < {x} < U", f"{x} > L and {x} < U"), f"({x} > L)*({x} < U)"),
    )
    time, horizon = scalar.mean(cost=cost, breaks=(lower, upper)), scalar.model.horizon
    if dice.chance(0.5):
        return scalar.model.event(f"integral({written})/T", time.times(1 / horizon))
    return scalar.model.known(f"integral({written})", time, horizon / 2)


def _integral(dice: Dice) -> Question:
    scalar = diffusions.any_scalar(dice)
    x, horizon = scalar.state, scalar.model.horizon
    scalar = scalar.given(K=scalar.level(dice.uniform(-0.7, 0.7)), c=dice.pick(0.05, 0.1, 0.5))
    cost, size = dice.pick(
        (x, scalar.size),
        (f"({x} - K)^2", 0),
        (f"abs({x} - K)", 0),
        (f"max({x} - K, 0)", scalar.size / 4),
    )
    if dice.chance(0.3):
        truth = scalar.mean(cost=cost, discount="c")
        return scalar.model.known(f"integral(exp(-c*t)*{cost})", truth, size * horizon)
    return scalar.model.known(f"integral({cost})", scalar.mean(cost=cost), size * horizon)


def _function_of_integral(dice: Dice) -> Question:
    kind = dice.pick("bond", "step", "asian", "arcsine")
    if kind == "bond":
        rate = diffusions.square_root(dice)
        return rate.model.known("exp(-integral(R))", rate.mean("1", discount="R"))
    if kind == "arcsine":  # Lévy (1939)
        model, share = Model({"X": "dW"}, {"X": 0}, dice.pick(1, 2, 10)), dice.uniform(0.1, 0.9)
        chance = exact(2 / pi * asin(sqrt(share)))
        return model.event("integral(X > 0) > c*T", ONE - chance, c=share)
    price = diffusions.geometric(dice)
    strike, horizon = dice.strike(price.start, 0.5 * price.spread), price.model.horizon
    if kind == "asian":
        variance = price.spread**2 / 3
        forward = price.start * exp(_logarithm(price).drift * horizon / 2 + variance / 2)
        options = closed_forms.lognormal(forward, variance, strike)
        return price.model.option(dice, "exp(integral(log(S))/T)", strike, options, price.size / 4)
    # A step option loses its value at the rate c while the price is below L.
    lower = price.level(-dice.uniform(0.1, 1))
    price = price.given(K=strike, L=lower, c=rounded(dice.log_uniform(1, 20) / horizon, 2))
    truth = price.mean("max(S - K, 0)", discount="c*(S < L)", breaks=[lower])
    payoff = "exp(-c*integral(S < L))*max(S - K, 0)"
    return price.model.discounted(payoff, truth, price.size / 4, strike)
