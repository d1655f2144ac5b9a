"""Turning the leading normals so that Sobol points integrate the payoffs better.

Any rotation leaves the law of the normals as it is. The eigenvectors of E[∇f ∇fᵀ], the active
subspace of Constantine, Dow and Wang (2014), let the best coordinates carry nearly all the
variance, and put a payoff's kink square to the first of them.
"""

import numpy as np

from numerics.core.arrays import HUGE, Floats

#: Where paths part, that matters more than any slope, so a trend outweighs all the gradients.
_TREND = 2.0
#: A trend counts if its square is this many times what noise would give.
_CLEAR = 10


def trends_of(payoffs: Floats, normals: Floats) -> Floats:
    """The direction of each payoff's regression on the normals, where it stands out."""
    count = payoffs.shape[1]
    if count <= len(normals):
        return np.zeros((0, len(normals)))
    centred = payoffs - payoffs.mean(1, keepdims=True)
    slopes = np.linalg.lstsq(normals.T, centred.T, rcond=None)[0].T
    squares = (slopes**2).sum(1)
    clear = squares > _CLEAR * centred.var(1) * len(normals) / count
    return np.asarray(slopes[clear] / np.sqrt(squares[clear, None]))


def rotation_for(features: Floats, points: Floats, trends: Floats) -> Floats | None:
    """`features` is by feature, nudged coordinate (none first) and point; None if all are flat.

    `trends` are further directions that matter, as unit vectors.
    """
    gradients = features[:, 1:] - features[:, :1]
    gradients[~(np.abs(gradients) < HUGE)] = 0
    size = np.sqrt((gradients**2).sum((1, 2)))
    real = size > 1e-7 * np.nan_to_num(np.abs(features)).max((1, 2))
    if not (real.any() or len(trends)):
        return None
    gradients = gradients[real] / size[real, None, None]
    moments = np.einsum("fip,fjp->ij", gradients, gradients) / max(real.sum(), 1)
    moments += _TREND * np.einsum("fi,fj->ij", trends, trends) / max(len(trends), 1)
    rotation = eigenvectors(moments)[:, ::-1]
    if real.any() and points.shape[1] >= 4 * len(points) > 8:
        rotation = _without_cross_terms(rotation, gradients, points, moments)
    return np.ascontiguousarray(rotation)


def eigenvectors(matrix: Floats) -> Floats:
    # Rounding hides the back ends' last bits. The diagonal keeps the original order among
    # directions that the pilot cannot tell apart.
    ties = np.diag(1e-6 / np.arange(1, len(matrix) + 1))
    return np.asarray(np.linalg.eigh(np.round(matrix, 7) + ties)[1])


def _without_cross_terms(
    rotation: Floats, gradients: Floats, points: Floats, moments: Floats
) -> Floats:
    """Keep the first direction, and among the rest diagonalise a nearly quadratic feature.

    Sobol points integrate a sum of squares far better than products of different coordinates.
    """
    rest = rotation[:, 1:]
    own = rest.T @ gradients
    own -= own.mean(-1, keepdims=True)
    centred = points - points.mean(-1, keepdims=True)
    slopes = own @ np.linalg.solve(centred @ centred.T, centred).T
    explained = ((slopes @ centred) ** 2).sum((1, 2)) / ((own**2).sum((1, 2)) + 1e-12)
    if explained.max() < 0.6:
        return rotation
    hessian = slopes[np.round(explained, 6).argmax()] @ rest
    turned = rest @ eigenvectors((hessian + hessian.T) / (np.abs(hessian).max() + 1e-3))
    importance = np.round(np.einsum("ik,ij,jk->k", turned, moments, turned), 7)
    return np.hstack([rotation[:, :1], turned[:, np.argsort(-importance, kind="stable")]])
