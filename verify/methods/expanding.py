"""Formulas as polynomials in random variables."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from freelie.errors import InputError
from freelie.random_polynomials import Polynomial, RandomPolynomials
from verify.methods.formulas import Expression, Product, Reference, Slot, Sum
from verify.methods.method import Numbers
from verify.methods.table import Entry, Path, place_text

Indices = Mapping[str, Any]  # the value of each index in scope


class Expansion(ABC):
    """Multiplies formulas out in one arithmetic. A subclass says what the names stand for."""

    def __init__(self, numbers: Numbers) -> None:
        self.numbers = numbers
        self.ring = RandomPolynomials(numbers.vanishes)
        self.one = numbers.lift(Fraction(1))

    @abstractmethod
    def reference(self, reference: Reference, path: Path, indices: Indices) -> Polynomial:
        """The value of a name in the formula at `path`."""

    def constant(self, entry: Entry) -> Polynomial:
        """An entry as a polynomial."""
        value = self.numbers.values[entry]
        return {} if self.numbers.vanishes(value) else {0: value}

    def expand(self, expression: Expression, path: Path, indices: Indices) -> Polynomial:
        """The value of a part of the formula at `path`."""
        match expression:
            case Slot(index):
                return self.constant(Entry(path, index))
            case Sum(terms):
                return self.total([self.expand(term, path, indices) for term in terms])
            case Product(factors):
                found = None
                for base, power in factors:
                    value = self.expand(base, path, indices)
                    if power.denominator > 1:  # only h has roots, and it is a single monomial
                        value = {monomial // power.denominator: x for monomial, x in value.items()}
                    if power < 0:
                        value = self._reciprocal(value, path)
                    for _ in range(abs(power.numerator)):
                        found = value if found is None else self.ring.product(found, value)
                    if not found:  # so that what a zero multiplies need not even be defined
                        break
                return found or {}
        return self.reference(expression, path, indices)

    def total(self, terms: list[Polynomial]) -> Polynomial:
        """The sum of some polynomials."""
        self.ring.spend(len(terms))
        found: Polynomial = {}
        for term in terms:
            for monomial, x in term.items():
                found[monomial] = found[monomial] + x if monomial in found else x
        return self.ring.tidy(found)

    def _reciprocal(self, value: Polynomial, path: Path) -> Polynomial:
        if len(value) != 1:
            cause = "a sum of random terms, which has no finite expansion" if value else "zero"
            raise InputError(f"{place_text(path)}: this divides by {cause}.")
        return {-monomial: self.one / x for monomial, x in value.items()}
