"""Splitting and composition methods: products of exponentials that should be exp(A + B + ...).

Such a product is the exponential of a Lie series, and so is determined by its coefficients on
Lyndon words. Those are the conditions, one for each element of a basis of the free Lie algebra.

A symmetric method of order q is S(t) = exp(t Y1 + t^(q+1) Y_(q+1) + t^(q+3) Y_(q+3) + ...), and a
composition of its steps is checked in those letters. That proves its order for every such S. It
also refutes it for Strang's splitting, whose Y_k are free generators: for B = εC - A each is of
first order in ε, so none is a sum of brackets of the others.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from math import factorial, prod
from typing import Any

from freelie import lyndon
from freelie.lie_conditions import coordinate_functionals
from freelie.products import ProductOfExponentials, logarithm
from freelie.random_polynomials import BeyondReach
from freelie.words import Word
from verify.methods.method import Condition, Evaluation, Method, Numbers, Residuals, Tables
from verify.methods.table import Entry, Table
from verify.reading.messages import describe

OPERATORS = "abcdefgh"
MAX_FACTORS = 1000
MAX_WORK = 10_000_000  # words times factors in one order: counted, so that all machines agree
MAX_ERROR_TERMS = 2500
_BATCH = 500


class _Product(Method):
    """A product of exponentials in `letters` of some `weights`, with `length` factors."""

    measure = "order"
    letters: Sequence[str]
    weights: Sequence[int]
    length: int

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.kick = _kick(table)
        self._functionals: dict[Word, dict[Word, Fraction]] = {}

    def factors(self, numbers: Numbers) -> list[dict[int, Any]]:
        """The exponent of each factor, by letter."""
        raise NotImplementedError

    def _words(self, order: int) -> Iterator[Word]:
        weights = self.weights
        words = lyndon.generate(weights, order)
        return (word for word in words if sum([weights[i] for i in word]) == order)

    def _condition(self, word: Word) -> Condition:
        n, weight = len(word), sum(self.weights[i] for i in word)
        if self.kick is not None:  # on the logarithm
            return Condition(word, Fraction(n == 1), 1 / factorial(n), n)
        return Condition(word, Fraction(n == weight, factorial(n)), 1 / factorial(n), weight)

    def conditions(self, order: int, exact: Numbers | None) -> Iterator[Sequence[Condition]]:
        words = self._words(order)
        if self.kick is not None:
            self._functionals |= (found := coordinate_functionals(words, self.kick))
            words = iter(found)
        work = 0
        while batch := list(map(self._condition, islice(words, _BATCH))):
            if (work := work + len(batch) * self.length) > MAX_WORK:
                raise BeyondReach(f"order {order} has too many conditions for so many factors")
            yield batch

    def evaluation(self, numbers: Numbers) -> Evaluation:
        factors = [
            {letter: x for letter, x in factor.items() if not numbers.vanishes(x)}
            for factor in self.factors(numbers)
        ]
        step = ProductOfExponentials([factor for factor in factors if factor])
        if self.kick is None:
            return step
        log = logarithm(step)
        return lambda bracket: sum(
            log(word) * numbers.lift(share) for word, share in self._functionals[bracket].items()
        )

    def term_text(self, term: Word) -> str:
        if self.kick is None:
            return " ".join(self.letters[letter] for letter in term)
        return lyndon.Brackets(self.letters)[term]

    def degree(self, order: int) -> int:
        return 2 * order + 1

    def error_terms(
        self, order: int, failing: Condition, residuals: Residuals
    ) -> tuple[int, dict[str, Any]] | None:
        words = list(islice(self._words(order), MAX_ERROR_TERMS + 1))
        if len(words) > MAX_ERROR_TERMS:
            return None
        names, functionals = lyndon.Brackets(self.letters), coordinate_functionals(words, self.kick)
        terms = words if self.kick is None else list(functionals)
        misses = dict(zip(terms, residuals(list(map(self._condition, terms))), strict=True))
        if self.kick is not None:
            return 2 * order, {names[bracket]: x for bracket, x in misses.items()}
        # Where the lower orders hold, the residuals are the words of the logarithm's error.
        return 2 * order, {
            names[bracket]: sum(share * misses[word] for word, share in shares.items())
            for bracket, shares in functionals.items()
        }

    def facts(self, failing: Condition | None) -> dict[str, Any]:
        return {"quadratic_kinetic": None if self.kick is None else "AB"[self.kick]}

    def _mechanics(self) -> str:
        return f"for H = p²/2 + V(q) with {'AB'[self.kick or 0]} the kick"


class Splitting(_Product):
    """exp(a1 h A) exp(b1 h B) exp(c1 h C) ... exp(a2 h A) ..., with the first applied first."""

    KEYS = (*OPERATORS, "quadratic_kinetic")

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        count = max([2, *(i + 1 for i, key in enumerate(OPERATORS) if key in table.data)])
        self.rows = [table.vector((key,)) for key in OPERATORS[:count]]
        lengths = [len(row) for row in self.rows]
        if lengths != sorted(lengths, reverse=True) or lengths[0] - lengths[-1] > 1:
            raise table.error(
                (),
                f"the lists {', '.join(OPERATORS[:count])} have {', '.join(map(str, lengths))} "
                "entries. They take turns from a[1] on, so only the last round may end early. "
                "Write a 0 for any other flow that is left out.",
            )
        if self.kick is not None and count != 2:
            raise table.error(("quadratic_kinetic",), "this needs exactly two operators.")
        self.letters, self.weights = OPERATORS[:count].upper(), [1] * count
        self.length, self.highest = _length(table, sum(lengths)), 13 if self.kick is None else 11

    def factors(self, numbers: Numbers) -> list[dict[int, Any]]:
        return [
            {letter: numbers.values[row[i]]}
            for i in range(len(self.rows[0]))
            for letter, row in enumerate(self.rows)
            if i < len(row)
        ]

    def scope(self) -> str:
        operators = f"for any {len(self.rows)} operators"
        return f"on Lyndon words, {operators if self.kick is None else self._mechanics()}"

    def tables(self, precision: int | None) -> Tables:
        names, constants = OPERATORS[: len(self.rows)], self.table.constants
        flows = " ".join(f"exp({key}1 h {key.upper()})" for key in names)
        return Tables(
            {key: [constants[e] for e in row] for key, row in zip(names, self.rows, strict=True)},
            [f"One step is {flows} exp(a2 h A) ..., with the first applied first."],
        )


class Composition(_Product):
    """S(w1 h) S(w2 h) ..., for a symmetric method S of order `base_order`."""

    KEYS = ("w", "base_order", "quadratic_kinetic")

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.w: list[Entry] = table.vector(("w",))
        self.length = _length(table, len(self.w))
        self.base = table.integer("base_order", 2, 14) or 2
        if self.base % 2:
            raise table.error(("base_order",), "the order of a symmetric method is even.")
        if self.kick is None:
            self.highest = 15
            self.weights = [1, *range(self.base + 1, self.highest + 1, 2)]
            self.letters = [f"Y{weight}" for weight in self.weights]
        elif self.base == 2:
            self.highest, self.weights, self.letters = 11, [1, 1], "AB"
        else:
            raise table.error(("quadratic_kinetic",), "this needs Strang's splitting for a base.")

    def factors(self, numbers: Numbers) -> list[dict[int, Any]]:
        steps = [numbers.values[entry] for entry in self.w]
        if self.kick is None:
            return [{i: prod([w] * n) for i, n in enumerate(self.weights)} for w in steps]
        return [factor for w in steps for factor in ({0: w / 2}, {1: w}, {0: w / 2})]

    def scope(self) -> str:
        bases = f"for any symmetric base method of order {self.base}"
        return f"on Lyndon words, {bases if self.kick is None else self._mechanics()}"

    def tables(self, precision: int | None) -> Tables:
        base = "a symmetric method" if self.kick is None else "exp(t A/2) exp(t B) exp(t A/2),"
        return Tables(
            {"w": [self.table.constants[entry] for entry in self.w]},
            [f"One step is S(w1 h) S(w2 h) ..., where S(t) is {base} of order {self.base}."],
        )


def _length(table: Table, factors: int) -> int:
    if factors > MAX_FACTORS:
        raise table.error((), f"a step is limited to {MAX_FACTORS} factors, not {factors}.")
    return factors


def _kick(table: Table) -> int | None:
    """The letter of the kick, if the kinetic energy is quadratic."""
    given = table.data.get("quadratic_kinetic", False)
    if type(given) is bool:
        return 0 if given else None
    if str(given).upper() not in ("A", "B"):
        fix = f'expected true, or the kick as "A" or "B", not {describe(given)}.'
        raise table.error(("quadratic_kinetic",), fix)
    return "AB".index(given.upper())
