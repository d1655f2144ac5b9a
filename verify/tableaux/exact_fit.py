"""Solving the order conditions for several weights exactly, in the field of the other entries."""

from collections.abc import Sequence

from freelie.trees import Tree
from verify.number_field import Element
from verify.tableaux.residuals import ExactResiduals
from verify.tableaux.tableau import Entry


def solve_weights(
    residuals: ExactResiduals, entries: Sequence[Entry], trees: Sequence[Tree]
) -> dict[Entry, Element] | None:
    """The steps in several weights, by Gauss-Jordan elimination; None if there are none."""
    field = residuals.field
    pivots: dict[int, list[Element]] = {}

    def eliminate(row: list[Element], by: list[Element], column: int) -> list[Element]:
        return [field.reduce(x - row[column] * y) for x, y in zip(row, by, strict=True)]

    for tree in trees:
        slopes = residuals.weights.stage_weights(tree)
        row = [*(slopes[entry.row] for entry in entries), -residuals(tree)]
        for column, pivot in pivots.items():
            row = eliminate(row, pivot, column)
        lead = next((j for j, x in enumerate(row) if x != 0), None)
        if lead == len(entries):
            return None
        if lead is not None:
            row = [field.divide(x, row[lead]) for x in row]
            pivots = {j: eliminate(other, row, lead) for j, other in pivots.items()}
            pivots[lead] = row
    return {entries[j]: row[-1] for j, row in sorted(pivots.items()) if row[-1] != 0}
