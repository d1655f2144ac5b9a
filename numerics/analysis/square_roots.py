"""Recognising square-root (CIR) states, such as Heston's variance, however they were spelt.

A state v qualifies if dv = (a - k v) dt + √v Σ_j w_j dW_j in Itô form, where a, k and w depend
on parameters and time only. Its noise is then ξ √v dB for one Brownian motion B, and each W_j is
β_j B plus a part that is independent of B.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from sympy import Add, Expr, Integer, Pow, Symbol, expand, factor_terms, sqrt

from numerics.analysis.equations import CONDITIONS, Equations, is_root, parts_of, rewrite
from numerics.core.arrays import Floats
from numerics.problems.problem import Problem
from numerics.problems.symbols import Choose, Larger, Magnitude

_ROOT = Symbol("@root", positive=True)
#: The bias of a square-root state levels off, rather than grows, on grids with fewer steps than
#: this times the root of its dispersion (measured on Heston calls with T up to 10).
_PLATEAU = 1.5
#: A state that starts at nearly zero has a huge dispersion, and needs no more steps than this.
_MOST_STEPS = 256
#: Coefficients that depend on time are examined at this many times.
_TIMES = 1024


@dataclass(frozen=True)
class Shape:
    row: int
    a: Expr
    k: Expr
    loadings: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Factor:
    shape: Shape
    #: The correlation of each noise with B.
    beta: Floats
    #: B as a combination of the noises.
    weights: Floats
    #: The least value over time of 2a/ξ². Below 1, v reaches zero.
    feller: float
    #: The largest ξ².
    variance: float
    #: ξ² T over a typical value of v, which is the variance of v_T over its squared mean if k = 0.
    dispersion: float


def over_root(entry: Expr, v: Symbol) -> Expr | None:
    """entry/√v for v > 0, if that does not depend on v."""
    if entry == 0:
        return entry
    if v not in entry.free_symbols:
        return None
    quotient = rewrite(_positive(entry, v), _decided) / _ROOT
    for form in (lambda e: e, factor_terms):
        if not (result := form(quotient)).has(_ROOT):
            return result
    return None


def _positive(entry: Expr, v: Symbol) -> Expr:
    """The entry in terms of √v > 0, with the user's guards against negative v taken out."""

    def simplified(part: Expr) -> Expr:
        if not part.has(_ROOT):
            return part
        if is_root(part):
            return Pow(factor_terms(part.base), part.exp)
        if isinstance(part, Magnitude) or (isinstance(part, Larger) and 0 in part.args):
            rest, power = factor_terms(Add(*part.args)).as_independent(_ROOT, as_Add=False)
            if power.is_positive:
                guarded = Magnitude(rest) if isinstance(part, Magnitude) else Larger(rest, 0)
                return power * (rest if rest.is_positive else guarded)
        return part

    return rewrite(entry.xreplace({v: _ROOT**2}), simplified)


def _decided(part: Expr) -> Expr:
    if isinstance(part, CONDITIONS):
        above = (part.args[0] - part.args[1]).is_positive
        return part if above is None or part.args[0] == part.args[1] else Integer(int(above))
    if isinstance(part, Choose) and part.args[0].is_Number:
        return part.args[1] if part.args[0] == 1 else part.args[2]
    return Pow(factor_terms(part.base), part.exp) if part.is_Pow else part


def _unguarded(equations: Equations, v: Symbol) -> Equations:
    def plain(entry: Expr) -> Expr:
        return _positive(entry, v).xreplace({_ROOT: sqrt(v)}) if entry.has(v) else entry

    def noise(entry: Expr) -> Expr:
        quotient = over_root(entry, v)
        return plain(entry) if quotient is None else quotient * sqrt(v)

    diffusion = tuple(tuple(map(noise, row)) for row in equations.diffusion)
    drift, nonnegative = tuple(map(plain, equations.drift)), (*equations.nonnegative, v)
    return replace(equations, drift=drift, diffusion=diffusion, nonnegative=nonnegative)


@lru_cache(maxsize=64)
def _shapes(equations: Equations) -> tuple[Equations, tuple[Shape, ...]]:
    shapes = []
    for row, v in enumerate(equations.states):
        entries = equations.diffusion[row]
        if not any(map(is_root, parts_of(entries))):
            continue
        loadings = [over_root(entry, v) for entry in entries]
        if any(w is None or equations.moves(w) for w in loadings):
            continue
        plain = _unguarded(equations, v)
        drift = plain.component_in("ito", row)
        for form in (lambda e: e, expand):
            k, a = -form(drift).diff(v), form(drift).xreplace({v: Integer(0)})
            jumps = any(isinstance(p, CONDITIONS) and p.has(v) for p in parts_of([drift]))
            if not (jumps or equations.moves(k) or equations.moves(a)):
                equations = plain
                shapes.append(Shape(row, a, k, tuple(loadings)))
                break
    return equations, tuple(shapes)


def factors_of(problem: Problem, equations: Equations) -> tuple[Equations, list[Factor]]:
    """The square-root states, and the equations without guards that these make needless."""
    plain, shapes = _shapes(equations)
    if not shapes:
        return equations, []
    numbers, correlation = equations.numbers(problem), np.array(problem.correlation)
    factors = []
    for shape in shapes:
        terms = (shape.a, shape.k, *shape.loadings)
        timed = any(map(equations.timed, terms))
        count = _TIMES if timed else 1
        times = (np.arange(count) + 0.5) / count * problem.horizon
        a, k, *rows = np.broadcast_arrays(
            *equations.evaluate(terms, numbers, times, problem.initial), times
        )[:-1]
        w = np.array(rows)
        variance = np.einsum("it,ij,jt->t", w, correlation, w)
        # Otherwise v does not stay non-negative, and the user's guards are part of the model.
        if not (a.min() >= -1e-15 and problem.initial[shape.row] >= 0 and variance.min() >= 0):
            return equations, []
        if variance.max() == 0:
            continue
        weights = w[:, variance.argmax()] / np.sqrt(variance.max())
        beta = correlation @ weights
        if (np.abs(beta @ w - np.sqrt(variance)) <= 1e-12 * np.sqrt(variance)).all():
            feller = np.min(2 * a[variance > 0] / variance[variance > 0])
            decay = max(float(k.mean()) * problem.horizon, 0.0)
            level = (problem.initial[shape.row] + a.mean() * problem.horizon / 2) / (1 + decay / 2)
            dispersion = variance.max() * problem.horizon / level if level > 0 else 0.0
            figures = map(float, (feller, variance.max(), dispersion))
            factors.append(Factor(shape, beta, weights, *figures))
    return plain, factors


def steps_to_resolve(factors: Sequence[Factor]) -> float:
    """The fewest steps from which on the bias that these states cause falls steadily."""
    return max((min(_PLATEAU * f.dispersion**0.5, _MOST_STEPS) for f in factors), default=1.0)
