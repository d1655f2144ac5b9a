"""The times at which steps end."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np
from numpy.typing import NDArray

#: Times closer than this fraction of the horizon are the same time.
SAME_TIME = 1e-11


@dataclass(frozen=True)
class Grid:
    """Equal steps between knots, `counts[i]` of them after knot i, all halved `halvings` times.

    >>> Grid.through([0.25], horizon=1.0, steps=2).halved().times.tolist()
    [0.0, 0.125, 0.25, 0.4375, 0.625, 0.8125, 1.0]
    """

    knots: tuple[float, ...]
    counts: tuple[int, ...]
    halvings: int = 0
    #: The knots, by index, at which later stages begin. Few paths live to see those, so their
    #: noise is independent of what came before, and is made only when a path gets there.
    stages: tuple[int, ...] = ()

    @staticmethod
    def through(knots: Iterable[float], horizon: float, steps: int) -> "Grid":
        """The coarsest grid that holds the knots and has no step longer than horizon/steps."""
        kept = [0.0]
        for knot in sorted(knots):
            if min(knot - kept[-1], horizon - knot) > SAME_TIME * horizon:
                kept.append(knot)
        kept.append(horizon)
        counts = (max(1, ceil((b - a) / horizon * steps - 1e-6)) for a, b in pairwise(kept))
        return Grid(tuple(kept), tuple(counts))

    def halved(self, times: int = 1) -> "Grid":
        return replace(self, halvings=self.halvings + times)

    def divided(self, parts: int) -> "Grid":
        """With each step cut into this many."""
        return replace(self, counts=tuple(parts * count for count in self.counts))

    def moved(self, old: Sequence[float], new: Sequence[float]) -> "Grid":
        """With the `new` knots, from 0 to the horizon, in the place of the `old` ones."""
        if len(old) == len(new):
            return replace(self, knots=tuple(np.interp(self.knots, old, new).tolist()))
        middles = (np.array(new[1:]) + new[:-1]) / 2 * old[-1] / new[-1]
        lengths = (np.diff(self.knots) / self.counts)[np.searchsorted(self.knots, middles) - 1]
        counts = np.maximum(np.diff(new) * old[-1] / new[-1] / lengths, 1).round().astype(int)
        return Grid(tuple(new), tuple(counts.tolist()), self.halvings)

    def by_stage(self) -> list["Grid"]:
        return [
            Grid(self.knots[a : b + 1], self.counts[a:b], self.halvings)
            for a, b in pairwise([0, *self.stages, len(self.counts)])
        ]

    @property
    def steps(self) -> int:
        return sum(self.counts) << self.halvings

    @cached_property
    def times(self) -> NDArray[np.float64]:
        ends = np.cumsum([0, *self.counts]) << self.halvings
        return np.interp(np.arange(self.steps + 1), ends, self.knots)

    def positions(self, times: Iterable[float]) -> NDArray[np.intp]:
        """The index of each of these knots among `self.times`."""
        earliest = np.array([*times]) - 2 * SAME_TIME * self.knots[-1]
        return np.asarray(np.searchsorted(self.times, earliest))
