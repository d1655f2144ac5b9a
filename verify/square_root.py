"""The step for a square-root process dv = (a - k v) dt + ξ √v dW, and its moment conditions.

It is Andersen's quadratic-exponential step (J. Comput. Finance 11, 2008). Given the mean m and
the variance ψ m² of the true transition, the new value is m times a non-negative variable with
mean 1 and variance ψ: the square of a normal while ψ is small, and otherwise zero or an
exponential. The step's ∫v dt is its exact mean, plus the share of the surprise in v that an
Ornstein-Uhlenbeck bridge would have. The simulator evaluates the very expressions that are
checked here.
"""

from dataclasses import dataclass
from functools import cache
from math import prod

from sympy import Expr, Poly, S, Symbol, cancel, expand, sqrt, symbols

V, A, K, XI, PHI, CHI, Z = symbols("v a k xi phi chi z")
PSI, Q = symbols("psi q", positive=True)


@dataclass(frozen=True)
class SquareRootStep:
    """One step of length h, with φ = (1 - exp(-k h))/k, χ = (h - φ)/k and z a standard normal."""

    #: The symbols of the moments, and those of the branches.
    coefficients: tuple[Symbol, ...] = (V, A, K, XI, PHI, CHI)
    psi: Symbol = PSI
    z: Symbol = Z
    mean: Expr = V * (1 - K * PHI) + A * PHI
    variance: Expr = XI**2 * PHI * (V * (1 - K * PHI) + A * PHI / 2)
    q: Expr = (1 - PSI / 2) ** S.Half
    #: New value over mean, in the quadratic branch.
    quadratic: Expr = (sqrt(Q) + sqrt(PSI) * Z / sqrt(2 + 2 * Q)) ** 2
    #: (quadratic - 1)/√ψ, written so that it stays accurate as ψ → 0.
    surprise: Expr = 2 * sqrt(Q) * Z / sqrt(2 + 2 * Q) + sqrt(PSI) * (Z**2 - 1) / (2 + 2 * Q)
    #: In the other branch, the chance of an exponential of mean 1/survival rather than of zero.
    survival: Expr = 2 / (1 + PSI)
    #: The quadratic branch exists for ψ ≤ 2, and the exponential one for ψ ≥ 1.
    switch: Expr = 3 * S.Half
    #: E∫v dt, which is also the variance of ∫√v dW.
    integral: Expr = V * PHI + A * CHI
    #: What ∫v dt gains for each unit by which the new value exceeds its mean.
    weight: Expr = PHI / (2 - K * PHI)

    @property
    def quadratic_branch(self) -> list[Expr]:
        """`quadratic` and `surprise` in terms of ψ and z alone."""
        return [e.xreplace({Q: self.q}) for e in (self.quadratic, self.surprise)]


def failing_conditions(step: SquareRootStep) -> list[str]:
    """The moment conditions of a second-order step that `step` does not meet, decided exactly.

    The mean and variance must be exact in both branches. The quadratic branch, the only one
    taken where v is large compared with h, must also have the third and fourth moments of the
    true transition up to O(h³). The integral must have its exact mean, weigh both ends of the
    step alike, and have its covariance with the new value up to O(h³).

    >>> failing_conditions(SquareRootStep())
    []
    """

    def rate(moment: Expr) -> Expr:
        return moment.diff(PHI) * (1 - K * PHI) + moment.diff(CHI) * PHI

    def expected(polynomial: Expr) -> Expr:
        terms = Poly(expand(polynomial), Z).terms()
        return sum(c * prod(range(1, n, 2)) for (n,), c in terms if n % 2 == 0)

    def generator(f: Expr) -> Expr:
        return (A - K * V) * f.diff(V) + XI**2 * V * f.diff(V, 2) / 2

    def leading(n: int) -> Expr:
        """The coefficient of ψ² in the nth central moment; ψ = 2(1 - q²) vanishes at q = 1."""
        moment = expected((step.quadratic - 1) ** n) / PSI**2
        return cancel(moment.subs(PSI, 2 - 2 * Q**2)).subs(Q, 1)

    def true_increment(n: int) -> Expr:
        """The coefficient of h² in E[(v_h - v)ⁿ]; for n > 2 the lower ones vanish."""
        start = Symbol("start")
        return generator(generator((V - start) ** n)).subs(start, V) / 2

    # To first order in h, the mean moves by (a - k v) h and ψ = ξ² h / v.
    third = leading(3) * XI**4 * V + 3 * (A - K * V) * XI**2 * V
    at_once, covariance = {PHI: 0, CHI: 0}, step.weight * step.variance
    starts = step.mean - V, step.variance, step.integral, step.weight
    residuals = {
        "starting point": sum(e.subs(at_once) ** 2 for e in starts),
        "mean": rate(step.mean) - (A - K * step.mean),
        "variance": rate(step.variance) - (XI**2 * step.mean - 2 * K * step.variance),
        "q": step.q**2 - Q**2,
        "quadratic mean": expected(step.quadratic) - 1,
        "quadratic variance": expected(step.quadratic**2) - 1 - PSI,
        "surprise": expand(sqrt(PSI) * step.surprise - (step.quadratic - 1)),
        "third moment": third - true_increment(3),
        "fourth moment": leading(4) * XI**4 * V**2 - true_increment(4),
        "exponential variance": 2 / step.survival - 1 - PSI,
        "integral mean": rate(step.integral) - step.mean,
        "integral symmetry": (step.integral - step.weight * step.mean).diff(V) - step.weight,
        "integral covariance": rate(rate(covariance) - step.variance + K * covariance).subs(
            at_once
        ),
    }
    failing = [name for name, r in residuals.items() if cancel(r.subs(PSI, 2 - 2 * Q**2)) != 0]
    return failing if 1 <= step.switch <= 2 else [*failing, "switch"]


@cache
def verified_square_root_step() -> SquareRootStep:
    """The step, once its moment conditions have been checked."""
    step = SquareRootStep()
    if failing := failing_conditions(step):
        raise AssertionError(f"the square-root step fails its conditions: {failing}")
    return step
