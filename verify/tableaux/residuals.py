"""The residuals Φ(t) - 1/γ(t) of one row of weights: exactly, and to many digits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from fractions import Fraction
from typing import Any, Self

from flint import fmpz_mat

from freelie.trees import ElementaryWeights, Tree
from verify.judging.precision import resolution
from verify.judging.rounding import Rounding
from verify.number_field import Element, NumberField, approximation
from verify.tableaux.tableau import Entry, Tableau


class _Residuals:
    """The entries of A and of the weights `part` in some arithmetic, with their Φ."""

    one: Any

    def __init__(self, tableau: Tableau, part: str) -> None:
        self.A = [[self._convert(x.value) for x in row] for row in tableau.A]
        self.b = [self._convert(x.value) for x in tableau.vector(part)]
        self.weights = self._weights()

    def _convert(self, value: Any) -> Any:
        raise NotImplementedError

    def _reduce(self, x: Any) -> Any:
        raise NotImplementedError

    def _weights(self) -> ElementaryWeights:
        return ElementaryWeights(self.A, self.b, self._reduce, self.one)

    def at(self, entry: Entry) -> Any:
        """The value of an entry of A or of the weights."""
        return self.b[entry.row] if entry.column is None else self.A[entry.row][entry.column]

    def moved(self, steps: Mapping[Entry, Any]) -> Self:
        """The residuals after adding a step to some entries."""
        other = copy(self)
        other.A, other.b = list(self.A), list(self.b)
        for entry, step in steps.items():
            if entry.column is None:
                other.b[entry.row] = self.at(entry) + step
            else:
                row = other.A[entry.row] = list(other.A[entry.row])
                row[entry.column] = self.at(entry) + step
        other.weights = other._weights()
        return other


class ExactResiduals(_Residuals):
    """Residuals in the number field of the entries, with decimals at face value."""

    def __init__(self, tableau: Tableau, part: str, field: NumberField) -> None:
        self.field, self.one = field, field.one
        super().__init__(tableau, part)

    def _convert(self, value: Any) -> Element:
        return self.field.element(value)

    def _reduce(self, x: Element) -> Element:
        return self.field.reduce(x)

    def __call__(self, tree: Tree) -> Element:
        return self.weights(tree) - self.one / tree.density


class _IntegerWeights(ElementaryWeights):
    """The same sums of products in FLINT, which is several times as fast on long integers."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # Keyed by identity: the base class keeps every vector that it multiplies by another.
        self._left: dict[int, Any] = {}
        self._right: dict[int, Any] = {}

    def _dot(self, u: Sequence[int], v: Sequence[int]) -> Any:
        if id(u) not in self._left:
            self._left[id(u)] = fmpz_mat(1, len(u), u)
        if id(v) not in self._right:
            self._right[id(v)] = fmpz_mat(len(v), 1, v)
        return self._reduce(int((self._left[id(u)] * self._right[id(v)])[0, 0]))

    def _apply(self, matrix: Sequence[Sequence[int]], v: Sequence[int]) -> list[Any]:
        if id(matrix) not in self._left:
            self._left[id(matrix)] = fmpz_mat(matrix)
        product = self._left[id(matrix)] * fmpz_mat(len(v), 1, v)
        return [self._reduce(int(x)) for x in product.entries()]


class FixedResiduals(_Residuals):
    """Residuals as integers in units of 1/`one`, far finer than the rounding of any entry."""

    one: int

    def __init__(
        self, tableau: Tableau, part: str, rounding: Rounding, floor: float | None = None
    ) -> None:
        self._part = part
        self._uncertainty = {
            e: size for e, size in rounding.uncertainty.items() if e.part in ("A", part) and size
        }
        entries = (x for _, x in tableau.entries())
        self.floor, self.bits = resolution(entries, self._uncertainty.values(), floor)
        self.one = 1 << self.bits
        super().__init__(tableau, part)

    @property
    def rounded(self) -> bool:
        """Whether any of the entries involved is uncertain."""
        return bool(self._uncertainty)

    def _convert(self, value: Any) -> int:
        return approximation(value, self.bits)

    def _reduce(self, x: int) -> int:
        return x >> self.bits

    def _weights(self) -> ElementaryWeights:
        return _IntegerWeights(self.A, self.b, self._reduce, self.one)

    def fixed(self, tree: Tree) -> int:
        """The residual in units of 1/`one`."""
        return int(self.weights(tree)) - self.one // tree.density

    def __call__(self, tree: Tree) -> float:
        try:
            return self.fixed(tree) / self.one
        except OverflowError:
            return 1e300

    def fraction(self, entry: Entry) -> Fraction:
        """The value of an entry of A or of the weights."""
        return Fraction(self.at(entry), self.one)

    def tolerances(self, trees: Sequence[Tree]) -> list[float]:
        """The largest residual that the rounding of the entries explains, for each tree."""
        if not self.rounded:
            return [self.floor] * len(trees)
        from verify.tableaux.sensitivity import propagated_errors

        return [error + self.floor for error in propagated_errors(trees, *self._floats())]

    def quadrature_fails(self, order: int) -> bool:
        """Whether a sharper form of the bushy tree's condition refutes this order."""
        from verify.tableaux.sensitivity import quadrature_fails

        return quadrature_fails(order, *self._floats())

    def _floats(self) -> tuple[list[list[float]], list[float], list[list[float]], list[float]]:
        """A and the weights, and then their uncertainties."""
        stages = range(len(self.b))
        return (
            [[x / self.one for x in row] for row in self.A],
            [x / self.one for x in self.b],
            [[self._uncertainty.get(Entry("A", i, j), 0.0) for j in stages] for i in stages],
            [self._uncertainty.get(Entry(self._part, i), 0.0) for i in stages],
        )
