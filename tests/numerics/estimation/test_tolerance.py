"""Runs to a tolerance: a right answer, or a refusal."""

from math import e, exp, log, pi, sqrt

import numpy as np
import pytest
from scipy.stats import norm

from freelie import InputError
from numerics import load_problem, simulate
from numerics.estimation.decay import Convergence, Difference, decay_of

WIENER, LOGNORMAL = {"dX": "dW"}, {"dX": "0.2*X*dW", "X": 1}


PLAIN = {"smoothing": False, "quadrature": "sampling"}
FAR = (log(4) + 0.02) / 0.2
HARD = {
    "stiff": ("X^2", {"dX": "-300*X*dt + dW", "X": 1}, 1e-4, 1 / 600),
    "no noise": ("X", {"dX": "X*dt", "X": 1}, 1e-11, e),
    "noise times zero": ("X > 2", {"dX": "X*dt + s*dW", "X": 1, "parameters": {"s": 0}}, 1e-9, 1),
    "stuck at zero": ("X", {"dX": "X*dW"}, 1e-9, 0),
    "perfect correlation": (
        "max(X - Y, 0)",
        {"dX": "dW1", "dY": "dW2", "correlation": [["W1", "W2", 1]]},
        1e-9,
        0,
    ),
    "first samples all zero": ("1e6*(X > 4.5)", WIENER, 0.5, 1e6 * norm.sf(4.5)),
    "nothing in reach of the tolerance": (
        "max(X - 4, 0)",
        LOGNORMAL,
        1e-4,
        norm.sf(FAR - 0.2) - 4 * norm.sf(FAR),
    ),
    "a rare event beside a common one": (
        "X + 1e7*max(X - 5, 0)",
        WIENER,
        0.02,
        1e7 * (norm.pdf(5) - 5 * norm.sf(5)),
    ),
    "a needle": ("X + 1e4*(abs(X - 1) < 1e-5)", WIENER, 0.03, 0.2 * norm.pdf(1)),
    "heavy tail": ("X", {"dX": "3*X*dW", "X": 1}, 0.03, 1),
    "a pulse between the steps": (
        "X",
        {"dX": "100*exp(-((t - 0.31)/0.005)^2)*dt + dW"},
        1e-2,
        sqrt(pi) / 2,
    ),
    "a narrow window": ("X", {"dX": "1e6*(abs(t - 0.3) < 1e-6)*dt + dW"}, 1e-3, 2),
    "a jump in time": (
        "max(X - 1, 0)",
        {"dX": "if(t < 0.3, 0.1, 0.5)*X*dW", "X": 1},
        1e-6,
        2 * norm.cdf(sqrt(0.178) / 2) - 1,
    ),
    "aliasing": ("X^2", {"dX": "cos(16*pi*t)*dW"}, 1e-2, 0.5),
    "two boundaries": ("X*(1 - X)", {"dX": "sqrt(X*(1 - X))*dW", "X": 0.3}, 3e-3, 0.21 / e),
    "a cusp behind a tiny constant": (
        "X",
        {"dX": "0.02*dt + (X^2 + 1e-14)^0.25*dW", "X": 0.1},
        2e-3,
        0.12,
    ),
    "a diffusion with a jump": ("abs(X) - L", {"dX": "dW", "dL": "sign(X)*dW"}, 2e-2, sqrt(2 / pi)),
    "a drift with a jump": ("abs(X)", {"dX": "-sign(X)*dt + dW", "T": 20}, 3e-2, 0.5),
    "a start on the boundary": (
        "X",
        {"dX": "(0.1 - X)*dt + sqrt(0.4*X*(1 - X))*dW"},
        2e-3,
        0.1 - 0.1 / e,
    ),
    "steep local volatility": (
        "X",
        {"dX": "(0.3 - 0.1*tanh((X - 1.05)/0.01))*X*dW", "X": 1},
        3e-3,
        1,
    ),
    "a jump spelt as a quotient": (
        "X",
        {"dX": "(0.3 - 0.1*(X - 1.05)/abs(X - 1.05))*X*dW", "X": 1},
        5e-3,
        1,
    ),
    "stiff only later": ("abs(X) < 0.1", {"dY": "dt", "dX": "-500*Y*X*dt + dW"}, 1e-2, 0.9984),
    "flat on the coarse grids": ("max(X - 95, 0)", {"dX": "X^2*dt", "X": 1, "T": 0.99}, 1e-2, 5),
    "a window in space": ("A", {"dX": "dt + 0.001*dW", "dA": "(0.3 < X < 0.31)*dt"}, 1e-4, 0.01),
    "a population that dies out": (
        "X",
        {"dX": "2*X*Y*dt + sqrt(X*Y)*dW", "dY": "0*dt", "X": 0.05, "Y": 1},
        1e-2,
        0.05 * e**2,
    ),
    "absorption": ("F <= 0", {"dF": "sqrt(F)*dW", "F": 1}, 5e-3, exp(-2)),
    "SABR": (
        "F",
        {
            "dF": "a*F^0.6*dW1",
            "da": "0.4*a*dW2",
            "F": 1,
            "a": 0.6,
            "correlation": [["W1", "W2", -0.3]],
        },
        3e-3,
        1,
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_problems_get_right_answers(sde, name):
    """Also by plain sampling, where the default is not that, since its guards are needed too."""
    payoff, equations, tol, truth = HARD[name]
    result = simulate(sde(payoff, **equations), tol=tol)
    if result.smoothing or result.quadrature == "sparse":
        assert abs(result["f"].value - truth) <= 1.5 * result["f"].error <= 1.5 * tol
        result = simulate(sde(payoff, **equations), tol=tol, **PLAIN)
    assert result.converged
    assert abs(result["f"].value - truth) <= 1.5 * result["f"].error <= 1.5 * tol


HOPELESS = {
    "explosion": ("X", {"dX": "X^2*dt + 0.1*dW", "X": 1, "T": 2}, "explode"),
    "undefined payoff": ("log(X)", {"dX": "dW", "X": 1}, "left the domain"),
    "undefined field": ("Y", {"dX": "dW", "dY": "sqrt(X)*dt", "X": 1}, "does not shrink"),
    "too stiff": ("X", {"dX": "-1e8*(X - 1)*dt + dW"}, "too stiff"),
    "out of all reach": ("max(X - 400, 0)", LOGNORMAL, "same on all"),
    "an atom that should not be there": (
        "v > 0",
        {"dv": "0.1*(0.04 - v)*dt + sqrt(v)*dW", "v": 0.04},
        "not met",
    ),
    "lost in rounding": ("(X - 1)*1e17", {"dX": "1e-17*dt", "X": 1}, "rounding"),
    "no mean": ("1/X^2", WIENER, "heavy tail"),
    "a slowly infinite mean": ("exp(X^2/2)", WIENER, "heavy tail"),
    "a pole in the way": ("X", {"dX": "-dt/X + dW", "X": 0.5}, "left the domain"),
    "ambiguous integral": (
        "X",
        {"dX": "(2 + sign(X))*dW", "calculus": "stratonovich"},
        "ambiguous",
    ),
}


@pytest.mark.parametrize("name", HOPELESS)
def test_hopeless_problems_are_refused_with_a_reason(sde, name):
    payoff, equations, reason = HOPELESS[name]
    patient = name in ("explosion", "undefined field", "out of all reach")
    result = simulate(
        sde(payoff, **equations),
        tol=0.2,
        max_seconds=60 if patient else 1,
        smoothing=name != "out of all reach",
    )
    assert not result.converged
    assert result["f"].error is None or result["f"].error > 0.2
    assert reason in " ".join(result.warnings)


def test_a_flat_payoff_waits_for_a_slow_scheme_to_reach_its_strike(sde):
    result = simulate(sde("X > 7", dX="2*X*dt + 0.01*X*dW", X=1), tol=1e-2, scheme="euler")
    assert result["f"].value == pytest.approx(1, abs=1e-2)


def test_a_coefficient_that_is_undefined_at_the_start_is_named(sde):
    with pytest.raises(InputError, match="dY: a coefficient is not defined"):
        simulate(sde("X", dX="dW", dY="dt/X"))


def test_the_time_limit_reaches_into_a_long_numpy_block(sde, monkeypatch):
    monkeypatch.setattr("numerics.execution.workers._GRACE", 0.0)
    result = simulate(sde("X", dX="-1e5*X*dt + dW", X=1), backend="numpy", max_seconds=0.3)
    assert (result.status, result.paths) == ("out of time", 0)


def test_a_tolerance_below_rounding_is_refused(sde):
    result = simulate(sde("X", dX="X*dt", X=1), tol=1e-18)
    assert result.status == "refused"
    assert "rounding" in result.warnings[-1]


def test_relative_and_default_tolerances_hold_for_each_expectation():
    problem = load_problem("black_scholes").with_expectations(
        {"call": "max(S - K, 0)", "small": "1e-6*S", "zero": "S - 100*exp(r*T)"}
    )
    assert simulate(problem).converged
    result = simulate(problem, **PLAIN)
    assert result.converged
    assert result["small"].error <= 1e-3 * result["small"].value
    assert abs(result["zero"].value) <= result["zero"].error < 0.02
    strict = simulate(problem.with_expectations({"small": "1e-6*S"}), rtol=1e-6)["small"]
    assert abs(strict.value - 1e-4 * exp(0.05)) <= strict.error <= 1e-6 * strict.value


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("nv", 2), ("nn", 2)])
def test_a_chosen_scheme_shows_its_order(scheme, order):
    call = simulate("heston_asian", scheme=scheme, tol=6e-5)["call"]
    assert abs(call.value - 0.06047364227) <= call.error
    assert call.observed_order == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize(("ratio", "believed"), [(1.3, 1.3), (2.0, 2.0), (3.0, 3.0), (8.0, 4.0)])
