"""How fast a stepper's bias may be assumed to fall."""

from dataclasses import dataclass
from math import inf, sqrt

#: No bias is believed to fall by more than this when the steps are halved, since a faster term
#: may hide a slower one.
_FASTEST = 4.0


@dataclass(frozen=True)
class Rates:
    """By what ratio the bias may be assumed to fall when the steps are halved."""

    #: Until a ratio has been observed: for a continuous payoff, and for one with jumps.
    continuous: float
    discontinuous: float
    #: The most that is believed, even if more is observed.
    ceiling: float
    #: The same for a payoff that jumps exactly where some paths end.
    atomic: float = inf
    #: False where an order can hold for many halvings and then end, so that extrapolating misleads.
    steady: bool = True

    @staticmethod
    def smooth(weak_order: int) -> "Rates":
        """With smooth coefficients, one order less than is proved."""
        nominal = 2.0**weak_order
        return Rates(min(max(2.0, nominal / 2), _FASTEST), 2.0, min(nominal, _FASTEST))


#: Where theory backs no more than order ½: at kinks and jumps in the noise, at truncated
#: roots and at singular times.
IRREGULAR = Rates(sqrt(2), sqrt(2), 2.0, atomic=sqrt(2))
#: The noise averages out a kink or a jump in the drift, which leaves order 1 or more; but a
#: payoff can ask whether a switch was ever touched, which converges with order ½.
ROUGH_DRIFT = Rates(2.0, 2.0, 2.0, atomic=sqrt(2))
