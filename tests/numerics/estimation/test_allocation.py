"""What is reported, and where work goes, for levels whose limit, bias and noise are known."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from numerics.estimation.allocation import InterimAnalysis
from numerics.estimation.hierarchy import REPLICATES
from numerics.estimation.settings import Settings

# Exact levels have differences of 0, and `simulate` too lets NumPy divide by them in silence.
pytestmark = pytest.mark.filterwarnings("ignore:.* encountered in:RuntimeWarning")

TRUTH, H = 3.0, 0.5 ** np.arange(4)


def analysed(levels, **settings):
    return InterimAnalysis.at(levels, Settings(**settings))


@pytest.mark.parametrize(
    ("mean", "settings", "target"),
    [
        (-50.0, {"tol": 0.1}, 0.1),
        (-50.0, {"rtol": 0.1}, 5),
        (-50.0, {"tol": 0.1, "rtol": 1e-3}, 0.1),
        (-50.0, {"tol": 0.01, "rtol": 1e-3}, 0.05),
        (-50.0, {}, 0.05),
        (0.0, {}, 5e-4),  # of half the mean deviation
    ],
)
def test_the_target_is_the_looser_of_the_tolerances(hierarchy, mean, settings, target):
    assert analysed(hierarchy([mean] * 3), **settings).target == approx(target)


@pytest.mark.parametrize(("proved", "true"), [(1, 1), (2, 2), (3, 3), (2, 1), (3, 1)])
def test_a_confirmed_order_is_extrapolated(hierarchy, proved, true):
    analysis = analysed(hierarchy(TRUTH + H**true, order=proved), tol=1e-9)
    assert analysis.best.value == approx(TRUTH, abs=1e-12)
    assert analysis.best.order == approx(true)
    assert not analysis.unmet


@pytest.mark.parametrize("true", [0.5, 1.4])
def test_any_other_order_is_not_extrapolated(hierarchy, true):
    best = analysed(hierarchy(TRUTH + H**true, order=2), tol=1e-9).best
    assert best.value == approx(TRUTH + H[-1] ** true)
    assert best.error == approx(H[-1] ** true)


def test_an_error_that_is_not_a_number_meets_no_target(hierarchy):
    analysis = analysed(hierarchy([TRUTH] * 3), tol=1.0)
    bound = replace(analysis.best.bias_bound, fixed=np.array([np.nan]))
    assert not analysis.unmet
    assert replace(analysis, best=replace(analysis.best, bias_bound=bound)).unmet


def test_bias_takes_a_finer_grid_and_noise_does_not(hierarchy):
    biased = analysed(hierarchy(TRUTH + H[:3], 1e-5), tol=0.01)
    noisy = analysed(hierarchy(TRUTH + H[:3], 1.0), tol=0.01)
    assert biased.unmet and biased.needs_finer_grid
    assert noisy.unmet and not noisy.needs_finer_grid


def test_points_go_to_the_level_that_has_the_noise(hierarchy):
    analysis = analysed(hierarchy([TRUTH] * 3, [0.01, 1e-5, 1e-5]), tol=0.01)
    first, *rest = analysis.more_points()
    assert first >= 4 * 64
    assert rest == [64, 64]


def test_no_grid_gets_more_points_than_a_coarser_one(hierarchy):
    analysis = analysed(hierarchy([TRUTH] * 3, [1e-5, 0.01, 1e-5]), tol=0.01)
    first, second, third = analysis.more_points()
    assert first >= second >= third
    assert second > 64


@pytest.mark.parametrize("bias", [0, 2, 10, 100])
def test_the_reported_error_covers_the_truth_in_95_of_100_samples(hierarchy_of, bias):
    """The bias is of order 2, and the finest grid's is this many tenths of a standard error."""
    rng, misses = np.random.default_rng(bias), 0
    means = TRUTH + bias / 10 * (H / H[-1]) ** 2 / (REPLICATES * 32) ** 0.5
    for _ in range(100):
        noise = np.cumsum(H[:, None, None] * rng.standard_normal((4, REPLICATES, 32)), 0)
        best = analysed(hierarchy_of(means[:, None, None] + noise, centre=TRUTH), tol=1e-3).best
        misses += abs(best.value - TRUTH) > best.error
    assert misses <= 5
