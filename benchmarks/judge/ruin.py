"""The first passage below a level of a Lévy process with exponential jumps (Kou and Wang 2003).

With the generator L, the transform u(x) = E_x exp(-sτ) solves Lu = su above the level. It is a sum
of exponentials exp(βx), over the roots β of the Laplace exponent G(β) = s with Re β < 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from judge.transforms import invert_slow_laplace
from judge.truth import Truth


@dataclass(frozen=True)
class Surplus:
    """It starts at `distance` above the level. Without noise, the drift must be positive."""

    distance: float
    drift: float
    sigma: float
    #: The rate and the mean size of the jumps down, and of those up.
    down_rate: float
    down_mean: float
    up_rate: float = 0.0
    up_mean: float = 0.0

    def ruined(self, horizon: float, discount: float = 0.0) -> Truth:
        """E[exp(-discount·τ); τ <= horizon]."""
        return invert_slow_laplace(lambda s: sum(self._transforms(s + discount)) / s, horizon)

    def lifetime(self, horizon: float) -> Truth:
        """E min(τ, horizon)."""
        return invert_slow_laplace(lambda s: (1 - sum(self._transforms(s))) / s**2, horizon)

    def deficit(self, horizon: float) -> Truth:
        """The mean depth below the level at ruin, or 0. What is left of a jump is exponential."""
        by_jump = invert_slow_laplace(lambda s: self._transforms(s)[1] / s, horizon)
        return by_jump.times(self.down_mean)

    def _transforms(self, s: complex) -> tuple[complex, complex]:
        """E exp(-sτ) over the paths that creep to the level, and over those that jump across."""
        down, up = Polynomial([1, self.down_mean]), Polynomial([1, -self.up_mean])
        smooth = Polynomial([-s - self.down_rate - self.up_rate, self.drift, self.sigma**2 / 2])
        roots = (smooth * down * up + self.down_rate * up + self.up_rate * down).trim().roots()
        roots = roots[roots.real < 0]
        # exp(βX - st) is a martingale for each root, which gives one equation at τ.
        values, overshoots = np.exp(roots * self.distance), 1 / down(roots)
        if not self.sigma:
            return 0j, complex(values[0] / overshoots[0])
        creeping, jumping = np.linalg.solve(np.column_stack([np.ones(2), overshoots]), values)
        return complex(creeping), complex(jumping)
