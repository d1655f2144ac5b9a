"""An SDE with its initial values, its horizon and the expectations that are wanted of it."""

import os
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn

from sympy import Expr, Symbol

from freelie import InputError
from numerics.problems.builtin import problem_file
from numerics.problems.declarations import declare
from numerics.problems.definition import (
    Definition,
    Payoff,
    define,
    expecting,
    one_or_many,
    read_settings,
)
from numerics.problems.display import problem_latex, problem_text
from numerics.problems.equations import (
    SDE,
    match_states,
    read_calculus,
    read_equations,
    read_fields,
)
from numerics.problems.expressions import Scope
from numerics.problems.file import read_problem_file
from numerics.problems.jumps import jump_tables, read_jump
from numerics.problems.settings import ROUNDING, Assignments, Matrix, time_value
from numerics.problems.symbols import HORIZON, TIME
from numerics.problems.tables import declared_name, named_values
from numerics.problems.walls import imitations, read_reflect, read_stop, stops_at_once
from verify.parsing import describe, located

__all__ = ["SDE", "Problem", "load_problem"]


class Problem:
    """An SDE and its expectations, with the keys and the meaning of a problem file.

    >>> problem = Problem(
    ...     equations={"dS": "r*S*dt + 0.2*S*dW"}, initial={"S": 100}, parameters={"r": 0.05},
    ...     T=1, calculus="ito", expectations={"call": "max(S - 100, 0)"}, name="call",
    ... )
    >>> print(problem.with_values(r=0.03, T=2))
    call: Itô SDE up to T = 2
      dS = S*r*dt + 0.2*S*dW
      initial: S = 100
      parameters: r = 0.03
      call = E[max(S - 100, 0)]

    Expressions are text, numbers or SymPy, whose symbols are matched by name. An expectation may
    also be a Python function. A problem never changes; `with_values` and `with_expectations` make
    new ones that share its `sde`.
    """

    name: str
    sde: SDE
    horizon: float
    initial: tuple[float, ...]
    """In the order of `sde.states`. One that is drawn from a law is given by its median."""
    random_initial: Mapping[Symbol, Expr]
    """The initial values that are drawn from laws."""
    correlation: Matrix
    """The full matrix at time 0, in the order of `sde.noises`."""
    timed_correlation: tuple[tuple[int, int, Expr], ...]
    """If any correlation changes with time, all that are given, each with its two noises."""
    dates: tuple[float, ...]
    """Sorted, distinct and in [0, T]."""
    correlated: tuple[tuple[int, int], ...]
    """The pairs of noises whose correlation is given, even by a parameter that is now 0."""
    _suggested: tuple[Expr, ...] = ()
    _martingales: tuple[Expr, ...] = ()
    _definition: Definition
    _values: dict[Symbol, float]

    def __init__(
        self,
        *,
        equations: Mapping[Any, object],
        initial: Mapping[Any, object],
        T: object,
        calculus: str,
        expectations: object = None,
        parameters: Mapping[Any, object] | None = None,
        correlation: object = None,
        dates: object = None,
        name: str | None = None,
        definitions: Mapping[Any, object] | None = None,
        tables: Mapping[Any, object] | None = None,
        jumps: Mapping[Any, object] | None = None,
        stop: object = None,
        reflect: object = None,
    ) -> None:
        written, start = named_values(equations, "equations"), named_values(initial, "initial")
        keys = match_states(written, start)
        processes = jump_tables(jumps)
        scope = declare(list(keys), parameters, definitions, tables, processes)
        terms = [read_jump(name, table, scope) for name, table in processes.items()]
        sde, warnings = read_equations(written, keys, scope, read_calculus(calculus), terms)
        sde = _with_walls(sde, scope, stop, reflect)
        settings = read_settings(scope, sde, parameters, start, T, correlation, dates)
        self._work_out(define(name, scope, sde, settings, warnings, expectations))

    @classmethod
    def from_fields(
        cls,
        states: object,
        drift: object,
        diffusion: object,
        *,
        initial: object,
        T: object,
        calculus: str,
        expectations: object = None,
        parameters: Mapping[Any, object] | None = None,
        correlation: object = None,
        dates: object = None,
        name: str | None = None,
        noises: object = None,
        definitions: Mapping[Any, object] | None = None,
        tables: Mapping[Any, object] | None = None,
        stop: object = None,
        reflect: object = None,
    ) -> "Problem":
        """The problem dX = drift dt + diffusion dW, from a vector and a matrix.

        `diffusion` has a row for each state and a column for each of `noises`, which are W1, W2,
        ... by default. `initial` is a table, or a list in the order of `states`.

        >>> Problem.from_fields(["x"], ["-x"], [[1]], initial=[0], T=1, calculus="ito").sde.noises
        ('W1',)
        """
        names = [declared_name(state, "states") for state in one_or_many(states)]
        if len(set(names)) < len(names):
            raise InputError("states: a name is given twice.")
        if not isinstance(initial, Mapping):
            if len(listed := one_or_many(initial)) != len(names):
                raise InputError(f"initial: expected one value for each of {len(names)} states.")
            initial = dict(zip(names, listed, strict=True))
        start = named_values(initial, "initial")
        match_states([f"d{state}" for state in names], start)
        scope = declare(names, parameters, definitions, tables)
        sde = read_fields(drift, diffusion, noises, scope, read_calculus(calculus))
        sde = _with_walls(sde, scope, stop, reflect)
        settings = read_settings(scope, sde, parameters, start, T, correlation, dates, ordered=True)
        return cls._of(define(name, scope, sde, settings, [], expectations))

    @property
    def values(self) -> Mapping[Symbol, float]:
        """Every parameter, and `HORIZON`."""
        return MappingProxyType(self._values)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What was read in one way but may have been meant in another."""
        written = self._definition
        start = written.settings.initial_values(self._values)
        pairs = zip(written.sde.states, start, strict=True)
        known = {x: value for x, value in pairs if x not in written.settings.random}
        return (
            *written.warnings,
            *imitations(written.sde, self._values, start),
            *stops_at_once(written.sde, {**self._values, **known, TIME: 0.0}),
        )

    @property
    def expectations(self) -> Mapping[str, Payoff]:
        """What to average, by name: an expression, or the user's own function."""
        return MappingProxyType(self._definition.expectations)

    def with_values(
        self, values: Mapping[Any, object] | None = None, /, **more: object
    ) -> "Problem":
        """This problem with other parameters, initial values (by the state's name) or T.

        Whatever was defined in terms of them follows.
        """
        if not isinstance(values, Mapping | None):
            raise InputError(f"expected names and their values, not {describe(values)}.")
        old = self._definition
        settings = old.settings.changed({**(values or {}), **more}, old.scope)
        return self._of(replace(old, settings=settings))

    def with_expectations(self, expectations: object) -> "Problem":
        """This problem with other expectations in place of its own."""
        return self._of(expecting(self._definition, expectations))

    def time_of(self, time: Expr) -> float:
        """The time of an `At`. Within rounding of 0, T or a date, it is exactly that."""
        value = time_value(time, self._values, "at")
        slack = ROUNDING * self.horizon
        index = bisect_left(self.dates, value - slack)
        return next((d for d in self.dates[index : index + 1] if d <= value + slack), value)

    @classmethod
    def _of(cls, definition: Definition) -> "Problem":
        problem = cls.__new__(cls)
        problem._work_out(definition)
        return problem

    def _work_out(self, definition: Definition) -> None:
        settings = definition.settings
        values = settings.values()
        vars(self).update(
            _definition=definition,
            _values=values,
            name=definition.name,
            sde=definition.sde,
            random_initial=settings.random,
            timed_correlation=settings.correlation if settings.timed else (),
            horizon=values[HORIZON],
            initial=settings.initial_values(values),
            correlation=settings.correlation_matrix(values, definition.sde.noises),
            dates=settings.date_values(values),
            correlated=tuple(
                sorted(
                    {
                        (min(i, j), max(i, j))
                        for i, j, e in settings.correlation
                        if i != j and e != 0
                    }
                )
            ),
        )
        definition.check(values, self.initial)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Problem cannot be changed. Use with_values or with_expectations.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def _meaning(self) -> tuple[object, ...]:
        numbers = tuple(self._values.values()), self.initial, self.correlation, self.dates
        return self.sde, numbers, tuple(self.random_initial.items()), self.timed_correlation

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self._meaning() == other._meaning() and self.expectations == other.expectations

    def __hash__(self) -> int:
        return hash(self._meaning())

    def __repr__(self) -> str:
        return problem_text(self)

    def _repr_latex_(self) -> str:
        return problem_latex(self)


