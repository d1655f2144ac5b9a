"""The conditions of the step for natural boundaries."""

from dataclasses import replace
from fractions import Fraction

import pytest
from scipy.stats import ncx2, norm

from verify.boundary import NU, BoundaryStep, M, failing_conditions, verified_boundary_step

THIRD = Fraction(1, 3)


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({"b": NU}, "backward equation"),
        ({"a": NU * (1 + M)}, "starting point"),
        ({"a": -M * NU, "power": -M * NU, "b": 1 - NU}, "absorption"),  # the reflected process
        ({"far_exponent": NU}, "third moment"),
        ({"extrapolation": Fraction(0)}, "order of the splitting"),
        ({"extrapolation": Fraction(2)}, "order of the splitting"),
        ({"drift_shares": (THIRD, THIRD / 2, Fraction(1, 2))}, "order of the splitting"),
    ],
)
def test_a_spoilt_step_fails(change, failing):
    assert failing in failing_conditions(replace(BoundaryStep(), **change))


def test_the_moments_are_those_of_known_laws():
    step = verified_boundary_step()
    # Brownian motion from 1.3, absorbed at 0, after a time 1
    assert float(step.moment(0, 0.5, 1.3**2 / 2)) == pytest.approx(1 - 2 * norm.sf(1.3))
    # Schroder's (1989) chance of absorption, and Feller's branching process
    assert float(step.moment(0, 2.5, 3.0)) == pytest.approx(ncx2.cdf(6.0, 5, 1e-12))
    assert float(step.moment(2, 1.0, 4.0)) == pytest.approx(1.5)
