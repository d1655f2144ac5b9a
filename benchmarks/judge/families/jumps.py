"""Compound Poisson terms: in prices here, and in rates, reserves and sums in `jump_levels`."""

from dataclasses import dataclass
from math import exp, log, prod, sqrt

import numpy as np

from judge import affine, closed_forms, jump_laws, transforms
from judge.families import diffusions, jump_levels
from judge.jump_laws import Law
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.truth import exact


def jumps(dice: Dice) -> Question:
    return one_of(
        dice,
        *(_merton, _kou, _other_laws, _two_terms, _rate_in_time, _high_rate, _bates),
        *(_variance_jumps, _default, *jump_levels.VARIANTS),
    )


@dataclass(frozen=True)
class Term:
    """Jumps of the law in the logarithm of a price, as they are written."""

    law: Law
    mark: str
    #: The relative change of the price in terms of the mark {J}, and its mean.
    change: str
    gain: str
    parameters: dict[str, float]


def _normal(dice: Dice, scale: float = 1) -> Term:
    m, s = (
        rounded(scale * dice.uniform(-0.25, 0.05), 2),
        rounded(scale * dice.uniform(0.05, 0.3), 2),
    )
    mark, change = dice.mostly(("normal(m, s)", "(exp({J}) - 1)"), ("lognormal(m, s)", "({J} - 1)"))
    return Term(jump_laws.normal(m, s), mark, change, "exp(m + s^2/2) - 1", {"m": m, "s": s})


def _double_exponential(dice: Dice) -> Term:
    p, a, b = dice.uniform(0.2, 0.6), dice.uniform(0.02, 0.12), dice.uniform(0.04, 0.2)
    law = jump_laws.mixture(p, jump_laws.exponential(a), jump_laws.exponential(-b))
    mark = "if(uniform(0, 1) < p, exponential(a), -exponential(b))"
    gain = "p/(1 - a) + (1 - p)/(1 + b) - 1"
    return Term(law, mark, "(exp({J}) - 1)", gain, {"p": p, "a": a, "b": b})


def _simple(dice: Dice) -> Term:
    c, d = dice.uniform(0.05, 0.3), dice.uniform(0.02, 0.2)
    law, mark, change, gain = dice.pick(
        (
            jump_laws.uniform(-c, d),
            "uniform(-c, d)",
            "(exp({J}) - 1)",
            "(exp(d) - exp(-c))/(c + d) - 1",
        ),
        (jump_laws.exponential(-c), "exponential(c)", "(exp(-{J}) - 1)", "-c/(1 + c)"),
        (jump_laws.constant(log(1 - c)), "", "(-c)", "-c"),
        (jump_laws.log_uniform(1 - c), "uniform(0, c)", "(-{J})", "-c/2"),
    )
    return Term(law, mark, change, gain, {"c": c, "d": d})


def _jumping(model: Model, name: str, term: Term, rate: str, mark: str = "J") -> Model:
    """The price S with one more term of jumps, and the drift that compensates it."""
    k = f"k{name[1:]}"
    equation = f"{model.equations['S']} - {rate}*{k}*S*dt + S*{term.change.format(J=mark)}*d{name}"
    written = {"rate": rate} | ({mark: term.mark} if term.mark else {})
    return (
        model.with_state("S", equation, 100)
        .given(**term.parameters)
        .having(
            jumps=model.keys.get("jumps", {}) | {name: written},
            definitions=model.keys.get("definitions", {}) | {k: term.gain},
        )
    )


def _black_scholes(dice: Dice) -> Model:
    r, sigma = dice.pick(0, dice.uniform(0.01, 0.06)), dice.uniform(0.1, 0.3)
    horizon = dice.pick(0.25, 0.5, 1, 1, 2)
    return Model({"S": "r*S*dt + sigma*S*dW"}, {"S": 100}, horizon, r=r, sigma=sigma)


def _option(
    dice: Dice,
    model: Model,
    counts: list[tuple[Law, float]],
    rest: transforms.Moments | None = None,
) -> Question:
    """`counts` are the laws with their mean numbers of jumps, and `rest` is for what diffuses."""
    variance = 0 if rest else model.parameters["sigma"] ** 2 * model.horizon
    factors = [rest or (lambda z: np.exp(variance * z * (z - 1) / 2))]
    factors += [jump_laws.compensated(law, count) for law, count in counts]

    def moments(z: complex) -> complex:
        return complex(prod(factor(z) for factor in factors))

    forward = 100 * exp(model.parameters.get("r", 0) * model.horizon)
    spread = sqrt(-8 * log(moments(0.5).real))
    strike = dice.strike(forward, 0.8 * spread)
    options = transforms.fourier_options(moments, forward, strike)
    return model.option(dice, "S", strike, options, 40 * spread)


def _one_term(dice: Dice, term: Term, rate: float) -> Question:
    model = _jumping(_black_scholes(dice), "N", term, "lambda").given(**{"lambda": rate})
    return _option(dice, model, [(term.law, rate * model.horizon)])


