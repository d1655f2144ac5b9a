"""E[exp(u·X_T)] for complex u in an affine model (Duffie, Pan and Singleton 2000).

It is exp(u(T)·X_0), where u(t) solves Riccati's equations from u(0) = u. The states are followed
by a constant 1, and u by a term for it.
"""

from dataclasses import dataclass

import numpy as np

from numerics.analysis.jump_means import Averager
from numerics.analysis.riccati import Complexes, solved
from numerics.core.arrays import Floats

#: A rate of u below this is 0 but for rounding.
_STILL = 1e-15


@dataclass(frozen=True, eq=False)
class Transform:
    drift: Floats
    #: The rows of the square-root states.
    factors: tuple[int, ...]
    #: The constant part of the states' covariance, and what multiplies each factor.
    covariances: Floats
    #: Each process's rate, and the mean of a function of its sizes.
    jumps: list[tuple[float, Averager]]
    #: Whether a jump moves a factor.
    displaced: bool
    start: Floats
    horizon: float

    @np.errstate(all="ignore")
    def __call__(self, u: Complexes) -> Complexes:
        """For each row of u, or NaN if it cannot be found or does not exist."""
        waves = u.imag.any(1)
        # The solution for a complex u can pass by the pole that makes the modulus's mean infinite.
        means, moduli = np.split(self._continued(np.vstack([u, u[waves].real])), [len(u)])
        means[waves] += 0 * moduli
        return means

    def _continued(self, u: Complexes) -> Complexes:
        first = self._rate(u)
        ends, known = u + first * self.horizon, np.isfinite(first).all(1)
        moving = np.abs(first[:, :-1]) >= _STILL
        pending = known & moving.any(1)  # a discounted price, for one, is a martingale
        scalar = pending & ~np.delete(moving, self.factors, 1).any(1)
        if scalar.any() and not self.displaced:
            ends[scalar] = self._factor_by_factor(u[scalar])
            pending &= ~(scalar & np.isfinite(ends).all(1))
        if pending.any():
            ends[pending] = self._integrated(u[pending])
        return np.where(known, np.exp(ends @ self.start), complex(np.nan, np.nan))

    def _rate(self, u: Complexes) -> Complexes:
        change = u @ self.drift
        change[:, [-1, *self.factors]] += ((u @ self.covariances) * u).sum(-1).T / 2
        for intensity, mean in self.jumps:
            change[:, -1] += intensity * mean(lambda sizes: np.expm1(u[:, :-1] @ sizes))
        return np.asarray(change)

    def _factor_by_factor(self, u: Complexes) -> Complexes:
        """In closed form, where only the factors' terms of u move."""
        ends = u.copy()
        ends[:, self.factors] = 0
        constants = self._rate(fixed := ends.copy())
        ends[:, -1] += constants[:, -1] * self.horizon
        for f, covariance in zip(self.factors, self.covariances[1:], strict=True):
            if u[:, f].any() or constants[:, f].any():
                linear = self.drift[f, f] + fixed @ covariance[f]
                own = solved(covariance[f, f], linear, constants[:, f], u[:, f], self.horizon)
                ends[:, f] = np.where(own.regular, own.end, np.nan)
                ends[:, -1] += self.drift[f, -1] * own.integral
        return ends

    def _integrated(self, u: Complexes) -> Complexes:
        from scipy.integrate import solve_ivp

        def rate(_: float, flat: Complexes) -> Complexes:
            return self._rate(flat.reshape(u.shape)).ravel()

        found = solve_ivp(rate, (0, self.horizon), u.ravel(), "DOP853", rtol=1e-13, atol=1e-14)
        if found.success:
            return np.asarray(found.y[:, -1].reshape(u.shape))
        # One that explodes takes all with it.
        return np.vstack([self._integrated(own[None]) for own in u]) if len(u) > 1 else u + np.nan
