"""Runs to a tolerance by sparse grids, and the cases that they must leave to sampling."""

from concurrent.futures import ThreadPoolExecutor
from math import cos, cosh, exp, tan

import numpy as np
import pytest
from scipy.stats import norm

from freelie import InputError
from numerics import load_problem, simulate
from numerics.estimation.sparse_bounds import candidates
from numerics.estimation.sparse_levels import SparseLevel

OPTION = 0.06047364227


@pytest.mark.parametrize("tol", [1e-5, 1e-6, 1e-7])
def test_the_papers_option(tol):
    result = simulate("heston_asian", tol=tol)
    assert (result.status, result.quadrature) == ("converged", "sparse")
    assert abs(result["call"].value - OPTION) <= result["call"].error <= tol
    assert "sparse grid, because" in str(result)


def test_a_remainder_with_surprises_gives_way_to_a_single_term():
    problem = load_problem("heston_asian").with_values(K=0.875)
    result = simulate(problem, tol=3e-7, quadrature="sparse")
    assert (result.status, result.quadrature) == ("converged", "sparse")


@pytest.fixture
def apart(monkeypatch):
    """Keep the noises apart on small grids too, and list the levels on which that is done."""
    monkeypatch.setattr("numerics.estimation.sparse._TIGHT", 0)
    monkeypatch.setattr("numerics.variance.alignment._MANY", 10)
    found, start = [], SparseLevel.start

    def recorded(level, rough):
        found.extend([level] * level.separate)
        start(level, rough)

    monkeypatch.setattr(SparseLevel, "start", recorded)
    return found


def test_the_papers_option_with_the_noises_apart(apart):
    result = simulate("heston_asian", tol=1e-7)
    assert (result.status, result.quadrature) == ("converged", "sparse")
    assert abs(result["call"].value - OPTION) <= result["call"].error
    assert [len(level.terms) for level in apart] == [2, 2]
    assert all(len(level.terms[0].ties) for level in apart)


@pytest.mark.parametrize("kept_apart", [False, True])
@pytest.mark.parametrize(("c", "tol"), [(0.1, 1e-4), (0.1, 2e-5), (0.01, 1e-5)])
def test_levys_area_beside_a_trend(sde, request, kept_apart, c, tol):
    """Its products of pairs are small enough to hide behind the trend's surpluses."""
    if kept_apart:
        request.getfixturevalue("apart")
    problem = sde(f"exp(X/2 + {c}*A)", dX="dW1", dY="dW2", dA="X*dW2 - Y*dW1")
    found = simulate(problem, tol=tol, quadrature="sparse")["f"]
    assert abs(found.value - exp(tan(c) / (8 * c)) / cos(c)) <= found.error


def test_back_ends_and_executors_agree(backend):
    with ThreadPoolExecutor(2) as pool:
        shared = simulate("heston_asian", tol=1e-5, backend=backend, executor=pool)
    alone = simulate("heston_asian", tol=1e-5, backend="numpy", threads=1)
    assert shared.levels == alone.levels
    assert shared["call"].value == pytest.approx(alone["call"].value, abs=1e-12)


def test_several_strikes_a_digital_and_a_smooth_payoff_at_once(sde):
    """The integral of Brownian motion is normal with the variance 1/3."""
    sd, payoffs = 3**-0.5, {"call": "max(A - 0.2, 0)", "digital": "A < -0.5", "wave": "cos(A)"}
    result = simulate(sde("A", dX="dW", dA="X*dt").with_expectations(payoffs), tol=1e-8)
    call = sd * norm.pdf(0.2 / sd) - 0.2 * norm.sf(0.2 / sd)
    assert result.quadrature == "sparse"
    for name, truth in zip(payoffs, (call, norm.cdf(-0.5 / sd), exp(-1 / 6)), strict=True):
        assert abs(result[name].value - truth) <= result[name].error <= 1e-8


def test_a_mean_that_lies_far_out(sde):
    result = simulate(sde("exp(7*A - 49/6)", dX="dW", dA="X*dt"), tol=1e-3)
    assert result.quadrature == "sparse"
    assert abs(result["f"].value - 1) <= result["f"].error


