"""Reflecting walls."""

from dataclasses import replace
from math import sqrt

from judge.backward import Wall
from judge.families import diffusions, exits
from judge.families.levels import Levels
from judge.passage import Motion
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.scalar import Scalar


def reflection(dice: Dice) -> Question:
    return one_of(
        dice, _queue, _one_wall, _one_wall, _two_walls, _two_walls, _with_stop, _with_stop, _box
    )


def _reflected(dice: Dice, scalar: Scalar, levels: Levels) -> Scalar:
    x, named = scalar.state, dice.chance(0.5)
    signs = {"L": ">=", "U": "<="}
    walls = [f"{x} {signs[name]} {name if named else at}" for name, at in levels.parameters.items()]
    floor, ceiling = (None if at is None else (at, Wall.REFLECTING) for at in vars(levels).values())
    model = scalar.model.given(**levels.parameters).having(reflect=walls)
    return replace(scalar, model=model, floor=floor, ceiling=ceiling)


def _near(dice: Dice, scalar: Scalar, sign: int) -> float:
    """A level for a wall. Some paths start on it."""
    return scalar.start if dice.chance(0.2) else scalar.level(sign * dice.uniform(0.1, 1.2))


def _at_the_end(dice: Dice, scalar: Scalar) -> Question:
    x, size = scalar.state, scalar.size
    lower = scalar.floor[0] if scalar.floor else scalar.level(-1.5)
    upper = scalar.ceiling[0] if scalar.ceiling else scalar.level(1.5)
    scalar = scalar.given(K=rounded(lower + (upper - lower) * dice.uniform(0.25, 0.75)))
    size = min(size, (upper - lower) / 2)
    if dice.chance(0.15):
        total = scalar.mean(cost=x).times(1 / scalar.model.horizon)
        return scalar.model.known(f"integral({x})/T", total, size)
    payoff, size = dice.pick(
        *((x, size), (x, size), (f"{x}^2", 0), (f"{x} > K", 0), (f"{x} < K", 0)),
        *((f"max({x} - K, 0)", size / 2), (f"max(K - {x}, 0)", size / 2)),
    )
    question = scalar.model.known(payoff, scalar.mean(payoff), size)
    return replace(question, probability=payoff.endswith(" K"))


def _queue(dice: Dice) -> Question:
    """From 0, reflected Brownian motion has the law of the free one's maximum (Lévy)."""
    horizon, sigma = dice.pick(1, 2, 5, 10), dice.pick(1, dice.uniform(0.3, 2))
    mu = rounded(sigma / sqrt(horizon) * dice.uniform(-3, 0.7), 2)
    model = Model({"Q": "mu*dt + sigma*dW"}, {"Q": 0}, horizon, mu=mu, sigma=sigma)
    model, motion = model.having(reflect=["Q >= 0"]), Motion(mu, sigma, horizon)
    mean = motion.with_maximum(lambda _, peak: peak)
    if dice.chance(0.3):
        level = rounded(mean.value * dice.uniform(0.4, 2.5), 2)
        return model.event("Q > K", motion.with_maximum(lambda _, q: q > level, [level]), K=level)
    return model.known(*dice.mostly(("Q", mean), ("Q^2", motion.with_maximum(lambda _, q: q * q))))


def _one_wall(dice: Dice) -> Question:
    scalar = diffusions.any_scalar(dice)
    levels = dice.mostly(
        Levels(_near(dice, scalar, -1), None), Levels(None, _near(dice, scalar, 1))
    )
    return _at_the_end(dice, _reflected(dice, scalar, levels))


def _two_walls(dice: Dice) -> Question:
    scalar = dice.mostly(diffusions.any_scalar, diffusions.brownian)(dice)
    levels = Levels(_near(dice, scalar, -1), scalar.level(dice.uniform(0.5, 2)))
    scalar = scalar.until(scalar.model.horizon * dice.mostly(1, 4))
    return _at_the_end(dice, _reflected(dice, scalar, levels))


def _with_stop(dice: Dice) -> Question:
    """Reflected at one end, and stopped at the other."""
    scalar, sign = diffusions.any_scalar(dice), dice.mostly(1, -1)
    wall, target = _near(dice, scalar, -sign), scalar.level(sign * dice.uniform(0.5, 1.5))
    mirror, stop = Levels(wall, None), Levels(None, target)
    if sign < 0:
        mirror, stop = Levels(None, wall), Levels(target, None)
    scalar = _reflected(dice, scalar, mirror).given(**stop.parameters)
    usual, model = scalar.model.horizon, scalar.model.having(stop=stop.reached(dice, scalar.state))
    scalar = replace(scalar, model=model).stopped(stop.lower, stop.upper)
    return exits.at_the_stop(dice, scalar.until(usual * dice.pick(1, 1, 20, 100)), usual)


def _box(dice: Dice) -> Question:
    """Two independent states, each with its walls, so that the mean of a product factorises."""
    horizon, means = dice.pick(0.5, 1, 2), []
    equations, start, walls = {}, {}, []
    for i, x in enumerate("XY", 1):
        drift = dice.pick(str(dice.uniform(-1, 1)), f"-{dice.uniform(0.3, 2)}*{x}")
        equations[x] = f"{drift}*dt + {dice.uniform(0.4, 1)}*dW{i}"
        start[x] = dice.pick(0.2, 0.5, 0.8)
        alone = Scalar(Model({x: equations[x]}, {x: start[x]}, horizon), sqrt(horizon))
        alone = _reflected(dice, alone, Levels(0, dice.pick(None, 1, 2)))
        walls += [f"{x} >= 0", *([f"{x} <= {alone.ceiling[0]}"] if alone.ceiling else [])]
        means.append((alone.mean(x), alone.mean(f"{x}^2")))
    (x_mean, x_square), (y_mean, y_square) = means
    product = x_mean.times(y_mean.value) + replace(y_mean, value=0).times(x_mean.value)
    model = Model(equations, start, horizon).having(reflect=walls)
    return model.known(*dice.pick(("X*Y", product), ("X^2 + Y^2", x_square + y_square)))
