"""The bound on the error of an estimate.

Let Y be the estimate on some grid, d its difference from the grid before, and ρ the ratio by
which the bias falls, so that the truth lies between Y and Y + k d with k = 1/(ρ - 1). The error
is the largest of three bounds, each a fixed part plus a quantile times a standard error:

    sampling   t(99%) se(Y)
    bias       k |d| + t(95%, one side) se(Y + k d)
    check      (1 + k)/3 · (|d'| + t(95%) se(d')), if a finer grid gave the difference d'

No bias is taken to be below the floor that `numerics.variance.resolution` finds. Rounding, and
what a sample of this size cannot be trusted to have seen, are added to each.
"""

from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Any

import numpy as np

from numerics.core.arrays import Flags, Floats
from numerics.estimation.decay import PLAUSIBLE, Difference, decay_of
from numerics.estimation.hierarchy import REPLICATES, Hierarchy
from numerics.estimation.student import student_quantile

#: The noise alone is held to 99%, because a run stops as soon as its estimated error is small,
#: which favours estimates that are too small.
_STRICT = student_quantile(0.995, REPLICATES - 1)
_TWO_SIDED = student_quantile(0.975, REPLICATES - 1)
_ONE_SIDED = student_quantile(0.95, REPLICATES - 1)
#: The finest grid, when it is only a check, must rule out this many times the error.
GROSS = 3.0
#: A difference this many standard errors from zero will not go away with more paths.
_CERTAIN = 3.5
#: The tail probe's estimate is taken as good to this factor.
_TAIL_MARGIN = 2


@dataclass(frozen=True, eq=False)
class Bound:
    """fixed + √(Σ noise), by payoff."""

    fixed: Floats
    #: By level and payoff: the part of the square that more points on that level would shrink.
    noise: Floats

    @property
    def total(self) -> Floats:
        return np.asarray(self.fixed + np.sqrt(self.noise.sum(0)))

    def where(self, use: Flags, other: "Bound") -> "Bound":
        return Bound(np.where(use, self.fixed, other.fixed), np.where(use, self.noise, other.noise))


@dataclass(frozen=True, eq=False)
class Assessment:
    """One way to estimate the payoffs. The last axis of each array is the payoff."""

    value: Floats
    standard_error: Floats
    bias: Floats
    #: The part of the bias that more paths would not explain away.
    certain_bias: Floats
    order: Floats
    sampling_bound: Bound
    bias_bound: Bound
    check_bound: Bound

    @property
    def bounds(self) -> tuple[Bound, ...]:
        return self.sampling_bound, self.bias_bound, self.check_bound

    @cached_property
    def error(self) -> Floats:
        return reduce(np.maximum, (bound.total for bound in self.bounds))

    def where(self, use: Flags, otherwise: "Assessment") -> "Assessment":
        """This assessment for some payoffs, and another for the rest."""
        if use.all() or not use.any():
            return self if use.all() else otherwise
        pairs = ((getattr(self, own.name), getattr(otherwise, own.name)) for own in fields(self))
        mixed: list[Any] = [
            a.where(use, b) if isinstance(a, Bound) else np.where(use, a, b) for a, b in pairs
        ]
        return Assessment(*mixed)


class Estimates:
    """The sequence of estimates on ever finer grids, each a weighted sum of the levels' terms.

    Given the `ratio` by which each payoff's bias falls, each member is improved by one Romberg
    step. That takes four levels.
    """

    def __init__(self, hierarchy: Hierarchy, ratio: Floats | None = None) -> None:
        self.hierarchy, assumed = hierarchy, hierarchy.evidence.assumed
        count = len(hierarchy.levels)
        #: By member of the sequence, level and payoff.
        self.members = np.tri(count)[..., None]
        self.nominal: Floats | float = assumed.nominal
        if ratio is not None:
            self.members = (self.members + np.eye(count)[..., None] / (ratio - 1))[1:]
            self.nominal = 2 * ratio
        # A floor at least doubles with the step, and a member has those of the grids in it.
        grids = (
            self.members - np.roll(self.members, -1, 1) * (np.arange(count) < count - 1)[:, None]
        )
        floors = 2.0 ** np.arange(count)[::-1, None] * hierarchy.evidence.floor
        self.floors = (np.abs(grids) * floors).sum(1)
        self.changes = self.members[1:] - self.members[:-1]
        values, noises = hierarchy.combined(self.changes)
        pairs = zip(values, noises + hierarchy.rounding, strict=True)
        self.differences = [Difference(*pair) for pair in pairs]
        self.decay = decay_of(self.differences, assumed)

    def finest(self) -> Assessment:
        """The last member. Its difference can be small by luck, where the bias passes through a
        turning point, so the one before it sets a floor."""
        k = self.decay.factor
        return self._assess(-1, self.differences[-2], k / self.nominal, self._check(0 * k))

    def checked(self) -> Assessment:
        """The member before, with the last difference to rule out a gross error."""
        k = self.decay.factor
        return self._assess(-2, self.differences[-1], 1 + k, self._check((1 + k) / GROSS))

    def _assess(self, m: int, other: Difference, implies: Floats, check: Bound) -> Assessment:
        """Member m, whose bias is k times its own difference or `implies` times the other."""
        own, k = self.differences[m], self.decay.factor

        def bias(size: Floats, sigmas: float) -> Floats:
            larger = np.maximum(k * size, implies * other.at_least(sigmas))
            return np.where(self.decay.stalled, np.inf, np.maximum(larger, self.floors[m]))

        value, error = self.hierarchy.combined(self.members[m])
        likely = bias(np.abs(own.value), PLAUSIBLE)
        return Assessment(
            value=self.hierarchy.pilot.centre + value,
            standard_error=error,
            bias=likely,
            certain_bias=bias(own.at_least(_CERTAIN), _CERTAIN),
            order=self.decay.order,
            sampling_bound=self._sampling(m, error),
            bias_bound=self._bias(m, likely, error),
            check_bound=check,
        )

    def _sampling(self, m: int, error: Floats) -> Bound:
        """t(99%) se(Y)."""
        return self._bound(0 * error, _STRICT * error, self.members[m], self.hierarchy.tail)

    def _bias(self, m: int, bias: Floats, error: Floats) -> Bound:
        """bias + t(95%, one side) se(Y + k d), and no less noise than two sides of Y would have."""
        far_end = self.members[m] + self.decay.factor * self.changes[m]
        noise = np.maximum(self.hierarchy.combined(far_end)[1], error * _TWO_SIDED / _ONE_SIDED)
        return self._bound(bias, _ONE_SIDED * noise, far_end, self.hierarchy.tail)

    def _check(self, share: Floats) -> Bound:
        """share · (|d'| + t(95%) se(d')) for the last difference d'."""
        weights = share * self.changes[-1]
        value, error = self.hierarchy.combined(weights)
        return self._bound(np.abs(value), _TWO_SIDED * error, weights, 0 * error)

    def _bound(self, fixed: Floats, margin: Floats, weights: Floats, tail: Floats) -> Bound:
        """fixed + margin, with margin² shared among the levels as their variances are."""
        hierarchy = self.hierarchy
        noise = weights**2 * hierarchy.variance
        noise *= margin**2 / np.maximum(noise.sum(0), 1e-300)
        noise[0] += (_TAIL_MARGIN * tail) ** 2
        return Bound(fixed + hierarchy.allowances, noise)
