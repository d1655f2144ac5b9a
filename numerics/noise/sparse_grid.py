"""Dimension-adaptive Gauss-Hermite quadrature (Gerstner and Griebel 2003).

An index α has a level for each coordinate, and level l is the rule with 2l + 1 nodes. The integral
is the sum over all indices of the surpluses Δ_α = ⊗_i (Q_(α_i) - Q_(α_i - 1)) f. The grid holds
the settled indices, and the open ones just beyond them, whose surpluses estimate what is missing.

The rules share only their middle node. So each index adds one block of points, those that are
non-zero exactly where it is, and a surplus is a combination of the weighted sums over blocks.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray

from numerics.core.arrays import Flags, Floats, Integers
from numerics.noise.points import random_word

#: The outer nodes of this level are at 7.6, beyond which a normal has less than 1e-13.
HIGHEST_LEVEL = 9
#: The open surpluses are already part of the value. On options, oscillators and populations, the
#: error stayed below the larger of these multiples of their sum and of their root sum of squares.
_COHERENT, _RANDOM = 1 / 6, 2.0
#: A surplus that is larger than the one before counts this many times, unless that is rounding.
_GROWING, _ROUNDING = 1e4, 1e-13
#: On options no surplus was this many times one below it. On Lévy's area most are.
_SURPRISE = 10

#: By index and coordinate.
Indices = NDArray[np.int8]


@cache
def rule_of(level: int) -> tuple[Floats, Floats]:
    nodes, weights = hermegauss(2 * level + 1)
    return nodes, weights / weights.sum()


class _Pattern(NamedTuple):
    """What all indices with the same non-zero levels have in common."""

    #: By point and coordinate, and by point.
    nodes: Floats
    weights: Floats
    #: The surplus is Σ factor · (sum over the block of the index less `lowered`).
    lowered: NDArray[np.uint64]
    factors: Floats


@cache
def _pattern(levels: tuple[int, ...]) -> _Pattern:
    outer = [[np.delete(part, level) for part in rule_of(level)] for level in levels]
    nodes, weights = (np.array([*product(*(rule[k] for rule in outer))]) for k in (0, 1))

    def options(level: int) -> list[tuple[int, float]]:
        middle = rule_of(level)[1][level] - rule_of(level - 1)[1][level - 1]
        return [(0, 1.0), (level, middle), *[(1, -1.0)] * (level > 1)]

    terms = np.array([*product(*map(options, levels))]).reshape(-1 if levels else 1, len(levels), 2)
    return _Pattern(nodes, weights.prod(1), terms[..., 0].astype(np.uint64), terms[..., 1].prod(1))


def _groups(indices: Indices) -> Iterator[tuple[Integers, Integers, _Pattern]]:
    """For each pattern: the indices' rows, and their non-zero coordinates."""
    rows, columns = np.nonzero(indices)
    sizes = np.bincount(rows, minlength=len(indices))
    firsts = np.cumsum(sizes) - sizes
    digits = indices[rows, columns] * 10.0 ** (np.arange(len(rows)) - firsts[rows])
    codes = np.bincount(rows, digits, len(indices))
    order = np.argsort(codes, kind="stable")
    cuts = [0, *(np.flatnonzero(np.diff(codes[order])) + 1).tolist(), len(order)]
    for start, stop in pairwise(cuts):
        own = order[start:stop]
        places = columns[firsts[own, None] + np.arange(sizes[own[0]])]
        yield own, places, _pattern(tuple(indices[own[0], places[0]].tolist()))


def points_in(indices: Indices) -> int:
    rows, columns = np.nonzero(indices)
    return int(np.exp(np.bincount(rows, np.log(2.0 * indices[rows, columns]))).round().sum())


def _within(ordered: NDArray[np.uint64], keys: NDArray[np.uint64]) -> Flags:
    return np.asarray(ordered[np.searchsorted(ordered[:-1], keys)] == keys)


