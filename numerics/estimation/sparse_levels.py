"""The sparse grids for the payoffs on one time grid, and their check at random points."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from numerics.core.arrays import HUGE, Flags, Floats, Integers
from numerics.core.grid import Grid
from numerics.estimation.run import Run
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.execution.values import values_at
from numerics.noise.construction import construct
from numerics.noise.hermite_blocks import Batch, Indices
from numerics.noise.sparse_grid import SparseGrid
from numerics.variance.alignment import Alignment

#: A round settles no more indices than would divide the error by this. The rest can wait until
#: their neighbours have shown what they are worth.
_BOLDEST = 30
#: What opens in a round adds to the error again, so it aims at this share of what is allowed.
_AIM = 0.75
#: A round of fewer operations than this costs less than the Python around it.
NEGLIGIBLE_WORK = 2e7
#: The less a grid has of that, the lower it aims, by up to this factor, to save itself a round.
_FURTHEST = 4
#: Beyond this many, a tenth of a second's, it is too costly to overshoot. The error is then divided
#: by at most the first number, and the second is the aim.
_LARGE_WORK, _CAUTIOUS = 4e9, (2.5, 0.85)
#: The check takes this share of the grid's number of points, as pairs, within these limits.
_CHECK_SHARE, _CHECK_PAIRS = 1 / 32, (128, 1 << 13)
#: A sound grid fails by this many standard errors once in 10,000 checks, which only costs time.
_CHECK_SIGMAS = 4.0
#: All pairs of this many coordinates are tried at once, which is a millisecond's work.
_PAIRED = 20


class StrayNodeError(Exception):
    """A path at a node went wrong."""


@lru_cache(maxsize=8)
def _first_batch(dimensions: int, paired: int) -> tuple[Batch, Flags]:
    """Each axis and every pair of the leading ones, and which of those are settled.

    Pairs matter even where neither axis does, as for the square of Lévy's area.
    """
    axes = np.eye(dimensions + 1, dimensions, -1, dtype=np.int8)
    i, j = np.triu_indices(paired)
    batch = Batch.of(np.vstack([axes, axes[1 + i] + axes[1 + j]]))
    return batch, (batch.indices.sum(1) <= 1) & ~batch.indices[:, paired:].any(1)


class Term(SparseGrid):
    """A sparse grid for one part of a level's integrand, which takes a path of each source."""

    def __init__(
        self, dimensions: int, f: Callable[[Floats], Floats], sources: list[Source], *, tying: bool
    ) -> None:
        super().__init__(dimensions, sources[0].plan.program.outputs.payoffs, f, tying=tying)
        #: Of one point.
        self.cost = sum(source.cost for source in sources)
        self.copies = sum(source.copies for source in sources)

    @property
    def work(self) -> int:
        return self.points * self.cost

    def next_round(self, allowed: Floats) -> tuple[Integers, Indices]:
        """The indices to settle towards this error, and those that then open."""
        boldest, aim = _CAUTIOUS if self.work > _LARGE_WORK else (_BOLDEST, _AIM)
        further = min(1 + NEGLIGIBLE_WORK // self.work, _FURTHEST)
        rows = self.worst(np.maximum(aim * allowed, self.error / boldest) / further)
        return rows, self.beyond(rows)

    def advance(self, rows: Integers, indices: Indices) -> None:
        self.extend(indices)
        self.settle(rows)


class SparseLevel:
    """The value is the sum of its terms', and so is the error."""

    def __init__(
        self, run: Run, model: Model, grid: Grid, plain: Source, alignment: Alignment
    ) -> None:
        """`plain` is the source on this grid with no rotation and no line."""
        self.run, self.grid, method = run, grid, model.method
        turned = construct(grid, method.layout, method.mixing, alignment.rotation, None)
        self.source = replace(plain, plan=replace(plain.plan, construction=turned), line=model.line)
        if plain.bumped:  # each copy has a construction of its own
            self.source = run.source(
                replace(model, rotation=alignment.rotation, widened=None), grid
            )
        #: Along an edge, the first normal is integrated already.
        self.dimensions = self.source.plan.dimensions - alignment.edged
        self.separate = alignment.separate
        self.terms: list[Term] = []

    @property
    def value(self) -> Floats:
        return np.asarray(sum(term.value for term in self.terms))

    @property
    def error(self) -> Floats:
        return np.asarray(sum(term.error for term in self.terms))

    @property
    def unexplained(self) -> Floats:
        return np.asarray(sum(term.unexplained for term in self.terms))

    @property
    def paths(self) -> int:
        return sum(term.points * term.copies for term in self.terms)

    def payoffs(self, source: Source, points: Floats) -> Floats:
        """At points that may lack the first normal."""
        values = values_at(self.run.workers, source, points)
        if not (np.abs(values) < HUGE).all():
            raise StrayNodeError
        return values

    def start(self, rough: int | None) -> None:
        """With `rough` nodes on the line, one term has only those and the other what they miss.

        That remainder is small, so it needs few of its dearer points.
        """
        full, d = self.source, self.dimensions
        term = partial(Term, d, tying=self.separate)
        if rough is None or full.line is None:
            terms = [term(lambda z: self.payoffs(full, z), [full])]
        else:
            few = full.along(replace(full.line, nodes=rough))
            terms = [
                term(lambda z: self.payoffs(few, z), [few]),
                term(lambda z: self.payoffs(full, z) - self.payoffs(few, z), [full, few]),
            ]
        for own in terms:
            own.scale = terms[0].scale
            own.add(*_first_batch(d, d if self.separate else min(d, _PAIRED)))
        # With the noises apart, a product of three normals can hide from all pairs too.
        if self.separate:
            terms[0].complete()
        self.terms = terms

    def passes_check(self, errors: Floats) -> bool:
        """Whether true paths at random points agree with the value, to within its error and theirs.

        Antithetic pairs and the grid's own terms of low order take out most of their noise.
        """
        main, source = self.terms[0], self.source
        pairs = int(min(max(_CHECK_SHARE * main.points, _CHECK_PAIRS[0]), _CHECK_PAIRS[1]))
        rng = np.random.default_rng([self.run.settings.seed, self.grid.steps])
        z = rng.standard_normal((source.plan.dimensions, pairs))
        z = np.concatenate([z, -z], 1)
        control, mean = main.low_order_part(z[len(z) - self.dimensions :])
        true = source.along(replace(source.line, bare=False)) if source.line else source
        samples = self.payoffs(true, z) - control
        samples = (samples[:, :pairs] + samples[:, pairs:]) / 2
        gap = np.abs(samples.mean(1) + mean - self.value)
        return bool((gap <= errors + _CHECK_SIGMAS * samples.std(1) / pairs**0.5).all())
