"""Steep parts, pulses and waves of expressions along the scouts' paths, and the steps they need."""

from functools import lru_cache
from math import log2

import numpy as np
from sympy import Expr, cos, sin

from numerics.analysis.equations import CONDITIONS, Equations, System, is_root, parts_of
from numerics.core.arrays import Floats
from numerics.core.grid import Grid
from numerics.problems.symbols import TIME

#: The coefficients are sampled at this many points along each of this many paths.
_SAMPLES, _SCANNED, _MOST_PARTS = 1 << 14, 6, 32
#: A diffusion that takes more steps than this to resolve is treated as having a jump.
STEEP = 256
#: A feature is a bump if it is typically passed in this many times its steepest rise. It is
#: resolved with up to this many steps.
_BUMP_WIDTH, _MOST_FOR_A_BUMP = 12, 1 << 15
#: A grid sees a feature if it integrates it, step by step, to within this share of its mass.
_MISSED = 0.4
#: The share of T at which features of the state are scanned, unlike any round number.
_MIDWAY = 0.47


def _is_bump(values: Floats, rise: float) -> bool:
    """Whether paths that climb a feature in `rise` samples typically come down again as soon."""
    deviations = np.nan_to_num(np.abs(values - np.nanmedian(values)))
    high = np.pad(deviations > deviations.max() / 2, ((0, 0), (1, 1))).ravel()
    starts, stops = np.flatnonzero(np.diff(high)).reshape(-1, 2).T
    return bool(len(starts) and np.median(stops - starts) < _BUMP_WIDTH * rise)


def _is_tame(part: Expr) -> bool:
    """Sums, products and powers have no features on a scale of their own, except near a pole."""
    if part.is_Pow:
        return not part.exp.has(TIME) and bool(part.base.is_Symbol or part.exp.is_positive)
    return bool(part.is_Add or part.is_Mul)


@lru_cache(maxsize=256)
def _features_of(equations: Equations, terms: tuple[Expr, ...], of_time: bool) -> tuple[Expr, ...]:
    def varies(part: Expr) -> bool:
        return equations.moves(part) or (of_time and TIME in part.free_symbols)

    parts = [
        part
        for part in parts_of(terms)
        if any(varies(inner) and not _is_tame(inner) for inner in parts_of([part]))
    ]
    return tuple(sorted(parts, key=lambda part: len(list(parts_of([part]))))[:_MOST_PARTS])


