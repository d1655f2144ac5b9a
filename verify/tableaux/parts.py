"""A tableau from named values: the variables of source code, the keys of a document, or attributes.

Names say which list is which, and sums decide where the names are silent. Whatever is left over is
named in a remark.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from freelie.errors import InputError
from verify.reading.source import Scalar, Variable
from verify.reading.source.values import whole
from verify.tableaux.arrangement import Arrangement, arrange
from verify.tableaux.error_weights import with_embedded_weights
from verify.tableaux.evidence import conditions_met, nodes_agree, sums_to
from verify.tableaux.held import Held, gather
from verify.tableaux.roles import Naming, Role, folded, naming_of
from verify.tableaux.tableau import Tableau

_CLAIMS = {
    "order": "order",
    **dict.fromkeys(
        ("embeddedorder", "orderembedded", "errorestimatororder", "adaptiveorder"), "embedded_order"
    ),
}
_MAX_NAMES = 100  # enough to tell how a file names things, however many it has
_STAGES = ("s", "stages", "nstages", "numstages")


class NoMatrix(InputError):
    """Nothing among the names is the matrix of a tableau."""


def tableau_of(
    variables: Sequence[Variable], claims: Mapping[str, int], remarks: Iterable[str] = ()
) -> Tableau:
    """The tableau that some variables hold. `claims` and `remarks` are from around them."""
    held = gather(variables)
    matrix, naming = _matrix(held)
    lists = [x for other in held if other is not matrix for x in _lists(other, naming)]
    counted = _origins(matrix, lists, naming)
    matrix, *lists = (x.counted_from(counted.get(x.style, 0)) for x in (matrix, *lists))
    b, c, second, skipped = _assigned(matrix, lists, naming)
    if b is None and second is None:
        found = _whole_array(matrix)
    else:
        _check_origin(matrix, b, counted)
        found = arrange(matrix, b, c, second)
        if counted.get(matrix.style) == 0 or any(x.padded for x in matrix.members):
            found = _without_unused_stage(found)

    parts = {"A": matrix, "b": b, "the second row of weights": second, "c": c}
    used = {x.name for part in parts.values() if part for x in part.members}
    fields: dict[str, Any] = dict(claims) | _labels_and_claims(variables, used, len(found.b))
    if found.embedded is None and skipped:
        fields.pop("embedded_order", None)
    unused = [x.name for x in lists if x not in parts.values() and _is_left_over(x.members)]
    among_lists = {x.name for other in lists for x in other.members}
    others = [x for x in held if x.members[0].name not in used | among_lists]
    unused += [x.name for x in others if _is_left_over(x.members)]
    grouped = used | {x.name for other in held for x in other.members}
    unused += [x.name for x in variables if x.name not in grouped and _is_left_over([x])]
    notes = [*_sources(parts, counted), *found.remarks, *skipped, *_transpose_hint(found), *remarks]
    if unused:
        notes.append(f"not used: {listed(unused)}")
    tableau = Tableau(found.A, found.b, found.c, found.embedded, remarks=notes, **fields)
    if second is None:
        return tableau
    return with_embedded_weights(tableau, second.name, naming.role(second.name) is Role.ERROR)


def _is_left_over(variables: Sequence[Variable]) -> bool:
    return any((x.entries or x.value is not None) and not x.referenced for x in variables)


def listed(items: Sequence[object]) -> str:
    """Some names or line numbers, and a count of the rest."""
    shown = ", ".join(str(x)[:40] for x in items[:12])
    return f"{shown} and {len(items) - 12} more" if items[12:] else shown


def _matrix(held: list[Held]) -> tuple[Held, Naming]:
    """The one matrix that is named best."""
    ranked: list[tuple[tuple[int, bool], Held, Naming]] = []
    named = [x for x in held if x.entries][:_MAX_NAMES]
    for x in held:
        naming = naming_of(x.name, (other.name for other in named if other is not x))
        lost = any(member.lost for member in x.members)
        butcher = naming is not None and naming.letter in ("a", "matrix")
        if x.is_matrix and (naming or len(x.entries) > 1):
            grade = 0 if butcher else 1 if naming else 4
        elif naming and x.problem and (lost or butcher):
            grade = (2 if butcher else 3) if lost else 6
        elif butcher and x.style != "digits" and not x.problem and x.entries:
            grade = 5
        else:
            continue
        ranked.append(((grade, x.style == "digits" and x.referenced), x, naming or Naming()))
    if not ranked:
        raise NoMatrix("no matrix A was found")
    best = min(grade for grade, _, _ in ranked)
    if best[0] == 1 and any(grade[0] == 2 for grade, _, _ in ranked):
        best = 2, False  # an unreadable A beside two rows of weights
    (_, matrix, naming), *rivals = (x for x in ranked if x[0] == best)
    if matrix.problem:
        raise InputError(matrix.problem)
    rivals = [x for x in rivals if _values(x[1]) != _values(matrix)]
    rivals += [x for x in ranked if folded(x[1].name) == "alpha" and naming.letter == "beta"]
    if rivals:
        raise InputError(
            f"there are several matrices: {listed([matrix.name, *(x[1].name for x in rivals)])}. "
            "Keep that of one method, in Butcher's form"
        )
    return matrix, naming


def _values(held: Held) -> list[Any]:
    return [(index, x.value) for index, x in sorted(held.entries.items()) if x.value != 0]


def _lists(held: Held, naming: Naming) -> list[Held]:
    """A list itself, or the rows of a matrix that holds the weights of a pair."""
    if not held.is_matrix:
        return [held]
    if naming.role(held.name) > Role.OTHER_WEIGHTS or held.problem:
        return [replace(held, entries={}, lengths=())] if held.problem else []
    return held.split()


def _origins(matrix: Held, lists: Sequence[Held], naming: Naming) -> dict[str, int]:
    """Indices of one style count from 0 if any of them is 0, leaving aside names such as y0."""
    parts = [x for x in lists if naming.role(x.name) not in (Role.UNKNOWN, Role.DENSE_OUTPUT)]
    from_zero = {x.style for x in (matrix, *parts) if any(0 in index for index in x.entries)}
    return {style: int(style not in from_zero) for style in ("subscripts", "digits")}


def _assigned(
    matrix: Held, lists: list[Held], naming: Naming
) -> tuple[Held | None, Held | None, Held | None, list[str]]:
    """The weights, the nodes and the second row of weights, and remarks on what was unreadable."""
    skipped = []
    by_role: dict[Role, list[Held]] = {role: [] for role in Role}
    for x in lists:
        role = naming.role(x.name)
        if x.problem and role not in (Role.UNKNOWN, Role.DENSE_OUTPUT):
            if role <= Role.NUMBERED or x.entries or any(member.lost for member in x.members):
                raise InputError(x.problem)
            skipped.append(f"not read: {x.problem}")
        elif x.entries and not x.problem and min(x.entries)[0] >= 0:
            by_role[_by_sum(x, role)].append(x)
    by_role = {role: _distinct(found) for role, found in by_role.items()}
    for role in (Role.WEIGHTS, Role.NODES):
        if by_role[role][1:]:
            first, *others = sorted(by_role[role], key=lambda x: len(x.name))
            if role is Role.NODES or len(others[0].name) == len(first.name):
                names = listed([x.name for x in by_role[role]])
                raise InputError(
                    f"there are several lists of {role.name.lower()}: {names}. Keep one"
                )
            by_role[role], by_role[Role.OTHER_WEIGHTS] = (
                [first],
                others + by_role[Role.OTHER_WEIGHTS],
            )

    unknown = [x for x in by_role[Role.UNKNOWN] if any(v.value % 1 for v in x.entries.values())]
    nodes = by_role[Role.NODES] or [x for x in unknown if _are_nodes(x, matrix)]
    unknown = [x for x in unknown if x not in nodes and len(_values(x)) > 1]
    rows = [
        *by_role[Role.WEIGHTS],
        *_highest_first(by_role[Role.NUMBERED]),
        *by_role[Role.OTHER_WEIGHTS],
    ]
    unnamed = [x for x in unknown if sums_to(x.vector(), 1)]
    errors = _highest_first(by_role[Role.ERROR])
    seconds = [*by_role[Role.EMBEDDED], *errors]
    if not rows and unnamed:
        rows = [unnamed.pop(0)]
    elif not rows and by_role[Role.EMBEDDED] and not _last_row_is_b(matrix, seconds[0]):
        rows = [seconds.pop(0)]
    size = len(matrix.rows()) if matrix.is_matrix else len(rows[0].vector()) if rows else 0
    unnamed += [x for x in unknown if sums_to(x.vector(), 0)]
    unnamed = [
        x for x in unnamed if len(x.vector()) <= size + 1 and (x.sparse or len(x.vector()) >= size)
    ]
    others = [*by_role[Role.EMBEDDED], *rows[1:], *errors, *unnamed]
    second = next((x for x in others if x not in rows[:1]), None)
    return next(iter(rows), None), next(iter(nodes), None), second, skipped


def _by_sum(held: Held, role: Role) -> Role:
    """Any weights but b itself are error weights if they sum to 0."""
    return Role.ERROR if Role.WEIGHTS < role < Role.ERROR and sums_to(held.vector(), 0) else role


def _distinct(found: list[Held]) -> list[Held]:
    """Without copies, and without the scalars from which one of the lists was built."""
    kept: list[Held] = []
    for x in sorted(found, key=lambda x: x.style == "digits" and x.referenced):
        if all(_values(x) != _values(other) for other in kept):
            kept.append(x)
    return kept


def _highest_first(found: list[Held]) -> list[Held]:
    """The numbers in b5 and b4 are orders, but those in b1 and b2 only count."""
    numbers = [int(["0", *re.findall(r"\d{1,2}", x.name)][-1]) for x in found]
    sign = 1 if max(numbers, default=0) <= 2 else -1
    return [x for _, x in sorted(zip(numbers, found, strict=True), key=lambda pair: sign * pair[0])]


def _are_nodes(held: Held, matrix: Held) -> bool:
    if not matrix.is_matrix or len(_values(held)) < 2:
        return False
    rows, c = matrix.rows(), held.vector()
    return abs(len(c) - len(rows)) < 2 and any(
        nodes_agree(*pair) for pair in ((c, rows), (c, rows[1:]), (c[1:], rows))
    )


def _last_row_is_b(matrix: Held, second: Held) -> bool:
    """Whether the last stage is the new value, and the embedded weights are another row."""
    last = matrix.rows()[-1] if matrix.is_matrix else []
    return (
        sums_to(last, 1)
        and sum(x.value != 0 for x in last) > 1
        and len(second.vector()) > len(last)
    )


def _whole_array(matrix: Held) -> Arrangement:
    """One matrix that holds the nodes in its first column, and the weights in its last rows."""
    rows = matrix.rows() if matrix.is_matrix and not matrix.sparse else []
    stages = len(rows[0]) - 1 if rows else 0
    upper, lower = rows[:stages], rows[stages:]
    shaped = stages and len(lower) in (1, 2) and all(len(row) == stages + 1 for row in rows)
    if not (
        shaped
        and all(row[0].value == 0 for row in lower)
        and any(row[0].value != 0 for row in upper)
        and nodes_agree([row[0] for row in upper], [row[1:] for row in upper])
    ):
        raise InputError(f"no weights b were found beside the matrix {matrix.name[:40]}")
    b, *embedded = (row[1:] for row in lower)
    remark = f"{matrix.name} is a whole Butcher array"
    A, c = [row[1:] for row in upper], [row[0] for row in upper]
    return Arrangement(A, b, c, embedded[0] if embedded else None, [remark])


def _check_origin(matrix: Held, b: Held | None, counted: Mapping[str, int]) -> None:
    if b and matrix.sparse and matrix.is_matrix and counted[matrix.style] == 0:
        first_weight = b.entries.get((0,))
        if first_weight and first_weight.value != 0 and all(0 not in k for k in matrix.entries):
            raise InputError(
                f"{b.name[:40]} is counted from 0, but {matrix.name[:40]} has no index 0. "
                "Count both from the same index"
            )


def _without_unused_stage(found: Arrangement) -> Arrangement:
    """Code in C that counts from 1 leaves zeros at index 0."""
    A, b, c, embedded, remarks = found
    first = [*A[0], *(row[0] for row in (*A, b, c or b, embedded or b))]
    if len(b) <= 2 or any(x.value != 0 for x in first):
        return found
    remark = "index 0 holds only zeros, so the stages are counted from 1"
    A = [row[1:] for row in A[1:]]
    return Arrangement(A, b[1:], c and c[1:], embedded and embedded[1:], [*remarks, remark])


def _labels_and_claims(
    variables: Sequence[Variable], used: set[str], stages: int
) -> dict[str, Any]:
    """The name, the source and the orders, whose variables are added to `used`."""
    fields: dict[str, Any] = {}
    for x in variables:
        key = folded(x.name)
        if x.problem or not isinstance(x.value, Scalar) or x.name in used:
            continue
        if key in ("name", "source"):
            fields[key] = x.value.text
        elif key in _CLAIMS:
            try:
                fields[_CLAIMS[key]] = whole(x.value)
            except InputError:
                raise InputError(
                    f"{x.name[:40]} must be a whole number, not {x.value.text[:40]!r}"
                ) from None
        elif near := get_close_matches(key, ["order", "embeddedorder"], 1, cutoff=0.8):
            if not x.referenced and key not in near[0] + "s" and abs(len(key) - len(near[0])) < 2:
                raise InputError(f"unknown key {x.name[:40]!r}. Did you mean {_CLAIMS[near[0]]!r}?")
            continue
        elif not (key in _STAGES and x.value.text == str(stages)):
            continue
        used.add(x.name)
    return fields


def _sources(parts: Mapping[str, Held | None], counted: Mapping[str, int]) -> Iterator[str]:
    found = {part: x for part, x in parts.items() if x}
    plain = {"A": "a", "b": "b", "c": "c", "the second row of weights": "bembedded"}
    if renamed := [
        f"{part} is {x.name[:40]}" for part, x in found.items() if folded(x.name) != plain[part]
    ]:
        yield "; ".join(renamed)
    for origin in sorted({counted.get(x.style, 0) for x in found.values() if x.sparse}):
        names = [x.name for x in found.values() if x.sparse and counted.get(x.style, 0) == origin]
        yield f"{listed(names)}: counted from {origin}, and 0 where no entry is given"


def _transpose_hint(found: Arrangement) -> Iterator[str]:
    columns = list(zip(*found.A, strict=True))
    upper = all(x.value == 0 for i, row in enumerate(found.A) for x in row[:i])
    if upper and conditions_met(columns, found.b) > conditions_met(found.A, found.b):
        yield "A is upper triangular as it is written; its transpose fits b better"
