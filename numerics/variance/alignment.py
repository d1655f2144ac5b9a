"""The coordinates in which a sparse grid needs fewest points, from derivatives at the origin."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from numerics.core.arrays import Floats, Integers
from numerics.core.lanes import ARRAYS
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.variance.pilot import PILOT, small_run
from numerics.variance.rotation import eigenvectors

#: The nudge of the normals. A long one sees the shape that the nodes will, and little rounding.
_NUDGE = 1.0
#: Over this ratio across the stencil, differences of exp(u) mix up the components of u by a tenth.
_STEEP = 10


@dataclass(frozen=True, eq=False)
class Alignment:
    rotation: Floats
    #: The least share of an edge's slope, in the root mean square, that is along the first normal.
    transversality: float
    #: The most standard deviations that an edge is from the origin, by its slope.
    remoteness: float
    #: By payoff: a rough standard deviation, and its size at the origin.
    spread: Floats
    size: Floats
    #: Whether any payoff has a kink or a jump.
    edged: bool
    #: Whether any grows so fast that its spread is far more than the stencil shows.
    steep: bool


@lru_cache(maxsize=16)
def _stencil(d: int) -> tuple[Floats, Integers, Integers]:
    i, j = np.triu_indices(d, 1)
    unit = _NUDGE * np.eye(d)
    return np.hstack([np.zeros((d, 1)), unit, -unit, unit[:, i] + unit[:, j]])[:, None], i, j


def alignment_of(model: Model, source: Source) -> Alignment | None:
    """None if a path goes wrong, or nothing varies to second order."""
    d = source.plan.dimensions
    normals, i, j = _stencil(d)
    outcome = small_run(source, 0, PILOT, normals)
    inputs, payoffs = [*source.plan.parameters, *outcome.record[0, :, 0]], outcome.payoffs[:, 0]
    edges: list[Floats] = []
    smooth: list[Floats] = []
    leaps = []
    for pieces in model.observables.pieces:
        assert pieces is not None
        own = pieces.edges(ARRAYS, *inputs)
        edges += own
        smooth += [] if own else pieces.piece(ARRAYS, *inputs)
        # The stencil may not reach an edge, beyond which the payoff is another piece.
        signs = np.array([np.ravel(edge)[0] > 0 for edge in own], bool)
        cases = [
            pieces.piece(ARRAYS, *inputs, *(1.0 * (signs ^ turn)))[0]
            for turn in np.eye(len(own) + 1, len(own), dtype=bool)
        ]
        leaps.append(max(np.nan_to_num(np.abs(case - cases[-1])).mean() for case in cases))
    features = np.array(np.broadcast_arrays(payoffs[0], *edges, *smooth))[1:]
    if not np.isfinite(features.sum() + payoffs.sum()):
        return None
    # Where a payoff grows by a large factor in one nudge, its logarithm shows the direction better.
    steep = (features.min(1) > 0) & (features.max(1) > _STEEP * features.min(1))
    steep[: len(edges)] = False
    features[steep] = np.log(features[steep])
    centre, up, down, both = np.split(features, [1, 1 + d, 1 + 2 * d], 1)
    slopes, curvatures = (up - down) / (2 * _NUDGE), np.zeros((len(features), d, d))
    curvatures[:, i, j] = curvatures[:, j, i] = (both - up[:, i] - up[:, j] + centre) / _NUDGE**2
    curvatures[:, range(d), range(d)] = (up + down - 2 * centre) / _NUDGE**2
    # E[∇g ∇gᵀ] for the quadratic model of each feature g.
    moments = slopes[:, :, None] * slopes[:, None] + curvatures @ curvatures
    sizes = np.trace(moments, axis1=1, axis2=2)
    real = np.sqrt(sizes) > 1e-9 * np.abs(centre[:, 0])
    if not real.any():
        return None
    moments = moments[real] / sizes[real, None, None]
    rotation = eigenvectors(moments.mean(0))[:, ::-1]
    along = np.abs(slopes[: len(edges)] @ rotation[:, 0])[real[: len(edges)]]
    of_edges = np.flatnonzero(real[: len(edges)])
    changes = (payoffs[:, 1 : 1 + 2 * d] - payoffs[:, :1]) / _NUDGE
    return Alignment(
        np.ascontiguousarray(rotation),
        float((along / np.sqrt(sizes[of_edges])).min(initial=1.0)),
        float((np.abs(centre[of_edges, 0]) / along).max(initial=0.0)),
        np.maximum(np.sqrt((changes**2).sum(1) / 2), np.array(leaps) / 4),
        np.abs(payoffs[:, 0]),
        bool(edges),
        bool(steep.any()),
    )
