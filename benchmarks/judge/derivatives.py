"""Derivatives of true values, by extrapolated central differences."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise, product
from math import prod

from judge.truth import ZERO, Truth, refined

#: The three steps, as shares of a variable's scale. Longer ones leave more after extrapolation,
#: and shorter ones magnify the error of the values.
STEPS = (0.08, 0.04, 0.02)


def derivative(
    value: Callable[..., Truth],
    point: Mapping[str, float],
    by: Sequence[str],
    scales: Mapping[str, float],
) -> Truth:
    """The derivative of `value(**point)` by each name of `by` in turn.

    A name's scale is a distance over which the value is smooth and changes by about its own size.
    The accuracy has two parts: what extrapolation leaves, and the magnified error of the values.
    """

    @cache
    def at(*shifts: float) -> Truth:
        return value(**{name: point[name] + s for name, s in zip(point, shifts, strict=True)})

    def difference(share: float) -> Truth:
        total = ZERO
        for signs in product((1, -1), repeat=len(by)):
            shifts = dict.fromkeys(point, 0.0)
            for sign, name in zip(signs, by, strict=True):
                shifts[name] += sign * share * scales[name] / 2
            total += at(*shifts.values()).times(prod(signs))
        return total.times(1 / prod(share * scales[name] for name in by))

    pairs = pairwise(map(difference, STEPS))
    return refined(*(fine.times(4 / 3) - coarse.times(1 / 3) for coarse, fine in pairs))
