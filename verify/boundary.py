"""The step for natural boundaries, and its moment conditions.

Near a wall at x = 0 the noise is that of the local model dx = √c x^β dW, absorbed at 0. With
ν = 1/(2 - 2β), a power of x is a squared Bessel process, and the law of x_h/x depends only on
q = 2ν² x^(1/ν)/(c h). The step replaces it by an increasing function of one normal, with the same
chance of survival, mean and variance. Far from the wall it is nearly (1 + γz)^p.

Where c depends on the state, it is frozen for half a step, and extrapolated for the other half,
as in the weak trapezoidal method of Anderson and Mattingly (Commun. Math. Sci. 9, 2011).
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import prod
from typing import Any

import mpmath
from sympy import Expr, Poly, Symbol, binomial, cancel, expand, expand_func, symbols

from freelie import SeriesRing

NU, M, Q, Z = symbols("nu m q z", positive=True)
#: Enough for a chance of absorption of 1e-12 and a variance of 1e-8 to keep double precision.
_DIGITS = 40


@dataclass(frozen=True)
class BoundaryStep:
    """E[(x_h/x)^m; x_h > 0] = Γ(b - a)/Γ(b) · q^power · ₁F₁(a; b; -q)."""

    a: Expr = NU * (1 - M)
    b: Expr = 1 + NU
    power: Expr = NU * (1 - M)
    #: The exponent p of the normal, far from the wall.
    far_exponent: Expr = 2 * NU
    #: The shares of the step in: drift, noise, drift, noise in the reverse order, drift.
    drift_shares: tuple[Fraction, ...] = (Fraction(1, 4), Fraction(1, 2), Fraction(1, 4))
    noise_share: Fraction = Fraction(1, 2)
    #: The second half adds to c this multiple of the change that the first half's noise made in it.
    extrapolation: Fraction = Fraction(1)

    def exponent_at(self, nu: float) -> float:
        return float(self.far_exponent.subs(NU, nu))

    def moment(self, m: float, nu: float, q: float) -> Any:
        """The formula above, as an mpmath number. For m = 0 it is the chance of survival."""
        context = _context()
        a, b, power = (context.mpf(x) for x in _at(self, m, nu))
        gammas = context.gamma(b - a) / context.gamma(b)
        return gammas * context.mpf(q) ** power * context.hyp1f1(a, b, -q)


@cache
def _context() -> Any:
    context = mpmath.mp.clone()
    context.dps = _DIGITS
    return context


@cache
def _at(step: BoundaryStep, m: float, nu: float) -> list[str]:
    exact = {M: Fraction(m), NU: Fraction(nu)}
    return [str(e.subs(exact).evalf(_DIGITS)) for e in (step.a, step.b, step.power)]


def _backward_equation(step: BoundaryStep) -> Expr:
    """∂u/∂h - ½ x^(2β) u'' for u = x^m q^power F(q), over x^m q^power/h.

    F(q) = ₁F₁(a; b; -q) solves q F'' + (b + q) F' + a F = 0. With D = q d/dq, h ∂/∂h is -D,
    x ∂/∂x is m + D/ν, and h x^(2β-2) is 2ν²/q.
    """
    f, slope = symbols("f slope")  # F and q F'
    curvature = slope - (step.b + Q) * slope - step.a * Q * f

    def d(e: Expr) -> Expr:
        return step.power * e + Q * e.diff(Q) + slope * e.diff(f) + curvature * e.diff(slope)

    once = M * f + d(f) / NU
    return -d(f) - NU**2 / Q * ((M - 1) * once + d(once) / NU)


def _far_moments(step: BoundaryStep) -> dict[str, Expr]:
    """The third and fourth central moments of (1 + γz)^p, at the order ε² of a second-order step.

    With a variance ε = p²γ², those of the local model are 3β ε² and 3ε².
    """
    gamma, p = Symbol("gamma"), step.far_exponent
    series = sum(expand_func(binomial(p, k)) * (gamma * Z) ** k for k in range(1, 4))

    def expected(e: Expr) -> Expr:
        terms = Poly(expand(e), Z).terms()
        return sum(c * prod(range(1, n, 2)) for (n,), c in terms if n % 2 == 0)

    centred = series - expected(series)
    third, fourth = (expand(expected(centred**n)).coeff(gamma, 4) / p**4 for n in (3, 4))
    beta = 1 - 1 / (2 * NU)
    return {"third moment": third - 3 * beta, "fourth moment": fourth - 3}


def _has_order_two(step: BoundaryStep) -> bool:
    """Whether the composition is exp(h(D + A + B)) up to h², for a drift and two blocks of noise.

    Each word of length 2 has at most two letters, so this decides it for any number of blocks.
    A half step of A with its coefficients frozen, a, has a·a in place of A·A at h². The change
    that it makes in the coefficients then adds a·(A - a) to the next half step, and a·A = A·A
    since both agree at the point where they were frozen.
    """
    ring = SeriesRing(["D", "A", "B", "a", "b"], degree=2)
    drift, first, second, *frozen = ring.gens
    half = step.noise_share
    lags = [x * x - f * f for x, f in zip((first, second), frozen, strict=True)]
    forth = [(half * x).exp() - half**2 / 2 * e for x, e in zip((first, second), lags, strict=True)]
    back = [x + step.extrapolation * half**2 * e for x, e in zip(forth, lags, strict=True)]
    before, between, after = ((share * drift).exp() for share in step.drift_shares)
    whole = before * forth[0] * forth[1] * between * back[1] * back[0] * after
    return bool(whole == (drift + first + second).exp())


def failing_conditions(step: BoundaryStep) -> list[str]:
    """The conditions that `step` does not meet, decided exactly.

    >>> failing_conditions(BoundaryStep())
    []
    """
    residuals = {
        "backward equation": _backward_equation(step),
        # ₁F₁(a; b; -q) tends to Γ(b)/Γ(b - a) q^(-a), so the moment tends to 1 as h → 0.
        "starting point": step.power - step.a,
        # As x → 0 every moment vanishes like x, which is what absorption means.
        "absorption": M + step.power / NU - 1,
        **_far_moments(step),
    }
    failing = [name for name, residual in residuals.items() if cancel(residual) != 0]
    return failing if _has_order_two(step) else [*failing, "order of the splitting"]


@cache
def verified_boundary_step() -> BoundaryStep:
    """The step, once its conditions have been checked."""
    step = BoundaryStep()
    if failing := failing_conditions(step):
        raise AssertionError(f"the boundary step fails its conditions: {failing}")
    return step
