"""Dimension-adaptive Gauss-Hermite quadrature (Gerstner and Griebel 2003).

The integral is the sum of the surpluses Δ_α of all indices α (`numerics.noise.hermite_blocks`).
The grid holds the settled indices, and the open ones just beyond them, whose surpluses estimate
what is missing. An index opens when, for each of its coordinates, the one a level lower is settled.

That rule takes a surplus to be announced by those below it, which fails for a function of x·y:
nothing shows along x or y alone. If the first batch holds all pairs, so that none is hidden, a pair
whose surplus exceeds that of one of its axes is *tied*. An index may then also be reached from the
one that is a level lower in both.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from numerics.core.arrays import Flags, Floats, Integers
from numerics.noise.hermite_blocks import Batch, Group, Indices, Keys, entries_of, rule_of, words_of
from numerics.noise.key_table import KeyTable

#: The outer nodes of this level are at 7.6, beyond which a normal has less than 1e-13.
HIGHEST_LEVEL = 9
#: The open surpluses are already part of the value. On options, oscillators and populations, the
#: error stayed below the larger of these multiples of their sum and of their root sum of squares.
_COHERENT, _RANDOM = 1 / 6, 2.0
#: A surplus that is larger than the one before counts this many times, unless that is rounding.
_GROWING, _ROUNDING = 1e4, 1e-13
#: On options hardly a surplus is this many times one below it. On Lévy's area most are.
_SURPRISE = 10
#: A pair is tied at this many times the surplus of an axis. The indices above the pair exceed those
#: above the axis by up to thrice that ratio, so a weaker pair leads to no surprise.
_TIED = 3
#: Indices that are evaluated together. Their points then take some megabytes.
_AT_ONCE = 2048


class SparseGrid:
    """Of a function from points, by coordinate and point, to values, by payoff and point."""

    def __init__(
        self, dimensions: int, payoffs: int, f: Callable[[Floats], Floats], *, tying: bool = False
    ) -> None:
        self.f, self._tying = f, tying
        self._words = words_of(dimensions)
        self.indices: Indices = np.zeros((0, dimensions), np.int8)
        self.settled = np.zeros(0, bool)
        self._table = KeyTable()
        #: By payoff and index.
        self.surpluses, self._sums, self._sizes = np.zeros((3, payoffs, 0))
        #: The groups along an axis or of plain pairs, each with its values.
        self._low: list[tuple[Group, Floats]] = []
        #: By tie, its two coordinates. There are no more ties than coordinates.
        self.ties = np.zeros((0, 2), np.int64)
        #: By coordinate, the keys of the ties that hold it, and then zeros.
        self._tied = np.zeros((dimensions, 0), np.uint64)
        #: By payoff, the sum of the surpluses that far exceed those that they were reached from.
        #: Others like them may never open, so the error cannot be trusted unless this is small.
        self.unexplained = np.zeros(payoffs)
        #: The part of that from triples which another of their pairs did announce. One pair was
        #: then small by chance, and `complete` finds all the triples that it may hide.
        self.overlooked = np.zeros(payoffs)
        self._complete = False
        #: By payoff, what the indices beyond the open ones may add, whether signs agree or not.
        self.error = np.zeros(payoffs)
        #: Whether some axis has yet to reach its largest surplus.
        self.growing = False
        #: By payoff, the size of the numbers whose rounding is in the values. If those are
        #: differences, it must be set before any are added.
        self.scale = np.zeros(payoffs)
        self.points = 0

    @property
    def value(self) -> Floats:
        return np.asarray(self.surpluses.sum(1))

    def add(self, batch: Batch, settled: Flags | None = None) -> None:
        """Evaluate new indices. Every index below one of them must be here, or among them."""
        values = self.f(batch.points)
        self._low += [
            (group, values[:, group.points].reshape(len(values), len(group.places), -1))
            for group in batch.groups
            if len(group.pattern.levels) == 1 or group.pattern.levels == (1, 1)
        ]
        self._table.add(batch.keys)
        self.indices = np.concatenate([self.indices, batch.indices])
        sums = batch.sums(values)
        self._sums = np.concatenate([self._sums, sums], 1)
        self.scale = np.maximum(self.scale, np.abs(sums).max(1))
        surpluses = batch.surpluses(self._sums[:, self._table.rows_of(batch.terms)])
        self.surpluses = np.concatenate([self.surpluses, surpluses], 1)
        sizes = self._judged(batch, np.abs(surpluses))
        self._sizes = np.concatenate([self._sizes, sizes], 1)
        flags = np.zeros(len(batch.keys), bool) if settled is None else settled
        self.settled = np.concatenate([self.settled, flags])
        self.points += batch.points.shape[1]
        self._estimate()

    def settle(self, rows: Integers) -> None:
        self.settled[rows] = True
        self._estimate()

    def _estimate(self) -> None:
        open_ = self._sizes * ~self.settled
        self.error = np.maximum(_COHERENT * open_.sum(1), _RANDOM * np.sqrt((open_**2).sum(1)))
        self.growing = bool((open_ > np.abs(self.surpluses)).any())

    def _judged(self, batch: Batch, sizes: Floats) -> Floats:
        """Compare new surpluses with those below them, and return what they count in the error."""
        rows, columns = batch.entries
        below = np.abs(
            self.surpluses[:, self._table.rows_of(batch.keys[rows] - self._words[columns])]
        )
        noise = _ROUNDING * self.scale[:, None]
        own = sizes[:, rows]
        suspect = np.flatnonzero((own > below).any(0))
        if not len(suspect):
            return sizes
        rows, columns = rows[suspect], columns[suspect]
        own, below, indices = own[:, suspect], below[:, suspect], batch.indices[rows]
        orders, levels = indices.sum(1), indices.max(1)
        if self._tying and not self.points:
            strong = (own > _TIED * below + noise).any(0) & (orders == 2) & (levels == 1)
            self._tie(batch.indices, np.unique(rows[strong]), sizes / (noise + 1e-300))
        for step in self._tied[columns].T:
            keys = batch.keys[rows] - step
            found = self._table.rows_of(keys)
            other = np.where(keys == 0, np.inf, np.abs(self.surpluses[:, found]))
            below = np.maximum(below, np.where((found >= 0) & (step > 0), other, 0))
        surprising = np.zeros(sizes.shape, bool)
        payoff, entry = ((own > _SURPRISE * below) & (orders > levels)).nonzero()
        surprising[payoff, rows[entry]] = True
        by_chance = surprising & (surprising.any() and self._announced_triples(batch, sizes))
        self.unexplained += (sizes * (surprising & ~(by_chance & self._complete))).sum(1)
        self.overlooked += (sizes * (by_chance & (not self._complete))).sum(1)
        # Along an axis, surpluses that still grow say nothing of what is beyond them.
        payoff, entry = ((own > below + noise) & (orders == levels) & (levels > 1)).nonzero()
        sizes[payoff, rows[entry]] *= _GROWING
        return sizes

    def _announced_triples(self, batch: Batch, sizes: Floats) -> Flags:
        """By payoff and index: those of total level 3 that are far below some index under them."""
        rows, columns = batch.entries
        below = self.surpluses[:, self._table.rows_of(batch.keys[rows] - self._words[columns])]
        announced = np.zeros(sizes.shape, bool)
        payoff, entry = (_SURPRISE * sizes[:, rows] < np.abs(below)).nonzero()
        announced[payoff, rows[entry]] = True
        return np.asarray(announced & (batch.indices.sum(1) == 3))

    def complete(self) -> None:
        """Evaluate every index whose levels add up to 3 or less."""
        self._complete = True
        self.unexplained = np.maximum(self.unexplained - self.overlooked, 0)
        self.overlooked = 0 * self.overlooked
        axes = np.eye(len(self._words), dtype=np.int8)
        i, j = np.triu_indices(len(axes))
        triples = (axes[k] + axes[i[i >= k]] + axes[j[i >= k]] for k in range(len(axes)))
        for indices in (axes[i] + axes[j], *triples):
            self.extend(indices[self._table.rows_of(indices.astype(np.uint64) @ self._words) < 0])

    def extend(self, indices: Indices) -> None:
        for start in range(0, len(indices), _AT_ONCE):
            self.add(Batch.of(indices[start : start + _AT_ONCE]))

    def _tie(self, indices: Indices, rows: Integers, strengths: Floats) -> None:
        """Tie the strongest of these pairs, as many as there is room for."""
        rows = rows[(-strengths[:, rows].max(0)).argsort(kind="stable")]
        if not len(rows := rows[: len(self._words)]):
            return
        self.ties = entries_of(indices[rows])[1].reshape(-1, 2)
        order = self.ties.ravel().argsort(kind="stable")
        ends, keys = self.ties.ravel()[order], self._words[self.ties].sum(1)[order // 2]
        ranks = np.arange(len(ends)) - ends.searchsorted(ends)
        self._tied = np.zeros((len(self._words), ranks.max() + 1), np.uint64)
        self._tied[ends, ranks] = keys

    def worst(self, allowed: Floats) -> Integers:
        """The fewest open indices without which the error would be within what is allowed."""
        rows = (~self.settled & (self.indices.max(1, initial=0) < HIGHEST_LEVEL)).nonzero()[0]
        shares = (self._sizes[:, rows] / (allowed[:, None] + 1e-300)).max(0)
        order = shares.argsort(kind="stable")
        shares = shares[order]
        over = (_COHERENT * shares.cumsum() > 1) | (_RANDOM**2 * (shares**2).cumsum() > 1)
        return np.asarray(rows[order[over]])

    def beyond(self, rows: Integers) -> Indices:
        """The indices that open when these are settled, each after all that are below it."""
        settled = np.append(self.settled, False)  # the last for an index that is not here
        settled[rows] = True
        axes = (settled[self._table.rows_of(self._words)] | self._tied.any(1)).nonzero()[0]
        unit = np.eye(len(self._words), dtype=np.int8)
        steps = np.concatenate([unit[axes], unit[self.ties[:, 0]] + unit[self.ties[:, 1]]])
        words = np.concatenate([self._words[axes], self._words[self.ties].sum(1)])
        keys = (self._table.keys[rows, None] + words).ravel()
        places, left, each = np.arange(len(keys)), self.indices[rows] > 0, np.arange(len(rows))
        while (has := np.asarray(left.any(1))).any():
            # One non-zero coordinate of each parent at a time.
            axis, parents = left.argmax(1), places // len(steps)
            left[each, axis] = False
            kept = self._reached(settled, keys, axis[parents]) | ~has[parents]
            keys, places = keys[kept], places[kept]
        keys, first = self._new(keys)
        parents, taken = np.divmod(places[first], len(steps))
        indices = self.indices[rows[parents]] + steps[taken]
        return self._completed(indices, keys) if len(self.ties) else indices

    def _reached(self, settled: Flags, keys: Keys, columns: Integers) -> Flags:
        """Whether the index a level lower in this coordinate, or in a tie of it, is settled."""
        reached = settled[self._table.rows_of(keys - self._words[columns])]
        for tied in self._tied.T:
            rest = (~reached & (tied > 0)[columns]).nonzero()[0]
            reached[rest] = settled[self._table.rows_of(keys[rest] - tied[columns[rest]])]
        return np.asarray(reached)

    def _new(self, keys: Keys) -> tuple[Keys, Integers]:
        """The keys that are not here yet, once each, and their places."""
        new = (self._table.rows_of(keys) < 0).nonzero()[0]
        keys, first = np.unique(keys[new], return_index=True)
        return keys, new[first]

    def _completed(self, indices: Indices, keys: Keys) -> Indices:
        """With the indices below them that a step along a tie has passed over."""
        layers, known = [indices], KeyTable()
        while len(indices):
            known.add(keys)
            rows, columns = entries_of(indices)
            keys, first = self._new(keys[rows] - self._words[columns])
            new = known.rows_of(keys) < 0
            keys, first = keys[new], first[new]
            indices = indices[rows[first]]
            indices[np.arange(len(first)), columns[first]] -= 1
            layers.append(indices)
        indices = np.concatenate(layers)
        return np.asarray(indices[indices.sum(1).argsort(kind="stable")])

    def low_order_part(self, z: Floats) -> tuple[Floats, Floats]:
        """The interpolants along the axes and the products of pairs, at z; and their mean."""
        centre, d = self._sums[:, self._table.keys == 0], len(z)
        highest = max(group.pattern.levels[0] for group, _ in self._low)
        products = np.zeros((len(centre), d, d))
        coefficients, means = np.zeros((2 * highest, len(centre), d)), np.zeros((len(centre), d))
        for (pattern, _, _, places), values in self._low:  # a higher level comes later
            if pattern.levels == (1, 1):
                products[:, *places.T] = values @ (pattern.weights * pattern.nodes.prod(1))
            else:
                changes, size = values - centre[:, None], len(pattern.weights)
                powers = changes @ _to_powers(pattern.levels[0])
                coefficients[:size, :, places[:, 0]] = powers.transpose(2, 0, 1)
                means[:, places[:, 0]] = changes @ pattern.weights
        total, power = centre + (products @ z * z).sum(1), z
        for own in coefficients:
            total, power = total + own @ power, power * z
        return total, centre[:, 0] + means.sum(1)


@cache
def _to_powers(level: int) -> Floats:
    """From the changes at the outer nodes to the coefficients of z, z², ..."""
    nodes = np.delete(rule_of(level)[0], level)
    return np.asarray(np.linalg.inv(nodes[:, None] ** np.arange(1, len(nodes) + 1)).T)
