"""Barriers and extremes, against the reflection principle."""

from math import exp, log, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from numerics import simulate

GBM = {"dS": "0.05*S*dt + 0.3*S*dW", "S": 100}


def touch(level, drift=0.0, sigma=1.0, T=1.0):
    """The chance that a Brownian motion with drift reaches a level above 0."""
    spread = sigma * sqrt(T)
    mirrored = exp(2 * drift * level / sigma**2) * norm.cdf((-level - drift * T) / spread)
    return norm.cdf((drift * T - level) / spread) + mirrored


def within(half_width, T=1.0):
    """The chance that |W| stays below a level."""
    odd = np.arange(1, 99, 2)
    return (
        4
        / pi
        * np.sum((-1.0) ** (odd // 2) / odd * np.exp(-((odd * pi / half_width) ** 2) * T / 8))
    )


def test_one_step_is_exact_for_a_geometric_brownian_motion(sde, backend):
    problem = sde("ever(S >= 130)", **GBM)
    found = simulate(problem, steps=1, paths=1 << 15, backend=backend)["f"]
    assert found.value == pytest.approx(touch(log(1.3), 0.005, 0.3), abs=2e-5)


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        ("running_max(x) >= 1", touch(1)),
        ("running_min(x) > -1", 1 - touch(1)),
        ("not ever(abs(x) >= 1)", within(1)),
        ("not ever(x^2 >= 1)", within(1)),
        ("(not ever(x > 0.6))*(not ever(x < -0.6))", within(0.6)),
        ("ever(x > 1 + 0.5*t)", touch(1, -0.5)),
        ("ever(x > 1 and t < 0.3)", touch(1, T=0.3)),
        ("ever(1 < x < 1.001)", touch(1)),
        ("ever(x > if(t < 0.3, 1, 100))", touch(1, T=0.3)),
        ("running_max(x)", sqrt(2 / pi)),
        ("running_max(abs(x))", sqrt(pi / 2)),
        ("(running_max(x) - running_min(x))^2", 4 * log(2)),
        ("integral(x^2)", 0.5),
    ],
)
def test_functionals_of_a_brownian_motion(sde, covers, payoff, truth):
    covers(sde(payoff, dx="dW"), truth, rtol=3e-3, smoothing=False)


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        ("ever(x > 1)*(not ever(x > 1.1))", touch(1) - touch(1.1)),
        ("ever(x > 1)*ever(exp(x) > exp(1))", touch(1)),
        ("ever(x > 1)*ever(y > 2)", touch(1)),
        ("running_max(x)*(not ever(x > 1))", 2 * (norm.pdf(0) - norm.pdf(1))),
    ],
)
def test_things_that_depend_on_one_excursion_share_it(sde, covers, payoff, truth):
    problem = sde(payoff, dx="dW", dy="2*dW")
    assert simulate(problem, steps=2, paths=1 << 16)["f"].value == pytest.approx(truth, abs=3e-3)


def test_an_expression_of_two_correlated_states(sde, covers):
    problem = sde("ever(x - y > 1)", dx="dW1", dy="0.2*dt + 2*dW2", correlation=0.5)
    covers(problem, touch(1, -0.2, sqrt(3)), tol=5e-4, smoothing=False)


def test_the_peak_of_a_state_without_noise_lies_between_the_steps(sde, covers):
    """It is just beside a time that every grid holds, where their largest values would agree."""
    problem = sde("running_max(x)", dx="y*dt", dy="-x*dt", y=1, T=pi * 1.02)
    assert covers(problem, 1.0, tol=1e-6, smoothing=False)["f"].value == pytest.approx(1, abs=1e-6)


def test_a_barrier_with_a_volatility_that_is_not_linear(sde, covers):
    """x = sinh(W) solves this."""
    problem = sde("ever(x > 1.5)", dx="x/2*dt + sqrt(1 + x^2)*dW")
    covers(problem, touch(np.arcsinh(1.5)), tol=1e-3)


def test_a_case_that_cannot_occur_may_be_undefined(sde, covers):
    def density(x):
        return norm.pdf(x) - norm.pdf(x + 2)

    truth = quad(lambda x: sqrt(x + 1) * density(x), -1, 9)[0]
    covers(sde("if(ever(x <= -1), 0, sqrt(x + 1))", dx="dW"), truth, tol=1e-3, smoothing=False)


def test_absorption_is_counted_once(sde, covers):
    covers(sde("ever(x <= 0)", dx="sqrt(x)*dW", x=0.5), exp(-1), tol=2e-3)


def test_a_touch_that_no_step_can_see_gets_no_bound(sde):
    problem = sde("ever(x <= 0)", dx="0.1*dt + sqrt(x)*dW", x=0.5)
    result = simulate(problem, tol=0.05, max_seconds=0.5)
    assert result["f"].error is None
    assert any("no step sees them touch" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("payoff", "given", "truth"),
    [
        ("ever(x > 1 - 20*exp(-((t - 0.3)/0.01)^2))", {"dx": "dW"}, 1),
        ("ever(0.01*x + sin(y) > 0.9)", {"dx": "dW", "dy": "2*pi*dt", "T": 16}, 1),
        ("running_max(x)", {"dx": "sqrt(x*(1 - x))*dW", "x": 0.1, "T": 15}, 0.1 - 0.1 * log(0.1)),
    ],
)
def test_the_grid_resolves_what_is_watched(sde, covers, payoff, given, truth):
    covers(sde(payoff, **given), truth, tol=0.02, smoothing=False)


def test_a_distance_may_start_at_zero(sde, covers):
    """The mean is the integral over r of the chance of leaving that disc, a Bessel series."""
    covers(sde("running_max(sqrt(x^2 + y^2))", dx="dW1", dy="dW2"), 1.66218, rtol=1e-2)


def test_barriers_on_nearly_the_same_noise_get_short_steps(sde, covers):
    """The truth is from the series for the exit from a wedge."""
    problem = sde("ever(x >= 1)*(not ever(y >= 1))", dx="dW1", dy="dW2", correlation=0.99)
    assert covers(problem, 0.0214285, tol=3e-3).steps > 100
