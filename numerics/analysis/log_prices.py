"""The law of the geometric average of a price in the models of Black and Scholes and of Heston.

Let dS/S = μ dt + (σ_0 + Σ_f σ_f √v_f)·dW, where each dv_f = (a - k v_f) dt + √v_f ξ_f·dW, and only
σ_f and ξ_f of the same f are correlated. Then log S is affine (Duffie, Pan and Singleton 2000):
between two dates, E[exp(u log S + Σ β_f v_f)] keeps that form, with the same u and

    β' = |ξ|² β²/2 + (σ·ξ u - k) β + |σ|² (u² - u)/2

backwards in time. Each date adds its share to u.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sympy import Expr, S, Symbol, expand

from numerics.analysis.equations import Equations, System
from numerics.analysis.riccati import Complexes, solved
from numerics.analysis.square_roots import over_root


class _Factor(NamedTuple):
    start: float
    a: float
    k: float
    #: |ξ|², σ·ξ and |σ|².
    own: float
    joint: float
    lent: float

    def back(self, beta: Complexes, u: Complexes, time: float) -> tuple[Complexes, Complexes]:
        """β this much earlier, and its integral meanwhile."""
        found = solved(self.own, self.joint * u - self.k, self.lent * (u * u - u) / 2, beta, time)
        return found.end, found.integral


@dataclass(frozen=True)
class LogPrice:
    start: float
    growth: float
    #: |σ_0|².
    variance: float
    factors: tuple[_Factor, ...]

    def mean_price(self, dates: tuple[float, ...]) -> float:
        return float(self.start * np.exp(self.growth * np.array(dates)).mean())

    @np.errstate(all="ignore")
    def moments(self, z: Complexes, dates: tuple[float, ...]) -> Complexes:
        """E[(G/S_0)^z] for the geometric average G on the dates, if 0 < Re z <= 1.

        It is right for real z, and wherever it is continuous from there: a logarithm that left its
        principal branch would make it jump.
        """
        exponent, betas = np.zeros_like(z), [np.zeros_like(z) for _ in self.factors]
        for later, time in enumerate(np.diff([0.0, *sorted(dates)])[::-1].tolist(), 1):
            u = z * (later / len(dates))
            exponent += time * u * (self.growth + (u - 1) * (self.variance / 2))
            for f, factor in enumerate(self.factors if time > 0 else ()):
                betas[f], integral = factor.back(betas[f], u, time)
                exponent += factor.a * integral
        for factor, beta in zip(self.factors, betas, strict=True):
            exponent += factor.start * beta
        return np.asarray(np.exp(exponent))


class _Form(NamedTuple):
    """The coefficients above as expressions, each vector by noise."""

    growth: Expr
    steady: tuple[Expr, ...]
    #: For each factor: its row, a and k, ξ, and σ.
    factors: tuple[tuple[int, tuple[Expr, Expr], tuple[Expr, ...], tuple[Expr, ...]], ...]


@lru_cache(maxsize=64)
def _form(equations: Equations, price: Symbol) -> _Form | None:
    def constant(e: Expr | None) -> bool:
        return e is not None and not (equations.moves(e) or equations.timed(e))

    def over(entry: Expr, v: Symbol) -> Expr:
        """What multiplies √v, if the entry is a constant times that; otherwise 0."""
        quotient = over_root(entry, v)
        return quotient if constant(quotient) else S.Zero

    drifts, row = equations.drift_in("ito"), equations.rows[price]
    growth, loadings = expand(drifts[row] / price), [e / price for e in equations.diffusion[row]]
    steady = tuple(e if constant(e) else S.Zero for e in loadings)
    factors = []
    for v in (x for x in equations.states if any(e.has(x) for e in loadings)):
        drift, noise = expand(drifts[equations.rows[v]]), equations.diffusion[equations.rows[v]]
        reversion = drift.xreplace({v: S.Zero}), -drift.diff(v)
        xi, sigma = (tuple(over(e, v) for e in entries) for entries in (noise, loadings))
        rooted = all(part != 0 or entry == 0 for part, entry in zip(xi, noise, strict=True))
        if not (rooted and drift.is_polynomial(v) and all(map(constant, reversion))):
            return None
        factors.append((equations.rows[v], reversion, xi, sigma))
    found = zip(loadings, steady, *(sigma for *_, sigma in factors), strict=True)
    complete = all(entry == 0 or any(part != 0 for part in parts) for entry, *parts in found)
    return _Form(growth, steady, tuple(factors)) if complete and constant(growth) else None


def log_price(system: System, price: Symbol) -> LogPrice | None:
    """None unless the state is a price of that kind, and no jump or wall disturbs any state."""
    equations = system.equations
    if equations.events or equations.jumps or not (form := _form(equations, price)):
        return None

    def numbers(expressions: tuple[Expr, ...]) -> NDArray[np.float64]:
        return system.at(expressions, 0.0, system.initial)

    rho, steady = system.correlation, numbers(form.steady)
    factors, groups = [], [steady[None]]
    for row, reversion, *vectors in form.factors:
        (a, k), (xi, sigma) = numbers(reversion), map(numbers, vectors)
        products = xi @ rho @ xi, sigma @ rho @ xi, sigma @ rho @ sigma
        factors.append(_Factor(*map(float, (system.initial[row], a, k, *products))))
        groups.append(np.array([xi, sigma]))
    start = float(system.initial[equations.rows[price]])
    apart = not any((one @ rho @ other.T).any() for one, other in combinations(groups, 2))
    if not (apart and start > 0 and all(min(f.start, f.a) >= 0 for f in factors)):
        return None
    growth = float(numbers((form.growth,))[0])
    return LogPrice(start, growth, float(steady @ rho @ steady), tuple(factors))
