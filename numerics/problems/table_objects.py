"""Curves and surfaces given in Python: lists, arrays, mappings, and pandas objects."""

import math
from collections.abc import Mapping
from typing import Any

from freelie import InputError
from numerics.problems.cells import Cell
from numerics.problems.csv_reading import MAX_CELLS
from numerics.problems.sheet_layout import Parts, Row, parts_of, refuse_swapped
from verify.parsing import describe

_FORMS = "Give the name of a CSV file, (xs, ys), (xs, ys, values), a list of rows, or {x: y}."


def parts_of_object(source: Any) -> Parts:
    """The knots and the values in any of the forms that `read_table` takes, except a file."""
    if isinstance(source, Mapping):
        _limit(2 * len(source))
        places = [f"key {describe(x)}" for x in source]
        xs = [_cell(x, place) for x, place in zip(source, places, strict=True)]
        return Parts((xs,), list(map(_cell, source.values(), places)))
    if hasattr(source, "iloc"):
        return _frame(source) if hasattr(source, "columns") else _series(source)
    items = _items(source)
    if items is None:
        raise InputError(f"{describe(source)} is not a table. {_FORMS}")
    lists = [_list(item, f"item {k}") for k, item in enumerate(items, 1)]
    _limit(sum(map(len, lists)))
    if len(lists) == 3 and any(_items(item) is not None for item in lists[2]):
        return _surface(lists[0], lists[1], lists[2])
    if len(lists) == 2 and _are_columns(source, lists):
        return _curve(lists[0], lists[1])
    return _rows(lists)


def _are_columns(source: Any, lists: list[list[Any]]) -> bool:
    """Whether two lists are (xs, ys) and not two rows."""
    if isinstance(source, tuple) and not any(isinstance(item, tuple) for item in source):
        return True
    corner = _cell(lists[0][0] if lists[0] else 0, "", nan_is_empty=True)
    if corner.empty or corner.label:
        return False
    if len(lists[0]) == len(lists[1]) == 2:
        raise InputError(
            "two pairs may be two points, or the xs and the ys. Write {x1: y1, x2: y2}, or the "
            "tuple of two lists ([x1, x2], [y1, y2])."
        )
    return True


def _curve(xs: list[Any], ys: list[Any], names: tuple[str, str] = ("xs", "ys")) -> Parts:
    if len(xs) != len(ys):
        raise InputError(f"there are {len(xs)} xs and {len(ys)} ys. Give one y for each x.")
    return Parts((_cells(xs, names[0]),), _cells(ys, names[1]))


def _surface(
    xs: list[Any], ys: list[Any], values: list[Any], names: tuple[str, str] = ("xs", "ys")
) -> Parts:
    rows = [_list(row, f"values[{i}]") for i, row in enumerate(values)]
    _limit(sum(map(len, rows)))
    shape = f"Give {len(xs)} rows of {len(ys)}, so that values[i][j] is at xs[i] and ys[j]."
    if len(rows) != len(xs):
        raise InputError(f"values has {len(rows)} rows. {shape}")
    for i, row in enumerate(rows):
        if len(row) != len(ys):
            raise InputError(f"values[{i}] has {len(row)} numbers. {shape}")
    cells = [cell for i, row in enumerate(rows) for cell in _cells(row, f"values[{i}]")]
    return Parts((_cells(xs, names[0]), _cells(ys, names[1])), cells)


def _rows(lists: list[list[Any]]) -> Parts:
    rows = [
        [
            _cell(item, f"row {i}, column {j}", nan_is_empty=i == j == 1)
            for j, item in enumerate(row, 1)
        ]
        for i, row in enumerate(lists, 1)
    ]
    return parts_of([row for row in rows if not all(cell.empty for cell in row)])


def _series(series: Any) -> Parts:
    _limit(2 * len(series))
    if _only_counts(series.index):
        raise InputError(
            "the index only counts the rows. Make the knots the index, with set_index, or give "
            "(xs, ys)."
        )
    return _curve(series.index.tolist(), series.tolist(), ("index", "values"))


def _frame(frame: Any) -> Parts:
    _limit(frame.size)
    labels, rows = frame.columns.tolist(), frame.astype(object).to_numpy().tolist()
    if len(labels) == 1:
        return _series(frame.iloc[:, 0])
    heads = _cells(labels, "columns")
    if _only_counts(frame.index):
        if labels == list(range(len(labels))):
            return _rows(rows)
        if heads and not heads[0].numeric:
            if len(labels) == 2:
                refuse_swapped(heads)
                return _curve([x for x, _ in rows], [y for _, y in rows])
            xs, values = [row[0] for row in rows], [row[1:] for row in rows]
            if all(head.numeric for head in heads[1:]):
                return _surface(xs, labels[1:], values)
    elif not _only_counts(frame.columns) and not any(head.label for head in heads):
        return _surface(frame.index.tolist(), labels, rows, ("index", "columns"))
    raise InputError(
        "it is unclear where this DataFrame's knots are. For a curve, give (frame[x], frame[y]). "
        "For a surface, make x the index and y the column labels, as `pivot` does."
    )


def _only_counts(index: Any) -> bool:
    """Whether this is the index that pandas supplies when it is given none, or a slice of it."""
    return getattr(index, "step", None) == 1 and index.name is None


def _items(value: Any) -> list[Any] | None:
    """The items of a list, tuple, range, array or pandas object; None for anything else."""
    if hasattr(value, "columns"):
        value = value.to_numpy()
    _limit(len(value) if isinstance(value, range) else getattr(value, "size", 0))
    value = _plain(value)
    return list(value) if isinstance(value, list | tuple | range) else None


def _list(value: Any, name: str) -> list[Any]:
    if (items := _items(value)) is None:
        raise InputError(f"{name} is {describe(value)}, where a list belongs. {_FORMS}")
    return items


def _plain(value: Any) -> Any:
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        value = value.astype(str)  # NumPy would give dates as counts of nanoseconds
    return value.tolist() if hasattr(value, "tolist") else value


def _cells(items: list[Any], name: str) -> Row:
    return [_cell(item, f"{name}[{k}]") for k, item in enumerate(items)]


def _cell(item: Any, place: str, *, nan_is_empty: bool = False) -> Cell:
    item = _plain(item)
    if item is None or (nan_is_empty and isinstance(item, float) and math.isnan(item)):
        return Cell("", place)
    return Cell(item.strip() if isinstance(item, str) else item, place)


def _limit(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"there are more than {MAX_CELLS:,} numbers. Use fewer knots.")
