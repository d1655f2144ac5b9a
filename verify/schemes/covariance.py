"""Whether a symmetric matrix is a covariance, and its factor, by exact elimination."""

from collections.abc import Sequence
from fractions import Fraction
from math import isqrt, sqrt
from typing import Any

from flint import fmpq

Matrix = Sequence[Sequence[Any]]
Factor = tuple[tuple[float, ...], ...]


def is_positive_semidefinite(R: Matrix) -> bool:
    """Decide it exactly, for a symmetric matrix over any ordered field.

    >>> one = Fraction(1)
    >>> is_positive_semidefinite([[one, one], [one, one]])
    True
    >>> is_positive_semidefinite([[0 * one, one], [one, one]])
    False
    """
    return all(entry == 0 for row in _eliminate(R, 0)[1] for entry in row)


def factor_of(R: Matrix, negligible: Any = 0) -> Factor:
    """L with R = L Lᵀ and rank(R) columns, leaving out variances of at most `negligible`.

    The first column belongs to the whole increment S1 + ... + SM, so the others sum to zero.
    """
    columns = _eliminate(R, negligible)[0]
    return tuple(
        tuple(_float(u[j] / variance) * sqrt(_float(variance)) for variance, u in columns)
        for j in range(len(R))
    )


def whole_factor_of(R: Matrix, negligible: Fraction, scale: int) -> list[list[int]]:
    """`factor_of` for a matrix of fractions, in units of 1/scale and within one of them.

    >>> whole_factor_of([[Fraction(2)]], Fraction(0), 1000)
    [[1414]]
    """
    columns = _eliminate(R, negligible)[0]
    return [
        [
            (1 if u[j] > 0 else -1) * isqrt(int(((u[j] * scale) ** 2 / variance).floor()))
            for variance, u in columns
        ]
        for j in range(len(R))
    ]


def _eliminate(R: Matrix, negligible: Any) -> tuple[list[tuple[Any, list[Any]]], Matrix]:
    """Write R = Σ u uᵀ / variance + rest, until no variance in the rest is above `negligible`.

    Each step conditions on one variable of positive variance, which keeps a matrix semidefinite
    or not as it was. A semidefinite rest without a positive variance is zero.
    """
    columns: list[tuple[Any, list[Any]]] = []

    def condition(rest: Matrix, variance: Any, u: list[Any]) -> Matrix:
        columns.append((variance, u))
        slopes = [entry / variance for entry in u]
        return [
            [entry - slope * other for entry, other in zip(row, u, strict=True)]
            for row, slope in zip(rest, slopes, strict=True)
        ]

    R, negligible = [[_fast(entry) for entry in row] for row in R], _fast(negligible)
    sums = [sum(row) for row in R]
    if sum(sums) > negligible:
        R = condition(R, sum(sums), sums)
    while True:
        variances = [row[j] for j, row in enumerate(R)]
        if not (largest := max(variances)) > negligible:
            return columns, R
        R = condition(R, largest, list(R[variances.index(largest)]))


def _fast(x: Any) -> Any:
    """Elimination makes long fractions, which FLINT reduces far faster than Python does."""
    return fmpq(x.numerator, x.denominator) if isinstance(x, Fraction) else x


def _float(x: Any) -> float:
    return int(x.p) / int(x.q) if isinstance(x, fmpq) else float(x)
