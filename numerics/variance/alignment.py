"""The coordinates in which a sparse grid needs fewest points, from derivatives at the origin."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from numerics.core.arrays import Floats, Integers
from numerics.core.lanes import ARRAYS
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.execution.values import ends_at
from numerics.stepping.observables import SmoothPieces
from numerics.variance.rotation import eigenvectors

#: The nudge of the normals. A long one sees the shape that the nodes will, and little rounding.
_NUDGE = 1.0
#: Over this ratio across the stencil, differences of exp(u) mix up the components of u by a tenth.
_STEEP = 10
#: The noises are kept apart if there are more coordinates than this, and this share of the
#: curvature joins two of them. On the paper's option (0.84) that saves nothing with 30 coordinates
#: and three points in five with 60. On oscillators (under 0.5) it hides much from the surpluses.
_MANY, _MIXED = 30, 2 / 3
#: All triples of coordinates must then be evaluated, which beyond this takes 2 million points.
_TOO_MANY = 120
#: Magnifying the moments by more than the inverse of this would show the back ends' last bits.
_LEAST_REST = 1e-4


@dataclass(frozen=True, eq=False)
class Alignment:
    rotation: Floats
    #: The least share of an edge's slope, in the root mean square, that is along the first normal.
    transversality: float
    #: The most standard deviations that an edge is from the origin, by its slope.
    remoteness: float
    #: By payoff: a rough standard deviation, computed when called, and its size at the origin.
    spread: Callable[[], Floats]
    size: Floats
    #: Whether any payoff has a kink or a jump.
    edged: bool
    #: Whether any grows so fast that its spread is far more than the stencil shows.
    steep: bool
    #: Whether each noise keeps coordinates of its own, which may then matter only in pairs.
    separate: bool


@lru_cache(maxsize=16)
def _stencil(d: int) -> tuple[Floats, Integers, Integers]:
    """The origin, each coordinate up, each down, and each pair up."""
    i, j = np.triu_indices(d, 1)
    unit = _NUDGE * np.eye(d)
    return np.hstack([np.zeros((d, 1)), unit, -unit, unit[:, i] + unit[:, j]]), i, j


def _derivatives(features: Floats, d: int) -> tuple[Floats, Floats]:
    """By feature, the gradient and the Hessian, from the values on the stencil."""
    _, i, j = _stencil(d)
    changes = features[:, 1:] - features[:, :1]
    up, down, pairs = changes[:, :d], changes[:, d : 2 * d], changes[:, 2 * d :]
    curvatures = np.zeros((len(features), d, d))
    curvatures[:, i, j] = curvatures[:, j, i] = pairs - up[:, i] - up[:, j]
    curvatures.reshape(-1, d * d)[:, :: d + 1] = up + down
    return (up - down) / (2 * _NUDGE), curvatures / _NUDGE**2


def _on_stencil(model: Model, source: Source, sign: int) -> tuple[Floats, Floats, int, list[Any]]:
    """The payoffs; their smooth features; how many of those, which come first, are edges; and
    the inputs of the payoffs' pieces."""
    payoffs, final = ends_at(source, sign * _stencil(source.plan.dimensions)[0])
    inputs = [*source.plan.parameters, *final]
    edges: list[Floats] = []
    smooth: list[Floats] = []
    for pieces in filter(None, model.observables.pieces):
        own = pieces.edges(ARRAYS, *inputs)
        edges += own
        smooth += [] if own else pieces.piece(ARRAYS, *inputs)
    features = np.empty((len(edges) + len(smooth), payoffs.shape[1]))
    for row, values in zip(features, (*edges, *smooth), strict=True):
        row[:] = values
    return payoffs, features, len(edges), inputs


def _leap(pieces: SmoothPieces, inputs: list[Any]) -> float:
    """The stencil may not reach an edge. This is the most that the payoff differs beyond one."""
    signs = [float(np.ravel(edge)[0] > 0) for edge in pieces.edges(ARRAYS, *inputs)]
    leap = 0.0
    for k, sign in enumerate(signs):
        here, there = (
            pieces.piece(ARRAYS, *inputs, *signs[:k], own, *signs[k + 1 :])[0]
            for own in (sign, 1 - sign)
        )
        leap = max(leap, float(np.fmax(np.abs(there - here), 0).mean()))
    return leap


