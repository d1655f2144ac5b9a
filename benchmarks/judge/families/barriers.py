"""Barriers that are watched continuously."""

from collections.abc import Callable
from dataclasses import replace
from math import exp, inf, log, sqrt

from judge import closed_forms, passage, transforms
from judge.closed_forms import Options
from judge.families import diffusions
from judge.families.levels import Levels, around, provided
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.scalar import Scalar
from judge.timed import Window
from judge.truth import ONE, Truth

PAYOFFS = {"call": "max({} - K, 0)", "put": "max(K - {}, 0)", "digital": "({} > K)"}
#: The size of a barrier option, as a share of the spread of its price. The plain one is worth 0.4.
SIZE = 0.25


def barriers(dice: Dice) -> Question:
    return one_of(
        dice,
        *(_black_scholes, _black_scholes, _one_touch, _moving_walls, _window),
        *(_diffusion, _diffusion, _heston, _ratio, _difference),
    )


def _touch(dice: Dice, model: Model, x: str, levels: Levels, survival: Truth) -> Question:
    """The chance of a touch, or of none."""
    condition, truth = dice.mostly(
        (levels.touched(dice, x), ONE - survival), (levels.untouched(dice, x), survival)
    )
    if (r := model.parameters.get("r")) and dice.chance(0.5):
        condition, truth = f"exp(-r*T)*({condition})", truth.times(exp(-r * model.horizon))
    return model.event(condition, truth, **levels.parameters)


def _option(
    dice: Dice,
    model: Model,
    x: str,
    levels: Levels,
    values: Callable[[str], tuple[Truth, Truth]],
    strike: float,
    spread: float,
) -> Question:
    """In or out. `values(kind)` are the means with the knock-out and without it."""
    kind = dice.pick("call", "call", "call", "put", "put", "digital")
    out, plain = values(kind)
    condition, truth = dice.mostly(
        (levels.untouched(dice, x), out), (levels.touched(dice, x), plain - out)
    )
    payoff = provided(dice, PAYOFFS[kind].format(x), condition)
    question = model.given(**levels.parameters).discounted(payoff, truth, SIZE * spread, strike)
    return replace(question, size=0, probability=True) if kind == "digital" else question


def _both(out: Options, plain: Options) -> Callable[[str], tuple[Truth, Truth]]:
    return lambda kind: (getattr(out, kind), getattr(plain, kind))


def _lognormal(price: Scalar) -> tuple[float, float, float, float]:
    """The start, the rate of growth, the volatility and the horizon."""
    given = price.model.parameters
    return price.start, given["r"] - given["q"], given["sigma"], price.model.horizon


def _black_scholes(dice: Dice) -> Question:
    price = diffusions.geometric(dice)
    start, rate, _, horizon = law = _lognormal(price)
    levels, strike = around(dice, price), dice.strike(start, 0.6 * price.spread)
    out = passage.knock_out(*law, strike, levels.lower, levels.upper)
    plain = closed_forms.lognormal(start * exp(rate * horizon), price.spread**2, strike)
    model, x = price.model, "S"
    if dice.chance(0.15):
        equations, x = {"X": "(r - q - sigma^2/2)*dt + sigma*dW"}, "exp(X)"
        model = Model(equations, {"X": log(start)}, horizon, **model.parameters)
    return _option(dice, model, x, levels, _both(out, plain), strike, price.size)


def _one_touch(dice: Dice) -> Question:
    price = diffusions.geometric(dice)
    levels = around(dice, price)
    survival = passage.knock_out(*_lognormal(price), 0, levels.lower, levels.upper).digital
    return _touch(dice, price.model, "S", levels, survival)


