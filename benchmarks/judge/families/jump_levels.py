"""Jumps in rates, reverting prices, reserves and sums of claims."""

from math import exp, log, sqrt

import numpy as np
from scipy.stats import poisson

from judge import affine, coefficients, jump_laws, transforms
from judge.closed_forms import growth
from judge.families import diffusions
from judge.jump_laws import Law
from judge.questions import Dice, Model, Question, rounded
from judge.ruin import Surplus
from judge.truth import ONE, exact

#: Gauss's rule on [0, 1], for smooth integrals over the time of a jump.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(96)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def varying_rate(dice: Dice, horizon: float, usual: float) -> tuple[str, dict[str, float], float]:
    """A rate that depends on time, its parameters, and its integral up to the horizon."""
    half = horizon / 2
    rate = dice.pick(
        "lam*(1 + 0.8*sin(6.283*t))",
        "lam*exp(-t)",
        "2*lam*t/T",
        f"if(t < {half}, lam/2, 2*lam)",
        f"lam*interp(t, [0, {half}, {horizon}], [0.5, 1.5, 1])",
    )
    f = coefficients.function(rate, "t", {"lam": usual, "T": horizon})
    count = half * WEIGHTS @ (f(half * NODES) + f(half + half * NODES))
    return rate, {"lam": usual}, float(count)


def _size(dice: Dice, mean: float) -> tuple[str, Law]:
    """A law of mostly positive jumps."""
    return dice.pick(
        (f"exponential({mean})", jump_laws.exponential(mean)),
        (f"uniform(0, {2 * mean})", jump_laws.uniform(0, 2 * mean)),
        (f"normal({mean}, {mean / 2})", jump_laws.normal(mean, mean / 2)),
    )


def _short_rate(dice: Dice) -> Question:
    model = diffusions.square_root(dice).model
    start, (kappa, theta, sigma) = float(model.initial["R"]), model.parameters.values()
    rate, mean = dice.log_uniform(0.2, 3), rounded(dice.uniform(0.005, 0.04), 2)
    mark, law = dice.mostly(
        (f"exponential({mean})", jump_laws.exponential(mean)),
        (f"uniform(0, {2 * mean})", jump_laws.uniform(0, 2 * mean)),
    )
    model = model.with_state("R", model.equations["R"] + " + J*dN", start)
    model = model.having(jumps={"N": {"rate": rate, "J": mark}})
    if dice.chance(0.25):
        pull = kappa * (theta - start) + rate * mean
        return model.known("R", exact(start + pull * growth(-kappa, model.horizon)))
    bond = affine.cir_bond(start, kappa, theta, sigma, model.horizon, (rate, law))
    if dice.chance(0.5):
        return model.with_state("I", "R*dt").known("exp(-I)", bond)
    return model.known("exp(-integral(R))", bond)


def _spikes(dice: Dice) -> Question:
    """A logarithm that reverts quickly. After the time s, a jump has shrunk by exp(-κs)."""
    horizon, kappa = dice.pick(0.25, 0.5, 1), dice.log_uniform(2, 40)
    sigma, rate = rounded(sqrt(2 * kappa) * dice.uniform(0.1, 0.3)), dice.log_uniform(2, 12)
    mark, law = _size(dice, rounded(dice.uniform(0.08, 0.22), 2))
    theta, start = dice.pick(3.4, 3.9), dice.uniform(3.3, 4)
    equation = {"X": "kappa*(theta - X)*dt + sigma*dW + J*dN"}
    model = Model(equation, {"X": start}, horizon, kappa=kappa, theta=theta, sigma=sigma, lam=rate)
    model = model.having(jumps={"N": {"rate": "lam", "J": mark}})
    centre = theta + (start - theta) * exp(-kappa * horizon)
    variance, shrunk = sigma**2 * growth(-2 * kappa, horizon), np.exp(-kappa * horizon * NODES)

    def cumulant(z: complex) -> complex:
        spikes = rate * horizon * WEIGHTS @ (law.transform(z * shrunk) - 1)
        return complex(z * centre + z * z * variance / 2 + spikes)

    forward = exp(cumulant(1).real)
    if dice.chance(0.2):
        return model.known("exp(X)", exact(forward))
    spread = sqrt(variance + rate * law.square * growth(-2 * kappa, horizon))
    strike = dice.strike(forward, 0.8 * spread)
    options = transforms.fourier_options(
        lambda z: np.exp(cumulant(z) - z * log(forward)), forward, strike
    )
    return model.option(dice, "exp(X)", strike, options, 0.4 * forward * spread)


