"""C(w) for a table of c and R, exactly, and how far the rounding of the table may move it.

C(w) is a polynomial in c and R with no negative coefficient. So rounding moves it most where all
entries are positive and grow.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import comb, inf, isqrt
from operator import mul
from typing import Any, Protocol

from freelie.expectation import MAX_SPLITS, ExpectedProduct
from freelie.words import Word
from verify.schemes.covariance import Matrix
from verify.schemes.high_order.patterns import Pattern, patterns_of
from verify.schemes.high_order.signature import pattern_values


class Product(Protocol):
    """E[exp(Z1)...exp(ZM)], word by word."""

    def coefficient(self, word: Word) -> Any:
        """C(w)."""

    def explains(self, word: Word, residual: Any) -> bool:
        """Whether rounding can move C(w) by this much."""

    def cost(self, word: Word) -> float:
        """The number of products that the two take."""


class ByClosedFormula:
    """By the paper's formula, in any ordered field. The work grows as flows^(letters of w).

    `rounding` has bounds for c and for R, unless they are exact.
    """

    def __init__(
        self, c: Sequence[Any], R: Matrix, rounding: tuple[Sequence[Any], Matrix] | None
    ) -> None:
        rows = [[drift, *row] for drift, row in zip(c, R, strict=True)]
        self._rounded = rounding is not None
        bounds = [[0] * len(row) for row in rows]
        if rounding:
            bounds = [[drift, *row] for drift, row in zip(*rounding, strict=True)]
        # Empty flows change nothing but the work.
        self._flows = [j for j, row in enumerate(rows) if any(x != 0 for x in row + bounds[j])] or [
            0
        ]
        self._product = self._of(rows)
        if rounding:
            sizes = [[abs(x) for x in row] for row in rows]
            self._at_sizes = self._of(sizes)
            self._beyond = self._of(
                [
                    list(map(sum, zip(*pair, strict=True)))
                    for pair in zip(sizes, bounds, strict=True)
                ]
            )

    def _of(self, rows: Matrix) -> ExpectedProduct:
        kept = [rows[j] for j in self._flows]
        return ExpectedProduct(
            [row[0] for row in kept], [[row[1 + k] for k in self._flows] for row in kept]
        )

    def coefficient(self, word: Word) -> Any:
        return self._product.coefficient(word)

    def explains(self, word: Word, residual: Any) -> bool:
        return self._rounded and bool(
            abs(residual) < self._beyond.coefficient(word) - self._at_sizes.coefficient(word)
        )

    def cost(self, word: Word) -> float:
        splits = comb(len(word) + len(self._flows) - 1, len(word))
        return splits * (3 if self._rounded else 1) if splits <= MAX_SPLITS else inf


class BySignature:
    """For rounded entries, from a factor L/scale of R. The work is linear in the number of flows.

    `misfit` is how far L Lᵀ and the shortened c are from the table. It counts as further rounding.
    """

    def __init__(
        self, c: Sequence[Fraction], R: Matrix, bound: Fraction, L: Matrix, scale: int
    ) -> None:
        self.rank = len(L[0])
        self.misfit = Fraction(1, scale) + max(
            abs(Fraction(sum(map(mul, u, v)), scale**2) - R[j][k])
            for j, u in enumerate(L)
            for k, v in enumerate(L)
        )
        self._bound = bound
        rounding = int((bound + self.misfit) * scale) + 1
        drifts = [round(x * scale) for x in c]
        self._path = _Path(drifts, L, scale)
        sizes = [[abs(x) for x in row] for row in L]
        self._at_sizes = _Path([abs(x) for x in drifts], sizes, scale)
        # One more normal, with the same weight in every flow, adds to every entry of R.
        self._beyond = _Path(
            [abs(x) + rounding for x in drifts],
            [[*row, isqrt(rounding * scale) + 1] for row in sizes],
            scale,
        )

    def coefficient(self, word: Word) -> Fraction:
        return self._path.coefficient(word)

    def explains(self, word: Word, residual: Fraction) -> bool:
        # Most residuals are below the rounding of a single entry, which spares the bound.
        return abs(residual) < self._bound or abs(residual) < (
            self._beyond.coefficient(word) - self._at_sizes.coefficient(word)
        )

    def cost(self, word: Word) -> float:
        states = self.rank ** ((len(word) - word.count(0)) // 2)
        return float(len(self._path.missing(word)) * len(self._path.rows) * states)


class _Path:
    """C(w) for the c and L given in units of 1/scale, with each pattern computed once."""

    def __init__(self, c: Sequence[int], L: Matrix, scale: int) -> None:
        self.rows = [[*row, drift] for row, drift in zip(L, c, strict=True)]
        self._scale, self._normals = scale, len(L[0])
        self._known: dict[Pattern, Fraction] = {}

    def missing(self, word: Word) -> list[Pattern]:
        return [pattern for pattern in patterns_of(word) if pattern not in self._known]

    def coefficient(self, word: Word) -> Fraction:
        if missing := self.missing(word):
            drift_last = [tuple(a or -self._normals for a in pattern) for pattern in missing]
            values = pattern_values(drift_last, self.rows, self._scale, self._normals)
            self._known.update(zip(missing, values, strict=True))
        return sum((self._known[pattern] for pattern in patterns_of(word)), Fraction(0))
