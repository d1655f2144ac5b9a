"""The arithmetic in which a table's conditions are decided: its field, or else its precision."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from math import log2

from verify.judging.rounding import MAX_DIGITS, Rounding
from verify.number_field import NumberField, OutOfReach
from verify.reading import Constant

# However few its digits, a table that misses a condition by more than this share of its natural
# size does not meet it. Otherwise every condition would pass once the tolerance outgrew that size.
COARSEST = 0.02
TRANSCENDENTAL_DIGITS = 100
GUARD_BITS = 64


class Precision(ABC):
    """The entries of one table, with `digits` if their precision is stated rather than shown."""

    digits: int | None

    @abstractmethod
    def _constants(self) -> Iterable[Constant]: ...

    @abstractmethod
    def _rounding_at(self, digits: int | None) -> Rounding: ...

    @cached_property
    def field(self) -> NumberField | None:
        """The field of the entries; None if exact arithmetic cannot reach them."""
        try:
            return NumberField(x.value for x in self._constants())
        except OutOfReach:
            return None

    @cached_property
    def rounding(self) -> Rounding:
        """The uncertainty of the entries."""
        found = self._rounding_at(self.digits)
        if self.field:
            return found
        evaluated = self._rounding_at(TRANSCENDENTAL_DIGITS)
        if found.fractions:
            return evaluated
        uncertainty = {**evaluated.uncertainty, **found.uncertainty}
        return Rounding(uncertainty, found.digits or evaluated.digits)


def resolution(
    entries: Iterable[Constant], uncertainties: Iterable[float], floor: float | None = None
) -> tuple[float, int]:
    """The residual that is taken for zero where no entry is rounded, and the bits to work with."""
    # Exact entries are no finer than their text is long, unless it has a power in it.
    texts = [x.text for x in entries]
    longest = max(MAX_DIGITS if re.search(r"\^|\*\*|\d[eE]", x) else len(x) for x in texts)
    finest = min(uncertainties, default=10.0 ** -min(longest + 20, MAX_DIGITS))
    floor = max(floor or finest / 1000, 1e-270)
    return floor, GUARD_BITS + max(20, round(-log2(floor)))
