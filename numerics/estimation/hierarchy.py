"""A multilevel estimate over ever finer grids, and what its sample says.

All grids take their paths from the same points, and a finer grid takes no more of them than a
coarser one. The estimate is the mean on the coarsest grid plus, for each finer grid, its mean
minus that of the grid before it *on the same points*, which is already known. So no path is
computed twice, and if all grids have the same points the sum is just the finest grid's mean.
Independent scrambles of the points give the sampling error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from numerics.core.arrays import Flags, Floats
from numerics.core.grid import Grid
from numerics.estimation.evidence import Evidence
from numerics.execution.sources import Source
from numerics.execution.tally import FIRST_SHELL, Tally
from numerics.variance.pilot import ROUNDING, Pilot
from numerics.variance.tails import UNSEEN_EVENTS

REPLICATES = 16
#: A sample in which one path has more than this share of the deviations is not yet typical.
_RARE = 0.01
#: Such a sample is taken to be off by up to this many mean deviations: by a factor of 5 for a
#: rare event that was seen once, which is the Poisson bound at 95%.
_ATYPICAL = 4
#: That holds from this share on, and in proportion below it. The allowance is then 16 times the
#: heaviest path's part of the mean, which covers what a power tail of index 1.1 leaves unseen.
_DOMINANT = 0.25
#: The tail probe's estimate of what was never seen is good to no more than this factor.
_UNSEEN = 100
#: The variance is taken as if this many more paths had made the payoff's largest jump. Three
#: standard errors then cover a Poisson count at 98%, also when it is 0.
_MORE_JUMPS = 2
#: Twice the points divide the variance by 8 at best (Owen 1997), so a greater fall is a fluke.
_BEST_GAIN = 8
#: A coarse grid earns points of its own if it leaves at most this share of the next one's variance.
_COUPLED = 0.25
#: A grid looks unstable if its variance and its largest payoff exceed the next grid's this much.
_WILD_VARIANCE, _WILD_PAYOFF = 25, 10


@dataclass(eq=False)
class Level:
    grid: Grid
    source: Source
    tally: Tally
    #: Points in each replicate, a power of 2.
    points: int = 0


def _variance(samples: Floats) -> Floats:
    """Of the mean over the replicates."""
    deviations = samples - samples.sum(-1, keepdims=True) / REPLICATES
    return np.asarray((deviations * deviations).sum(-1) / (REPLICATES * (REPLICATES - 1)))


def level_term(levels: list[Level], k: int, points: int) -> Floats:
    """Level k's term in the sum, from its first `points`, by payoff and replicate."""
    own = levels[k].tally.means(points)
    return own - levels[k - 1].tally.means(points) if k else own


def coupling_pays(levels: list[Level], k: int) -> bool:
    """Whether the grid before level k removes enough of its variance to be worth extra points."""
    points = levels[k].points
    own = _variance(levels[k].tally.means(points))
    left = _variance(level_term(levels, k, points))
    return bool((left <= _COUPLED * own).all())


