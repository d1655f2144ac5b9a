"""The states that are normal or lognormal, given the noises that the other states use."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from sympy import Add, Expr, Symbol, factor_terms

from numerics.analysis.equations import Equations, Pairs
from numerics.analysis.formulas import Formulas
from numerics.analysis.singularities import singularities_of
from numerics.core.arrays import Floats
from numerics.core.lanes import ARRAYS
from numerics.problems.equations import SDE
from numerics.problems.laws import in_normals
from numerics.problems.problem import Problem
from numerics.problems.symbols import TIME, evaluate

#: Jumps are probed with this many normals, out to where a widened one can go.
_PROBES, _FARTHEST = 4096, 8.5


@dataclass(frozen=True)
class OwnNoise:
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
def own_noises(sde: SDE, correlated: Pairs) -> list[OwnNoise]:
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
            forms.append(OwnNoise(row, geometric, drift, tuple(loadings), shared, own, jumps))
    return forms


def stays_positive(problem: Problem, form: OwnNoise) -> bool:
    """Whether the state starts above 0, and keeps a share of itself at the most extreme jumps."""
    if not form.jumps:
        return problem.initial[form.row] > 0
    sizes, normals = in_normals(form.jumps)
    z = np.random.default_rng(0).uniform(-_FARTHEST, _FARTHEST, (len(normals), _PROBES))
    with np.errstate(all="ignore"):
        formulas = Formulas.of([*problem.values, *normals], sizes)
        values = formulas(ARRAYS, *map(np.float64, problem.values.values()), *z)
    return problem.initial[form.row] > 0 and all(np.all(value > -1) for value in values)


def typical_variances(
    problem: Problem, form: OwnNoise, rest: Floats | None = None
) -> tuple[float, float]:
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
