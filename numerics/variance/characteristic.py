"""Controls from the characteristic function of a state, or its logarithm, given F and V.

A payoff's conditional mean is an integral of it over the frequency (Lewis 2001), so that a few
frequencies fit any payoff closely. An affine model knows their means. For a price it is
E[S^(1/2 + iω)], whose variance is finite if the price has a mean.
"""

from functools import lru_cache

from sympy import Expr, Symbol, cos, exp, sin

from numerics.analysis.gaussian_means import VARIANCE

#: 1 over a typical deviation of the state, or of its logarithm, at T.
FREQUENCY = Symbol("@frequency")
#: The controls have these multiples of it, further apart where a payoff's transform is small. Eight
#: or ten gained nothing on random Heston options, since what they leave is ever rarer spikes.
_HARMONICS = (0.4, 1.2, 2.2, 3.6, 6.0, 10.0)


@lru_cache(maxsize=16)
def waves(x: Symbol, geometric: bool) -> tuple[Expr, ...]:
    """Its real and imaginary part at each frequency."""
    controls = []
    for omega in (harmonic * FREQUENCY for harmonic in _HARMONICS):
        size = exp(int(geometric) * (x / 2 - VARIANCE / 8) - omega**2 * VARIANCE / 2)
        controls += [size * cos(omega * x), size * sin(omega * x)]
    return tuple(controls)
