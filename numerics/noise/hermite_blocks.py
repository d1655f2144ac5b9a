"""The points that new indices add to a sparse grid, and the sums that give their surpluses.

An index α has a level for each coordinate, and level l is the Gauss-Hermite rule Q_l with 2l + 1
nodes. The rules share only their middle node. So each index adds one block of points, those that
are non-zero exactly where it is, and its surplus ⊗_i (Q_(α_i) - Q_(α_i - 1)) f is a combination
of the weighted sums over its own block and blocks below it.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray

from numerics.core.arrays import Floats, Integers
from numerics.noise.points import random_word

#: By index and coordinate.
Indices = NDArray[np.int8]
#: An index is known by a sum of random words. Among a million, a clash has the chance 3e-8.
Keys = NDArray[np.uint64]


@cache
def rule_of(level: int) -> tuple[Floats, Floats]:
    nodes, weights = hermegauss(2 * level + 1)
    return nodes, weights / weights.sum()


@cache
def words_of(dimensions: int) -> Keys:
    """The key of each coordinate's first level."""
    return np.asarray(random_word(np.ones(1, np.uint64), np.arange(dimensions, dtype=np.uint64)))


def entries_of(indices: Indices) -> tuple[Integers, Integers]:
    """The index and the coordinate of each non-zero level; several times as fast as `nonzero`."""
    return np.divmod((indices != 0).ravel().nonzero()[0], indices.shape[1])


def points_in(indices: Indices) -> int:
    rows, columns = entries_of(indices)
    return int(np.exp(np.bincount(rows, np.log(2.0 * indices[rows, columns]))).round().sum())


class Pattern(NamedTuple):
    """What all indices with the same non-zero levels have in common."""

    levels: tuple[int, ...]
    #: By point and coordinate, and by point.
    nodes: Floats
    weights: Floats
    #: The surplus is Σ factor · (sum over the block of the index whose levels are a column here).
    below: NDArray[np.uint64]
    factors: Floats


@cache
def _pattern(levels: tuple[int, ...]) -> Pattern:
    outer = [[np.delete(part, level) for part in rule_of(level)] for level in levels]
    nodes, weights = (np.array([*product(*(rule[k] for rule in outer))]) for k in (0, 1))

    def options(level: int) -> list[tuple[int, float]]:
        middle = rule_of(level)[1][level] - rule_of(level - 1)[1][level - 1]
        return [(level, 1.0), (0, middle), *[(level - 1, -1.0)] * (level > 1)]

    terms = np.array([*product(*map(options, levels))]).reshape(-1 if levels else 1, len(levels), 2)
    below = np.ascontiguousarray(terms[..., 0].T, np.uint64)
    return Pattern(levels, nodes, weights.prod(1), below, terms[..., 1].prod(1))


class Group(NamedTuple):
    """Consecutive indices with one pattern."""

    pattern: Pattern
    rows: slice
    points: slice
    #: By index, its non-zero coordinates.
    places: Integers


@dataclass(frozen=True, eq=False)
class Batch:
    """Indices in the order of their patterns. It holds nothing of any integrand."""

    indices: Indices
    keys: Keys
    groups: list[Group]
    entries: tuple[Integers, Integers]
    #: By coordinate and point.
    points: Floats
    #: For each group, by index and term, the blocks in its surplus; all in one row.
    terms: Keys

    @staticmethod
    def of(indices: Indices) -> "Batch":
        rows, columns = entries_of(indices)
        sizes = np.bincount(rows, minlength=len(indices))
        digits = 10.0 ** (np.arange(len(rows)) - (sizes.cumsum() - sizes)[rows])
        codes = np.bincount(rows, digits * indices[rows, columns], len(indices))
        order = codes.argsort(kind="stable")
        indices, codes = indices[order], codes[order]
        rows, columns = entries_of(indices)
        cuts = [0, *((codes[1:] != codes[:-1]).nonzero()[0] + 1).tolist(), len(indices)]
        groups, entry, point = [], 0, 0
        for start, stop in pairwise(cuts):
            pattern = _pattern(tuple(filter(None, indices[start].tolist())))
            shape = stop - start, len(pattern.levels)
            places = columns[entry : entry + shape[0] * shape[1]].reshape(shape)
            end = point + len(places) * len(pattern.weights)
            groups.append(Group(pattern, slice(start, stop), slice(point, end), places))
            entry, point = entry + places.size, end
        points, words = np.zeros((indices.shape[1], point)), words_of(indices.shape[1])
        for pattern, _, own, places in groups:
            blocks = points[:, own].reshape(len(points), len(places), len(pattern.weights))
            blocks[places, np.arange(len(places))[:, None]] = pattern.nodes.T
        terms = [words[group.places] @ group.pattern.below for group in groups]
        keys = np.concatenate([own[:, 0] for own in terms])
        flat = np.concatenate([own.ravel() for own in terms])
        return Batch(indices, keys, groups, (rows, columns), points, flat)

    def sums(self, values: Floats) -> Floats:
        """By payoff and index, from the values by payoff and point."""
        return self._weighted(values, [group.pattern.weights for group in self.groups])

    def surpluses(self, sums: Floats) -> Floats:
        """By payoff and index, from the sums over the blocks in `terms`."""
        return self._weighted(sums, [group.pattern.factors for group in self.groups])

    def _weighted(self, values: Floats, weights: list[Floats]) -> Floats:
        result, start = np.empty((len(values), len(self.keys))), 0
        for group, own in zip(self.groups, weights, strict=True):
            stop = start + len(group.places) * len(own)
            blocks = values[:, start:stop].reshape(len(values), -1, len(own))
            np.einsum("qbp,p->qb", blocks, own, out=result[:, group.rows])
            start = stop
        return result
