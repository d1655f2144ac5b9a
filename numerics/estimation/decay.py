"""How fast the bias falls, judged from the differences between successive grids.

If the bias falls by a ratio ρ when the steps are halved, what is left after a difference d is
|d|/(ρ - 1). The proved order says what ρ should become in the end, and is never taken on trust.
The ratio used starts from a cautious prior, and follows the differences wherever they stand out
from their noise.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from numerics.core.arrays import Flags, Floats

#: No ratio is taken to be below this, and differences that fall more slowly have stalled.
_SLOWEST = 1.1
#: Standard errors by which a difference is moved: to its plausible limits, to be clearly non-zero,
#: to overrule the assumed ratio, and to show a stall. Each is looked at many times in a run, so
#: the graver the conclusion, the wider the margin.
PLAUSIBLE, _CLEAR, _OVERRULING, _STALLED = 2.0, 3.0, 4.0, 5.0


@dataclass(frozen=True)
class Convergence:
    """What may be assumed about the ratio ρ."""

    #: 2 to the power of the proved order.
    nominal: float
    #: For each payoff, what is assumed while the differences are lost in the noise.
    prior: Floats
    #: The most that is believed, even if more is seen: a faster term may hide a slower one.
    ceiling: Floats
    #: The most by which the variance of a difference falls from one grid to the next.
    coupling: float
    #: Whether an observed order may be extrapolated with.
    steady: bool = True
    #: Whether the largest payoffs have small weights, so that their size says little of a jump: so
    #: where rare events are drawn too often, and in the heavy tails of difference quotients.
    tilted: bool = False


@dataclass(frozen=True, eq=False)
class Difference:
    """A difference between two grids' estimates, for each payoff."""

    value: Floats
    noise: Floats

    def at_least(self, sigmas: float = PLAUSIBLE) -> Floats:
        return np.maximum(np.abs(self.value) - sigmas * self.noise, 0)

    def at_most(self) -> Floats:
        return np.abs(self.value) + PLAUSIBLE * self.noise


@dataclass(frozen=True, eq=False)
class Decay:
    #: The remaining bias over the last difference, 1/(ρ - 1).
    factor: Floats
    #: True where the last difference is clearly no smaller than the one before.
    stalled: Flags
    #: log2 of the last ratio that stood out from the noise, or NaN.
    order: Floats


def decay_of(differences: list[Difference], assumed: Convergence) -> Decay:
    """From at least two successive differences, the coarsest first."""
    ratio = assumed.prior
    order = np.full_like(ratio, np.nan)
    for before, after in pairwise(differences):
        seen = np.abs(before.value / after.value)
        clear = (before.at_least(_CLEAR) > 0) & (after.at_least(_CLEAR) > 0)
        steady = clear & (before.value * after.value > 0)
        cautious = (np.abs(before.value) - before.noise) / (np.abs(after.value) + after.noise)
        believed = np.minimum(seen, np.maximum(assumed.prior, np.where(steady, cautious, 0)))
        ratio = np.where(clear, believed, ratio)
        # A slow ratio between two coarse grids is forgotten once a later one is clearly faster.
        ratio = np.fmax(ratio, np.minimum(before.at_least() / after.at_most(), assumed.prior))
        ratio = np.minimum(ratio, assumed.ceiling)
        ratio = np.where(before.at_most() < ratio * after.at_least(_OVERRULING), seen, ratio)
        order = np.where(steady, np.log2(seen), order)
    stalled = before.at_most() < _SLOWEST * after.at_least(_STALLED)
    return Decay(1 / (np.maximum(ratio, np.minimum(assumed.ceiling, _SLOWEST)) - 1), stalled, order)
