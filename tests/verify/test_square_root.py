from dataclasses import replace

import pytest
from sympy import Rational, sqrt

from verify.square_root import PHI, PSI, XI, SquareRootStep, V, Z, failing_conditions


@pytest.mark.parametrize(
    ("change", "condition"),
    [
        ({"mean": V}, "mean"),
        ({"variance": XI**2 * PHI * V}, "variance"),
        ({"quadratic": 1 + sqrt(PSI) * Z}, "third moment"),
        ({"survival": 1 / PSI}, "exponential variance"),
        ({"surprise": Z}, "surprise"),
        ({"switch": Rational(5, 2)}, "switch"),
        ({"integral": V * PHI}, "integral mean"),
        ({"weight": PHI / 2}, "integral symmetry"),
        ({"weight": PHI / 3}, "integral covariance"),
    ],
)
def test_a_spoilt_step_fails_the_condition_that_it_breaks(change, condition):
    assert condition in failing_conditions(replace(SquareRootStep(), **change))
