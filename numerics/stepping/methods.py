"""Which way to step a problem."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from freelie import InputError
from numerics.analysis.systems import system_of
from numerics.problems.problem import Problem
from numerics.stepping.interruptions import with_events
from numerics.stepping.method import LEFT_THE_DOMAIN, Family, Method
from numerics.stepping.situation import Situation
from numerics.stepping.steppers.boundary import BoundaryFamily
from numerics.stepping.steppers.euler import EulerFamily
from numerics.stepping.steppers.gaussian_flows import GaussianFlowsFamily
from numerics.stepping.steppers.ninomiya_victoir import NinomiyaVictoirFamily
from numerics.stepping.steppers.square_root import SquareRootFamily
from verify.simulator import verified_scheme, verified_tableau

#: In the order of preference.
FAMILIES: tuple[Family, ...] = (
    GaussianFlowsFamily(),
    NinomiyaVictoirFamily(),
    SquareRootFamily(),
    BoundaryFamily(),
    EulerFamily(),
)


def methods_for(
    problem: Problem,
    scheme: Any,
    rk: Any,
    steps: int | None = None,
    *,
    coin_per_path: bool = False,
    whole_paths: bool = False,
) -> Iterator[Method]:
    """The method asked for, or else the suitable ones, best first.

    `steps` is the least that a grid will have, if that is not left to the method. A later method
    is for when paths of the one before leave the coefficients' domain.
    """
    tableau = None if rk is None else verified_tableau(rk)
    if tableau is not None and not (tableau.explicit and tableau.order >= 2):
        raise InputError(
            f"the flows need an explicit Runge-Kutta method of order 2 or more, and {tableau.name} "
            "is not one. Use rk4, or leave the choice to the simulator."
        )
    situation = Situation(problem, *system_of(problem), tableau, steps, coin_per_path, whole_paths)
    if scheme is not None:
        own = isinstance(scheme, str) and any(f.name == scheme.casefold() for f in FAMILIES)
        wanted = scheme.casefold() if own else verified_scheme(scheme)
        method = next(found for f in FAMILIES if (found := f.asked_for(situation, wanted)))
        yield _completed(method, situation)
        return
    obstacle = ""
    for family in FAMILIES:
        offer = family.offer(situation, obstacle)
        if isinstance(offer, Method):
            yield _completed(offer, situation)
        obstacle = LEFT_THE_DOMAIN if isinstance(offer, Method) else offer


def _completed(method: Method, situation: Situation) -> Method:
    """With all that does not depend on the family."""
    method = replace(with_events(method, situation), known_means=situation.known_means)
    return method.doubted(situation.lost_mass)
