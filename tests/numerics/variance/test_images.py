"""Continuous barriers in closed form, against Fourier's series and against the bridges."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from numerics import simulate


def by_sines(f, drift, low, high, horizon):
    """E[f(x_T); no touch] for a Brownian motion from 0 with this drift."""
    waves = np.arange(1, 200) * np.pi / (high - low)
    weights = 2 / (high - low) * np.sin(-waves * low) * np.exp(-(waves**2 + drift**2) * horizon / 2)

    def integrand(x):
        return f(x) * np.exp(drift * x) * weights @ np.sin(waves * (x - low))

    return quad(integrand, low, high, points=[0.1], epsabs=1e-13)[0]


@pytest.mark.parametrize(
    ("inside", "low", "high"),
    [
        ("(not ever(x <= -0.7))", -0.7, 12),
        ("(running_max(x) < 1.2)", -12, 1.2),
        ("(not ever(x <= -0.7 or x >= 1.2))", -0.7, 1.2),
        ("(not ever(x >= 0.8))*(running_min(x) > -1.9)", -1.9, 0.8),
        ("(not ever(abs(x) >= 0.9))", -0.9, 0.9),
    ],
)
@pytest.mark.parametrize("drift", [-0.8, 0.3])
def test_knock_outs_with_a_rebate_are_exact(sde, covers, inside, low, high, drift):
    problem = sde(f"2 + (max(x - 0.1, 0) - 2)*{inside}", dx=f"{drift}*dt + dW", T=1.5)
    truth = 2 + by_sines(lambda x: max(x - 0.1, 0) - 2, drift, low, high, 1.5)
    assert covers(problem, truth, tol=1e-8).smoothing.startswith("in closed form")


def test_a_lognormal_knock_in_and_its_gamma(sde, covers):
    def value(start):
        shift = np.log(start / 100) / 0.25
        low = np.log(0.9) / 0.25 - shift
        kept = by_sines(lambda x: start * np.exp(0.25 * x), 0.075, low, 12, 1)
        return start * np.exp(0.05) - kept

    given = {"dS": "0.05*S*dt + 0.25*S*dW", "S": 100}
    covers(sde("S*ever(S <= 90)", **given), value(100), rtol=1e-8)
    gamma = (value(100.01) - 2 * value(100) + value(99.99)) / 1e-4
    covers(sde("diff(S*ever(S <= 90), S, 2)", **given), gamma, rtol=1e-3)


def test_a_martingale_runs_on_the_clock_of_its_variance(sde, covers):
    covers(sde("ever(x >= 1)", dx="(1 + t)*dW"), 2 * norm.sf((7 / 3) ** -0.5), tol=1e-8)
    heston = sde(
        "ever(S <= 0.8)", dS="S*sqrt(v)*dW1", dv="(0.1 - v)*dt + 0.3*sqrt(v)*dW2", S=1, v=0.1
    )
    exact, bridged = (simulate(heston, tol=2e-3, smoothing=flag) for flag in (True, False))
    assert exact.smoothing and not bridged.smoothing
    assert abs(exact["f"].value - bridged["f"].value) < 4e-3


@pytest.mark.parametrize(
    ("payoff", "given"),
    [
        ("ever(x >= 1 + t)", {}),
        ("ever(x >= 1 and t > 0.5)", {}),
        ("ever(x >= 1) + 2*ever(x <= -1)", {}),
        ("ever(x >= -1)", {}),
        ("ever(x >= 1)", {"dx": "t*dt + dW"}),
        ("ever(x >= 1)", {"dx": "dt + (1 + t)*dW"}),
        ("ever(x >= 1)", {"dx": "dW + dN", "jumps": {"N": {"rate": 1}}}),
        ("y*ever(x >= 1)", {"dx": "dW1", "dy": "dW2", "correlation": 0.5}),
    ],
)
def test_images_are_not_used_where_they_do_not_hold(sde, payoff, given):
    assert not simulate(sde(payoff, **{"dx": "dW"} | given), tol=0.05, threads=1).smoothing


def test_a_derivative_by_a_drift_of_zero_keeps_the_bridges(sde, covers):
    """Any other drift is no multiple of the variance."""
    given = {"dx": "a*dt + (1 + t)*dW", "parameters": {"a": 0}}
    ends = (sde("ever(x >= 1)", **given).with_values(a=a) for a in (-0.05, 0.05))
    low, high = (simulate(problem, steps=16, paths=1 << 15)["f"].value for problem in ends)
    covers(sde("diff(ever(x >= 1), a)", **given), (high - low) / 0.1, rtol=3e-2)