class Features:
    """Each method takes the scouts' times, and their states by state, time and path."""

    def __init__(self, system: System) -> None:
        self.system, self.equations = system, system.equations

    def _features(self, terms: tuple[Expr, ...], *, of_time: bool) -> tuple[Expr, ...]:
        return _features_of(self.equations, terms, of_time)

    def _along(self, parts: tuple[Expr, ...], at: Floats, times: Floats, states: Floats) -> Floats:
        """The parts on straight lines between the scouts' states, by part, path and time."""
        lines = [[np.interp(at, times, path) for path in x.T[:_SCANNED]] for x in states]
        values = self.system.at(parts, at, np.array(lines))
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def resolving(
        self, terms: tuple[Expr, ...], times: Floats, states: Floats
    ) -> tuple[float, float]:
        """The steps with which the noise moves a path by no more than the width of a feature.

        They are given for the steepest feature, and for the thinnest bump, after which a
        coefficient returns to what it was. A step over a bump leaves no trace of it.
        """
        parts = self._features(terms, of_time=False)
        # A root is steep where it vanishes, which is a matter for the step and not for the grid.
        parts = tuple(part for part in parts if not any(map(is_root, parts_of([part]))))
        if not (parts and self.equations.noise_terms):
            return 1.0, 1.0
        # Each stretch is scanned at a fixed time, so that only the state's effect is seen.
        periodic = all(_is_tame(p) or p.func in (sin, cos) for p in parts_of(parts))
        at = np.linspace(0, times[-1], _SAMPLES // (64 if periodic else 4))
        lines = np.array([[np.interp(at, times, path) for path in x.T] for x in states])
        values = self.system.at(parts, times[-1] * np.array(_MIDWAY), lines)
        spans = np.fmax.reduce(values, (1, 2)) - np.fmin.reduce(values, (1, 2))
        changes = np.fmax.reduce(np.abs(np.diff(values)), (1, 2))
        # A step's noise moves a path as far as the line goes in the time sqrt(h·times[1]).
        needed = times[-1] * times[1] / (4 * at[1] * spans / changes) ** 2
        real = (spans > 1e-9) & np.isfinite(spans)
        bumps = [1.0]
        for k in np.flatnonzero(real & (needed > STEEP / 4)).tolist():
            if not parts[k].has(*CONDITIONS) and _is_bump(values[k], spans[k] / changes[k]):
                bumps.append(min(needed[k], _MOST_FOR_A_BUMP))
        return float(needed[real].max(initial=1.0)), max(bumps)

    def halvings_for_chords(
        self, terms: tuple[Expr, ...], grid: Grid, times: Floats, states: Floats
    ) -> int:
        """How often to halve the steps before their chords follow each feature without noise."""
        equations = self.equations
        noisy = [
            x for x, row in zip(equations.states, equations.diffusion, strict=True) if any(row)
        ]
        moved = [*noisy, *(equations.states[row] for row in equations.displaced)]
        parts = tuple(
            p for p in self._features(terms, of_time=True) if not p.has(*moved, *CONDITIONS)
        )
        depth = int(log2(max(1, _SAMPLES / grid.steps)))
        if not parts:
            return 0
        fine = grid.halved(depth).times
        values = np.nan_to_num(self._along(parts, fine, times, states))
        for halvings in range(depth - 2, -1, -1):
            stride = 1 << (depth - halvings)
            ends, inside = (
                values[..., ::stride],
                values[..., :-1].reshape(*values.shape[:2], -1, stride),
            )
            chords = ends[..., :-1, None] + np.diff(ends)[..., None] * np.arange(stride) / stride
            if (
                np.abs(inside - chords).max((2, 3)) > _MISSED * np.ptp(values, axis=2) + 1e-12
            ).any():
                return halvings + 1
        return 0

    def halvings(self, terms: tuple[Expr, ...], grid: Grid, times: Floats, states: Floats) -> int:
        """How often to halve the steps before two points in each see most of every feature."""
        parts = self._features(terms, of_time=True)
        # A sine of the state has no lone pulse, so a far shorter scan finds what it does.
        wild = [
            p
            for p in parts_of(parts)
            if not _is_tame(p) and (p.has(TIME) or p.func not in (sin, cos))
        ]
        depth = int(log2(max(1, (_SAMPLES if wild else _SAMPLES / 16) / grid.steps)))
        if not parts or depth < 3:
            return 0

        def integrals(halvings: int) -> Floats:
            ends = grid.halved(halvings).times
            lengths = np.diff(ends)
            nodes = ends[:-1] + lengths * (0.5 + np.array([[-0.5], [0.5]]) / 3**0.5)
            values = self._along(parts, nodes.ravel(), times, states)
            return np.asarray(values.reshape(*values.shape[:2], 2, -1).mean(2) * lengths)

        fine, lengths = np.nan_to_num(integrals(depth)), np.diff(grid.halved(depth).times)
        masses = np.abs(fine - np.median(fine / lengths, -1, keepdims=True) * lengths).sum((1, 2))
        floor = 1e-9 * (np.abs(fine).sum((1, 2)) + 1e-3 * times[-1])
        for halvings in range(depth - 2, -1, -1):
            sums = fine.reshape(*fine.shape[:2], grid.steps << halvings, -1).sum(-1)
            missed = np.nan_to_num(np.abs(integrals(halvings) - sums)).sum((1, 2))
            if (missed > _MISSED * masses + floor).any():
                return halvings + 1
        return 0
