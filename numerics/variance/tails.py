"""Small runs far out in the tails, to see what the real one has not yet met."""

from dataclasses import dataclass, replace

import numpy as np

from numerics.core.arrays import HUGE, Floats
from numerics.core.grid import Grid
from numerics.execution.model import Loader, Model
from numerics.execution.sources import Source
from numerics.stepping.jumps import with_draws
from numerics.variance.pilot import PROBE, affordable_paths, features_of, plain_run, small_run

#: The tail probe widens this many leading normals, by this factor.
_WIDENED, _WIDENING = 3, 3.0
#: A path that outweighs the rest of the probe by this factor is tried again with shorter steps.
_OUTLANDISH = 1e3
#: A feature has moved between two grids if its size typically changed by this logarithm.
_MOVED = 0.3
#: A feature that passes zero changes by a huge factor, which counts as no more than this logarithm.
_OUTLIER = 3
#: The factor on the noise of a hot path. The chance q⁴ is taken as q³, for what multiplies it.
_HEAT = 2.0
#: This share of hot paths may be unstable, and stands for a chance of under 1e-4 in any case.
_WILD = 0.04
#: An event that a sample has not shown has at most this many expected cases, at 95%.
UNSEEN_EVENTS = 3.0


@dataclass(frozen=True, eq=False)
class TailProbe:
    """Paths far out in the leading directions, with their importance weights."""

    deviations: Floats
    features: Floats
    weights: Floats

    @staticmethod
    def run(model: Model, source: Source, centre: Floats, seed: int, count: int = 0) -> "TailProbe":
        count = count or affordable_paths(source, 1024)
        widened = min(_WIDENED, len(source.plan.construction.normals))
        z = np.random.default_rng([seed, -PROBE]).standard_normal((count, widened)).T
        outcome = small_run(source, seed, PROBE, _WIDENING * z[:, None])
        weights = np.prod(_WIDENING * np.exp((1 - _WIDENING**2) * z**2 / 2), 0) / count
        deviations = np.abs(outcome.payoffs[:, 0] - centre[:, None])
        return TailProbe(
            np.where(deviations < HUGE, deviations, 0.0),
            features_of(model, source, outcome.record[0, :, 0]),
            weights * outcome.weights[0],
        )

    @property
    def outlandish(self) -> bool:
        """Whether one path far outweighs the rest, as one that an unstable step threw does."""
        shares = np.sort(self.deviations * self.weights)
        return bool((shares[:, -1] > _OUTLANDISH * shares[:, :-1].sum(1)).any())

    def confirmed_by(self, finer: "TailProbe") -> "TailProbe":
        """With no deviation larger than the same path has on a finer grid."""
        return replace(self, deviations=np.minimum(self.deviations, finer.deviations))

    def moved_from(self, other: "TailProbe", rows: list[int]) -> bool:
        """Whether these features are typically much nearer to 0 on one grid than on the other."""
        count = min(len(self.weights), len(other.weights))
        own, theirs = (np.abs(probe.features[rows, :count]) + 1e-300 for probe in (self, other))
        changes = np.clip(np.nan_to_num(np.log(own / theirs)), -_OUTLIER, _OUTLIER)
        return bool((np.abs(np.average(changes, 1, self.weights[:count])) > _MOVED).any())

    def beyond(self, largest: Floats) -> Floats:
        """The part of each mean that lies beyond the largest deviation sampled so far."""
        return np.asarray((np.maximum(self.deviations - largest[:, None], 0) * self.weights).sum(1))


def crowded(model: Model) -> Model:
    """With so many more jumps drawn, and weighted back, that a probe reaches their count's tail."""
    means = tuple(m + _WIDENING * (m**0.5 + 0.5) for m in model.method.jump_means)
    layout = with_draws(model.method.layout, model.method.equations, means)

    def busier(own: Model) -> Model:
        return replace(own, method=replace(own.method, jump_means=means, layout=layout))

    found = model.derivatives
    found = found and replace(found, copies=tuple(map(busier, found.copies)))
    return replace(busier(model), rotation=None, line=None, derivatives=found)


@dataclass(frozen=True, eq=False)
class HotProbe:
    """Paths with twice the noise throughout, which find basins that few true paths reach.

    By the theory of large deviations, what a share q of them does has a chance of about q⁴.
    """

    #: By payoff, largest first, without the wildest few.
    deviations: Floats
    #: For each of them, a cautious chance that a true path deviates as much.
    chances: Floats

    @staticmethod
    def run(model: Model, grid: Grid, centre: Floats, seed: int, load: Loader) -> "HotProbe":
        hot = replace(model, heat=_HEAT, rotation=None)
        payoffs = plain_run(load(hot, grid), seed, PROBE, 1024).payoffs[:, 0]
        deviations = np.abs(payoffs - centre[:, None])
        ordered = -np.sort(-np.where(deviations < HUGE, deviations, 0.0))
        shares = np.arange(1, ordered.shape[1] + 1) / ordered.shape[1]
        return HotProbe(ordered[:, shares > _WILD], shares[shares > _WILD] ** (_HEAT**2 - 1))

    def beyond(self, largest: Floats, paths: int) -> Floats:
        """∫ P(deviation > x) dx beyond the largest in a sample, where P is at most 3/paths."""
        excess = np.maximum(self.deviations - largest[:, None], 0)
        chances = np.minimum(self.chances, UNSEEN_EVENTS / paths)
        return np.asarray((-np.diff(excess, append=0) * chances).sum(1))
