"""A scheme's entries as elements of one ordered field: fractions, or real algebraic numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import total_ordering
from math import lcm
from typing import Any

from freelie.errors import InputError
from verify.number_field import NumberField, OutOfReach, approximation, as_fraction
from verify.schemes.scheme import MAX_DIGITS

# Elimination multiplies the length of the numbers by the number of flows.
MAX_BITS = 64_000
MAX_FIELD_DEGREE = 32


@dataclass(frozen=True)
class ExactNumbers:
    """Numbers that add, multiply, divide and compare exactly."""

    values: Sequence[Any]
    cost: int  # of one product, where that of two short fractions is 1


def _max_bits(flows: int) -> int:
    """With many flows, the number of steps of the elimination needs a tighter limit."""
    return MAX_BITS // max(flows, flows**2 // 24)


def max_digits(flows: int) -> int:
    """The number of decimal places that always fits.

    >>> [max_digits(flows) for flows in (16, 36, 64)]
    [1000, 348, 105]
    """
    return min(MAX_DIGITS, _max_bits(flows) * 3 // 10 - 7)  # an entry may have 7 whole digits


def exact_numbers(values: Sequence[Any], flows: int) -> ExactNumbers | None:
    """Fractions and real SymPy numbers in their field. None if that is out of reach.

    >>> from sympy import sqrt
    >>> x, y = exact_numbers([sqrt(3 + 2 * sqrt(2)), sqrt(2)], flows=1).values
    >>> x - y == 1, y / x > Fraction(58, 100)
    (True, True)
    """
    degree, rationals = 1, values
    if not all(isinstance(value, Fraction) for value in values):
        try:
            field = NumberField(values, MAX_FIELD_DEGREE)
            values = [_Algebraic(field, field.element(value)) for value in values]
        except OutOfReach:
            return None
        degree = field.degree
        rationals = [as_fraction(x) for value in values for x in value.element.coeffs()]
    denominator, bits = 1, 1
    for x in rationals:
        denominator = lcm(denominator, x.denominator)
        bits = max(bits, denominator.bit_length(), x.numerator.bit_length())
        if bits * max(degree, degree**2 // 4) > _max_bits(flows):
            if rationals is not values:
                return None
            raise InputError(
                "The entries are too long for exact arithmetic. "
                f"Write them as decimals of at most {max_digits(flows):,} digits."
            )
    return ExactNumbers(
        values, (1 + (bits // 1000) ** 2) * (1 if rationals is values else 4 * degree)
    )


def nearby_fraction(value: Any, distance: Fraction) -> Fraction:
    """A fraction within `distance` of a real SymPy number. A fraction stays as it is."""
    if isinstance(value, Fraction):
        return value
    places = len(str(int(1 / distance)))
    bits = 4 * places + 8
    return round(Fraction(approximation(value, bits), 2**bits), places)


@total_ordering
@dataclass(frozen=True, eq=False)
class _Algebraic:
    field: NumberField
    element: Any

    def _lift(self, other: Any) -> Any:
        if isinstance(other, _Algebraic):
            return other.element
        return self.field.element(Fraction(other))

    def __add__(self, other: Any) -> "_Algebraic":
        return _Algebraic(self.field, self.element + self._lift(other))

    def __sub__(self, other: Any) -> "_Algebraic":
        return _Algebraic(self.field, self.element - self._lift(other))

    def __mul__(self, other: Any) -> "_Algebraic":
        return _Algebraic(self.field, self.field.reduce(self.element * self._lift(other)))

    def __truediv__(self, other: Any) -> "_Algebraic":
        return _Algebraic(self.field, self.field.divide(self.element, self._lift(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __eq__(self, other: object) -> bool:
        return bool(self.element == self._lift(other))

    def __gt__(self, other: Any) -> bool:
        return self.field.estimate(self.element - self._lift(other)) > 0

    def __float__(self) -> float:
        return float(self.field.estimate(self.element))
