"""Weak orders without sampling noise.

For dX = A0 X dt + Σ Ai X ∘ dWi the mean of one step is a matrix, found by running the real
stepper on the nodes of a quadrature rule, and the truth is a matrix exponential.
"""

from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg import expm

from numerics import Problem
from numerics.backends import arrays
from numerics.backends.plan import Block
from numerics.core.grid import Grid
from numerics.estimation.extrapolation import error_exponents, extrapolation_weights
from numerics.execution.model import Model
from numerics.stepping.method import default_tableau
from numerics.stepping.methods import methods_for

NOISES = 3


@cache
def sparse_grid(dimensions, level):
    """Smolyak's rule, exact for polynomials of normals up to degree 2·level + 1."""
    rules = [hermegauss(n) for n in range(1, level + 2)]
    nodes, weights = [], []
    for total in range(max(0, level - dimensions + 1), level + 1):
        sign = (-1) ** (level - total) * comb(dimensions - 1, level - total)
        for raised in combinations_with_replacement(range(dimensions), total):
            axes = sorted(set(raised))
            own = [rules[raised.count(axis)] for axis in axes]
            for picks in product(*(zip(x, w / w.sum(), strict=True) for x, w in own)):
                node = np.zeros(dimensions)
                node[axes] = [x for x, _ in picks]
                nodes.append(node)
                weights.append(sign * np.prod([w for _, w in picks]))
    return np.array(nodes).T, np.array(weights)


@cache
def linear_sde(seed, calculus="stratonovich"):
    matrices = np.random.default_rng(seed).uniform(-0.7, 0.7, (1 + NOISES, 2, 2)).round(2)
    fields = [[f"({a})*x + ({b})*y" for a, b in matrix] for matrix in matrices]
    problem = Problem.from_fields(
        ["x", "y"],
        fields[0],
        list(zip(*fields[1:], strict=True)),
        initial=[0, 0],
        T=1,
        calculus=calculus,
        expectations={"x": "x", "y": "y"},
    )
    correction = sum(a @ a for a in matrices[1:]) / 2 if calculus == "stratonovich" else 0
    return problem, expm(matrices[0] + correction)


def mean_steps(problem, method, steps, level):
    """The mean of one step, for each side of the coin if the scheme has one."""
    plan = Model(problem, method, "sobol").source(Grid.through([], 1 / steps, 1)).plan
    construction = plan.construction
    nodes, weights = sparse_grid(len(construction.normals), level)
    means = []
    for coin in (-1, 1) if len(construction.rows) > len(nodes) else (0,):
        noise = np.full((construction.height, 1, len(weights)), float(coin))
        noise[construction.rows[construction.normals], 0] = nodes
        block = Block(np.zeros(1), 0, len(weights))
        ends = [arrays.walk(replace(plan, initial=x), block, noise).payoffs for x in np.eye(2)]
        means.append(np.array([end[:, 0] @ weights for end in ends]).T)
    return means


def measured_order(scheme, rk=None, *, exponents=(), seed=0, start=8, level=4, **options):
    problem, truth = linear_sde(seed, options.pop("calculus", "stratonovich"))
    method = next(methods_for(problem, scheme, rk, **options))
    values = []
    for n in (start << k for k in range(len(exponents) + 2)):
        means = mean_steps(problem, method, n, level)
        if not options.get("coin_per_path"):
            means = [np.mean(means, 0)]
        values.append(np.mean([np.linalg.matrix_power(mean, n) for mean in means], 0))
    weights = np.array(extrapolation_weights(exponents), float)
    coarse, fine = (
        np.linalg.norm(np.tensordot(weights, runs, 1) - truth) for runs in (values[:-1], values[1:])
    )
    return np.log2(coarse / fine)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize(
    ("scheme", "order"), [("euler", 1), ("nv", 2), ("nn", 2), ("nn:c1=1/3", 2)]
)
def test_the_order_and_one_more_with_romberg(scheme, order, calculus):
    options = {"calculus": calculus, "start": 32}
    assert measured_order(scheme, **options) == pytest.approx(order, abs=0.1)
    extrapolated = measured_order(scheme, exponents=[order], **options)
    assert extrapolated == pytest.approx(order + 1, abs=0.15)


@pytest.mark.parametrize("seed", [0, 1])
def test_nn3_has_order_three_and_four_with_romberg(seed):
    assert measured_order("nn3", seed=seed) == pytest.approx(3, abs=0.15)
    assert measured_order("nn3", exponents=[3], seed=seed, start=4) == pytest.approx(4, abs=0.25)


def test_nn4_has_order_four():
    assert measured_order("nn4") == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize(
    ("scheme", "rk", "order"),
    [("nn", "kutta3", 1), ("nn", "rk4", 2), ("nn", "butcher7", 2), ("nn3", "butcher5", 2)],
)
def test_weak_order_p_takes_a_runge_kutta_method_of_order_2p(scheme, rk, order):
    assert measured_order(scheme, rk, start=64) == pytest.approx(order, abs=0.15)
    assert next(methods_for(linear_sde(0)[0], scheme, rk)).weak_order == order


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("nn:c1=1/3", 2)])
def test_each_further_level_of_romberg_adds_one(scheme, order):
    found = measured_order(scheme, exponents=error_exponents(order, 2), start=8, level=5)
    assert found == pytest.approx(order + 2, abs=0.2)


@pytest.mark.parametrize("levels", [2, 3])
def test_fujiwara_gains_two_orders_with_each_level(levels):
    rk = default_tableau(2 * levels)
    exponents = error_exponents(2, levels - 1, even_until=rk.order // 2)
    found = measured_order("nv", rk, exponents=exponents, start=2, level=7, coin_per_path=True)
    assert found == pytest.approx(2 * levels, abs=0.2)


def test_the_first_flow_is_applied_first(sde):
    """Without noise in x and y, the area's mean shows nothing, but one path shows the order."""
    problem = sde("y", dx="dW", dy="x*dt", calculus="stratonovich")
    method = next(methods_for(problem, "nn:c1=1/4", None))
    plan = Model(problem, method, "sobol").source(Grid.through([], 1.0, 1)).plan
    noise = np.zeros((plan.construction.height, 1, 1))
    noise[1] = 1
    first, second = (row[1] for row in method.stepper.scheme.factor)
    assert method.stepper.scheme.c == (0.25, 0.75)
    found = arrays.walk(plan, Block(np.zeros(1), 0, 1), noise).payoffs.item()
    assert found == pytest.approx(0.25 * first / 2 + 0.75 * (first + second / 2))