def _moving_walls(dice: Dice) -> Question:
    """Walls that grow as exp(ct) stand still for S exp(-ct), which is lognormal too."""
    price = diffusions.geometric(dice)
    start, rate, sigma, horizon = _lognormal(price)
    levels, c = around(dice, price), rounded(price.spread / horizon * dice.uniform(-0.7, 0.7), 2)
    strike, gain = dice.strike(start, 0.6 * price.spread), exp(c * horizon)
    walls = {"L": "S <= L*exp(c*t)", "U": "S >= U*exp(c*t)"}
    ever = f"ever({' or '.join(walls[name] for name in levels.parameters)})"
    model = price.model.given(c=c, **levels.parameters)

    def out(k: float) -> Options:
        return passage.knock_out(start, rate - c, sigma, horizon, k, levels.lower, levels.upper)

    if dice.chance(0.35):
        return model.event(ever, ONE - out(0).digital)
    kind = dice.mostly("call", "put")
    alive = dice.mostly(f"not {ever}", levels.untouched(dice, "S*exp(-c*t)"))
    payoff = provided(dice, PAYOFFS[kind].format("S"), alive)
    truth = getattr(out(strike / gain), kind).times(gain)
    return model.discounted(payoff, truth, SIZE * price.size, strike)


def _window(dice: Dice) -> Question:
    """The barrier is watched late, early, or in between."""
    scalar = dice.mostly(diffusions.geometric, diffusions.cev, diffusions.ornstein_uhlenbeck)(dice)
    x, horizon, levels = scalar.state, scalar.model.horizon, around(dice, scalar, two=0.15)
    first, last = (
        rounded(horizon * dice.pick(*shares)) for shares in ((0.25, 0.3, 0.5), (0.6, 0.75))
    )
    when, *times = dice.pick(
        (f"t > {first}", first, horizon),
        (f"t <= {last}", 0, last),
        (f"t >= {first} and t <= {last}", first, last),
    )
    window = Window(*times, levels.parameters.get("L", -inf), levels.parameters.get("U", inf))
    reached = levels.reached(dice, x)
    ever = f"ever({reached if len(levels.parameters) == 1 else f'({reached})'} and {when})"
    scalar = scalar.given(**levels.parameters)
    if dice.chance(0.4):
        return scalar.model.event(ever, ONE - scalar.mean("1", window=window))
    strike, payoff = scalar.level(dice.uniform(-0.6, 0.6)), PAYOFFS[dice.pick("call", "put")]
    truth = scalar.given(K=strike).mean(payoff.format(x), window=window)
    payoff = provided(dice, payoff.format(x), f"not {ever}")
    return scalar.model.discounted(payoff, truth, SIZE * scalar.size, strike)


def _diffusion(dice: Dice) -> Question:
    models = diffusions.cev, diffusions.reverting, diffusions.nonlinear, diffusions.brownian
    scalar = dice.pick(*models, diffusions.cev, diffusions.ornstein_uhlenbeck)(dice)
    x, levels, strike = scalar.state, around(dice, scalar), scalar.level(dice.uniform(-0.6, 0.6))
    if dice.chance(0.5):
        survival = ONE - scalar.touches(levels.lower, levels.upper)
        return _touch(dice, scalar.model, x, levels, survival)
    free = scalar.given(K=strike, **levels.parameters)

    def values(kind: str) -> tuple[Truth, Truth]:
        payoff, stopped = PAYOFFS[kind].format(x), free.stopped(levels.lower, levels.upper)
        return stopped.mean(f"{payoff}*{levels.inside(x)}"), free.mean(payoff)

    return _option(dice, scalar.model, x, levels, values, strike, scalar.size)


