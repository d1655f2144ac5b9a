"""Orthonormal bases and square roots of matrices, the same on every machine."""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from numerics.core.arrays import Floats


def legendre(t: Floats, count: int) -> Floats:
    """The first polynomials that are orthonormal on [0, 1], at t."""
    return np.asarray(legvander(2 * t - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1))


def orthonormal(columns: Floats) -> Floats:
    """Gram-Schmidt: the result is orthogonal however nearly dependent the columns are."""
    q, r = np.linalg.qr(columns)
    return np.asarray(q * np.where(np.diag(r) < 0, -1, 1))


def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = leggauss(count)
    return (nodes + 1) / 2, weights / 2


def square_root(covariance: Floats) -> Floats:
    """L with L Lᵀ = covariance and as many columns as its rank.

    This is Cholesky's factor with pivoting, which unlike eigenvectors is the same everywhere.
    """
    rest = np.array(covariance, dtype=float)
    columns = []
    while len(rest) and (variances := np.diag(rest)).max() > 1e-13:
        pivot = np.argmax(variances >= 0.5 * variances.max())
        columns.append(rest[pivot] / np.sqrt(variances[pivot]))
        rest = rest - np.outer(columns[-1], columns[-1])
    return np.array(columns).reshape(len(columns), len(rest)).T
