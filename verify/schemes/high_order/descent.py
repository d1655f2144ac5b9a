"""From a random start to a solution of degree 9 with a low cost.

The Jacobian's singular values span eight orders of magnitude there. A method that must lower the
residual at every step crawls along narrow, curved valleys, and ends on long paths. So we take
Newton steps of limited length whatever they do to the residual, and let a fading pull towards a
low cost choose among the solutions.
"""

from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from verify.schemes.high_order.choice import Cost
from verify.schemes.high_order.family import Family
from verify.schemes.high_order.quadrature import Array

# These were set by trial with 26 to 32 flows, where nine starts in ten then succeed. Steps of 0.2
# no longer converge, and a stronger pull holds the path too short.
_LONGEST_STEPS = 0.12, 0.06  # at the start and at the end
_PULL = 0.04  # the share by which the cost alone would shrink L in the first step
_STEPS, _PULLED_STEPS = 260, 120
_WELL_DETERMINED = 1e-3  # singular values above this hardly change within a step
_DAMPINGS = 10 ** np.arange(-20, 6, 0.25)
# The steps amplify round-off. Rounding the points until the steps get short removes it, so that
# other machines follow the same path.
_PLACES = 6
_ARRIVED = 1e-4  # a Newton step so short that the plain method finishes


def descend(L: Array, family: Family, cost: Cost, deadline: float = np.inf) -> Array | None:
    """A solution, or None if the steps or the time run out."""
    for count, longest in enumerate(np.linspace(*_LONGEST_STEPS, _STEPS)):
        if monotonic() > deadline:
            break
        left, sizes, right = np.linalg.svd(family.jacobian(L), full_matrices=False)
        residuals = left.T @ family.residuals(L)
        pull: NDArray[Any] = np.zeros(L.size)
        if count < _PULLED_STEPS:
            slopes = cost.jacobian(L)
            damping = cost.weights.trace**2 / (_PULL * (1 - count / _PULLED_STEPS))
            normal = slopes.T @ slopes + damping * np.eye(L.size)
            pull = np.linalg.solve(normal, slopes.T @ cost.terms(L))
            residuals -= sizes * (right @ pull)
        steps = residuals * sizes / (sizes**2 + _DAMPINGS[:, None])
        lengths = np.linalg.norm(steps, axis=1)
        if count >= _PULLED_STEPS and lengths[0] < _ARRIVED:
            return family.project(L)
        least = int(np.argmax(lengths <= longest))
        L = L - (pull + steps[least] @ right).reshape(L.shape)
        # The curvature spoils the best-determined equations most, and they are cheap to restore.
        gains = sizes / (sizes**2 + max(100 * _DAMPINGS[least], _WELL_DETERMINED**2))
        for _ in range(2):
            correction = gains * (left.T @ family.residuals(L))
            if np.linalg.norm(correction) > longest / 2:
                break
            L = L - (correction @ right).reshape(L.shape)
        if count < _PULLED_STEPS or least:
            L = L.round(_PLACES)
    return None
