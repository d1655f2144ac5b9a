"""How far each entry may be from the number that it stands for, judged from how it is written.

The precision belongs to the table, not to the entry: 0.161 among 16-digit numbers has lost its
trailing zeros, and must not excuse an error of 1e-3. Integers and zeros are always exact.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import floor, log10
from statistics import median_low
from typing import Any

from freelie.errors import InputError
from verify.reading import Constant

MAX_DIGITS = 250  # further digits are not used, so that uncertainties fit in floats
COMPUTED_DIGITS = 14  # so many digits come straight from a computation, with a noisy last one
DOUBLE_DIGITS = 16
LONG_DENOMINATOR = 20_000  # below it, 1/q² is too close to 1/q to tell rounding from a misprint

Entries = Mapping[Any, Constant]  # by their places in the table


@dataclass(frozen=True)
class Rounding:
    """The uncertainty of each entry that has one, and the table's precision; 0 digits if exact."""

    uncertainty: Mapping[Any, float] = field(default_factory=dict)
    digits: int = 0
    fractions: bool = False  # the entries are fractions that approximate, not decimals


@dataclass(frozen=True)
class _Decimals:
    """A style of rounding: to significant `digits` or to a last `place`, whichever is coarser."""

    digits: int
    place: float

    def uncertainty(self, x: Constant) -> float:
        size = abs(float(x.value))
        unit = min(float(x.ulp), max(self.place, _unit(size, self.digits)))
        if x.digits > COMPUTED_DIGITS:  # too long to have lost mere zeros
            unit = max(unit, _last_place(x))
        if self.digits >= COMPUTED_DIGITS:
            unit = max(unit, 2 * size * 10.0 ** (1 - self.digits), min(self.place, size * 1e-9))
        return unit


def rounding_of(
    parts: Iterable[Entries], derived: Entries | None = None, digits: int | None = None
) -> Rounding:
    """The rounding that a table shows, or that of a stated number of significant digits.

    Each of the `parts` may be printed to its own length. `derived` entries follow from the others,
    as a tableau's nodes do, and say nothing about the precision of the method.
    """
    nodes, *rest = (
        {e: x for e, x in part.items() if x.value != 0 and not _is_integer(x)}
        for part in (derived or {}, *parts)
    )
    method = {e: x for part in rest for e, x in part.items()}
    entries = method | nodes
    if digits is not None:
        if type(digits) is not int or not 2 <= digits <= MAX_DIGITS:
            raise InputError(f"digits must be from 2 to {MAX_DIGITS}, not {digits!r}")
        stated = {e: _unit(max(abs(float(x.value)), 0.1), digits) for e, x in entries.items()}
        return Rounding(stated, digits)

    table = _style(method.values())
    uncertainty: dict[Any, float] = {}
    for part in (*rest, nodes):
        decimals = {e: x for e, x in part.items() if x.ulp}
        # A part may be printed shorter than the rest, but a few digits may as well be exact.
        own = _style(decimals.values())
        shorter = own and (
            part is nodes or (own.digits >= 6 and _rounded_throughout(decimals.values()))
        )
        style = own if shorter and own and (not table or own.digits < table.digits - 1) else table
        if style:
            uncertainty |= {e: style.uncertainty(x) for e, x in decimals.items()}

    fractions = _approximating_fractions(entries, list(map(_denominator, method.values())))
    if table:
        uncertainty |= {e: min(size, table.place) for e, size in fractions.items()}
        return Rounding(uncertainty, table.digits)
    if fractions:
        good = min(MAX_DIGITS, round(-log10(min(fractions.values()))))
        return Rounding(uncertainty | fractions, good, fractions=True)
    return Rounding(uncertainty)


def _style(entries: Iterable[Constant]) -> _Decimals | None:
    """The typical precision of the decimals that look rounded, if there are any."""
    rounded = sorted(filter(_looks_rounded, entries), key=lambda x: x.digits)
    if not rounded:
        return None
    upper_quartile = rounded[3 * len(rounded) // 4].digits
    long = [x for x in rounded if 2 * x.digits > upper_quartile]
    digits = min(median_low(x.digits for x in long), MAX_DIGITS)
    place = max(median_low(map(_last_place, long)), 10.0**-MAX_DIGITS)
    if digits > DOUBLE_DIGITS and (digits == DOUBLE_DIGITS + 1 or all(map(_is_double, long))):
        return _Decimals(DOUBLE_DIGITS, max(place, 1e-17))
    return _Decimals(digits, place)


def _looks_rounded(x: Constant) -> bool:
    """Four digits or places, and not a simple fraction such as 0.041015625 = 21/512."""
    if not x.ulp or x.digits < 3 or (x.digits == 3 and x.ulp > Fraction(1, 10**4)):
        return False
    if not isinstance(x.value, Fraction) or (
        x.digits > DOUBLE_DIGITS and x.value.denominator > 2**40
    ):
        return True
    return x.value.denominator * Fraction(_last_place(x)) > Fraction(1, 50) or x.digits > MAX_DIGITS


def _rounded_throughout(entries: Iterable[Constant]) -> bool:
    """Whether more than one chosen parameter looks rounded."""
    return len({abs(x.value) for x in entries if _looks_rounded(x)}) > 1


def _approximating_fractions(entries: Entries, telling: list[int]) -> dict[Any, float]:
    """A best approximation p/q is off by about 1/q², and a wrong digit of p by at least 1/q."""
    denominators = {e: _denominator(x) for e, x in entries.items()}
    longest = max(telling, default=1)
    long = [q for q in telling if q**4 >= longest**3]
    if not long or median_low(long) < LONG_DENOMINATOR:
        return {}
    if longest >= 2**48 and all(q.bit_count() == 1 for q in long):  # doubles, converted exactly
        unit = 2 * sys.float_info.epsilon
    else:
        unit = max(10 / median_low(long) ** 2, 10.0**-MAX_DIGITS)
    return {
        e: unit * max(1, abs(float(entries[e].value)))
        for e, q in denominators.items()
        if q * q >= longest
    }


def _denominator(x: Constant) -> int:
    return x.value.denominator if isinstance(x.value, Fraction) and not x.ulp else 1


def _is_integer(x: Constant) -> bool:
    return isinstance(x.value, Fraction) and x.value.denominator == 1 and x.digits < 4


def _is_double(x: Constant) -> bool:
    return isinstance(x.value, Fraction) and abs(Fraction(float(x.value)) - x.value) <= x.ulp


def _last_place(x: Constant) -> float:
    """The ulp, but of the longest decimal only in a sum such as 0.25 - 0.2886751."""
    size = max(1.0, abs(float(x.value)))
    return max(min(float(x.ulp), _unit(size, min(x.digits, MAX_DIGITS))), 10.0**-MAX_DIGITS)


def _unit(size: float, digits: int) -> float:
    """One unit in the last of so many significant digits."""
    return 10.0 ** (floor(log10(size)) + 1 - digits) if size else 0.0
