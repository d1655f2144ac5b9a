"""What is asked of a stopped path, and exits that involve several states."""

from dataclasses import replace
from math import cos, exp, sqrt

from scipy.special import gammainc

from judge import affine, closed_forms
from judge.backward import Wall
from judge.families import diffusions
from judge.families.levels import around
from judge.questions import Dice, Model, Question, rounded
from judge.scalar import Scalar
from judge.truth import ONE, Truth, exact


def at_the_stop(dice: Dice, scalar: Scalar, usual: float) -> Question:
    """A question about a state with a stop. `usual` is a time within which many paths stop."""
    x, model = scalar.state, scalar.model
    lower, upper = (
        wall[0] if wall and wall[1] is Wall.STOPPING else None
        for wall in (scalar.floor, scalar.ceiling)
    )
    kinds = ["time", "time", "time", "early", "discount", "cost"]
    kinds += 2 * ["side"] if None not in (lower, upper) else []
    kinds += ["stopped", "stopped", "state"] if model.horizon == usual else []
    match dice.pick(*kinds):
        case "time":
            return model.known(dice.mostly("t", "t", "integral(1)"), scalar.mean(cost="1"))
        case "early":
            time = rounded(usual * dice.uniform(0.2, 0.9), 2)
            return model.event(f"t < {time}", scalar.until(time).touches(lower, upper))
        case "stopped":
            chance = scalar.touches(lower, upper)
            return model.event(*dice.mostly(("t < T", chance), ("t >= T", ONE - chance)))
        case "discount":
            rate = rounded(dice.log_uniform(0.2, 2) / usual, 2)
            return model.event(f"exp(-{rate}*t)", scalar.mean("1", discount=str(rate)))
        case "side":
            side = dice.pick(f"{x} > {scalar.start}", f"{x} >= U", f"{x} <= L")
            return model.event(side, scalar.mean(side))
        case "state":
            return model.known(x, scalar.mean(x), scalar.size)
    cost = dice.pick(f"{x}^2", f"abs({x})")
    if dice.chance(0.3):
        return model.with_state("A", f"{cost}*dt").known("A", scalar.mean(cost=cost))
    return model.known(f"integral({cost})", scalar.mean(cost=cost))


def _ball(dice: Dice) -> Question:
    """Exit from a disc or a ball. The squared radius is a diffusion of its own."""
    states = dice.mostly("xy", "xyz")
    radius, sigma = dice.pick(1, 1, 2, 5), dice.pick(1, dice.uniform(0.4, 1.5))
    usual = radius**2 / (len(states) * sigma**2)
    kappa = dice.mostly(0, rounded(dice.uniform(0.1, 0.8) / usual, 2))
    equations = {
        x: (f"-kappa*{x}*dt + " if kappa else "") + f"sigma*dW{i}" for i, x in enumerate(states, 1)
    }
    first, second = (dice.pick(0, rounded(radius * dice.uniform(0.1, 0.55), 2)) for _ in range(2))
    start = dict.fromkeys(states, 0.0) | {"x": first, "y": second}
    horizon, square = (
        rounded(usual * dice.pick(1, 2, 30, 100), 1),
        " + ".join(f"{x}^2" for x in states),
    )
    stop = dice.mostly(f"{square} >= R^2", f"sqrt({square}) >= R")
    model = Model(equations, start, horizon, sigma=sigma, kappa=kappa, R=radius).having(stop=stop)
    if not kappa and dice.chance(0.25):  # a harmonic function keeps its mean
        payoff, value = dice.pick(
            ("x^2 - y^2", first**2 - second**2),
            ("exp(x/R)*cos(y/R)", exp(first / radius) * cos(second / radius)),
        )
        return model.known(payoff, exact(value), radius**2 / 2 if "^" in payoff else 0)
    radial = f"({len(states)}*sigma^2 - 2*kappa*Q)*dt + 2*sigma*sqrt(Q)*dW"
    squared = Model({"Q": radial}, {"Q": first**2 + second**2}, horizon, sigma=sigma, kappa=kappa)
    scalar = Scalar(squared, radius**2, floor=(0, None)).stopped(None, radius**2)
    if dice.chance(0.6):
        return model.known("t", scalar.mean(cost="1"))
    time = rounded(min(usual, horizon) * dice.uniform(0.4, 0.9), 2)
    return model.event(f"t < {time}", scalar.until(time).touches(None, radius**2))


