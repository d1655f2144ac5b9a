"""The step for natural boundaries: its order without noise, and models with known answers."""

from itertools import product
from math import e, exp, log, pi, sqrt

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammaincc
from scipy.stats import ncx2, norm

from numerics import sample_paths, simulate
from numerics.backends import arrays
from numerics.backends.plan import Block
from numerics.core.grid import Grid
from numerics.execution.model import Model
from numerics.problems.symbols import TIME
from numerics.stepping.methods import methods_for

RHO = [["W1", "W2", -0.6]]
LOCAL = {
    "two walls": ("X^3 + t*X", {"dX": "(0.3 - t*X)*dt + sqrt(X*(1 - X))*dW", "X": 0.3}),
    "SABR": (
        "F^2*a + F^3",
        {"dF": "a*F^0.3*dW1", "da": "0.7*a*dW2", "F": 1, "a": 0.6, "correlation": RHO},
    ),
    "reactions": (
        "S*I^2 + S^2",
        {
            "dS": "-S*I*dt - sqrt(S*I)*dW1",
            "dI": "(S*I - I)*dt + sqrt(S*I)*dW1 - sqrt(I)*dW2",
            "S": 2,
            "I": 1,
        },
    ),
    "a curved wall": ("X^4", {"dX": "-X*dt + sqrt(2 - exp(X))*dW", "X": -0.2}),
    "a pole": ("X^3", {"dX": "(1/X - X^2)*dt + (1 + X/4)*dW", "X": 1}),
    "3/2": (
        "S^2*v",
        {
            "dS": "sqrt(v)*S*dW1",
            "dv": "v*(1 - v)*dt + v^1.5*dW2",
            "S": 1,
            "v": 0.5,
            "correlation": RHO,
        },
    ),
    "no wall": ("X^2*Y", {"dX": "(2 + sin(Y))*dW1", "dY": "X*dt + (2 + cos(X))*dW2", "Y": 1}),
}


@pytest.mark.parametrize("name", LOCAL)
def test_one_step_agrees_with_the_generator_to_second_order(sde, name):
    problem = sde(LOCAL[name][0], **LOCAL[name][1])
    states, noise, rho = problem.sde.states, problem.sde.diffusion, problem.correlation

    def generator(f):
        rows, letters = range(len(states)), range(len(rho))
        first = sum(b * f.diff(x) for b, x in zip(problem.sde.drift, states, strict=True))
        second = sum(
            noise[a][j] * noise[b][k] * rho[j][k] * f.diff(states[a], states[b])
            for a, b, j, k in product(rows, rows, letters, letters)
        )
        return f.diff(TIME) + first + second / 2

    f, start = problem.expectations["f"], dict(zip(states, problem.initial, strict=True))
    series = [float(g.subs(start | {TIME: 0})) for g in (f, generator(f), generator(generator(f)))]
    errors = []
    for h in (2.0**-7, 2.0**-8):
        short = problem.with_values(T=h)
        method = next(methods_for(short, "boundary", None))
        plan = Model(short, method, "sobol").source(Grid.through([], h, 1)).plan
        rows = plan.construction.rows
        nodes, weights = (np.array([*product(v, repeat=len(rows))]).T for v in hermegauss(7))
        normals = np.zeros((plan.construction.height, 1, nodes.shape[1]))
        normals[rows, 0] = nodes
        values = arrays.walk(plan, Block(np.zeros(1), 0, nodes.shape[1]), normals).payoffs[0, 0]
        errors.append(
            np.average(values, weights=weights.prod(0)) - np.dot(series, [1, h, h * h / 2])
        )
    assert np.log2(errors[0] / errors[1]) > 2.75


def cev_call(beta, sigma, strike):
    """With S = T = 1 and no rates (Schroder 1989; Emanuel and MacBeth 1982 for the put)."""
    x, y = (s ** (2 - 2 * beta) / (sigma * (1 - beta)) ** 2 for s in (1, strike))
    degrees = 1 / abs(1 - beta)
    if beta < 1:
        return ncx2.sf(y, degrees + 2, x) - strike * ncx2.cdf(x, degrees, y)
    return ncx2.sf(x, degrees, y) - strike * ncx2.cdf(y, degrees + 2, x) + strike - 1


