"""Means that solve ordinary differential equations in an affine model, for use as controls.

These are the means of states with an affine drift, and of exponentials of sums of them, such as a
discount factor or a price written by its logarithm.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from math import inf
from typing import NamedTuple

import numpy as np
from sympy import Add, Expr, Integer, Mul, Symbol, atan, cos, erf, exp, expand, sin, tanh

from numerics.analysis.equations import CONDITIONS, KINKS, UNSMOOTH, Equations, System, parts_of
from numerics.analysis.jump_means import averager
from numerics.analysis.square_roots import over_root
from numerics.analysis.transforms import Transform
from numerics.core.arrays import Flags, Floats
from numerics.problems.lookups import Lookup
from numerics.problems.problem import Problem, suggested_controls
from numerics.problems.symbols import At, Choose, DateMean, DateSum, Larger, PathFunctional, Smaller

#: A bound on the relative error of these means.
ACCURACY = 1e-11
_MOST = 20
_BOUNDED = (sin, cos, tanh, atan, erf, Lookup)


@dataclass(frozen=True)
class _Row:
    """A state's affine drift, and its noise as multiples of 1 and of each factor's root."""

    drift: tuple[Expr, ...]
    #: By root and noise; None if the noise is not of this form, or changes with time.
    loadings: tuple[tuple[Expr, ...], ...] | None
    #: The noise is of this form, or the state itself times that.
    heston: bool


@lru_cache(maxsize=1024)
def _affine(expression: Expr, equations: Equations) -> tuple[Expr, ...] | None:
    """The coefficient of each state and the constant term, if all depend on parameters alone."""
    states = equations.states
    if not expression.is_polynomial(*states):
        return None
    plain = expand(expression)
    terms = (*map(plain.diff, states), plain.xreplace(dict.fromkeys(states, Integer(0))))
    return None if any(equations.moves(e) or equations.timed(e) for e in terms) else terms


@lru_cache(maxsize=64)
def _affine_rows(equations: Equations, factors: tuple[int, ...]) -> dict[int, _Row]:
    """The states whose drift is affine."""
    states = equations.states

    def loadings(row: int, unit: Expr) -> tuple[tuple[Expr, ...], ...] | None:
        columns = []
        for entry in equations.diffusion[row]:
            forms = [entry, *(over_root(entry, states[f]) for f in factors)]
            fits = [form is not None and not equations.moves(form / unit) for form in forms]
            if not any(fits):
                return None
            columns.append(
                [f if k == fits.index(True) else Integer(0) for k, f in enumerate(forms)]
            )
        return tuple(zip(*columns, strict=True))

    rows = {}
    for i, drift in enumerate(equations.drift_in("ito")):
        if terms := _affine(drift, equations):
            steady = not any(map(equations.timed, equations.diffusion[i]))
            additive = loadings(i, Integer(1))
            rows[i] = _Row(
                terms, additive if steady else None, bool(additive or loadings(i, states[i]))
            )
    return rows


def _with_true_martingales(system: System, rows: dict[int, _Row]) -> dict[int, _Row]:
    """Those whose means solve the drift's differential equation, because their noise has mean 0.

    That is so if it is of Heston's kind, or grows at most linearly. It may also be a power below 1
    of the state times anything polynomial in states with all moments, as in SABR.
    """
    equations = system.equations
    states = equations.states

    def growth(row: int, among: Collection[Symbol]) -> float:
        return max((growth_of(system, e, among) for e in equations.diffusion[row]), default=0)

    def inputs(row: int) -> set[int]:
        sizes = (jump.drawn_sizes[row] for jump in equations.jumps)
        terms = equations.drift[row], *equations.diffusion[row], *sizes
        return {equations.rows[x] for e in terms for x in e.free_symbols if x in equations.rows}

    def is_true(row: int) -> bool:
        if rows[row].heston or growth(row, states) <= 1:
            return True
        others = inputs(row) - {row}
        tame = all(inputs(j) <= {j} and growth(j, states) <= 1 for j in others)
        return tame and growth(row, [states[row]]) < 1 and growth(row, states) < inf

    kept = {i: inputs(i) for i in rows if is_true(i)}
    while open_ended := [i for i, needed in kept.items() if not needed <= kept.keys()]:
        kept = {i: needed for i, needed in kept.items() if i not in open_ended}
    return {i: rows[i] for i in kept}


def growth_of(system: System, e: Expr, among: Collection[Symbol]) -> float:
    """A power of the size of these states that bounds the expression."""
    if e.free_symbols.isdisjoint(among) or isinstance(e, (*CONDITIONS, *_BOUNDED)):
        return 0.0
    if e.is_Symbol:
        return 1.0
    powers = [growth_of(system, part, among) for part in e.args]
    if e.is_Pow and not (system.equations.moves(e.exp) or system.equations.timed(e.exp)):
        (exponent,) = system.at([e.exp], 0.0, system.initial)
        return float(exponent * powers[0]) if exponent > 0 else inf
    if isinstance(e, (Larger, Smaller)) and any(part.is_Number for part in e.args):
        inner = next(part for part in e.args if not part.is_Number)
        if (
            isinstance(inner, (Larger, Smaller))
            and inner.func is not e.func
            and any(p.is_Number for p in inner.args)
        ):
            return 0.0  # clamped on both sides
    if e.is_Add or isinstance(e, (Choose, *KINKS)):
        return max(powers)
    return sum(powers) if e.is_Mul else inf


def _is_smooth(expressions: tuple[Expr, ...]) -> bool:
    """Two rules can agree on a function with a jump, if both have no node beyond it."""
    return not any(e.has(*UNSMOOTH) for e in expressions)


@lru_cache(maxsize=256)
def _polar(part: Expr) -> tuple[Expr, Expr, bool]:
    """a and b, and whether the part is the imaginary rather than the real part of exp(a + i b)."""
    a = Add(*(factor.args[0] for factor in Mul.make_args(part) if factor.func is exp))
    wave = next((factor for factor in Mul.make_args(part) if factor.func is not exp), None)
    return a, Integer(0) if wave is None else wave.args[0], isinstance(wave, sin)


class KnownMean(NamedTuple):
    value: float
    #: Whether it may have a tail like a price's, beyond what a small run sees.
    heavy: bool
    #: A size that it can reach on rare paths, although it may be far smaller on all of a small run.
    reach: float = 0.0

    @property
    def error(self) -> float:
        return ACCURACY * max(abs(self.value), self.reach)


class _AffineModel:
    def __init__(self, problem: Problem, system: System, factors: tuple[int, ...]) -> None:
        self.problem, self.equations, self.factors = problem, system.equations, factors
        self.parameters = system.numbers
        self.whole, affine = system, _affine_rows(system.equations, factors)
        jumps = {i: self._mean_jumps(i) for i in affine if system.equations.events}
        rows = {i: row for i, row in affine.items() if np.isfinite(jumps.get(i, 0.0)).all()}
        self.rows = _with_true_martingales(system, rows)
        #: The drift, on the states followed by a constant 1.
        self.system = np.zeros((len(problem.initial) + 1,) * 2)
        for i, row in self.rows.items():
            self.system[i] = self.numbers(row.drift)
        self.start = np.array([*problem.initial, 1.0])
        #: The same with the mean effect of the jumps.
        self.motion = self.system.copy()
        for i in self.rows.keys() & jumps.keys():
            self.motion[i] += jumps[i]

    def _mean_jumps(self, row: int) -> Floats:
        """What they add to the drift. NaN if that is not known, or other events move the mean."""
        equations, total = self.equations, np.zeros(len(self.equations.states) + 1)
        walled = any(wall.args[0].has(equations.states[row]) for wall in equations.reflect)
        if walled or equations.stop is not None or row in dict(equations.starts):
            return total + np.nan
        for jump in (jump for jump in equations.jumps if jump.sizes[row] != 0):
            terms = _affine(jump.drawn_sizes[row], equations)
            if terms is None or equations.timed(jump.rate) or not _is_smooth(terms):
                return total + np.nan
            total += self.numbers((jump.rate,)) * averager(self.whole, terms)(lambda x: x)
        return total

    def numbers(self, expressions: tuple[Expr, ...]) -> Floats:
        values = self.equations.evaluate(expressions, self.parameters, 0.0, self.problem.initial)
        return np.array(values, float)

    def mean(self, row: int, times: tuple[float, ...]) -> float:
        from scipy.linalg import expm

        return float(
            (expm(self.motion * np.array(times)[:, None, None])[:, row] @ self.start).mean()
        )

    def exponentials(self, parts: Sequence[Expr]) -> dict[Expr, float]:
        """The means of parts exp(a), exp(a) cos(b) and exp(a) sin(b); NaN where not known."""
        means, forms = dict.fromkeys(parts, np.nan), {}
        for part in parts:
            *exponents, imaginary = _polar(part)
            if all(terms := [_affine(e, self.equations) for e in exponents]):
                forms[part] = [e for own in terms if own for e in own], imaginary
        numbers = self.numbers(tuple(e for terms, _ in forms.values() for e in terms))
        a, b = numbers.reshape(len(forms), 2, len(self.start)).swapaxes(0, 1)
        patterns = (a != 0) | (b != 0)
        for pattern in {tuple(own): own for own in patterns}.values():
            rows = np.flatnonzero((patterns == pattern).all(1))
            found = transform((a + 1j * b)[rows]) if (transform := self._transform(pattern)) else ()
            for row, mean in zip(rows, found, strict=False):
                part = [*forms][row]
                if np.isfinite(mean):  # in both of its parts
                    means[part] = float(mean.imag if forms[part][1] else mean.real)
        return means

    def _transform(self, read: Flags) -> Transform | None:
        """None unless these states, and all that move them, are affine."""
        reached = read.copy()
        for _ in reached:
            reached |= reached @ (self.system != 0)
        correlation = self.whole.correlation
        loadings = np.zeros((1 + len(self.factors), len(reached), len(correlation)))
        for i in np.flatnonzero(reached[:-1]).tolist():
            if i not in self.rows or (own := self.rows[i].loadings) is None:
                return None
            loadings[: len(own), i] = [self.numbers(part) for part in own] or 0
        if any((a @ correlation @ b.T).any() for a, b in combinations(loadings, 2)):
            return None
        covariances = loadings @ correlation @ loadings.swapaxes(1, 2)
        jumps, displaced = [], False
        for jump in self.equations.jumps:
            sizes = tuple(e * int(r) for e, r in zip(jump.drawn_sizes, reached, strict=False))
            if any(map(self.equations.moves, sizes)):
                return None
            if any(e != 0 for e in sizes):
                jumps.append((self.numbers((jump.rate,))[0], averager(self.whole, sizes)))
            displaced |= any(sizes[f] != 0 for f in self.factors)
        return Transform(
            self.system,
            self.factors,
            covariances,
            jumps,
            displaced,
            self.start,
            self.problem.horizon,
        )


def known_means(
    problem: Problem, system: System, factors: tuple[int, ...]
) -> dict[Expr, KnownMean]:
    """The parts of the payoffs whose means are known, and others that may help.

    `factors` are the rows of the square-root states.
    """
    model, equations = _AffineModel(problem, system, factors), system.equations
    states = equations.states
    known = {states[i]: i for i in model.rows}
    written = [e for e in problem.expectations.values() if isinstance(e, Expr)]
    functionals = [part for part in parts_of(written) if isinstance(part, PathFunctional)]
    at_the_end = [e.xreplace(dict.fromkeys(functionals, Symbol("@functional"))) for e in written]
    exponentials = [p for p in parts_of(at_the_end) if p.func is exp and equations.moves(p)]
    exponentials = [p for p in exponentials if not p.has(Symbol("@functional"))]
    means = model.exponentials(exponentials[:_MOST])
    means = {part: mean for part, mean in means.items() if np.isfinite(mean)}
    rest = [e.xreplace(dict.fromkeys(means, Integer(1))) for e in at_the_end]
    for state, row in known.items():
        if any(e.has(state) for e in rest) or row in factors:
            means[state] = model.mean(row, (problem.horizon,))
    for part in functionals:
        if part.args[0] in known and isinstance(part, (At, DateMean, DateSum)):
            times = (problem.time_of(part.args[1]),) if isinstance(part, At) else problem.dates
            count = len(times) if part.func is DateSum else 1
            means[part] = model.mean(known[part.args[0]], times) * count
    light = {x for x, row in known.items() if model.rows[row].loadings}
    known_parts = {part: KnownMean(mean, part not in light) for part, mean in means.items()}
    waves = model.exponentials(suggested_controls(problem))
    reach = float(np.nanmax(np.abs([0.0, *waves.values()])))  # they share their greatest size
    known_parts |= {part: KnownMean(mean, False, reach) for part, mean in waves.items()}
    return dict([item for item in known_parts.items() if np.isfinite(item[1].value)][:_MOST])
