"""What a stepper may ask of a back end.

A stepper is ordinary Python that acts on many paths at once, one path to a lane. The NumPy back
end runs it on arrays. The compiled back end runs it once on placeholders, which write the kernel.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from numerics.core.arrays import Floats

#: A number in each lane, or one number for all lanes. It takes + - * / and comparisons.
Value: TypeAlias = Any
#: An array that takes a loop's counter as its index.
Table: TypeAlias = Any
State: TypeAlias = Sequence[Value]
Body: TypeAlias = Callable[[Value, State], State]
#: Gives a mask.
Test: TypeAlias = Callable[[State], Value]


class Lanes(Protocol):
    """Arithmetic and control flow that cannot be written with Python's operators."""

    def call(self, name: str, *arguments: Value) -> Value:
        """The elementary function that NumPy or `scipy.special` knows by this name."""

    def where(self, mask: Value, then: Value, otherwise: Value) -> Value:
        """`then` in the lanes where `mask` holds, and `otherwise` in the rest."""

    def rarely(self, mask: Value, then: Callable[[], State], otherwise: State) -> State:
        """As `where`, but `then` is not computed unless some lane needs it."""

    def repeat(self, count: Value, body: Body, state: State, needed: Test | None = None) -> State:
        """`state = body(i, state)` for i from 0 to count - 1, or until no lane has `needed` it."""

    def table(self, numbers: Sequence[float] | Floats) -> Table:
        """Constants to be looked up inside `repeat`, or by `gather`."""

    def gather(self, table: Table, index: Value, first: Value = 0) -> Value:
        """`table[first + index]`, where `index` is a whole number that differs between lanes."""


_NUMPY_NAMES = {"pow": "power", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}


class ArrayLanes:
    """`Lanes` in which a value is an array or a scalar."""

    def call(self, name: str, *arguments: Value) -> Value:
        if name == "ndtri":
            from scipy.special import ndtri

            return np.clip(ndtri(*arguments), -26.4, 26.4)
        if name in ("erf", "erfc"):
            from scipy import special

            return getattr(special, name)(*arguments)
        return getattr(np, _NUMPY_NAMES.get(name, name))(*arguments)

    def where(self, mask: Value, then: Value, otherwise: Value) -> Value:
        return np.where(mask, then, otherwise)

    def rarely(self, mask: Value, then: Callable[[], State], otherwise: State) -> State:
        if not np.any(mask):
            return otherwise
        return [np.where(mask, a, b) for a, b in zip(then(), otherwise, strict=True)]

    def repeat(self, count: Value, body: Body, state: State, needed: Test | None = None) -> State:
        for i in range(count):
            if needed and not np.any(needed(state)):
                break
            state = body(i, state)
        return state

    def table(self, numbers: Sequence[float] | Floats) -> Table:
        return numbers

    def gather(self, table: Table, index: Value, first: Value = 0) -> Value:
        places = first + np.asarray(index).astype(np.intp)
        if table.ndim == 1:
            return table[places]
        return np.take_along_axis(table, np.broadcast_to(places, table.shape[1:])[None], 0)[0]


ARRAYS = ArrayLanes()


def normal_tail(lanes: Lanes, x: Value) -> Value:
    """Φ(-x)."""
    return 0.5 * lanes.call("erfc", 0.5**0.5 * x)


def clipped(lanes: Lanes, x: Value, low: Value, high: Value) -> Value:
    return lanes.call("minimum", lanes.call("maximum", x, low), high)


def quotient(lanes: Lanes, a: Value, b: Value, otherwise: Value = 0.0) -> Value:
    """a/b where that is finite."""
    ratio = lanes.call("divide", a, b)
    return lanes.where(lanes.call("fabs", ratio) < np.inf, ratio, otherwise)


def chosen(lanes: Lanes, mask: Value, then: State, otherwise: State) -> State:
    """`where`, for whole states."""
    return [a if a is b else lanes.where(mask, a, b) for a, b in zip(then, otherwise, strict=True)]
