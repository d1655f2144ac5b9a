"""Strang's splitting in any number of parts, proved for the simulator's own steps."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import count, product
from math import factorial

from freelie.errors import InputError
from freelie.products import ProductOfExponentials

Factors = tuple[tuple[int, Fraction], ...]

_LETTERS = 3  # the most that a word of the first order that fails can have


@dataclass(frozen=True)
class SymmetricSplitting:
    """Each part, counted from 0, with its fraction of the step, in turn; and the proved order."""

    factors: Factors
    order: int


@cache
def symmetric_splitting(parts: int, part_order: int = 2) -> SymmetricSplitting:
    """Half a step of each part but the last, a whole step of that, and the half steps reversed.

    `part_order` is the least order to which any part is solved. A part of order q errs by
    O(h^(q+1)) in a step, so the whole has the lower of q and the order with exact parts. The same
    holds of weak orders, with the parts' generators for letters.

    >>> found = symmetric_splitting(3)
    >>> found.order, [f"{share} of {part}" for part, share in found.factors]
    (2, ['1/2 of 0', '1/2 of 1', '1 of 2', '1/2 of 1', '1/2 of 0'])
    """
    if type(parts) is not int or parts < 1 or type(part_order) is not int or part_order < 0:
        raise InputError("a splitting needs 1 or more parts, of order 0 or more.")
    # A word's coefficient is unchanged if the other letters are set to zero, which leaves this
    # same splitting in fewer parts. So three parts decide all words of up to three letters.
    letters = min(parts, _LETTERS)
    step = ProductOfExponentials([{part: share} for part, share in _factors(letters)])
    for length in count(1):
        words, target = product(range(letters), repeat=length), Fraction(1, factorial(length))
        if length > part_order or any(step(word) != target for word in words):
            break
    return SymmetricSplitting(_factors(parts), length - 1)


def _factors(parts: int) -> Factors:
    halves = [(part, Fraction(1, 2)) for part in range(parts - 1)]
    return (*halves, (parts - 1, Fraction(1)), *reversed(halves))