def _merton(dice: Dice) -> Question:
    term, rate = _normal(dice), dice.log_uniform(0.1, 3)
    if dice.chance(0.6):
        return _one_term(dice, term, rate)
    plain = _black_scholes(dice)
    given, horizon = plain.parameters | term.parameters | {"lambda": rate}, plain.horizon
    equation = {"X": "(r - sigma^2/2 - lambda*(exp(m + s^2/2) - 1))*dt + sigma*dW + J*dN"}
    model = Model(equation, {"X": log(100)}, horizon, **given)
    model = model.having(jumps={"N": {"rate": "lambda", "J": "normal(m, s)"}})
    forward, variance = 100 * exp(given["r"] * horizon), given["sigma"] ** 2 * horizon
    spread = sqrt(variance + rate * horizon * term.law.square)
    strike = dice.strike(forward, 0.8 * spread)
    options = jump_laws.merton(forward, variance, rate * horizon, given["m"], given["s"], strike)
    return model.option(dice, "exp(X)", strike, options, 40 * spread)


def _kou(dice: Dice) -> Question:
    return _one_term(dice, _double_exponential(dice), dice.log_uniform(0.5, 5))


def _other_laws(dice: Dice) -> Question:
    return _one_term(dice, _simple(dice), dice.log_uniform(0.2, 3))


def _high_rate(dice: Dice) -> Question:
    rate = dice.pick(10, 20, 50, 100, 250)
    return _one_term(dice, _normal(dice, scale=1 / sqrt(rate)), rate)


def _two_terms(dice: Dice) -> Question:
    first, second = dice.pick(_normal, _double_exponential)(dice), _simple(dice)
    rates = dice.log_uniform(0.5, 4), dice.log_uniform(0.1, 1)
    model = _jumping(_black_scholes(dice), "N1", first, "lam1", "J1")
    model = _jumping(model, "N2", second, "lam2", "J2").given(lam1=rates[0], lam2=rates[1])
    counts = [
        (term.law, rate * model.horizon) for term, rate in zip((first, second), rates, strict=True)
    ]
    return _option(dice, model, counts)


def _rate_in_time(dice: Dice) -> Question:
    term, plain = dice.mostly(_normal, _double_exponential, _simple)(dice), _black_scholes(dice)
    rate, parameters, count = jump_levels.varying_rate(
        dice, plain.horizon, dice.log_uniform(0.5, 3)
    )
    return _option(dice, _jumping(plain, "N", term, rate).given(**parameters), [(term.law, count)])


def _stochastic_variance(dice: Dice) -> tuple[Model, Term, float]:
    model = diffusions.heston(dice, rho=dice.uniform(-0.85, -0.2))
    model = model.with_state("S", "r*S*dt + sqrt(v)*S*dW1", 100).given(r=dice.uniform(0, 0.05))
    return model, dice.mostly(_normal, _double_exponential)(dice), dice.log_uniform(0.1, 1.5)


def _bates(dice: Dice) -> Question:
    model, term, rate = _stochastic_variance(dice)
    rest = transforms.heston(*diffusions.heston_numbers(model), model.horizon)
    model = _jumping(model, "N", term, "lambda").given(**{"lambda": rate})
    return _option(dice, model, [(term.law, rate * model.horizon)], rest)


def _variance_jumps(dice: Dice) -> Question:
    """Exponential jumps in the variance, alone or beside independent ones in the price."""
    model, term, rate = _stochastic_variance(dice)
    v, *numbers = diffusions.heston_numbers(model)
    often, mean = dice.log_uniform(0.3, 2), dice.uniform(0.01, 0.08)
    rest = affine.heston(v, [affine.Period(model.horizon, *numbers, often, mean)])
    model = model.with_state("v", model.equations["v"] + " + Z*dN2", v).given(lam2=often, mv=mean)
    model = model.having(jumps={"N2": {"rate": "lam2", "Z": "exponential(mv)"}})
    if dice.chance(0.5):
        return _option(dice, model, [], rest)
    model = _jumping(model, "N1", term, "lam1").given(lam1=rate)
    return _option(dice, model, [(term.law, rate * model.horizon)], rest)


def _default(dice: Dice) -> Question:
    """The price falls to zero at the first jump, and until then grows faster by the hazard."""
    model, hazard = _black_scholes(dice), dice.log_uniform(0.03, 0.4)
    equation = dice.pick("(r + h)*S*dt + sigma*S*dW - S*dN", "S*((r + h)*dt + sigma*dW - dN)")
    model = model.with_state("S", equation, 100).given(h=hazard).having(jumps={"N": {"rate": "h"}})
    alive, spread = exp(-hazard * model.horizon), model.parameters["sigma"] * sqrt(model.horizon)
    forward = 100 * exp(model.parameters["r"] * model.horizon) / alive
    strike = dice.strike(forward, 0.8 * spread)
    given = closed_forms.lognormal(forward, spread**2, strike)
    put = given.put.times(alive) + exact(strike * (1 - alive))
    options = closed_forms.Options(given.call.times(alive), put, given.digital.times(alive))
    return model.option(dice, "S", strike, options, 40 * spread)
