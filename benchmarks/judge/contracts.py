"""Discounted prices as functions of named numbers, which `derivatives.derivative` can vary.

The names are those of the problems' parameters. `kind` is `call`, `put` or `digital`. For example,
a barrier's delta and vega, a CEV call by its exponent, and Merton's call by its jump rate:

    point = {"S": 100, "K": 100, "T": 1, "r": 0.05, "sigma": 0.25}
    derivative(barrier, point | {"U": 130}, ["S"], {"S": 25})
    derivative(barrier, point | {"U": 130}, ["sigma"], {"sigma": 0.25})
    derivative(cev, point | {"sigma": 2, "beta": 0.5}, ["beta"], {"beta": 0.2})
    derivative(merton, point | {"lam": 1, "m": -0.1, "s": 0.15}, ["lam"], {"lam": 1})
"""

from math import exp

from judge import closed_forms, jump_laws, passage, transforms
from judge.closed_forms import Options
from judge.truth import Truth


def _price(options: Options, kind: str, r: float, T: float) -> Truth:
    truth: Truth = getattr(options, kind)
    return truth.times(exp(-r * T))


def black_scholes(
    *, S: float, K: float, T: float, r: float, sigma: float, kind: str = "call"
) -> Truth:
    return _price(closed_forms.lognormal(S * exp(r * T), sigma**2 * T, K), kind, r, T)


def barrier(
    *,
    S: float,
    K: float,
    T: float,
    r: float,
    sigma: float,
    L: float | None = None,
    U: float | None = None,
    kind: str = "call",
) -> Truth:
    """Knocked out at L or at U, under Black and Scholes's model."""
    return _price(passage.knock_out(S, r, sigma, T, K, L, U), kind, r, T)


def cev(
    *, S: float, K: float, T: float, r: float, sigma: float, beta: float, kind: str = "call"
) -> Truth:
    """For dS = rS dt + σ S^β dW."""
    return _price(closed_forms.CEV(S, r, sigma, beta, T).options(K), kind, r, T)


def merton(
    *,
    S: float,
    K: float,
    T: float,
    r: float,
    sigma: float,
    lam: float,
    m: float,
    s: float,
    kind: str = "call",
) -> Truth:
    """With jumps normal(m, s) in log S at the rate `lam`, and a drift that compensates them."""
    return _price(jump_laws.merton(S * exp(r * T), sigma**2 * T, lam * T, m, s, K), kind, r, T)


def heston(
    *,
    S: float,
    K: float,
    T: float,
    r: float,
    v: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
    kind: str = "call",
) -> Truth:
    moments = transforms.heston(v, kappa, theta, xi, rho, T)
    return _price(transforms.fourier_options(moments, S * exp(r * T), K), kind, r, T)


def exchange(*, S1: float, S2: float, T: float, sigma1: float, sigma2: float, rho: float) -> Truth:
    """max(S1 - S2, 0), for two prices that grow at the rate of discount (Margrabe 1978)."""
    variance = (sigma1**2 - 2 * rho * sigma1 * sigma2 + sigma2**2) * T
    return closed_forms.lognormal(S1, variance, S2).call
