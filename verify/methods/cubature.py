"""Cubature formulas on Wiener space: finite laws whose mean signature is that of Brownian motion.

The degree is m if the mean is exp(v0 + ½ Σ vi²) on all words of weight up to m, where the letter 0
is time and weighs 2. A point is a piecewise linear path, or the exponential of a Lie polynomial.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Context
from fractions import Fraction
from functools import cache, partial
from itertools import islice, product
from math import factorial, prod
from typing import Any, NamedTuple

from freelie.errors import InputError, did_you_mean
from freelie.expectation import target_coefficient
from freelie.lie_conditions import commutator
from freelie.products import ProductOfExponentials
from freelie.random_polynomials import BeyondReach, Polynomial, finite_law
from freelie.words import Word
from verify.emitting import DOUBLE_DIGITS
from verify.methods.arithmetic import entries_in_units, in_units, real_numbers, working_bits
from verify.methods.expanding import Expansion, Indices
from verify.methods.formulas import MAX_POWER, Expression, Product, Reference, Sum
from verify.methods.method import Condition, Evaluation, Method, Numbers, Residuals, Tables
from verify.methods.table import Entry, Path, Table
from verify.reading.messages import describe, located
from verify.reading.tokens import plain_name
from verify.schemes.verdict import word_text

MAX_DIMENSION = 30
MAX_WORDS = 300_000  # of one weight
MAX_WORK = 20_000_000  # words of one weight times segments
MAX_ERROR_TERMS = 15_000
MAX_EMITTED = 1_000_000
MAX_BRACKET = 16
_BATCH = 500


class _Total(NamedTuple):
    """The sum of the weights of one law."""

    path: Path


class _Cubature(Method):
    measure, least, highest = "degree", 3, 15
    laws: dict[Path, list[Entry]]  # the weights of each
    cost = 1  # of a word
    power = 1  # a bound on the degree, in any one entry, of a letter's coefficient

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        table.at(("dimension",))
        self.dimension = table.integer("dimension", 1, MAX_DIMENSION) or 1

    def _conditions(self, weight: int) -> Iterator[Condition]:
        size = 1 / (2 ** (weight // 2) * factorial(weight // 2))
        for word in _words(weight, self.dimension):
            yield Condition(word, target_coefficient(word), size, self.power * len(word))

    def conditions(self, order: int, exact: Numbers | None) -> Iterator[Sequence[Condition]]:
        if order == 1:
            yield [Condition(_Total(path), Fraction(1), 1, 1) for path in self.laws]
        conditions, words = self._conditions(order), 0
        while batch := list(islice(conditions, _BATCH)):
            if (words := words + len(batch)) > min(MAX_WORDS, MAX_WORK // self.cost):
                raise BeyondReach(f"weight {order} has too many words in this dimension")
            yield batch

    def term_text(self, term: Word | _Total) -> str:
        if isinstance(term, _Total):
            return f"the total weight of {Entry(term.path)}"
        return word_text(term)

    def degree(self, order: int) -> int:
        return order

    def scope(self) -> str:
        return f"on the mean signature, in dimension {self.dimension}"

    def error_terms(
        self, order: int, failing: Condition, residuals: Residuals
    ) -> tuple[int, dict[str, Any]] | None:
        limit = min(MAX_ERROR_TERMS, MAX_WORK // (10 * self.cost))
        conditions = list(islice(self._conditions(order), limit + 1))
        if isinstance(failing.term, _Total) or len(conditions) > limit:
            return None
        pairs = zip(conditions, residuals(conditions), strict=True)
        return order, {word_text(condition.term): x for condition, x in pairs}

    def negative_weight(self, numbers: Numbers) -> str | None:
        weights = (weight for law in self.laws.values() for weight in law)
        return next((str(weight) for weight in weights if numbers.values[weight] < 0), None)

    def facts(self, failing: Condition | None) -> dict[str, Any]:
        return {"dimension": self.dimension, "points": prod(map(len, self.laws.values()))}


def _words(weight: int, dimension: int) -> Iterator[Word]:
    """The words of one weight, alphabetically."""
    if weight == 0:
        yield ()
    for letter in range(weight < 2, dimension + 1) if weight else ():
        for rest in _words(weight - 1 - (letter == 0), dimension):
            yield (letter, *rest)


class _Path(NamedTuple):
    weight: Entry
    segments: list[list[Entry]]


class PathCubature(_Cubature):
    """Weighted piecewise linear paths, whose segments are [dt, dW1, ...]."""

    KEYS = ("dimension", "paths")

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.paths = []
        for place in table.items(("paths",)):
            table.keys(place, "weight", "segments")
            rows = table.items((*place, "segments"))
            with located(f"in dimension {self.dimension}, where a segment is [dt, dW1, ...]"):
                segments = [table.vector(row, self.dimension + 1) for row in rows]
            self.paths.append(_Path(table.number((*place, "weight")), segments))
        self.laws = {("paths",): [path.weight for path in self.paths]}
        self.cost = sum(len(path.segments) for path in self.paths)

    def summands(self) -> list[tuple[Sequence[Entry], Callable[[Numbers], Evaluation]]]:
        return [
            ([path.weight, *(x for row in path.segments for x in row)], partial(_signature, path))
            for path in self.paths
        ]

    def evaluation(self, numbers: Numbers) -> Evaluation:
        signatures = [_signature(path, numbers) for path in self.paths]
        return lambda term: sum(signature(term) for signature in signatures)

    def tables(self, precision: int | None) -> Tables:
        constants = self.table.constants
        values: dict[str, Any] = {"weights": [constants[path.weight] for path in self.paths]}
        for number, path in enumerate(self.paths, 1):
            values[f"path{number}"] = [[constants[x] for x in row] for row in path.segments]
        use = "Each row of a path is a segment [dt, dW1, ...]. Scale dt by h and dW by sqrt(h)."
        return Tables(values, [use])


def _signature(path: _Path, numbers: Numbers) -> Evaluation:
    """One path's signature times its weight."""
    values, weight = numbers.values, numbers.values[path.weight]
    signature = ProductOfExponentials(
        [
            {letter: values[x] for letter, x in enumerate(row) if not numbers.vanishes(values[x])}
            for row in path.segments
        ]
    )
    return lambda term: weight if isinstance(term, _Total) else weight * signature(term)


