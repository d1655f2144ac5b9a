"""Barriers on dates, against a convolution of densities and against plain simulation."""

from math import sqrt

import numpy as np
import pytest
from scipy.stats import norm

from numerics import simulate
from numerics.variance.conditioning import conditioned

NARROW = "(minimum(S) > 0.97)*(maximum(S) < 1.03)"
HESTON = {
    "dS": "0.02*S*dt + S*sqrt(v)*dW1",
    "dv": "1.5*(0.05 - v)*dt + 0.7*sqrt(v)*dW2",
    "correlation": [["W1", "W2", -0.6]],
    "S": 1,
    "v": 0.03,
    "dates": 6,
}


def watched(payoff, low, high, s=0.3, dates=40, start=1):
    """By convolving the density of the logarithm from date to date."""
    nodes, weights = np.polynomial.legendre.leggauss(1000)
    a, b = np.log(low or 0.05), np.log(high or 20)
    u, weights, sd = (a + b) / 2 + (b - a) / 2 * nodes, (b - a) / 2 * weights, s / sqrt(dates)
    density = norm.pdf(u, np.log(start) - sd * sd / 2, sd)
    step = norm.pdf(u[:, None], u - sd * sd / 2, sd)
    for _ in range(dates - 1):
        density = step @ (density * weights)
    return (density * weights) @ payoff(np.exp(u))


def call(s):
    return np.maximum(s - 1, 0)


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        ("maximum(S) >= 1.2", lambda: 1 - watched(np.ones_like, None, 1.2)),
        ("if(0.85 < minimum(S), S, 0.1)", lambda: 0.1 + watched(lambda s: s - 0.1, 0.85, None)),
        ("S^2*(minimum(S) > 0.8)*(maximum(S) < 1.3)", lambda: watched(np.square, 0.8, 1.3)),
        ("max(S - 1, 0)*(maximum(S) < 1.3)", lambda: watched(call, None, 1.3)),
        ("S*(maximum(S) > 1.2)", lambda: 1 - watched(np.positive, None, 1.2)),
        (
            "max(S - 1, 0)*(1 - (minimum(S) > 0.8)*(maximum(S) < 1.3))",
            lambda: 2 * norm.cdf(0.15) - 1 - watched(call, 0.8, 1.3),
        ),
    ],
)
def test_a_barrier_is_integrated_along_the_final_value(sde, backend, payoff, truth):
    result = simulate(sde(payoff, dS="0.3*S*dW", S=1, dates=40), tol=1e-3, backend=backend)
    assert "bridge" in result.smoothing
    assert abs(result["f"].value - truth()) <= result["f"].error + 2e-6


@pytest.mark.parametrize(
    ("payoff", "constant", "f", "low", "high"),
    [
        ("maximum(S) >= 1.2", 1, lambda s: -np.ones_like(s), None, 1.2),
        ("if(0.85 < minimum(S), S, 0.1)", 0.1, lambda s: s - 0.1, 0.85, None),
        ("S^2*(minimum(S) > 0.8)*(maximum(S) < 1.3)", 0, np.square, 0.8, 1.3),
    ],
)
def test_a_barrier_is_smoothed_date_by_date(sde, backend, payoff, constant, f, low, high):
    result = simulate(sde(payoff, dS="0.3*S*dW", S=1, dates=6), tol=3e-4, backend=backend)
    assert "date by date" in result.smoothing
    assert abs(result["f"].value - constant - watched(f, low, high, dates=6)) <= result["f"].error


def test_a_normal_state_whose_last_date_is_before_the_end(sde, covers):
    """E[W_1; W_(1/4) > 0] = E[W_(1/4); W_(1/4) > 0]."""
    problem = sde("X*(minimum(X) > 0)", dX="dW", dates=[0.25])
    assert "bridge" in covers(problem, 0.5 / sqrt(2 * np.pi), tol=1e-4).smoothing


@pytest.mark.parametrize(("level", "truth"), [(0.9, 0.5), (1.1, 0.0)])
def test_a_date_before_any_noise_decides_by_itself(sde, level, truth):
    problem = sde(f"(X > 1)*(minimum(X) > {level})", dX="(t > 0.4)*dW", X=1, dates=[0.25])
    result = simulate(problem, tol=1e-3, max_seconds=0.5)
    assert result["f"].value == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize(
    "payoff", ["max(S - 1, 0)*(minimum(S) > 0.9)", "max(1 - S, 0)*(maximum(S) > 1.05)"]
)
def test_hestons_barrier_agrees_with_plain_paths_and_takes_fewer(sde, payoff):
    problem = sde(payoff, **HESTON)
    smooth, plain = (simulate(problem, tol=3e-4, smoothing=flag) for flag in (True, False))
    assert abs(smooth["f"].value - plain["f"].value) <= smooth["f"].error + plain["f"].error
    assert smooth.paths < plain.paths / 4


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        (NARROW, lambda: watched(np.ones_like, 0.97, 1.03, dates=6)),
        ("sin(S)*(minimum(S) > 0.9)", lambda: watched(np.sin, 0.9, None, dates=6)),
        ("sin(S)*(maximum(S) < 1.2)", lambda: watched(np.sin, None, 1.2, dates=6)),
    ],
)
def test_a_knock_out_on_a_few_dates_goes_date_by_date(sde, covers, backend, payoff, truth):
    problem = sde(payoff, dS="0.3*S*dW", S=1, dates=6)
    assert "date by date" in covers(problem, truth(), rtol=1e-3, backend=backend).smoothing


@pytest.mark.parametrize(
    ("payoff", "start", "truth"),
    [
        ("(minimum(S) > 0.93)*(maximum(S) < 1.07)", 1, lambda: watched(np.ones_like, 0.93, 1.07)),
        ("minimum(S) > 0.9", 0.78, lambda: watched(np.ones_like, 0.9, None, start=0.78)),
        ("sin(S)*(minimum(S) > 0.9)", 1, lambda: watched(np.sin, 0.9, None)),
    ],
)
def test_so_does_one_that_few_survive_or_that_has_no_closed_form(sde, covers, payoff, start, truth):
    problem = sde(payoff, dS="0.3*S*dW", S=start, dates=40)
    assert "date by date" in covers(problem, truth(), rtol=1e-2).smoothing


def test_the_gamma_of_a_knock_out_on_many_dates(sde, covers):
    values = [watched(call, 0.85, None, start=1 + h) for h in (-0.01, 0, 0.01)]
    problem = sde("diff(max(S - 1, 0)*(minimum(S) > 0.85), S, 2)", dS="0.3*S*dW", S=1, dates=40)
    covers(problem, np.diff(values, 2).item() / 1e-4, tol=0.2)


def test_a_window_that_no_bridge_fits_is_exactly_empty(sde, backend):
    """Otherwise rounding would pass for a spread, and give an event never seen a tiny bound."""
    smoothed, _ = conditioned(sde(f"S*{NARROW}", dS="0.3*S*dW", S=1, dates=300))
    found = simulate(smoothed, steps=300, paths=1024, backend=backend)["f"]
    assert (found.value, found.standard_error) == (0, 0)


@pytest.mark.parametrize(
    "payoff",
    [
        "mean(S)*(maximum(S) < 1.2)",
        "(maximum(S) > 1.2) + (minimum(S) < 0.9)",
        "mean(S)*(maximum(S) > 1.2)",
    ],
)
def test_a_payoff_that_needs_more_of_the_path_is_left_alone(sde, payoff):
    assert conditioned(sde(payoff, dS="0.3*S*dW", S=1, dates=6)) is None
