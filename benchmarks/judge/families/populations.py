"""Frequencies and head counts, whose noise vanishes as a root."""

from math import sqrt

from judge.backward import half_line, interval, line
from judge.questions import Dice, Model, Question, rounded


def wright_fisher(dice: Dice) -> Question:
    """Time is in generations or in units of N. Without mutation, alleles are lost and fixed."""
    size = dice.pick(1, 1, 100, 1000)
    horizon = rounded(size * dice.log_uniform(0.1, 3), 2)
    s, u, v = dice.uniform(-3, 8), dice.log_uniform(0.05, 2), dice.log_uniform(0.05, 2)
    selection, mutation = dice.chance(0.7), dice.chance(0.4)
    terms = ["s*p*(1 - p)*dt"] * selection + ["(u*(1 - p) - v*p)*dt"] * mutation
    spread = dice.mostly("p*(1 - p)", "(p - p^2)", "max(p*(1 - p), 0)")
    terms.append(f"sqrt({spread})*dW" if size == 1 else f"sqrt({spread}/N)*dW")
    start = dice.pick(0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.5, 0.8)
    s, u, v = (rounded(rate / size) for rate in (s, u, v))
    model = Model({"p": " + ".join(terms)}, {"p": start}, horizon, s=s, u=u, v=v, N=size)
    walls = [] if mutation else ["p >= 1", "p <= 0"]
    payoff = dice.pick("p", "2*p*(1 - p)", "p < K", "p^2", *walls)
    return model.solved(payoff, interval(0, 1), K=dice.pick(0.01, 0.1, 0.5, 0.9))


def jacobi(dice: Dice) -> Question:
    """A random correlation, which may or may not reach ±1."""
    kappa, m, s = dice.log_uniform(0.3, 4), dice.uniform(-0.7, 0.7), dice.uniform(0.3, 1.3)
    root = dice.mostly("sqrt(1 - X^2)", "sqrt((1 - X)*(1 + X))")
    start, horizon = dice.uniform(-0.9, 0.9), dice.pick(0.5, 1, 2, 5)
    equation = f"kappa*(m - X)*dt + s*{root}*dW"
    model = Model({"X": equation}, {"X": start}, horizon, kappa=kappa, m=m, s=s)
    payoff = dice.pick("X^2", "exp(X)", "max(X - K, 0)", "X > K")
    return model.solved(payoff, interval(-1, 1), K=rounded(m + dice.uniform(-0.25, 0.25)))


def logistic(dice: Dice) -> Question:
    """A few founders, who die out or grow to the capacity C."""
    r, capacity = dice.log_uniform(0.2, 2), dice.pick(20, 50, 100, 200, 500, 1000)
    s, horizon = dice.mostly(1, dice.uniform(0.5, 1.5)), rounded(dice.log_uniform(1, 20) / r, 2)
    noise = dice.mostly("s*sqrt(X)*dW", "sqrt(s^2*X)*dW", "s*sqrt(X)*dW1 + e*X*dW2")
    start, e = dice.pick(1, 2, 3, 5, 10), rounded(sqrt(r) * dice.uniform(0.1, 0.4))
    equation = f"r*X*(1 - X/C)*dt + {noise}"
    model = Model({"X": equation}, {"X": start}, horizon, r=r, C=capacity, s=s, e=e)
    cut = (5 if "dW2" in noise else 1.3) * capacity + 12 * s * sqrt(capacity / r) + 30 * s * s / r
    payoff = dice.pick("X", "X", "X^2", "X <= 0", "X > K")
    return model.solved(payoff, half_line(capacity, cut), K=dice.pick(1, capacity / 2))


def epidemic(dice: Dice) -> Question:
    """SIS, with one noise for infections and one for recoveries."""
    size, gamma = dice.pick(50, 100, 200, 500, 1000), dice.pick(0.1, 0.2, 0.25, 0.5, 1)
    reproduction = dice.uniform(0.8, 3)
    infections = "beta*I*(N - I)/N"
    # The noise of recoveries can carry I past N, which is √(N/R0) deviations above its level.
    guarded = size / reproduction < 100 or dice.chance(0.2)
    rate = f"max({infections}, 0)" if guarded else infections
    equation = f"({infections} - gamma*I)*dt + sqrt({rate})*dW1 - sqrt(gamma*I)*dW2"
    start, horizon = dice.pick(1, 2, 5, 10), rounded(dice.log_uniform(1, 15) / gamma, 2)
    beta = rounded(reproduction * gamma)
    model = Model({"I": equation}, {"I": start}, horizon, beta=beta, gamma=gamma, N=size)
    axis = half_line(size, size + 6 * sqrt(size) * guarded)
    payoff = dice.pick("I", "I", "I^2", "I <= 0", "I > K")
    return model.solved(payoff, axis, [size], K=dice.pick(1, size / 10))


def reaction(dice: Dice) -> Question:
    """Chemical Langevin equations of one species, whose count settles near `level`."""
    level, d = dice.log_uniform(1, 100), dice.log_uniform(0.1, 2)
    horizon, reach = rounded(dice.log_uniform(0.5, 10) / d, 2), 20 + 12 * sqrt(level)
    if dice.chance(0.5):  # ∅ → X and X → ∅: the noise of the first carries X below zero
        decay = dice.mostly("max(d*X, 0)", "abs(d*X)")
        equation = f"(p - d*X)*dt + sqrt(p)*dW1 - sqrt({decay})*dW2"
        start = dice.pick(0, 1, round(level))
        model = Model({"X": equation}, {"X": start}, horizon, p=rounded(level * d), d=d)
        axis, payoffs = line(-20, level + reach), ["X^2", "X < 0"]
    else:  # X → 2X, X → ∅ and 2X → X
        equation = "(b*X - d*X - c*X^2)*dt + sqrt(b*X)*dW1 - sqrt(d*X)*dW2 - sqrt(c*X^2)*dW3"
        b, start = rounded(d * dice.uniform(1.3, 3)), dice.pick(1, 2, 5, 10)
        model = Model({"X": equation}, {"X": start}, horizon, b=b, d=d, c=rounded((b - d) / level))
        axis, payoffs = half_line(level, level + 5 * reach), ["X", "X <= 0"]
    payoff = dice.pick(*payoffs, "max(X - K, 0)", "X > K")
    return model.solved(payoff, axis, [0], K=dice.strike(level, 0.5 / sqrt(level)))
