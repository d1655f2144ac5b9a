"""Butcher's conditions Φ(t) = 1/γ(t) for one tableau, order by order, and its row sums."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import hypot

from freelie.trees import Tree, rooted_trees
from verify.judging.precision import COARSEST, Precision
from verify.number_field import approximation
from verify.reading import Constant
from verify.tableaux.residuals import ExactResiduals, FixedResiduals
from verify.tableaux.rounding import COMPUTED_DIGITS, Rounding, infer_rounding
from verify.tableaux.tableau import MAX_ORDER, Entry, Tableau

# The rows of a computed table come from linear systems, which cost a digit or so beside c.
ROW_NOISE = 20


@dataclass(frozen=True)
class Order:
    """How far one row of weights meets the conditions.

    `order` is only a lower bound if `failing_tree` is None, since the search stopped at its limit,
    or if it is not `refuted`: that tree misses its value, but by no more than rounding explains.
    """

    order: int
    exact: bool
    max_residual: float
    failing_tree: Tree | None
    refuted: bool


class Examination(Precision):
    """One tableau with its precision and its arithmetic, ready for questions."""

    def __init__(self, tableau: Tableau, digits: int | None = None) -> None:
        self.tableau, self.digits = tableau, digits
        self._fixed: dict[str, FixedResiduals] = {}

    def _constants(self) -> list[Constant]:
        return [x for _, x in self.tableau.entries()]

    def _rounding_at(self, digits: int | None) -> Rounding:
        return infer_rounding(self.tableau, digits)

    def exact(self, part: str) -> ExactResiduals | None:
        """The exact residuals of the weights `part`, if they can be had."""
        return ExactResiduals(self.tableau, part, self.field) if self.field else None

    def fixed(self, part: str) -> FixedResiduals:
        """The residuals of the weights `part` to many digits."""
        if part not in self._fixed:
            self._fixed[part] = FixedResiduals(self.tableau, part, self.rounding)
        return self._fixed[part]

    def order(self, part: str, highest: int = MAX_ORDER) -> Order:
        """The order of the weights `part`, looking no further than `highest`."""
        proved = 0
        if exact := self.exact(part):
            trees = (tree for n in range(1, highest + 1) for tree in rooted_trees(n))
            failing = next((tree for tree in trees if exact(tree) != 0), None)
            if failing is None:
                return Order(highest, True, 0.0, None, False)
            proved, near = failing.order - 1, self.fixed(part)
            if not near.rounded or (self.rounding.fractions and _gross(failing, near(failing))):
                return Order(proved, True, 0.0, failing, True)

        residuals, worst = self.fixed(part), 0.0
        for n in range(proved + 1, highest + 1 + (highest == MAX_ORDER)):
            candidates = rooted_trees(n) if n <= highest else _extreme_trees(n)
            failing, sizes = _first_failure(residuals, candidates)
            if failing is None and residuals.quadrature_fails(n):
                failing = candidates[0]
            refuted = failing is not None or n > order_barrier(self.tableau)
            if failing is None:
                size, tree = max(
                    zip(sizes, candidates, strict=True), key=lambda x: x[0] * x[1].density
                )
                failing = tree if refuted or _gross(tree, size) else None
            if failing:
                return Order(n - 1, n - 1 == proved and bool(exact), worst, failing, refuted)
            if n <= highest:
                worst = max(worst, *sizes)
        return Order(highest, False, worst, None, False)

    def error_norm(self, part: str, failing: Tree) -> float:
        """The 2-norm of (Φ(t) - 1/γ(t)) / σ(t) over the trees of the order of a failing one."""
        enough = abs(self.fixed(part)(failing))  # a few digits of the norm need no more precision
        residuals = FixedResiduals(self.tableau, part, Rounding(), enough)
        return hypot(*(residuals(tree) / tree.symmetry for tree in rooted_trees(failing.order)))

    def row_sum(self, row: int) -> tuple[Fraction, float]:
        """The sum of a row of A to many digits, and how far rounding can part it from its node."""
        residuals = self.fixed("b")
        places = [Entry("c", row), *(Entry("A", row, j) for j in range(self.tableau.stages))]
        slack = sum(self.rounding.uncertainty.get(entry, 0.0) for entry in places)
        if self.rounding.digits >= COMPUTED_DIGITS:
            slack *= ROW_NOISE
        return Fraction(sum(residuals.A[row]), residuals.one), slack

    def wrong_nodes(self) -> dict[int, float]:
        """c_i - Σ_j a_ij for the rows where that is more than rounding."""
        wrong = {}
        for i, node in enumerate(self.tableau.vector("c")):
            if field := self.field:
                total = sum(field.element(x.value) for x in self.tableau.A[i])
                if total == field.element(node.value):
                    continue
            (near, slack), residuals = self.row_sum(i), self.fixed("b")
            gap = float(Fraction(approximation(node.value, residuals.bits), residuals.one) - near)
            if (field and not slack) or abs(gap) > slack + residuals.floor:
                wrong[i] = gap
        return wrong


def order_barrier(tableau: Tableau) -> int:
    """The highest order that so many stages allow, by Butcher's barriers for explicit methods."""
    s = tableau.stages
    return s - (s >= 5) - (s >= 8) - (s >= 10) if tableau.explicit else 2 * s


def _gross(tree: Tree, residual: float) -> bool:
    return abs(residual) * tree.density > COARSEST


def _first_failure(
    residuals: FixedResiduals, trees: Sequence[Tree]
) -> tuple[Tree | None, list[float]]:
    """The first tree whose residual rounding does not explain, and the residuals before it."""
    sizes: list[float] = []
    for batch in _batches(trees):
        for tree, tolerance in zip(batch, residuals.tolerances(batch), strict=True):
            size = abs(residuals(tree))
            if size > tolerance:
                return tree, sizes
            sizes.append(size)
    return None, sizes


def _batches(trees: Sequence[Tree]) -> Iterator[Sequence[Tree]]:
    """A short batch first, since an order that fails mostly fails at once."""
    yield trees[:64]
    yield from (trees[start : start + 1024] for start in range(64, len(trees), 1024))


def _extreme_trees(order: int) -> tuple[Tree, Tree]:
    """The bushy and the tall tree, which can refute an order that is too high to enumerate."""
    tall = Tree()
    for _ in range(order - 1):
        tall = Tree([tall])
    return Tree([Tree()] * (order - 1)), tall
