"""The plain explanations of a slight failure: zeros that only pad, and inaccurate digits."""

from __future__ import annotations

import re
from fractions import Fraction
from math import floor, log10
from typing import TYPE_CHECKING

from verify.reading import read_constant
from verify.tableaux.misprints import SLIGHT
from verify.tableaux.spelling import edit_distance
from verify.tableaux.tableau import Tableau

if TYPE_CHECKING:
    from verify.tableaux.verdict import TableauVerdict, WeightsVerdict

PADDING = 3  # so many final zeros come by chance in one entry of a thousand
NOISY_DIGITS = 3  # a table that was computed in its own precision can lose so many
LEAST_DIGITS = 8  # with fewer left, a loss of digits is not accepted without being asked for
_DECIMAL = re.compile(r"([-+]?\d*\.\d*?)(0*)([eEdD][-+]?\d+)?")


def without_padding(tableau: Tableau) -> Tableau | None:
    """The tableau without the final zeros of its decimals, if most long ones are padded with them.

    >>> print(*without_padding(Tableau([["0.666670000"]], ["0.250001000", "0.749999000"])).b)
    0.250001 0.749999
    """
    shortened, padded, long = {}, set(), set()
    for entry, x in tableau.entries():
        if (match := _DECIMAL.fullmatch(x.text)) and isinstance(x.value, Fraction) and x.value:
            shortened[entry] = read_constant(match[1] + (match[3] or ""), str(entry))
            if shortened[entry].digits > 3 and entry.part in ("A", "b"):
                long.add(abs(x.value))
                padded |= {abs(x.value)} if len(match[2]) >= PADDING else set()
    return tableau.replaced(shortened) if len(padded) > max(1, 3 * len(long) / 4) else None


def digits_that_explain(verdict: TableauVerdict) -> int | None:
    """The precision at which the first slight failure would be rounding: of b, of c, or of b̂."""
    # Decimals of three digits are taken at face value, though they may be rounded.
    short = not verdict.holds and any(x.digits == 3 for _, x in verdict.tableau.entries())
    gaps = [abs(gap) for _, gap in verdict.wrong_nodes if abs(gap) <= SLIGHT]
    miss = (
        _slight_miss(verdict.weights, short)
        or (max(gaps) if gaps[1:] else None)  # one node alone is a misprint
        or _slight_miss(verdict.embedded, False)
    )
    return max(3, floor(-log10(miss)) - 1) if miss else None


def _slight_miss(found: WeightsVerdict | None, short: bool) -> float | None:
    if found is None or found.failure is None or (found.claimed and found.holds):
        return None
    miss = abs(found.failure.residual)
    return miss if miss * found.failure.tree.density <= SLIGHT or (short and miss < 0.005) else None


def is_credible(verdict: TableauVerdict, lost_digits: int) -> bool:
    """Whether the repair explains a slight failure better than inaccuracy of the whole table does.

    Slips of the pen do. So does one entry that is off by more than the noise of a computation, if
    no other would do as well.
    """
    changes = verdict.suggestions
    slips = all(_is_slip(x.was, x.value) for x in changes)
    if lost_digits <= NOISY_DIGITS:
        return slips and len(changes) == 1
    return bool(changes) and (slips or len(changes) == len(verdict.repairs) == 1)


def _is_slip(old: str, new: str) -> bool:
    swapped = sorted(old) == sorted(new)
    return edit_distance(old, new) <= 1 + swapped