def _second_state(dice: Dice) -> Question:
    """A correlated price at the exit of X. As a change of measure, it adds to the drift of X."""
    scalar = dice.pick(diffusions.brownian, diffusions.ornstein_uhlenbeck)(dice)
    levels, horizon = around(dice, scalar, two=0.6), scalar.model.horizon
    eta = rounded(dice.uniform(0.2, 0.6) / sqrt(horizon), 2)
    nu, rho = rounded(dice.uniform(-0.2, 0.2) / horizon, 2), dice.uniform(-0.9, 0.9)
    scalar = scalar.given(eta=eta, nu=nu, rho=rho, **levels.parameters)
    scalar = scalar.stopped(levels.lower, levels.upper)
    equation = scalar.model.equations["X"]
    model = scalar.model.with_state("X", equation.replace("dW", "dW1"), scalar.start)
    model = model.with_state("Y", "nu*Y*dt + eta*Y*dW2", 1).correlated("rho")
    model = model.having(stop=levels.reached(dice, "X"))
    tilted = scalar.model.with_state("X", f"{equation} + rho*eta*sigma*dt", scalar.start)
    factor = dice.pick("1", "X", f"(X > {scalar.start})")
    truth = replace(scalar, model=tilted).mean(factor, discount="-nu")
    size = {"1": 0, "X": scalar.size}.get(factor, 0.5)
    return model.known("Y" if factor == "1" else f"Y*{factor}", truth, size)


def _timer(dice: Dice) -> Question:
    """An option that ends when the variance has used up a budget, which fixes its total."""
    model = diffusions.heston(dice, rho=dice.uniform(-0.8, 0))
    v, kappa, theta, xi, _ = diffusions.heston_numbers(model)
    budget, horizon = rounded(theta * dice.pick(0.25, 0.5, 1), 2), dice.pick(30, 50)
    model = model.until(horizon).with_state("V", "v*dt").having(stop=f"V >= {budget}")
    # Chernoff's bound for the paths that have budget left. Their payoff is off by less than 200.
    left = min(
        exp(s * budget) * affine.cir_bond(s * v, kappa, s * theta, xi * sqrt(s), horizon).value
        for s in (5 / budget, 20 / budget, 80 / budget)
    )
    strike = dice.strike(100, 0.7 * sqrt(budget))
    options = closed_forms.lognormal(100, budget, strike)
    payoff, truth = dice.mostly(("max(S - K, 0)", options.call), ("max(K - S, 0)", options.put))
    return model.known(payoff, truth + Truth(0, 200 * left), 50 * sqrt(budget), K=strike)


def _default_time(dice: Dice) -> Question:
    """The integral of a random hazard uses up an exponential reserve, as killing at that rate."""
    hazard = diffusions.square_root(dice)
    hazard = hazard.until(dice.pick(5, 10))
    model = hazard.model.with_state("H", "-R*dt", "exponential(1)").having(stop="H <= 0")
    if dice.chance(0.5):
        return model.event("t < T", ONE - hazard.mean("1", discount="R"))
    return model.known("t", hazard.mean(cost="1", discount="R"))


def _perpetuity(dice: Dice) -> Question:
    """∫S dt over all time is 2/σ² over a gamma variable of shape 1 + 2a/σ² (Dufresne 1990)."""
    a, sigma = dice.uniform(0.5, 1.5), dice.uniform(0.3, 0.8)
    level, horizon = rounded(dice.uniform(0.7, 1.3) / a, 2), rounded(25 / a, 1)
    model = Model(
        {"S": "-a*S*dt + sigma*S*dW", "A": "S*dt"}, {"S": 1, "A": 0}, horizon, a=a, sigma=sigma
    )
    chance = gammainc(1 + 2 * a / sigma**2, 2 / (sigma**2 * level))
    # What comes after the horizon has the mean exp(-aT)/a, and the density is of the order of a.
    truth = exact(chance) + Truth(0, 10 * exp(-a * horizon))
    return model.having(stop="A >= U").event("t < T", truth, U=level)


def _without_own_noise(dice: Dice) -> Question:
    return dice.pick(_timer, _default_time, _perpetuity)(dice)


VARIANTS = (_ball, _second_state, _without_own_noise)
