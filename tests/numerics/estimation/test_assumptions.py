"""What is assumed of real problems before their levels have said anything."""

from math import log2

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

from numerics.core.grid import Grid
from numerics.estimation.assumptions import assumed_convergence
from numerics.estimation.evidence import Failures
from numerics.execution.model import Model
from numerics.stepping.methods import methods_for
from numerics.variance.pilot import run_pilot


def assumed(problem, scheme, *payoffs):
    problem = problem.with_expectations({f"f{k}": payoff for k, payoff in enumerate(payoffs)})
    model = Model(problem, next(methods_for(problem, scheme, None)), "sobol")
    source = model.source(Grid.through([], 1.0, 4))
    with np.errstate(all="ignore"):
        pilot = run_pilot(model, source, 0, lambda: None, thorough=False)
        return assumed_convergence(model, pilot, source)


def test_a_payoff_with_a_jump_is_assumed_to_have_order_one(sde):
    found = assumed(sde("X", dX="-X*dt + dW"), "nn3", "X^2", "X > 0")
    assert log2(found.nominal) == 3
    assert np.log2(found.prior) == approx([2, 1])


def test_a_power_at_a_square_root_boundary_limits_the_order(sde):
    """Near 0 the density is like v^(f - 1), with f = 2a/ξ², so v^α has h^(f + α) below h."""
    problem = sde("v", dv="(0.15 - v)*dt + sqrt(v)*dW", v=0.2)
    found = assumed(problem, "qe", "v^0.25", "sqrt(v)", "v")
    assert np.log2(found.ceiling[:2]) == approx([0.3 + 0.25, 0.3 + 0.5])
    assert found.ceiling[2] > 2
    assert (found.prior <= found.ceiling).all()


@pytest.mark.parametrize("paths", [4000, 7000])
def test_a_failure_keeps_the_chance_that_a_clean_sample_allows(paths):
    """It is forgotten only when so long a run without one would be a great surprise."""
    failures = Failures(count=2, rate=1e-3, steps=4)
    assert binom.pmf(0, paths, failures.chance(paths)) == approx(0.05, abs=1e-3)
    assert failures.chance(100) == 1e-3
    assert failures.chance(10_000) == 0
