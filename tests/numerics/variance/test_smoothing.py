"""Smoothing keeps the mean: in closed form, and along a line."""

from dataclasses import replace
from math import exp, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from numerics import load_problem, simulate
from numerics.backends.plan import Block
from numerics.core.grid import Grid
from numerics.execution.model import Model
from numerics.execution.sources import Line
from numerics.noise.points import replicate_keys
from numerics.stepping.methods import methods_for

CLOSED = {
    "max(S - 1.1, 0) - max(0.9 - S, 0)": lambda s: max(s - 1.1, 0) - max(0.9 - s, 0),
    "(0.8 < S <= 1.3)*S^2": lambda s: (0.8 < s <= 1.3) * s * s,
    "abs(S - 1)*exp(-T)": lambda s: abs(s - 1) * exp(-1),
    "min(max(2*S, 1.5), 3)": lambda s: min(max(2 * s, 1.5), 3),
    "(S > -1) + (S^2 < 0.25)": lambda s: 1 + (s * s < 0.25),
    "max(1 - S, 0)^2": lambda s: max(1 - s, 0) ** 2,
}


@pytest.mark.parametrize("payoff", CLOSED)
@pytest.mark.parametrize("geometric", [True, False])
def test_a_lognormal_or_normal_state_is_integrated_in_closed_form(sde, payoff, geometric):
    noise = "(0.1*dt + 0.3*sqrt(1 + t)*dW)"
    closed = geometric or "S^2 <" not in payoff  # which for a normal S is no single threshold
    problem = sde(payoff, dS=f"S*{noise}" if geometric else noise, S=1)
    result = simulate(problem, tol=1e-6 if closed else 1e-4)
    sd = 0.3 * sqrt(1.5)

    def integrand(z):
        s = exp(0.1 - sd * sd / 2 + sd * z) if geometric else 1.1 + sd * z
        return CLOSED[payoff](s) * norm.pdf(z)

    kinks = np.array([0.5, 0.75, 0.8, 0.9, 1, 1.1, 1.3, 1.5])
    breaks = np.log(kinks) - 0.1 + sd * sd / 2 if geometric else np.append(kinks, [-1, -0.5]) - 1.1
    truth = quad(integrand, -10, 10, points=breaks / sd, epsabs=1e-12)[0]
    assert abs(result["f"].value - truth) <= result["f"].error + 1e-11
    assert not closed or "closed form" in result.smoothing


def test_two_own_noises_a_correlated_rate_and_a_discount(sde):
    """A stock under Vasicek's rate is lognormal under the forward measure (Merton 1973)."""
    problem = sde(
        "exp(-I)*max(S - 1, 0)",
        dS="r*S*dt + 0.2*S*dW1 + 0.1*S*dW3",
        dr="0.05*dW2",
        dI="r*dt",
        S=1,
        T=2,
        correlation=[["W1", "W2", 0.5], ["W1", "W3", -0.3]],
    )
    bond = exp(0.05**2 * 8 / 6)
    sd = sqrt(2 * (0.05 - 0.012) + 0.05**2 * 8 / 3 + 0.5 * 0.2 * 0.05 * 4)
    d = -np.log(bond) / sd + sd / 2
    result = simulate(problem, tol=2e-6)
    assert "closed form" in result.smoothing
    assert abs(result["f"].value - norm.cdf(d) + bond * norm.cdf(d - sd)) <= result["f"].error


def test_conditioning_makes_heston_cheaper_by_far():
    smoothed, plain = (simulate("heston", tol=8e-3, smoothing=flag) for flag in (True, False))
    assert abs(smoothed["call"].value - 5.785155434) <= smoothed["call"].error
    assert plain.smoothing is None
    assert smoothed.paths < plain.paths / 2


@pytest.mark.parametrize("payoff", ["X > 1", "sqrt(max(X - 1, 0))", "maximum(X) > 1.5"])
def test_a_line_keeps_the_mean_however_poor_its_polynomials(sde, backend, payoff):
    """Three nodes for a lognormal state, a piece that is undefined at some, and a kinked edge."""
    problem = sde(payoff, dX="X*dW", X=1, dates=2)
    model = Model(
        problem,
        next(methods_for(problem, "nn", None)),
        "sobol",
        backend.replace("numba", "compiled"),
    )
    plain = replace(model, rotation=np.eye(4), widened=None)
    block, grid = Block(replicate_keys(0, np.arange(16)), 0, 1024), Grid.through([0.5], 1.0, 2)
    with np.errstate(all="ignore"):
        a, b = (
            m.source(grid).outcome(block).payoffs[0].mean(1)
            for m in (plain, replace(plain, line=Line(3, model.observables.pieces)))
        )
    assert abs((a - b).mean()) <= 4 * (a - b).std() / 4 + 1e-12


def test_a_line_is_used_for_a_jump_where_it_pays():
    problem = load_problem("heston_asian").with_expectations({"f": "A > 1.05"})
    smoothed, plain = (
        simulate(problem, tol=5e-4, quadrature="sampling", smoothing=flag) for flag in (True, False)
    )
    assert (smoothed.smoothing, plain.smoothing) == ("on 4 nodes", None)
    assert abs(smoothed["f"].value - plain["f"].value) <= np.hypot(
        smoothed["f"].error, plain["f"].error
    )
    assert smoothed.paths < plain.paths
    assert simulate(problem, tol=1e-2, quadrature="sampling").smoothing is None


def test_conditioning_does_not_hide_a_root_that_leaves_its_domain(sde):
    problem = sde("max(S - 1, 0)", dS="sqrt(X)*S*dW1", dX="dW2", S=1, X=1)
    assert not simulate(problem, tol=0.05, max_seconds=2).converged


@pytest.mark.parametrize("rho", [0, 1e-9, -0.5, -1])
def test_a_price_by_its_logarithm_agrees_although_its_forward_may_be_constant(sde, rho):
    rest = {"dv": "1.5*(0.03 - v)*dt + sqrt(v)*dW2", "v": 0.03, "correlation": [["W1", "W2", rho]]}
    by_log = sde("max(exp(X) - 100, 0)", dX="-v/2*dt + sqrt(v)*dW1", X=np.log(100), **rest)
    plain = sde("max(S - 100, 0)", dS="S*sqrt(v)*dW1", S=100, **rest)
    first, second = simulate(by_log, tol=0.03), simulate(plain, tol=0.03, smoothing=False)
    assert first.converged
    assert abs(first["f"].value - second["f"].value) <= first["f"].error + second["f"].error
