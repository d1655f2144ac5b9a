"""A problem as the steppers get it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from numerics.analysis.equations import System, equations_of
from numerics.analysis.knots import knots_of
from numerics.analysis.mirrors import with_mirrors
from numerics.analysis.singular_times import with_step_means
from numerics.analysis.square_roots import Factor, factors_of
from numerics.analysis.switches import with_offsets
from numerics.analysis.ties import with_ties
from numerics.problems.problem import Problem


@lru_cache(maxsize=16)
def system_of(problem: Problem) -> tuple[System, list[Factor]]:
    """The equations and their numbers, and the square-root states among them."""
    equations, d = with_mirrors(with_ties(equations_of(problem))), len(problem.sde.noises)
    system = System(
        equations,
        equations.numbers(problem),
        np.array(problem.initial),
        np.array(problem.correlation).reshape(d, d),
        problem.horizon,
        tuple(sorted(knots_of(problem, equations))),
    )
    system = with_step_means(system)
    plain, factors = factors_of(problem, system.equations)
    return with_offsets(replace(system, equations=plain)), factors
