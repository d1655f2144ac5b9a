"""Curves and surfaces, from CSV files and from Python objects."""

import math
import os
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from freelie import InputError
from numerics.problems.cells import Cell, numbers, refuse_lost_percent
from numerics.problems.csv_reading import read_cells
from numerics.problems.sheet_layout import Parts, parts_of
from numerics.problems.table_objects import parts_of_object
from verify.parsing import located, read_text


@dataclass(frozen=True)
class Table:
    """The values of a curve or a surface at its knots."""

    #: The knots of one axis or two, strictly increasing.
    axes: tuple[tuple[float, ...], ...]
    #: Flat, with the last axis fastest.
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.axes) not in (1, 2) or not all(self.axes):
            raise InputError("a table has one axis or two, each with at least one knot.")
        if not all(math.isfinite(x) for part in (*self.axes, self.values) for x in part):
            raise InputError("a table's knots and values must be finite.")
        if any(a >= b for axis in self.axes for a, b in pairwise(axis)):
            raise InputError("a table's knots must be strictly increasing.")
        if len(self.values) != (size := math.prod(map(len, self.axes))):
            raise InputError(f"these knots need {size} values, not {len(self.values)}.")


def read_table(source: object, folder: Path | None = None) -> Table:
    """A table from a CSV file, whose path is relative to `folder`, or from Python objects.

    These are `(xs, ys)`, `(xs, ys, values)`, rows laid out as in a file, `{x: y}`, a pandas Series
    or DataFrame, and a `Table`. Two by two numbers are `(xs, ys)` if they are a tuple of two lists
    or arrays. In any other form they could as well be two points, and are refused.

    >>> read_table({1: "3%", 0: "2%"})
    Table(axes=((0.0, 1.0),), values=(0.02, 0.03))
    >>> read_table([["t", 90, 110], [0, 0.3, 0.2]])
    Table(axes=((0.0,), (90.0, 110.0)), values=(0.3, 0.2))
    """
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        return _table(parts_of_object(source), ".")
    path = os.fsdecode(source)
    if folder is not None and path and not path.startswith("~/"):
        path = str(folder / path)
    text = read_text(path)
    with located(path):
        rows, usual_mark = read_cells(text)
        return _table(parts_of(rows), usual_mark)


def _table(parts: Parts, usual_mark: str | None) -> Table:
    groups = [*parts.axes, parts.values]
    found = iter(numbers([cell for group in groups for cell in group], usual_mark))
    *axes, values = [list(islice(found, len(group))) for group in groups]
    for cells, read in zip(groups, [*axes, values], strict=True):
        refuse_lost_percent(cells, read)
    orders = list(map(_increasing, parts.axes, axes))
    positions = orders[0]
    if len(axes) == 2:
        positions = [i * len(axes[1]) + j for i in orders[0] for j in orders[1]]
    return Table(tuple(tuple(sorted(axis)) for axis in axes), tuple(values[k] for k in positions))


def _increasing(cells: list[Cell], knots: list[float]) -> list[int]:
    """The positions of the knots, from the least to the greatest."""
    order = sorted(range(len(knots)), key=knots.__getitem__)
    for i, j in pairwise(order):
        if knots[i] == knots[j]:
            raise cells[j].error(
                f"repeats the knot at {cells[i].place}. Keep one; for a step, move one a little."
            )
    return order
