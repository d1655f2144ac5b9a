"""Where grids or samples agree and are wrong, the run must go on."""

import json
from math import exp, sqrt

import numpy as np
import pytest
from scipy.stats import gamma, norm

from numerics import simulate
from numerics.estimation.evidence import Failures

CALL = 2 * norm.cdf(sqrt(0.18 * 0.09 + 0.82 * 0.0225) / 2) - 1


def test_a_clock_is_time(sde):
    problem = sde("max(S - 1, 0)", dS="if(c > 0.82, 0.3, 0.15)*S*dW", dc="-dt", S=1, c=1)
    result = simulate(problem, tol=1e-6)
    assert result.scheme == "nn3"
    assert abs(result["f"].value - CALL) <= result["f"].error


@pytest.mark.parametrize("scheme", [None, "euler"])
def test_a_switch_at_a_fixed_time_is_not_rounded_to_the_grid(sde, scheme):
    switch = f"if(c > {exp(-0.18)}, 0.3, 0.15)"
    problem = sde("max(S - 1, 0)", dS=f"{switch}*S*dW", dc="-c*dt", S=1, c=1)
    result = simulate(problem, rtol=5e-3, scheme=scheme)
    assert result.converged
    assert abs(result["f"].value - CALL) <= result["f"].error


@pytest.mark.parametrize("level", [4.49, 3.1, 7.7])
def test_a_drift_that_switches_with_little_noise(sde, level):
    problem = sde("X", dX=f"if(X < {level}, 0.95, 0.76)*dt + 0.002*dW", T=10)
    found = simulate(problem, rtol=1e-3)["f"]
    assert abs(found.value - level - 0.76 * (10 - level / 0.95)) <= found.error


def test_a_rare_change_of_basin_is_waited_for(sde):
    problem = sde("X", dX="(X - X^3)*dt + 0.26*dW", X=-1, T=10)
    runs = [simulate(problem, tol=3e-3, seed=seed)["f"] for seed in range(6)]
    assert all(abs(run.value + 0.968233395) <= run.error for run in runs)


def test_a_strike_inside_the_boundary_layer_is_resolved(sde):
    problem = sde("X + (X < 0.02)", dX="2*(0.5 - X)*dt + sqrt(4*X)*dW1 + 0*dW2", X=0.5, T=4)
    found = simulate(problem, tol=0.02, scheme="boundary")["f"]
    assert abs(found.value - 0.5 - gamma.cdf(0.02, 0.5)) <= found.error


def test_a_failure_counts_until_a_larger_sample_rules_it_out():
    failures = Failures(count=1, rate=1e-4, steps=4)
    assert [failures.chance(n) for n in (512, 60_000, 80_000)] == [1e-4, 3 / 60_000, 0]


def test_survivors_are_not_selected(sde):
    """One path in 400 dies out, which the general scheme can only report as a failure."""
    problem = sde("X", dX="X*(1 - X/1000)*dt + sqrt(X)*dW", X=3, T=20)
    for seed in range(3):
        assert not simulate(problem, scheme="nn", rtol=1e-4, seed=seed, max_seconds=1).converged
        found = simulate(problem, seed=seed)["f"]
        assert abs(found.value - 996.99) <= found.error


def test_a_romberg_step_removes_the_leading_term(sde):
    """Euler's bias is first-order and there is no noise, so only extrapolation ends this early."""
    result = simulate(sde("X", dX="X*dt", X=1), scheme="euler", tol=1e-5)
    assert abs(result["f"].value - np.e) <= result["f"].error
    assert result.steps <= 4096


SLOW = ("heston_piecewise_xi", "wright_fisher_fixation", "wright_fisher_selection", "three_halves")


def test_the_outside_cases_of_boundaries_and_switches(shared):
    cases = json.loads((shared / "cases" / "expected.json").read_text())
    for name, case in cases.items():
        if case["group"] in ("boundaries", "switches"):
            rtol = 2e-2 if name in SLOW else case.get("rtol")
            result = simulate(shared / "cases" / f"{name}.toml", tol=case.get("tol"), rtol=rtol)
            assert result.converged, name
            for key, truth in case["true"].items():
                known = case["accuracy"]
                slack = known[key] if isinstance(known, dict) else known
                assert abs(result[key].value - truth) <= 1.5 * result[key].error + slack, name


FOUND_WRONG = {
    "a band beside a pole": ("0.1 < X < 1", {"dX": "0.1/X*dt + dW", "X": 0.5}, 0.524209),
    "a threshold in a layer, on dates": (
        "mean(0.001 < X < 0.5)",
        {"dX": "0.1*(1 - 2*X)*dt + sqrt(X*(1 - X))*dW", "X": 0.5, "T": 3, "dates": 3},
        0.391832,
    ),
    "mass lost at infinity": ("X", {"dX": "0.3*sqrt(X + X^4)*dW", "X": 1, "T": 2}, 0.960407),
    "a singularity that is cut off": ("X^2", {"dX": "(1 - t + 1e-10)^(-0.45)*dW"}, 9),
    "fixation to within rounding": (
        "X >= 1",
        {"dX": "sqrt(X*Y)*dW", "dY": "-sqrt(X*Y)*dW", "X": 0.7, "Y": 0.3},
        0.447524,
    ),
    "a thin barrier": ("X > 0", {"dX": "1600*X*exp(-(X/0.05)^2)*dt + dW", "X": -0.5}, 0.1131),
    "a switch that is never touched": (
        "A <= 0",
        {"dS": "0.2*S*dW", "dA": "(S < 80)*dt", "S": 100},
        0.70506,
    ),
}


@pytest.mark.parametrize("name", FOUND_WRONG)
def test_where_coarse_grids_agree_and_are_wrong(sde, name):
    """The true values are from closed forms and from the backward equation."""
    payoff, equations, truth = FOUND_WRONG[name]
    result = simulate(sde(payoff, **equations), tol=0.02, seed=1)
    assert result.converged
    assert abs(result["f"].value - truth) <= result["f"].error


def test_a_mean_that_may_be_lost_at_infinity_gets_no_claim(sde):
    result = simulate(sde("X", dX="0.5*(1 + X^2)*dW", X=1), tol=0.1, max_seconds=2)
    assert result["f"].error is None
    assert "strict local martingale" in result.warnings[0]


def test_a_meaningless_value_is_called_so(sde):
    result = simulate(sde("exp(X^2)", dX="3*dW"), max_seconds=0.5)
    assert any("meaningless" in warning for warning in result.warnings)
