"""Running sums over paths, whose size does not grow with the number of paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from numerics.backends.plan import Block, Outcome
from numerics.core.arrays import HUGE, Flags, Floats
from numerics.noise.points import BITS

#: Sums are kept apart for the points [0, 32), [32, 64), [64, 128) and so on of each replicate.
FIRST_SHELL = 32
_ENDS = FIRST_SHELL << np.arange(BITS - FIRST_SHELL.bit_length() + 2)
_COUNT, _SUM, _MASS, _INVALID, _LARGEST, _HEAVIEST = range(6)


@dataclass(frozen=True, eq=False)
class Part:
    """One block's share of a tally: by statistic, payoff, replicate and shell."""

    first_shell: int
    statistics: Floats
    #: Plain sums over the valid paths, by replicate and shell.
    diagnostics: Mapping[str, Floats]

    @staticmethod
    def of(outcome: Outcome, block: Block, centre: Floats) -> "Part":
        """Overwrites the outcome."""
        payoffs, start = outcome.payoffs, block.start
        count = payoffs.shape[-1]
        first, last = np.searchsorted(_ENDS, [start, start + count - 1], side="right")
        edges = np.concatenate([[0], _ENDS[first:last] - start, [count]])
        cuts = edges[:-1]
        statistics = np.zeros((6, *payoffs.shape[:-1], len(cuts)))
        with np.errstate(all="ignore"):
            payoffs -= centre[:, None, None]
        sizes = np.abs(payoffs)
        statistics[_LARGEST] = np.maximum.reduceat(sizes, cuts, -1)
        if not (statistics[_LARGEST] < HUGE).all():
            invalid = ~(sizes < HUGE)
            payoffs[invalid] = sizes[invalid] = 0
            statistics[_INVALID] = np.add.reduceat(invalid, cuts, -1, dtype=float)
            statistics[_LARGEST] = np.maximum.reduceat(sizes, cuts, -1)
        payoffs *= outcome.weights
        np.abs(payoffs, out=sizes)
        statistics[_COUNT] = edges[1:] - cuts - statistics[_INVALID]
        statistics[_SUM] = np.add.reduceat(payoffs, cuts, -1)
        statistics[_MASS] = np.add.reduceat(sizes, cuts, -1)
        statistics[_HEAVIEST] = np.maximum.reduceat(sizes, cuts, -1)
        diagnostics = {
            name: np.add.reduceat(np.nan_to_num(values), cuts, -1)
            for name, values in outcome.diagnostics.items()
        }
        return Part(int(first), statistics, diagnostics)


class Tally:
    """Each payoff's deviations from a fixed centre, by replicate."""

    def __init__(self, centre: Floats, replicates: int) -> None:
        self.centre = centre
        self._statistics = np.zeros((6, len(centre), replicates, len(_ENDS)))
        self._diagnostics: dict[str, Floats] = {}
        self.paths = 0

    @property
    def summary(self) -> Callable[[Outcome, Block], Part]:
        return partial(Part.of, centre=self.centre)

    def add(self, first_replicate: int, part: Part) -> None:
        *_, replicates, shells = part.statistics.shape
        place = np.s_[
            ...,
            first_replicate : first_replicate + replicates,
            part.first_shell : part.first_shell + shells,
        ]
        for name, sums in part.diagnostics.items():
            self._diagnostics.setdefault(name, np.zeros(self._statistics.shape[2:]))[place] += sums
        self.paths += int(part.statistics[_COUNT, 0].sum() + part.statistics[_INVALID, 0].sum())
        own = self._statistics[place]
        own[:_LARGEST] += part.statistics[:_LARGEST]
        np.maximum(own[_LARGEST:], part.statistics[_LARGEST:], out=own[_LARGEST:])

    def forget(self, rows: Flags) -> None:
        """Make it as if these payoffs, and their centres, had always been 0."""
        self.centre = self.centre * ~rows
        for statistic in (_SUM, _MASS, _LARGEST, _HEAVIEST):
            self._statistics[statistic, rows] = 0

    def means(self, points: int) -> Floats:
        """The mean deviation of the first `points`, a power of 2, by payoff and replicate."""
        shells = (points // FIRST_SHELL).bit_length()
        return np.asarray(self._statistics[_SUM, ..., :shells].sum(-1) / points)

    def diagnostic(self, name: str, points: int | None = None) -> Floats:
        """Its sum in each replicate over the first `points`, or all; 0 if the program has none."""
        sums = self._diagnostics.get(name, np.zeros(self._statistics.shape[2:]))
        return np.asarray(sums[:, : points and (points // FIRST_SHELL).bit_length()].sum(-1))

    def estimate(self) -> tuple[Floats, Floats]:
        """The mean over the valid paths, and each replicate's share in its error.

        The squares of the shares add up to the variance, also when replicates differ in size.
        """
        counts, sums = self._statistics[[_COUNT, _SUM]].sum(-1)
        with np.errstate(all="ignore"):
            total, used = counts.sum(-1, keepdims=True), (counts > 0).sum(-1, keepdims=True)
            mean = sums.sum(-1, keepdims=True) / total
            shares = (sums - counts * mean) / total * np.sqrt(used / (used - 1.0))
        return self.centre + mean[:, 0], np.where(used > 1, shares, np.nan)

    @property
    def invalid(self) -> Floats:
        """The number of paths that went wrong, by payoff."""
        return np.asarray(self._statistics[_INVALID].sum((1, 2)))

    @property
    def mass(self) -> Floats:
        """The sum of the weighted absolute deviations, by payoff."""
        return np.asarray(self._statistics[_MASS].sum((1, 2)))

    @property
    def largest(self) -> Floats:
        """The largest absolute deviation, by payoff."""
        return np.asarray(self._statistics[_LARGEST].max((1, 2)))

    @property
    def heaviest(self) -> Floats:
        """The largest term of `mass`, by payoff."""
        return np.asarray(self._statistics[_HEAVIEST].max((1, 2)))
