"""Finding the curve or the surface among rows of cells.

Only words are ever passed over. A row that may be data is read or refused.
"""

import re
from collections import Counter
from typing import NamedTuple

from freelie import InputError
from numerics.problems.cells import Cell

SHAPES = (
    "A curve has two columns, x and its value. A surface has x down the first column, y along "
    "the first row, and a label or nothing in the corner."
)
_NAME_OF_KNOTS = re.compile(
    r"(?:(?-i:t)|x|time|years?|maturity|tenor|expiry|term|strike)(?: *[(\[].*)?", re.IGNORECASE
)
Row = list[Cell]


class Parts(NamedTuple):
    """The knots of each axis in the order given, and the values with the last axis fastest."""

    axes: tuple[Row, ...]
    values: Row


def parts_of(rows: list[Row]) -> Parts:
    """The table in rows that are not blank, without its title, header, margins and footnotes."""
    counts = [sum(cell.numeric for cell in row) for row in rows]
    if not any(counts):
        raise InputError(f"found no columns of numbers. {SHAPES}")
    enough = min(2, max(counts))
    first = next(k for k, count in enumerate(counts) if count >= enough)
    end = len(rows)
    while _is_note(rows[end - 1]):
        end -= 1
    filled = Counter(k for row in rows[first:end] for k, cell in enumerate(row) if not cell.empty)
    columns = sorted(k for k, count in filled.items() if 2 * count >= end - first)
    if len(columns) < 2:
        raise _filled(rows[first])[0].error(f"is in the only full column. {SHAPES}")
    if len(columns) == 2:
        start = _start_of_curve(rows, first)
        for row in rows[:start]:
            refuse_swapped(_filled(row))
        body = [_within(row, columns) for row in rows[start:end]]
        return Parts(([x for x, _ in body],), [value for _, value in body])
    if first and all(
        k < len(rows[first - 1]) and not rows[first - 1][k].empty for k in columns[1:]
    ):
        first -= 1  # what stands over every column is its knot, even if it is no number
    return _surface([_within(row, columns) for row in rows[first:end]])


def refuse_swapped(header: Row) -> None:
    """Since knots may come in any order, only a header can show that a curve's are second."""
    if [bool(_NAME_OF_KNOTS.fullmatch(cell.spelt)) for cell in header] == [False, True]:
        raise header[1].error(
            "looks like the name of the knots, which belong in the first column. Swap the "
            "columns, or rename this one if it holds the values."
        )


def _filled(row: Row) -> Row:
    return [cell for cell in row if not cell.empty]


def _is_note(row: Row) -> bool:
    cell, *others = _filled(row)
    # An unclosed quote makes one cell of all the rows below it.
    return not others and cell.label and "\n" not in cell.content


def _start_of_curve(rows: list[Row], first: int) -> int:
    """Above a header anything is a title. Without one, a title is a single cell of words."""
    start = first
    for k in reversed(range(first)):
        cells = _filled(rows[k])
        if not all(cell.label for cell in cells):
            start = k
        elif len(cells) > 1:
            break
    return start


def _within(row: Row, columns: list[int]) -> Row:
    """The row's cells in the table's columns. It may have no others."""
    for k in sorted(set(range(len(row))).difference(columns)):
        if not row[k].empty:
            raise row[k].error(
                "is in a column that is mostly empty. Fill the column or delete it. In a file "
                "with commas between cells, a number with a comma needs quotes."
            )
    line = row[0].place.rpartition(",")[0]
    return [row[k] if k < len(row) else Cell("", f"{line}, column {k + 1}") for k in columns]


def _surface(rows: list[Row]) -> Parts:
    (corner, *ys), *body = rows
    if not (corner.empty or corner.label or str(corner.content).lower() in ("nan", "-")):
        raise corner.error(f"is in the corner of {len(ys) + 1} columns. {SHAPES}")
    if not body:
        raise ys[0].error(f"has no values below it. {SHAPES}")
    for cell in (*ys, body[0][0]):
        if cell.label:
            raise cell.error(f"is not a number, but stands where a knot belongs. {SHAPES}")
    return Parts(([row[0] for row in body], ys), [cell for row in body for cell in row[1:]])
