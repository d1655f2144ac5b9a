"""The law of each stepper's step, by quadrature, against the generator or the true law."""

from itertools import product
from math import exp, factorial

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from pytest import approx

from numerics.core.lanes import ARRAYS
from numerics.problems.symbols import TIME
from numerics.stepping.steppers.transitions import Lognormal

RHO = [["W1", "W2", -0.6]]
#: The trapezoidal rule, for steps that have kinks as functions of their normals.
NODES = np.linspace(-7.5, 7.5, 300)
FINE = NODES, np.exp(-NODES * NODES / 2)


def taylor_terms(problem, order):
    """(Lᵏ f)/k! at the start, for the generator L of an Itô equation."""
    states, noise, rho = problem.sde.states, problem.sde.diffusion, problem.correlation
    rows, letters = range(len(states)), range(len(rho))
    terms = [problem.expectations["f"]]
    for _ in range(order):
        f = terms[-1]
        first = sum(b * f.diff(x) for b, x in zip(problem.sde.drift, states, strict=True))
        second = sum(
            noise[a][j] * noise[b][k] * rho[j][k] * f.diff(states[a], states[b])
            for a, b, j, k in product(rows, rows, letters, letters)
        )
        terms.append((f.diff(TIME) + first + second / 2).expand())
    start = dict(zip(states, problem.initial, strict=True)) | {TIME: 0}
    return [float(term.subs(start)) / factorial(k) for k, term in enumerate(terms)]


def local_order(paths, problem, scheme, order):
    """The power of h in one step's distance from the Taylor polynomial of this order."""
    terms, errors = taylor_terms(problem, order), []
    for h in (2.0**-7, 2.0**-8):
        mean = paths(problem.with_values(T=h), scheme).means(hermegauss(4)).item()
        errors.append(mean - np.polyval(terms[::-1], h))
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("scheme", ["euler", "nv", "nn", "boundary"])
def test_a_step_agrees_with_the_generator_to_its_order(sde, paths, scheme):
    """The noises are correlated and do not commute, and the coefficients depend on time."""
    order = 1 if scheme == "euler" else 2
    equations = {"dX": "(t - Y)*dt + (1 + t + Y/2)*dW1", "dY": "X*dt + X*(1 + Y)*dW2"}
    problem = sde("X^2*Y + X", **equations, X=1, Y=0.5, correlation=RHO)
    assert local_order(paths, problem, scheme, order) > order + 0.85


@pytest.mark.parametrize(
    "price",
    [
        "0.1*S*dt + sqrt(v)*S*dW1",
        "(1 - S + (1 + t)*v)*dt + sqrt(v)*dW1",
        # With v frozen at its average, each of these would have order 1.
        "sqrt(v)*(1 + S^2)*dW1",
        "v*S*dt + sqrt(v)*dW1",
        "v^2*dt + sqrt(v)*dW1",
        "sqrt(v)*dt + sqrt(v)*dW1",
        "sqrt(v)*dW1 + (sqrt(v) + 1)*dW3",
    ],
)
def test_a_step_with_a_square_root_state_agrees_with_the_generator(sde, paths, price):
    equations = {"dS": price, "dv": "2*(1 - v)*dt + 0.8*sqrt(v)*dW2"}
    problem = sde("S^2*v", **equations, S=1, v=0.5, correlation=RHO)
    assert local_order(paths, problem, "qe", 2) > 2.85


@pytest.mark.parametrize("xi", [0.2, 1.5])
def test_a_square_root_state_has_its_exact_mean_and_variance(sde, paths, xi):
    """The larger ξ takes the exponential branch. The moments are Cox, Ingersoll and Ross's."""
    start, level, k = 0.09, 0.04, 2
    problem = sde("v", dv=f"{k}*({level} - v)*dt + {xi}*sqrt(v)*dW", v=start)
    mean, square = paths(problem.with_expectations({"a": "v", "b": "v^2"}), "qe").means(FINE)
    kept = exp(-k)
    assert mean == approx(level + (start - level) * kept, rel=1e-3)
    variance = xi**2 / k * (1 - kept) * (start * kept + level * (1 - kept) / 2)
    assert square - mean**2 == approx(variance, rel=1e-3)


def test_given_the_variance_the_price_has_the_right_normal_law(sde, paths):
    """X is linear in the normals of W1, with the variance ∫v dt, all of it in the first."""
    equations = {"dX": "sqrt(v)*dW1", "dv": "3*(0.1 - v)*dt + 0.1*sqrt(v)*dW2", "dI": "v*dt"}
    path = paths(sde("X", **equations, v=1).with_expectations({"X": "X", "I": "I"}), "qe", 4)
    slopes, integrals = path.at(np.eye(path.plan.dimensions)).payoffs[:, 0]
    assert slopes @ slopes == approx(integrals[np.abs(slopes).argmax()], rel=1e-12)
    assert np.count_nonzero(np.abs(slopes) > 1e-12) == 1


@pytest.mark.parametrize("epsilon", [0.01, 1.0])
def test_the_lognormal_transition_has_the_moments_of_its_law(epsilon):
    nodes, weights = hermegauss(40)
    ratio = Lognormal().draw(ARRAYS, None, epsilon, nodes).ratio
    moments = [np.average(ratio**m, weights=weights) for m in (1, 2)]
    assert moments == approx([1, exp(epsilon)])


def test_a_branching_process_keeps_its_mean_and_dies_out_at_its_rate(sde, paths):
    """Feller's diffusion from x has the variance x t, and has died with the chance e^(-2x/t)."""
    problem = sde("X", dX="sqrt(X)*dW", X=0.5)
    problem = problem.with_expectations({"a": "X", "b": "(X - 0.5)^2", "c": "X <= 0"})
    assert paths(problem, "boundary").means(FINE) == approx([0.5, 0.5, exp(-1)], abs=2e-4)


def test_an_oscillating_motion_spends_more_time_on_its_quiet_side(sde, paths):
    """With deviations 1 above 0 and 3 below, it is above with the chance 3/4, and E[X²] = 1·3."""
    problem = sde("X", dX="if(X > 0, 1, 3)*dW")
    problem = problem.with_expectations({"a": "X", "b": "X^2", "c": "X > 0"})
    assert paths(problem, "boundary").means(FINE) == approx([0, 3, 0.75], abs=3e-3)


@pytest.mark.parametrize("noise", ["sqrt(X + Y)", "(1 + X*Y/2)"])
def test_a_wall_that_a_correlated_noise_moves(sde, paths, noise):
    problem = sde("X^2*Y + X", dX=f"{noise}*dW1", dY="dW2/2", X=1, Y=0.5, correlation=RHO)
    assert local_order(paths, problem, "boundary", 2) > 2.85
