"""Integrals over a jump process: of its rate over time, and of functions of what it draws."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray
from sympy import Expr

from freelie import InputError
from numerics.analysis.equations import System
from numerics.analysis.scouts import drawn_formulas
from numerics.core.arrays import Floats
from numerics.core.bases import gauss_rule
from numerics.core.lanes import ARRAYS
from numerics.problems.jumps import Jump
from numerics.problems.symbols import TIME

#: A rate is integrated on these panels of [0, 1], which shrink towards where it may be singular.
_PANELS = np.union1d(
    np.linspace(0, 1, 1025), [0.7 ** np.arange(180), 1 - 0.7 ** np.arange(180).clip(0, 80)]
)
#: A rate whose first panels, within 1e-27 of 0, hold this share of the jumps has no integral.
_INNERMOST, _UNRESOLVED = 4, 1e-3
#: A mean is known if rules with these numbers of nodes agree this well. No kink passes that.
_NODES, _AGREEMENT = (40, 61), 1e-12
_MOST_NORMALS = 2

Averager = Callable[[Callable[[Floats], NDArray[Any]]], NDArray[Any]]


def expected_counts(system: System, jump: Jump, times: Floats) -> Floats:
    """The mean number of jumps until each time."""
    if not jump.rate.has(TIME):
        return np.asarray(system.at([jump.rate], 0.0, system.initial)[0] * times)
    inside = [knot for knot in system.knots if 0 < knot < system.horizon]
    edges = np.union1d(system.horizon * _PANELS, [*inside, *times])
    nodes, weights = gauss_rule(5)
    lengths = np.diff(edges)
    (rates,) = system.at([jump.rate], edges[:-1, None] + lengths[:, None] * nodes, system.initial)
    if not ((rates >= 0) & (rates < np.inf))[lengths > 1e-13 * edges[1:]].all():
        raise InputError(f"jumps.{jump.name}.rate: it is negative or undefined at some times.")
    parts = np.nan_to_num(rates, posinf=0) @ weights * lengths
    if parts[:_INNERMOST].sum() > _UNRESOLVED * parts.sum():
        raise InputError(f"jumps.{jump.name}.rate: it gives infinitely many jumps near t = 0.")
    totals = np.append(0, np.cumsum(parts))
    return np.asarray(totals[np.searchsorted(edges, times)])


@cache
def _rule(nodes: int, normals: int) -> tuple[Floats, Floats]:
    z, weights = hermegauss(nodes)
    points = np.array(np.meshgrid(*[z] * normals)).reshape(normals, nodes**normals)
    products = np.array(np.meshgrid(*[weights / weights.sum()] * normals))
    return points, products.reshape(normals, nodes**normals).prod(0)


def averager(system: System, laws: tuple[Expr, ...]) -> Averager:
    """Gives E[f(laws)], or NaN unless that is known. f takes values by law and point."""
    formulas, normals = drawn_formulas(system.equations, laws)
    rules = []
    for nodes in _NODES if normals <= _MOST_NORMALS else ():
        z, weights = _rule(nodes, normals)
        values = formulas(ARRAYS, *system.numbers, 0.0, *system.initial, *z)
        rules.append((np.array(np.broadcast_arrays(weights, *values))[1:], weights))

    def mean(f: Callable[[Floats], NDArray[Any]]) -> NDArray[Any]:
        if not rules:
            return np.full(1, np.nan)
        rough, fine = (f(values) @ weights for values, weights in rules)
        return np.where(np.abs(rough - fine) <= _AGREEMENT * (1 + np.abs(fine)), fine, np.nan)

    return mean