def looks_unstable(levels: list[Level]) -> bool:
    """Whether the coarsest grid's payoffs scatter far more than the next one's."""
    first, second = (_variance(k.tally.means(k.points)) * k.points for k in levels[:2])
    wilder = levels[0].tally.largest > _WILD_PAYOFF * levels[1].tally.largest
    return bool(((first > _WILD_VARIANCE * second) & wilder & (second > 0)).any())


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A snapshot of at least three levels."""

    levels: list[Level]
    pilot: Pilot
    evidence: Evidence

    @cached_property
    def terms(self) -> Floats:
        levels = self.levels
        terms = [level_term(levels, k, level.points) for k, level in enumerate(levels)]
        return np.array(terms)

    @cached_property
    def largest(self) -> Floats:
        largest: Floats = np.max([level.tally.largest for level in self.levels], 0)
        return largest

    @cached_property
    def spread(self) -> Floats:
        """The mean absolute deviation on the finest grid."""
        finest = self.levels[-1].tally
        return finest.mass / finest.paths

    @cached_property
    def rounding(self) -> Floats:
        steps = self.levels[-1].grid.steps
        return np.asarray(
            ROUNDING
            * (8 + steps) ** 0.5
            * (np.abs(self.pilot.centre) + self.spread + self.pilot.scale)
        )

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """Each term's variance as measured, and what prudence adds to that."""
        levels = self.levels
        measured = _variance(self.terms)
        least = np.zeros_like(measured)
        for k, level in enumerate(levels):
            if level.points > FIRST_SHELL:
                least[k] = _variance(level_term(levels, k, level.points // 2)) / _BEST_GAIN
            # A level with few points can miss a rare difference that the level before it saw.
            if k > 1:
                scaled = measured[k - 1] * levels[k - 1].points / level.points
                least[k] = np.maximum(least[k], scaled / self.evidence.assumed.coupling)
        # All replicates can count the same number of points on each side of a jump, or none on one
        # side, and so agree while they are wrong.
        abrupt = self.pilot.discontinuous | (self.evidence.hot is not None)
        heaviest = np.max([level.tally.heaviest for level in levels], 0)
        jumps = np.maximum(
            self.pilot.jumps, abrupt * (heaviest if self.evidence.assumed.tilted else self.largest)
        )
        # The coarsest level has its share of that, for an estimate that the finest only checks.
        first, whole = (_MORE_JUMPS * (jumps / levels[k].tally.paths) ** 2 for k in (0, -1))
        for k, unseen in ((0, first), (-1, whole - first)):
            least[k] = np.maximum(least[k], measured[k] + unseen)
        return measured, np.maximum(least - measured, 0)

    @cached_property
    def variance(self) -> Floats:
        return np.asarray(sum(self.variances))

    @cached_property
    def allowances(self) -> Floats:
        """What is added to every bound."""
        return self.scarcity + self.missed + self.rounding

    @cached_property
    def tail(self) -> Floats:
        return self.evidence.beyond(self.largest)

    @cached_property
    def missed(self) -> Floats:
        """What may be lost with events too rare to have occurred: failures, other basins, and the
        far side of a kink, if control variates account for all of the side that was seen."""
        paths, hot = self.levels[0].tally.paths, self.evidence.hot
        stake = np.maximum(self.largest, np.abs(self.pilot.centre))
        failed = self.evidence.failures.chance(paths) * stake
        linear = self.pilot.noisy & (self.spread <= self.rounding)
        kinked = linear * _ATYPICAL * self.pilot.controlled * UNSEEN_EVENTS / paths
        return (
            failed
            + kinked
            + (hot.beyond(self.largest, self.levels[-1].tally.paths) if hot else 0.0)
        )

    @cached_property
    def unseen(self) -> Flags:
        """Where noise reaches a payoff, and yet it has been the same on every path."""
        return np.asarray(self.pilot.noisy & (self.spread == 0))

    @cached_property
    def scarcity(self) -> Floats:
        """A rare event or a heavy tail: the sample's own variance is then no guide."""
        finest = self.levels[-1].tally
        share = finest.heaviest / (finest.mass + 1e-300)
        doubt = (share > _RARE) * np.minimum(share / _DOMINANT, 1) * _ATYPICAL
        coarsest = self.levels[0].tally
        whole = np.maximum(self.spread, coarsest.mass / coarsest.paths)
        guess = _UNSEEN * self.tail + _ATYPICAL * whole
        guess = np.where((guess > 0) | (self.pilot.jumps > 0), guess, np.inf)
        return np.where(self.unseen, guess, doubt * whole)

    def combined(self, weights: Floats) -> tuple[Floats, Floats]:
        """Weighted sums of the terms and their standard errors; weights end in level and payoff."""
        samples = (weights[..., None] * self.terms).sum(-3)
        variance = _variance(samples) + (weights**2 * self.variances[1]).sum(-2)
        return samples.sum(-1) / REPLICATES, np.sqrt(variance)
