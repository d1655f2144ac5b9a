"""Finding every assignment in source text, and accounting for each number outside them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from freelie.errors import InputError
from verify.reading.source.dialect import Dialect, dialect_of
from verify.reading.source.expressions import MAX_DEPTH, ExpressionReader, joined_rows
from verify.reading.source.functions import sizes_of
from verify.reading.source.lexer import BRACKETS, Token, tokenize
from verify.reading.source.values import ZERO, Scalar, Value, combined, rank, reshaped, scalars
from verify.reading.source.variables import Subscript, Variable

_UPDATES = ("+=", "-=", "*=", "/=")
_ASSIGNS = ("=", "<<", "->", ":", *_UPDATES)
_ENDS = ("newline", "end", ";", ",", ":", "|", *BRACKETS.values())
_STARTS = ("newline", "end", ";", "{", "}", "(", ",", "-")  # "end" is also what precedes the text
_MEMBERS = (".", "->", "::")
_NUMBER_STARTS = ("number", "-", "+", "√", "(")
_LOOPS = re.compile(r"\b(?:for(?:all)?|do)(?: \d+| \((?: \w+)?)?$")
_MAX_TARGETS = 250
_MAX_FAILURES = 3000  # each is read again from the inside, which must not take for ever


@dataclass(frozen=True)
class Assignments:
    """What a text assigns, and what else in it holds numbers.

    `other_lines` have numbers in code or prose. `stray_lines` have numbers and nothing else, so
    these belong to no name. `integer_division` is the first place where a compiler would round a
    quotient that was read as a fraction.
    """

    variables: list[Variable]
    other_lines: list[int]
    stray_lines: list[int]
    integer_division: Scalar | None


class _Target(NamedTuple):
    name: int  # the place of its name
    end: int  # the place after its subscripts


def read_assignments(text: str) -> Assignments:
    """Read the constants of a piece of C, Fortran, Julia, MATLAB, Maple, Python or the like.

    >>> (g, b) = read_assignments("const double g = 1.0/4.0, b[] = {g, 1 - g};").variables
    >>> [x.text for x in b.value]
    ['1/4', '1 - 1/4']
    """
    dialect = dialect_of(text)
    tokens = tokenize(text, dialect)
    scanner = _Scanner(tokens, dialect, {})
    found = scanner.scan()
    if any(x.problem and "has no value" in x.problem for x in found.variables):
        # A paper defines its parameters after their use: "... where γ = 1/4".
        later = {
            x.name: x for x in found.variables if not x.problem and isinstance(x.value, Scalar)
        }
        found = _Scanner(tokens, dialect, later).scan()
    return found


class _Scanner:
    def __init__(self, tokens: list[Token], dialect: Dialect, known: dict[str, Variable]) -> None:
        self.tokens, self.dialect, self.variables = tokens, dialect, known
        self.counters = set(_counters(tokens))
        self.reader = ExpressionReader(tokens, dialect, known)
        self.understood: set[int] = set()
        self.in_failure: set[int] = set()
        self.declaring = False
        self.failures = 0

    def scan(self) -> Assignments:
        place = 0
        while (token := self.tokens[place]).kind != "end":
            if token.kind == ";" or (
                token.kind == "newline" and self.tokens[place - 1].kind != ","
            ):
                self.declaring = False
            targets = self._tuple(place) or self._chain(place)
            place = self._assignment(targets) if targets else place + 1
        divisions = self.reader.integer_divisions if self.dialect.divides_integers else []
        pairs = pairwise(self.tokens)
        objects = {x.text for x, after in pairs if x.kind == "name" and after.kind in _MEMBERS}
        kept = (x for x in self.variables.values() if not (x.declared and x.name in objects))
        variables = sorted(kept, key=lambda x: x.line)
        return Assignments(variables, *self._leftovers(), next(iter(divisions), None))

    def _target(self, place: int) -> _Target | None:
        """A name with any subscripts, but without what it is a member of, as in `self.b`."""
        if self.tokens[place].kind not in ("name", "string"):
            return None
        for _ in range(MAX_DEPTH):
            joint = self.tokens[place + 1].kind
            member = joint in _MEMBERS and not (joint == "::" and self.dialect.fortran)
            if not member or self.tokens[place + 2].kind != "name":
                break
            place += 2
        end = place + 1
        while self.tokens[end].kind in ("(", "[") and end in self.reader.partners:
            end = self.reader.partners[end] + 1
        return _Target(place, end)

    def _assigned(self, place: int) -> _Target | None:
        """The target at this place, if a sign of assignment follows it."""
        if not (target := self._target(place)):
            return None
        sign, before = self.tokens[target.end].kind, self.tokens[place - 1].kind
        after = self.tokens[min(target.end + 1, len(self.tokens) - 1)]
        if sign == "{":  # C++'s b{0.5, 0.5}
            content = self.tokens[target.end + 2] if after.kind == "newline" else after
            plain = self.tokens[target.end - 1].kind != ")" and (
                before in ("name", ">") or self.declaring
            )
            assigns = plain and self.dialect.typed and content.kind in ("number", "-", "{")
        elif sign == ":":
            assigns = before in _STARTS and self.tokens[target.end - 1].kind != ")"
        elif sign == "->":
            assigns = after.kind != "name" or after.text == "Sqrt"
        else:
            assigns = sign in _ASSIGNS
        return target if assigns else None

    def _chain(self, place: int) -> list[list[_Target]]:
        """The targets of `b1 = b4 = ...`."""
        chain: list[list[_Target]] = []
        while len(chain) < _MAX_TARGETS and (target := self._assigned(place)):
            if chain and self.tokens[chain[-1][0].end].kind != "=":
                return []  # a heading, as in "Weights: b1 = ..."
            if chain and self.tokens[target.end].kind != "=":
                break
            chain.append([target])
            place = target.end + 1
        return chain

    def _tuple(self, place: int) -> list[list[_Target]]:
        """The targets of `a31, a32 = ...`."""
        targets: list[_Target] = []
        if self.tokens[place - 1].kind not in ("newline", "end", ";") or self.declaring:
            return []
        place += self.tokens[place].text in ("const", "local")
        while len(targets) < _MAX_TARGETS and (target := self._target(place)):
            targets.append(target)
            if self.tokens[target.end].kind != ",":
                return [targets] if targets[1:] and self.tokens[target.end].kind == "=" else []
            place = target.end + 1
        return []

    def _assignment(self, chain: list[list[_Target]]) -> int:
        """Carry out one assignment, and return the place from which to go on."""
        reader, first, sign = self.reader, chain[0][0].name, chain[-1][-1].end
        self.declaring |= self.tokens[first - 1].kind in ("name", "::", ">", "*", "]")
        start = reader.at = sign + (self.tokens[sign].kind != "{")
        reader.read.clear()
        divisions = len(reader.integer_divisions)
        try:
            value = self._right_side(self.tokens[sign].kind)
            end = reader.at
            for targets in chain:
                for target, part in zip(targets, _shares(value, len(targets)), strict=True):
                    self._give(target, part, self.tokens[sign].kind)
        except InputError as error:
            del reader.integer_divisions[divisions:]
            self._spoil([target for targets in chain for target in targets], start, str(error))
            return start  # there may be assignments inside, as in Tableau(A=..., b=...)
        given = {self.tokens[target.name].text for targets in chain for target in targets}
        for name, whole in reader.read.items():
            self.variables[name].referenced |= whole and name not in given
        while self.declaring and self.tokens[first - 1].kind not in ("newline", "end", ";", "{"):
            first -= 1  # the numbers in a type, such as real(8)
            if self.tokens[first].kind == "number" and not self.tokens[first].text.isdigit():
                first += 1
                break
            if first - 1 in self.understood:
                break
        self.understood.update(range(first, end))
        return end

    def _right_side(self, sign: str) -> Value:
        """One value, or several without brackets: on this line, or in a block of lines below."""
        reader = self.reader
        below = reader.kind(0) == "newline"
        reader.skip("newline")
        start = reader.at
        bullets = below and sign == ":" and reader.kind(0) == "-" and self.tokens[start + 1].spaced
        if not bullets:
            value = reader.expression()
            if self._finished() and not (below and self._row_follows(value)):
                return value
        reader.at = start
        start += reader.kind(0) == "-"
        rows: list[list[Value]] = []
        with reader.inside(row=True):
            while not rows or self._row_follows(ZERO if bullets else rows[-1][-1]):
                reader.skip("newline")
                reader.at += bullets and reader.kind(0) == "-"
                rows.append([reader.expression()])
                while not self._finished():
                    if reader.kind(0) == ",":
                        reader.skip(",", "newline")
                    rows[-1].append(reader.expression())
                if not below and rows[0][1:] == []:
                    break
        first, comma, second = (self.tokens[min(start + k, reader.at)] for k in range(3))
        if (
            reader.at == start + 3
            and comma.kind == ","
            and not second.spaced
            and first.text.isdigit()
        ):
            raise InputError("write decimals with a point, and lists in brackets")
        return joined_rows(rows)

    def _finished(self) -> bool:
        """Whether the value ends here. After a comma, a further number makes it a list."""
        reader, place = self.reader, self.reader.at
        if reader.kind(0) == ",":
            place += 1 + (reader.kind(1) == "newline" and reader.kind(2) in ("number", "-"))
            token = self.tokens[place]
            call = token.kind == "name" and self.tokens[place + 1].kind in ("(", ".")
            number = token.kind in _NUMBER_STARTS or token.text in self.variables
            number |= call and not self.declaring
            return not number or self._assigned(place) is not None
        word = reader.next.text in ("and", "where", "with", "end", "$", ".")
        return reader.kind(0) in _ENDS or word or self._assigned(place) is not None

    def _row_follows(self, last: Value) -> bool:
        """Whether the next line is another row of a block without brackets."""
        reader = self.reader
        starts = reader.kind(0) == "newline" and reader.kind(1) in ("number", "-")
        return starts and isinstance(last, Scalar)

    def _variable(self, target: _Target) -> Variable:
        token = self.tokens[target.name]
        return self.variables.setdefault(token.text, Variable(token.text, token.line))

    def _give(self, target: _Target, value: Value, sign: str) -> None:
        variable, reader = self._variable(target), self.reader
        if variable.name in self.counters and isinstance(value, Scalar):
            raise InputError("it is the counter of a loop")
        update = sign in _UPDATES or variable.name in reader.read
        if sign == "{" and isinstance(value, list) and len(value) == rank(value) == 1:
            value = value[0]  # C++'s double x{0.5}
        if self.declaring and isinstance(value, list):
            value, subscript = self._as_declared(target, value), Subscript([], None)
        else:
            reader.at = target.name + 1
            try:
                subscript = reader.subscript()
            except InputError as error:
                if isinstance(value, Scalar) and value.zero and variable.blank:
                    return  # a loop that clears it
                raise InputError(f"its indices are not plain numbers: {error}") from None
        if sign in _UPDATES:
            value = combined(sign[0], variable.read(subscript), value)
        variable.padded |= self.dialect.typed or self.dialect.slash_comments
        if subscript.axes:
            variable.store(subscript, value, update)
        else:
            variable.assign(value, self.tokens[target.name].line, update)

    def _as_declared(self, target: _Target, value: list[Value]) -> Value:
        """An initialiser in the shape of C's `double A[4][4]`, if the sizes are known."""
        self.reader.at = target.name + 1
        try:
            sizes = sizes_of([Scalar(str(axis)) for axis in self.reader.subscript().axes])
        except InputError:
            return value
        if self.dialect.fortran or not sizes or all(x.zero for x in scalars(value)):
            return value
        if len(sizes) == 2 and rank(value) == 1:
            return reshaped(value, sizes[0], sizes[1], by_rows=True)
        if len(value) > sizes[0]:
            raise InputError(f"it is declared with {sizes[0]} entries, but has {len(value)}")
        filler: Value = ZERO if rank(value) == 1 else []
        return value + [filler] * (sizes[0] - len(value))

    def _spoil(self, targets: list[_Target], start: int, reason: str) -> None:
        """Mark the targets of an assignment that could not be read."""
        self.failures += 1
        if self.failures > _MAX_FAILURES:
            raise InputError("this is mostly other code. Keep the part that holds the coefficients")
        extent = list(
            islice(self._extent(start), _MAX_TARGETS if start in self.in_failure else None)
        )
        self.in_failure.update(extent)
        tokens = [self.tokens[place] for place in extent]
        numbers = [x.text for x in tokens if x.kind == "number"]
        if self.tokens[start - 1].kind == ":" and not numbers:
            return  # a heading
        inside = next((place + 1 for place in extent if self.tokens[place].kind in BRACKETS), None)
        new = all(self.tokens[target.name].text not in self.variables for target in targets)
        if new and inside and self._assigned(inside + (self.tokens[inside].kind == "newline")):
            return  # a record, whose fields are read next
        kinds, loop = {x.kind for x in tokens}, any(x.text == "for" for x in tokens)
        lists = any(
            x.kind in ("[", "{") and y.kind not in ("name", "]") for y, x in pairwise(tokens)
        )
        listed = len(numbers) > 1 and (lists or ("[" in kinds and len(numbers) > 4)) and not loop
        listed |= bool(numbers) and tokens[0].kind in BRACKETS and tokens[0].kind != "("
        coefficients = bool(kinds & {"/", "//"}) or not all(x.isdigit() for x in numbers)
        for target in targets:
            variable, entry = self._variable(target), target.end > target.name + 1
            if variable.problem and not variable.declared:
                continue
            filled = not variable.blank and not isinstance(variable.value, Scalar)
            variable.lost = listed or filled or (entry and coefficients)
            variable.declared = variable.blank and not (listed or coefficients or entry)
            line = self.tokens[target.name].line
            variable.problem = f"line {line}: {variable.name[:40]}: {reason}"

    def _extent(self, start: int) -> Iterator[int]:
        """The places of a right side, told from its brackets alone."""
        place = start
        while self.tokens[place].kind not in _ENDS:
            end = self.reader.partners.get(place, place) + 1
            yield from range(place, end)
            place = end

    def _leftovers(self) -> tuple[list[int], list[int]]:
        """The lines with numbers that were not read: those with words too, and those without."""
        lines: dict[int, bool] = {}
        worded, enclosed_until = set(), -1
        for place, token in enumerate(self.tokens):
            if token.kind in ("(", "[") and self.tokens[place - 1].kind == "name":
                enclosed_until = max(enclosed_until, self.reader.partners.get(place, -1))
            if place in self.understood:
                continue
            if token.kind == "name" or place in self.in_failure or place < enclosed_until:
                worded.add(token.line)
            if token.kind == "number":
                lines[token.line] = True
        return [x for x in lines if x in worded], [x for x in lines if x not in worded]


def _counters(tokens: list[Token]) -> Iterator[str]:
    """The names that loops may change. They have no one value, whatever is assigned to them."""
    texts = [x.text for x in tokens]
    for place, token in enumerate(tokens[:-2]):
        before, after = texts[max(place - 3, 0) : place], texts[place + 1 : place + 3]
        head = after[0] in ("=", "in", "from") and bool(_LOOPS.search(" ".join(before)))
        steps = any(pair in (["+", "+"], ["-", "-"]) for pair in (before[-2:], after))
        counts = after == ["+=", "1"] or texts[place + 1 : place + 5] == ["=", token.text, "+", "1"]
        if token.kind == "name" and (head or steps or counts):
            yield token.text


def _shares(value: Value, count: int) -> list[Value]:
    if count == 1:
        return [value]
    if isinstance(value, Scalar) or len(value) != count:
        raise InputError(f"{count} names do not get {count} values")
    return value
