"""Integrating a state's own noise in closed form, as for the price in Heston's model.

Let nothing depend on S, and dS or dS/S be μ dt + σ·dW with μ and σ free of S. Split σ·dW into the
part that the other states' noises explain and an independent rest. Given those noises, S_T is
then normal or lognormal, about a forward F that follows the first part alone, with the variance V
that the rest accumulates (Willard 1997; Romano and Touzi 1997). So S is replaced by V and by F or
log F, and each payoff by its conditional mean. That has the same expectation, less variance and
no kink.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise, product
from math import inf, isfinite
from math import log as ln

import numpy as np
from sympy import Add, Expr, Integer, Rational, S, Symbol, exp, factor_terms

from numerics.analysis.equations import Equations, Pairs
from numerics.analysis.gaussian_means import Term, U, mean_between, terms_of
from numerics.analysis.pieces import Pieces, pieces_of
from numerics.analysis.singularities import singularities_of
from numerics.core.arrays import Floats
from numerics.problems.equations import SDE
from numerics.problems.problem import Problem, restated
from numerics.problems.symbols import HORIZON, TIME, PathFunctional, evaluate

VARIANCE = Symbol("@variance")
#: What V would come to if it grew as it does at the start.
_TYPICAL = Symbol("@typical")
#: With less of the noise than this left to integrate, the kinks stay all but as sharp.
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class _Form:
    """One state's equation with the state divided out, if it is `geometric`."""

    row: int
    geometric: bool
    drift: Expr
    loadings: tuple[Expr, ...]
    #: The noises that the other states use, and those that only this one does.
    shared: tuple[int, ...]
    own: tuple[int, ...]
    #: For each payoff: its pieces in terms of u, which is the state or its logarithm.
    pieces: tuple[Pieces, ...]
    #: For each payoff and edge, its two terms: one in u, and the constant.
    edges: tuple[tuple[tuple[Term, Expr], ...], ...]


def _divided(expression: Expr, x: Symbol) -> Expr:
    quotient = Add(*(term / x for term in Add.make_args(expression)))
    return factor_terms(expression) / x if quotient.has(x) else quotient


@lru_cache(maxsize=64)
def _form(sde: SDE, correlated: Pairs, payoffs: tuple[Expr, ...]) -> _Form | None:
    equations = Equations(sde.states, (), sde.drift, sde.diffusion, sde.calculus, correlated)
    # The Itô drift would need correlations that are gone, and is wrong where the noise jumps.
    if sde.calculus != "ito" and (correlated or singularities_of(equations).kinked_noise):
        return None
    if any(e.has(PathFunctional) for e in payoffs):
        return None
    readers: dict[Symbol, set[int]] = {x: set() for x in sde.states}
    for row, terms in enumerate(zip(sde.drift, *zip(*sde.diffusion, strict=True), strict=True)):
        for x in set().union(*(term.free_symbols for term in terms)) & readers.keys():
            readers[x].add(row)
    for row, x in enumerate(sde.states):
        if readers[x] - {row} or not any(e.has(x) for e in payoffs):
            continue
        others = [entries for i, entries in enumerate(sde.diffusion) if i != row]
        shared = tuple(j for j in range(len(sde.noises)) if any(e[j] != 0 for e in others))
        own = tuple(
            j for j, entry in enumerate(sde.diffusion[row]) if entry != 0 and j not in shared
        )
        if not own:
            continue
        terms, geometric = (
            (equations.component_in("ito", row), *sde.diffusion[row]),
            bool(readers[x]),
        )
        drift, *loadings = (_divided(term, x) for term in terms) if geometric else terms
        if not any(e.has(x) for e in (drift, *loadings)) and (
            found := _in_u(sde, x, geometric, payoffs)
        ):
            return _Form(row, geometric, drift, tuple(loadings), shared, own, *found)
    return None


