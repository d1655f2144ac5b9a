"""From a point's coordinates to the normals of each step, large-scale shape first.

A scheme with r normals for each noise reads them as the first r Legendre coefficients of the
white noise on its step. The first coordinates are those coefficients on the whole of [0, T].
Each time an interval is split, r new coordinates and its own r coefficients give the 2r of its
two parts by an orthogonal matrix. For r = 1 this is the Brownian bridge, and in general Alpert's
multiwavelet transform. The cost is linear in the number of steps, and halving the steps only
appends coordinates, so that one point gives closely coupled paths on every grid.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from numerics.core.arrays import Floats, Integers
from numerics.core.bases import gauss_rule, legendre, orthonormal
from numerics.core.grid import Grid
from numerics.core.layout import Layout

#: The normal that matters most is drawn this much wider, and the paths are weighted to make up
#: for it. Otherwise the point furthest out in its tail alone sets the error of Sobol points.
WIDENING = 1.3
#: With more numbers than this, making a construction takes less time than its paths, and much room.
_KEPT = 4096

#: A matrix's shape and bytes.
_Frozen = tuple[tuple[int, ...], bytes]


@dataclass(frozen=True)
class LinearMaps:
    """For each i, the rows `outputs[i]` become `matrix` times the rows `inputs[i]`."""

    matrix: Floats
    inputs: Integers
    outputs: Integers


@dataclass(frozen=True)
class Construction:
    """Coordinate j is written to row `rows[j]`, and then the maps are applied in order."""

    rows: Integers
    #: Which coordinates are normals rather than coins.
    normals: Integers
    maps: tuple[LinearMaps, ...]
    first_rows: Integers
    #: The last row keeps the normal that is multiplied by `widening`, or else the first, as drawn.
    height: int
    widening: float
    #: The first row of the normals that a path has once.
    first_once: int
    #: For each stage and for the end: its first coordinate, map and step.
    stages: Integers

    def apply_maps(self, noise: Floats, stage: int = 0) -> None:
        """To coordinates in their rows, by row and point."""
        for maps in self.maps[slice(*self.stages[stage : stage + 2, 1])]:
            # einsum does not call BLAS, whose rounding can depend on its number of threads.
            noise[maps.outputs] = np.einsum("oi,bip->bop", maps.matrix, noise[maps.inputs])

    @cached_property
    def packed(self) -> tuple[Integers, Floats, Integers]:
        """For a kernel: each map's count, height, breadth and two offsets, into the matrices and
        into the rows of the inputs and outputs, which follow in one array each."""
        headers, matrix, index = [], 0, 0
        for maps in self.maps:
            headers.append([len(maps.inputs), *maps.matrix.shape, matrix, index])
            matrix += maps.matrix.size
            index += maps.inputs.size + maps.outputs.size
        indices = [np.hstack([maps.inputs, maps.outputs]).ravel() for maps in self.maps]
        return (
            np.array(headers, np.int64),
            np.concatenate([[], *(maps.matrix.ravel() for maps in self.maps)]),
            np.concatenate([np.zeros(0, np.int64), *indices]),
        )

    @cached_property
    def leading_direction(self) -> Floats:
        """The change in each row for a unit change of the first normal."""
        noise = np.zeros((self.height, 1))
        noise[self.rows[self.normals[:1]]] = 1
        self.apply_maps(noise)
        return noise[:, 0]


def construct(
    grid: Grid,
    layout: Layout,
    mixing: Floats | None,
    rotation: Floats | None,
    widened: int | None = 0,
) -> Construction:
    """Turn the leading normals by `rotation`, build the path, and correlate it by `mixing`.

    A small one is kept, since other strikes, and the copies for derivatives, ask for it again.
    """
    matrices = mixing, rotation
    if grid.steps * layout.width + sum(m.size for m in matrices if m is not None) > _KEPT:
        return _construct(grid, layout, mixing, rotation, widened)
    frozen = (None if m is None else (m.shape, m.astype(float).tobytes()) for m in matrices)
    return _kept(grid, layout, widened, *frozen)


@lru_cache(maxsize=32)
def _kept(grid: Grid, layout: Layout, widened: int | None, *frozen: _Frozen | None) -> Construction:
    mixing, rotation = (None if m is None else np.frombuffer(m[1]).reshape(m[0]) for m in frozen)
    return _construct(grid, layout, mixing, rotation, widened)


def _construct(
    grid: Grid, layout: Layout, mixing: Floats | None, rotation: Floats | None, widened: int | None
) -> Construction:
    first, *later = grid.by_stage() if grid.stages else [grid]
    turned = 0 if rotation is None else len(rotation)
    # A coarse grid draws all the turned coordinates too, although it reads only some of them.
    each = layout.components * layout.independent
    least = max(1, -(-(turned - len(layout.smooth)) // max(1, each)))
    count = max(first.steps, least)
    first_once = (count + grid.steps - first.steps) * layout.width
    last = first_once + layout.once

    rows, normals = _coordinates(np.arange(count), layout, layout.coins)
    if layout.once:
        # Their places among the coordinates are the same on every grid, which couples the grids.
        head = first_once + np.array([*layout.smooth, *layout.abrupt], np.int64)
        tail = np.setdiff1d(np.arange(first_once, last), head)
        a, b, c = np.split(rows, np.searchsorted(rows, layout.width * np.array([1, least])))
        rows = np.concatenate([a, head, b, tail, c])
        normals = np.insert(normals, each, head[: len(layout.smooth)])
    places = np.flatnonzero(np.isin(rows, normals)) if len(normals) < len(rows) else None

    maps, slots = _path(first, layout, mixing, 0)
    widening = WIDENING if widened is not None and widened < turned else 1.0
    if rotation is not None:
        column, leading = (widened or 0) % turned, normals[:turned]
        read = np.count_nonzero((leading < first.steps * layout.width) | (leading >= first_once))
        matrix = np.vstack([rotation[:read], np.eye(1, turned, column)])
        matrix[:read, column] *= widening
        maps = _folded(
            LinearMaps(matrix, leading[None], np.append(leading[:read], last)[None]), maps
        )

    stages = [(0, 0, 0), (len(rows), len(maps), len(slots))]
    for part in later:
        more, own = _path(part, layout, mixing, count)
        drawn = _coordinates(count + np.arange(part.steps), layout, layout.coins and 0)[0]
        rows, slots, count = np.append(rows, drawn), np.append(slots, own), count + part.steps
        maps += more
        stages.append((len(rows), len(maps), len(slots)))
    return Construction(
        rows,
        np.arange(len(normals)) if places is None else places,
        tuple(maps),
        slots * layout.width,
        last + 1,
        widening,
        first_once,
        np.array(stages, np.int64),
    )


def _folded(first: LinearMaps, later: list[LinearMaps]) -> list[LinearMaps]:
    """The same maps, with those that only mix the results of the first made part of it."""
    places = np.full(first.outputs.max() + 1, -1)
    places[first.outputs[0]] = np.arange(len(first.matrix))
    matrix, count = first.matrix.copy(), 0
    for maps in later:
        inputs, outputs = places[maps.inputs], places[maps.outputs]
        if min(inputs.min(), outputs.min()) < 0:
            break
        matrix[outputs] = np.einsum("oi,bip->bop", maps.matrix, matrix[inputs])
        count += 1
    return [replace(first, matrix=matrix), *later[count:]]


def _coordinates(slots: Integers, layout: Layout, coins: int | None) -> tuple[Integers, Integers]:
    """The rows that are drawn in these slots, and the normals among them."""
    normals = layout.rows(slots, layout.independent).ravel()
    return np.sort(np.concatenate([normals, (slots[:coins] + 1) * layout.width - 1])), normals


def _path(
    grid: Grid, layout: Layout, mixing: Floats | None, first_slot: int
) -> tuple[list[LinearMaps], Integers]:
    """The maps that build one stage, and the slot of each of its steps."""
    splits, slots = _tree(grid, layout)
    maps = list(splits)
    if mixing is not None and mixing.size:
        groups = layout.rows(slots, len(mixing)).reshape(-1, len(mixing))
        maps.append(LinearMaps(mixing, groups[:, : layout.independent], groups))
    if shift := first_slot * layout.width:
        maps = [LinearMaps(m.matrix, m.inputs + shift, m.outputs + shift) for m in maps]
    return maps, slots + first_slot


def _tree(grid: Grid, layout: Layout) -> tuple[tuple[LinearMaps, ...], Integers]:
    """A new horizon only stretches the grid, and so finds its splits in the cache."""
    return _splits(replace(grid, knots=tuple(t / grid.knots[-1] for t in grid.knots)), layout)


@lru_cache(maxsize=32)
def _splits(grid: Grid, layout: Layout) -> tuple[tuple[LinearMaps, ...], Integers]:
    """The splits from [0, T] down to the steps, and the slot in which each step ends up.

    The left part of an interval keeps its slot, and the right part takes the next new one.
    """
    edges, slots = np.array([0, grid.steps]), np.array([0])
    maps = []
    unit = 1 << grid.halvings
    while len(slots) < grid.steps:
        spans = np.diff(edges)
        if spans.max() == unit:
            unit //= 2
        split = np.flatnonzero(spans > unit)
        middles = edges[split] + spans[split] // unit // 2 * unit
        new = len(slots) + np.arange(len(split))
        left, right = grid.times[edges[split]], grid.times[edges[split + 1]]
        fractions = np.round((grid.times[middles] - left) / (right - left), 9)
        for fraction in np.unique(fractions) if layout.independent else ():
            alike = fractions == fraction
            halves = [layout.rows(s[alike], layout.independent) for s in (slots[split], new)]
            rows = np.concatenate(halves, 1).transpose(0, 2, 1).reshape(-1, 2 * layout.components)
            share = float(fraction)
            matrix = _haar(share) if layout.halves else _two_scale(layout.components, share)
            maps.append(LinearMaps(matrix, rows, rows))
        edges, slots = np.insert(edges, split + 1, middles), np.insert(slots, split + 1, new)
    return tuple(maps), slots


def _haar(fraction: float) -> Floats:
    """The Brownian bridge, one level ahead: an interval already has the normal that splits it."""
    left, right = fraction**0.5, (1 - fraction) ** 0.5
    return np.array([[left, -right, 0, 0], [0, 0, 1, 0], [right, left, 0, 0], [0, 0, 0, 1]])


@lru_cache(maxsize=1024)
def _two_scale(r: int, fraction: float) -> Floats:
    """From an interval's r coefficients and r new normals to the coefficients of its parts."""
    t, weights = gauss_rule(2 * r)
    own = legendre(t, r).T * weights
    parts = (0.0, fraction), (fraction, 1 - fraction)
    return orthonormal(np.vstack([h**0.5 * own @ legendre(a + h * t, 2 * r) for a, h in parts]))
