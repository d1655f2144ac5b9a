"""The fitted transitions against the law that they stand for."""

import numpy as np
import pytest
from scipy.special import gamma, gammainc, hyp1f1

from numerics.core.lanes import ARRAYS
from numerics.stepping.steppers.transitions import Bessel, across_interface, bessel_constants

Z = np.linspace(-9, 14, 200_001)
WEIGHTS = np.exp(-Z * Z / 2) / np.exp(-Z * Z / 2).sum()


@pytest.mark.parametrize("beta", [-0.5, -0.3, 0, 0.13, 0.25, 0.5, 0.62, 0.75, 0.85, 0.9])
def test_survival_mean_variance_and_two_steps(beta):
    nu, transition = 1 / (2 - 2 * beta), Bessel(0, beta if beta in (0, 0.5) else None)
    for q in nu * np.array([0.3, 1, 2, 5, 10, 25, 60, 1000]):
        with np.errstate(all="ignore"):
            ratio = transition.draw(ARRAYS, bessel_constants(beta), 2 * nu * nu / q, Z).ratio
        second = gamma(1 + 2 * nu) / gamma(1 + nu) * q**-nu * hyp1f1(-nu, 1 + nu, -q)
        assert (np.diff(ratio) >= 0).all()
        assert (ratio > 0) @ WEIGHTS == pytest.approx(gammainc(nu, q), abs=5e-5)
        assert ratio @ WEIGHTS == pytest.approx(1, abs=5e-6)
        assert ratio**2 @ WEIGHTS - 1 == pytest.approx(second - 1, rel=1e-4)
        twice = gammainc(nu, q * ratio ** (1 / nu)) @ WEIGHTS
        assert twice == pytest.approx(gammainc(nu, q / 2), abs=1e-4 if beta < 0.7 else 1.5e-3)


@pytest.mark.parametrize("contrast", [0.1, 0.5, 1, 1.3, 4, 10])
def test_across_an_interface_the_mean_and_the_time_are_kept(contrast):
    for y in (0, 0.1, 0.5, 1, 2, 4.5):
        end = across_interface(ARRAYS, y, contrast, Z)
        assert end @ WEIGHTS == pytest.approx(y, abs=1e-4 * max(contrast, 1))
        assert np.where(end < 0, end / contrast, end) ** 2 @ WEIGHTS == pytest.approx(
            y * y + 1, abs=3e-4
        )