def load_problem(problem: "str | os.PathLike[str] | Problem") -> Problem:
    """A problem from a file or, if there is no such file, a built-in one by its name.

    >>> load_problem("Black-Scholes").sde.states
    (S,)
    """
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"expected a Problem, its name or its file, not {describe(problem)}.")
    path = problem_file(problem)
    parts = read_problem_file(path)
    parts.setdefault("name", Path(path).stem)
    if isinstance(tables := parts.get("tables"), Mapping):
        folder = Path(path).expanduser().parent
        parts["tables"] = {k: folder / t if isinstance(t, str) else t for k, t in tables.items()}
    with located(str(problem)):
        return Problem(**parts)


def restated(
    problem: Problem,
    expectations: Mapping[str, Payoff],
    values: Mapping[Symbol, float],
    **attributes: object,
) -> Problem:
    """For the simulator's own use: a problem with the same answers, whose values cannot change."""
    new = Problem.__new__(Problem)
    definition = replace(problem._definition, expectations=expectations)
    vars(new).update(vars(problem), _definition=definition, _values=dict(values), **attributes)
    return new


def with_payoffs(problem: Problem, payoffs: Mapping[str, Payoff]) -> Problem:
    """With expectations that are parts of its own, and so need no reading."""
    return problem._of(replace(problem._definition, expectations=payoffs))


def scope_of(problem: Problem) -> Scope:
    return problem._definition.scope


def settings_of(problem: Problem) -> Assignments:
    return problem._definition.settings


def shifted(problem: Problem, shifts: Mapping[Symbol, float]) -> Problem:
    """With numbers added to parameters, initial values or T. Whatever depends on them follows."""
    definition = problem._definition
    return problem._of(replace(definition, settings=definition.settings.shifted(shifts)))


def is_restated(problem: Problem) -> bool:
    return problem.sde is not problem._definition.sde


def martingales(problem: Problem) -> tuple[Expr, ...]:
    """Functions of the final state and time that `restated` named as having mean 0."""
    return problem._martingales


def suggested_controls(problem: Problem) -> tuple[Expr, ...]:
    """Functions of the final state that `restated` named as good control variates."""
    return problem._suggested


def _with_walls(sde: SDE, scope: Scope, stop: object, reflect: object) -> SDE:
    return replace(sde, stop=read_stop(stop, scope), reflect=read_reflect(reflect, scope))
