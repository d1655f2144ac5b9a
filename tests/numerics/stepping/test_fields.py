"""Flows against closed forms and SciPy's solver."""

from math import exp, factorial

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from sympy import lambdify, sin, symbols, sympify

from numerics.core.lanes import ARRAYS
from numerics.problems.symbols import TIME
from numerics.stepping.fields import Butcher, Field

x, y, z, p = symbols("x y z p")
P = 0.7
#: Kutta's 3/8 rule, of order 4. Its rows have shares that are equal, opposite and 1.
THREE_EIGHTHS = Butcher(
    ((0, 0, 0, 0), (1 / 3, 0, 0, 0), (-1 / 3, 1, 0, 0), (1, -1, 1, 0)),
    (1 / 8, 3 / 8, 3 / 8, 1 / 8),
    (0, 1 / 3, 2 / 3, 1),
)


def flow(columns, state, amounts, start=0.0, duration=0.0, **options):
    field = Field.of(sympify(columns), [x, y, z][: len(state)], [p], **options)
    times = {"start": start, "middle": start + duration / 2, "duration": duration}
    return field.flow(ARRAYS, THREE_EIGHTHS, state, amounts, parameters=[P], **times)


def test_a_linear_flow_is_the_taylor_polynomial_of_the_exponential():
    found = flow([[p * y, -x], [x + y, 2 * y]], [1.0, 2.0], [0.5, -0.3])
    matrix = 0.5 * np.array([[0, P], [-1, 0]]) - 0.3 * np.array([[1, 1], [0, 2]])
    taylor = sum(np.linalg.matrix_power(matrix, k) / factorial(k) for k in range(5))
    assert found == approx(taylor @ [1, 2], rel=1e-13)


def test_a_cubic_in_time_is_integrated_exactly():
    assert flow([[4 * p * TIME**3]], [1.0], [2.0], 1.0, 2.0) == approx([1 + P * (3**4 - 1)])


def test_in_logarithms_a_proportional_rate_is_exact_however_long_the_step():
    found = flow([[-p * x, 0], [x * y, 0]], [2.0, 3.0], [40.0, 1.0], logarithms=True)
    assert found == approx([2 * exp(-40 * P + 3), 3], rel=1e-12, abs=0)


@pytest.mark.parametrize("logarithms", [False, True])
def test_a_nonlinear_flow_agrees_with_an_ode_solver(logarithms):
    """The rates have common factors and nested sums, and none of them reads z."""
    columns = [[p * x * (y + TIME), p * (1 - y) * sin(x), p * x * y], [x * y, (x + y) * (x - p), 0]]
    amounts, start = np.array([0.02, -0.03]), [1.0, 0.5, 2.0]
    fields = lambdify([TIME, x, y, z, p], columns)
    truth = solve_ivp(
        lambda s, u: amounts @ fields(1 + 0.02 * s, *u, P), (0, 1), start, rtol=1e-12, atol=1e-12
    )
    found = flow(columns, start, amounts, 1.0, 0.02, logarithms=logarithms)
    assert found == approx(truth.y[:, -1], abs=1e-8)