def _moments(slopes: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
    """E[∇g ∇gᵀ] for the quadratic model of each feature g, over its trace; and that trace."""
    moments = slopes[:, :, None] * slopes[:, None] + curvatures @ curvatures
    sizes = moments.trace(axis1=1, axis2=2)
    return moments / sizes[:, None, None], sizes


def alignment_of(model: Model, source: Source, *, tight: bool) -> Alignment | None:
    """None if a path goes wrong, or nothing varies to second order.

    Only for a `tight` tolerance may the noises be kept apart.
    """
    d, construction, layout = source.plan.dimensions, source.plan.construction, model.method.layout
    payoffs, features, edges, inputs = _on_stencil(model, source, 1)
    if not np.isfinite(features.sum() + payoffs.sum()):
        return None
    # Where a payoff grows by a large factor in one nudge, its logarithm shows the direction better.
    least = features.min(1)
    steep = (least > 0) & (features.max(1) > _STEEP * least)
    steep[:edges] = False
    features[steep] = np.log(features[steep])
    slopes, curvatures = _derivatives(features, d)
    moments, sizes = _moments(slopes, curvatures)
    real = np.sqrt(sizes) > 1e-9 * np.abs(features[:, 0])
    if not real.any():
        return None
    rotation = eigenvectors(moments[real].mean(0))[:, ::-1]
    letters = construction.rows % layout.width % layout.letters
    separate = tight and _MANY < d <= _TOO_MANY and not steep.any()
    separate = separate and _mixed_share(curvatures[real], rotation[:, 0], letters) > _MIXED
    if separate:
        # With the mirrored stencil third derivatives cancel, which would drown weak directions.
        mirrored = _derivatives(_on_stencil(model, source, -1)[1], d)[1]
        if not np.isfinite(mirrored.sum()):
            return None
        moments = _moments(slopes, (curvatures + mirrored) / 2)[0][real].mean(0)
        rotation = _by_noise(moments, eigenvectors(moments)[:, -1], letters)
    of_edges = real[:edges].nonzero()[0]
    along = np.abs(slopes[of_edges] @ rotation[:, 0])

    def spread() -> Floats:
        changes = (payoffs[:, 1 : 1 + 2 * d] - payoffs[:, :1]) / _NUDGE
        leaps = [_leap(pieces, inputs) / 4 for pieces in filter(None, model.observables.pieces)]
        return np.asarray(np.maximum(np.sqrt((changes**2).sum(1) / 2), leaps))

    return Alignment(
        np.ascontiguousarray(rotation),
        float((along / np.sqrt(sizes[of_edges])).min(initial=1.0)),
        float((np.abs(features[of_edges, 0]) / along).max(initial=0.0)),
        spread,
        np.abs(payoffs[:, 0]),
        edges > 0,
        bool(steep.any()),
        separate,
    )


def _mixed_share(curvatures: Floats, leading: Floats, letters: Integers) -> float:
    """Of the curvature across the leading direction, the least share that joins two noises."""
    across = np.eye(len(leading)) - np.outer(leading, leading)
    squares = (across @ curvatures @ across) ** 2
    mixed = (squares * (letters[:, None] != letters)).sum((1, 2))
    return float((mixed / (squares.sum((1, 2)) + 1e-300)).min())


def _by_noise(moments: Floats, leading: Floats, letters: Integers) -> Floats:
    """The leading direction, the rest of the span of its parts, and directions in single noises.

    An integral of one noise against another is a sum of terms x·y. Mixing x with y would make it a
    sum of squares, which have a surplus on every axis, every pair of axes, and so on.
    """
    parts = leading * (letters == np.unique(letters)[:, None])
    parts /= np.linalg.norm(parts, axis=1, keepdims=True) + 1e-300
    inside = parts.T @ parts
    outside = np.eye(len(leading)) - inside
    kept = inside @ moments @ inside + outside @ moments @ outside * (letters[:, None] == letters)
    # In units of what is left beside the leading direction, so that rounding spares the weak ones.
    rest = max(np.trace(kept) - leading @ kept @ leading, _LEAST_REST)
    return eigenvectors(kept / rest)[:, ::-1]
