"""Integrating a state's own noise in closed form, as for the price in Heston's model.

Let nothing depend on S, and dS or dS/S be μ dt + σ·dW with μ and σ free of S. Split σ·dW into the
part that the other states' noises explain and an independent rest. Given those noises, S_T is
then normal or lognormal, about a forward F that follows the first part alone, with the variance V
that the rest accumulates (Willard 1997; Romano and Touzi 1997). So S is replaced by V and by F or
log F, and each payoff by its conditional mean. That has the same expectation, less variance and
no kink.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from math import log as ln

import numpy as np
from sympy import Add, Expr, S, Symbol, log

from numerics.analysis.equations import Equations, Pairs, is_root, parts_of
from numerics.analysis.events import AnyOf
from numerics.analysis.gaussian_means import VARIANCE
from numerics.problems.equations import SDE
from numerics.problems.problem import Problem, restated
from numerics.problems.symbols import TIME, NormalQuantile, evaluate
from numerics.variance.barriers import WIENER, Walk, mean_with_barrier
from numerics.variance.characteristic import FREQUENCY, waves
from numerics.variance.closed_forms import terminal_mean
from numerics.variance.images import Clock, mean_by_images
from numerics.variance.own_noise import OwnNoise, own_noises, stays_positive, typical_variances

_ZERO = Symbol("@zero")
#: With less of the noise than this left to integrate, the kinks stay all but as sharp.
_LEAST_SHARE = 0.01


@lru_cache(maxsize=64)
def _conditional_sde(
    sde: SDE, form: OwnNoise, explained: Pairs, added: tuple[Symbol, ...], dated: bool
) -> SDE:
    """If `dated`, it also has a plain Brownian motion, from which the dates take their normals."""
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
    # Squaring hides a root, which must still be seen to leave its domain if it does.
    others = [e for i, row in enumerate(sde.diffusion) for e in row if i != form.row]
    bases = {part.base for part in parts_of(others) if is_root(part)}
    hidden = [
        p
        for p in parts_of(sigma, certain=True)
        if is_root(p) and written.moves(p) and p.base not in bases
    ]
    drift = [*written.drift_in("ito"), rest + _ZERO * Add(*hidden)]
    diffusion = [tuple(row[k] for k in form.shared) for row in sde.diffusion]
    diffusion[form.row], drift[form.row] = tuple(along), form.drift
    if form.geometric:  # Itô's formula for log F
        for (i, a), (k, b) in product(zip(form.shared, along, strict=True), repeat=2):
            rho = Symbol(f"@shared{min(i, k)},{max(i, k)}")
            drift[form.row] -= a * b * (1 if i == k else rho if rho in added else 0) / 2
    jumps = []
    for jump, size in zip(sde.jumps, form.jumps, strict=True):
        sizes = [*jump.drawn_sizes, *[S.Zero] * (1 + dated)]
        sizes[form.row] = log(1 + size) if form.geometric else size
        jumps.append(replace(jump, marks=(), sizes=tuple(sizes)))
    found = replace(
        sde,
        jumps=tuple(jumps),
        calculus="ito",
        states=(*sde.states, VARIANCE),
        parameters=(*sde.parameters, *added),
        noises=tuple(sde.noises[k] for k in form.shared),
        drift=tuple(drift),
        diffusion=(*diffusion, (S.Zero,) * len(form.shared)),
    )
    if not dated:
        return found
    return replace(
        found,
        states=(*found.states, WIENER),
        noises=(*found.noises, WIENER.name),
        drift=(*found.drift, S.Zero),
        diffusion=(*((*row, S.Zero) for row in found.diffusion), (*found.diffusion[-1], S.One)),
    )


def conditioned(problem: Problem, *, moving: bool = False) -> tuple[Problem, str] | None:
    """The problem for F and V, and in words how it was smoothed; or None.

    If its numbers are `moving`, for a derivative, nothing rests on one of them being 0.
    """
    payoffs = [e for e in problem.expectations.values() if isinstance(e, Expr)]
    if len(payoffs) < len(problem.expectations):
        return None
    for form in own_noises(problem.sde, problem.correlated):
        x = problem.sde.states[form.row]
        if not any(e.has(x) for e in payoffs) or (
            form.geometric and not stays_positive(problem, form)
        ):
            continue
        watched = any(e.has(AnyOf) for e in payoffs)
        clock = _clock(problem, form, moving) if watched else None
        walk = _walk(problem, form, moving) if problem.dates else None
        means = [
            terminal_mean(problem, x, form.geometric, e, payoffs.index(e))
            or (walk and mean_with_barrier(problem, x, form.geometric, walk, e, payoffs.index(e)))
            or (clock and mean_by_images(problem, x, form.geometric, clock, e, payoffs.index(e)))
            for e in payoffs
        ]
        if all(means) and (found := _restated(problem, form, [mean for mean in means if mean])):
            stepped = any(mean.has(NormalQuantile) for mean, _ in filter(None, means))
            how = "date by date" if stepped else "in closed form"
            given = ", given its bridge" * (WIENER in found.sde.states and not stepped)
            return found, f"{how}, over the noise of {x.name} alone{given}"
    return None


def _walk(problem: Problem, form: OwnNoise, moving: bool) -> Walk:
    start, variance = problem.initial[form.row], typical_variances(problem, form)[1]
    random = any(e.has(*problem.sde.states) for e in form.loadings)
    return Walk(ln(start) if form.geometric else start, variance * problem.horizon, random, moving)


def _clock(problem: Problem, form: OwnNoise, moving: bool) -> Clock | None:
    """If the state's noise is all its own, and its drift a fixed multiple of its variance."""
    sde, numbers = problem.sde, {} if moving else problem.values
    linked = [
        (i, j) for i, j in problem.correlated if ({i, j} & {*form.own}) and {i, j} - {*form.own}
    ]
    if any(form.jumps) or any(form.loadings[k] != 0 for k in form.shared):
        return None
    if any(moving or problem.correlation[i][j] for i, j in linked):
        return None
    steady = not any(e.has(*sde.states, TIME) for e in (form.drift, *form.loadings))
    rate = typical_variances(problem, form)[1]
    if form.drift.free_symbols <= numbers.keys() and evaluate(form.drift, numbers) == 0:
        drift = 0.0
    elif steady and rate > 0:
        drift = evaluate(form.drift, problem.values) / rate
    else:
        return None
    variance = rate * problem.horizon if steady else None
    return Clock(problem.initial[form.row], drift - form.geometric / 2, variance)