def test_the_observed_order_is_used_and_not_the_nominal_one(ratio, believed):
    differences = [Difference(np.array([ratio**-k]), np.array([1e-9])) for k in range(3)]
    decay = decay_of(differences, Convergence(8.0, np.array([4.0]), np.array([4.0]), 64.0))
    assert decay.factor == pytest.approx(1 / (believed - 1), rel=1e-4)
    assert not decay.stalled


def test_a_basket_of_fifty_assets(sde):
    names = range(50)
    problem = sde(
        f"max(({'*'.join(f'S{i}' for i in names)})^(1/50) - 1, 0)",
        **{f"dS{i}": f"0.3*S{i}*dW{i}" for i in names},
        **{f"S{i}": 1 for i in names},
        correlation=[[f"W{i}", f"W{j}", 0.4] for i in names for j in range(i)],
    )
    sd = 0.3 * sqrt(0.4 + 0.6 / 50)
    truth = exp(sd * sd / 2 - 0.045) * norm.cdf(sd - 0.045 / sd) - norm.cdf(-0.045 / sd)
    result = simulate(problem, tol=1e-4)
    assert abs(result["f"].value - truth) <= result["f"].error <= 1e-4


def test_the_outside_problems_give_their_stated_values(shared):
    for name, tol, truths in (
        ("heston_asian", 1e-5, [0.06047364227]),
        ("heston_market", 2e-2, [5.785155434]),
        ("levy_area", 1e-3, [0.6480542737, 0.25]),
        ("time_dependent", 1e-4, [5.231253715]),
    ):
        result = simulate(shared / "problems" / f"{name}.toml", tol=tol)
        for estimate, truth in zip(result.results.values(), truths, strict=True):
            assert abs(estimate.value - truth) <= estimate.error <= tol


def test_a_probe_that_an_unstable_step_threw_does_not_stall_the_run(sde):
    """With this seed, one path of the tail probe reaches 1e116 on the finest grid."""
    problem = sde(
        "y",
        dx="x*(2 - y)*dt + 0.3*x*dW1 - 0.1*x*y*dW2",
        dy="y*(x - 2)*dt + 0.1*x*y*dW2",
        x=2,
        y=1,
        calculus="stratonovich",
    )
    assert simulate(problem, rtol=1e-3, seed=99, max_seconds=20).converged
