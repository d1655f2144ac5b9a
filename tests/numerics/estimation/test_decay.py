"""What is concluded from sequences of differences whose ratio is known."""

import numpy as np
import pytest
from pytest import approx

from numerics.estimation.decay import Difference, decay_of


@pytest.fixture
def decay(convergence):
    def of(values, noise=1e-12, **assumed):
        differences = [Difference(np.array([v], float), np.array([noise])) for v in values]
        return decay_of(differences, convergence(**assumed))

    return of


@pytest.mark.parametrize("ratio", [1.2, 2**0.5, 2, 3.5])
def test_the_factor_sums_the_differences_still_to_come(decay, ratio):
    series = -(ratio ** -np.arange(200.0))
    found = decay(series[:3])
    assert found.factor * series[2] == approx(series[3:].sum())
    assert 2**found.order == approx(ratio)
    assert not found.stalled


def test_a_fast_term_does_not_hide_a_slower_one(decay):
    h = 0.5 ** np.arange(3)
    biases = h**4 + 0.01 * h**2
    differences = np.diff(biases)
    assert decay(differences, ceiling=4).factor * abs(differences[-1]) > biases[-1]


@pytest.mark.parametrize("values", [[1, 0.01], [0.01, 1], [1, -1, 1]])
def test_differences_lost_in_noise_leave_the_prior(decay, values):
    found = decay(values, noise=1.0, prior=1.5)
    assert found.factor == approx(sum(1.5**-k for k in range(1, 100)))
    assert np.isnan(found.order)
    assert not found.stalled


def test_a_ratio_above_the_prior_is_believed_less_one_standard_error(decay):
    assert 1 + 1 / decay([35, 10], noise=1.0).factor == approx(34 / 11)


def test_a_change_of_sign_shows_no_order(decay):
    found = decay([1, -0.25], prior=2)
    assert np.isnan(found.order)
    assert found.factor == approx(1)


def test_a_slow_start_is_forgotten_and_a_slow_end_is_not(decay):
    assert 1 + 1 / decay([12, 10, 0.01], noise=0.1, prior=2).factor == approx(2)
    assert 1 + 1 / decay([48, 12, 10], noise=0.1, prior=2).factor == approx(1.2)


@pytest.mark.parametrize("values", [[1, 1], [1, -1], [1, 2], [8, 1, 1]])
def test_differences_that_clearly_do_not_fall_have_stalled(decay, values):
    assert decay(values, noise=1e-3).stalled
    assert not decay(values, noise=0.3).stalled
