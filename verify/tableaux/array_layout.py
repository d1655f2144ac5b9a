"""Finding the parts of a Butcher array in rows of numbers.

Every layout that fits the shape of the rows is tried: one or two rows of weights, a column of nodes
or none, the empty first row there or left out. One must make more sense than all the others.
"""

from __future__ import annotations

from bisect import bisect_right
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from freelie.errors import InputError
from verify.reading import Constant
from verify.tableaux.evidence import NEAR, conditions_met, nodes_agree, sums_to
from verify.tableaux.tableau import MAX_ORDER, ZERO

_ADVICE = "Write every zero, put | after each node, and draw a rule (---) above the weights."


class TextRow(NamedTuple):
    """One line of numbers. None is a blank cell."""

    cells: list[Constant | None]
    barred: bool  # the first cell stands to the left of a bar
    ruled: bool  # a rule is drawn above it
    label: str = ""  # only a row of weights has one
    spans: tuple[tuple[int, int], ...] = ()  # where the cells after any bar stand in their line

    def body(self, skip_first: bool) -> list[Constant]:
        return [x or ZERO for x in self.cells[skip_first or self.barred :]]

    @property
    def indented(self) -> bool:
        return self.barred or self.cells[0] is None


class Layout(NamedTuple):
    """One reading of the rows."""

    A: list[list[Constant]]
    weights: list[list[Constant]]
    c: list[Constant] | None
    marked: bool  # a bar or an indent shows where the nodes end
    complete: bool  # no weight had to be supplied
    labels: list[str]  # of the rows of weights

    def sense(self) -> tuple[int, bool]:
        """How well this agrees with what any tableau is like, even one with a misprint.

        The second stage does not repeat the first, and most nodes are the sums of their rows.
        """
        if [all(x.value == 0 for x in row) for row in self.A[:2]] == [True, True]:
            return 0, False
        if self.c is None:
            return 1, self.complete
        pairs = [(float(c), sum(map(float, row))) for c, row in zip(self.c, self.A, strict=True)]
        agree = [abs(c - total) < NEAR for c, total in pairs if c or total]
        if 2 * sum(agree) <= len(agree) > 0:
            return 0, self.complete
        return 2 if self.marked or sum(agree) > 1 else 1, self.complete

    def __str__(self) -> str:
        embedded = " and with embedded weights" if self.weights[1:] else ""
        return f"{len(self.A)} stages {'with' if self.c else 'without'} c{embedded}"


def only_layout(rows: list[TextRow], grid: bool) -> Layout:
    """The one reading that makes sense. In a `grid`, blank cells keep the others in their columns.

    Between spaces, blanks count only if the cells stand in columns, and the rows then fit better.
    """
    aligned = None
    if not grid and (columns := _in_columns(rows)):
        with suppress(InputError):
            aligned = _best_layout(columns, True)
    if aligned and not (
        aligned.complete
        and aligned.sense()[0] > 0
        and (aligned.c or conditions_met(aligned.A, aligned.weights[0]))
    ):
        aligned = None
    try:
        layout = _best_layout(rows, grid)
    except InputError:
        if aligned is None:
            raise
        return aligned
    return aligned if aligned and layout.sense()[0] == 0 else layout


def _in_columns(rows: list[TextRow]) -> list[TextRow] | None:
    """The rows with their blank cells, if cells that stand above one another form columns."""
    columns: list[list[int]] = []
    for start, end in sorted(span for row in rows for span in row.spans):
        if columns and start < columns[-1][1]:
            columns[-1][1] = max(columns[-1][1], end)
        else:
            columns.append([start, end])
    starts, aligned = [start for start, _ in columns], []
    barred = rows[0].barred
    for row in rows:
        places = [bisect_right(starts, start) - 1 for start, _ in row.spans]
        body = row.cells[row.barred :]
        if len(set(places)) != len(body) or (barred and not row.barred):
            return None
        cells = dict(zip(places, body, strict=True))
        placed = [cells.get(j) for j in range(max(places, default=-1) + 1)]
        aligned.append(row._replace(cells=row.cells[:barred] + placed or [None], barred=barred))
    return aligned


