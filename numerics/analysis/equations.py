"""An SDE in the form that steppers are built from, and the change between the two calculi."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from sympy import Add, Expr, Integer, Mul, Pow, Rational, Symbol

from numerics.analysis.formulas import Formulas
from numerics.core.arrays import Floats
from numerics.core.lanes import ARRAYS, Value
from numerics.problems.equations import SDE
from numerics.problems.jumps import Jump
from numerics.problems.lookups import Lookup
from numerics.problems.problem import Problem
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    AtLeast,
    Choose,
    Greater,
    Larger,
    Magnitude,
    Smaller,
    all_parts,
)

#: The middle of the current step. Conditions on time are read there, so that every stage of a
#: step sees the same side of a jump in the coefficients.
MIDDLE = Symbol("@middle")
SLACK = Symbol("@slack")
CONDITIONS = (Greater, AtLeast)
KINKS = (Larger, Smaller, Magnitude)
UNSMOOTH = (*CONDITIONS, *KINKS, Lookup)
Pairs = tuple[tuple[int, int], ...]


def rewrite(expression: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every part, innermost first."""
    if not expression.args:
        return expression
    parts = tuple(rewrite(part, rule) for part in expression.args)
    return rule(expression if parts == expression.args else expression.func(*parts))


def parts_of(expressions: Iterable[Expr], *, certain: bool = False) -> Iterator[Expr]:
    """`all_parts` without the symbols and numbers."""
    return (part for part in all_parts(expressions, certain=certain) if part.args)


def is_root(part: Expr) -> bool:
    return bool(part.is_Pow and not part.exp.is_Integer)


def switch(part: Expr) -> Expr:
    """The expression whose sign decides a condition or a kink."""
    return part.args[0] if isinstance(part, Magnitude) else part.args[0] - part.args[1]


def _correlation(i: int, j: int) -> Symbol:
    return Symbol(f"@rho{min(i, j)},{max(i, j)}")


@dataclass(frozen=True)
class StepMean:
    """`symbol` is the mean of `function`^`power` over a step, to the power 1/`power`."""

    symbol: Symbol
    function: Expr
    power: int


