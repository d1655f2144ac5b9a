"""Definitions, returns from one date to the next, and random starts."""

from dataclasses import replace
from itertools import pairwise
from math import exp, log, sqrt

from judge import cliquets, closed_forms, transforms
from judge.closed_forms import growth
from judge.families import diffusions
from judge.questions import Dice, Model, Question, rounded
from judge.scalar import Scalar
from judge.truth import ZERO, exact


def _definitions(dice: Dice) -> Question:
    """Names for parts of the equation and of the payoff, which use each other, in any order."""
    a, s, horizon = dice.log_uniform(0.4, 2), dice.uniform(0.3, 0.9), dice.pick(1, 2, 3)
    equation, definitions = dice.pick(
        ("force*dt + sqrt(2*D)*dW", {"force": "a*X*(1 - gap)", "gap": "X^2", "D": "s^2/2"}),
        ("a*gap*dt + s*dW", {"gap": "season - X", "season": "1 + sin(w*t)/2", "w": "6.283/T"}),
        ("(hill - a*X)*dt + s*dW", {"hill": "2*gap/(1 + gap)", "gap": "X^2"}),
        ("-a*X*dt + noise*dW", {"gap": "1 + X^2/4", "noise": "s*sqrt(gap)*exp(-t/T)"}),
    )
    model = Model({"X": equation}, {"X": dice.uniform(0, 1)}, horizon, a=a, s=s)
    payoff = dice.pick("X^2", "gap^2", "cost")
    if payoff == "cost":
        definitions |= {"cost": "max(X - K, 0)"}
    model = model.having(definitions=definitions).given(K=dice.uniform(-0.3, 0.2))
    scalar = Scalar(model, s * sqrt(horizon))
    # The judge's reader knows no time in a payoff, so the horizon is put in its place.
    return model.known(payoff, scalar.given(t=horizon).mean(payoff), s / 4)


def _dated(dice: Dice, model: Model) -> tuple[Model, list[float]]:
    """The model with dates, and the lengths of the periods."""
    if dice.chance(0.75):
        count = dice.pick(2, 4, 6, 12, 12, 52)
        return model.having(dates=count), count * [model.horizon / count]
    shares = dice.pick((0.25, 0.5, 1), (0.1, 0.3, 0.6, 1), (0.2, 0.4, 0.8))
    dates = [rounded(share * model.horizon) for share in shares]
    return model.having(dates=dates), [b - a for a, b in pairwise([0, *dates])]


def _returns(dice: Dice) -> Question:
    """Variance swaps and sums of forward-starting options, on independent lognormal returns."""
    price = diffusions.geometric(dice)
    (model, periods), given = _dated(dice, price.model), price.model.parameters
    rate, variance = given["r"] - given["q"], given["sigma"] ** 2
    laws = [closed_forms.lognormal(exp(rate * h), variance * h, 1) for h in periods]
    squares = sum(variance * h + ((rate - variance / 2) * h) ** 2 for h in periods)
    simple = sum(exp((2 * rate + variance) * h) - 2 * exp(rate * h) + 1 for h in periods)
    ups = sum((law.digital for law in laws), ZERO).times(1 / len(periods))
    return model.known(
        *dice.pick(
            ("sum(log(S/previous(S))^2)/T", exact(squares / model.horizon)),
            ("sum((log(S) - previous(log(S)))^2)", exact(squares)),
            ("sum((S/previous(S) - 1)^2)", exact(simple)),
            ("sum(max(S/previous(S) - 1, 0))", sum((law.call for law in laws), ZERO)),
            ("mean(S > previous(S))", ups),
        )
    )


def _increments(dice: Dice) -> Question:
    """The realised variance, or the covariance at one lag, of Ornstein and Uhlenbeck's process."""
    model, periods = _dated(dice, diffusions.ornstein_uhlenbeck(dice).model)
    kappa, theta, sigma = model.parameters.values()
    square, moved, lagged = (float(model.initial["X"]) - theta) ** 2, 0.0, 0.0
    for h in periods:
        decay, fresh = exp(-kappa * h), sigma**2 * growth(-2 * kappa, h)
        moved, lagged = moved + (1 - decay) ** 2 * square + fresh, lagged + decay * square
        square = decay**2 * square + fresh
    if theta or dice.chance(0.6):
        return model.known("sum((X - previous(X))^2)", exact(moved))
    return model.known("mean(X*previous(X))", exact(lagged / len(periods)), square)


