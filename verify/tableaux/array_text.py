"""Butcher arrays as people type them, paste them from LaTeX, or save them from a spreadsheet.

This module tells the rows of numbers from the text around them. `array_lines` cuts each line, and
`array_layout` finds the tableau in the rows.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from freelie.errors import InputError
from verify.reading import Constant
from verify.reading.messages import located
from verify.tableaux.array_layout import Layout, TextRow, only_layout
from verify.tableaux.array_lines import SPREADSHEET_ERROR, Line, cut, is_wordy, read_cell
from verify.tableaux.claims import split_claims
from verify.tableaux.error_weights import with_embedded_weights
from verify.tableaux.evidence import sums_to
from verify.tableaux.latex import plain_rows
from verify.tableaux.roles import Naming, Role
from verify.tableaux.tableau import MAX_ORDER, MAX_STAGES, Tableau

_BARS = str.maketrans(dict.fromkeys("│┃║¦∣", "|") | {"−": "-", "\N{NO-BREAK SPACE}": " "})
_RULE = re.compile(r"(?=.*([-=_─━═—–]{2}|-\+|\+-))[-=_+|:─━═—–┼╋╬┴┬├┤┌┐└┘\s,;\"]*")
_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR.pattern})(?<!#)#|(?<!\d)%")  # and not 50%
_LARGEST_WEIGHT = 100  # under a word, larger numbers are years and pages
_STAGE_HEADERS = ("stage", "row", "name", "label")
_HEADINGS = (Role.WEIGHTS, Role.EMBEDDED, Role.ERROR, Role.NODES)
_NOTES_HEADER = re.compile(r"(notes?|comments?|remarks?|description|check|(row ?)?sum|order)", re.I)
_STATED_ORDER = re.compile(r"^(\d+)$|order\W*(\d+)|(\d+)\W*(?:st|nd|rd|th)|\bp *= *(\d+)", re.I)
_BRACKETED_ORDER = re.compile(r"[(\[](\d+)[)\]]")


@dataclass
class _Sheet:
    """The rows of numbers, each under the number of its line, and all that stood around them."""

    rows: dict[int, Line] = field(default_factory=dict)
    ruled: set[int] = field(default_factory=set)
    title: str = ""
    notes_column: int | None = None
    remarks: list[str] = field(default_factory=list)

    def pass_over(self, text: str) -> None:
        """Own up to a line of prose, if it has numbers in it."""
        if re.search(r"\d", text):
            self.remarks.append(f"taken for text: {text.strip()[:80]!r}")


def array_tableau(text: str) -> Tableau:
    """The tableau of a Butcher array.

    >>> heun = array_tableau("0 |\\n1 | 1\\n--+--------\\n  | 1/2  1/2")
    >>> [str(x) for x in heun.b], [str(x) for x in heun.c]
    (['1/2', '1/2'], ['0', '1'])
    """
    claims, text = split_claims(text.translate(_BARS))
    text, remarks = re.sub(r"(?i)\b(b hat|hat b)\b", "bhat", text), list[str]()
    if latex := "&" in text and "\\\\" in text:
        text, remarks = plain_rows(text)
        more, text = split_claims(text)
        claims |= more
    lines = {}
    for number, line in enumerate(text.splitlines(), 1):
        if (line := _COMMENT.split(line)[0]).strip(' \t,;"') and not line.startswith("sep="):
            lines[number] = line
    if len(lines) > 3 * MAX_STAGES or any(len(line) > 200_000 for line in lines.values()):
        raise InputError(f"this is too large for a tableau of at most {MAX_STAGES} stages")
    delimiter = ";" if latex else _delimiter([x for x in lines.values() if not _RULE.fullmatch(x)])
    try:
        sheet = _sheet(lines, delimiter)
    except csv.Error as error:
        raise InputError(str(error)) from None
    sheet.remarks += remarks
    nodes = _row_of_nodes(sheet)
    layout = only_layout(_text_rows(sheet, delimiter), delimiter != " ")
    notes = [(number, *note) for number, row in sheet.rows.items() for note in row.notes]
    if notes and (delimiter != " ") and (not layout.complete or _among_numbers(sheet)):
        raise InputError(f"line {notes[0][0]}: expected a number, not {notes[0][2][:60]!r}")
    if notes:
        sheet.remarks.append(f"taken for notes: {', '.join(repr(x[2][:40]) for x in notes[:12])}")
    if nodes and layout.c:
        raise InputError("the nodes c are given twice, as a column and as a row. Keep one")
    return _tableau(layout._replace(c=nodes or layout.c), claims, sheet)


def _delimiter(lines: list[str]) -> str:
    plain = [line for line in lines if not is_wordy(line)]
    if len(plain) < 2:  # nearly every row has a label or a note
        lines = plain + [
            line for line in lines if len(re.findall(r"(?<![\w(])[\d./]+(?![\w)])", line)) > 1
        ]
    else:
        lines = plain
    text = "\n".join(lines)
    if ";" in re.sub(r";\s*$", "", text, flags=re.M) or ";;" in text:
        return ";"
    if sum(line.count("|") > 2 for line in lines) > len(lines) / 2:
        return "|"
    if "|" in text:
        return " "
    if "\t" in text and not re.search(r"\d +[-+]?\d", text):
        return "\t"
    # In "0,5 0,5" the commas are decimal.
    return "," if "," in text and not re.search(r"\d +[-+]?\d", text) else " "


def _sheet(lines: dict[int, str], delimiter: str) -> _Sheet:
    sheet, ruled, heading, footnote = _Sheet(), False, "", 0
    for number, text in lines.items():
        if _RULE.fullmatch(text):
            ruled = True
            continue
        with located(f"line {number}"):
            line = _with_notes_from(sheet.notes_column, cut(text, delimiter))
        if len(line.cells) > MAX_STAGES + 10:
            raise InputError(f"line {number} has more than the limit of {MAX_STAGES} entries")
        words = text.strip(' \t,;"|')
        if not is_wordy(text) or _is_row(line, sheet, delimiter != " " or "|" in text):
            if footnote:
                found = lines[footnote].strip()[:60]
                raise InputError(f"line {footnote}: expected a row of numbers, not {found!r}")
            if any(line.cells):
                if heading and not line.label and not line.barred:
                    line = line._replace(cells=["", *line.cells], barred=True, label=heading)
                sheet.rows[number] = line
                sheet.ruled |= {number} if ruled else set()
                ruled, heading = False, ""
        elif not sheet.rows:
            with located(f"line {number}"):
                _read_header(text, delimiter, sheet)
        elif len(words.split()) == 1 and _role(words) in _HEADINGS:
            heading = words
        else:
            footnote = footnote or number
            sheet.pass_over(text)
    if not sheet.rows:
        raise InputError("no Butcher array was found: no line holds only numbers")
    return sheet


def _read_header(text: str, delimiter: str, sheet: _Sheet) -> None:
    """A line above the rows: the names of the columns, the title, or other text."""
    words = [word.lower() for word in re.split(r'[\s,;|"]+', text) if word]
    if delimiter != " " and delimiter in text:
        if "c" in words[1 + (words[0] in _STAGE_HEADERS) :]:
            raise InputError("the column of nodes c must come first")
        names = enumerate(next(csv.reader([text], delimiter=delimiter)))
        notes = (j for j, name in names if j > 1 and _NOTES_HEADER.fullmatch(name.strip()))
        sheet.notes_column = next(notes, sheet.notes_column)
    short = max(map(len, words)) <= 4 or words[0] in _STAGE_HEADERS or sheet.notes_column
    if len(words) > 2 and short and not re.search(r"\d[./]\d", text):
        return  # such as c, a1, a2
    if sheet.title:
        sheet.pass_over(text)
    else:
        sheet.title = text.strip(' \t,;"|')


def _with_notes_from(column: int | None, line: Line) -> Line:
    """The line with its cells from that column on as notes, even if they are numbers."""
    if column is None:
        return line
    cells, notes = line.cells[:column], list(enumerate(line.cells))[column:]
    while cells and not cells[-1]:
        cells.pop()
    return line._replace(cells=cells, notes=(*(x for x in notes if x[1]), *line.notes))


def _role(label: str) -> Role:
    return Naming().role(re.sub(r"[:=]|\(.*\)", "", label[:80]).strip())


def _is_row(line: Line, sheet: _Sheet, parted: bool) -> bool:
    """Whether a line with words is a row with a label, a note or a typo, and not prose.

    It is `parted` if a bar or a delimiter, and not mere space, stands between its pieces.
    """
    numbers, above = line.numbers, next(reversed(sheet.rows.values()), None)
    named = bool(line.label) and _role(line.label) is not Role.UNKNOWN and len(line.label) < 20
    if not numbers:
        return False
    if not line.plain:  # a typo
        mostly = 2 * len(numbers) > len(line.cells) and len(numbers) > 1
        return bool(above) and (mostly or named or (line.barred and not line.label))
    if not all(map(_is_number, numbers)):
        return bool(above and named and numbers[1:])
    if not line.label:  # a note, or the rest of a title such as "3/8 rule"
        return parted or numbers == ["0"] or bool(numbers[1:] and (above or "0" in numbers))
    if above is None:
        counting = numbers in ([str(n + k) for k in range(len(numbers))] for n in (0, 1))
        coefficients = any(x == "0" or not x.strip("()").isdigit() for x in numbers)
        first_stage = bool(re.fullmatch(r"[^\W\d]+[ _]?[01]", line.label)) and numbers == ["0"]
        return first_stage or (len(numbers) > 1 and coefficients and not counting)
    if _stem(line.label) == _stem(above.label) or (named and numbers[1:]):
        return True
    values = [x for x in _values(0, line) if x]
    if any(abs(float(x)) > _LARGEST_WEIGHT for x in values) and not sums_to(values, 1):
        return False
    if parted:
        return bool(numbers[1:]) or sums_to(values, 1)
    like_weights = sums_to(values, 1) or sums_to(values, 0) or "/" in "".join(numbers)
    full = len(numbers) >= len(above.numbers) - 1
    return bool(numbers[1:]) and (like_weights or (full and len(numbers) > 2))


def _is_number(cell: str) -> bool:
    try:
        read_cell(cell, "")
    except InputError:
        return False
    return True


def _stem(label: str) -> str:
    return re.sub(r"\d+", "#", label)


def _among_numbers(sheet: _Sheet) -> bool:
    """Whether a note stands in a column that also has numbers."""
    width = max(len(row.cells) for row in sheet.rows.values())
    return any(column < width for row in sheet.rows.values() for column, _ in row.notes)


def _values(number: int, line: Line) -> list[Constant | None]:
    return [read_cell(x, f"line {number}, cell {j}") for j, x in enumerate(line.cells, 1)]


def _row_of_nodes(sheet: _Sheet) -> list[Constant] | None:
    """Take out a row that is labelled c."""
    for number, line in sheet.rows.items():
        if line.label and _role(line.label) is Role.NODES:
            return [x for x in _values(number, sheet.rows.pop(number)) if x]
    return None


def _text_rows(sheet: _Sheet, delimiter: str) -> list[TextRow]:
    lines = dict(sheet.rows)
    if not lines:
        raise InputError("no Butcher array was found: there is only a row of nodes")
    if next(iter(lines.values())).label and len(lines) > 1:
        lines = dict(_without_stage_labels(lines, delimiter))
        sheet.remarks.append("the first column was taken for the names of the stages")
    rows = []
    for count, (number, line) in enumerate(lines.items(), 1 - len(lines)):
        first = next((j for j, x in enumerate(line.cells) if x), 0)
        if count > -2 and sheet.ruled and re.fullmatch(r"\(\d\d?\)", corner := line.cells[first]):
            cells = ["" if j == first else x for j, x in enumerate(line.cells)]
            line = line._replace(cells=cells, label=corner) if first == 0 else line
        rows.append(
            TextRow(
                _values(number, line), line.barred, number in sheet.ruled, line.label, line.spans
            )
        )
    margin = 0
    while all(row.cells[1:] and row.cells[0] is None and not row.barred for row in rows):
        rows, margin = [row._replace(cells=row.cells[1:]) for row in rows], margin + 1
    return [  # the place of a label is no weight, whether or not there are nodes above it
        row._replace(barred=True) if line.label and line.column == margin else row
        for row, line in zip(rows, lines.values(), strict=True)
    ]


def _without_stage_labels(lines: dict[int, Line], delimiter: str) -> Iterator[tuple[int, Line]]:
    """The lines without a column that names every stage. One word alone is a mistake."""
    first, top = next(iter(lines.items()))
    stems = [_stem(line.label) for line in lines.values()]
    stages = stems.count(stems[0])
    if "#" not in stems[0] or "=" in stems[0] or stages < max(2, len(lines) - 2):
        raise InputError(f"line {first}: expected a number, not {top.label[:60]!r}")
    for count, (number, line) in enumerate(lines.items()):
        label = "" if count < stages else line.label
        if delimiter != " " or count < stages:
            line = line._replace(cells=line.cells[1:] or [""], barred=False, label=label, column=-1)
        yield number, line


def _tableau(layout: Layout, claims: dict[str, int], sheet: _Sheet) -> Tableau:
    """The first row of weights is b, unless the labels or the sums say that the second is."""
    rows = list(zip(layout.labels, layout.weights, strict=True))
    roles = [_role(label) for label in layout.labels]
    if rows[1:] and (
        (roles[0] in (Role.EMBEDDED, Role.ERROR) and roles[1] is Role.WEIGHTS)
        or (sums_to(rows[0][1], 0) and sums_to(rows[1][1], 1) and roles[0] is not Role.WEIGHTS)
    ):
        rows.reverse()
    labels, (b, *second) = [label for label, _ in rows], [row for _, row in rows]
    remarks = sheet.remarks
    if any(labels) and [x.strip(":= ") for x in labels] != ["b"]:
        parts = zip(("b", "the second row of weights"), labels, strict=False)
        remarks.insert(0, "; ".join(f"{part} is the row {x[:40]!r}" for part, x in parts if x))
    orders = _claimed_orders(labels) | claims
    tableau = Tableau(
        layout.A,
        b,
        layout.c,
        second[0] if second else None,
        orders.get("order"),
        orders.get("embedded_order"),
        sheet.title,
        remarks=remarks,
    )
    return with_embedded_weights(tableau, declared=_role(labels[-1]) is Role.ERROR)


def _claimed_orders(labels: list[str]) -> dict[str, int]:
    """The orders in labels such as `5`, `order 5` and `b^(5)`, unless these only count the rows."""
    found = [_STATED_ORDER.search(label) for label in labels]
    if len(labels) == 2 and all(map(_BRACKETED_ORDER.search, labels)):
        found = [
            x or _BRACKETED_ORDER.search(label) for x, label in zip(found, labels, strict=True)
        ]
    orders = {
        key: int(x[x.lastindex][:3])
        for key, x in zip(("order", "embedded_order"), found, strict=False)
        if x and x.lastindex
    }
    counts = orders.get("order", 2) <= 1 or max(orders.values(), default=0) > MAX_ORDER
    return {} if counts else orders