def _restated(
    problem: Problem, form: OwnNoise, means: list[tuple[Expr, dict[Symbol, float]]]
) -> Problem | None:
    rho, dated = np.array(problem.correlation), any(mean.has(WIENER) for mean, _ in means)
    shared, own = list(form.shared), list(form.own)
    along = np.linalg.lstsq(rho[np.ix_(shared, shared)], rho[np.ix_(shared, own)], rcond=1e-12)[0].T
    rest = rho[np.ix_(own, own)] - along @ rho[np.ix_(shared, own)]
    left, whole = typical_variances(problem, form, rest)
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
    for _, own_values in means:
        values |= own_values
    values |= {
        Symbol(f"@shared{i},{k}"): rho[i, k] for i, k in problem.correlated if {i, k} <= {*shared}
    }
    values |= {FREQUENCY: (whole * problem.horizon) ** -0.5, _ZERO: 0.0}
    initial = list(problem.initial)
    initial[form.row] = ln(initial[form.row]) if form.geometric else initial[form.row]
    place = {j: k for k, j in enumerate(shared)}
    correlation = np.eye(len(shared) + dated)
    correlation[: len(shared), : len(shared)] = rho[np.ix_(shared, shared)]
    return restated(
        problem,
        {name: mean for name, (mean, _) in zip(problem.expectations, means, strict=True)},
        {**problem.values, **values},
        sde=_conditional_sde(problem.sde, form, tuple(explained), tuple(values), dated),
        initial=(*initial, *[0.0] * (1 + dated)),
        _suggested=waves(problem.sde.states[form.row], form.geometric),
        correlation=tuple(map(tuple, correlation.tolist())),
        correlated=tuple(
            (place[i], place[j]) for i, j in problem.correlated if {i, j} <= {*shared}
        ),
    )