class LieCubature(_Cubature):
    """exp(Σ coefficient × bracket), with coefficients that are polynomials in finite variables."""

    KEYS = ("dimension", "variables", "terms")

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.laws = {}
        self.points: dict[Path, list[list[Entry]]] = {}
        self.variables: dict[str, tuple[Path, int]] = {}
        for block in table.items(("variables",)):
            self._read_block(block)
        self.brackets: dict[Path, Mapping[Word, int]] = {}
        for key in table.mapping(("terms",)):
            path = ("terms", key)
            formula = table.formula(path, self.variables)
            with located(str(Entry(path))):
                self.brackets[path] = _bracket(key, self.dimension)
                self.power = max(self.power, self._degree(formula.expression))

    def _read_block(self, block: Path) -> None:
        table = self.table
        table.keys(block, "names", "points")
        names = table.items((*block, "names"))
        for position, place in enumerate(names):
            name = plain_name(table.at(place))
            if name is None or name in self.variables:
                found = describe(table.at(place))
                raise table.error(place, f"expected a new name such as z1, not {found}.")
            self.variables[name] = block, position
        points = table.items((*block, "points"))
        for point in points:
            table.keys(point, "weight", "values")
        self.laws[block] = [table.number((*point, "weight")) for point in points]
        self.points[block] = [table.vector((*point, "values"), len(names)) for point in points]

    def _degree(self, expression: Expression) -> int:
        """The degree of a coefficient, which must be a polynomial in the variables."""
        degree = 0
        match expression:
            case Sum(terms):
                degree = max(map(self._degree, terms))
            case Product(factors):
                if any(power < 0 or power.denominator > 1 for _, power in factors):
                    raise InputError("a coefficient must be a polynomial in the variables.")
                degree = sum(self._degree(base) * int(power) for base, power in factors)
            case Reference(name, indices, arguments):
                if name not in self.variables or indices or arguments:
                    hint = did_you_mean(name, self.variables)
                    raise InputError(f"{describe(name)} is not a variable. {hint}")
                degree = 1
        if degree > MAX_POWER:
            raise InputError(f"the degree of a coefficient is limited to {MAX_POWER}.")
        return degree

    def evaluation(self, numbers: Numbers) -> Evaluation:
        return _MeanExponential(self, numbers)

    def tables(self, precision: int | None) -> Tables:
        """Every point's weight, and its coefficient of each bracket."""
        if prod(map(len, self.laws.values())) * len(self.brackets) > MAX_EMITTED:
            raise InputError(f"this formula has more than {MAX_EMITTED:,} numbers to emit.")
        bits = 4 * (precision or DOUBLE_DIGITS) + 128
        with working_bits(bits):
            numbers = real_numbers(entries_in_units(self, bits), bits)
            weights, rows = [], []
            for choice in product(*(range(len(law)) for law in self.laws.values())):
                chosen = dict(zip(self.laws, choice, strict=True))
                weights.append(prod(numbers.values[self.laws[x][i]] for x, i in chosen.items()))
                point = _Point(self, numbers, chosen)
                rows.append([point.coefficient(path).get(0, 0) for path in self.brackets])
            first, *rest = ([_tidy(x, bits) for x in row] for row in (weights, *rows))
        brackets = ", ".join("".join(str(path[1]).split()) for path in self.brackets)
        use = "Point i is exp of the sum over j of coefficients[i][j] times bracket j."
        return Tables({"weights": first, "coefficients": rest}, [use, f"Brackets: {brackets}"])


