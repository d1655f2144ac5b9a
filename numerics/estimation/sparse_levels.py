"""A sparse grid for the payoffs on one time grid, and its check at random points."""

from dataclasses import replace

import numpy as np

from numerics.core.arrays import HUGE, Floats, Integers
from numerics.core.grid import Grid
from numerics.estimation.run import Run
from numerics.execution.model import Model
from numerics.execution.sources import Line
from numerics.execution.values import values_at
from numerics.noise.sparse_grid import Indices, SparseGrid

#: A round settles no more indices than would divide the error by this. The rest can wait until
#: their neighbours have shown what they are worth.
_BOLDEST = 30
#: The check takes this share of the grid's number of points, as pairs, within these limits.
_CHECK_SHARE, _CHECK_PAIRS = 1 / 32, (128, 1 << 13)
#: A sound grid fails by this many standard errors once in 10,000 checks, which only costs time.
_CHECK_SIGMAS = 4.0
#: All pairs of this many coordinates are tried at once, which is a millisecond's work.
_PAIRED = 20


class StrayNodeError(Exception):
    """A path at a node went wrong."""


class SparseLevel:
    def __init__(self, run: Run, model: Model, grid: Grid, rotation: Floats) -> None:
        self.run, self.grid = run, grid
        self.model = replace(model, rotation=rotation, widened=None)
        self.source = run.source(self.model, grid)
        #: With a line, the first normal is integrated already.
        self.dimensions = self.source.plan.dimensions - (model.line is not None)
        self.quadrature = SparseGrid(self.dimensions, len(run.names), self.payoffs)

    @property
    def paths(self) -> int:
        return self.quadrature.points * (self.model.line.nodes if self.model.line else 1)

    def payoffs(self, points: Floats, line: Line | None = None) -> Floats:
        source = replace(self.source, line=line) if line else self.source
        missing = source.plan.dimensions - len(points)
        normals = np.vstack([np.zeros((missing, points.shape[1])), points])
        values = values_at(self.run.workers, source, normals)
        if not (np.abs(values) < HUGE).all():
            raise StrayNodeError
        return values

    def start(self) -> None:
        """With each axis, and every pair of the leading ones.

        Pairs matter even where neither axis does, as for the square of Lévy's area.
        """
        d = self.dimensions
        axes, settled = np.eye(d + 1, d, -1, dtype=np.int8), min(d, _PAIRED)
        i, j = np.triu_indices(settled)
        indices = np.vstack([axes, axes[1 + i] + axes[1 + j]])
        self.quadrature.add(indices, np.arange(len(indices)) <= settled)

    def next_round(self, allowed: Floats) -> tuple[Integers, Indices]:
        """The indices to settle towards this error, and those that then open."""
        quadrature = self.quadrature
        rows = quadrature.worst(np.maximum(allowed, quadrature.error / _BOLDEST))
        return rows, quadrature.beyond(rows)

    def passes_check(self, errors: Floats) -> bool:
        """Whether true paths at random points agree with the value, to within its error and theirs.

        Antithetic pairs and the grid's own terms of low order take out most of their noise.
        """
        quadrature, line = self.quadrature, self.model.line
        pairs = int(np.clip(_CHECK_SHARE * quadrature.points, *_CHECK_PAIRS))
        rng = np.random.default_rng([self.run.settings.seed, self.grid.steps])
        z = rng.standard_normal((self.source.plan.dimensions, pairs))
        z = np.hstack([z, -z])
        control, mean = quadrature.low_order_part(z[len(z) - self.dimensions :])
        samples = self.payoffs(z, line and replace(line, bare=False)) - control
        samples = (samples[:, :pairs] + samples[:, pairs:]) / 2
        gap = np.abs(samples.mean(1) + mean - quadrature.value)
        return bool((gap <= errors + _CHECK_SIGMAS * samples.std(1) / pairs**0.5).all())
