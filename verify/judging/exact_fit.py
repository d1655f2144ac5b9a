"""Solving the conditions for one entry exactly, in the field of the others."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Protocol, Self

from verify.number_field import Element, NumberField

Polynomial = list[Element]  # highest power first, with no leading zero


class Exact(Protocol):
    """The residual of each condition, in the field of the entries."""

    field: NumberField

    def __call__(self, condition: Any, /) -> Element: ...

    def at(self, entry: Any, /) -> Element: ...

    def moved(self, steps: Mapping[Any, Element], /) -> Self: ...


def solve_entry(
    residuals: Exact, entry: Any, conditions: Sequence[tuple[Any, int]]
) -> dict[Any, Element] | None:
    """The step in one entry: the common root of the conditions, by Euclid's algorithm.

    Each condition comes with a bound on its degree in the entry. None means that there is no root.
    """
    field = residuals.field
    moved = cache(lambda k: residuals.moved({entry: k * field.one}))
    common: Polynomial = []
    for condition, degree in conditions:
        other = _interpolate([moved(k)(condition) for k in range(degree + 1)])
        while other:
            common, other = other, _remainder(field, common, other)
        if len(common) in (1, 2):
            break
    if len(common) < 2:
        return None
    # The mean of the roots is the root, even a multiple one; the caller tests that it is.
    return {entry: field.divide(-common[1], common[0] * (len(common) - 1))}


def _interpolate(values: list[Element]) -> Polynomial:
    """The polynomial with these values at 0, 1, 2, ..., from Newton's divided differences."""
    for k in range(1, len(values)):
        values[k:] = [(y - x) / k for x, y in zip(values[k - 1 :], values[k:], strict=False)]
    result = [values[-1]]
    for k in reversed(range(len(values) - 1)):
        result = [x - k * y for x, y in zip([*result, values[k]], [0, *result], strict=True)]
    return _stripped(result)


def _remainder(field: NumberField, f: Polynomial, g: Polynomial) -> Polynomial:
    while len(f) >= len(g):
        ratio = field.divide(f[0], g[0])
        f = _stripped(
            [field.reduce(x - ratio * y) for x, y in zip(f, g, strict=False)] + f[len(g) :]
        )
    return f


def _stripped(f: Polynomial) -> Polynomial:
    return f[next((k for k, x in enumerate(f) if x != 0), len(f)) :]
