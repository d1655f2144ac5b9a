"""Difference quotients, and the quotients that tell whether to trust them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import product

from sympy import Symbol, finite_diff_weights

#: How far each variable is moved. Those that stay are left out.
Shift = frozenset[tuple[Symbol, float]]
#: The weight of the mean at each shift.
Formula = dict[Shift, float]

#: Half the gap between the derivatives from the right and from the left, which a central quotient
#: averages. Where they agree, it falls like the bump to the power in `_GAP_ORDER`.
_GAP = {1: {-2: -0.25, -1: 1.0, 0: -1.5, 1: 1.0, 2: -0.25}, 2: {-2: -0.5, -1: 1.0, 1: -1.0, 2: 0.5}}
_GAP_ORDER = {1: 3, 2: 1}


@cache
def _weights(order: int, accuracy: int, one_sided: bool) -> dict[int, float]:
    """At each multiple of the bump."""
    nodes = [*(range(order + accuracy) if one_sided else range(-accuracy // 2, accuracy // 2 + 1))]
    weights = finite_diff_weights(order, nodes, 0)[order][-1]
    return {node: float(weight) for node, weight in zip(nodes, weights, strict=True) if weight}


@dataclass(frozen=True)
class Bump:
    variable: Symbol
    order: int
    size: float
    #: 0 for both sides, or the only side to which the variable can move.
    side: int = 0
    #: The power of the bump to which the error is proportional.
    accuracy: int = 2

    def scaled(self, factor: float) -> "Bump":
        return replace(self, size=factor * self.size)

    def formula(self, weights: Mapping[int, float] | None = None) -> Formula:
        step = self.size * (self.side or 1)
        weights = weights or _weights(self.order, self.accuracy, bool(self.side))
        return {
            frozenset([(self.variable, k * step)] if k else []): weight / step**self.order
            for k, weight in weights.items()
        }


def added(*terms: tuple[float, Formula]) -> Formula:
    total: Formula = defaultdict(float)
    for factor, formula in terms:
        for shift, weight in formula.items():
            total[shift] += factor * weight
    return dict(total)


def _composed(a: Formula, b: Formula) -> Formula:
    return {s | t: u * v for (s, u), (t, v) in product(a.items(), b.items())}


def quotient(bumps: Sequence[Bump]) -> Formula:
    return reduce(_composed, (bump.formula() for bump in bumps), {frozenset(): 1.0})


def truncation(bumps: Sequence[Bump]) -> list[Formula]:
    """By variable, Richardson's estimate of the error that its bump leaves in the quotient."""
    doubled = ([b.scaled(2) if b is bump else b for b in bumps] for bump in bumps)
    share = 1 / (2 ** bumps[0].accuracy - 1)
    return [added((share, quotient(own)), (-share, quotient(bumps))) for own in doubled]


def gaps(bumps: Sequence[Bump]) -> list[tuple[Formula, int]]:
    """For each variable that moves both ways, half the gap and the order at which it vanishes."""
    return [
        (
            _composed(
                bump.formula(_GAP[bump.order]), quotient([b for b in bumps if b is not bump])
            ),
            _GAP_ORDER[bump.order] if len(bumps) == 1 else 2,
        )
        for bump in bumps
        if not bump.side
    ]
