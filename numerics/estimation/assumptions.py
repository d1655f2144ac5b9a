"""What may be assumed about the rate of convergence before it has been observed."""

import numpy as np

from numerics.core.arrays import Flags
from numerics.estimation.decay import Convergence
from numerics.stepping.method import Method

#: Where paths meet walls or switches, their strong order is 1 at best.
_ROUGH_COUPLING = 4.0


def assumed_convergence(method: Method, discontinuous: Flags, atomic: Flags) -> Convergence:
    """The rates that the method declares, for payoffs with and without jumps."""
    rates, nominal = method.rates, 2.0**method.weak_order
    ceiling = np.minimum(rates.ceiling, np.where(atomic, rates.atomic, np.inf))
    prior = np.minimum(np.where(discontinuous, rates.discontinuous, rates.continuous), ceiling)
    coupling = nominal**2 if method.smooth else _ROUGH_COUPLING
    return Convergence(nominal, prior, ceiling, coupling, rates.steady, bool(method.jump_means))
