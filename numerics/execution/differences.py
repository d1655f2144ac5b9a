"""Results that are differences between copies of a problem, all run on the same points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from numerics.backends.plan import Outcome
from numerics.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stencil:
    """Each result is Σ weight·payoff, over the problem itself and then its copies."""

    #: By result and copy.
    weights: Floats
    #: A typical value of each payoff. Taking it away changes no difference's mean.
    levels: Floats

    def combined(self, outcomes: Sequence[Outcome]) -> Outcome:
        """The paths' weights differ if the rate of jumps does, which gives a likelihood ratio."""
        own = outcomes[0]
        alike = all(np.array_equal(own.weights, other.weights) for other in outcomes[1:])
        common = own.weights if alike else np.mean([other.weights for other in outcomes], 0)
        total = np.zeros_like(own.payoffs)
        with np.errstate(all="ignore"):
            for weights, outcome in zip(self.weights.T, outcomes, strict=True):
                ratio = None if alike else np.nan_to_num(outcome.weights / common)
                for row in np.flatnonzero(weights).tolist():
                    change = outcome.payoffs[row] - self.levels[row]
                    total[row] += weights[row] * (change if ratio is None else change * ratio)
        # A value has the weight 1, and a derivative's weights add up to 0.
        plain = (self.weights[:, 0] == 1) & (np.count_nonzero(self.weights, 1) == 1)
        total[plain] += self.levels[plain, None, None]
        return replace(own, payoffs=total, weights=common)
