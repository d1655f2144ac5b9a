"""Simulation of SDEs with verified schemes: expectations with their errors, paths, and studies."""

from typing import TYPE_CHECKING

from freelie.shared import lazy_exports, require_ours

if TYPE_CHECKING:
    from numerics.estimation.result import Estimate, Progress, Simulation
    from numerics.paths import Paths
    from numerics.problems.builtin import problem_names
    from numerics.problems.problem import Problem, load_problem
    from numerics.simulation import simulate
    from numerics.studies.convergence import ConvergenceStudy, study_convergence
    from numerics.studies.reproduction import Reproduction, reproduce
    from numerics.trajectories import sample_paths

__all__ = [
    "ConvergenceStudy",
    "Estimate",
    "Paths",
    "Problem",
    "Progress",
    "Reproduction",
    "Simulation",
    "load_problem",
    "problem_names",
    "reproduce",
    "sample_paths",
    "simulate",
    "study_convergence",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "problems.builtin": ["problem_names"],
        "problems.problem": ["Problem", "load_problem"],
        "estimation.result": ["Estimate", "Progress", "Simulation"],
        "simulation": ["simulate"],
        "studies.convergence": ["ConvergenceStudy", "study_convergence"],
        "studies.reproduction": ["Reproduction", "reproduce"],
        "paths": ["Paths"],
        "trajectories": ["sample_paths"],
    },
)

require_ours("verify")


def __dir__() -> list[str]:
    return __all__
