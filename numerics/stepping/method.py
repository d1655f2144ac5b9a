"""A stepper joined to a problem, with all that the layers above need to know about it.

They never ask which stepper it is. Every coefficient arrives from the verifier.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import sqrt

import numpy as np
from sympy import Expr

from numerics.analysis.equations import Equations
from numerics.core.arrays import Floats
from numerics.core.layout import Layout
from numerics.stepping.fields import Butcher
from numerics.stepping.situation import Situation
from numerics.stepping.stepper import Stepper
from verify import simulator
from verify.simulator import VerifiedScheme, VerifiedTableau, verified_tableau

#: The default Runge-Kutta method for each weak order p. It needs order 2p.
_TABLEAUX = {1: "heun", 2: "rk4", 3: "butcher6", 4: "cooper_verner8"}
#: No bias is believed to fall by more than this when the steps are halved, since a faster term
#: may hide a slower one.
_FASTEST = 4.0
ASKED_FOR = "it was asked for"
LEFT_THE_DOMAIN = "paths of the higher-order schemes left the coefficients' domain"


@dataclass(frozen=True)
class Rates:
    """By what ratio the bias may be assumed to fall when the steps are halved."""

    #: Until a ratio has been observed: for a continuous payoff, and for one with jumps.
    continuous: float
    discontinuous: float
    #: The most that is believed, even if more is observed.
    ceiling: float

    @staticmethod
    def smooth(weak_order: int) -> "Rates":
        """With smooth coefficients, one order less than is proved."""
        nominal = 2.0**weak_order
        return Rates(min(max(2.0, nominal / 2), _FASTEST), 2.0, min(nominal, _FASTEST))


#: Where theory backs no more than order ½: at kinks, jumps and truncated roots.
IRREGULAR = Rates(sqrt(2), sqrt(2), 2.0)


@dataclass(frozen=True)
class BoundaryLayer:
    """A step h does not resolve a state below `width`·h, where it spends a share h^`exponent` of
    its time."""

    row: int
    width: float
    exponent: float


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    stepper: Stepper
    equations: Equations
    #: The values of the equations' parameters.
    numbers: Floats
    layout: Layout
    #: Makes the correlated normals of a step from independent ones.
    mixing: Floats | None
    weak_order: int
    proof: str
    tableau: VerifiedTableau | None
    rates: Rates
    #: Differences between coarser grids than this say nothing about the bias.
    least_steps: float = 1.0
    layers: tuple[BoundaryLayer, ...] = ()
    #: Parts of the payoffs whose means are known and worth using as control variates.
    known_means: Callable[[], Mapping[Expr, float]] = dict
    #: Numbers that the stepper looks up, and that can change without a new kernel.
    constants: Floats = field(default_factory=lambda: np.zeros(0))
    #: Whether a root's argument counts as 0 while it is negative.
    truncates: bool = False
    #: The bias has no odd powers of the step below this one.
    even_until: int | None = None
    reason: str = ASKED_FOR
    warnings: tuple[str, ...] = ()
    #: False if the method may settle on a wrong value for this problem.
    sound: bool = True

    def doubted(self, doubt: str) -> "Method":
        return replace(self, sound=False, warnings=(*self.warnings, doubt))

    def unsound_if(self, flaw: str) -> "Method":
        """Mark the method if the problem breaks what it assumes."""
        fix = "It may settle on a wrong value; leave the scheme out, and a sound one is chosen."
        return self.doubted(f"{self.name} is unsound here: {flaw}. {fix}") if flaw else self


class Family(ABC):
    """Steppers of one form. `numerics.stepping.methods` lists the families."""

    @abstractmethod
    def asked_for(self, situation: Situation, scheme: str | VerifiedScheme) -> Method | None:
        """The method, if the scheme is of this family."""

    #: What the user calls a family that is no scheme of the verifier's catalogue.
    name: str | None = None

    def offer(self, situation: Situation, obstacle: str) -> Method | str:
        """The method that suits the problem, or else what rules this family out.

        `obstacle` says why none of the families before this one will do.
        """
        return obstacle


def default_tableau(weak_order: int) -> VerifiedTableau:
    """The cheapest Runge-Kutta method that keeps a weak order."""
    if weak_order in _TABLEAUX:
        return verified_tableau(_TABLEAUX[weak_order])
    return simulator.extrapolated_midpoint(2 * weak_order)


def with_tableau(
    scheme: VerifiedScheme, tableau: VerifiedTableau | None
) -> tuple[VerifiedTableau, int, tuple[str, ...]]:
    """The tableau to use, the weak order that results, and what the user should know."""
    tableau = tableau or default_tableau(scheme.weak_order)
    order = min(scheme.weak_order, tableau.order // 2)
    warnings = [
        f"the order of {verified.name} holds to the digits given, and is not proved."
        for verified in (scheme, tableau)
        if verified.proof == "numerical"
    ]
    if order < scheme.weak_order:
        warnings.append(
            f"{tableau.name} lowers the weak order of {scheme.name} to {order}; "
            f"keeping it takes a Runge-Kutta method of order {2 * scheme.weak_order}."
        )
    return tableau, order, tuple(warnings)


def butcher_of(tableau: VerifiedTableau) -> Butcher:
    return Butcher(tableau.A, tableau.b, tableau.c)