def _heston(dice: Dice) -> Question:
    """One barrier, without correlation or interest."""
    model = diffusions.heston(dice, rho=0)
    moments = transforms.heston(*diffusions.heston_numbers(model), model.horizon)
    spread = sqrt(-8 * log(moments(0.5).real))
    down = dice.chance(0.5)
    barrier = rounded(100 * exp((-spread if down else spread) * dice.uniform(0.3, 1.6)))
    levels = Levels(barrier, None) if down else Levels(None, barrier)
    strike = dice.strike(100, 0.2 * spread)  # on the same side of the barrier as the start

    def alive(start: float) -> Truth:
        above = transforms.fourier_options(moments, start, barrier).digital
        return above if down else ONE - above

    def cut_off(kind: str, start: float) -> Truth:
        """The option without what it pays beyond the barrier."""
        plain, far = (transforms.fourier_options(moments, start, k) for k in (strike, barrier))
        beyond = {
            ("put", True): far.put + (ONE - far.digital).times(strike - barrier),
            ("call", False): far.call + far.digital.times(barrier - strike),
            ("digital", False): far.digital,
        }
        whole: Truth = getattr(plain, kind)
        return whole - beyond[kind, down] if (kind, down) in beyond else whole

    def values(kind: str) -> tuple[Truth, Truth]:
        out = passage.mirrored(lambda start: cut_off(kind, start), 100, barrier)
        return out, getattr(transforms.fourier_options(moments, 100, strike), kind)

    if dice.chance(0.3):
        return _touch(dice, model, "S", levels, passage.mirrored(alive, 100, barrier))
    return _option(dice, model, "S", levels, values, strike, 100 * spread)


def _ratio(dice: Dice) -> Question:
    """S1/S2 is lognormal, and has no drift when S2 is the unit of account."""
    model = diffusions.two_prices(dice)
    given, horizon, second = model.parameters, model.horizon, float(model.initial["S2"])
    sigma, start = sqrt(diffusions.relative_variance(model, given["rho"])), 100 / second
    ratio = Scalar(Model({"R": ""}, {"R": start}, horizon), sigma * sqrt(horizon), positive=True)
    levels = around(dice, ratio)
    walls = levels.lower, levels.upper
    if dice.chance(0.5):
        rate = given["sigma2"] * (given["sigma2"] - given["rho"] * given["sigma1"])
        survival = passage.knock_out(start, rate, sigma, horizon, 0, *walls).digital
        return _touch(dice, model, "S1/S2", levels, survival)
    sides = {"L": "S1 <= L*S2", "U": "S1 >= U*S2"}
    never = f"not ever({' or '.join(sides[name] for name in levels.parameters)})"
    alive = dice.pick(never, levels.untouched(dice, "S1/S2"))
    payoff = provided(dice, "exp(-r*T)*max(S1 - S2, 0)", alive)
    truth = passage.knock_out(start, 0, sigma, horizon, 1, *walls).call.times(second)
    return model.known(payoff, truth, SIZE * 100 * ratio.spread, **levels.parameters)


def _difference(dice: Dice) -> Question:
    """Two states that revert at one rate, or not at all. Their difference does the same."""
    horizon, rho = dice.pick(0.5, 1, 2), dice.uniform(-0.7, 0.8)
    kappa, mu = dice.pick(0, dice.log_uniform(0.3, 2)), dice.uniform(-0.4, 0.4)
    first, second = ("(mu - kappa*X)*dt", "-kappa*Y*dt + ") if kappa else ("mu*dt", "")
    model = Model(
        {"X": f"{first} + sigma1*dW1", "Y": f"{second}sigma2*dW2"},
        {"X": dice.pick(0, 0.5), "Y": 0},
        horizon,
        correlation="rho",
        kappa=kappa,
        mu=mu,
        rho=rho,
        sigma1=dice.uniform(0.3, 1),
        sigma2=dice.uniform(0.3, 1),
    )
    sigma = sqrt(diffusions.relative_variance(model, rho))
    equation = {"D": f"({mu} - {kappa}*D)*dt + {sigma}*dW"}
    spread = sigma * sqrt(closed_forms.growth(-2 * kappa, horizon))
    gap = Scalar(Model(equation, {"D": model.initial["X"]}, horizon), spread)
    levels = around(dice, gap)
    return _touch(dice, model, "X - Y", levels, ONE - gap.touches(levels.lower, levels.upper))
