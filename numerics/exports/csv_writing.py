"""Columns of numbers as CSV that a spreadsheet opens unchanged."""

import math
import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from freelie import InputError
from verify.parsing import write_text

_ROWS_AT_A_TIME = 10_000
_OTHER_FORMATS = (".png", ".pdf", ".svg", ".xlsx", ".xls", ".ods", ".json", ".toml", ".parquet")
# A spreadsheet takes these for a formula, a number, a truth value or a date (MAR1).
_NOT_TEXT = re.compile(
    r"[\W\d]|(?:true|false)$|(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?"
    r"|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)[- ]?\d+$",
    re.IGNORECASE,
)


def text_cell(name: str) -> str:
    """A name as a cell that stays text.

    >>> print(*map(text_cell, ["S", "=1+1", "MAR1", "a,b"]))
    S '=1+1 'MAR1 "a,b"
    """
    text = f"'{name}" if _NOT_TEXT.match(name) else name
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"\t\r\n]', text) else text


def csv_pieces(columns: Mapping[str, NDArray[Any]]) -> Iterator[str]:
    """The header, and then many rows at a time. Numbers keep all their digits.

    A truth value is 1 or 0. A number that is not finite is an empty cell, since a spreadsheet
    would take -inf for a formula.
    """
    yield ",".join(map(text_cell, columns)) + "\n"
    for first in range(0, len(next(iter(columns.values()))), _ROWS_AT_A_TIME):
        cells = [_cells(column[first : first + _ROWS_AT_A_TIME]) for column in columns.values()]
        yield "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _cells(column: NDArray[Any]) -> list[str]:
    numbers = (column.astype(int) if column.dtype == bool else column).tolist()
    return [repr(number) if math.isfinite(number) else "" for number in numbers]


def require_csv_name(path: str | PathLike[str]) -> None:
    """Refuse a name that promises another format."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(f"{path}: this would be CSV, not {suffix}. End the name in .csv.")


def write_csv(path: str | PathLike[str], columns: Mapping[str, NDArray[Any]]) -> None:
    """Write the columns atomically."""
    require_csv_name(path)
    # Without a byte-order mark, Excel reads σ in the local code page.
    mark = "" if all(map(str.isascii, columns)) else "\ufeff"
    write_text(path, "".join([mark, *csv_pieces(columns)]))
