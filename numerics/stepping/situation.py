"""What the choice of a stepper rests on: the problem as analysed, and what the user asked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sympy import Expr

from numerics.analysis.boundaries import Boundaries, boundaries_of, singular_states
from numerics.analysis.equations import Equations, System
from numerics.analysis.events import AnyOf, Peak
from numerics.analysis.known_means import KnownMean, growth_of, known_means
from numerics.analysis.scouting import Survey, survey_of
from numerics.analysis.singularities import Singularities, singularities_of
from numerics.analysis.square_roots import Factor, steps_to_resolve
from numerics.analysis.variables import untamed
from numerics.core.arrays import Floats
from numerics.core.bases import square_root
from numerics.core.layout import Layout
from numerics.problems.problem import Problem
from numerics.stepping.rates import IRREGULAR, ROUGH_DRIFT, Rates
from verify.simulator import VerifiedTableau

#: With 2a/ξ² above this, a square-root state keeps far enough from zero for a general scheme.
_SAFE_FELLER = 10.0


@dataclass(frozen=True, eq=False)
class Situation:
    problem: Problem
    system: System
    #: The square-root states.
    factors: list[Factor]
    tableau: VerifiedTableau | None
    #: The steps of the grid, if they are given.
    steps: int | None
    coin_per_path: bool
    #: Whether the paths themselves are wanted, and not only expectations.
    whole_paths: bool

    @cached_property
    def survey(self) -> Survey:
        return survey_of(self.system)

    @property
    def equations(self) -> Equations:
        return self.system.equations

    @property
    def boundaries(self) -> Boundaries:
        return boundaries_of(self.system)

    @cached_property
    def singular(self) -> Singularities:
        return singularities_of(self.equations)

    @cached_property
    def least_steps(self) -> float:
        """The fewest steps that resolve the boundaries."""
        return steps_to_resolve(self.factors)

    @cached_property
    def watched(self) -> bool:
        """Whether anything depends on what happens between the ends of a step."""
        payoffs = (e for e in self.problem.expectations.values() if isinstance(e, Expr))
        walls = self.equations.stop is not None or bool(self.equations.reflect)
        return walls or any(e.has(AnyOf, Peak) for e in payoffs)

    @cached_property
    def root(self) -> Floats:
        """A square root of the correlation matrix, with as many columns as its rank."""
        return square_root(self.system.correlation)

    @property
    def mixing(self) -> Floats | None:
        return None if np.array_equal(self.root, np.eye(self.equations.noises)) else self.root

    def layout(self, components: int, coins: int | None = 0) -> Layout:
        """This many normals for each of the problem's own noises."""
        return Layout(components, self.equations.noises, self.root.shape[1], coins)

    @cached_property
    def vanishing_roots(self) -> list[Expr]:
        """What is under a root, and zero at the start."""
        roots = [root for root in self.singular.roots if self.equations.moves(root)]
        values = self.equations.evaluate(roots, self.system.numbers, 0.0, self.problem.initial)
        return [root for root, value in zip(roots, values, strict=True) if value == 0]

    @property
    def irregular(self) -> bool:
        return self.singular.kinked or self.singular.rough

    def rates(self, weak_order: int) -> Rates:
        """For a scheme that assumes smooth coefficients."""
        if self.equations.stepwise or self.unsmooth_noise:
            return IRREGULAR
        return (
            ROUGH_DRIFT if self.irregular or self.survey.steep_drift else Rates.smooth(weak_order)
        )

    def known_means(self) -> dict[Expr, KnownMean]:
        rows = tuple(factor.shape.row for factor in self.factors)
        return known_means(self.problem, self.system, rows)

    # The rest say, in words, what the Stratonovich form gets wrong with no NaN to give it away.

    @property
    def rough(self) -> str:
        steep = self.singular.rough or self.survey.steep
        return "a diffusion coefficient has a jump, a cusp or a very steep part" if steep else ""

    @property
    def unsmooth_noise(self) -> str:
        kink = "a diffusion coefficient has a kink" if self.singular.kinked_noise else ""
        return self.rough or kink

    @property
    def stuck(self) -> str:
        return "the solution starts where a root is zero" if self.vanishing_roots else ""

    @property
    def near_zero(self) -> str:
        near = [factor for factor in self.factors if factor.feller < _SAFE_FELLER]
        return (
            f"{self._name(near[0])} is a square-root process that comes near zero" if near else ""
        )

    @property
    def near_a_wall(self) -> str:
        """The same for any other state. Only those with a root or a power need to be examined."""
        own = {self.equations.states[factor.shape.row] for factor in self.factors}
        others = singular_states(self.equations) - own
        return self.boundaries.near(others) if others else ""

    @property
    def lost_mass(self) -> str:
        """A doubt about every scheme."""
        if not singular_states(self.equations) - {
            self.equations.states[f.shape.row] for f in self.factors
        }:
            return ""
        for x in untamed(self.survey):
            payoffs = self.problem.expectations.values()
            if any(not isinstance(e, Expr) or growth_of(self.system, e, [x]) >= 1 for e in payoffs):
                return (
                    f"the noise of {x.name} grows faster than it does in both directions, so it "
                    "may be a strict local martingale, whose mean no scheme follows. A bounded "
                    "payoff is safe."
                )
        return ""

    @property
    def ambiguous(self) -> str:
        jumps = singularities_of(replace(self.equations, drift=())).jumps
        doubt = (
            "a Stratonovich integral of a coefficient with jumps is ambiguous; use the Itô form."
        )
        return doubt if jumps and self.equations.calculus == "stratonovich" else ""

    @property
    def stratonovich_flaw(self) -> str:
        """Why a scheme that follows the Stratonovich fields may settle on a wrong value."""
        for factor in self.factors:
            if factor.feller < 1:
                return (
                    f"{self._name(factor)} is a square-root process that can reach zero "
                    f"(2κθ/ξ² = {factor.feller:.3g} < 1)"
                )
        return self.rough or self.stuck

    def _name(self, factor: Factor) -> str:
        return str(self.equations.states[factor.shape.row].name)
