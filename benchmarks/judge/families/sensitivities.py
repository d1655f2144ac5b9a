"""Derivatives by parameters, initial values, correlations and the horizon."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import log, prod, sqrt

from judge import affine, closed_forms, contracts
from judge.derivatives import derivative
from judge.families import diffusions
from judge.families.levels import around, provided
from judge.questions import Dice, Model, Question, one_of, rounded
from judge.scalar import Scalar
from judge.truth import Truth

PAYOFFS = {"call": "max(S - K, 0)", "put": "max(K - S, 0)", "digital": "(S > K)"}
#: Relative tolerances for second derivatives, and for models with a root or a barrier.
LOOSE = (1e-2, 1e-2, 3e-3)
#: Parameters that shape a smile rather than set its level, and their usual share of a price.
WEAK = {"kappa": 0.1, "xi": 0.2, "rho": 0.2, "m": 0.3}


def sensitivities(dice: Dice) -> Question:
    return one_of(
        dice,
        *(_black_scholes, _black_scholes, _barrier, _heston, _cev, _merton, _exchange),
        *(_bond, _nonlinear),
    )


def _differentiated(
    dice: Dice,
    model: Model,
    payoff: str,
    value: Callable[..., Truth],
    choices: Sequence[str],
    scales: Mapping[str, float],
    size: float,
    rough: bool = False,
) -> Question:
    """The derivative by one of the choices, such as "S" or "S sigma", of a payoff of this size.

    `value` takes T, the initial values and the parameters that the problem mentions.
    """
    by = dice.pick(*choices).split()
    problem = model.problem(payoff)
    point = {"T": model.horizon, **problem["initial"], **problem["parameters"]}
    scales = point | dict(scales)  # unless it is given, a number's scale is the number
    twice = len(by) == 2 and by[0] == by[1]
    written = f"diff({payoff}, {by[0]}, 2)" if twice else f"diff({payoff}, {', '.join(by)})"
    truth = derivative(value, point, by, scales)
    size *= prod(WEAK.get(name, 1) / scales[name] for name in by)
    question = model.known(written, truth, size)
    return replace(question, rtol=dice.pick(*LOOSE)) if rough or len(by) == 2 else question


def _price(dice: Dice, equation: str, **parameters: float) -> tuple[Model, float]:
    """A model of S from 100 with a strike, and the spread of log S if σ is its volatility."""
    horizon, sigma = dice.pick(0.25, 0.5, 1, 1, 2), dice.uniform(0.12, 0.4)
    spread = sigma * sqrt(horizon)
    given = {"r": dice.uniform(0.01, 0.06), "sigma": sigma, "K": dice.strike(100, 0.7 * spread)}
    return Model({"S": equation}, {"S": 100}, horizon, **given | parameters), spread


def _option(
    dice: Dice,
    model: Model,
    value: Callable[..., Truth],
    spread: float,
    choices: Sequence[str],
    rough: bool = False,
    alive: str = "",
    **scales: float,
) -> Question:
    kind = dice.pick("call", "call", "call", "put", "digital")
    payoff = f"exp(-r*T)*{PAYOFFS[kind]}"
    payoff = provided(dice, payoff, alive) if alive else payoff
    size = 0.3 if kind == "digital" else 30 * spread
    scales = {"S": 100 * spread, "K": 100 * spread, "r": spread / model.horizon} | scales
    value = partial(value, kind=kind)
    return _differentiated(dice, model, payoff, value, choices, scales, size, rough)


def _black_scholes(dice: Dice) -> Question:
    model, spread = _price(dice, dice.mostly("r*S*dt + sigma*S*dW", "S*(r*dt + sigma*dW)"))
    choices = (
        "S",
        "S",
        "sigma",
        "sigma",
        "r",
        "T",
        "K",
        "S S",
        "S S",
        "S sigma",
        "sigma sigma",
        "S T",
    )
    return _option(dice, model, contracts.black_scholes, spread, choices)


def _barrier(dice: Dice) -> Question:
    model, spread = _price(dice, "r*S*dt + sigma*S*dW")
    levels = around(dice, Scalar(model, spread, positive=True), two=0.15)
    model, walls = model.given(**levels.parameters), dict.fromkeys(levels.parameters, 100 * spread)
    # A level at the strike puts a kink in the value, which differences must not straddle.
    if any(abs(at - model.parameters["K"]) < 10 * spread for at in levels.parameters.values()):
        return _barrier(dice)
    choices = "S", "S", "S", "sigma", "sigma", "T", "r", "S S", *walls
    alive = levels.untouched(dice, "S")
    return _option(dice, model, contracts.barrier, spread, choices, True, alive, **walls)


def _heston(dice: Dice) -> Question:
    model = diffusions.heston(dice, rho=dice.uniform(-0.85, -0.2))
    spread = sqrt(model.parameters["theta"] * model.horizon)
    model = model.with_state("S", "r*S*dt + sqrt(v)*S*dW1", 100)
    model = model.given(r=dice.uniform(0, 0.05), K=dice.strike(100, 0.6 * spread))
    choices = "S", "S", "v", "v", "theta", "kappa", "xi", "rho", "T", "S S", "S v"
    return _option(dice, model, contracts.heston, spread, choices, rough=True, rho=1)


def _cev(dice: Dice) -> Question:
    beta = dice.pick(0.3, 0.5, 0.5, 0.6, 0.7, 0.8)
    model, spread = _price(dice, "r*S*dt + sigma*S^beta*dW", beta=beta)
    model = model.given(sigma=rounded(model.parameters["sigma"] * 100 ** (1 - beta)))
    choices = "beta", "beta", "beta", "S", "sigma", "T", "S S"
    return _option(dice, model, contracts.cev, spread, choices, rough=True, beta=1 / log(100))


def _merton(dice: Dice) -> Question:
    lam, m, s = dice.log_uniform(0.3, 3), dice.uniform(-0.2, 0.05), dice.uniform(0.08, 0.25)
    equation = "(r - lam*k)*S*dt + sigma*S*dW + S*(exp(J) - 1)*dN"
    model, spread = _price(dice, equation, lam=lam, m=m, s=s)
    model = model.having(
        jumps={"N": {"rate": "lam", "J": "normal(m, s)"}}, definitions={"k": "exp(m + s^2/2) - 1"}
    )
    choices = "lam", "lam", "lam", "S", "sigma", "m", "s", "T", "S S"
    return _option(dice, model, contracts.merton, spread, choices, dice.chance(0.5), m=0.2)


def _exchange(dice: Dice) -> Question:
    model = diffusions.two_prices(dice)
    spread = sqrt(diffusions.relative_variance(model, model.parameters["rho"]) * model.horizon)
    scales = {"S1": 100 * spread, "S2": 100 * spread, "rho": 1 - model.parameters["rho"]}
    choices = "rho", "rho", "rho", "S1", "S2", "sigma1", "S1 S2", "S1 rho"

    def value(r: float, **others: float) -> Truth:
        return contracts.exchange(**others)

    payoff = "exp(-r*T)*max(S1 - S2, 0)"
    return _differentiated(dice, model, payoff, value, choices, scales, 20 * spread)


def _bond(dice: Dice) -> Question:
    """Under Vasicek's rate, or that of Cox, Ingersoll and Ross."""
    model, root = diffusions.square_root(dice).model, dice.chance(0.5)
    if not root:
        model = model.with_state("R", "kappa*(theta - R)*dt + sigma*dW", model.initial["R"])
        model = model.given(sigma=dice.uniform(0.005, 0.03))
    formula = affine.cir_bond if root else closed_forms.vasicek_bond
    model, payoff = dice.pick(
        (model, "exp(-integral(R))"), (model.with_state("I", "R*dt"), "exp(-I)")
    )

    def value(R: float, kappa: float, theta: float, sigma: float, T: float, **_: float) -> Truth:
        return formula(R, kappa, theta, sigma, T)

    # A bond is smooth in the rates on a scale far beyond their own, and its σ matters little.
    scales, size = {"R": 0.3, "theta": 0.3}, 0.02 * model.parameters["theta"] * model.horizon
    choices = "R", "R", "theta", "kappa", "sigma", "T", "R R", "R theta"
    return _differentiated(dice, model, payoff, value, choices, scales, size, rough=root)


def _nonlinear(dice: Dice) -> Question:
    scalar = dice.mostly(diffusions.nonlinear, diffusions.population)(dice)
    scalar = replace(scalar, cells=240)
    square = scalar.size * max(scalar.size, abs(scalar.start))
    payoff, size = dice.pick(("X", scalar.size), ("X^2", square))
    if not scalar.positive and dice.chance(0.3):
        payoff, size = "cos(X)", 0.5

    def value(X: float, T: float, **parameters: float) -> Truth:
        model = scalar.model.starting(X=X).until(T).given(**parameters)
        return replace(scalar, model=model).mean(payoff)

    choices = "X", "X", "a", "a", "s", "s", "T", "X X", "a s"
    scales = {"X": 2 * scalar.size}
    return _differentiated(dice, scalar.model, payoff, value, choices, scales, size / 4)
