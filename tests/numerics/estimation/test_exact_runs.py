"""Whole runs on problems so simple that what each grid gives is known in closed form."""

from fractions import Fraction
from math import e

import pytest
from pytest import approx

from numerics import simulate
from numerics.estimation.extrapolation import extrapolation_weights

EULER = {"scheme": "euler", "backend": "numpy", "threads": 1}


@pytest.mark.parametrize("exponents", [[], [1], [2, 3], [2, 4, 6, 7]])
def test_the_weights_keep_the_limit_and_remove_their_powers(exponents):
    weights = extrapolation_weights(exponents)
    sums = [sum(w / Fraction(2**k) ** p for k, w in enumerate(weights)) for p in (0, *exponents)]
    assert sums == [1] + [0] * len(exponents)


@pytest.mark.parametrize("weights", [[-1, 2], [1 / 3, -2, 8 / 3]])
def test_romberg_on_eulers_compound_interest(sde, weights):
    """The weights are Lagrange's, for the value at h = 0 of a polynomial in h."""
    problem = sde("X", dX="X*dt", X=1)
    result = simulate(problem, steps=4, paths=32, romberg=True, levels=len(weights), **EULER)
    runs = ((1 + 1 / n) ** n for n in (4, 8, 16))
    assert result["f"].value == approx(sum(w * y for w, y in zip(weights, runs, strict=False)))
    assert result.weak_order == len(weights)


def test_noise_that_all_grids_share_is_not_amplified(sde):
    """Every grid gives W(1) exactly, so extrapolation must change nothing."""
    problem, options = sde("X", dX="dW"), {"paths": 1024, "sampler": "random", **EULER}
    plain, extrapolated = (simulate(problem, steps=2, romberg=r, **options) for r in (False, True))
    assert extrapolated["f"].value == approx(plain["f"].value)
    assert extrapolated["f"].standard_error == approx(plain["f"].standard_error)
    assert plain["f"].standard_error == approx(1024**-0.5, rel=0.5)


def test_without_noise_the_error_is_all_bias_and_covers_it(sde):
    found = simulate(sde("X", dX="X*dt", X=1), tol=1e-2, **EULER)["f"]
    assert abs(found.value - e) <= found.error <= 1e-2
    assert found.bias == approx(found.error)
    assert found.standard_error == approx(0, abs=1e-12)


def test_a_run_goes_on_until_its_hardest_payoff_is_done(sde):
    problem = sde("X", dX="X*dt", X=1).with_expectations({"easy": "X/10^6", "hard": "X"})
    result = simulate(problem, tol=1e-2, **EULER)
    assert result.converged
    assert abs(result["hard"].value - e) <= result["hard"].error <= 1e-2


def test_truncation_does_not_hide_a_solution_that_leaves_the_domain(sde):
    """X = 1/2 - t turns negative, and all grids would agree on the integral of its root."""
    result = simulate(sde("Y", dX="-dt + 0.01*dW", dY="sqrt(X)*dt", X=0.5), tol=0.1, **EULER)
    assert result.status == "refused"
    assert "leaves the domain" in result.warnings[-1]
