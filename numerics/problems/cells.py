"""The cells of a table, and the numbers in them as spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from freelie import InputError
from verify.parsing import describe

_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}
_SPELLINGS = str.maketrans({**dict.fromkeys("−–—‐‑‒", "-"), "’": "'", **_FULL_WIDTH})
_CURRENCY = "[$€£¥]"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?:{_CURRENCY} ?)?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)"
    rf"(?:[eEdD](?P<exponent>[-+]?[0-9]{{1,4}}))? ?(?:(?P<percent>%)|{_CURRENCY})?"
)
# By decimal mark: plain digits, or digits in threes with one separator between them.
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(
    r"(?:[0-9.,]+ ?(?:[dwmy]|(?:day|wk|week|mo|month|yr|year)s?))+|o/n|t/n"
    r"|[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}(?:[ t].*)?"
    rf"|(?:[0-9]{{1,2}}[-. ]*)?{_MONTH}[-., ]*[0-9][0-9, ]*",
    re.IGNORECASE,
)
_NO_VALUE = re.compile(r"n/?a|nan|null|none|[-+]?inf(?:inity)?|-+|#n/a.*|#\S+[!?]|##+", re.I)
_LONGEST_NUMBER = 400


class Cell(NamedTuple):
    """`content` is text, which is "" if there is none, or any object from Python."""

    content: Any
    #: Where a message says it is, such as "row 3, column 2".
    place: str

    @property
    def empty(self) -> bool:
        return isinstance(self.content, str) and not self.content

    @property
    def spelt(self) -> str:
        """Its text with ASCII signs and digits, or "" if it is not text."""
        return self.content.translate(_SPELLINGS) if isinstance(self.content, str) else ""

    @property
    def numeric(self) -> bool:
        """Whether it is a number, with either decimal mark."""
        return bool(_readings(self.content))

    @property
    def label(self) -> bool:
        """Whether it is words, rather than a number, a mistyped one, a date or a mark for none."""
        text = self.content
        if not isinstance(text, str) or not text or self.numeric:
            return False
        if _is_time(text) or _NO_VALUE.fullmatch(text):
            return False
        return (
            text[0].isalpha() or not re.search(r"\d", text) or bool(re.search(r"[^\W\d]{3}", text))
        )

    def error(self, complaint: str) -> InputError:
        """`complaint` continues a sentence whose subject is the cell's content."""
        shown = "the cell" if self.empty else describe(self.content)
        return InputError(f"{self.place}: {shown} {complaint}")


def numbers(cells: Sequence[Cell], usual_mark: str | None = ".") -> list[float]:
    """The number in each cell. All cells have one decimal mark, which any of them may show.

    If none does, 1.234 is read by `usual_mark`, or refused without one. A lone point or comma
    separates thousands only if a cell such as 1,234.5 shows that the table groups digits so.

    >>> numbers([Cell(text, "") for text in ("0,5", "1,234", "−2,5 %")])
    [0.5, 1.234, -0.025]
    """
    readings = [_readings(cell.content) for cell in cells]
    shown: dict[str, Cell] = {}
    grouped = False
    for cell, reading in zip(cells, readings, strict=True):
        if not reading:
            raise _not_a_number(cell)
        if len(reading) == 1:
            (mark,) = reading
            shown.setdefault(mark, cell)
            grouped = grouped or _OTHER[mark] in cell.spelt
            if other := shown.get(_OTHER[mark]):
                raise cell.error(
                    f"and {describe(other.content)} ({other.place}) have different decimal "
                    "marks. Use a point in all cells, or a comma in all."
                )
    decimal = next(iter(shown), usual_mark)
    found = []
    for cell, reading in zip(cells, readings, strict=True):
        low, high = min(reading.values(), key=abs), max(reading.values(), key=abs)
        if not math.isfinite(high):
            raise cell.error("is not a finite number. Give the value.")
        if low != high and not (decimal and (grouped or decimal in cell.spelt)):
            raise cell.error(
                f"may mean {low:g} or {high:g}. Save the numbers without thousands separators, "
                "or with a number of decimals other than three."
            )
        found.append(reading[decimal or "."] + 0.0)
    return found


def refuse_lost_percent(cells: Sequence[Cell], values: Sequence[float]) -> None:
    """Among 2% and 3%, a bare 2.5 has more likely lost its sign than it means 250%."""
    marked = ["%" in cell.spelt for cell in cells]
    if not any(marked):
        return
    largest = max(abs(value) for value, percent in zip(values, marked, strict=True) if percent)
    for cell, value, percent in zip(cells, values, marked, strict=True):
        if not percent and abs(value) > 2 * largest:
            other = cells[marked.index(True)]
            raise cell.error(
                f"has no percent sign, but {describe(other.content)} ({other.place}) has. "
                "Give all of them one, or none."
            )


def _readings(content: Any) -> dict[str, float]:
    """The value with each decimal mark that makes a number of the content."""
    if not isinstance(content, str):
        try:
            real = not isinstance(content, bool | bytes)
            return dict.fromkeys(_DIGITS, float(content)) if real else {}
        except OverflowError:
            return dict.fromkeys(_DIGITS, math.inf)
        except (TypeError, ValueError):
            return {}
    text = content.translate(_SPELLINGS)
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1]}"
    if len(text) > _LONGEST_NUMBER or not (match := _NUMBER.fullmatch(text)):
        return {}
    exponent = int(match["exponent"] or 0) - 2 * bool(match["percent"])
    readings = {}
    for mark, pattern in _DIGITS.items():
        if parts := pattern.fullmatch(match["digits"]):
            digits = parts[0].replace(parts[1] or " ", "").replace(mark, ".")
            readings[mark] = float(f"{match['sign']}{digits}e{exponent}")
    return readings


def _is_time(text: str) -> bool:
    return len(text) <= 40 and bool(_TIME.fullmatch(text))


def _not_a_number(cell: Cell) -> InputError:
    if cell.empty:
        return cell.error("is empty. Fill it in, or delete its row: no value is guessed.")
    if _is_time(str(cell.content)):
        return cell.error(
            "is a date or a tenor. Give a number in the problem's unit of time, such as 0.25 for "
            "three months from now if that is a year."
        )
    if isinstance(cell.content, str) and _NO_VALUE.fullmatch(cell.content):
        return cell.error("is not a number. Fill it in, or delete its row: no value is guessed.")
    return cell.error("is not a number. Write one such as 0.25, 2.5e-1 or 25%.")
