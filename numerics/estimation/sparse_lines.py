"""How many nodes a sparse grid takes on the line along which it smooths the payoffs."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from numerics.core.arrays import Floats
from numerics.estimation.sparse_levels import SparseLevel
from numerics.execution.model import Model
from numerics.execution.sources import Line

#: The line starts with about a node for each digit that is asked for, as suits a volatility of 20%.
#: It gains two at a time, up to the limit, until this many points agree with the next rule.
_NODES_PER_DIGIT, _FEWEST_NODES, _MOST_NODES, _LINE_POINTS = 1.45, 4, 22, 32
#: From this many nodes on, most points take only half of them or fewer, if the result then differs
#: by less than this share of its spread. The difference then needs a hundredth of the points.
_MANY_NODES, _ROUGH_SHARE = 8, 3e-3
#: The share of the tolerance for the line.
_LINE_SHARE = 0.2


class Choice(NamedTuple):
    line: Line
    #: By payoff.
    error: Floats
    #: The fewer nodes that do for most points, if any do.
    rough_nodes: int | None


def line_for(
    level: SparseLevel, model: Model, spreads: Floats, target: Callable[[Floats], Floats]
) -> Choice | None:
    """The line with the fewest nodes that are enough, if any is. `spreads` are in tolerances."""
    z = _trial_points(level.dimensions)

    def line_with(nodes: int) -> Line:
        return Line(nodes, model.observables.pieces, bare=True)

    def values_with(nodes: int) -> Floats:
        return level.payoffs(level.source.along(line_with(nodes)), z)

    digits = float(np.log10(spreads + 1).max())
    first = min(max(round(_NODES_PER_DIGIT * digits), _FEWEST_NODES), _MOST_NODES - 2)
    values = values_with(first)
    for nodes in range(first, _MOST_NODES - 1, 2):
        fewer, values = values, values_with(nodes + 2)
        # The mean error, with two of its standard errors, and half as much for the next rule.
        errors = values - fewer
        error = 1.5 * (np.abs(errors.mean(1)) + 2 * errors.std(1) / _LINE_POINTS**0.5)
        if (error <= _LINE_SHARE * target(values.mean(1))).all():
            break
    else:
        return None
    # An even number of nodes gives a polynomial of odd degree, which can be monotone.
    fits = (
        few
        for few in range(_FEWEST_NODES, nodes // 2 + 1, 2)
        if ((values_with(few) - values).std(1) <= _ROUGH_SHARE * values.std(1)).all()
    )
    return Choice(line_with(nodes), error, next(fits, None) if nodes >= _MANY_NODES else None)


@lru_cache(maxsize=8)
def _trial_points(dimensions: int) -> Floats:
    return np.random.default_rng(0).standard_normal((dimensions, _LINE_POINTS))
