"""Compound Poisson terms, against cumulants and Merton's series."""

from math import exp, log, sqrt

import numpy as np
import pytest
from scipy.stats import norm, poisson

from freelie import InputError
from numerics import sample_paths, simulate


def jumps(rate, size):
    return {"N": {"rate": rate, "J": size}}


def merton_call(rate=1.0, m=-0.1, s=0.15, sigma=0.2):
    n = np.arange(40)
    forwards = 100 * np.exp(n * (m + s * s / 2) - rate * (exp(m + s * s / 2) - 1))
    spreads = np.sqrt(sigma**2 + n * s * s)
    d = np.log(forwards / 100) / spreads + spreads / 2
    return poisson.pmf(n, rate) @ (forwards * norm.cdf(d) - 100 * norm.cdf(d - spreads))


@pytest.mark.parametrize("smoothing", [False, True])
def test_mertons_call(sde, covers, smoothing):
    problem = sde(
        "max(S - 100, 0)",
        dS="S*(-k*dt + 0.2*dW + (exp(J) - 1)*dN)",
        S=100,
        definitions={"k": "exp(-0.1 + 0.15^2/2) - 1"},
        jumps=jumps(1, "normal(-0.1, 0.15)"),
    )
    result = covers(problem, merton_call(), rtol=2e-3, smoothing=smoothing)
    assert bool(result.smoothing) == smoothing


@pytest.mark.parametrize(
    ("size", "mean", "square"),
    [
        ("normal(1, 2)", 1, 5),
        ("lognormal(0, 0.5)", exp(0.125), exp(0.5)),
        ("uniform(1, 3)", 2, 13 / 3),
        ("if(uniform(0, 1) < 0.25, exponential(2), -exponential(1))", -0.25, 3.5),
    ],
)
def test_each_law_has_its_moments(sde, covers, size, mean, square):
    covers(sde("x^2", dx="J*dN", jumps=jumps(2, size)), 2 * square + (2 * mean) ** 2, rtol=2e-2)


def test_the_splitting_has_order_two(sde):
    """A spike at the time s has decayed by exp(s - 1) in the end."""
    problem = sde("x", dx="-x*dt + 1e-3*dW + dN", jumps={"N": {"rate": 1}})
    runs = [simulate(problem, steps=n, paths=1 << 17, rk="butcher6") for n in (1, 2, 4)]
    errors = np.array([run["f"].value - (1 - exp(-1)) for run in runs])
    assert errors[:-1] / errors[1:] == pytest.approx([4, 4], rel=0.2)
    assert runs[0].weak_order == 2


def test_two_processes_and_a_rate_that_changes(sde, covers):
    terms = {"N": {"rate": "if(t < 0.3, 10, 0)"}, "M": {"rate": "2*t", "J": "uniform(0, 1)"}}
    covers(sde("x(0.15) + x", dx="dN + J*dM", jumps=terms), 1.5 + 3 + 0.5, rtol=2e-3)


def test_many_jumps_in_one_step(sde, covers):
    covers(sde("(N - 400)^2", dN="dN", jumps={"N": {"rate": 400}}), 400, rtol=1e-2)


def test_a_rare_jump_is_not_missed(sde, covers):
    result = covers(sde("x", dx="dW + 1e7*dN", jumps={"N": {"rate": 1e-7}}), 1, tol=1e-2)
    assert result.paths < 1e7


def test_thinning_gives_a_rate_that_depends_on_the_state(sde, covers):
    terms = {"N": {"rate": 2, "U": "uniform(0, 1)"}}
    covers(sde("x", dx="-(U < x/2)*dN", x=2, jumps=terms), 2 * exp(-1), rtol=5e-3)


def test_a_jump_across_a_barrier_counts_even_if_the_next_comes_back(sde):
    problem = sde("ever(x > 0.5)", dx="(1 - 2*x)*dN", jumps={"N": {"rate": 3}})
    assert simulate(problem, steps=1, paths=1 << 14)["f"].value == pytest.approx(
        1 - exp(-3), abs=1e-3
    )


def test_a_jump_keeps_its_overshoot(sde, covers):
    problem = sde("x", dx="J*dN", jumps=jumps(5, "exponential(0.5)"), stop="x > 1", T=10)
    covers(problem, 1.5, rtol=5e-3)


def test_jumps_in_a_square_root_state(sde, covers):
    problem = sde(
        "v^2", dv="-v*dt + 0.5*sqrt(v)*dW + J*dN", v=0.1, jumps=jumps(1, "exponential(0.1)")
    )
    # The mean stays at 0.1, so the second moment m solves m' = -2m + 0.025 + 0.02 + 0.02.
    covers(problem, 0.0325 + (0.01 - 0.0325) * exp(-2), rtol=1e-2)


def test_a_jump_to_zero_is_not_taken_in_logarithms(sde, covers):
    problem = sde("S < 1", dS="S*(0.2*dW - dN)", S=100, jumps={"N": {"rate": log(2)}})
    covers(problem, 0.5, tol=2e-3)


def test_sampled_paths_have_the_true_number_of_jumps(sde, backend):
    problem = sde("x", dx="dN", jumps={"N": {"rate": 0.05}})
    counts = sample_paths(problem, steps=2, paths=20000, backend=backend)["x"][:, -1]
    assert counts.mean() == pytest.approx(0.05, abs=4 * sqrt(0.05 / 20000))


def test_too_many_jumps_are_refused(sde):
    with pytest.raises(InputError, match="a drift and a Brownian motion"):
        simulate(sde("x", dx="dN", jumps={"N": {"rate": 1e9}}))


@pytest.mark.parametrize("noise", ["", " + 1e-3*dW"])
@pytest.mark.parametrize(
    ("payoff", "given", "truth"),
    [
        ("x < 0.26", {"dx": "dt - x*dN"}, 1 - exp(-0.26)),
        ("x < 2", {"dx": "dt - x*dN", "T": 60}, 1 - exp(-2)),
        ("x", {"dx": "(1 + cos(2*pi*t))*dN", "T": 8}, 8),
        ("ever(x < 0)", {"dx": "2*dt - J*dN", "x": 1, "T": 60}, exp(-0.5) / 2),
    ],
)
def test_grids_do_not_agree_by_rounding_the_times_of_jumps(
    sde, covers, payoff, given, truth, noise
):
    given = {**given, "dx": given["dx"] + noise}
    covers(sde(payoff, jumps=jumps(1, "exponential(1)"), **given), truth, rtol=2e-2)


def test_the_jumps_of_two_processes_come_in_their_order(sde, covers):
    problem = sde("x", dx="(1 - x)*dA - x*dD", T=40, jumps={"A": {"rate": 1}, "D": {"rate": 3}})
    covers(problem, 0.25, tol=2e-2)


def test_a_mean_that_comes_from_many_rare_jumps(sde, covers):
    """Half of it is from paths with six jumps or more, where 0.17 are expected."""
    problem = sde("x^-5", dx="-0.5*x*dN", x=1, T=10, jumps={"N": {"rate": 0.017}})
    covers(problem, np.exp(0.17 * 31), rtol=5e-2)


def test_a_start_of_two_cases_is_not_taken_for_smooth(sde, covers):
    covers(sde("x", dx="-x*dt + dW", x="if(uniform(0, 1) < 0.3, 2, -1)"), -0.1 / np.e, tol=1e-4)