KNOWN = {
    **{
        f"CEV {beta}": (
            "max(S - 1.1, 0)",
            {"dS": f"0.9*S^{beta}*dW", "S": 1},
            cev_call(beta, 0.9, 1.1),
        )
        for beta in (-1, -0.3, 0.3, 0.75)
    },
    "CEV 2": ("max(1.1 - S, 0)", {"dS": "0.9*S^2*dW", "S": 1}, cev_call(2, 0.9, 1.1)),
    "a strict local martingale": ("S", {"dS": "S^2*dW", "S": 1}, 2 * norm.cdf(1) - 1),
    "absorption": ("S <= 0", {"dS": "S^0.25*dW", "S": 1}, gammaincc(2 / 3, 8 / 9)),
    "a wall above": ("S >= 3", {"dS": "(3 - S)^0.25*dW", "S": 2}, gammaincc(2 / 3, 8 / 9)),
    "Stratonovich": (
        "S <= 0",
        {"dS": "-dt/4 + sqrt(S)*dW", "S": 0.5, "calculus": "stratonovich"},
        exp(-1),
    ),
    "branching": ("X > 0", {"dX": "X*dt + sqrt(X)*dW", "X": 0.3}, 1 - exp(-0.6 / (1 - 1 / e))),
    "Bessel from zero": ("X", {"dX": "dt/X + dW", "X": 1e-9}, 2 * sqrt(2 / pi)),
    "three alleles": (
        "x*(1 - x - y)",
        {
            "dx": "sqrt(x*y)*dW1 + sqrt(x*(1 - x - y))*dW2",
            "dy": "-sqrt(x*y)*dW1 + sqrt(y*(1 - x - y))*dW3",
            "x": 0.3,
            "y": 0.2,
        },
        0.15 / e,
    ),
    "a rate correlated with the variance": (
        "S*exp(-I)",
        {
            "dS": "r*S*dt + sqrt(v)*S*dW1",
            "dv": "(0.04 - v)*dt + 0.5*sqrt(v)*dW2",
            "dr": "(0.03 - r)*dt + 0.05*dW3",
            "dI": "r*dt",
            "S": 1,
            "v": 0.04,
            "correlation": [*RHO, ["W2", "W3", 0.5]],
        },
        1,
    ),
    "noise that switches off": ("X >= 1", {"dX": "(X <= 1)*dW"}, 2 * norm.sf(1)),
    "oscillating Brownian motion": ("abs(X)", {"dX": "if(X > 0, 1, 3)*dW"}, 1.5 * sqrt(2 / pi)),
}


@pytest.mark.parametrize("name", KNOWN)
def test_models_with_known_answers(sde, name):
    payoff, equations, truth = KNOWN[name]
    result = simulate(sde(payoff, **equations), rtol=4e-3)
    assert (result.status, result.scheme) == ("converged", "boundary")
    assert abs(result["f"].value - truth) <= 1.3 * result["f"].error


def test_paths_stay_between_the_walls_and_reach_them(sde, backend):
    problem = sde("p", dp="sqrt(p - p^2)*dW", p=0.5, T=2)
    paths = sample_paths(problem, steps=3, paths=2000, backend=backend)
    assert (paths["p"].min(), paths["p"].max(), paths.warnings) == (0, 1, ())
    assert ((paths["p"][:, 1] == 0) <= (paths["p"][:, -1] == 0)).all()


def test_far_from_its_walls_a_model_keeps_the_third_order(sde):
    assert simulate(sde("S", dS="0.1*S^0.7*dW", S=1), tol=1e-3).scheme == "nn3"


@pytest.mark.parametrize("noise", ["if(X > 0, 1, 3)", "if(X >= 0, 1, 3)", "1 + 2*(0 > X)"])
def test_an_interface_is_crossed_exactly(sde, backend, noise):
    """Oscillating Brownian motion spends 3/4 of its time above 0, and has E[X²] = 1·3."""
    problem = sde("X", dX=f"({noise})*dW").with_expectations({"square": "X^2", "above": "X > 0"})
    result = simulate(problem, steps=2, paths=2**15, backend=backend)
    assert result["square"].value == pytest.approx(3, abs=5e-3)
    assert result["above"].value == pytest.approx(0.75, abs=3e-3)


@pytest.mark.parametrize(
    ("payoff", "equations", "truth"),
    [
        ("X", {"dX": "0.1*t^(-0.9)*Y*dt", "dY": "0.2*Y*dW", "Y": 1}, 1),
        ("X^2", {"dX": "(1 - t)^(-0.3)*dW"}, 2.5),
        ("X^2", {"dX": "-sqrt(t^(-0.5))*X*dW/2", "X": 1}, exp(0.5)),
        ("X", {"dX": "log(t)*X*dt + 0.1*dW", "X": 1}, 1 / e),
        ("X", {"dX": "dt/sqrt(t*(1 - t)) + dW"}, pi),
        ("X", {"dX": "dt/sqrt(abs(t - 0.36)) + dW"}, 2.8),
    ],
)
def test_integrable_singularities_in_time(sde, backend, payoff, equations, truth):
    result = simulate(sde(payoff, **equations), rtol=1e-3, backend=backend)
    assert result.converged
    assert abs(result["f"].value - truth) <= result["f"].error + 1e-7


def test_a_singularity_with_no_integral_is_left_alone(sde):
    bridge = simulate(sde("X(0.5)^2", dX="-X/(1 - t)*dt + dW"), tol=5e-3)
    assert abs(bridge["f"].value - 0.25) <= bridge["f"].error
    assert not simulate(sde("X", dX="dt/(1 - t) + dW"), tol=log(2) / 10, max_seconds=1).converged


@pytest.mark.parametrize("name", ["absorption", "branching", "CEV 0.3"])
def test_drawing_survivors_only_keeps_the_mean_and_lowers_the_noise(sde, backend, name):
    payoff, equations, _ = KNOWN[name]
    problem = sde(payoff, **equations, dates=[1])
    whole = problem.with_expectations({"f": f"mean({payoff})"})  # dates need the whole path
    a, b = (simulate(p, steps=2, paths=2**16, backend=backend)["f"] for p in (problem, whole))
    assert abs(a.value - b.value) < 4 * np.hypot(a.standard_error, b.standard_error)
    assert name == "CEV 0.3" or a.standard_error < b.standard_error / 2