def _in_u(
    sde: SDE, x: Symbol, geometric: bool, payoffs: tuple[Expr, ...]
) -> tuple[tuple[Pieces, ...], tuple[tuple[tuple[Term, Expr], ...], ...]] | None:
    """None unless every edge is a threshold for this state alone."""
    pieces, edges = [], []
    for payoff in payoffs:
        found = pieces_of(
            payoff.xreplace({x: exp(U) if geometric else U, TIME: HORIZON}), [U, *sde.states]
        )
        if found is None:
            return None
        own = []
        for _, edge in found.signs:
            terms = terms_of(edge) or []
            moving = [term for term in terms if term.power or term.rate != 0]
            if (
                edge.has(*sde.states)
                or len(moving) != 1
                or moving[0].power != (moving[0].rate == 0)
            ):
                return None
            own.append((moving[0], Add(*(term.factor for term in terms if term not in moving))))
        pieces.append(found)
        edges.append(tuple(own))
    return tuple(pieces), tuple(edges)


@lru_cache(maxsize=64)
def _conditional_sde(sde: SDE, form: _Form, explained: Pairs, added: tuple[Symbol, ...]) -> SDE:
    sigma = form.loadings
    along = [
        sigma[k]
        + Add(*(sigma[j] * Symbol(f"@along{j},{k}") for j in form.own if (j, k) in explained))
        for k in form.shared
    ]
    rest = Add(
        *(
            sigma[i] * sigma[j] * Symbol(f"@rest{min(i, j)},{max(i, j)}")
            for i, j in product(form.own, repeat=2)
        )
    )
    written = Equations(sde.states, (), sde.drift, sde.diffusion, sde.calculus, ())
    drift = [*written.drift_in("ito"), rest]
    diffusion = [tuple(row[k] for k in form.shared) for row in sde.diffusion]
    diffusion[form.row], drift[form.row] = tuple(along), form.drift
    if form.geometric:  # Itô's formula for log F
        for (i, a), (k, b) in product(zip(form.shared, along, strict=True), repeat=2):
            rho = Symbol(f"@shared{min(i, k)},{max(i, k)}")
            drift[form.row] -= a * b * (1 if i == k else rho if rho in added else 0) / 2
    return replace(
        sde,
        calculus="ito",
        states=(*sde.states, VARIANCE),
        parameters=(*sde.parameters, *added),
        noises=tuple(sde.noises[k] for k in form.shared),
        drift=tuple(drift),
        diffusion=(*diffusion, (S.Zero,) * len(form.shared)),
    )


@lru_cache(maxsize=256)
def _conditional_mean(
    x: Symbol,
    geometric: bool,
    pieces: Pieces,
    limits: tuple[Symbol, ...],
    cases: tuple[tuple[bool, ...], ...],
) -> Expr | None:
    """`cases` has the signs of the edges in each interval between the limits."""
    mean, total = x - VARIANCE / 2 if geometric else x, S.Zero
    for signs, (low, high) in zip(cases, pairwise([None, *limits, None]), strict=True):
        values = {
            symbol: Integer(sign) for (symbol, _), sign in zip(pieces.signs, signs, strict=True)
        }
        if (terms := terms_of(pieces.formula.xreplace(values))) is None:
            return None
        for term in terms:
            c = term.rate
            growth = exp(c * x + (c * c - (c if geometric else 0)) * VARIANCE / 2)
            total += term.factor * growth * mean_between(term, mean, VARIANCE, low, high)
    return total


def _thresholds(
    edges: Sequence[tuple[Term, Expr]], values: Mapping[Symbol, float]
) -> tuple[list[float], tuple[tuple[bool, ...], ...]] | None:
    """The values of u at which edges change sign, in order, and the signs between them."""
    roots, rising = [], []
    for term, constant in edges:
        a, c, b = (evaluate(e, values) for e in (term.factor, term.rate, constant))
        slope = a * (c if term.power == 0 else 1)
        if not (slope and isfinite(slope + b)):
            return None
        if term.power or a * b < 0:
            roots.append(-b / a if term.power else ln(-b / a) / c)
        else:  # the sign of a throughout
            roots.append(-inf if c > 0 else inf)
        rising.append(slope > 0)
    limits = sorted({root for root in roots if isfinite(root)})
    signs = [
        [(root <= low) == up for root, up in zip(roots, rising, strict=True)]
        for low in (-inf, *limits)
    ]
    return limits, tuple(map(tuple, signs))


