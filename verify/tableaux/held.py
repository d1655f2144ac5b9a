"""The lists and matrices that named values make up, with `a21`, `a31`, ... gathered into one."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from freelie.errors import InputError
from verify.reading import Constant
from verify.reading.source import Scalar, Variable
from verify.reading.source.values import rank, scalars
from verify.tableaux.tableau import MAX_STAGES, ZERO, read_entry

Index = tuple[int, ...]
_DIGITS = re.compile(r"_?(\d{1,4}(?:_\d{1,3})?)(?!\d)")


@dataclass(frozen=True)
class Held:
    """A list or a matrix under one name, made of the variables `members`.

    A "list" was written out whole, and its indices count from 0. The other styles keep the indices
    that were written, in subscripts or as digits in names, and may leave their zeros out.
    """

    name: str
    style: Literal["list", "subscripts", "digits"]
    members: Sequence[Variable]
    entries: dict[Index, Constant] = field(default_factory=dict)
    lengths: Sequence[int] = ()  # of the rows of a list of lists
    problem: str | None = None

    @property
    def is_matrix(self) -> bool:
        return bool(self.lengths) or any(len(index) == 2 for index in self.entries)

    @property
    def sparse(self) -> bool:
        return self.style != "list"

    @property
    def referenced(self) -> bool:
        """Whether all of it went into other values."""
        return all(x.referenced for x in self.members)

    def counted_from(self, origin: int) -> Held:
        """The same with indices from 0."""
        moved = {tuple(i - origin for i in index): x for index, x in self.entries.items()}
        return replace(self, entries=moved) if self.sparse else self

    def vector(self) -> list[Constant]:
        """The entries up to the last one that was given."""
        size = max((i + 1 for i, *_ in self.entries), default=0)
        return [self.entries.get((i,), ZERO) for i in range(size)]

    def rows(self) -> list[list[Constant]]:
        """Each row up to the last entry that was given in it."""
        lengths = dict(enumerate(self.lengths))
        for i, j in self.entries:
            lengths[i] = max(lengths.get(i, 0), j + 1)
        return [
            [self.entries.get((i, j), ZERO) for j in range(lengths.get(i, 0))]
            for i in range(max(lengths) + 1)
        ]

    def split(self) -> list[Held]:
        """The rows of a matrix of two rows, or its columns if it has two of those."""
        for axis in (0, 1):
            if len(places := sorted({index[axis] for index in self.entries})) <= 2:
                return [
                    replace(
                        self,
                        name=f"{self.name}[{place}]"
                        if self.sparse
                        else f"{self.name} #{place + 1}",
                        entries={
                            (k[1 - axis],): x for k, x in self.entries.items() if k[axis] == place
                        },
                        lengths=(),
                    )
                    for place in places
                ]
        return []


def gather(variables: Sequence[Variable]) -> list[Held]:
    """Every list and matrix, in the order of the text. Unreadable names may be either."""
    found: list[Held] = []
    loose = {x.name: x for x in variables if not x.entries and (x.problem or x.value is not None)}
    for name, members in _families(loose.values()).items():
        if family := _family(name, members):
            found += family
            for _, variable in members:
                del loose[variable.name]
    for x in variables:
        if x.entries:
            found.append(_held(x.name, "subscripts", [x], x.entries.items()))
        elif x.name in loose and (x.problem or isinstance(x.value, list) or _is_one_stage(x)):
            found.append(_whole(x.name, [x], x.value if isinstance(x.value, list) else [x.value]))
    if not any(x.is_matrix for x in found):
        found = [part for x in found for part in _nodes_and_matrix(x)]
    return sorted(found, key=lambda x: x.members[0].line)


def _is_one_stage(x: Variable) -> bool:
    """In MATLAB, a matrix of one entry is a number. The keys of a document have no line."""
    return x.name in ("A", "b") and x.line > 0


def _held(
    name: str,
    style: Literal["list", "subscripts", "digits"],
    members: Sequence[Variable],
    entries: Iterable[tuple[Index, Scalar]],
) -> Held:
    read: dict[Index, Constant] = {}
    problem = next((x.problem for x in members if x.problem), None)
    try:
        for index, x in entries:
            where = (
                f"line {x.line}: {name[:40]}" if x.line else f"{name[:40]}{[i + 1 for i in index]}"
            )
            if index in read:
                raise InputError(f"{where}: the entry {list(index)} is given twice. Keep one")
            if max(index) > MAX_STAGES * (MAX_STAGES if style == "list" else 1):
                raise InputError(f"{where}: an index is beyond the limit of {MAX_STAGES} stages")
            read[index] = ZERO if x.text == "0" else read_entry(x.text.replace("//", "/"), where)
    except InputError as error:
        problem = problem or str(error)
        members = [replace(x, lost=True) for x in members]
    return Held(name, style, members, read, problem=problem)


def _whole(name: str, members: Sequence[Variable], value: list) -> Held:  # type: ignore[type-arg]
    """A list or a list of rows. A matrix of one row or one column is a list."""
    value = [x for x in value if x is not None]
    if rank(value) > 2:
        return Held(name, "list", members, problem=f"{name[:40]} has lists in its rows")
    rows = [list(scalars(row)) for row in value]
    lengths = [len(row) for row in rows]
    if rank(value) < 2 or (set(lengths) == {1} and rows[1:]) or (len(rows) == 1 < lengths[0]):
        return _held(name, "list", members, (((i,), x) for i, x in enumerate(scalars(value))))
    entries = (((i, j), x) for i, row in enumerate(rows) for j, x in enumerate(row))
    return replace(_held(name, "list", members, entries), lengths=lengths)


def _families(variables: Iterable[Variable]) -> dict[str, list[tuple[str, Variable]]]:
    """Names that differ in one run of digits, under the name that is left without it."""
    options = [
        (x, [(x.name[: m.start()] + x.name[m.end() :], m[1]) for m in _DIGITS.finditer(x.name)])
        for x in variables
    ]
    counts = Counter(stem for _, stems in options for stem, _ in stems)
    families = defaultdict(list)
    for variable, stems in options:
        if stems:
            stem, digits = max(reversed(stems), key=lambda option: counts[option[0]])
            families[stem].append((digits, variable))
    return families


def _family(name: str, family: list[tuple[str, Variable]]) -> list[Held]:
    members = [x for _, x in family]
    lists = [digits for digits, x in family if isinstance(x.value, list) and not x.problem]
    if (
        lists
        and all(len(digits) == 1 + (digits not in lists) for digits, _ in family)
        and family[len(lists) :]
    ):
        return [_held(name, "digits", members, _entries_and_rows(family))]
    if lists:
        return list(_rows_by_name(name, family))
    is_list = any(len(digits) == 1 for digits, _ in family)
    try:
        indices = [(int(d),) if is_list and "_" not in d else _pair(d) for d, _ in family]
    except InputError as error:
        return [Held(name, "digits", members, problem=f"{name[:40]}: {error}")]
    if any(len(d) == 3 and d.isdigit() for d, _ in family) and any(
        0 < k[0] < k[-1] for k in indices
    ):
        problem = f"{name[:40]}: write indices of two digits apart, as in a1_10 and a11_1"
        return [Held(name, "digits", members, problem=problem)]
    entries = [(k, x) for k, x in zip(indices, members, strict=True)]
    return [
        _held(name, "digits", [x for _, x in part], _scalars_of(part))
        for size in (1, 2)
        if (part := [(k, x) for k, x in entries if len(k) == size])
    ]


def _scalars_of(part: list[tuple[Index, Variable]]) -> Iterator[tuple[Index, Scalar]]:
    for index, x in part:
        yield index, x.value._replace(line=x.line) if isinstance(x.value, Scalar) else Scalar("0")


def _entries_and_rows(family: list[tuple[str, Variable]]) -> Iterator[tuple[Index, Scalar]]:
    """The matrix of `b21 = 1/2`, `b3 = [0, 1/2]`, ..."""
    for digits, x in family:
        for j, entry in enumerate(scalars(x.value or []), 1):
            yield (_pair(digits) if digits[1:] else (int(digits), j)), entry


def _pair(digits: str) -> Index:
    """The row and the column in 21, 101, 1110 or 11_10."""
    cut = (len(digits) + 1) // 2
    return tuple(map(int, digits.split("_") if "_" in digits else (digits[:cut], digits[cut:])))


def _rows_by_name(name: str, family: list[tuple[str, Variable]]) -> Iterator[Held]:
    """The matrix of `a2 = [1/2]`, `a3 = [0, 1/2]`, ...; nothing for `b4` and `b5`."""
    family = sorted(family, key=lambda member: int(member[0]))
    members, numbers = [x for _, x in family], [int(digits) for digits, _ in family]
    rows = [list(scalars(x.value or [])) for x in members]
    grows = len(rows) > 2 and all(len(row) == len(rows[0]) + i for i, row in enumerate(rows))
    flat = all(rank(x.value or []) < 2 for x in members)
    if rows[1:] and flat and (grows or re.fullmatch(r"(\w*_)?(a|beta)(_?row)?", name, re.I)):
        held = _whole(name, members, rows)
        if numbers != list(range(numbers[0], numbers[-1] + 1)):
            held = replace(held, problem=f"the rows of {name[:40]} are not numbered in sequence")
        yield held


def _nodes_and_matrix(held: Held) -> Iterator[Held]:
    """Part a2, a3, a21, a31, a32 into a list and a matrix."""
    names = {
        x.name: int(_DIGITS.findall(x.name)[-1]) for x in held.members if held.style == "digits"
    }
    short = [x for x in held.members if names.get(x.name, 0) < 10]
    long = [x for x in held.members if names.get(x.name, 0) >= 10]
    if held.problem or not (short and 21 in names.values()):
        yield held
        return
    for part in (short, long):
        yield from _family(held.name, [(str(names[x.name]), x) for x in part])
