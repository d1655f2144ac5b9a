"""The right side of an assignment: arithmetic, lists in any brackets, calls and subscripts."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NoReturn

from freelie.errors import InputError
from verify.reading.source.dialect import Dialect
from verify.reading.source.functions import CASTS, called
from verify.reading.source.lexer import BRACKETS, Token, partners
from verify.reading.source.values import (
    ATOM,
    TEXT,
    Scalar,
    Value,
    applied,
    checked,
    combined,
    each,
    literal,
    negative,
    rank,
    scalars,
    transposed,
    whole,
)
from verify.reading.source.variables import LAST, Span, Subscript, Variable

MAX_DEPTH = 40

_OPERANDS = ("number", "name", "string", "√", *BRACKETS)
_OPERAND_ENDS = ("number", "name", "string", *BRACKETS.values())
_METHODS = re.compile(r"T|transpose|reshape|copy|astype|to|tolist|sqrt|cbrt|powf")
_NUMBER_NAMES = {
    **{name: str(n) for n, name in enumerate(["zero", "one", "two", "three", "four"])},
    **dict.fromkeys(("pi", "m_pi", "π"), "pi"),
    "half": "(1/2)",
}


class ExpressionReader:
    """Recursive descent over tokens, from the place `at`.

    `read` collects the names that values were built from, each with whether all of it was used,
    and `integer_divisions` the quotients of two whole numbers.
    """

    def __init__(self, tokens: list[Token], dialect: Dialect, variables: Mapping[str, Variable]):
        self.tokens, self.dialect, self.variables = tokens, dialect, variables
        self.partners = partners(tokens)
        self.at = 0
        self.read: dict[str, bool] = {}
        self.integer_divisions: list[Scalar] = []
        self._depth = 0
        self._in_row = False  # spaces part the entries, as in [1 -2]
        self._in_brackets = False  # a line break is only a space

    @property
    def next(self) -> Token:
        while self._in_brackets and self.tokens[self.at].kind == "newline":
            self.at += 1
        return self.tokens[self.at]

    def kind(self, ahead: int) -> str:
        """The kind of a later token."""
        return self.tokens[min(self.at + ahead, len(self.tokens) - 1)].kind

    def take(self) -> Token:
        token = self.next
        self.at += token.kind != "end"
        return token

    def skip(self, *kinds: str) -> None:
        while self.tokens[self.at].kind in kinds:
            self.at += 1

    def fail(self) -> NoReturn:
        token = self.next
        found = "the end of the line" if token.kind in ("newline", "end") else repr(token.text[:40])
        raise InputError(f"{found} was not expected on line {token.line}")

    @contextmanager
    def inside(self, *, row: bool = False, brackets: bool = False) -> Iterator[None]:
        """Read one level deeper, with its own meaning of spaces and line breaks."""
        outer = self._depth, self._in_row, self._in_brackets
        self._depth, self._in_row, self._in_brackets = self._depth + 1, row, brackets
        try:
            if self._depth > MAX_DEPTH:
                raise InputError(f"brackets and signs are nested more than {MAX_DEPTH} deep")
            yield
        finally:
            self._depth, self._in_row, self._in_brackets = outer

    def expression(self) -> Value:
        """A sum of products."""
        value = self._product()
        while self._operator("+", "-"):
            operator, right = self._operand_after(self._product)
            lists = isinstance(value, list) and isinstance(right, list)
            if lists and operator == "+" and len(value) != len(right) and self.dialect.origin != 1:
                value = checked([*value, *right])
            else:
                value = combined(operator, value, right)
        return value

    def _operator(self, *kinds: str) -> bool:
        """Whether one of these operators comes next, if need be at the start of the next line."""
        if self.next.kind == "newline" and self.kind(1) in kinds and self._line_continues():
            self.at += 1
        if self.next.kind not in kinds:
            return False
        sign = self.next.kind in "+-" and self.next.spaced and not self.tokens[self.at + 1].spaced
        return not (self._in_row and sign)

    def _line_continues(self) -> bool:
        """A line that starts with an operator and assigns nothing goes on from the one above."""
        end = self.at + 1
        while self.tokens[end].kind not in ("newline", "end", "=", ":", ";"):
            end += 1
        return not self._in_row and self.tokens[end].kind not in ("=", ":")

    def _operand_after(self, level: Callable[[], Value]) -> tuple[str, Value]:
        operator = self.take().kind
        self.skip("newline")
        return operator, level()

    def _product(self) -> Value:
        value, operator = self._factor(), "*"
        while True:
            if self._operator("*", "/", "//"):
                operator, right = self._operand_after(self._factor)
            elif self._juxtaposed():
                if operator != "*":
                    raise InputError("a/bc is read in two ways. Write a/(b*c) or (a/b)*c")
                right = self._factor()
            else:
                return value
            value = self._multiplied(operator, value, right)

    def _juxtaposed(self) -> bool:
        """2√3 and 2γ are products."""
        after_number = self.tokens[self.at - 1].kind == "number" and not self.next.spaced
        return after_number and self.next.kind in ("name", "√", "(")

    def _multiplied(self, operator: str, left: Value, right: Value) -> Value:
        if isinstance(right, Scalar) and right.integer:
            if operator == "*" and isinstance(left, list) and len(left) == 1:  # Python's [0] * 4
                return checked(left * whole(right))
            if operator == "/" and isinstance(left, Scalar) and left.integer and not left.zero:
                self.integer_divisions.append(Scalar(f"{left.text}/{right.text}", line=left.line))
        return combined(operator[0], left, right)

    def _factor(self) -> Value:
        if self.next.kind in ("+", "-", "√"):
            prefix = self.take().kind
            with self.inside(row=self._in_row, brackets=self._in_brackets):
                value = self._factor()
            if prefix == "+":
                return value
            return each(negative if prefix == "-" else partial(applied, "sqrt"), value)
        value = self._postfixed(self._atom())
        if self.next.kind != "^":
            return value
        self.take()
        with self.inside(row=self._in_row, brackets=self._in_brackets):
            if self.next.text == "T" and isinstance(value, list):
                self.take()
                return transposed(value)
            return combined("^", value, self._factor())

    def _postfixed(self, value: Value) -> Value:
        while self.next.kind == "'" or self._method_follows():
            name = "transpose" if self.take().kind == "'" else self.take().text
            arguments, keywords = self._arguments() if self._opens("(") else ([], {})
            name = "transpose" if name == "T" else name
            value = called(name, [value, *arguments], keywords, self.dialect)
        return value

    def _method_follows(self) -> bool:
        return self.next.kind == "." and bool(_METHODS.fullmatch(self.tokens[self.at + 1].text))

    def _opens(self, *brackets: str) -> bool:
        token = self.tokens[self.at]
        return token.kind in brackets and not (self._in_row and token.spaced)

    def _atom(self) -> Value:
        token = self.next
        if token.kind in BRACKETS:
            return self._list()
        if token.kind not in ("number", "string", "name"):
            self.fail()
        self.take()
        if token.kind == "number":
            return literal(token.text, token.line)
        if token.kind == "string":
            number = re.fullmatch(r"[\d.]+(e[-+]?\d+)?", token.text)
            return Scalar(token.text, ATOM if number else TEXT, token.line)
        name = token.text
        while self.kind(0) in (".", "::", "->") and self.kind(1) == "name":  # np.sqrt, self.b
            if name in self.variables and self._method_follows():
                break
            name = self.tokens[self.at + 1].text
            self.at += 2
        return self._named(name, token.line)

    def _named(self, name: str, line: int) -> Value:
        variable = self.variables.get(name)
        r_list = name == "c" and self._opens("(") and not self.dialect.fortran and self._is_r()
        if variable and not r_list:
            subscript = self.subscript()
            self.read[name] = self.read.get(name, False) or not subscript.axes
            return variable.read(subscript)
        cast = CASTS.fullmatch(name.lower())
        if cast and self._opens("{") and self.at in self.partners:
            after = self.partners[self.at] + 1
            if self.tokens[after].kind not in ("(", "["):
                value = self._list()  # C++'s T{1}
                return value[0] if isinstance(value, list) and len(value) == 1 else value
            self.at = after  # Julia's Rational{Int}(1)
        if cast and (self._opens("[") or (self.kind(0) == "string" and not self.next.spaced)):
            return self._atom()  # Julia's T[1, 2] and big"0.1"
        if self._opens("(") or (self._opens("[") and name in ("Sqrt", "Cos", "Sin")):
            return called(name, *self._arguments(), self.dialect)
        if name.lower() in _NUMBER_NAMES:
            return Scalar(_NUMBER_NAMES[name.lower()], ATOM, line)
        raise InputError(f"{name[:40]} has no value")

    def _is_r(self) -> bool:
        return any(token.text == "<-" for token in self.tokens[:200])

    def _close(self) -> int:
        if self.at not in self.partners:
            raise InputError(f"the bracket on line {self.next.line} is not closed")
        return self.partners[self.at]

    def _arguments(self) -> tuple[list[Value], dict[str, Value]]:
        """The arguments of a call, without those that name a type, and its keywords."""
        close, arguments, keywords = self._close(), [], {}
        self.take()
        with self.inside(brackets=True):
            while self.next and self.at < close:
                key = None
                if self.next.kind == "name" and self.kind(1) == "=":
                    key = self.take().text
                    self.take()
                word = self._word(key is not None)
                if key is not None:
                    keywords[key] = word or self.expression()
                elif word is None:
                    arguments.append(self.expression())
                if self.next and self.at < close and self.take().kind != ",":
                    self.at -= 1
                    self.fail()
        self.at = close + 1
        return arguments, keywords

    def _word(self, keyword: bool) -> Scalar | None:
        """Take an argument that is a mere word with no value, such as `np.float64` or `wp`."""
        length = 1
        while self.kind(length) == "." and self.kind(length + 1) == "name":
            length += 2
        if self.kind(0) != "name":
            return None
        last = self.tokens[self.at + length - 1]
        if self.kind(length) == "{" and self.at + length in self.partners:
            length = self.partners[self.at + length] - self.at + 1
        typelike = CASTS.fullmatch(last.text.lower()) or re.fullmatch(
            r"[a-z]p|int\d*", last.text, re.I
        )
        known = self.variables.get(last.text)
        if self.kind(length) not in (",", ")", "newline") or (known and not known.problem):
            return None
        if not (keyword or typelike):
            return None
        self.at += length
        return Scalar(last.text, TEXT, last.line)

    def subscript(self) -> Subscript:
        """Any indices and ranges after a name, as in `[1][0]`, `(2, 1:3)` or `[-1, :]`."""
        axes: list[int | Span] = []
        origin = self.dialect.origin
        while self._opens("(", "["):
            close, round_brackets = self._close(), self.take().kind == "("
            origin = 1 if round_brackets and origin is None else origin
            with self.inside(brackets=True):
                while self.at < close:
                    axes.append(self._axis(inclusive=round_brackets or origin == 1))
                    if self.at < close and self.take().kind != ",":
                        raise InputError("these indices are not understood")
            self.at = close + 1
        if len(axes) > 2:
            raise InputError("it has more than two indices")
        return Subscript(axes, origin)

    def _axis(self, inclusive: bool) -> int | Span:
        first = self._index()
        if self.next.kind != ":":
            return self.fail() if first is None else first
        self.take()
        last = self._index()
        if last is None or inclusive:
            return Span(first, last)
        if self.dialect.origin is None and first is not None:
            raise InputError("it is unclear whether this range includes its end")
        return Span(1, 0) if last == 0 else Span(first, last - 1)

    def _index(self) -> int | None:
        if self.next.kind in (":", ",", ")", "]"):
            return None
        if self.next.text == "end":
            self.take()
            return LAST + (whole(self._factor()) if self.next.kind == "-" else 0)
        divisions = len(self.integer_divisions)
        index = whole(self.expression())
        del self.integer_divisions[divisions:]
        return index

    def _list(self) -> Value:
        """What stands in brackets: one expression, a list, or the rows of a matrix."""
        close, opening = self._close(), self.next.kind
        marks, spaces = self._separators(close)
        in_rows = spaces or (opening == "[" and (";" in marks or "," not in marks))
        self.take()
        rows: list[list[Value]] = [[]]
        with self.inside(row=in_rows, brackets=not in_rows):
            while self.next and self.at < close:
                if self.next.kind in (";", "newline"):
                    self.take()
                    rows.append([])
                    continue
                self.skip("*")  # Python's [*row, 0]
                rows[-1].append(self.expression())
                if self.next.kind == ",":
                    self.take()
                    self.skip("newline")
                elif self.at < close and not in_rows:
                    self.fail()
        self.at = close + 1
        rows = [row for row in rows if row]
        if self.dialect.rust and ";" in marks and [len(row) for row in rows] == [1, 1]:
            return checked(rows[0] * whole(rows[1][0]))
        if len(rows) == 1 and len(rows[0]) == 1 and "," not in marks:
            (only,) = rows[0]
            if opening == "(" or (opening == "{" and rank(only) > 0):  # std::array's {{...}}
                return only
        return joined_rows(rows)

    def _separators(self, close: int) -> tuple[set[str], bool]:
        """The tokens directly in a bracket, and whether mere space parts two entries there."""
        marks, spaces, place, before, broken = set(), False, self.at + 1, "", False
        while place < close:
            token = self.tokens[place]
            marks.add(token.kind)
            if token.kind == "newline":
                broken = True
            else:
                sign = broken and token.kind == "-" and not self.tokens[place + 1].spaced
                sign = sign and self.tokens[self.at].kind == "[" and self.dialect.origin != 0
                call = token.kind in BRACKETS and before == "name"
                starts = (token.kind in _OPERANDS and token.spaced and not call) or sign
                spaces |= starts and before in _OPERAND_ENDS
                place = self.partners.get(place, place)
                before, broken = self.tokens[place].kind, False
            place += 1
        return marks, spaces and self.tokens[self.at].kind != "{"


def joined_rows(rows: list[list[Value]]) -> list[Value]:
    """Rows of entries as one list or matrix. A list among numbers is spliced in, as in MATLAB."""

    def spliced(row: list[Value]) -> list[Value]:
        return list(scalars(row)) if {rank(x) for x in row} == {0, 1} else row

    if len(rows) <= 1:
        return checked(spliced(rows[0]) if rows else [])
    matrix: list[Value] = []
    for row in rows:
        if len(row) == 1 and isinstance(row[0], list) and rank(row[0]) == 2:
            matrix += row[0]
        elif all(rank(x) <= 1 for x in row):
            matrix.append(list(scalars(row)))
        else:
            raise InputError("a matrix of matrices is not read")
    column = all(isinstance(row, list) and len(row) == 1 for row in matrix)
    return checked(list(scalars(matrix)) if column else matrix)