def _pure_jumps(dice: Dice) -> Question:
    """A count, a sum of claims, or shot noise. There is no Brownian motion."""
    horizon, usual = dice.pick(1, 2, 5), dice.log_uniform(0.5, 10)
    steady = "lam", {"lam": usual}, usual * horizon
    rate, parameters, count = dice.mostly(steady, varying_rate(dice, horizon, usual))
    kind, mean = dice.pick("count", "claims", "claims", "shots"), dice.pick(0.5, 1, 10)
    if kind == "count":
        model = Model({"C": "dN"}, {"C": 0}, horizon, **parameters)
        most = round(count + sqrt(count) * dice.uniform(-1, 1.3))
        model = model.having(jumps={"N": {"rate": rate}})
        return model.event(f"C > {most + 0.5}", exact(poisson.sf(most, count)))
    if kind == "claims":
        model = Model({"X": "J*dN"}, {"X": 0}, horizon, **parameters)
        model = model.having(jumps={"N": {"rate": rate, "J": f"exponential({mean})"}})
        strike = rounded(count * mean * exp(dice.uniform(-0.8, 0.8) / sqrt(1 + count)), 2)
        options = jump_laws.claims(count, mean, strike)
        return model.option(dice, "X", strike, options, mean * sqrt(count / 2))
    kappa, (mark, law) = dice.log_uniform(0.3, 4), _size(dice, mean)
    model = Model({"X": "-kappa*X*dt + J*dN"}, {"X": 0}, horizon, kappa=kappa, lam=usual)
    model = model.having(jumps={"N": {"rate": "lam", "J": mark}})
    first = usual * law.mean * growth(-kappa, horizon)  # Campbell's theorem
    second = first**2 + usual * law.square * growth(-2 * kappa, horizon)
    return model.known(*dice.mostly(("X^2", exact(second)), ("X", exact(first))))


def _ruin(dice: Dice) -> Question:
    """An insurer's reserve, with exponential claims, and with or without noise."""
    rate, mean, horizon = dice.log_uniform(0.5, 4), dice.pick(0.5, 1, 2), dice.pick(2, 5, 10, 20)
    premium = rounded(rate * mean * dice.uniform(1.05, 1.5))
    sigma = dice.pick(0, rounded(mean * sqrt(rate) * dice.uniform(0.3, 1), 2))
    start = rounded(mean * dice.uniform(1, 6), 2)
    equation = {"X": "c*dt" + (" + sigma*dW" if sigma else "") + " - J*dN"}
    model = Model(equation, {"X": start}, horizon, c=premium, sigma=sigma, lam=rate, m=mean)
    model = model.having(jumps={"N": {"rate": "lam", "J": "exponential(m)"}})
    surplus, stopped = Surplus(start, premium, sigma, rate, mean), model.having(stop="X < 0")
    match dice.pick("ever", "ever", "stopped", "discounted", "lifetime", "deficit"):
        case "ever":
            ruined = dice.mostly("ever(X < 0)", "running_min(X) < 0")
            return model.event(ruined, surplus.ruined(horizon))
        case "stopped":
            return stopped.event("t < T", surplus.ruined(horizon))
        case "discounted":
            return stopped.event("exp(-0.05*t)*(t < T)", surplus.ruined(horizon, 0.05))
        case "lifetime":
            return stopped.known("t", surplus.lifetime(horizon))
    return stopped.known("max(-X, 0)", surplus.deficit(horizon), mean / 3)


def _first_passage(dice: Dice) -> Question:
    """A one-touch under Kou's model. Above is below for minus the logarithm."""
    horizon, sigma, mu = dice.pick(0.5, 1, 2), dice.uniform(0.1, 0.3), dice.uniform(-0.03, 0.1)
    rate, p = dice.log_uniform(0.5, 5), dice.uniform(0.2, 0.6)
    a, b = dice.uniform(0.02, 0.12), dice.uniform(0.04, 0.2)
    equation = {"S": "mu*S*dt + sigma*S*dW + S*(exp(J) - 1)*dN"}
    mark = "if(uniform(0, 1) < p, exponential(a), -exponential(b))"
    model = Model(equation, {"S": 100}, horizon, mu=mu, sigma=sigma, lam=rate, p=p, a=a, b=b)
    model = model.having(jumps={"N": {"rate": "lam", "J": mark}})
    spread = sqrt(horizon * (sigma**2 + 2 * rate * (p * a * a + (1 - p) * b * b)))
    sign, drift = dice.pick(1, -1), mu - sigma**2 / 2
    barrier = rounded(100 * exp(-sign * spread * dice.uniform(0.3, 1.5)))
    down, up = ((rate * (1 - p), b), (rate * p, a))[::sign]
    chance = Surplus(abs(log(barrier / 100)), sign * drift, sigma, *down, *up).ruined(horizon)
    touched = "ever(S <= B)" if sign > 0 else "ever(S >= B)"
    alive = "running_min(S) > B" if sign > 0 else "running_max(S) < B"
    return model.event(*dice.mostly((touched, chance), (alive, ONE - chance)), B=barrier)


VARIANTS = (_short_rate, _spikes, _pure_jumps, _ruin, _first_passage)