class SparseGrid:
    """Of a function from points, by coordinate and point, to values, by payoff and point."""

    def __init__(self, dimensions: int, payoffs: int, f: Callable[[Floats], Floats]) -> None:
        self.f = f
        # An index is known by a sum of random words. Among a million, a clash has the chance 3e-8.
        self._words = random_word(np.ones(1, np.uint64), np.arange(dimensions, dtype=np.uint64))
        self.indices: Indices = np.zeros((0, dimensions), np.int8)
        self.settled = np.zeros(0, bool)
        self._keys = np.zeros(0, np.uint64)
        #: By payoff and index.
        self.surpluses, self._sums, self._sizes = np.zeros((3, payoffs, 0))
        #: For each coordinate, the highest level that it has on its own, and the values there.
        self.axes: dict[int, Floats] = {}
        #: By payoff and two coordinates, the coefficient of their product.
        self._products = np.zeros((payoffs, dimensions, dimensions))
        #: By payoff, the sum of the surpluses that far exceed one just below them. The indices
        #: beyond those may never open, so the error cannot be trusted unless this is small.
        self.unexplained = np.zeros(payoffs)
        self.points = 0

    @property
    def value(self) -> Floats:
        return np.asarray(self.surpluses.sum(1))

    @property
    def error(self) -> Floats:
        """What the indices beyond the open ones may add, whether their signs agree or not."""
        open_ = self._sizes[:, ~self.settled]
        return np.asarray(
            np.maximum(_COHERENT * open_.sum(1), _RANDOM * np.sqrt((open_**2).sum(1)))
        )

    @property
    def growing(self) -> bool:
        """Whether some axis has yet to reach its largest surplus."""
        return bool((self._sizes > np.abs(self.surpluses))[:, ~self.settled].any())

    def _keys_of(self, indices: Indices) -> NDArray[np.uint64]:
        return np.asarray(indices.astype(np.uint64) @ self._words)

    def add(self, indices: Indices, settled: Flags | bool = False) -> None:
        """Evaluate new indices. Every index below one of them must be here, or among them."""
        groups = list(_groups(indices))
        ends = np.cumsum([len(rows) * len(pattern.weights) for rows, _, pattern in groups]).tolist()
        points = np.zeros((indices.shape[1], ends[-1]))
        for (rows, places, pattern), (start, stop) in zip(
            groups, pairwise([0, *ends]), strict=True
        ):
            columns = np.arange(start, stop).reshape(len(rows), -1, 1)
            points[places[:, None], columns] = pattern.nodes
        values, keys = self.f(points), self._keys_of(indices)
        sums, surpluses = np.empty((2, len(values), len(indices)))
        for (rows, places, pattern), (start, stop) in zip(
            groups, pairwise([0, *ends]), strict=True
        ):
            blocks = values[:, start:stop].reshape(len(values), len(rows), -1)
            sums[:, rows] = np.einsum("qbp,p->qb", blocks, pattern.weights)
            if places.shape[1] == 1:
                self.axes.update(zip(places[:, 0].tolist(), blocks.swapaxes(0, 1), strict=True))
            elif pattern is _pattern((1, 1)):
                products = pattern.weights * pattern.nodes.prod(1)
                self._products[:, *places.T] = np.einsum("qbp,p->qb", blocks, products)
        self._keys, self._sums = np.append(self._keys, keys), np.hstack([self._sums, sums])
        order = np.argsort(self._keys)
        ordered = self._keys[order]
        for rows, places, pattern in groups:
            below = keys[rows, None] - self._words[places] @ pattern.lowered.T
            found = self._sums[:, order[np.searchsorted(ordered, below)]]
            surpluses[:, rows] = np.einsum("qbt,t->qb", found, pattern.factors)
        self.indices = np.vstack([self.indices, indices])
        self.surpluses = np.hstack([self.surpluses, surpluses])
        for rows, places, _ in (group for group in groups if group[1].shape[1] > 1):
            below = order[np.searchsorted(ordered, keys[rows, None] - self._words[places])]
            sizes = np.abs(surpluses[:, rows])
            self.unexplained += (
                sizes * (sizes > _SURPRISE * np.abs(self.surpluses[:, below]).min(-1))
            ).sum(1)
        self._sizes = np.hstack([self._sizes, self._sizes_of(indices, keys, surpluses)])
        self.settled = np.append(self.settled, np.broadcast_to(settled, len(indices)))
        self.points += ends[-1]

    def _sizes_of(self, indices: Indices, keys: NDArray[np.uint64], surpluses: Floats) -> Floats:
        """Along an axis, surpluses that still grow say nothing of what is beyond them."""
        sizes, levels = np.abs(surpluses), indices.max(1, initial=0)
        rows = np.flatnonzero((levels > 1) & (levels == indices.sum(1)))
        if len(rows):
            below = keys[rows] - self._words[indices[rows].argmax(1)]
            before = np.abs(self.surpluses[:, (below[:, None] == self._keys).argmax(1)])
            noise = _ROUNDING * np.abs(self._sums).max(1, keepdims=True)
            sizes[:, rows] *= np.where(sizes[:, rows] > before + noise, _GROWING, 1)
        return sizes

    def worst(self, allowed: Floats) -> Integers:
        """The fewest open indices without which the error would be within what is allowed."""
        rows = np.flatnonzero(~self.settled & (self.indices.max(1, initial=0) < HIGHEST_LEVEL))
        shares = (self._sizes[:, rows] / (allowed[:, None] + 1e-300)).max(0)
        order = np.argsort(shares, kind="stable")
        sums, squares = (np.cumsum(shares[order] ** power) for power in (1, 2))
        return np.asarray(rows[order[(_COHERENT * sums > 1) | (_RANDOM**2 * squares > 1)]])

    def beyond(self, rows: Integers) -> Indices:
        """The indices that open when these are settled: all just below them are settled then."""
        settled = np.sort(np.append(self._keys[self.settled], self._keys[rows]))
        axes = np.flatnonzero(_within(settled, self._words))
        parents, raised = np.repeat(rows, len(axes)), np.tile(axes, len(rows))
        keys = self._keys[parents] + self._words[raised]
        left = self.indices[rows] > 0
        places = np.repeat(np.arange(len(rows)), len(axes))
        while left.any():
            # One non-zero coordinate of each parent at a time.
            axis, has = left.argmax(1), np.asarray(left.any(1))
            left[np.arange(len(rows)), axis] = False
            kept = ~has[places] | _within(settled, keys - self._words[axis[places]])
            keys, places, raised = keys[kept], places[kept], raised[kept]
        keys, first = np.unique(keys, return_index=True)
        first = first[~_within(np.sort(self._keys), keys)]
        indices = self.indices[rows[places[first]]]
        indices[np.arange(len(first)), raised[first]] += 1
        return indices

    def low_order_part(self, z: Floats) -> tuple[Floats, Floats]:
        """The interpolants along the axes and the products of pairs, at z; and their mean."""
        centre = self._sums[:, self._keys == 0]
        total, mean = np.repeat(centre, z.shape[1], 1), centre[:, 0].copy()
        total += (self._products @ z * z).sum(1)
        for size in {values.shape[1] for values in self.axes.values()}:
            own = [axis for axis, values in self.axes.items() if values.shape[1] == size]
            changes = np.array([self.axes[axis] for axis in own]) - centre
            nodes, weights = (np.delete(part, size // 2) for part in rule_of(size // 2))
            powers = np.arange(1, size + 1)
            coefficients = changes @ np.linalg.inv(nodes[:, None] ** powers).T
            monomials = np.cumprod(np.repeat(z[own, None], size, 1), 1)
            total += np.einsum("aqk,akp->qp", coefficients, monomials)
            mean += (changes @ weights).sum(0)
        return total, mean
