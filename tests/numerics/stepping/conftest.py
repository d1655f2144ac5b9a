"""Paths on chosen normals, and their means by quadrature, so that nothing is sampled."""

from dataclasses import replace

import numpy as np
import pytest

from numerics.backends import arrays
from numerics.backends.plan import Block
from numerics.core.grid import Grid
from numerics.execution.model import Model
from numerics.stepping.methods import methods_for


class Paths:
    def __init__(self, problem, scheme, steps=1, *, stepper=None, rotation=None):
        method = next(methods_for(problem, scheme, None))
        method = replace(method, stepper=stepper or method.stepper)
        grid = Grid.through(problem.dates, problem.horizon, steps)
        self.plan = Model(problem, method, "sobol", rotation=rotation).source(grid).plan

    def at(self, coordinates):
        """The outcome of these normals, by coordinate and path. A coin is a normal's sign."""
        rows, normals = self.plan.construction.rows, self.plan.construction.normals
        block = Block(np.zeros(1, np.uint64), 0, coordinates.shape[1], coordinates[normals, None])
        noise = arrays.make_noise(self.plan, block)
        noise[np.delete(rows, normals), 0] = np.delete(coordinates, normals, 0)
        return arrays.walk(self.plan, block, noise)

    def means(self, rule):
        """Each payoff's mean by the product of a rule's nodes and weights for one normal."""
        picks = np.indices([len(rule[0])] * self.plan.dimensions).reshape(self.plan.dimensions, -1)
        outcome, weights = self.at(rule[0][picks]), (rule[1] / rule[1].sum())[picks].prod(0)
        return outcome.payoffs[:, 0] @ (weights * outcome.weights[0])


@pytest.fixture(scope="session")
def paths():
    return Paths
