"""A method's file as plain data, with the place of every number that was read from it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from copy import deepcopy
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from freelie.errors import InputError
from verify.methods.formulas import Formula, read_formula
from verify.reading import Constant, Document, read_constant
from verify.reading.documents import MAX_NESTING
from verify.reading.messages import describe, located

MAX_ENTRIES = 10_000
MAX_ENTRY = 10**6

Path = tuple[str | int, ...]


class Entry(NamedTuple):
    """The place of a number in the data. In a formula, `slot` says which of its constants it is."""

    path: Path
    slot: int | None = None

    def __str__(self) -> str:
        return place_text(self.path)


def place_text(path: Path) -> str:
    """A place as users write it, counted from 1.

    >>> place_text(("paths", 0, "segments", 1, 2)), place_text(("coefficients", "w", 2))
    ('paths[1].segments[2,3]', 'w[3]')
    """
    if len(path) > 1 and path[0] in ("coefficients", "definitions"):
        path = path[1:]
    if len(path) == 2 and path[0] == "terms":
        return f"terms[{path[1]}]"
    text = ""
    for before, step in zip((None, *path), path, strict=False):
        if isinstance(step, str):
            text += f".{step}" if text else step
        else:
            text = f"{text[:-1]},{step + 1}]" if isinstance(before, int) else f"{text}[{step + 1}]"
    return text if text.isprintable() else repr(text)


class Table:
    """The data of one method. Reading a number through it makes that number an entry."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data: dict[str, Any] = _plain(data, 0)
        self.constants: dict[Entry, Constant] = {}
        self.formulas: dict[Path, Formula] = {}
        self.fixed: set[Entry] = set()  # the constants of a shipped formula, which are not at issue

    @property
    def entries(self) -> dict[Entry, Constant]:
        """The numbers that the user wrote."""
        return {e: x for e, x in self.constants.items() if e not in self.fixed}

    def at(self, path: Path) -> Any:
        """The value at a place, which must be there."""
        value: Any = self.data
        for step in path:
            if isinstance(step, str) and step not in value:
                raise self.error(path[:-1], f"the key {step!r} is missing.")
            value = value[step]
        return value

    def error(self, path: Path, message: str) -> InputError:
        """An error, to be raised, that names the place."""
        return InputError(f"{place_text(path)}: {message}" if path else message)

    def keys(self, path: Path, *allowed: str) -> dict[str, Any]:
        """The table at a place, with its keys spelt as in `allowed`. Any other key is refused."""
        table = self.mapping(path)
        document = Document(dict(table), place_text(path) or "method")
        document.only(*allowed)
        table.clear()
        table.update({key: document.get(key) for key in allowed if key in document})
        return table

    def mapping(self, path: Path) -> dict[str, Any]:
        """The table at a place, whatever its keys."""
        if not isinstance(table := self.at(path), dict):
            raise self.error(path, f"expected a table of keys and values, not {describe(table)}.")
        return table

    def items(self, path: Path, length: int | None = None) -> list[Path]:
        """The places in a list that is not empty."""
        if not (isinstance(items := self.at(path), list) and items):
            found = "an empty one" if items == [] else describe(items)
            raise self.error(path, f"expected a list in square brackets, not {found}.")
        if length not in (None, len(items)):
            raise self.error(path, f"expected {length} entries, not {len(items)}.")
        return [(*path, i) for i in range(len(items))]

    def integer(self, key: str, low: int, high: int) -> int | None:
        """A whole number at the top level, or None if it is absent."""
        if key in self.data:
            self.data[key] = Document(self.data, "method").integer(key, low, high)
        return self.data.get(key)

    def flag(self, key: str) -> bool:
        """A key at the top level that is true or false, and false if it is absent."""
        if type(value := self.data.get(key, False)) is not bool:
            raise self.error((key,), f"expected true or false, not {describe(value)}.")
        return value

    def number(self, path: Path) -> Entry:
        """Read the number at a place."""
        value = self.at(path)
        with located(place_text(path)):
            if type(value) not in (str, int):
                raise InputError(f"expected a number, not {describe(value)}.")
            return self._record(Entry(path), constant(str(value)))

    def vector(self, path: Path, length: int | None = None) -> list[Entry]:
        """Read a list of numbers."""
        return [self.number(item) for item in self.items(path, length)]

    def formula(self, path: Path, declared: Collection[str], shipped: Any = None) -> Formula:
        """Read the formula at a place, or a `shipped` one that stands for it."""
        value = self.at(path) if shipped is None else shipped
        with located(place_text(path)):
            if type(value) not in (str, int):
                raise InputError(f"expected a formula in quotes, not {describe(value)}.")
            self.formulas[path] = formula = read_formula(str(value), declared)
            for slot, text in enumerate(formula.constants):
                entry = self._record(Entry(path, slot), constant(text))
                if shipped is not None:
                    self.fixed.add(entry)
        return formula

    def _record(self, entry: Entry, value: Constant) -> Entry:
        if len(self.constants) == MAX_ENTRIES:
            raise InputError(f"a method is limited to {MAX_ENTRIES:,} numbers.")
        self.constants[entry] = value
        return entry

    def rewritten(self, changes: Mapping[Entry, str]) -> dict[Path, str]:
        """The new text of each place whose entries change."""
        texts = {}
        for path in dict.fromkeys(entry.path for entry in changes):
            slots = {e.slot: x for e, x in changes.items() if e.path == path}
            texts[path] = slots[None] if None in slots else self.formulas[path].text(slots)
        return texts

    def replaced(self, changes: Mapping[Entry, str]) -> dict[str, Any]:
        """The data with some entries changed."""
        data = deepcopy(self.data)
        for path, text in self.rewritten(changes).items():
            holder: Any = data
            for step in path[:-1]:
                holder = holder[step]
            holder[path[-1]] = text
        return data


@lru_cache(maxsize=4096)  # a method repeats its numbers, and so does each candidate for a repair
def constant(text: str) -> Constant:
    """A number of a modest size."""
    value = read_constant(text, "")
    size = abs(value.value) if isinstance(value.value, Fraction) else abs(float(value))
    if size > MAX_ENTRY:
        raise InputError(f"entries are limited to {MAX_ENTRY:,} in size.")
    return value


def _plain(value: Any, depth: int) -> Any:
    """A copy in lists, tables and text. A certificate holds the text, so that is what we prove."""
    if depth > MAX_NESTING:
        raise InputError(f"lists and tables are nested more than {MAX_NESTING} deep.")
    if hasattr(value, "tolist"):  # arrays and matrices
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(x, depth + 1) for key, x in value.items() if x is not None}
    if isinstance(value, list | tuple):
        return [_plain(x, depth + 1) for x in value]
    if value is None or type(value) is bool or (type(value) is int and abs(value) < 2**53):
        return value
    try:
        return str(value)
    except ValueError:  # Python refuses to print very long integers
        raise InputError("a number has too many digits.") from None