def _tidy(x: Any, bits: int) -> Any:
    """A computed number as the short fraction that it is to all its bits, or else as a decimal."""
    value = Fraction(in_units(x, bits), 2**bits)
    short = value.limit_denominator(10**9)
    if abs(short - value) < Fraction(1, 2 ** (bits - 40)):
        return short
    return Context(prec=(bits - 128) // 4).divide(value.numerator, value.denominator)


class _Coefficients(Expansion):
    def __init__(self, method: LieCubature, numbers: Numbers) -> None:
        super().__init__(numbers)
        self.method = method

    def coefficient(self, path: Path) -> Polynomial:
        """The coefficient of one bracket."""
        return self.expand(self.method.table.formulas[path].expression, path, {})


class _Point(_Coefficients):
    """The coefficients where each block takes one of its points."""

    def __init__(self, method: LieCubature, numbers: Numbers, chosen: Mapping[Path, int]) -> None:
        super().__init__(method, numbers)
        self.chosen = chosen

    def reference(self, reference: Reference, path: Path, indices: Indices) -> Polynomial:
        block, position = self.method.variables[reference.name]
        return self.constant(self.method.points[block][self.chosen[block]][position])


class _MeanExponential(_Coefficients):
    """E exp(L) word by word, from exp(L) = 1 + L (1 + L/2 (1 + L/3 (...)))."""

    def __init__(self, method: LieCubature, numbers: Numbers) -> None:
        super().__init__(method, numbers)
        values = numbers.values
        self.laws = {
            block: finite_law(
                [values[x] for x in weights],
                [[values[x] for x in point] for point in method.points[block]],
            )
            for block, weights in method.laws.items()
        }
        self.shares: dict[Word, list[tuple[Path, int]]] = defaultdict(list)
        for path, bracket in method.brackets.items():
            for word, share in bracket.items():
                self.shares[word].append((path, share))
        self.exponent, self.tail = cache(self._exponent), cache(self._tail)

    def reference(self, reference: Reference, path: Path, indices: Indices) -> Polynomial:
        block, position = self.method.variables[reference.name]
        return {self.ring.variable(block, self.laws[block], position): self.one}

    def _exponent(self, word: Word, divisor: int) -> Polynomial:
        """The coefficient of a word in L, over a whole number."""
        lift, scaled = self.numbers.lift, self.ring.product
        terms = self.shares[word]
        return self.total(
            [scaled(self.coefficient(path), {0: lift(Fraction(n, divisor))}) for path, n in terms]
        )

    def _splits(self, word: Word, depth: int) -> Iterator[tuple[Polynomial, Polynomial]]:
        for cut in range(1, len(word) + 1):
            if word[:cut] in self.shares and (head := self.exponent(word[:cut], depth)):
                yield head, self.tail(word[cut:], depth + 1)

    def _tail(self, word: Word, depth: int) -> Polynomial:
        """The coefficient of a word in 1 + L/depth (1 + ...)."""
        total: Polynomial = {} if word else {0: self.one}
        for head, rest in self._splits(word, depth):
            self.ring.add_product(total, head, rest)
        return total

    def __call__(self, term: Word | _Total) -> Any:
        if isinstance(term, _Total):
            return self.laws[term.path](())
        return sum(self.ring.mean(head, rest) for head, rest in self._splits(term, 1))


def _bracket(text: str, dimension: int) -> Mapping[Word, int]:
    """A letter or a nested bracket such as [[0,1],1], multiplied out."""
    tokens = [*re.findall(r"[0-9]{1,3}|\S", text), ""][::-1]
    fault = InputError(
        f"expected a letter from 0 to {dimension}, or a bracket such as [[0,1],1] "
        f"of at most {MAX_BRACKET} letters."
    )

    def then(expected: str, found: Mapping[Word, int]) -> Mapping[Word, int]:
        if tokens.pop() != expected:
            raise fault
        return found

    def element() -> Mapping[Word, int]:
        if (token := tokens.pop()) == "[":
            return commutator(then(",", element()), then("]", element()))
        if not (token.isascii() and token.isdigit() and int(token) <= dimension):
            raise fault
        return {(int(token),): 1}

    if len(tokens) > 4 * MAX_BRACKET:
        raise fault
    return then("", element())
