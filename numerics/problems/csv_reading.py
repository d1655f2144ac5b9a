"""Cutting CSV into cells, whichever separator a spreadsheet saved it with."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from freelie import InputError
from numerics.problems.cells import Cell

# A comma may be a decimal mark and a space may group digits, so they lose a tie.
_SEPARATORS = "\t;|, "
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?:\s|$)")
_ROWS_TO_JUDGE_BY = 200
MAX_CELLS = 500_000


def read_cells(text: str) -> tuple[list[list[Cell]], str | None]:
    """The rows that hold anything, and the decimal mark that goes with their separator, if any.

    >>> rows, mark = read_cells("t;r\\n\\n0,5;2%")
    >>> rows[1][1], mark
    (Cell(content='2%', place='row 3, column 2'), None)
    """
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(_SEPARATORS) and not _COMMENT.match(line)
    }
    if declared := _DECLARED.fullmatch(lines.get(1, "")):
        del lines[1]
        separator = declared[1]
        if separator not in _SEPARATORS + ":":
            raise InputError(f"row 1: {separator!r} cannot separate cells. Use , or ; or a tab.")
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(lines, candidate))
    return list(_rows(lines, separator)), None if separator in ";\t" else "."


def _fit(lines: dict[int, str], separator: str) -> tuple[int, int]:
    """How many rows this separator cuts into nothing but numbers, and how many into some."""
    try:
        rows = list(islice(_rows(lines, separator), _ROWS_TO_JUDGE_BY))
    except InputError:
        return 0, 0
    kinds = [[cell.numeric for cell in row[:100] if not cell.empty] for row in rows]
    cut = [row for row in kinds if len(row) > 1]
    return sum(map(all, cut)), sum(map(any, cut))


def _rows(lines: dict[int, str], separator: str) -> Iterator[list[Cell]]:
    """`lines` are by their numbers in the file."""
    trimmed = (f"{line.strip(' ')}\n" for line in lines.values())
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True)
    numbers, start, cells = list(lines), 0, 0
    try:
        for row in reader:
            texts = [text.strip() for text in row]
            while texts and not texts[-1]:
                texts.pop()
            if (cells := cells + len(texts)) > MAX_CELLS:
                raise InputError(f"there are more than {MAX_CELLS:,} cells. Use fewer knots.")
            number, start = numbers[start], reader.line_num
            if texts:
                yield [Cell(text, f"row {number}, column {k}") for k, text in enumerate(texts, 1)]
    except csv.Error:
        raise InputError(
            f"row {numbers[start]}: a cell is far too long. Is a closing quote missing?"
        ) from None
