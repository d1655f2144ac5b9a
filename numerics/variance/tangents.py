"""First derivatives along the path, where those are sound, at a fraction of the cost of copies.

The tangent Y = ∂X/∂p solves dY = (∂a/∂x Y + ∂a/∂p) dt + (∂b/∂x Y + ∂b/∂p) dW in either calculus,
and a continuous payoff f has the derivative E[f'(X) Y]. That is the mean of another payoff of a
larger SDE, so all else treats it as any other. A Runge-Kutta flow of the larger SDE is the exact
derivative of the flow of the smaller. Time is measured in units of T, so T is a parameter too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Add, Expr, S, Symbol, tan

from numerics.analysis.equations import KINKS, UNSMOOTH, parts_of, switch
from numerics.analysis.preparation import prepared, with_independent_noises
from numerics.problems.derivatives import Request
from numerics.problems.equations import SDE
from numerics.problems.problem import Problem, restated, settings_of
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    At,
    DateMean,
    DateSum,
    PathFunctional,
    Previous,
    evaluate,
)
from numerics.stepping.method import Method

#: These are linear, and so commute with differentiation.
_LINEAR = (DateSum, DateMean, At, Previous)
#: Nearer to ±1, the derivative of a correlation's factor is too large to integrate well.
_MOST_CORRELATION = 0.99
#: Each variable adds up to one state for each, and a larger kernel takes too long to compile.
_MOST_STATES = 200


def with_tangents(problem: Problem, requests: Sequence[Request], method: Method) -> Problem | None:
    """A prepared problem whose expectations are the requests, or None if that may be wrong.

    The expectations of `problem` are the requests' payoffs, and `method` is the one that suits it.
    """
    variables = list(dict.fromkeys(x for request in requests for x in request.by))
    plain = prepared(problem)
    sde, equations = plain.sde, method.equations
    if any(len(request.by) > 1 for request in requests) or equations.events or not method.smooth:
        return None
    if len(sde.states) * (1 + len(variables)) > _MOST_STATES or not method.sound:
        return None
    payoffs = list(plain.expectations.values())
    if not all(isinstance(e, Expr) and _is_lipschitz(e, plain, method) for e in payoffs):
        return None
    rates = [_rates(problem, x) for x in variables]
    switches = [
        p
        for p in parts_of([*sde.drift, *(e for row in sde.diffusion for e in row)])
        if isinstance(p, UNSMOOTH)
    ]
    for own in rates:
        if any(p.has(*own) or HORIZON in own for p in switches) or not _keeps_its_dates(
            problem, own
        ):
            return None
    pairs = settings_of(problem).correlation
    if any(e.has(*own) for *_, e in pairs for own in rates):
        too_near = np.linalg.eigvalsh(np.array(plain.correlation))[0] < 1 - _MOST_CORRELATION
        if too_near or problem.timed_correlation:
            return None
        plain = with_independent_noises(plain, pairs)

    # A rate other than 1 is a parameter, so that other values need no other kernel.
    values, symbolic = dict(plain.values), []
    for k, (x, own) in enumerate(zip(variables, rates, strict=True)):
        names = {s: S.One if s == x else Symbol(f"@rate{k},{s.name}") for s in own}
        values |= {name: own[s] for s, name in names.items() if s != x}
        symbolic.append(tuple(names.items()))
    added = tuple(symbol for symbol in values if symbol not in plain.values)
    larger, tangents = _variational(plain.sde, tuple(symbolic), added)
    starts = {
        y: own.get(x, 0.0) for own, ys in zip(rates, tangents, strict=True) for x, y in ys.items()
    }
    results = {}
    for request, payoff in zip(requests, payoffs, strict=True):
        results[request.name] = payoff
        for k in map(variables.index, request.by):
            parameters = {s: rate for s, rate in symbolic[k] if s not in sde.states}
            results[request.name] = _derivative(payoff, _with_time({**parameters, **tangents[k]}))
    initial = (*plain.initial, *(starts[y] for y in larger.states[len(sde.states) :]))
    return restated(plain, results, values, sde=larger, initial=initial)


def _is_lipschitz(payoff: Expr, problem: Problem, method: Method) -> bool:
    """Whether it has no jump or infinite slope, and no kink on which paths end with some chance."""
    parts, survey = list(parts_of([payoff])), method.survey
    kinks = [part for part in parts if isinstance(part, KINKS)]
    scattered = [
        x
        for x, ends in zip(problem.sde.states, survey.states[:, -1], strict=True)
        if np.ptp(ends) > 0
    ]
    early = 0.0 in problem.dates or any(
        problem.time_of(p.args[1]) == 0 for p in parts if isinstance(p, At)
    )
    return not (
        any(isinstance(p, UNSMOOTH) and not isinstance(p, KINKS) for p in parts)
        or any(isinstance(p, PathFunctional) and not isinstance(p, _LINEAR) for p in parts)
        or any(_has_pole(p) and p.has(*problem.sde.states) for p in parts)
        or any(p.is_Pow and p.has(*KINKS) and not (p.exp.is_Number and p.exp >= 1) for p in parts)
        or any(early or switch(k).has(*KINKS) or not switch(k).has(*scattered) for k in kinks)
    )


def _has_pole(part: Expr) -> bool:
    """A function of it can jump there, as atan(y/x) does."""
    return isinstance(part, tan) or bool(part.is_Pow and not part.exp.is_positive)


def _rates(problem: Problem, variable: Symbol) -> dict[Symbol, float]:
    """The derivative of each parameter, of T, and of each initial value that depends on it."""
    settings, rates = settings_of(problem), {variable: 1.0}
    pending = {**settings.parameters, **settings.initial}
    del pending[variable]
    while ready := [s for s, e in pending.items() if pending.keys().isdisjoint(e.free_symbols)]:
        for symbol, formula in [(s, pending.pop(s)) for s in ready]:
            if inputs := formula.free_symbols & rates.keys():
                slopes = (evaluate(formula.diff(s), problem.values) * rates[s] for s in inputs)
                rates[symbol] = np.nan if formula.has(*UNSMOOTH) else sum(slopes)
    return rates


def _keeps_its_dates(problem: Problem, rates: Mapping[Symbol, float]) -> bool:
    """Whether all rates are known, and every time that is looked at stays the same share of T."""
    dates, stretch = settings_of(problem).dates, rates.get(HORIZON, 0.0) / problem.horizon
    asked = [at.args[1] for e in problem.expectations.values() for at in e.atoms(At)]  # type: ignore[union-attr]
    if not np.isfinite(sum(rates.values())) or (not isinstance(dates, tuple) and dates.has(*rates)):
        return False
    for time in (*(dates if isinstance(dates, tuple) else ()), *asked):
        moves = sum(evaluate(time.diff(s), problem.values) * rate for s, rate in rates.items())
        if time.has(*UNSMOOTH) or not abs(moves - stretch * evaluate(time, problem.values)) < 1e-12:
            return False
    return True


def _with_time(rates: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    return {**rates, TIME: TIME / HORIZON * rates.get(HORIZON, S.Zero)}


def _derivative(e: Expr, rates: Mapping[Symbol, Expr]) -> Expr:
    """Σ ∂e/∂s · rate of s, also through what is linear in the path."""
    outermost = [p for p in parts_of([e]) if isinstance(p, _LINEAR)]
    names = {part: Symbol(f"@functional{k}") for k, part in enumerate(outermost)}
    plain, all_rates = e.xreplace(names), dict(rates)
    for part, name in names.items():
        if plain.has(name) and (inner := _derivative(part.args[0], rates)) != 0:
            all_rates[name] = part.func(inner, *part.args[1:])
    slopes = {s: plain.diff(s) for s in sorted(plain.free_symbols & all_rates.keys(), key=str)}
    back = {name: part for part, name in names.items()}
    return Add(*(slope.xreplace(back) * all_rates[s] for s, slope in slopes.items()))


@lru_cache(maxsize=32)
def _variational(
    sde: SDE, rates: tuple[tuple[tuple[Symbol, Expr], ...], ...], added: tuple[Symbol, ...]
) -> tuple[SDE, list[dict[Symbol, Symbol]]]:
    """The larger SDE, and for each variable the tangents of the states that it reaches."""
    states, drift, diffusion, tangents = [*sde.states], [*sde.drift], [*sde.diffusion], []
    rows = {x: (a, *b) for x, a, b in zip(sde.states, sde.drift, sde.diffusion, strict=True)}
    for k, pairs in enumerate(rates):
        reached = set(dict(pairs)) | (set(sde.states) if HORIZON in dict(pairs) else set())
        while more := {x for x, row in rows.items() if any(e.has(*reached) for e in row)} - reached:
            reached |= more
        own = {x: Symbol(f"@tangent{k},{x.name}") for x in sde.states if x in reached}
        given = _with_time({s: rate for s, rate in pairs if s not in rows} | own)
        stretch = given.get(HORIZON, S.Zero) / HORIZON
        for x, y in own.items():
            a, *b = rows[x]
            states.append(y)
            drift.append(_derivative(a, given) + stretch * a)
            diffusion.append(tuple(_derivative(e, given) + stretch * e / 2 for e in b))
        tangents.append(own)
    parameters = (*sde.parameters, *added)
    return replace(
        sde,
        states=tuple(states),
        parameters=parameters,
        drift=tuple(drift),
        diffusion=tuple(diffusion),
    ), tangents
