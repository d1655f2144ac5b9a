"""Curves and surfaces in expressions: (bi)linear between their knots, and flat beyond them."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from math import prod
from typing import Any

import sympy
from sympy import Add, Expr, Rational, S, Symbol

from freelie import InputError
from numerics.problems.market_data import Table
from numerics.problems.symbols import Larger, Smaller, evaluate

#: A curve with parameters among its points is written out, at a cost that grows with its length.
_MOST_SYMBOLIC_POINTS = 200


class TableAtom(sympy.AtomicExpr):  # type: ignore[misc]
    """A table as one leaf of an expression, however large it is."""

    is_number, is_commutative = False, True
    __slots__ = ("name", "table")
    name: str
    table: Table

    def __new__(cls, name: str, table: Table) -> Any:
        atom = super().__new__(cls)
        atom.name, atom.table = name, table
        return atom

    def __getnewargs__(self) -> tuple[str, Table]:
        return self.name, self.table

    def _hashable_content(self) -> tuple[object, ...]:
        return self.name, self.table.axes, self.table.values

    def _sympystr(self, _: object) -> str:
        return self.name


class Lookup(sympy.Function):  # type: ignore[misc]
    """`Lookup(table, slopes, x)` or `(table, slopes, x, y)`.

    Bit k of `slopes` says that it is the derivative by argument k, between the knots.
    """

    is_number = False

    @classmethod
    def eval(cls, atom: TableAtom, slopes: Expr, *place: Expr) -> Expr | None:
        if not all(x.is_Rational for x in place):
            return None
        return Rational(repr(interpolate(atom.table, int(slopes), [*map(float, place)])))

    @property
    def table(self) -> Table:
        table: Table = self.args[0].table
        return table

    @property
    def place(self) -> tuple[Expr, ...]:
        return tuple(self.args[2:])

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        atom, slopes = self.args[0], int(self.args[1])
        return Add(
            *(
                Lookup(atom, slopes | 1 << k, *self.place) * x.diff(symbol)
                for k, x in enumerate(self.place)
                if not slopes >> k & 1
            )
        )

    def value_from(self, value_of: Callable[[Expr], float]) -> float:
        return interpolate(self.table, int(self.args[1]), [*map(value_of, self.place)])


def interpolate(table: Table, slopes: int, place: Sequence[float]) -> float:
    """At one point.

    >>> interpolate(Table(((0.0, 2.0),), (1.0, 5.0)), 0, [0.5])
    2.0
    """
    weights = []
    for k, (knots, x) in enumerate(zip(table.axes, place, strict=True)):
        i, slope = bisect_right(knots, x), slopes >> k & 1
        if 0 < i < len(knots):
            width = knots[i] - knots[i - 1]
            share = (1 if slope else x - knots[i - 1]) / width
            weights.append([(i - 1, 1 - slope - share), (i, share)])
        else:
            weights.append([(max(i - 1, 0), 1.0 - slope)])
    strides = (len(table.axes[-1]), 1)[-len(place) :]
    return float(
        sum(
            prod(weight for _, weight in corner)
            * table.values[sum(i * stride for (i, _), stride in zip(corner, strides, strict=True))]
            for corner in product(*weights)
        )
    )


def curve(x: Expr, xs: Sequence[Expr], ys: Sequence[Expr]) -> Expr:
    """interp(x, xs, ys)."""
    if len(xs) != len(ys):
        raise InputError(f"interp is given {len(xs)} knots but {len(ys)} values.")
    gaps = [b - a for a, b in pairwise(xs)]
    for k, gap in enumerate(gaps, 1):
        if gap.is_number and not evaluate(gap, {}) > 0:
            raise InputError(f"the knots of interp must increase, and number {k + 1} does not.")
    if all(e.is_number for e in (*xs, *ys)):
        knots, values = (tuple(evaluate(e, {}) for e in row) for row in (xs, ys))
        return Lookup(TableAtom("interp", Table((knots,), values)), S.Zero, x)
    if len(xs) > _MOST_SYMBOLIC_POINTS:
        raise InputError(
            f"interp takes at most {_MOST_SYMBOLIC_POINTS} points unless all are plain numbers."
        )
    # A gap that is not positive becomes a division by zero, which is refused with its parameters.
    ramps = (
        (y1 - y0) * (Smaller(Larger(x, x0), x1) - x0) / Larger(x1 - x0, 0)
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True))
    )
    return ys[0] + Add(*ramps)
