"""A table's value on any back end, at a cost that does not grow with the table."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil

import numpy as np

from numerics.core.arrays import Floats
from numerics.core.lanes import Lanes, Value, clipped
from numerics.problems.market_data import Table

#: Uneven knots are found through equal buckets, of which there are up to this many for each knot.
_BUCKETS = 8
#: Knots within this share of their spacing of equal steps are equal steps, as 0.1, 0.2, 0.3 are.
_EVEN = 1e-13


@dataclass(frozen=True, eq=False)
class _Axis:
    knots: Floats
    #: The cell in which each bucket starts. None if the knots are even.
    cells: Floats | None
    #: The most knots in one bucket.
    crowd: int

    @staticmethod
    @lru_cache(maxsize=64)
    def of(given: tuple[float, ...]) -> "_Axis":
        knots = np.array(given if len(given) > 1 else (given[0], 2 * abs(given[0]) + 1), float)
        gaps = np.diff(knots)
        if np.ptp(gaps) <= _EVEN * gaps.min():
            return _Axis(knots, None, 0)
        count = min(ceil(gaps.sum() / gaps.min()), _BUCKETS * len(knots))
        edges = np.linspace(knots[0], knots[-1], count + 1)
        cells = np.minimum(np.searchsorted(knots, edges, "right") - 1, len(gaps) - 1)
        return _Axis(knots, cells[:-1].astype(float), int(np.diff(cells).max()))

    def locate(self, lanes: Lanes, x: Value) -> tuple[Value, Value, Value]:
        """The cell, the share of it that is below x, and the rate at which x changes that."""
        low, high, last = float(self.knots[0]), float(self.knots[-1]), len(self.knots) - 2.0
        inside, count = (
            clipped(lanes, x, low, high),
            last + 1 if self.cells is None else len(self.cells),
        )
        rate: Value = count / (high - low)
        scaled = (inside - low) * rate
        # NaN must not become an index.
        cell = lanes.call("floor", lanes.where(scaled < count - 1.0, scaled, count - 1.0))
        share = scaled - cell
        if self.cells is not None:
            knots, cell = lanes.table(self.knots), lanes.gather(lanes.table(self.cells), cell)
            for bit in reversed(range(self.crowd.bit_length())):
                further = lanes.call("minimum", cell + 2.0**bit, last)
                cell = lanes.where(inside >= lanes.gather(knots, further), further, cell)
            rate = lanes.gather(lanes.table(1 / np.diff(self.knots)), cell)
            share = (inside - lanes.gather(knots, cell)) * rate
        return cell, share, lanes.where((x >= low) & (x < high), rate, 0.0)


@dataclass(frozen=True)
class Interpolant:
    """Bit k of `slopes` asks for the derivative by argument k."""

    table: Table
    slopes: int

    @cached_property
    def _values(self) -> Floats:
        """An axis of one knot has been given a second."""
        shape = [len(axis) for axis in self.table.axes]
        values = np.array(self.table.values, float).reshape(shape)
        return np.broadcast_to(values, np.maximum(shape, 2)).flatten()

    def __call__(self, lanes: Lanes, *place: Value) -> Value:
        axes = [_Axis.of(knots) for knots in self.table.axes]
        found = [axis.locate(lanes, x) for axis, x in zip(axes, place, strict=True)]
        strides = (len(axes[-1].knots), 1)[-len(axes) :]
        values = lanes.table(self._values)
        corner = found[0][0] * float(strides[0]) + (found[1][0] if len(found) > 1 else 0.0)

        def along(k: int, offset: int) -> Value:
            if k == len(axes):
                return lanes.gather(values, corner, offset)
            a, b = along(k + 1, offset), along(k + 1, offset + strides[k])
            _, share, rate = found[k]
            return (b - a) * rate if self.slopes >> k & 1 else a + (b - a) * share

        return along(0, 0)
