"""A scheme of the paper's kind as its author wrote it down: the numbers c and R."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from freelie.errors import InputError
from verify.reading import Constant, Document, read_constant
from verify.reading.messages import describe, located

MAX_DEGREE = 11
MAX_FLOWS = 64
MAX_DIGITS = 1000  # of a search or an interval proof
MAX_ENTRY = 10**6


@dataclass(frozen=True, init=False)
class Scheme:
    """exp(Z1)...exp(ZM), with Zj = cj v0 + Σi Sj^i vi and E[Sj^i Sk^i] = Rjk. Nothing is proved.

    Entries are numbers, SymPy numbers or text such as "1 - sqrt(2)/2". R is a full matrix or one
    of its triangles. `degree` is a claim for `prove` to check, and `enclosure` is the evidence of
    an earlier interval proof.

    >>> print(Scheme(["1/2", "1/2"], [["3/4"], ["-1/4", "3/4"]]))
    c = (1/2, 1/2)
    R = (3/4, -1/4)
        (-1/4, 3/4)
    """

    c: tuple[Constant, ...]
    R: tuple[tuple[Constant, ...], ...]
    degree: int | None
    name: str
    enclosure: Any = field(hash=False, repr=False)

    def __init__(
        self,
        c: Any,
        R: Any,
        degree: int | None = None,
        name: str = "scheme",
        enclosure: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name: expected text, not {describe(name)}.")
        drifts = _entries(c, "c")
        rows = [_entries(row, "R", f"{j},") for j, row in enumerate(_items(R, "R"), 1)]
        self.__dict__.update(
            c=drifts,
            R=_square(rows, len(drifts)),
            degree=claimed_degree(degree),
            name=name,
            enclosure=enclosure,
        )

    @property
    def flows(self) -> int:
        """The paper's M."""
        return len(self.c)

    def to_json(self) -> dict[str, Any]:
        """The contents of a scheme file."""
        data = {
            "name": self.name,
            "degree": self.degree,
            "c": [entry.text for entry in self.c],
            "R": [[entry.text for entry in row] for row in self.R],
            "enclosure": self.enclosure,
        }
        return {key: value for key, value in data.items() if value is not None}

    def __str__(self) -> str:
        rows = [f"({', '.join(map(str, row))})" for row in (self.c, *self.R)]
        return f"c = {rows[0]}\nR = " + "\n    ".join(rows[1:])

    def _repr_latex_(self) -> str:
        import sympy

        c, R = (
            sympy.Matrix([[sympy.N(x.value, 8) if x.digits else x.value for x in r] for r in rows])
            for rows in ([self.c], self.R)
        )
        return rf"$c = {sympy.latex(c)}, \quad R = {sympy.latex(R)}$"


def read_scheme(document: Document) -> Scheme:
    """The scheme in a scheme file."""
    document.only("c", "R", "degree", "name", "source", "enclosure")
    c, R = document.require("c"), document.require("R")
    name = document.get("name") or Path(document.source).name
    with located(document.source):
        return Scheme(c, R, document.get("degree"), name, document.get("enclosure"))


def claimed_degree(value: object) -> int | None:
    """A claimed degree, checked against the limit. None stands for no claim."""
    return Document({"degree": value}, "claim").integer("degree", 1, MAX_DEGREE)


def _items(values: Any, where: str) -> Sequence[Any]:
    if hasattr(values, "tolist"):  # arrays and matrices
        values = values.tolist()
    if not isinstance(values, list | tuple):
        raise InputError(f"{where}: expected a list, not {describe(values)}.")
    if not 1 <= len(values) <= MAX_FLOWS:
        raise InputError(f"{where}: a scheme has from 1 to {MAX_FLOWS} flows, not {len(values)}.")
    return values


def _entries(values: Any, where: str, row: str = "") -> tuple[Constant, ...]:
    if getattr(values, "is_Matrix", False):
        values = list(values)
    items = _items(values, f"{where}, row {row[:-1]}" if row else where)
    return tuple(_entry(value, f"{where}[{row}{k}]") for k, value in enumerate(items, 1))


def _entry(value: object, where: str) -> Constant:
    constant = read_constant(value, where)
    if not isinstance(value, str):  # a certificate holds the text, so the text is what we prove
        constant = read_constant(constant.text, where)
    try:
        too_large = abs(float(constant)) > MAX_ENTRY
    except OverflowError:
        too_large = True
    if too_large:
        raise InputError(f"{where}: entries are limited to {MAX_ENTRY:,} in size.")
    return constant


def _square(rows: Sequence[tuple[Constant, ...]], size: int) -> tuple[tuple[Constant, ...], ...]:
    lengths, indices = [len(row) for row in rows], range(size)
    if lengths == [size] * size:
        return tuple(rows)
    if lengths == [j + 1 for j in indices]:
        return tuple(tuple(rows[max(j, k)][min(j, k)] for k in indices) for j in indices)
    if lengths == [size - j for j in indices]:
        return tuple(tuple(rows[min(j, k)][abs(j - k)] for k in indices) for j in indices)
    raise InputError(
        f"R: c has {size} entries, so R must be a {size} by {size} matrix or a triangle of "
        f"one, but its rows have {', '.join(map(str, lengths))} entries."
    )
