"""Why a method falls short: it has fewer digits than it shows, a narrower use, or a misprint.

The plain explanations come first, so that no misprint is invented where one of them will do.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import floor, log10
from typing import TYPE_CHECKING, Any

from verify.methods.examination import Examination, Finding
from verify.methods.kinds import read_method
from verify.methods.method import Method
from verify.methods.splitting import Splitting

if TYPE_CHECKING:
    from verify.methods.misprints import Repair

SLIGHT = 1e-6  # a condition that is missed by less than this share was meant to hold
# Published tables were often solved in doubles, whatever they show, and lost some digits to the
# conditioning of their equations: Yoshida's of order 8 show 15 and have 12.
TRUSTED_DIGITS = 10
_FEWEST_DIGITS = 3
_TRIED_DIGITS = 6  # below the first estimate, since later conditions may be worse off
_SLIP = 2  # keystrokes: two digits swapped
_TELLING_GAIN = 3  # a change that gains fewer digits than this may have gained them by chance
_NO_REPAIR = "No repair was found in one number."


@dataclass(frozen=True)
class Reading:
    """A method at some precision, what was found there, and what is offered beside that."""

    examination: Examination
    found: Finding
    repairs: tuple[Repair, ...] = ()
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def miss(self) -> float:
        """The share by which the first failing condition is missed."""
        failing = self.found.failing
        return abs(self.examination.fixed(failing)) / failing.size if failing else 1


def explained(examination: Examination, claim: int | None) -> Reading:
    """The reading to report: as the entries are written, unless they are only less accurate."""
    method, reading = examination.method, _in_mechanics(Reading(examination, examination.order()))
    found = reading.found
    met = found.order >= (claim or method.least)
    if found.doubt or (met and (claim or reading.miss >= SLIGHT)):
        return reading
    coarser = _coarser_reading(reading, claim)
    searched = reading
    if not reading.notes:  # which would say that the method is meant for mechanics
        target = claim or (coarser.found.order if coarser else max(found.order + 1, method.least))
        searched = _with_repairs(reading, target)
    if coarser is None:
        return (
            searched if searched.repairs else reading if met else _search_coarsely(searched, claim)
        )

    digits = coarser.examination.digits or 0
    trusted = digits >= min(TRUSTED_DIGITS, _digits_before_padding(method))
    gain = examination.rounding.digits - digits
    repairs = tuple(x for x in searched.repairs if _is_telling(x, gain, trusted))
    if trusted and not repairs:
        note = f"The entries are right to about {digits} digits, fewer than they show."
        return _in_mechanics(replace(coarser, notes=(note,)))
    if repairs and repairs[0].keystrokes <= _SLIP and gain >= _TELLING_GAIN:
        return replace(reading, repairs=repairs)
    reached = f"{method.measure.replace('_', ' ')} is {coarser.found.order}"
    note = f"The {reached} if the entries are less accurate: --digits {digits}"
    return replace(reading, repairs=repairs, notes=(*reading.notes, note))


def _with_repairs(reading: Reading, target: int) -> Reading:
    from verify.methods.misprints import MisprintSearch

    search = MisprintSearch(reading.examination, reading.found, target)
    reading = replace(reading, repairs=tuple(search.repairs()))
    if not search.complete:
        return replace(reading, notes=("The search for misprints was stopped at its time limit.",))
    if not reading.repairs:
        return replace(reading, notes=(_NO_REPAIR,))
    return reading


def _search_coarsely(reading: Reading, claim: int | None) -> Reading:
    """A table with a misprint may also be less accurate than it shows."""
    written = reading.examination
    if (
        reading.notes != (_NO_REPAIR,)
        or written.digits
        or written.rounding.digits <= TRUSTED_DIGITS
    ):
        return reading
    examination = Examination(written.method, TRUSTED_DIGITS)
    coarse = Reading(examination, examination.order(claim))
    if claim and not coarse.found.doubt and (repairs := _with_repairs(coarse, claim).repairs):
        note = f"The repair was verified to {TRUSTED_DIGITS} digits, fewer than the entries show."
        return replace(reading, repairs=repairs, notes=(note,))
    return reading


def _is_telling(repair: Repair, gain: int, trusted: bool) -> bool:
    """Whether a repair that gains so many digits says more than that the table has fewer."""
    slip, clear = repair.keystrokes <= _SLIP, gain >= _TELLING_GAIN
    if not trusted:
        return slip or clear
    return (slip and clear) or (len(repair.suggestions) == 1 and gain >= 2 * _TELLING_GAIN)


def _coarser_reading(reading: Reading, claim: int | None) -> Reading | None:
    """The most digits, up to those shown, at which the order rises as far as it will."""
    method, miss = reading.examination.method, reading.miss
    shown = max((x.digits for x in method.table.entries.values()), default=0)
    if reading.examination.digits or shown < _FEWEST_DIGITS or not miss:
        return None
    if miss > max(SLIGHT, 10.0 ** (2 - min(shown, _digits_before_padding(method)))):
        return None
    most, best = min(floor(-log10(miss)) + 2, shown), reading
    for digits in range(most, max(most - _TRIED_DIGITS, _FEWEST_DIGITS - 1), -1):
        examination = Examination(method, digits)
        fewer = Reading(examination, examination.order())
        if fewer.found.order > best.found.order:
            best = fewer
            if fewer.miss >= SLIGHT or (claim and fewer.found.order >= claim):
                break
    return None if best is reading else best


def _digits_before_padding(method: Method) -> float:
    """The digits that a table has left, if all its longest entries end in several zeros."""
    entries = method.table.entries.values()
    left = max(x.digits - len(x.text) + len(x.text.rstrip("0")) for x in entries)
    padded = max(x.digits for x in entries) - left >= _TELLING_GAIN
    return left - 1 if padded else float("inf")  # the last of them is rounded


def _in_mechanics(reading: Reading) -> Reading:
    """Add the order of a splitting in two parts, if either is the kick of p²/2 + V(q)."""
    examination, order = reading.examination, reading.found.order
    method = examination.method
    if not (isinstance(method, Splitting) and len(method.rows) == 2 and method.kick is None):
        return reading
    orders = dict.fromkeys("AB", order)
    if 3 <= order <= 10:  # the first bracket to vanish is of order 4
        for kick in orders:
            special = read_method(method.table.data, {"quadratic_kinetic": kick})
            orders[kick] = max(order, Examination(special, examination.digits).order().order)
    notes = (
        f"The order is {p} for H = p²/2 + V(q) with {kick} the kick: --quadratic-kinetic {kick}"
        for kick, p in orders.items()
        if p > order
    )
    details = {"order_with_quadratic_kinetic": orders["A"]}
    return replace(reading, notes=(*reading.notes, *notes), details=details)
