"""One line of a Butcher array, cut into a label, the cells that hold numbers, and a note."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from freelie.errors import InputError
from verify.reading import Constant
from verify.tableaux.tableau import read_entry

_LABEL = re.compile(
    r"(b\W{0,2}(hat|embedded|\d|t)?\W{0,3}|b_\w+|hatb|weights|embedded)\s*[:=]?", re.I
)
_DATE = re.compile(
    r"\d{1,4}([/.-])\d{1,2}\1\d{1,4}|\d{1,2}[-. ]+[A-Z][a-zä]{2}\.?|[A-Z][a-zä]{2}[- ]\d{2}"
)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eEdD][-+]?\d+)?")
_WORD = re.compile(
    r"(?!(?:sqrt|cbrt|cos|sin|tan|pi|π)(?![a-z])|[ed][-+]?\d)(?<![a-z])[^\W\d_¼-¾⅐-⅞²³¹⁰-⁹]", re.I
)
# In any language, and the hashes of a column that is too narrow.
SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?[^\W_a-z][^\sa-z,;]{1,12}[!?]|#N/?[ADV]\b|Err:\d{3}|#{3,30}(?=[,;\t])"
)
_ENTRY = re.compile(r"\s*[A-Za-z]+(?:\d+|(?: *\[[\d, ]+\])+) *:?= *[^\s,]+[\s;,]*$")
# These may stand for a number, and so are no notes.
_SYMBOL = re.compile(
    r"(?:alpha|beta|gamma|delta|theta|lambda|sigma|omega|nan|inf\w*|one|zero|half)(?![a-z])", re.I
)
_NOTE = re.compile(r"(?:[(\[]|<[-=]+|←|//|--+)?\s*(?:\d+ ?(?:st|nd|rd|th)\b|[^\W\d]+)")
_LEADING_LABEL = re.compile(
    r"\s*(?:[^:=]{1,60}[:=](?! ?\d{1,2}\))"
    r"|(?:(?:\d+(?:st|nd|rd|th)\S*|\(?order +\d{1,2}\)?(?![/.\d])"
    r"|\(?[^\W\d]\S*)(?:\s+|$)){1,8})",
    re.I,
)


class Line(NamedTuple):
    """`cells` has a blank where the label stood. `spans` are the places of those after any bar."""

    cells: list[str]
    barred: bool = False
    label: str = ""
    notes: tuple[tuple[int, str], ...] = ()  # each with its column
    spans: tuple[tuple[int, int], ...] = ()
    column: int = 0  # of the label

    @property
    def numbers(self) -> list[str]:
        """The cells that are not blank, and hold no word."""
        return [cell for cell in self.cells if cell and not _WORD.search(cell)]

    @property
    def plain(self) -> bool:
        """Whether no word stands among the numbers."""
        return len(self.numbers) == sum(map(bool, self.cells))


def is_wordy(line: str) -> bool:
    """Whether a line has words in it, beyond a typo or the plainest label."""
    words = [word for word in re.split(r"[\s,;|\"]+", line) if word]
    wordy = [bool(_WORD.search(word)) for word in words]
    if not any(wordy) or (_LABEL.fullmatch(words[0]) and not any(wordy[1:]) and len(words) > 1):
        return False
    if sum(bool(_DATE.fullmatch(cell.strip(' "'))) for cell in re.split("[,;\t]", line)) and (
        words[0][0] in "-0123456789" or "," in line or ";" in line
    ):
        return False
    return wordy[0] or any(re.match(r"\W*[^\W\d]{3}", word) for word in words if _WORD.search(word))


def cut(line: str, delimiter: str) -> Line:
    """The parts of a line.

    >>> cut("b (order 2) | 1/2  1/2  <- Heun", " ")[:4]
    (['', '1/2', '1/2'], True, 'b (order 2)', ((3, '<- Heun'),))
    """
    if error := SPREADSHEET_ERROR.search(line):
        raise InputError(f"{error[0]} is a spreadsheet's error, and no number. Mend its formula")
    if _ENTRY.match(line):
        raise InputError("this assigns one entry, but no matrix A was found beside it")
    return _cut_at_spaces(line) if delimiter == " " else _cut_at(delimiter, line)


def _is_label(cell: str) -> bool:
    return cell in ("*", "^") or bool(
        _LABEL.fullmatch(cell) or (_WORD.search(cell) and not _DATE.fullmatch(cell))
    )


def _is_note(text: str) -> bool:
    start = _NOTE.match(text)
    if not start or not _WORD.search(start[0]) or _SYMBOL.match(text.lstrip("([")):
        return False
    return bool(re.search(r"[^\W\d_]{3}", text) or _LABEL.fullmatch(text.strip("()<-=← ")))


def _is_text(cell: str) -> bool:
    """Between delimiters, any word may be a note, since its column must be one without numbers."""
    word = cell[0].isalpha() and _WORD.match(cell) and not _SYMBOL.match(cell)
    return bool(word or _is_note(cell)) and not _DATE.fullmatch(cell)


def _cut_at(delimiter: str, line: str) -> Line:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells, label, notes = [cell.strip() for cell in cells if cell.strip() != "|"], "", []
    first = next((j for j, cell in enumerate(cells) if cell), 0)
    if cells and _is_label(cells[first]):
        label, cells[first] = cells[first], ""
    while cells and (not cells[-1] or _is_text(cells[-1])):
        if note := cells.pop():
            notes.append((len(cells), note))
    return Line(cells, False, label, tuple(notes), column=first)


def _cut_at_spaces(line: str) -> Line:
    line = line.rstrip(" \t;").expandtabs()
    node, bar, _ = line.partition("|")
    start, label = len(node) + 1 if bar else 0, ""
    if bar and _is_label(node.strip()):
        label, node = node.strip(), ""
    elif not bar and (found := _LEADING_LABEL.match(line)) and _is_label(found[0].strip()):
        label, start, node = found[0].strip(), found.end(), ""
    end, note = len(line), ""
    for word in re.finditer(r"(?<![^\s|])[^\s|]", line[start:]):
        rest = line[start + word.start() :]
        if _is_note(rest[:200]) and not re.search(r"\d[./]\d", rest):
            end, note = start + word.start(), rest.strip()
            break
    body = line[start:end].rstrip(" |")
    cells = [node.strip()] * bool(bar or label) + list(_words(body))
    while cells and not cells[-1] and cells[1:]:
        cells.pop()
    for pattern in (r"\S+", r"\S+(?: \S+)*"):  # a cell may have single spaces in it
        spans = tuple((start + x.start(), start + x.end()) for x in re.finditer(pattern, body))
        if len(spans) == len(cells) - bool(bar or label):
            break
    return Line(cells, bool(bar or label), label, ((len(cells), note),) * bool(note), spans)


def _words(text: str) -> Iterator[str]:
    """Split at spaces, but not inside `1/4 - sqrt(3)/6`."""
    if any("," in word and not _DECIMAL_COMMA.fullmatch(word) for word in text.split()):
        yield from (cell.strip() for cell in text.split(","))
        return
    text = re.sub(r"(?<=\S) ([-+]) (?=\S)|\s*([*/^])\s*", r"\1\2", " ".join(text.split("\t\t")))
    cell = ""
    for word in text.split():
        cell += word
        if cell.count("(") <= cell.count(")") and cell not in "+-":
            yield cell
            cell = ""
    if cell:
        yield cell


def read_cell(cell: str, where: str) -> Constant | None:
    """The number in a cell; None if it is blank."""
    cell = cell.removeprefix("'").removeprefix("=")
    if _DATE.fullmatch(cell):
        raise InputError(
            f"{where}: {cell!r} is a date. Spreadsheets turn fractions into dates; "
            "format the cells as text, and type the fractions again"
        )
    if re.fullmatch(r"\([\d.,]+\)", cell):
        raise InputError(
            f"{where}: spreadsheets write negative numbers as {cell[:40]!r}. "
            "Write a minus sign, or leave out the brackets"
        )
    if _DECIMAL_COMMA.fullmatch(cell):
        cell = cell.replace(",", ".")
    return read_entry(cell, where) if cell else None
