"""A stepper joined to a problem, with all that the layers above need to know about it.

They never ask which stepper it is. Every coefficient arrives from the verifier.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np
from sympy import Expr

from numerics.analysis.equations import UNSMOOTH, Equations, System
from numerics.analysis.known_means import KnownMean
from numerics.analysis.scouting import Survey
from numerics.core.arrays import Floats
from numerics.core.grid import Grid
from numerics.core.layout import Layout
from numerics.stepping.fields import Butcher
from numerics.stepping.rates import Rates
from numerics.stepping.situation import Situation
from numerics.stepping.stepper import Stepper
from verify import simulator
from verify.simulator import VerifiedScheme, VerifiedTableau, verified_tableau

#: The default Runge-Kutta method for each weak order p. It needs order 2p.
_TABLEAUX = {1: "heun", 2: "rk4", 3: "butcher6", 4: "cooper_verner8"}
#: With steps this many times the coarsest of a run to a tolerance, one crosses a corridor.
_LEEWAY = 4
ASKED_FOR = "it was asked for"
LEFT_THE_DOMAIN = "paths of the higher-order schemes left the coefficients' domain"


@dataclass(frozen=True)
class BoundaryLayer:
    """Where a step does not resolve a state beside a wall.

    The state is `place` + `side`·y^(1/`power`), and y has the variance `strength`·y^(2β).
    """

    row: int
    strength: float
    #: In the layer, the chance of being below y is like y to this power. It is 0 where paths stick.
    exponent: float
    beta: float = 0.5
    place: float = 0.0
    side: float = 1.0
    power: float = 1.0
    #: Whether paths that reach the wall stay there, so that the step gets its chance nearly right.
    absorbing: bool = False

    def width(self, step: float) -> float:
        """The y from which the noise of half a step can carry a path to the wall."""
        return float((self.strength * step / 2) ** (1 / (2 - 2 * self.beta)))

    def state(self, y: Floats) -> Floats:
        return np.asarray(self.place + self.side * y ** (1 / self.power))

    def distance(self, state: Floats) -> Floats:
        return np.asarray(np.maximum(self.side * (state - self.place), 0) ** self.power)


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    stepper: Stepper
    system: System
    layout: Layout
    #: Makes the correlated normals of a step from independent ones.
    mixing: Floats | None
    weak_order: int
    proof: str
    tableau: VerifiedTableau | None
    rates: Rates
    #: Of the system in the variables that the stepper uses.
    survey: Survey
    #: Differences between coarser grids than this say nothing about the bias.
    least_steps: float = 1.0
    layers: tuple[BoundaryLayer, ...] = ()
    #: Parts of the payoffs whose means are known and worth using as control variates.
    known_means: Callable[[], dict[Expr, KnownMean]] = dict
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
    #: The mean number of jumps with which each process is drawn.
    jump_means: tuple[float, ...] = ()
    #: The rate of the jumps, if some state has their times rounded to the grid.
    rounded_jumps: float = 0.0
    #: Whether anything depends on what happens between the ends of a step.
    watched: bool = False

    @property
    def equations(self) -> Equations:
        return self.system.equations

    @property
    def smooth(self) -> bool:
        """Whether a path is a smooth function of its normals, with no sudden partings."""
        regular = self.rates == Rates.smooth(self.weak_order)
        abrupt = any(law.has(*UNSMOOTH) for _, law in self.equations.starts)
        return regular and not (self.survey.parting or self.jump_means or abrupt)

    @property
    def coarsest(self) -> Grid:
        """The first grid of a run to a tolerance."""
        return self.survey.grid(self.least_steps)

    @property
    def fewest_given(self) -> int:
        """With fewer steps given, a bridge can be wrong by as much as the value itself."""
        return ceil(self.least_steps / _LEEWAY) if self.watched else 1

    def doubted(self, doubt: str) -> "Method":
        return replace(self, sound=False, warnings=(*self.warnings, doubt)) if doubt else self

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
