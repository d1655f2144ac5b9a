"""The residuals of a method's conditions: exactly, to many digits, and their slopes in floats."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from flint import arb, ctx, fmpq, fmpq_poly

from verify.judging.precision import resolution
from verify.judging.rounding import Rounding
from verify.methods.method import Condition, Evaluation, Method, Numbers
from verify.methods.table import Entry
from verify.number_field import Element, NumberField, approximation

if TYPE_CHECKING:
    from verify.methods.sensitivity import Sensitivity

# The terms of high orders are small, down to 1/17!, and their floor is smaller in proportion.
_SMALL_TERM_BITS = 80
_NOISE_BITS = 24  # of an entry's last bits, which sums and powers may bring forward


class Suspect(NamedTuple):
    """An entry that may be wrong, with the entries that repeat it and how far they move with it."""

    entry: Entry
    echoes: tuple[tuple[Entry, Fraction], ...] = ()

    def shares(self) -> tuple[tuple[Entry, Fraction], ...]:
        """Each entry that moves, and by how much for a unit step."""
        return ((self.entry, Fraction(1)), *self.echoes)


class _Algebraic:
    """An element of a number field with Python's operators. Rationals stay FLINT's own."""

    __slots__ = ("element", "field")

    def __init__(self, element: Element, field: NumberField) -> None:
        self.element, self.field = element, field

    def __add__(self, other: Any) -> Any:
        other = other.element if type(other) is _Algebraic else other
        return _number(self.element + other, self.field)

    def __mul__(self, other: Any) -> Any:
        if type(other) is _Algebraic:
            return _number(self.field.reduce(self.element * other.element), self.field)
        return _Algebraic(self.element * other, self.field) if other else other

    def __truediv__(self, other: Any) -> Any:
        return self * (fmpq(1) / other)

    def __rtruediv__(self, other: Any) -> Any:
        return _Algebraic(self.field.divide(self.field.one, self.element), self.field) * other

    __radd__, __rmul__ = __add__, __mul__


def _number(element: Element, field: NumberField) -> Any:
    return _Algebraic(element, field) if element.degree() > 0 else element[0]


def _rational(x: Fraction) -> Any:
    return fmpq(x.numerator, x.denominator)


def _is_zero(x: Any) -> bool:
    return type(x) is not _Algebraic and x == 0


class ExactResiduals:
    """Residuals in the number field of the entries, with decimals at face value."""

    def __init__(self, method: Method, field: NumberField) -> None:
        self.field, self._method = field, method
        constants = method.table.constants
        elements = {value: field.element(value) for value in {x.value for x in constants.values()}}
        self._use({e: elements[x.value] for e, x in constants.items()}, as_written=True)

    def _use(self, elements: dict[Entry, Element], as_written: bool) -> None:
        self._elements = elements
        values = {entry: _number(x, self.field) for entry, x in elements.items()}
        self.numbers = Numbers(values, _rational, _is_zero, as_written)
        self._evaluation = self._method.evaluation(self.numbers)

    def __call__(self, condition: Condition) -> Element:
        value = self._evaluation(condition.term)
        element = value.element if type(value) is _Algebraic else fmpq_poly([value])
        return element - _rational(condition.target)

    def at(self, suspect: Suspect) -> Element:
        """The value of an entry."""
        return self._elements[suspect.entry]

    def moved(self, steps: Mapping[Suspect, Element]) -> Self:
        """The residuals after adding a step to some entries."""
        other, elements = copy(self), dict(self._elements)
        for suspect, step in steps.items():
            for entry, share in suspect.shares():
                elements[entry] = elements[entry] + step * _rational(share)
        other._use(elements, as_written=False)
        return other


@contextmanager
def working_bits(bits: int) -> Iterator[None]:
    """Set the precision of FLINT's real numbers for a while."""
    before, ctx.prec = ctx.prec, bits + 2 * _NOISE_BITS
    try:
        yield
    finally:
        ctx.prec = before


def real_numbers(units: Mapping[Entry, int], bits: int, as_written: bool = True) -> Numbers:
    """Entries given in units of 2^-bits, for use within `working_bits`."""
    noise = arb((1, _NOISE_BITS - bits))
    return Numbers(
        {entry: arb((x, -bits)) for entry, x in units.items()},
        lambda x: arb(_rational(x)),
        lambda x: bool(abs(arb(x).mid()) < noise),
        as_written,
    )


def in_units(x: Any, bits: int) -> int:
    """The nearest whole number of 2^-bits to one of FLINT's real numbers."""
    x = arb(x)
    if not x.is_finite():
        raise ZeroDivisionError
    mantissa, exponent = map(int, x.mid().man_exp())
    shift = exponent + bits + 1
    return ((mantissa << shift if shift >= 0 else mantissa >> -shift) + 1) >> 1


def entries_in_units(method: Method, bits: int) -> dict[Entry, int]:
    """Every constant of a method, in units of 2^-bits."""
    constants = method.table.constants
    units = {value: approximation(value, bits) for value in {x.value for x in constants.values()}}
    return {entry: units[x.value] for entry, x in constants.items()}


class FixedResiduals:
    """Residuals in units of 1/`one`, far finer than the rounding of any entry."""

    def __init__(self, method: Method, rounding: Rounding) -> None:
        self._method = method
        self.uncertainty = {entry: size for entry, size in rounding.uncertainty.items() if size}
        self.floor, bits = resolution(method.table.constants.values(), self.uncertainty.values())
        self.bits = bits + _SMALL_TERM_BITS
        self.one = 1 << self.bits
        self._units, self._as_written = entries_in_units(method, self.bits), True

    @property
    def rounded(self) -> bool:
        """Whether any entry is uncertain."""
        return bool(self.uncertainty)

    def numbers(self) -> Numbers:
        """The entries, for use within `working_bits`."""
        return real_numbers(self._units, self.bits, self._as_written)

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self._method.evaluation(self.numbers())

    def fixed(self, condition: Condition) -> int:
        """The residual in units of 1/`one`."""
        with working_bits(self.bits):
            value = self._evaluation(condition.term)
            return in_units(value - arb(_rational(condition.target)), self.bits)

    def __call__(self, condition: Condition) -> float:
        try:
            return self.fixed(condition) / self.one
        except OverflowError:
            return 1e300

    def fraction(self, suspect: Suspect) -> Fraction:
        """The value of an entry."""
        return Fraction(self._units[suspect.entry], self.one)

    def moved(self, steps: Mapping[Suspect, int]) -> Self:
        """The residuals after adding a step to some entries."""
        other = copy(self)
        other._units, other._as_written = dict(self._units), False
        other.__dict__.pop("_evaluation", None)
        for suspect, step in steps.items():
            for entry, share in suspect.shares():
                other._units[entry] += int(step * share)
        return other

    def floats(self) -> dict[Entry, float]:
        """The entries as floats."""
        return {entry: x / self.one for entry, x in self._units.items()}

    def sensitivity(self) -> Sensitivity:
        """The effect of the entries' rounding."""
        from verify.methods.sensitivity import Sensitivity

        return Sensitivity(self._method, self.floats(), self.uncertainty, self.floor)

    def tolerances(self, conditions: Sequence[Condition]) -> list[float]:
        """The largest residual that the rounding of the entries explains, for each condition."""
        if not self.rounded:
            return [self.floor * condition.size for condition in conditions]
        effect = self.sensitivity()
        return [effect(condition).tolerance for condition in conditions]