def _cliquet(dice: Dice) -> Question:
    price, count = diffusions.geometric(dice), dice.pick(2, 4, 6, 12)
    model, given = price.model.having(dates=count), price.model.parameters
    floor, cap = dice.pick(-0.01, -0.02, -0.03, -0.05, -0.1), dice.pick(0.02, 0.03, 0.05, 0.08)
    guarantee, gain = dice.pick(0, 0, 0.02), exp((given["r"] - given["q"]) * model.horizon / count)
    truth = cliquets.floored_sum(gain, price.spread**2 / count, count, floor, cap, guarantee)
    clipped = dice.pick(
        f"max({floor}, min({cap}, S/previous(S) - 1))",
        f"min(max((S - previous(S))/previous(S), {floor}), {cap})",
    )
    return model.discounted(f"100*max({guarantee}, sum({clipped}))", truth.times(100), 50 * cap, 0)


def _random_start(dice: Dice) -> Question:
    kind = dice.pick("normal", "price", "price", "two points")
    if kind == "two points":
        scalar, p = diffusions.nonlinear(dice), dice.uniform(0.2, 0.8)
        payoff, size = dice.pick(("X^2", 0), ("X", 1), ("cos(X)", 0.5))
        left, right = (
            replace(scalar, model=scalar.model.starting(X=x)).mean(payoff) for x in (-1, 0.5)
        )
        model = scalar.model.starting(X="if(uniform(0, 1) < p, -1, 0.5)")
        return model.known(payoff, left.times(p) + right.times(1 - p), size, p=p)
    if kind == "normal":
        scalar = diffusions.ornstein_uhlenbeck(dice)
        kappa, theta, _ = scalar.model.parameters.values()
        sd, decay = (
            rounded(scalar.spread * dice.uniform(0.3, 2), 2),
            exp(-kappa * scalar.model.horizon),
        )
        written = dice.mostly("normal(m, s)", "m + s*normal(0, 1)")
        model = scalar.model.starting(X=written).given(m=scalar.start, s=sd)
        mean, variance = (
            theta + (scalar.start - theta) * decay,
            scalar.spread**2 + (sd * decay) ** 2,
        )
        if dice.chance(0.4):
            return model.known("X^2", exact(mean**2 + variance))
        strike = rounded(mean + sqrt(variance) * dice.uniform(-1, 1))
        options = closed_forms.normal(mean, variance, strike)
        return model.option(dice, "X", strike, options, sqrt(variance) / 2)
    return _random_price(dice)


def _random_price(dice: Dice) -> Question:
    price = diffusions.geometric(dice)
    given, start, width = price.model.parameters, price.start, dice.pick(0.05, 0.1, 0.2)
    gain = exp((given["r"] - given["q"]) * price.model.horizon)
    strike, variance = dice.strike(start * gain, 0.7 * price.spread), price.spread**2
    if dice.chance(0.4):
        m = rounded(log(start))
        options = closed_forms.lognormal(gain * exp(m + width**2 / 2), variance + width**2, strike)
        model = price.model.starting(S=f"lognormal({m}, {width})")
        return model.option(dice, "S", strike, options, 0.4 * price.size)
    least, span = rounded(start * (1 - width)), rounded(start * width)
    written, density, reach = dice.pick(
        (f"uniform({least}, {least + 2 * span:g})", lambda z: 0.5, 2),
        (f"{least} + exponential({span})", lambda z: exp(-z), 40),
    )

    def call(z: float) -> float:
        forward = gain * (least + span * z)
        return density(z) * closed_forms.lognormal(forward, variance, strike).call.value

    truth, model = transforms.integral(call, 0, reach), price.model.starting(S=written)
    return model.discounted("max(S - K, 0)", truth, 0.4 * price.size, strike)


def _previous(dice: Dice) -> Question:
    return dice.pick(_returns, _returns, _increments)(dice)


VARIANTS = (_definitions, _previous, _cliquet, _random_start, _random_start)
