"""What is computed along a path, on paths that are known in closed form."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from pytest import approx

from numerics.stepping.observables import DEPTH, TRUNCATED
from numerics.stepping.program import SURVIVAL
from numerics.stepping.stepper import Stepper


def test_a_widened_normal_is_weighted_back_to_its_law(sde, paths):
    problem = sde("X", dX="dW").with_expectations({"a": "1", "b": "X^2", "c": "exp(X)"})
    widened = paths(problem, "euler", rotation=np.eye(1))
    assert widened.at(np.ones((1, 1))).payoffs[1] > 1
    assert widened.means(hermegauss(60)) == approx([1, 1, np.exp(0.5)])


@dataclass(frozen=True)
class Counter(Stepper):
    """Counts its steps, and ends a quarter of the paths in the middle of each."""

    finishes, cost = True, 1

    def __call__(self, step, x):
        step.finish(0.25, [x[0] + 0.5])
        return [x[0] + 1.0]


def test_paths_that_finish_early_count_with_their_chance(sde, paths):
    outcome = paths(sde("X^2", dX="dW"), "euler", 5, stepper=Counter()).at(np.zeros((5, 1)))
    early = sum(0.25 * 0.75**k * (k + 0.5) ** 2 for k in range(5))
    assert outcome.payoffs.item() == approx(early + 0.75**5 * 5**2)
    assert outcome.diagnostics[SURVIVAL].item() == approx(0.75**5)


@pytest.mark.parametrize("steps", [1, 7])
def test_functionals_see_the_path_at_the_dates_only(sde, paths, steps):
    """X = t - 2, which is -1.8, -1.5 and -1.1 at the dates."""
    truths = {
        "sum(X)": -4.4,
        "mean(X)": -4.4 / 3,
        "prod(X)": -1.8 * 1.5 * 1.1,
        "maximum(X)": -1.1,
        "minimum(-X)": 1.1,
        "sum(t*X)": -0.2 * 1.8 - 0.5 * 1.5 - 0.9 * 1.1,
        "X(0.5)": -1.5,
        "X + t": 0,
    }
    problem = sde("X", dX="dt + dW", X=-2, dates=[0.2, 0.5, 0.9])
    problem = problem.with_expectations({f"f{k}": payoff for k, payoff in enumerate(truths)})
    path = paths(problem, "euler", steps)
    found = path.at(np.zeros((path.plan.dimensions, 1))).payoffs.ravel()
    assert dict(zip(truths, found, strict=True)) == approx(truths)


def test_a_path_that_steps_over_a_pole_is_invalid(sde, paths):
    """X = 1 + W is 1 + z/2 halfway if it ends where it began."""
    problem = sde("Y", dX="dW", dY="dt/X", X=1)
    found = paths(problem, "euler", 2).at(np.array([[0, 0, 0], [0, 3, -3]])).payoffs.ravel()
    assert found[0] == approx(1)
    assert sorted(np.isnan(found[1:])) == [False, True]


def test_truncation_records_how_far_a_path_went_below_zero(sde, paths):
    problem = sde("Y", dX="dW", dY="sqrt(X)*dt", X=1)
    outcome = paths(problem, "euler").at(np.array([[0.5, -0.9, -1.5, -4]]))
    assert outcome.diagnostics[DEPTH].ravel() == approx([0, 0, 0.5, 3])
    assert outcome.diagnostics[TRUNCATED].ravel() == approx([0, 0, 1, 1])
