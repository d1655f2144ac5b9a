"""Integrating a state's own noise in closed form, as for the price in Heston's model.

Let nothing depend on S, and dS or dS/S be μ dt + σ·dW with μ and σ free of S. Split σ·dW into the
part that the other states' noises explain and an independent rest. Given those noises, S_T is
then normal or lognormal, about a forward F that follows the first part alone, with the variance V
that the rest accumulates (Willard 1997; Romano and Touzi 1997). So S is replaced by V and by F or
log F, and each payoff by its conditional mean. That has the same expectation, less variance and
no kink.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from math import log as ln

import numpy as np
from sympy import Add, Expr, S, Symbol, cos, exp, factor_terms, log, sin

from numerics.analysis.equations import Equations, Pairs, is_root, parts_of
from numerics.analysis.events import AnyOf
from numerics.analysis.formulas import Formulas
from numerics.analysis.gaussian_means import VARIANCE
from numerics.analysis.singularities import singularities_of
from numerics.core.arrays import Floats
from numerics.core.lanes import ARRAYS
from numerics.problems.equations import SDE
from numerics.problems.laws import in_normals
from numerics.problems.problem import Problem, restated
from numerics.problems.symbols import TIME, NormalQuantile, evaluate
from numerics.variance.barriers import WIENER, mean_with_barrier
from numerics.variance.closed_forms import terminal_mean
from numerics.variance.images import Clock, mean_by_images

#: 1 over a typical deviation of the state, or of its logarithm, at T.
_FREQUENCY = Symbol("@frequency")
#: The controls have these multiples of it, further apart where a payoff's transform is small. Eight
#: or ten gained nothing on random Heston options, since what they leave is ever rarer spikes.
_HARMONICS = (0.4, 1.2, 2.2, 3.6, 6.0, 10.0)
_ZERO = Symbol("@zero")
#: With less of the noise than this left to integrate, the kinks stay all but as sharp.
_LEAST_SHARE = 0.01
#: Jumps are probed with this many normals, out to where a widened one can go.
_PROBES, _FARTHEST = 4096, 8.5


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
    #: Its change at a jump of each process.
    jumps: tuple[Expr, ...]


def _divided(expression: Expr, x: Symbol) -> Expr:
    quotient = Add(*(term / x for term in Add.make_args(expression)))
    return factor_terms(expression) / x if quotient.has(x) else quotient


@lru_cache(maxsize=64)
def _forms(sde: SDE, correlated: Pairs) -> list[_Form]:
    equations = Equations(sde.states, (), sde.drift, sde.diffusion, sde.calculus, correlated)
    # The Itô drift would need correlations that are gone, and is wrong where the noise jumps.
    if sde.calculus != "ito" and (correlated or singularities_of(equations).kinked_noise):
        return []
    if sde.stop is not None or sde.reflect:
        return []
    sizes = [jump.drawn_sizes for jump in sde.jumps]
    forms = []
    readers: dict[Symbol, set[int]] = {x: set() for x in sde.states}
    for row, terms in enumerate(
        zip(sde.drift, *zip(*sde.diffusion, strict=True), *sizes, strict=True)
    ):
        for x in set().union(*(term.free_symbols for term in terms)) & readers.keys():
            readers[x].add(row)
    for row, x in enumerate(sde.states):
        if readers[x] - {row} or row in dict(sde.starts):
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
        jumps = tuple(_divided(own[row], x) if geometric else own[row] for own in sizes)
        steady = not (geometric and any(e.has(*sde.states, TIME) for e in jumps))
        if steady and not any(e.has(x) for e in (drift, *loadings, *jumps)):
            forms.append(_Form(row, geometric, drift, tuple(loadings), shared, own, jumps))
    return forms


@lru_cache(maxsize=64)
def _conditional_sde(
    sde: SDE, form: _Form, explained: Pairs, added: tuple[Symbol, ...], dated: bool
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
    for form in _forms(problem.sde, problem.correlated):
        x = problem.sde.states[form.row]
        if not any(e.has(x) for e in payoffs) or (
            form.geometric and not _stays_positive(problem, form)
        ):
            continue
        watched = any(e.has(AnyOf) for e in payoffs)
        clock = _clock(problem, form, moving) if watched else None
        variance = _variances(problem, form)[1] * problem.horizon if problem.dates else 0.0
        means = [
            terminal_mean(problem, x, form.geometric, e, payoffs.index(e))
            or mean_with_barrier(problem, x, form.geometric, variance, e, payoffs.index(e))
            or (clock and mean_by_images(problem, x, form.geometric, clock, e, payoffs.index(e)))
            for e in payoffs
        ]
        if all(means) and (found := _restated(problem, form, [mean for mean in means if mean])):
            stepped = any(mean.has(NormalQuantile) for mean, _ in filter(None, means))
            how = "date by date" if stepped else "in closed form"
            given = ", given its bridge" * (WIENER in found.sde.states and not stepped)
            return found, f"{how}, over the noise of {x.name} alone{given}"
    return None


def _clock(problem: Problem, form: _Form, moving: bool) -> Clock | None:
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
    rate = _variances(problem, form)[1]
    if form.drift.free_symbols <= numbers.keys() and evaluate(form.drift, numbers) == 0:
        drift = 0.0
    elif steady and rate > 0:
        drift = evaluate(form.drift, problem.values) / rate
    else:
        return None
    variance = rate * problem.horizon if steady else None
    return Clock(problem.initial[form.row], drift - form.geometric / 2, variance)


def _stays_positive(problem: Problem, form: _Form) -> bool:
    """Whether the state starts above 0, and keeps a share of itself at the most extreme jumps."""
    if not form.jumps:
        return problem.initial[form.row] > 0
    sizes, normals = in_normals(form.jumps)
    z = np.random.default_rng(0).uniform(-_FARTHEST, _FARTHEST, (len(normals), _PROBES))
    with np.errstate(all="ignore"):
        formulas = Formulas.of([*problem.values, *normals], sizes)
        values = formulas(ARRAYS, *map(np.float64, problem.values.values()), *z)
    return problem.initial[form.row] > 0 and all(np.all(value > -1) for value in values)


def _restated(
    problem: Problem, form: _Form, means: list[tuple[Expr, dict[Symbol, float]]]
) -> Problem | None:
    rho, dated = np.array(problem.correlation), any(mean.has(WIENER) for mean, _ in means)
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
    for _, own_values in means:
        values |= own_values
    values |= {
        Symbol(f"@shared{i},{k}"): rho[i, k] for i, k in problem.correlated if {i, k} <= {*shared}
    }
    values |= {_FREQUENCY: (whole * problem.horizon) ** -0.5, _ZERO: 0.0}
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
        _suggested=_suggested(problem.sde.states[form.row], form.geometric),
        correlation=tuple(map(tuple, correlation.tolist())),
        correlated=tuple(
            (place[i], place[j]) for i, j in problem.correlated if {i, j} <= {*shared}
        ),
    )


def _variances(problem: Problem, form: _Form, rest: Floats | None = None) -> tuple[float, float]:
    """Typically and in a unit of time: of the noise that is left to integrate, and of all."""
    sde, half = problem.sde, problem.horizon / 2
    start = {**problem.values, **dict(zip(sde.states, problem.initial, strict=True)), TIME: half}
    middle = dict(start)
    for x, drift in zip(sde.states, sde.drift, strict=True):
        if any(e.has(x) for e in form.loadings):  # one implicit step, which is stable
            speed, nudge = evaluate(drift, start), 1e-6 * (abs(start[x]) or 1)
            decay = (speed - evaluate(drift, start | {x: start[x] + nudge})) / nudge
            middle[x] += speed * half / (1 + abs(decay) * half)
    for point in (middle, start):
        sigma = np.array([evaluate(e, point) for e in form.loadings])
        if (whole := float(sigma @ np.array(problem.correlation) @ sigma)) > 0:
            break
    own = sigma[list(form.own)]
    return 0.0 if rest is None else float(own @ rest @ own), whole


@lru_cache(maxsize=16)
def _suggested(x: Symbol, geometric: bool) -> tuple[Expr, ...]:
    """The characteristic function of u given F and V, where u is the state or its logarithm.

    A payoff's conditional mean is an integral of it over the frequency (Lewis 2001), so that a few
    frequencies fit any payoff closely. An affine model knows their means. For a price it is
    E[S^(1/2 + iω)], which has a finite variance in any model.
    """
    controls = []
    for omega in (harmonic * _FREQUENCY for harmonic in _HARMONICS):
        size = exp(int(geometric) * (x / 2 - VARIANCE / 8) - omega**2 * VARIANCE / 2)
        controls += [size * cos(omega * x), size * sin(omega * x)]
    return tuple(controls)
