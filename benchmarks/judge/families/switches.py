"""Coefficients that jump."""

from math import exp, sqrt

from judge import closed_forms, transforms
from judge.backward import half_line, interval, line
from judge.questions import Dice, Model, Question, rounded


def _switch(dice: Dice, left: str, right: str) -> str:
    """`a` while left < right, and `b` otherwise."""
    return dice.mostly(
        f"if({left} < {right}, a, b)",
        f"if({left} >= {right}, b, a)",
        f"(a + (b - a)*({left} > {right}))",
    )


def drift_switch(dice: Dice) -> Question:
    """A threshold, dry friction, two speeds of reversion, or a steep push back into a band."""
    s, horizon, level = dice.uniform(0.3, 1.2), dice.pick(0.5, 1, 2, 5), dice.uniform(0.3, 1.5)
    a, b = dice.uniform(0.2, 2), dice.uniform(0.2, 2)
    reach = 3 + 9 * s * sqrt(horizon)
    drift, a, b, reach = dice.pick(
        (_switch(dice, "X", "B"), a, dice.uniform(-1.5, 1), reach + 2 * horizon),
        (_switch(dice, "X", "B"), a, -b, reach),
        ("-a*sign(X)", a, b, reach),
        (f"-{_switch(dice, 'X', 'B')}*X", a, 2 * b, reach),
        ("if(X < -B, a, if(X > B, -a, 0))", rounded(s * s * dice.log_uniform(4, 30)), b, level + 4),
    )
    start = rounded(level * dice.mostly(dice.uniform(-1, 1), 0, 1))
    model = Model({"X": f"{drift}*dt + s*dW"}, {"X": start}, horizon, a=a, b=b, s=s, B=level)
    payoff = dice.pick("X", "X^2", "max(X - K, 0)", "X > K")
    strike = dice.pick(level, dice.uniform(-0.5, 1))
    return model.solved(payoff, line(-reach, reach), [-level, 0, level], K=strike)


def drift_switch_small_noise(dice: Dice) -> Question:
    """Every path crosses the threshold at nearly the same time."""
    horizon, a = dice.pick(1, 2, 5, 10), dice.uniform(0.5, 2)
    b, crossing = rounded(a * dice.log_uniform(0.3, 2)), horizon * dice.uniform(0.15, 0.85)
    level, s = rounded(a * crossing), rounded(a * sqrt(horizon) * dice.log_uniform(0.003, 0.08))
    equation = f"{_switch(dice, 'X', 'B')}*dt + s*dW"
    model = Model({"X": equation}, {"X": 0}, horizon, a=a, b=b, s=s, B=level)
    spread = s * sqrt((b / a) ** 2 * crossing + horizon - crossing)
    centre = level + b * (horizon - level / a)
    strike = max(level, rounded(centre + spread * dice.uniform(-1, 1), 4))
    mean, options = transforms.switched_drift(a, b, s, level, horizon, strike)
    if dice.chance(0.6):
        return model.known("X", mean)
    return model.option(dice, "X", strike, options, spread / 2)


def volatility_switch(dice: Dice) -> Question:
    """Two volatilities on either side of a level, or a process that is frozen outside a band."""
    horizon, kind = dice.pick(0.5, 1, 2, 5), dice.unit()
    if kind < 0.5:
        a, b, level = dice.uniform(0.2, 0.5), dice.uniform(0.1, 0.3), dice.pick(80, 90, 100, 110)
        equation = f"mu*S*dt + {_switch(dice, 'S', 'B')}*S*dW"
        mu = dice.uniform(0, 0.05)
        model = Model({"S": equation}, {"S": 100}, horizon, mu=mu, a=a, b=b, B=level)
        payoff = dice.pick("max(S - K, 0)", "max(S - K, 0)", "max(K - S, 0)", "S > K")
        axis = half_line(20, 200 * exp(8 * max(a, b) * sqrt(horizon)))
        return model.solved(payoff, axis, [level], K=dice.strike(100, 0.2 * sqrt(horizon)))
    if kind < 0.9:
        a, b, level = dice.uniform(0.3, 1.5), dice.uniform(0.3, 1.5), dice.pick(0, 0, 0.5)
        equation = dice.pick("", "-kappa*X*dt + ") + f"{_switch(dice, 'X', 'B')}*dW"
        start, kappa = dice.pick(0, dice.uniform(-1, 1)), dice.log_uniform(0.3, 3)
        model = Model({"X": equation}, {"X": start}, horizon, kappa=kappa, a=a, b=b, B=level)
        reach = 2 + 9 * max(a, b) * sqrt(horizon)
        payoff = dice.pick("X^2", "max(X - K, 0)", "X > K")
        strike = dice.pick(level, dice.uniform(-0.5, 0.5))
        return model.solved(payoff, line(-reach, reach), [level], K=strike)
    mu, level = dice.uniform(0, 1), dice.uniform(0.8, 2)
    model = Model({"X": "(abs(X) < B)*(mu*dt + dW)"}, {"X": 0}, horizon, mu=mu, B=level)
    return model.solved(dice.pick("X >= B", "X^2"), interval(-level, level))


def clock_switch(dice: Dice) -> Question:
    """The volatility changes at a fixed time, which is mostly told by a state."""
    horizon, r = dice.pick(0.5, 1, 1, 2, 5), dice.uniform(0, 0.05)
    a, b = dice.uniform(0.1, 0.5), dice.uniform(0.1, 0.5)
    c = rounded(horizon * dice.uniform(0.05, 0.95), 2)
    clock = dice.pick("elapsed", "elapsed", "remaining", "remaining", "t")
    equation = f"r*S*dt + {_switch(dice, 't' if clock == 't' else 'tau', 'c')}*S*dW"
    model = Model({"S": equation}, {"S": 100}, horizon, r=r, a=a, b=b, c=c)
    if clock != "t":
        model = model.with_state("tau", *(("dt", 0) if clock == "elapsed" else ("-dt", horizon)))
    forward, variance = 100 * exp(r * horizon), a * a * c + b * b * (horizon - c)
    strike = dice.strike(forward, sqrt(variance))
    options = closed_forms.lognormal(forward, variance, strike)
    return model.option(dice, "S", strike, options, 50 * sqrt(variance))
