"""Patterns and their derivatives in floating point, by the plan of `patterns`.

A state is held at the Gauss points of every flow. Gauss collocation with q points has order 2q, so
it gives the patterns of up to 2q letters without error, and their derivatives too. These numbers
serve the search and the report. No proof rests on them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from verify.schemes.high_order.patterns import Level, Pattern, Plan, plan_for

Array = NDArray[np.float64]
_Indices = NDArray[np.intp]

_CHUNK = 1 << 15  # products formed at a time, so that they stay in the processor's cache


class FloatPatterns:
    """The map from L to some patterns. Letters are summed over the first `normals` columns."""

    def __init__(self, patterns: Sequence[Pattern], flows: int, normals: int) -> None:
        self._patterns, self._normals = tuple(patterns), normals
        nodes, weights = leggauss((max(map(len, patterns)) + 1) // 2)
        nodes, weights, powers = (nodes + 1) / 2, weights / 2, np.arange(len(nodes))
        within = nodes[:, None] ** (powers + 1) / (powers + 1)
        within = within @ np.linalg.inv(nodes[:, None] ** powers)
        earlier = np.tile(weights, (len(nodes), 1))
        # A row of values at all points, times this, is its integral from 0 to each point.
        self._integral = (np.kron(np.tri(flows, k=-1), earlier) + np.kron(np.eye(flows), within)).T
        self._weights = weights
        self._plans: dict[bool, _IndexedPlan] = {}

    def values(self, L: NDArray[Any]) -> NDArray[Any]:
        """The patterns. L may be complex."""
        plan, integrals = self._integrals(L, derivatives=False)
        found = np.zeros(len(self._patterns), L.dtype)
        np.add.at(found, plan.numbers, (integrals * L.T[plan.columns]).sum(axis=1))
        return found

    def jacobian(self, L: Array) -> Array:
        """The derivatives of the patterns by the entries of L, row after row."""
        plan, integrals = self._integrals(L, derivatives=True)
        found = np.zeros((len(self._patterns), *L.shape))
        found[plan.numbers, :, plan.columns] = integrals
        return found.reshape(len(found), -1)

    def _integrals(self, L: NDArray[Any], derivatives: bool) -> tuple["_IndexedPlan", NDArray[Any]]:
        """Σ ∫ before · after on each flow, for each pattern and column."""
        if derivatives not in self._plans:
            plan = plan_for(self._patterns, self._normals, derivatives=derivatives)
            self._plans[derivatives] = _IndexedPlan(plan, len(self._integral))
        indexed = self._plans[derivatives]
        velocity = np.repeat(L.T, len(self._weights), axis=1)
        before = _states(indexed.forward, velocity, self._integral)
        after = _states(indexed.backward, velocity, self._integral[::-1, ::-1].copy())
        products = indexed.cuts(before, after)
        return indexed, products.reshape(len(products), len(L), -1) @ self._weights


class _Products:
    """Sums of products of rows: row g of the result is Σ x[i] y[k] over the terms (g, i, k).

    Groups with equally many terms are computed together.
    """

    def __init__(self, groups: _Indices, left: _Indices, right: _Indices, width: int) -> None:
        order, counts = np.argsort(groups, kind="stable"), np.bincount(groups)
        starts = np.cumsum(counts) - counts
        self.size = len(counts)
        self._batches = []
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            step = max(1, _CHUNK // (count * width))
            for rows in np.split(alike, range(step, len(alike), step)):
                terms = order[starts[rows] + np.arange(count)[:, None]]
                self._batches.append((rows, left[terms], right[terms]))

    def __call__(self, x: NDArray[Any], y: NDArray[Any]) -> NDArray[Any]:
        found = np.empty((self.size, x.shape[1]), x.dtype)
        for rows, left, right in self._batches:
            found[rows] = np.einsum("ngt,ngt->gt", x.take(left, axis=0), y.take(right, axis=0))
        return found


class _IndexedPlan:
    """A plan as arrays, with the states of all levels numbered in one sequence."""

    def __init__(self, plan: Plan, width: int) -> None:
        self.forward, firsts = _indexed(plan.forward, width)
        self.backward, lasts = _indexed(plan.backward, width)
        before = np.concatenate([np.add(cut.before, firsts[cut.lengths[0]]) for cut in plan.cuts])
        after = np.concatenate([np.add(cut.after, lasts[cut.lengths[1]]) for cut in plan.cuts])
        columns = np.concatenate([cut.columns for cut in plan.cuts])
        numbers = np.concatenate([np.full(len(cut.columns), cut.number) for cut in plan.cuts])
        stride = columns.max() + 1
        keys, groups = np.unique(numbers * stride + columns, return_inverse=True)
        self.numbers, self.columns = np.divmod(keys, stride)
        self.cuts = _Products(groups, before, after, width)


def _indexed(levels: Sequence[Level], width: int) -> tuple[list[_Products], list[int]]:
    """For each level after the first, its derivative in t. Also the first state of each level."""
    firsts = np.cumsum([0, *(level.size for level in levels)]).tolist()
    products = []
    for level, first in zip(levels[1:], firsts, strict=False):
        sources = np.add(level.sources, first)
        products.append(_Products(np.array(level.targets), sources, np.array(level.columns), width))
    return products, firsts


def _states(levels: Sequence[_Products], velocity: NDArray[Any], integral: Array) -> NDArray[Any]:
    states = np.empty((1 + sum(level.size for level in levels), len(integral)), velocity.dtype)
    states[0], known = 1, 1
    for level in levels:
        np.matmul(level(states, velocity), integral, out=states[known : known + level.size])
        known += level.size
    return states
