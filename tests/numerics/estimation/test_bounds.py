"""The bound on levels whose limit, bias and noise are known."""

from math import hypot

import numpy as np
import pytest
from pytest import approx
from scipy.stats import t

from numerics.estimation.bounds import Estimates
from numerics.estimation.hierarchy import REPLICATES
from numerics.estimation.student import student_quantile

# Exact levels have differences of 0, and `simulate` too lets NumPy divide by them in silence.
pytestmark = pytest.mark.filterwarnings("ignore:.* encountered in:RuntimeWarning")

TRUTH = 3.0
ONE_SIDE, TWO_SIDES, STRICT = t.ppf([0.95, 0.975, 0.995], REPLICATES - 1)


@pytest.mark.parametrize("degrees", [10, 15, 31, 1000])
def test_students_quantiles_agree_with_scipy(degrees):
    for p in (0.025, 0.5, 0.9, 0.95, 0.975, 0.995):
        assert student_quantile(p, degrees) == approx(t.ppf(p, degrees), abs=1e-3)


@pytest.mark.parametrize("first", [0.5, -0.5])
@pytest.mark.parametrize("ratio", [1.3, 2, 3, 4])
def test_a_geometric_bias_is_found_exactly(hierarchy, ratio, first):
    biases = first / ratio ** np.arange(3)
    estimates = Estimates(hierarchy(TRUTH + biases))
    for found, bias in ((estimates.finest(), biases[2]), (estimates.checked(), biases[1])):
        assert found.value == approx(TRUTH + bias)
        assert found.bias == approx(abs(bias))
        assert found.error == approx(abs(bias))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_romberg_step_removes_the_leading_term(hierarchy, order):
    """It also multiplies the next term by -2^p/(2^p - 1), and the bound must cover that."""
    h = 0.5 ** np.arange(4)
    levels = hierarchy(TRUTH + h**order + 0.1 * h ** (order + 1), order=order)
    found = Estimates(levels, np.array([2.0**order])).finest()
    left = -0.1 * h[-1] ** (order + 1) * 2**order / (2**order - 1)
    assert found.value - TRUTH == approx(left)
    assert abs(left) <= found.error < h[-1] ** order / 10


def test_a_romberg_step_amplifies_the_noise_of_the_last_difference(hierarchy):
    levels = hierarchy([TRUTH] * 4, [0.01, 0, 0, 0.02])
    found = Estimates(levels, np.array([4.0])).finest()
    assert found.standard_error == approx(hypot(0.01, 0.02 * 4 / 3))


def test_without_bias_the_error_is_students_interval_at_99(hierarchy):
    found = Estimates(hierarchy([TRUTH] * 3, [0.04, 0.03, 0])).finest()
    assert found.standard_error == approx(0.05)
    assert found.error == approx(STRICT * 0.05, rel=1e-3)


def test_the_bias_bound_has_the_noise_of_the_far_end(hierarchy):
    """With order 1 the limit is Y + d, in which the last term counts twice."""
    levels = hierarchy(TRUTH + np.array([4, 2, 1]), [0.01, 0.02, 0.03], ceiling=2)
    expected = 1 + ONE_SIDE * hypot(0.01, 0.02, 2 * 0.03)
    assert Estimates(levels).finest().error == approx(expected, abs=1e-4)


def test_noise_that_all_grids_share_counts_on_both_sides(hierarchy):
    levels = hierarchy(TRUTH + np.array([4, 2, 1]), [0.1, 0, 0])
    assert Estimates(levels).finest().error == approx(1 + TWO_SIDES * 0.1, abs=1e-4)


def test_a_noisy_check_counts_with_a_third_of_what_it_allows(hierarchy):
    """With order 1, the middle grid's bias could be twice the last difference."""
    found = Estimates(hierarchy(TRUTH + np.array([0, 0, 0.05]), [0, 0, 0.1])).checked()
    assert found.value == approx(TRUTH)
    assert found.error == approx(2 * (0.05 + TWO_SIDES * 0.1) / 3, rel=1e-3)


def test_a_difference_that_is_small_by_luck_is_not_believed(hierarchy):
    """The bias h - 4h²/3 is the same on the last two grids. The difference before is 1/2."""
    h = 0.5 ** np.arange(3)
    biases = h - 4 * h * h / 3
    found = Estimates(hierarchy(TRUTH + biases, order=1, ceiling=2)).finest()
    assert found.error == approx(0.25)
    assert found.error > biases[-1]


def test_estimates_that_drift_on_have_no_bound(hierarchy):
    estimates = Estimates(hierarchy([1.0, 1.001, 1.002], 1e-6))
    assert estimates.finest().error == estimates.checked().error == np.inf


def test_no_bias_is_below_the_floors_of_its_grids(hierarchy):
    """The floor doubles with the step, and in (4 Y - Y')/3 the two may have opposite signs."""
    levels = hierarchy([TRUTH] * 4, floor=0.01)
    assert Estimates(levels).finest().error == approx(0.01)
    assert Estimates(levels).checked().error == approx(0.02)
    assert Estimates(levels, np.array([4.0])).finest().error == approx((4 * 0.01 + 0.02) / 3)


def test_failures_that_are_not_ruled_out_add_their_stake(hierarchy):
    found = Estimates(hierarchy([TRUTH] * 3, failing=1e-4)).finest()
    assert found.error == approx(1e-4 * TRUTH)


def test_the_mean_beyond_the_sample_counts_twice(hierarchy):
    """The sample deviates by 1 at most, and one path in 1,000 would deviate by 11."""
    found = Estimates(hierarchy([TRUTH] * 3, far=(11, 1e-3))).finest()
    assert found.error == approx(2 * 10 * 1e-3)
