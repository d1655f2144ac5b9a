"""The calls that source code wraps around its constants: casts, arrays, fractions and roots."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

from freelie.errors import InputError
from verify.reading.source.dialect import Dialect
from verify.reading.source.values import (
    MAX_INDEX,
    ZERO,
    Scalar,
    Value,
    applied,
    checked,
    combined,
    each,
    rank,
    reshaped,
    scalars,
    transposed,
    whole,
)

_ELEMENTARY = re.compile(r"(?:d|q|sun_?r|r)?(sqrt|cbrt|cos|sin|tan|exp|log|acos|asin|atan)[flq]?")
_FRACTIONS = re.compile(r"fraction|frac|fr|f|rational|rat|r|q|qq|mpq|ratio")
# These change the type or the container of a number, and never its value.
CASTS = re.compile(
    r"t\d?|[frd]t|s|sa|fp|big|mpf|mpfr|d?real\w*|dble|\w*float\w*|\w*double|f32|f64|\w*const|dec"
    r"|decimal|scalar|number|\w+_(?:t|type|cast)|dtype|convert|parse|map|evalf|n|sympify|integer"
    r"|rational|vpa|sym|from|from_f64|copy|collect|\w*array|\w*tensor|[sm]?vector\w*|[sm]?matrix\w*"
    r"|mat|list|tuple|vec|astype|to|tolist"
)
_LISTS = re.compile(r"c|rbind|vcat|[sm]?vector\w*|\w*arrayof|listof|tuple")
_JOINS = re.compile(r"append|concatenate|hstack|hcat")
FILLS = {"zeros": ZERO, "spzeros": ZERO, "zero": ZERO, "empty": ZERO, "ones": Scalar("1")}


def called(
    name: str, arguments: Sequence[Value], keywords: Mapping[str, Value], dialect: Dialect
) -> Value:
    """The value of a call. Arguments that only name a type have been left out."""
    key = name.lower()
    match arguments:
        case [x] if function := _ELEMENTARY.fullmatch(key):
            return each(partial(applied, function[1]), x)
        case [x, y] if key in ("pow", "powl", "powf", "power"):
            return combined("^", x, y)
        case [Scalar() as x, Scalar() as y] if _FRACTIONS.fullmatch(key):
            return combined("/", x._replace(integer=False), y)
        case [x] if key in ("transpose", "permutedims") or (key == "t" and rank(x) == 2):
            return transposed(x)
        case [list() as x, Scalar() as offset] if (
            key == "diag" and rank(x) == 1 and len(x) < MAX_INDEX
        ):
            return _diagonal(x, whole(offset))
        case [] if key in ("zero", "one"):
            return Scalar(str(int(key == "one")))
        case [_, *_] if key in FILLS:
            return _filled(FILLS[key], sizes_of(arguments))
        case [x, *shape] if key == "reshape":
            return _reshaped(x, shape, keywords, dialect)
        case [x, *shape] if name == "matrix" and rank(x) == 1 and (shape or keywords):
            return _r_matrix(x, shape, keywords)
        case [_, *_] if _JOINS.fullmatch(key) and rank(list(arguments)) <= 3:
            if key != "hcat" or rank(list(arguments)) == 1:
                return checked(list(scalars(list(arguments))))
        case [_, _, *_] if _LISTS.fullmatch(key) and len(set(map(rank, arguments))) == 1:
            return checked(list(scalars(list(arguments))) if key == "c" else list(arguments))
        case [Scalar() as x] if key == "c":
            return [x]
        case [Scalar()] if re.search("array|vector|matrix", key):
            pass  # a size, as in Maple's Vector(4)
        case [x] if CASTS.fullmatch(key) or _FRACTIONS.fullmatch(key):
            return each(lambda entry: entry._replace(integer=False), x)
        case [Scalar() as x, Scalar()] if key == "real":  # with its kind
            return x._replace(integer=False)
        case [*sizes, list() as x] if key in ("matrix", "vector") and rank(list(sizes)) == 1:
            if rank(x) == len(sizes):  # Maple's, which pads with zeros
                return x
    raise InputError(f"the call of {name[:40]} is not understood")


def sizes_of(arguments: Sequence[Value]) -> list[int]:
    """The sizes in `zeros(4, 4)` or `zeros((4, 4))`."""
    return [whole(x) for x in scalars(list(arguments))]


def _filled(entry: Scalar, sizes: list[int]) -> Value:
    match [size for size in sizes if size != 1] or [1]:
        case [size]:
            return [entry] * size
        case [rows, columns]:
            return checked([[entry] * columns for _ in range(rows)])
    raise InputError("only lists and matrices are read")


def _diagonal(entries: list[Value], offset: int) -> Value:
    places = range(len(entries) + abs(offset))
    return checked(
        [[entries[min(i, j)] if j - i == offset else ZERO for j in places] for i in places]
    )


def _reshaped(
    value: Value, shape: Sequence[Value], keywords: Mapping[str, Value], dialect: Dialect
) -> Value:
    sizes = sizes_of([*shape, *([keywords["shape"]] if "shape" in keywords else [])])
    order = "".join(x.text.upper() for x in scalars(keywords.get("order", [])))
    if len(sizes) == 1 or 1 in sizes:
        return list(scalars(value))
    if len(sizes) != 2 or order not in ("", "C", "F", "12", "21"):
        raise InputError("this form of reshape is not understood")
    if not (order or dialect.fortran) and dialect.origin is None:
        raise InputError("it is unclear whether reshape fills rows or columns")
    by_rows = order in ("C", "21") or (not order and not dialect.fortran and dialect.origin == 0)
    return reshaped(value, sizes[0], sizes[1], by_rows)


def _r_matrix(value: Value, shape: Sequence[Value], keywords: Mapping[str, Value]) -> Value:
    given = dict(zip(("nrow", "ncol"), shape, strict=False)) | dict(keywords)
    sizes = [whole(given[key]) if key in given else 0 for key in ("nrow", "ncol")]
    if not any(sizes):
        return value
    rows, columns = (size or len(list(scalars(value))) // max(sizes) for size in sizes)
    by_rows = any(x.text in ("TRUE", "T") for x in scalars(keywords.get("byrow", [])))
    return reshaped(value, rows, columns, by_rows)