def _with_orders_as_labels(rows: list[TextRow]) -> list[TextRow]:
    """Take a whole number in the column of nodes for a label, if weights follow it."""
    for count in (2, 1):
        upper, lower = rows[:-count], rows[-count:]
        numbered = [row for row in lower if not row.indented]
        width = max(len(row.cells) for row in lower) - 1
        c, A = [row.cells[0] or ZERO for row in upper], [row.body(True) for row in upper]
        if (
            numbered
            and width in (len(upper), len(upper) + (lower[0].ruled and bool(c and c[0].value)))
            and all(_is_order(row.cells[0]) for row in numbered)
            and (lower[0].ruled or any(sums_to(row.body(True), 1) for row in numbered))
            and any(x.value != 0 for x in c)
            and nodes_agree(c, A)
        ):
            return upper + [
                row
                if row.indented
                else row._replace(cells=[None, *row.cells[1:]], label=str(row.cells[0]))
                for row in lower
            ]
    return rows


def _is_order(cell: Constant | None) -> bool:
    return cell is not None and cell.value in range(1, MAX_ORDER + 1)


def _best_layout(rows: list[TextRow], grid: bool) -> Layout:
    rows = _with_orders_as_labels(rows)
    counts = [k for k in (1, 2) if k <= len(rows)]
    # A rule under the first row may be no more than the header rule of a Markdown table.
    ruled = [k for k in counts if rows[-k].ruled and (k < len(rows) - 1 or k == 1 or not grid)]
    options = product(ruled[-1:] or counts, (True, False), (False, True))
    layouts = [found for option in options if (found := _layout(rows, grid, *option))]
    if not layouts:
        lengths = ", ".join(str(sum(x is not None for x in row.cells)) for row in rows)
        raise InputError(f"rows of {lengths} numbers do not form a Butcher array. {_ADVICE}")
    best = max(layout.sense() for layout in layouts)
    layout, *rivals = (layout for layout in layouts if layout.sense() == best)
    # A label does not show that a square of numbers starts with a column of nodes.
    square = len({len(row.cells) for row in rows[: len(layout.A)]}) == 1
    if square and not conditions_met(layout.A, layout.weights[0]):
        rivals += [
            x for x in layouts if 0 < x.sense()[0] < best[0] and conditions_met(x.A, x.weights[0])
        ]
    if rivals or (best[0] == 0 and not layout.marked):
        readings = " or as ".join(map(str, [layout, *rivals]))
        raise InputError(f"the layout is unclear: it could be read as {readings}. {_ADVICE}")
    return layout


def _layout(
    rows: list[TextRow], grid: bool, weight_rows: int, nodes: bool, first_left_out: bool
) -> Layout | None:
    """The tableau under one reading of the rows, if their shape allows it."""
    upper, lower = rows[:-weight_rows], rows[-weight_rows:]
    stages, marked = len(upper) + first_left_out, lower[-1].indented
    if nodes:
        rectangle = len({len(row.cells) for row in rows}) == 1
        possible = (
            any(row.cells[0] for row in upper)
            and all(row.cells[0] for row in upper[not first_left_out :])
            and all(row.indented == marked for row in lower)
            and (marked or not rectangle)
        )
    else:
        possible = stages > 0 and not any(row.barred and row.cells[0] for row in upper)
    corners = [row.cells[0] if row.barred else None for row in lower]
    if not possible or any(row.label for row in upper):
        return None
    if any(x and x.value != 0 and not _is_order(x) for x in corners):
        return None

    A = [row.body(nodes) for row in upper]
    A = [[], *A] if first_left_out else A
    weights = [row.body(nodes and marked) for row in lower]
    lengths, longest = [len(row) for row in A], max(map(len, weights))
    if grid:
        fits = max(lengths) <= stages and stages - 1 <= longest <= stages
    else:
        shapes = [list(range(stages)), list(range(1, stages + 1)), [stages] * stages]
        skip = lengths[0] <= stages and all(x.value == 0 for x in A[0])
        fits = all(len(row) == stages for row in weights) and any(
            lengths[skip:] == shape[skip:] for shape in shapes
        )
    implicit = any(x.value != 0 for i, row in enumerate(A) for x in row[i:])
    has_first = stages > 1 and all(x.value == 0 for x in A[1])
    if not fits or (first_left_out and (implicit or has_first)):
        return None
    A, weights = ([row + [ZERO] * (stages - len(row)) for row in part] for part in (A, weights))
    c = [ZERO] * first_left_out + [row.cells[0] or ZERO for row in upper]
    labels = [
        row.label or (x.text if x and x.value else "")
        for row, x in zip(lower, corners, strict=True)
    ]
    return Layout(A, weights, c if nodes else None, marked, longest == stages, labels)
