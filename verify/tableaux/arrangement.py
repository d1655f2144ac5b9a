"""Fitting a matrix, its weights and its nodes together, as solvers store them.

The plain reading is that of a textbook. Any other, such as a matrix without its empty first row,
is taken only if the shapes force it or the numbers confirm it, and then a remark says so.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from freelie.errors import InputError
from verify.reading import Constant, read_constant
from verify.tableaux.evidence import conditions_met, nodes_agree, signed_sum, sums_to
from verify.tableaux.held import Held
from verify.tableaux.tableau import MAX_STAGES, ZERO

Rows = list[list[Constant]]
# Evidence is 2 for nodes that agree, and 1 for each of three conditions. Chance can give 1.
_CONVINCING = 2


class Arrangement(NamedTuple):
    """The parts of a tableau, all of one size."""

    A: Rows
    b: list[Constant]
    c: list[Constant] | None
    embedded: list[Constant] | None
    remarks: list[str]

    @property
    def evidence(self) -> int:
        return 2 * bool(self.c and nodes_agree(self.c, self.A)) + conditions_met(self.A, self.b)


class _Reading(NamedTuple):
    rows: Rows
    remark: str = ""  # none for the plain reading
    forced: bool = False  # if it fits at all, its shape leaves no doubt


def arrange(matrix: Held, b: Held | None, c: Held | None, embedded: Held | None) -> Arrangement:
    """The one way in which the parts fit. Without `b`, the weights are the last row."""
    fits: list[tuple[_Reading, Arrangement]] = []
    errors = []
    for reading in _readings(matrix):
        try:
            fits.append((reading, _fitted(reading, matrix, b, c, embedded)))
        except InputError as error:
            errors.append(error)
    if not fits:
        line = matrix.members[0].line
        raise errors[0] if errors else InputError(f"line {line}: {matrix.name[:40]} is no matrix")
    (reading, best), *rivals = sorted(fits, key=lambda fit: -fit[1].evidence)
    plain = next((found for reading, found in fits if not reading.remark), None)
    if plain and best.evidence < plain.evidence + _CONVINCING:
        return plain
    rivals = [(x, found) for x, found in rivals if found.A != best.A]
    complete = b is not None and len(b.vector()) == len(reading.rows)
    needed = 0 if reading.forced and complete else min(_CONVINCING, len(best.b) - 1)
    if best.evidence < needed or any(found.evidence == best.evidence for _, found in rivals):
        if errors and matrix.is_matrix:
            raise errors[0]
        raise InputError(
            f"the layout of {matrix.name[:40]} is unclear, as neither c nor the first order "
            "conditions confirm one. Write it as a full matrix, row by row"
        )
    return best


def _readings(matrix: Held) -> Iterator[_Reading]:
    name = matrix.name
    if not matrix.is_matrix:
        if len(matrix.vector()) == 1:
            yield _Reading([matrix.vector()])
        yield from _unpacked(matrix.vector(), name)
        return
    rows = matrix.rows()
    yield _Reading(rows)
    if _is_explicit([[], *rows]) and any(x.value != 0 for x in rows[0]):
        yield _Reading([[], *rows], f"{name} starts with the second stage", not matrix.sparse)
    if not matrix.sparse and len({len(row) for row in rows}) == 1 and len(rows) != len(rows[0]):
        columns = [[], *map(list, zip(*rows, strict=True))]
        if _is_explicit(columns):
            yield _Reading(columns, f"{name} has a column for each stage from the second")


def _unpacked(flat: list[Constant], name: str) -> Iterator[_Reading]:
    """The matrices that one long list can hold."""
    for size in range(1, MAX_STAGES + 1):
        shapes = {
            "the rows of the matrix": [size] * size,
            "the rows below the diagonal": list(range(size)),
            "the rows up to the diagonal": list(range(1, size + 1)),
        }
        for shape, lengths in shapes.items():
            if sum(lengths) == len(flat):
                ends = accumulate(lengths)
                rows = [flat[end - n : end] for n, end in zip(lengths, ends, strict=True)]
                full = lengths[0] == size
                forced = len(flat) == 1 or (full and _is_explicit(rows))
                yield _Reading(rows, f"{name} lists {shape}, one after another", forced)
                if full:
                    rows = [list(column) for column in zip(*rows, strict=True)]
                    remark = f"{name} lists the columns of the matrix, one after another"
                    yield _Reading(rows, remark, _is_explicit(rows))


def _is_explicit(rows: Rows) -> bool:
    return all(x.value == 0 for i, row in enumerate(rows) for x in row[i:])


def _padded(row: Sequence[Constant], size: int) -> list[Constant]:
    return [*row, *[ZERO] * (size - len(row))]


def _fitted(
    reading: _Reading, matrix: Held, b: Held | None, c: Held | None, embedded: Held | None
) -> Arrangement:
    A, remarks = _square(reading.rows, matrix), [reading.remark] if reading.remark else []
    if b is None:
        assert embedded
        weights, given = A[-1], len(A)
        uses_last = any(x.value != 0 for x in embedded.vector()[len(A) - 1 :])
        if not (uses_last and abs(sum(map(float, weights)) - 1) < 0.5):
            raise InputError("no weights b were found")
        remarks.append(f"b is not given, and is taken to be the last row of {matrix.name}")
    else:
        weights, given = _padded(b.vector(), len(A)), len(b.vector())
        # A shorter b is right if the next stage is the new value itself ("first same as last").
        again = given < len(A) and [x.value for x in A[given]] == [x.value for x in weights]
        if given > len(A) or not (given == len(A) or b.sparse or again):
            raise InputError(
                f"{matrix.name[:40]} has {len(A)} rows, but {b.name[:40]} has {given} entries; "
                "count both from the same index, and write zeros too"
            )
    second = embedded.vector() if embedded else None
    if embedded and second:
        if len(second) == len(A) + 1 and second[-1].value == 0:
            second.pop()
        if len(second) == len(A) + 1:
            A = [_padded(row, len(second)) for row in (*A, weights)]
            weights = A[-1]
            remarks.append(
                f"{embedded.name} has one more entry, so a last stage with the row b was added"
            )
        if len(second) > len(A) or (len(second) < min(given, len(A)) and not embedded.sparse):
            raise InputError(f"{embedded.name[:40]} has {len(second)} entries, but b has {given}")
        second = _padded(second, len(A))
    nodes = _nodes(c, A, len(reading.rows), remarks) if c else None
    return Arrangement(A, weights, nodes, second, remarks)


def _square(rows: Rows, matrix: Held) -> Rows:
    size = len(rows)
    if size > MAX_STAGES:
        raise InputError(f"{matrix.name[:40]} has {size} rows; the limit is {MAX_STAGES} stages")
    triangular = all(x.value == 0 for i, row in enumerate(rows) for x in row[i + 1 :])
    zeros_implied = matrix.sparse or all(x.padded for x in matrix.members)
    for i, row in enumerate(rows):
        if not (0 if zeros_implied else i if triangular else size) <= len(row) <= size:
            raise InputError(
                f"row {i + 1} of {matrix.name[:40]} has {len(row)} entries; it needs {size} in a "
                f"full matrix, or {i} in the triangle of an explicit method; write zeros too"
            )
    return [_padded(row, size) for row in rows]


def _nodes(c: Held, A: Rows, written: int, remarks: list[str]) -> list[Constant]:
    """The nodes of the stages. Those that a list with indices leaves out are the row sums."""
    for shift in (0, 1):
        given = {i + shift: x for (i,), x in c.entries.items()} | ({0: ZERO} if shift else {})
        last = max(given)
        if last == len(A) and given[last].value in (1, 0 if shift else 1):
            del given[last]  # the end of the step, or padding
        if max(given) >= len(A) or not (c.sparse or len(given) >= written):
            continue
        stated = sorted(given)
        agree = nodes_agree([given[i] for i in stated], [A[i] for i in stated])
        if agree or (not shift and not _shift_helps(c, A)):
            break
    else:
        raise InputError(
            f"{c.name[:40]} has {len(c.vector())} entries, but there are {written} stages"
        )
    if shift:
        remarks.append(f"{c.name} starts with the second stage")
    if last == len(A):
        remarks.append(f"the last entry of {c.name} belongs to no stage")
    if missing := [i for i in range(written) if i not in given and not _cancels(A[i])]:
        stages = ", ".join(str(i + 1) for i in missing)
        remarks.append(f"{c.name} has no entry for stage {stages}, so the row sum stands for it")
    return [given.get(i) or _row_sum(row) for i, row in enumerate(A)]


def _shift_helps(c: Held, A: Rows) -> bool:
    places = [i for (i,) in c.entries if i + 1 < len(A)]
    shifted = nodes_agree([c.entries[i,] for i in places], [A[i + 1] for i in places])
    spare = [x.value for (i,), x in c.entries.items() if i + 1 >= len(A)]
    return len(places) > 1 and shifted and spare in ([], [0], [1])


def _cancels(row: Sequence[Constant]) -> bool:
    return all(x.value == 0 for x in row) or sums_to(row, 0)


def _row_sum(row: Sequence[Constant]) -> Constant:
    found = signed_sum((1, x) for x in row)
    nearest = round(float(found))
    noise = sum(x.ulp for x in row if x.digits > 5)
    return read_constant(nearest, "c") if abs(float(found.value - nearest)) <= noise else found
