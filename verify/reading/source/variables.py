"""One name in source code: what it was given, whole or entry by entry."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from freelie.errors import InputError
from verify.reading.constants import read_constant
from verify.reading.source.values import ZERO, Scalar, Value, checked, rank, scalars

Index = tuple[int, ...]
LAST = -1  # Python's -1, and `end` elsewhere


class Span(NamedTuple):
    """A range of indices, with both ends in it. None is an open end."""

    first: int | None
    last: int | None


class Subscript(NamedTuple):
    """The indices and ranges after a name, and the index of a first entry if that is known."""

    axes: Sequence[int | Span]
    origin: int | None


@dataclass
class Variable:
    """Either a whole `value`, or `entries` under the indices that the text gave them.

    `problem` says why it cannot be read. Entries may still follow if that only `declared` it, as
    `A = malloc(n)` does, while `lost` means that a list of numbers went with it. It is `referenced`
    if all of it went into another value.
    """

    name: str
    line: int
    value: Value | None = None
    entries: dict[Index, Scalar] = field(default_factory=dict)
    problem: str | None = None
    declared: bool = False
    lost: bool = False
    referenced: bool = False
    padded: bool = False  # short rows end in zeros, as they do in C

    @property
    def blank(self) -> bool:
        """Whether it holds nothing yet, or only the zeros that it was made with."""
        zeros = isinstance(self.value, list) and all(x.zero for x in scalars(self.value))
        return not self.entries and (self.value is None or zeros)

    def assign(self, value: Value, line: int, update: bool) -> None:
        """Give it a whole value. Only an `update`, such as `b = b/6`, may change an old one."""
        self._revive()
        if not (self.blank or update or (not self.entries and _same(self.value, value))):
            raise InputError(f"it already has another value, from line {self.line}. Keep one")
        self.line = line if self.blank else self.line
        self.value, self.entries = value, {}

    def store(self, subscript: Subscript, value: Value, update: bool) -> None:
        """Give a value to an entry, a row or a slice."""
        self._revive()
        if isinstance(self.value, Scalar) and not self.value.zero:
            raise InputError(f"it is a single number since line {self.line}")
        if not self.entries and not self.blank:  # a whole list, whose entries now get indices
            assert self.value is not None
            self.entries = dict(_indexed(self.value, self._origin(subscript)))
            self.entries = {index: x for index, x in self.entries.items() if not x.zero}
        for index, x in self._placed(subscript, value):
            if self.entries and len(index) != len(next(iter(self.entries))):
                raise InputError("it has one index in one place, and two in another")
            old = self.entries.get(index)
            if old and old is not ZERO and not update and not _same(old, x):
                raise InputError(
                    f"the entry {list(index)} already has another value, from line {old.line}. "
                    "Keep one"
                )
            self.entries[index] = x

    def read(self, subscript: Subscript) -> Value:
        """The value, or a part of it."""
        if self.problem:
            raise InputError(f"it depends on {self.name}, which cannot be read ({self.problem})")
        if not subscript.axes and not self.entries and self.value is not None:
            return self.value
        entries = self.entries
        if not entries and self.value is not None:
            entries = dict(_indexed(self.value, self._origin(subscript)))
        dimensions = len(next(iter(entries), ()))
        if not 1 <= dimensions >= len(subscript.axes):
            raise InputError(f"{self.name} does not have so many indices")
        axes = [*subscript.axes, *[Span(None, None)] * (dimensions - len(subscript.axes))]
        ranges = [self._range(subscript, k, axis) for k, axis in enumerate(axes)]
        if not self.entries and any(
            r and r[-1] > self._last(subscript, k) for k, r in enumerate(ranges)
        ):
            raise InputError(f"an index is beyond the end of {self.name}")

        def part(index: Index) -> Value:
            if len(index) == dimensions:
                return entries.get(index, ZERO)
            items = [part((*index, i)) for i in ranges[len(index)]]
            return checked(items) if isinstance(axes[len(index)], Span) else items[0]

        return part(())

    def _revive(self) -> None:
        if self.declared:
            self.problem, self.declared = None, False

    def _origin(self, subscript: Subscript) -> int:
        if subscript.origin is not None:
            return subscript.origin
        if self.entries or self.blank:
            return int(all(0 not in index for index in self.entries))
        raise InputError(f"it is unclear whether {self.name} is counted from 0 or from 1")

    def _last(self, subscript: Subscript, axis: int) -> int:
        """The last index along an axis, from the size that it was made with or from its entries."""
        made = _indexed(self.value, self._origin(subscript)) if self.value else ()
        indices = [*self.entries, *(index for index, _ in made)]
        if not (along := [index[axis] for index in indices if axis < len(index)]):
            raise InputError(f"the size of {self.name} is not known")
        return max(along)

    def _range(self, subscript: Subscript, k: int, axis: int | Span) -> range:
        first, last = axis if isinstance(axis, Span) else (axis, axis)
        first = self._origin(subscript) if first is None else first
        last = LAST if last is None else last
        first, last = (self._last(subscript, k) + 1 + i if i < 0 else i for i in (first, last))
        if first < 0:
            raise InputError(f"an index is before the start of {self.name}")
        return range(first, last + 1)

    def _placed(self, subscript: Subscript, value: Value) -> Iterator[tuple[Index, Scalar]]:
        axes = list(subscript.axes)
        spans = sum(isinstance(axis, Span) for axis in axes)
        if isinstance(value, Scalar):
            if spans and value.zero and not self.entries:
                return
            ranges = [self._range(subscript, k, axis) for k, axis in enumerate(axes)]
            entry = ZERO if spans and value.zero else value
            yield from ((index, entry) for index in product(*ranges[:2]))
            return
        if spans == 1 and rank(value) == 2 and 1 in (len(value), max(map(len, value))):
            value = list(scalars(value))  # a row or a column
        if not spans and len(axes) == rank(value) == 1:
            axes, spans = [*axes, Span(None, None)], 1
        if rank(value) != spans or len(axes) > 2:
            raise InputError("a list stands where one number should. Write decimals with a point")
        starts = [
            self._range(subscript, k, Span(axis.first, 0) if isinstance(axis, Span) else axis).start
            for k, axis in enumerate(axes)
        ]
        k, span = next((k, axis) for k, axis in enumerate(axes) if isinstance(axis, Span))
        if span.last is not None and len(self._range(subscript, k, span)) != len(value):
            raise InputError(f"{len(value)} entries do not fill the range of indices")
        for offsets, x in _indexed(value, 0):
            steps = iter(offsets)
            moves = [next(steps) if isinstance(axis, Span) else 0 for axis in axes]
            yield tuple(map(sum, zip(starts, moves, strict=True))), x


def _indexed(value: Value, origin: int) -> Iterator[tuple[Index, Scalar]]:
    if isinstance(value, Scalar):
        yield (), value
    else:
        for i, item in enumerate(value, origin):
            yield from (((i, *index), x) for index, x in _indexed(item, origin))


def _same(old: Value | None, new: Value) -> bool:
    if isinstance(old, Scalar) and isinstance(new, Scalar):
        return old.text == new.text or bool(
            read_constant(old.text, "").value == read_constant(new.text, "").value
        )
    both = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    return both and all(map(_same, old or (), new))  # type: ignore[arg-type]
