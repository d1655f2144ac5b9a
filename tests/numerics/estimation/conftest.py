"""Synthetic levels, whose bias and noise are known exactly. They have one payoff."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import hadamard

from numerics.backends.plan import Outcome
from numerics.core.grid import Grid
from numerics.estimation.decay import Convergence
from numerics.estimation.evidence import Evidence, Failures
from numerics.estimation.hierarchy import REPLICATES, Hierarchy, Level
from numerics.execution.tally import Tally
from numerics.variance.pilot import Pilot
from numerics.variance.tails import TailProbe

#: Uncorrelated rows over the replicates, each with mean 0 and standard error 1.
PATTERNS = hadamard(REPLICATES)[1:] * (REPLICATES - 1) ** 0.5


def _convergence(order=2, prior=2.0, ceiling=4.0, coupling=np.inf):
    return Convergence(2.0**order, np.array([prior], float), np.array([ceiling], float), coupling)


def _hierarchy_of(payoffs, *, centre=0.0, jump=0.0, floor=0.0, failing=0.0, far=(0, 0), **assumed):
    centre, levels = np.array([centre], float), []
    for k, values in enumerate(payoffs):
        grid, tally = Grid.through([], 1.0, 2**k), Tally(centre, REPLICATES)
        outcome = Outcome(np.array([values], float), None, {}, np.ones(values.shape), None)
        tally.add(0, tally.summary(outcome, SimpleNamespace(start=0)))
        source = SimpleNamespace(cost=grid.steps)
        levels.append(Level(grid, source, tally, values.shape[1]))
    pilot = Pilot(
        rotation=None,
        centre=centre,
        spread=np.ones(1),
        jumps=np.array([jump], float),
        noisy=np.array([True]),
        discontinuous=np.array([jump > 0]),
        atomic=np.array([False]),
        scale=np.zeros(1),
        arithmetic=np.zeros(1),
        controlled=np.zeros(1),
    )
    evidence = Evidence(
        assumed=_convergence(**assumed),
        tails=TailProbe(np.array([[far[0]]], float), None, np.array([far[1]], float)),
        hot=None,
        floor=np.array([floor], float),
        failures=Failures(rate=failing),
    )
    return Hierarchy(levels, pilot, evidence)


def _hierarchy(means, errors=0.0, points=64, **more):
    means, errors, points = np.broadcast_arrays(means, errors, points)
    replicates = means[:, None] + np.cumsum(errors[:, None] * PATTERNS[: len(means)], 0)
    pairs = zip(replicates, points, strict=True)
    payoffs = [own[:, None] + (-1.0) ** np.arange(count) for own, count in pairs]
    return _hierarchy_of(payoffs, **{"centre": means[0], **more})


@pytest.fixture(scope="session")
def convergence():
    """What is assumed of the ratio by which the bias falls."""
    return _convergence


@pytest.fixture(scope="session")
def hierarchy_of():
    """From each grid's payoffs by replicate and point, and the options of `convergence`.

    `failing` is the rate of earlier failures, and `far` a deviation in the tail with its chance.
    """
    return _hierarchy_of


@pytest.fixture(scope="session")
def hierarchy():
    """From each grid's mean, and the standard error of each level's term.

    The terms are uncorrelated, and each path lies 1 above or below its replicate's mean.
    """
    return _hierarchy
