"""Comparisons that are equalities with a chance of their own, whatever rounding makes of them."""

from math import log, sqrt

import pytest
from scipy.stats import binom, norm, poisson

from numerics import simulate

TENTHS = {"dx": "0.1*dN", "jumps": {"N": {"rate": 8}}}
LOG_PRICE = {"dx": "0.2*dW", "x": "log(100)"}
REACHES_120 = 2 * norm.sf(log(1.2) / 0.2)


def mean_of(problem, backend="numpy"):
    return simulate(problem, steps=16, paths=1 << 12, backend=backend, threads=1)["f"].value


@pytest.mark.parametrize(
    ("payoff", "given", "truth"),
    [
        ("x >= 0.8", TENTHS, poisson.sf(7, 8)),
        ("x > 0.3", TENTHS, poisson.sf(3, 8)),
        ("x <= 0", TENTHS | {"dx": "-0.1*dN", "x": 0.8}, poisson.sf(7, 8)),
        ("t < T", TENTHS | {"stop": "x >= 0.8"}, poisson.sf(7, 8)),
        ("x > 0.85", TENTHS | {"dx": "0.1*(x < 0.8)*dN"}, 0),
        ("x >= 0", TENTHS | {"dx": "0.1*dN - 0.8*dt"}, poisson.sf(7, 8)),
        ("x > 0", {"dx": "-0.99*x*dN", "x": 1, "jumps": TENTHS["jumps"]}, 1),
    ],
)
def test_jumps_of_a_decimal_size_reach_their_levels(sde, payoff, given, truth):
    assert mean_of(sde(payoff, **given)) == pytest.approx(truth, abs=3e-3)


@pytest.mark.parametrize(("test", "count"), [(">= 0.8", 7), ("> 0.3", 3)])
def test_decimal_coupons_reach_their_target(sde, test, count):
    problem = sde(f"sum(0.1*(x > previous(x))) {test}", dx="dW", dates=10)
    assert mean_of(problem) == pytest.approx(binom.sf(count, 10, 0.5), abs=0.02)


@pytest.mark.parametrize(
    ("payoff", "walls", "truth"),
    [
        ("exp(x) >= 120", {"stop": "x >= log(120)"}, REACHES_120),
        ("exp(x) > 120", {"stop": "x >= log(120)"}, 0),
        ("exp(x) > 120", {"stop": "x > log(120)"}, REACHES_120),
        ("ever(exp(x) >= 120)", {"reflect": "x <= log(120)"}, REACHES_120),
        ("ever(x >= log(120))", {"reflect": "exp(x) <= 120"}, REACHES_120),
    ],
)
def test_a_path_on_a_wall_is_there_in_any_variable(sde, backend, payoff, walls, truth):
    assert mean_of(sde(payoff, **LOG_PRICE, **walls), backend) == pytest.approx(truth, abs=0.02)


def test_the_condition_of_a_moving_stop_holds_on_every_stopped_path(sde, backend):
    wall = "x >= 1 - 0.3*t"
    assert abs(mean_of(sde(f"(t < T) - ({wall})", dx="dW", stop=wall), backend)) < 1e-12


def test_a_slanted_reflecting_wall_is_touched(sde):
    problem = sde("ever(x + 2*y >= 1)", dx="dW1", dy="dW2", reflect="x + 2*y <= 1")
    assert mean_of(problem) == pytest.approx(2 * norm.sf(1 / sqrt(5)), abs=0.02)