@dataclass(frozen=True)
class Equations:
    """dX_i = drift_i dt + Σ_j diffusion_ij dW_j. No parameter's value is part of it."""

    states: tuple[Symbol, ...]
    #: The problem's parameters, T, the correlation of each of the `correlated` pairs, and then
    #: any that the analysis added.
    parameters: tuple[Symbol, ...]
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]
    calculus: str
    correlated: Pairs
    #: The states that start at 0 or above, and are a plain factor of something under a root.
    nonnegative: tuple[Symbol, ...] = ()
    #: The states that move at a constant rate. Their initial values follow the correlations.
    clocks: tuple[int, ...] = ()
    #: Parameters that stand for functions of time, and take their mean in each step.
    stepwise: tuple[StepMean, ...] = ()
    #: States that land on their walls only to within the parameter `SLACK`.
    inexact: tuple[Symbol, ...] = ()
    #: Parameters that are 0, each with the expression to which it is added in a condition.
    offsets: tuple[tuple[Symbol, Expr], ...] = ()
    #: What happens besides the diffusion, as in a prepared `SDE`.
    jumps: tuple[Jump, ...] = ()
    stop: Expr | None = None
    reflect: tuple[Expr, ...] = ()
    starts: tuple[tuple[int, Expr], ...] = ()

    @cached_property
    def events(self) -> tuple[Expr, ...]:
        """All the expressions in those."""
        jumps = (e for jump in self.jumps for e in (jump.rate, *jump.drawn_sizes))
        stop = [] if self.stop is None else [self.stop]
        return (*jumps, *stop, *self.reflect, *(law for _, law in self.starts))

    @cached_property
    def displaced(self) -> frozenset[int]:
        """The rows that jumps or reflecting walls move."""
        jumping = {i for jump in self.jumps for i, size in enumerate(jump.sizes) if size != 0}
        walled = {i for wall in self.reflect for i in self.gradient(switch(wall.args[0]))}
        return frozenset(jumping | walled)

    @property
    def noises(self) -> int:
        return len(self.diffusion[0])

    @property
    def columns(self) -> list[tuple[Expr, ...]]:
        """The field of each noise."""
        return list(zip(*self.diffusion, strict=True))

    @cached_property
    def noise_terms(self) -> tuple[Expr, ...]:
        return tuple(entry for row in self.diffusion for entry in row if entry != 0)

    @property
    def terms(self) -> tuple[Expr, ...]:
        return (*self.drift, *self.noise_terms)

    @cached_property
    def used(self) -> list[int]:
        """The places of the parameters that are in the equations, and not only in payoffs."""
        terms = *self.terms, *self.events, *(mean.function for mean in self.stepwise)
        symbols = set().union(*(term.free_symbols for term in terms))
        return [k for k, parameter in enumerate(self.parameters) if parameter in symbols]

    def moves(self, expression: Expr) -> bool:
        """Whether the expression depends on the state."""
        return not self.rows.keys().isdisjoint(expression.free_symbols)

    @cached_property
    def rows(self) -> dict[Symbol, int]:
        return {x: row for row, x in enumerate(self.states)}

    def gradient(self, expression: Expr) -> dict[int, Expr]:
        """By row, for the states that are in the expression."""
        own = sorted(self.rows[x] for x in expression.free_symbols if x in self.rows)
        return {row: expression.diff(self.states[row]) for row in own}

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, since equations are the key of many caches and can have thousands of terms."""
        return hash((self.states, self.parameters, self.drift, self.noise_terms))

    def timed(self, expression: Expr) -> bool:
        """Whether the expression depends on time."""
        clocks = TIME, MIDDLE, *(mean.symbol for mean in self.stepwise)
        return not expression.free_symbols.isdisjoint(clocks)

    def correlation_of(self, j: int, k: int) -> Expr:
        if j == k or (min(j, k), max(j, k)) not in self.correlated:
            return Integer(j == k)
        return _correlation(j, k)

    def at_middle(self, expression: Expr) -> Expr:
        """With its conditions and kinks in time alone read at the middle of the step."""

        def read(part: Expr) -> Expr:
            if not isinstance(part, CONDITIONS + KINKS) or self.moves(part) or not part.has(TIME):
                return part
            if isinstance(part, CONDITIONS):
                return part.xreplace({TIME: MIDDLE})
            a, b = (part.args[0], -part.args[0]) if isinstance(part, Magnitude) else part.args
            above = Greater(switch(part).xreplace({TIME: MIDDLE}), 0)
            return Choose(above, b, a) if isinstance(part, Smaller) else Choose(above, a, b)

        return rewrite(expression, read)

    def mapped(self, change: Callable[[Expr], Expr]) -> "Equations":
        diffusion = tuple(tuple(map(change, row)) for row in self.diffusion)
        return replace(self, drift=tuple(map(change, self.drift)), diffusion=diffusion)

    def drift_in(self, calculus: str) -> tuple[Expr, ...]:
        """The drift of the same process, written in the given calculus."""
        return _drift_in(self, calculus)

    def component_in(self, calculus: str, row: int) -> Expr:
        """Itô drift_i = Stratonovich drift_i + ½ Σ_jkm ρ_jk diffusion_mk ∂_m diffusion_ij."""
        if calculus == self.calculus:
            return self.drift[row]
        correlated = set(self.correlated)
        terms = []
        for j, entry in enumerate(self.diffusion[row]):
            for other_row, slope in self.gradient(entry).items() if entry != 0 else ():
                terms += [
                    slope * other * (1 if j == k else _correlation(j, k))
                    for k, other in enumerate(self.diffusion[other_row])
                    if j == k or (min(j, k), max(j, k)) in correlated
                ]
        return self.drift[row] + Rational(1 if calculus == "ito" else -1, 2) * Add(*terms)

    def numbers(self, problem: Problem) -> Floats:
        """The values of `parameters`."""
        own = [problem.values[symbol] for symbol in (*problem.sde.parameters, HORIZON)]
        own += [problem.correlation[i][j] for i, j in self.correlated]
        own += [problem.initial[row] for row in self.clocks]
        return np.array([*own, *[0.0] * (len(self.parameters) - len(own))])

    def evaluate(
        self, expressions: Iterable[Expr], numbers: Floats, time: Value, state: Iterable[Value]
    ) -> list[Value]:
        """The expressions on NumPy arrays of times and states."""
        inputs = *self.parameters, MIDDLE, TIME, *self.states
        formulas = _formulas(inputs, tuple(expressions), self.stepwise)
        with np.errstate(all="ignore"):
            return formulas(ARRAYS, *numbers, time, time, *state)


@lru_cache(maxsize=128)
def _drift_in(equations: Equations, calculus: str) -> tuple[Expr, ...]:
    return tuple(equations.component_in(calculus, row) for row in range(len(equations.states)))


@lru_cache(maxsize=512)
def _formulas(
    inputs: tuple[Symbol, ...], expressions: tuple[Expr, ...], stepwise: tuple[StepMean, ...]
) -> Formulas:
    functions = {mean.symbol: mean.function for mean in stepwise}
    return Formulas.of(inputs, [e.xreplace(functions) for e in expressions])


@dataclass(frozen=True, eq=False)
class System:
    """Equations with all their numbers.

    Two are equal if their paths are, so that a new strike repeats none of the analysis.
    """

    equations: Equations
    numbers: Floats
    initial: Floats
    correlation: Floats
    horizon: float
    #: The times that every grid must hold.
    knots: tuple[float, ...]

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        arrays = self.numbers[self.equations.used], self.initial, self.correlation
        return self.equations, self.horizon, self.knots, *(array.tobytes() for array in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def at(self, expressions: Iterable[Expr], times: Value, states: Floats) -> Floats:
        """By expression, and then by whatever the times and each state are indexed with."""
        values = self.equations.evaluate(expressions, self.numbers, times, states)
        return np.array(np.broadcast_arrays(times + states[0], *values))[1:]


@lru_cache(maxsize=16)
def equations_of(problem: Problem) -> Equations:
    """The problem's SDE with conditions on time read at the middle of each step.

    A state that moves at a constant rate is a clock, and a condition on it is one on time.
    An exponent that is a parameter is replaced by its value where that is a multiple of ½, since
    the value then changes what kind of equation this is.
    """
    general, exponents = _general(problem.sde, problem.correlated)
    values = general.evaluate(exponents, general.numbers(problem), 0.0, problem.initial)
    pinned = tuple(
        (exponent, Rational(int(2 * value), 2))
        for exponent, value in zip(exponents, values, strict=True)
        if abs(value) <= 64 and 2 * value == int(2 * value)
    )
    return _pinned(general, pinned, tuple(x >= 0 for x in problem.initial))


@lru_cache(maxsize=64)
def _general(sde: SDE, correlated: Pairs) -> tuple[Equations, tuple[Expr, ...]]:
    parameters = (*sde.parameters, HORIZON, *(_correlation(*pair) for pair in correlated))
    written = Equations(sde.states, parameters, sde.drift, sde.diffusion, sde.calculus, correlated)

    written = replace(
        written, jumps=sde.jumps, stop=sde.stop, reflect=sde.reflect, starts=sde.starts
    )
    switches = [p for p in parts_of(written.terms) if isinstance(p, UNSMOOTH)]
    clocks = {
        row: Symbol(f"@clock{row}")
        for row, (x, drift, noise) in enumerate(
            zip(sde.states, sde.drift, sde.diffusion, strict=True)
        )
        if drift.free_symbols <= set(parameters)
        and all(e == 0 for e in noise)
        and any(p.has(x) for p in switches)
        and row not in {*written.displaced, *dict(sde.starts)}
    }
    readings = {sde.states[row]: start + sde.drift[row] * TIME for row, start in clocks.items()}
    parameters += tuple(clocks.values())
    written = replace(written, parameters=parameters, clocks=tuple(clocks))

    def by_the_clock(part: Expr) -> Expr:
        return part.xreplace(readings) if isinstance(part, UNSMOOTH) else part

    equations = written.mapped(lambda entry: written.at_middle(rewrite(entry, by_the_clock)))
    exponents = [part.exp for part in parts_of(equations.terms) if part.is_Pow]
    fixed = [e for e in exponents if not e.is_Number and e.free_symbols <= set(parameters)]
    return equations, tuple(dict.fromkeys(fixed))


@lru_cache(maxsize=64)
def _pinned(
    equations: Equations, pinned: tuple[tuple[Expr, Expr], ...], signs: tuple[bool, ...]
) -> Equations:
    values = dict(pinned)

    def pin(part: Expr) -> Expr:
        return Pow(part.base, values[part.exp]) if part.is_Pow and part.exp in values else part

    equations = equations.mapped(lambda entry: rewrite(entry, pin)) if pinned else equations
    roots = [part.base for part in parts_of(equations.terms, certain=True) if is_root(part)]
    products = [Mul.make_args(root) for root in roots if not root.could_extract_minus_sign()]
    nonnegative = [
        x
        for x, sign in zip(equations.states, signs, strict=True)
        if sign
        and any(x in factors and sum(f.has(x) for f in factors) == 1 for factors in products)
    ]
    return replace(equations, nonnegative=tuple(nonnegative))
