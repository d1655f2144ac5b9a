"""What is assumed of real problems before their levels have said anything."""

from math import log2

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom, gamma

from numerics.core.grid import Grid
from numerics.estimation.assumptions import assumed_convergence
from numerics.estimation.evidence import Failures
from numerics.execution.model import Model
from numerics.stepping.methods import methods_for
from numerics.variance.pilot import run_pilot
from numerics.variance.resolution import bias_floor


def assumed(problem, scheme, *payoffs):
    problem = problem.with_expectations({f"f{k}": payoff for k, payoff in enumerate(payoffs)})
    model = Model(problem, next(methods_for(problem, scheme, None)), "sobol")
    source = model.source(Grid.through([], 1.0, 4))
    with np.errstate(all="ignore"):
        pilot = run_pilot(model, source, 0, lambda: None, thorough=False)
        return assumed_convergence(model.method, pilot.discontinuous, pilot.atomic)


def test_a_payoff_with_a_jump_is_assumed_to_have_order_one(sde):
    found = assumed(sde("X", dX="-X*dt + dW"), "nn3", "X^2", "X > 0")
    assert log2(found.nominal) == 3
    assert np.log2(found.prior) == approx([2, 1])


def test_the_floor_in_a_layer_is_the_chance_that_it_hides(sde):
    """Stationary v has the law Gamma(0.3, ½), and a step of 1/8 cannot see a threshold at 1e-4."""
    problem = sde("v", dv="(0.15 - v)*dt + sqrt(v)*dW", v=0.15, T=4).with_expectations(
        {"hidden": "v < 1e-4", "python": lambda v: v < 1e-4, "parabola": "v^2", "far": "v > 1"}
    )
    model = Model(problem, next(methods_for(problem, "boundary", None)), "sobol")
    with np.errstate(all="ignore"):
        hidden, python, *others = bias_floor(model, model.source(Grid.through([], 4.0, 32)), 0)
    assert 1 < hidden / gamma.cdf(1e-4, 0.3, scale=0.5) < 3
    assert python == hidden
    assert others == approx([0, 0], abs=1e-12)


@pytest.mark.parametrize("paths", [4000, 7000])
def test_a_failure_keeps_the_chance_that_a_clean_sample_allows(paths):
    """It is forgotten only when so long a run without one would be a great surprise."""
    failures = Failures(count=2, rate=1e-3, steps=4)
    assert binom.pmf(0, paths, failures.chance(paths)) == approx(0.05, abs=1e-3)
    assert failures.chance(100) == 1e-3
    assert failures.chance(10_000) == 0
