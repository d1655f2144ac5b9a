"""The multilevel sum and its variance, against the same statistics taken from the raw payoffs."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson, sem

from numerics.estimation.hierarchy import REPLICATES, coupling_pays, looks_unstable

ALL = np.ones((3, 1))


def normals(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def test_on_equal_points_the_sum_is_the_finest_grids_mean(hierarchy_of):
    payoffs = 5 + normals(3, REPLICATES, 64)
    value, error = hierarchy_of(payoffs, centre=4.0).combined(ALL)
    assert 4 + value == approx(payoffs[-1].mean())
    assert error == approx(sem(payoffs[-1].mean(1)))


def test_differences_are_taken_on_common_points(hierarchy_of):
    """Grids that differ by constants have the accuracy of the one with the most points."""
    z = normals(REPLICATES, 256)
    value, error = hierarchy_of([z, z[:, :64] + 0.5, z[:, :32] + 0.75]).combined(ALL)
    assert value == approx(z.mean() + 0.75)
    assert error == approx(sem(z.mean(1)))


def test_twice_the_points_divide_a_variance_by_eight_at_most(hierarchy_of):
    half = normals(REPLICATES, 32)
    _, error = hierarchy_of([np.hstack([half, -half])] * 3).combined(ALL)
    assert error == approx(sem(half.mean(1)) / 8**0.5)


def test_a_variance_falls_between_grids_by_no_more_than_the_coupling(hierarchy):
    """The last level shows no noise, but has a quarter of the points of the one before."""
    levels = hierarchy([0.0] * 3, [0, 0.1, 0], [128, 128, 32], coupling=16)
    assert levels.combined(np.c_[[0, 0, 1]])[1] ** 2 == approx(0.1**2 * 4 / 16)


def test_replicates_that_agree_at_a_jump_still_cover_a_poisson_count(hierarchy_of):
    """A mean count beyond three standard errors would leave none seen in under 2% of the runs."""
    levels = hierarchy_of(np.zeros((3, REPLICATES, 64)), jump=5.0)
    count = 3 * levels.combined(ALL)[1] * REPLICATES * 64 / 5
    assert 0.005 < poisson.pmf(0, count) < 0.02


def test_an_event_seen_once_may_be_five_times_as_likely(hierarchy_of):
    payoffs = np.zeros((3, REPLICATES, 64))
    payoffs[:, 0, 0] = 7
    count = 1 + hierarchy_of(payoffs).scarcity / payoffs.mean()
    assert 0.025 < poisson.cdf(1, count) < 0.05
    assert hierarchy_of(normals(3, REPLICATES, 64)).scarcity == 0


def test_a_noisy_payoff_that_never_varied_has_no_bound(hierarchy_of):
    assert hierarchy_of(np.zeros((3, REPLICATES, 64))).scarcity == np.inf


@pytest.mark.parametrize(("difference", "pays"), [(0.1, True), (1.0, False)])
def test_coupling_pays_if_the_difference_is_much_less_noisy(hierarchy, difference, pays):
    assert coupling_pays(hierarchy([0.0] * 3, [1, difference, 0]).levels, 1) == pays


@pytest.mark.parametrize(("scale", "unstable"), [(0.01, False), (2, False), (100, True)])
def test_a_coarsest_grid_that_scatters_wildly_looks_unstable(hierarchy_of, scale, unstable):
    z = normals(REPLICATES, 64)
    assert looks_unstable(hierarchy_of([scale * z, z, z]).levels) == unstable
