"""Numbers and lists as source code builds them.

A number is kept as text in our own expression language, so that it is judged as it was written:
`19372.0/6561.0` is the exact fraction, and `0.1666667` has seven digits.
"""

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

from freelie.errors import InputError
from verify.reading.constants import read_constant

MAX_TEXT = 50_000  # names are replaced by their values, which could double the text at each line
MAX_ENTRIES = 50_000
MAX_INDEX = 1000

TEXT, SUM, PRODUCT, POWER, ATOM = range(5)
_BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}


class Scalar(NamedTuple):
    """An expression, how tightly its last operation binds, and the line that it is on."""

    text: str
    binding: int = ATOM
    line: int = 0
    integer: bool = False  # to a compiler

    @property
    def zero(self) -> bool:
        return bool(re.fullmatch(r"-?(0+\.?0*|\.0+)(e[-+]?\d+)?", self.text))


Value = Scalar | list["Value"]
ZERO = Scalar("0")


def literal(text: str, line: int) -> Scalar:
    """A number, without the `.0` and `d0` that only give it its type.

    >>> literal("3.e0", 1).text, literal("0.50e+00", 1).text
    ('3', '0.50')
    """
    plain = re.sub(r"\.0?$", "", re.sub(r"e[-+]?0+$", "", text)) or "0"
    return Scalar(plain, ATOM, line, text.isdigit())


def scalars(value: Value) -> Iterator[Scalar]:
    """The entries, row by row."""
    if isinstance(value, Scalar):
        yield value
    else:
        for item in value:
            yield from scalars(item)


def rank(value: Value) -> int:
    """0 for a number, 1 for a list and 2 for a list of lists."""
    return 0 if isinstance(value, Scalar) else 1 + max(map(rank, value), default=0)


def checked(value: list[Value]) -> list[Value]:
    """The same list, unless it is larger than a table can be."""
    if rank(value) > 3 or sum(1 for _ in scalars(value)) > MAX_ENTRIES:
        raise InputError("this list is too large or too deep")
    return value


def whole(value: Value) -> int:
    """An index or a size."""
    if isinstance(value, Scalar):
        short = value.text.isdecimal() and len(value.text) < 9
        number = Fraction(value.text) if short else read_constant(value.text, "").value
        if isinstance(number, Fraction) and number.denominator == 1 and abs(number) <= MAX_INDEX:
            return int(number)
    raise InputError(f"an index or a size must be a whole number up to {MAX_INDEX}")


def each(function: Callable[[Scalar], Scalar], value: Value) -> Value:
    """A function of every entry."""
    return function(value) if isinstance(value, Scalar) else [each(function, x) for x in value]


def negative(x: Scalar) -> Scalar:
    """Minus a number."""
    text = x.text if x.binding == ATOM else _operand(x, PRODUCT)
    return x._replace(text=f"-({text})" if text.startswith("-") else f"-{text}", binding=PRODUCT)


def applied(function: str, x: Scalar) -> Scalar:
    """A function of our expression language, such as sqrt."""
    return Scalar(f"{function}({_operand(x, TEXT)})", ATOM, x.line)


def combined(operator: str, left: Value, right: Value) -> Value:
    """Arithmetic on numbers, on a list and a number, and sums of lists of one shape.

    >>> [x.text for x in combined("/", [Scalar("1.00"), Scalar("1 + 1", SUM)], Scalar("6"))]
    ['1/6', '(1 + 1)/6']
    """
    if isinstance(left, list) and isinstance(right, list):
        if operator not in "+-" or len(left) != len(right):
            raise InputError(f"these two lists cannot be joined by {operator}")
        return [combined(operator, x, y) for x, y in zip(left, right, strict=True)]
    if isinstance(left, list):
        return [combined(operator, x, right) for x in left]
    if isinstance(right, list):
        return [combined(operator, left, x) for x in right]
    binding = _BINDING[operator]
    sign = f" {operator} " if binding == SUM else operator
    text = _operand(left, binding + (operator == "^")) + sign + _operand(right, binding + 1)
    if len(text) > MAX_TEXT:
        raise InputError(f"written out, this number has more than {MAX_TEXT:,} characters")
    return Scalar(text, binding, max(left.line, right.line), left.integer and right.integer)


def transposed(value: Value) -> Value:
    """The transpose of a matrix. A list is a row and a column alike."""
    if isinstance(value, Scalar) or rank(value) < 2:
        return value
    rows = [list(scalars(row)) for row in value]
    if len({len(row) for row in rows}) > 1:
        raise InputError("rows of different lengths cannot be transposed")
    return [list(column) for column in zip(*rows, strict=True)]


def reshaped(value: Value, rows: int, columns: int, by_rows: bool) -> Value:
    """The entries of a list as a matrix, filled by rows or by columns."""
    if not by_rows:
        return transposed(reshaped(transposed(value), columns, rows, True))
    flat: list[Value] = list(scalars(value))
    if len(flat) != rows * columns or rows < 1:
        raise InputError(f"{len(flat)} entries do not fill {rows} rows of {columns}")
    return [flat[i * columns : (i + 1) * columns] for i in range(rows)]


def _operand(x: Scalar, binding: int) -> str:
    """In arithmetic, 6.000 is the whole number, and no decimal with four digits."""
    text = re.sub(r"^(-?\d+)\.0*$", r"\1", x.text)
    return text if x.binding >= binding else f"({text})"
