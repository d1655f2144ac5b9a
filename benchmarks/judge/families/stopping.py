"""Paths that stop at a wall: when, where, and at what cost."""

from dataclasses import replace
from math import sqrt

from judge.families import diffusions, exits
from judge.families.levels import Levels, around
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.scalar import Scalar


def stopping(dice: Dice) -> Question:
    return one_of(
        dice,
        *(_finite_horizon, _finite_horizon, _long_between_walls, _long_to_one_wall),
        *(_rebate, _moving_wall, *exits.VARIANTS),
    )


def _walled(dice: Dice, scalar: Scalar, levels: Levels) -> Scalar:
    scalar = scalar.given(**levels.parameters).stopped(levels.lower, levels.upper)
    return replace(scalar, model=scalar.model.having(stop=levels.reached(dice, scalar.state)))


def _long(dice: Dice, scalar: Scalar) -> Scalar:
    """A horizon that stands for infinity."""
    return scalar.until(rounded(scalar.model.horizon * dice.pick(20, 50, 100, 1000), 1))


def _finite_horizon(dice: Dice) -> Question:
    scalar = diffusions.any_scalar(dice)
    scalar = _walled(dice, scalar, around(dice, scalar, two=0.4))
    return exits.at_the_stop(dice, scalar, scalar.model.horizon)


def _long_between_walls(dice: Dice) -> Question:
    scalar = diffusions.any_scalar(dice)
    usual = scalar.model.horizon
    if scalar.start == 0 and dice.chance(0.5):
        half = rounded(scalar.spread * dice.uniform(0.6, 1.5), 2)
        scalar = _walled(dice, scalar, Levels(-half, half))
        scalar = replace(
            scalar, model=scalar.model.having(stop=dice.mostly("abs(X) >= U", "X^2 >= U^2"))
        )
    else:
        lower, upper = (scalar.level(sign * dice.uniform(0.4, 1.5)) for sign in (-1, 1))
        scalar = _walled(dice, scalar, Levels(lower, upper))
    return exits.at_the_stop(dice, _long(dice, scalar), usual)


def _long_to_one_wall(dice: Dice) -> Question:
    """A threshold for a reverting state, or one towards which a Brownian motion drifts."""
    if dice.chance(0.25):
        sigma, mu = dice.uniform(0.2, 1), dice.uniform(0.6, 2)
        model = Model({"X": "mu*dt + sigma*dW"}, {"X": 0}, 1, mu=mu, sigma=sigma)
        scalar, levels = Scalar(model, 2 * sigma**2 / mu), Levels(None, dice.pick(1, 2))
    else:
        scalar, distance = diffusions.reverting(dice), dice.uniform(0.4, 1.3)
        lower, upper = scalar.level(-distance), scalar.level(distance)
        levels = dice.pick(Levels(lower, None), Levels(None, upper))
    usual = scalar.model.horizon
    return exits.at_the_stop(dice, _long(dice, _walled(dice, scalar, levels)), usual)


def _rebate(dice: Dice) -> Question:
    """Cash at the moment of the touch, alone or in place of an option."""
    price = dice.mostly(diffusions.geometric, diffusions.cev)(dice)
    levels, strike = around(dice, price, two=0.2), dice.strike(price.start, 0.5 * price.spread)
    price = price.given(r=dice.uniform(0.02, 0.1), K=strike, R=rounded(price.size / 8, 1))
    price, alive = _walled(dice, price, levels), levels.inside("S")
    if dice.chance(0.5):
        return price.model.event("exp(-r*t)*(t < T)", price.mean(f"1 - {alive}", discount="r"))
    option = dice.pick("max(S - K, 0)", "max(K - S, 0)")
    truth = price.mean(f"if({alive}, {option}, R)", discount="r")
    return price.model.known(f"exp(-r*t)*if(t < T, R, {option})", truth)


def _moving_wall(dice: Dice) -> Question:
    """A threshold that falls or rises linearly. Seen from it, the state has another drift."""
    scalar = dice.pick(diffusions.brownian, diffusions.ornstein_uhlenbeck)(dice)
    model, upper = scalar.model, scalar.level(dice.uniform(0.7, 2))
    slope = rounded(scalar.spread / model.horizon * sqrt(dice.uniform(0.1, 1)), 2)
    slope *= dice.mostly(1, -1)
    equation = model.equations["X"].replace("X", "(X - c*t)") + " + c*dt"
    seen = replace(scalar, model=model.with_state("X", equation, scalar.start).given(c=slope))
    seen, model = seen.stopped(None, upper), model.given(c=slope, U=upper)
    model = model.having(stop=dice.mostly("X >= U - c*t", "X + c*t >= U"))
    if dice.chance(0.5):
        return model.known("t", seen.mean(cost="1"))
    return model.event("t < T", seen.touches(None, upper))
