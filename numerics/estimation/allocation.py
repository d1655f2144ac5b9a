"""Deciding, from the levels so far, what to report and where to spend more work."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log2

import numpy as np

from numerics.core.arrays import Flags, Floats
from numerics.estimation.bounds import Assessment, Estimates
from numerics.estimation.hierarchy import Hierarchy, coupling_pays
from numerics.estimation.settings import Settings

#: A finer grid is added once the bias takes this share of the tolerance.
_BIAS_SHARE = 0.4
#: The default tolerance is never below this many times the rounding error, which the bound holds.
_ABOVE_ROUNDING = 8
#: An observed order this near to the proved one confirms it, and permits extrapolation.
AS_PROVED = 0.5
#: The share of the tolerance that is planned for noise, even if the fixed part now leaves less.
_LEAST_ROOM = 0.7
#: Noise whose square is below this share of its room is not what stands in the way.
_LITTLE_NOISE = 0.1
#: By what twice the points divide a variance. It is hopeful (2 for random points, 4 to 8 for
#: Sobol's on smooth payoffs), since falling short costs only another analysis.
_HOPED_GAIN = 3.5
#: The same for a level that only checks. Its differences are fine detail, and its points are few.
_CHECK_GAIN = 2.3
#: No level grows by more than this between analyses, since its variance is then a guess.
_MOST_GROWTH = 16
#: Operations that take some tens of milliseconds, and may always be added at once.
_SMALL_WORK = 1e9


@dataclass(frozen=True, eq=False)
class InterimAnalysis:
    """The state of a run. Arrays are by payoff."""

    hierarchy: Hierarchy
    target: Floats
    #: The estimate with the smallest error now.
    best: Assessment
    #: The estimate that is cheapest to bring within the target.
    cheapest: Assessment

    @staticmethod
    def at(hierarchy: Hierarchy, settings: Settings) -> "InterimAnalysis":
        plain = Estimates(hierarchy)
        best, checked = plain.finest(), plain.checked()
        target = settings.target(np.abs(best.value), hierarchy.spread)
        if not (settings.tol or settings.rtol):  # a mean of 0 may have lost its spread to a control
            target = np.maximum(target, _ABOVE_ROUNDING * hierarchy.rounding)
        cheapest = checked.where(checked.certain_bias <= _BIAS_SHARE / 2 * target, best)
        best = checked.where(checked.error < best.error, best)
        # At a boundary or a switch the leading term is often of order 1, whatever was proved.
        proved = log2(hierarchy.evidence.assumed.nominal)
        whole = np.where(np.abs(best.order - 1) < AS_PROVED / 2, 1, proved)
        as_proved = np.abs(best.order - whole) < AS_PROVED
        if len(hierarchy.levels) > 3 and hierarchy.evidence.assumed.steady and as_proved.any():
            extrapolated = replace(Estimates(hierarchy, 2.0**whole).finest(), order=best.order)
            too_biased = cheapest.certain_bias > _BIAS_SHARE * target
            cheapest = extrapolated.where(as_proved & too_biased, cheapest)
            best = extrapolated.where(as_proved & (extrapolated.error < best.error), best)
        return InterimAnalysis(hierarchy, target, best, cheapest)

    @cached_property
    def unmet(self) -> Flags:
        return np.asarray(~(self.best.error <= self.target))

    @property
    def scarce(self) -> Flags:
        """Where the target is unmet mainly because a few paths dominate the sample."""
        return np.asarray(self.unmet & (self.hierarchy.scarcity > self.target / 2))

    @property
    def needs_finer_grid(self) -> bool:
        return bool((self.unmet & (self.cheapest.certain_bias > _BIAS_SHARE * self.target)).any())

    def more_points(self) -> list[int]:
        """Double the points of whichever level removes most variance for its cost, a few times."""
        levels, plan = self.hierarchy.levels, self.cheapest
        points = np.array([level.points for level in levels])
        costs = np.array([level.source.cost for level in levels], float)
        if (self.scarce | (self.unmet & (self.hierarchy.missed > self.target / 2))).any():
            return [int(n) for n in np.maximum(points, 2 * points[-1])]
        scale = np.maximum(self.target, 1e-9 * np.nan_to_num(plan.error, posinf=0) + 1e-150)
        # Much of what is fixed is still noise, and will shrink with it.
        rooms = [np.maximum(scale - bound.fixed, _LEAST_ROOM * scale) for bound in plan.bounds]
        pairs = zip(plan.bounds, rooms, strict=True)
        shares = np.hstack([(bound.noise / room**2)[:, self.unmet] for bound, room in pairs])
        if not shares.sum(0).max() > _LITTLE_NOISE:  # so it is what is fixed that must shrink
            return [2 * int(n) for n in points]
        # A long run grows by small steps, since a step that the time limit cuts short is lost.
        allowance = max(costs @ points / 2, _SMALL_WORK)
        # Poorly coupled levels are best kept at the same points, where their noise cancels.
        in_value = np.asarray(plan.sampling_bound.noise[:, self.unmet].any(1))
        tied = [in_value[k] and not coupling_pays(levels, k) for k in range(1, len(levels))]
        wanted, hoped = points.copy(), np.where(in_value, _HOPED_GAIN, _CHECK_GAIN)[:, None]
        while True:
            # Doubling a level doubles the coarser ones that it would overtake.
            moved = np.tri(len(points), dtype=bool) & (wanted == wanted[:, None])
            worst = shares[:, shares.sum(0).argmax()]
            gain = (moved @ worst) / (moved @ (costs * wanted))
            gain[:-1][tied & (wanted[:-1] == wanted[1:])] = -1
            choice = moved[np.argmax(gain)]
            wanted[choice] *= 2
            shares[choice] /= hoped[choice]
            enough = shares.sum(0).max() <= 1 or (wanted >= _MOST_GROWTH * points).any()
            if enough or costs @ (wanted - points) > allowance:
                return [int(n) for n in wanted]