def conditioned(problem: Problem) -> tuple[Problem, str] | None:
    """The problem for F and V, and the name of the state that they replace; or None."""
    sde, payoffs = problem.sde, tuple(problem.expectations.values())
    if not all(isinstance(e, Expr) for e in payoffs):
        return None
    if not (form := _form(sde, problem.correlated, payoffs)) or (
        form.geometric and problem.initial[form.row] <= 0
    ):
        return None
    x, rho = sde.states[form.row], np.array(problem.correlation)
    shared, own = list(form.shared), list(form.own)
    along = np.linalg.lstsq(rho[np.ix_(shared, shared)], rho[np.ix_(shared, own)], rcond=1e-12)[0].T
    rest = rho[np.ix_(own, own)] - along @ rho[np.ix_(shared, own)]
    left, whole = _variances(problem, form, rest)
    if not left > _LEAST_SHARE * whole:
        return None
    explained = {
        (j, k): along[a, b]
        for a, j in enumerate(own)
        for b, k in enumerate(shared)
        if abs(along[a, b]) > 1e-14 or (min(j, k), max(j, k)) in problem.correlated
    }
    values = {Symbol(f"@along{j},{k}"): value for (j, k), value in explained.items()}
    values |= {
        Symbol(f"@rest{i},{j}"): rest[a, b]
        for a, i in enumerate(own)
        for b, j in enumerate(own)
        if i <= j
    }
    means = {}
    for q, (name, pieces, edges) in enumerate(
        zip(problem.expectations, form.pieces, form.edges, strict=True)
    ):
        if not (found := _thresholds(edges, problem.values)):
            return None
        limits = {Symbol(f"@limit{q},{i}"): limit for i, limit in enumerate(found[0])}
        if (mean := _conditional_mean(x, form.geometric, pieces, tuple(limits), found[1])) is None:
            return None
        means[name], values = mean, values | limits
    values |= {
        Symbol(f"@shared{i},{k}"): rho[i, k] for i, k in problem.correlated if {i, k} <= {*shared}
    }
    values[_TYPICAL] = left * problem.horizon
    initial = list(problem.initial)
    initial[form.row] = ln(initial[form.row]) if form.geometric else initial[form.row]
    place = {j: k for k, j in enumerate(shared)}
    return restated(
        problem,
        means,
        {**problem.values, **values},
        sde=_conditional_sde(sde, form, tuple(explained), tuple(values)),
        initial=(*initial, 0.0),
        _suggested=_suggested(x, form.geometric),
        correlation=tuple(map(tuple, rho[np.ix_(shared, shared)].tolist())),
        correlated=tuple(
            (place[i], place[j]) for i, j in problem.correlated if {i, j} <= {*shared}
        ),
    ), x.name


def _variances(problem: Problem, form: _Form, rest: Floats) -> tuple[float, float]:
    """At the start and in a unit of time: of the noise that is left to integrate, and of all."""
    start = {**problem.values, **dict(zip(problem.sde.states, problem.initial, strict=True))}
    sigma = np.array([evaluate(e, start | {TIME: problem.horizon / 2}) for e in form.loadings])
    own = sigma[list(form.own)]
    return float(own @ rest @ own), float(sigma @ np.array(problem.correlation) @ sigma)


@lru_cache(maxsize=16)
def _suggested(x: Symbol, geometric: bool) -> tuple[Expr, ...]:
    """Bounded functions of V, and fractional moments of S. An affine model knows their means."""
    fading = [exp(-rate * VARIANCE / _TYPICAL) for rate in (Rational(1, 4), 1, 4)]
    powers = (Rational(1, 4), Rational(3, 4)) if geometric else ()
    moments = [exp(p * x + (p * p - p) * VARIANCE / 2) for p in powers]
    return *fading, *moments, *(exp(x + e.args[0]) for e in fading if geometric)
