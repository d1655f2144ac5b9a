"""A Butcher tableau as it was written, with the claims made for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from freelie.errors import InputError
from verify.reading import Constant, read_constant

MAX_STAGES = 200
MAX_ORDER = 16  # 376,464 conditions
MAX_ENTRY = 10**30

Row = tuple[Constant, ...]
ZERO = read_constant(0, "zero")


class Entry(NamedTuple):
    """A place in a tableau. The indices count from 0, and are printed from 1."""

    part: str
    row: int
    column: int | None = None

    def __str__(self) -> str:
        column = "" if self.column is None else f",{self.column + 1}"
        return f"{self.part}[{self.row + 1}{column}]"


class ErrorWeights(NamedTuple):
    """The row E from which the embedded weights were made, as b - sign·E, and its name."""

    name: str
    row: Row
    sign: int = 1


@dataclass(frozen=True, init=False, repr=False)
class Tableau:
    """The coefficients of a Runge-Kutta method. `order` and `embedded_order` are only claims.

    Entries are numbers or text. The rows of `A` are full or lower triangular, and the empty first
    row of an explicit method may be left out. `remarks` say how a file was read, and what in it
    was not used.

    >>> print(Tableau([["2/3"]], ["1/4", "3/4"], c=[0, "2/3"]))
      0 |
    2/3 | 2/3
    ----+---------
        | 1/4  3/4
    """

    A: tuple[Row, ...]
    b: Row
    c: Row | None
    b_embedded: Row | None
    order: int | None
    embedded_order: int | None
    name: str
    source: str
    remarks: tuple[str, ...] = field(compare=False)
    error_weights: ErrorWeights | None = field(compare=False)

    def __init__(
        self,
        A: Iterable[Iterable[object]],
        b: Iterable[object],
        c: Iterable[object] | None = None,
        b_embedded: Iterable[object] | None = None,
        order: int | None = None,
        embedded_order: int | None = None,
        name: str = "",
        source: str = "",
        remarks: Iterable[str] = (),
        error_weights: ErrorWeights | None = None,
    ) -> None:
        weights = _vector(b, "b")
        stages = len(weights)
        if embedded_order is not None and b_embedded is None:
            raise InputError("embedded_order is claimed, but there are no weights b_embedded")
        fields = {
            "A": _matrix(A, stages),
            "b": weights,
            "c": None if c is None else _vector(c, "c", stages),
            "b_embedded": None if b_embedded is None else _vector(b_embedded, "b_embedded", stages),
            "order": _claim(order, "order"),
            "embedded_order": _claim(embedded_order, "embedded_order"),
            "name": name,
            "source": source,
            "remarks": tuple(remarks),
            "error_weights": error_weights,
        }
        self.__dict__.update(fields)

    @property
    def stages(self) -> int:
        """The number of stages."""
        return len(self.b)

    @property
    def explicit(self) -> bool:
        """Whether A is zero on and above its diagonal."""
        return all(x.value == 0 for i, row in enumerate(self.A) for x in row[i:])

    def vector(self, part: str) -> Row:
        """`b`, `b_embedded` or `c`; empty if it was not given."""
        return getattr(self, part) or ()

    def entries(self) -> Iterator[tuple[Entry, Constant]]:
        """Every entry with its place."""
        for i, row in enumerate(self.A):
            yield from ((Entry("A", i, j), x) for j, x in enumerate(row))
        for part in ("b", "b_embedded", "c"):
            yield from ((Entry(part, i), x) for i, x in enumerate(self.vector(part)))

    def at(self, entry: Entry) -> Constant:
        """The entry in one place."""
        row = self.vector(entry.part) if entry.column is None else self.A[entry.row]
        return row[entry.row if entry.column is None else entry.column]

    def replaced(self, changes: Mapping[Entry, object]) -> Tableau:
        """A copy with some entries changed."""
        A = [[changes.get(Entry("A", i, j), x) for j, x in enumerate(row)]
             for i, row in enumerate(self.A)]  # fmt: skip
        b, c, embedded = (
            [changes.get(Entry(part, i), x) for i, x in enumerate(self.vector(part))]
            for part in ("b", "c", "b_embedded")
        )
        claims = self.order, self.embedded_order
        return Tableau(A, b, c or None, embedded or None, *claims, self.name, self.source)

    def to_json(self) -> dict[str, object]:
        """The entries as text, under the keys of a file."""
        vectors = {part: self.vector(part) for part in ("b", "c", "b_embedded")}
        return {
            "A": [[x.text for x in row] for row in self.A],
            **{part: [x.text for x in row] for part, row in vectors.items() if row},
        }

    def _cells(self) -> list[list[Constant | None]]:
        """The Butcher array: the node of each row (or None), and then its entries."""
        triangle = self.explicit
        nodes = self.c or [None] * self.stages
        rows: list[list[Constant | None]] = [
            [nodes[i], *(row[:i] if triangle else row)] for i, row in enumerate(self.A)
        ]
        return rows + [[None, *weights] for weights in (self.b, self.b_embedded) if weights]

    def __str__(self) -> str:
        rows = [["" if x is None else "".join(x.text.split()) for x in r] for r in self._cells()]
        widths = [max(len(r[j]) for r in rows if j < len(r)) for j in range(self.stages + 1)]
        lines = [
            f"{node.rjust(widths[0])} | {'  '.join(map(str.rjust, rest, widths[1:]))}".rstrip()
            for node, *rest in rows
        ]
        lines.insert(self.stages, f"{'-' * widths[0]}-+{'-' * (len(lines[-1]) - widths[0] - 2)}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Tableau {self.name!r} with {self.stages} stages>"

    def latex_array(self, write: Callable[[Constant], str]) -> str:
        """The Butcher array in LaTeX, with each entry as `write` gives it."""
        rows = [["" if x is None else write(x) for x in row] for row in self._cells()]
        lines = [" & ".join(row + [""] * (self.stages + 1 - len(row))) + r" \\" for row in rows]
        lines.insert(self.stages, r"\hline")
        return "\n".join([rf"\begin{{array}}{{c|{'c' * self.stages}}}", *lines, r"\end{array}"])

    def _repr_latex_(self) -> str:
        from verify.emitting import literal

        array = self.latex_array(lambda x: literal(x, "latex", 10 if x.digits > 10 else None))
        return f"$${' '.join(array.splitlines())}$$"


def _claim(order: object, key: str) -> int | None:
    if order is not None and (type(order) is not int or not 0 <= order <= MAX_ORDER):
        raise InputError(f"{key} must be a whole number from 0 to {MAX_ORDER}, not {order!r}")
    return order


def _items(values: Any, key: str) -> list[Any]:
    if hasattr(values, "tolist"):  # an array of NumPy or a matrix of SymPy
        values = values.tolist()
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key} must be a list in square brackets, not {str(values)[:40]!r}")
    items = list(values)
    if len(items) > MAX_STAGES:
        raise InputError(f"{key} has {len(items)} entries; the limit is {MAX_STAGES} stages")
    return items


def _constant(value: Any, entry: Entry) -> Constant:
    if isinstance(value, Constant):  # from `replaced`, which may try any size
        return value
    return read_entry(value, str(entry))


def read_entry(value: object, where: str) -> Constant:
    """A number that is not too large for a tableau."""
    x = read_constant(value, where)
    if abs(x.value) > MAX_ENTRY if isinstance(x.value, Fraction) else abs(float(x)) > MAX_ENTRY:
        raise InputError(f"{where} is {x.text[:40]}; the limit on an entry is {MAX_ENTRY:.0e}")
    return x


def _vector(values: object, part: str, stages: int | None = None) -> Row:
    items = _items(values, part)
    if items and all(isinstance(x, list) for x in items) and 1 in (len(items), len(items[0])):
        items = _items([x for row in items for x in row], part)  # a matrix of one row or column
    if not items:
        raise InputError(f"{part} is empty; it needs one entry for each stage")
    if stages not in (None, len(items)):
        raise InputError(f"{part} has {len(items)} entries, but b has {stages}; write zeros too")
    return tuple(_constant(x, Entry(part, i)) for i, x in enumerate(items))


def _matrix(values: object, stages: int) -> tuple[Row, ...]:
    rows = [_items(row, f"row {i + 1} of A") for i, row in enumerate(_items(values, "A"))]
    if len(rows) == stages - 1 and all(len(row) == i + 1 for i, row in enumerate(rows)):
        rows.insert(0, [])
    if len(rows) != stages:
        raise InputError(f"A has {len(rows)} rows, but b has {stages} entries; write zeros too")
    A = [[_constant(x, Entry("A", i, j)) for j, x in enumerate(row)] for i, row in enumerate(rows)]
    triangular = all(x.value == 0 for i, row in enumerate(A) for x in row[i + 1 :])
    for i, row in enumerate(A):
        if not (i if triangular else stages) <= len(row) <= stages:
            raise InputError(
                f"row {i + 1} of A has {len(row)} entries; it needs {stages} in a full matrix, "
                f"or {i} in the triangle of an explicit method; write zeros too"
            )
    return tuple((*row, *[ZERO] * (stages - len(row))) for row in A)