def test_coordinates_that_matter_only_in_pairs(sde):
    problem = sde("X + 0.01*cos(A)", dX="dW1", dY="dW2", dA="X*dW2 - Y*dW1")
    result = simulate(problem, tol=1e-4, quadrature="sparse")
    assert "only in products" in result.quadrature_reason
    assert abs(result["f"].value - 0.01 / cosh(1)) <= result["f"].error


@pytest.mark.parametrize(
    ("payoff", "reason"),
    [
        ("A + 1e4*max(B - 2.5, 0)", "no one normal"),
        ("max(A, 0) + max(B, 0)", "no one normal"),
        ("A + exp(-1e6*(A - 0.4)^2)", "features"),
        ("maximum(A)", "features"),
    ],
)
def test_what_a_few_nodes_would_miss_is_sampled(sde, payoff, reason):
    problem = sde(payoff, dX="dW1", dY="dW2", dA="X*dt", dB="Y*dt", dates=2)
    result = simulate(problem, tol=0.1, quadrature="sparse", max_seconds=1)
    assert result.quadrature == "sampling"
    assert reason in result.quadrature_reason


def test_the_check_catches_a_grid_that_is_wrong(monkeypatch):
    monkeypatch.setattr(
        "numerics.noise.sparse_grid.SparseGrid.value", property(lambda g: g.surpluses.sum(1) + 1e-3)
    )
    result = simulate("heston_asian", tol=1e-4, quadrature="sparse")
    assert "disagreed" in result.quadrature_reason
    assert abs(result["call"].value - OPTION) <= result["call"].error


def test_a_run_that_is_cut_short_keeps_its_bound():
    result = simulate("heston_asian", tol=1e-8, max_seconds=1, quadrature="sparse")
    assert (result.status, result.quadrature) == ("out of time", "sparse")
    assert abs(result["call"].value - OPTION) <= (result["call"].error or 1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_the_bias_follows_the_order_that_is_seen_up_to_the_proved_one(order):
    steps = np.array([2.0, 3, 4])
    values = 1 + steps[:, None] ** -order
    finest, checked = candidates(steps, values, np.full((3, 1), 1e-12), 2, 3)
    assert finest.order == pytest.approx(order, abs=0.01)
    assert finest.error >= 0.999 * 4.0**-order
    assert checked.error >= 0.999 * 3.0**-order
    assert order > 3 or finest.error == pytest.approx(4.0**-order, rel=0.01)


def test_a_bias_at_its_turning_point_is_not_taken_for_none():
    """These are the biases of the paper's option, before the fourth is known well."""
    steps, biases = np.array([1.0, 2, 3, 4]), np.array([[-5.67e-7], [2.84e-8], [2.82e-8], [1.7e-8]])
    errors = np.array([[1e-9], [1e-9], [1e-9], [1e-8]])
    with np.errstate(all="ignore"):
        _, checked = candidates(steps, biases, errors, 2, 3)
    assert checked.value <= checked.error


def test_romberg_and_a_stall():
    steps, errors = np.array([2.0, 3, 4, 6, 8]), np.full((5, 1), 1e-14)
    with np.errstate(all="ignore"):
        *_, extrapolated, _ = candidates(
            steps, 1 + (steps**-3 + steps**-4 / 9)[:, None], errors, 2, 3
        )
        stalled = candidates(steps, np.log(steps)[:, None], errors, 2, 3)
    assert abs(extrapolated.value - 1) <= 1.2 * extrapolated.error < 8.0**-3 / 10
    assert all(candidate.error == np.inf for candidate in stalled)


def test_bad_settings():
    with pytest.raises(InputError, match="Leave the steps out"):
        simulate(load_problem("cir"), steps=2, quadrature="sparse")
    with pytest.raises(InputError, match="Did you mean 'sparse'"):
        simulate("cir", quadrature="spars")


def test_two_rules_on_the_line_may_agree_by_luck(sde):
    """With 5 nodes this CEV call is 6e-6 below its closed form, and with 7 nearly as far."""
    result = simulate(sde("max(S - 0.752, 0)", dS="0.314*S^1.3*dW", S=1), rtol=1e-3)
    assert result.quadrature == "sparse"
    assert abs(result["f"].value - 0.27183827544) <= result["f"].error
