"""An SDE with its initial values, its horizon and the expectations that are wanted of it."""

import os
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn, TypeAlias

from sympy import Expr, Symbol

from freelie import InputError
from numerics.problems.builtin import problem_file
from numerics.problems.display import problem_latex, problem_text
from numerics.problems.equations import (
    SDE,
    match_states,
    read_calculus,
    read_equations,
    read_fields,
)
from numerics.problems.expressions import Place, Scope, fixed_parts
from numerics.problems.file import read_problem_file
from numerics.problems.settings import (
    ROUNDING,
    Assignments,
    Matrix,
    number,
    read_correlation,
    read_dates,
    read_setting,
    time_value,
)
from numerics.problems.symbols import HORIZON, At, DateFunctional
from numerics.problems.tables import as_list, declared_name, named_values
from verify.parsing import describe, is_sympy, located

__all__ = ["SDE", "Problem", "load_problem"]

MAX_STATES = 1000

Payoff: TypeAlias = Expr | Callable[..., Any]


@dataclass(frozen=True)
class _Definition:
    """All that was read. Only the settings are evaluated again when a value changes."""

    name: str
    scope: Scope
    sde: SDE
    settings: Assignments
    warnings: tuple[str, ...]
    expectations: Mapping[str, Payoff]
    # By the key to blame: parts that depend on parameters alone, and the times of at(...).
    constants: Mapping[str, tuple[Expr, ...]]
    times: Mapping[str, tuple[Expr, ...]]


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
    """In the order of `sde.states`."""
    correlation: Matrix
    """The full matrix, in the order of `sde.noises`."""
    dates: tuple[float, ...]
    """Sorted, distinct and in [0, T]."""
    correlated: tuple[tuple[int, int], ...]
    """The pairs of noises whose correlation is given, even by a parameter that is now 0."""
    warnings: tuple[str, ...]
    """What was read in one way but may have been meant in another."""
    _suggested: tuple[Expr, ...] = ()
    _definition: _Definition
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
    ) -> None:
        written, start = named_values(equations, "equations"), named_values(initial, "initial")
        keys = match_states(written, start)
        scope = _declare(list(keys), parameters)
        sde, warnings = read_equations(written, keys, scope, read_calculus(calculus))
        settings = _read_settings(scope, sde, parameters, start, T, correlation, dates)
        self._work_out(_define(name, scope, sde, settings, warnings, expectations))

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
    ) -> "Problem":
        """The problem dX = drift dt + diffusion dW, from a vector and a matrix.

        `diffusion` has a row for each state and a column for each of `noises`, which are W1, W2,
        ... by default. `initial` is a table, or a list in the order of `states`.

        >>> Problem.from_fields(["x"], ["-x"], [[1]], initial=[0], T=1, calculus="ito").sde.noises
        ('W1',)
        """
        names = [declared_name(state, "states") for state in _one_or_many(states)]
        if len(set(names)) < len(names):
            raise InputError("states: a name is given twice.")
        if not isinstance(initial, Mapping):
            if len(listed := _one_or_many(initial)) != len(names):
                raise InputError(f"initial: expected one value for each of {len(names)} states.")
            initial = dict(zip(names, listed, strict=True))
        start = named_values(initial, "initial")
        match_states([f"d{state}" for state in names], start)
        scope = _declare(names, parameters)
        sde = read_fields(drift, diffusion, noises, scope, read_calculus(calculus))
        settings = _read_settings(
            scope, sde, parameters, start, T, correlation, dates, ordered=True
        )
        return cls._of(_define(name, scope, sde, settings, [], expectations))

    @property
    def values(self) -> Mapping[Symbol, float]:
        """Every parameter, and `HORIZON`."""
        return MappingProxyType(self._values)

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
        return self._of(_expecting(self._definition, expectations))

    def time_of(self, time: Expr) -> float:
        """The time of an `At`. Within rounding of 0, T or a date, it is exactly that."""
        value = time_value(time, self._values, "at")
        slack = ROUNDING * self.horizon
        index = bisect_left(self.dates, value - slack)
        return next((d for d in self.dates[index : index + 1] if d <= value + slack), value)

    @classmethod
    def _of(cls, definition: _Definition) -> "Problem":
        problem = cls.__new__(cls)
        problem._work_out(definition)
        return problem

    def _work_out(self, definition: _Definition) -> None:
        settings = definition.settings
        values = settings.values()
        vars(self).update(
            _definition=definition,
            _values=values,
            name=definition.name,
            sde=definition.sde,
            warnings=definition.warnings,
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
        for check, parts in ((number, definition.constants), (time_value, definition.times)):
            for where, formulas in parts.items():
                for formula in formulas:
                    check(formula, values, where)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Problem cannot be changed. Use with_values or with_expectations.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def _meaning(self) -> tuple[object, ...]:
        return self.sde, tuple(self._values.values()), self.initial, self.correlation, self.dates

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


def is_restated(problem: Problem) -> bool:
    return problem.sde is not problem._definition.sde


def suggested_controls(problem: Problem) -> tuple[Expr, ...]:
    """Functions of the final state that `restated` named as good control variates."""
    return problem._suggested


def _one_or_many(value: object) -> list[Any]:
    items = [value] if (listed := as_list(value)) is None else listed
    return [entry for item in items for entry in as_list(item) or [item]]  # a column is a list too


def _declare(states: list[str], parameters: object) -> Scope:
    if not 1 <= len(states) <= MAX_STATES:
        raise InputError(f"equations: expected from 1 to {MAX_STATES:,}, not {len(states):,}.")
    names = named_values({} if parameters is None else parameters, "parameters")
    scope = Scope({name: Symbol(name) for name in states}, {name: Symbol(name) for name in names})
    for name in names:
        if name in scope.states:
            raise InputError(
                f"parameters.{name}: {name} is also a state. Rename one; an initial value goes "
                "under [initial]."
            )
    if "dt" in scope:
        raise InputError(
            "dt cannot be declared: it is the differential of time. The steps are chosen when the "
            "problem is simulated."
        )
    return scope


def _read_settings(
    scope: Scope,
    sde: SDE,
    parameters: object,
    initial: Mapping[str, object],
    horizon: object,
    correlation: object,
    dates: object,
    *,
    ordered: bool = False,
) -> Assignments:
    formulas = {
        scope.parameters[name]: read_setting(value, scope, f"parameters.{name}")
        for name, value in named_values(parameters or {}, "parameters").items()
    }
    return Assignments(
        formulas | {HORIZON: read_setting(horizon, scope, "T")},
        {x: read_setting(initial[x.name], scope, f"initial.{x.name}") for x in sde.states},
        read_correlation(correlation, scope, sde.noises, ordered),
        read_dates(dates, scope),
    )


def _define(
    name: object,
    scope: Scope,
    sde: SDE,
    settings: Assignments,
    warnings: list[str],
    expectations: object,
) -> _Definition:
    fields = {
        f"equations.d{state.name}": [part for part in (drift, *row) if part.args or part.is_Symbol]
        for state, drift, row in zip(sde.states, sde.drift, sde.diffusion, strict=True)
    }
    if len(sde.noises) > 1 and not settings.correlation:
        formulas = [*settings.parameters.values(), *(f for row in fields.values() for f in row)]
        warnings += [
            f"the parameter {p.name} is not used by the equations, and there is no correlation "
            "key: the Brownian motions are independent."
            for p in sde.parameters
            if p.name.lower().startswith(("rho", "ρ", "corr"))
            and not any(formula.has(p) for formula in formulas)
        ]
    constants = {where: fixed_parts(parts, sde.states) for where, parts in fields.items()}
    title = "problem" if name is None else str(name)
    bare = _Definition(title, scope, sde, settings, tuple(warnings), {}, constants, {})
    return _expecting(bare, expectations)


def _expecting(definition: _Definition, expectations: object) -> _Definition:
    """The definition with these expectations: a table, or one or a list that name themselves."""
    if isinstance(expectations, Mapping):
        given = [(str(label), payoff) for label, payoff in expectations.items()]
    else:
        listed = [] if expectations is None else _one_or_many(expectations)
        given = [(str(getattr(payoff, "__name__", payoff)), payoff) for payoff in listed]
    payoffs: dict[str, Payoff] = {}
    constants = {k: v for k, v in definition.constants.items() if k.startswith("equations")}
    times = {}
    for label, payoff in given:
        where = f"expectations.{label}"
        if label in payoffs:
            raise InputError(f"{where}: this name is given twice. Name each one in a table.")
        if callable(payoff) and not is_sympy(payoff):
            payoffs[label] = payoff
            continue
        with located(where):
            payoffs[label] = formula = definition.scope.read(payoff, Place.EXPECTATION)
            if definition.settings.dates == () and formula.has(DateFunctional):
                raise InputError(
                    "sum, mean, prod, maximum and minimum run over the dates, and there are none. "
                    "Add dates = 12 or dates = [0.5, 1] (in a file, above the first [table])."
                )
        constants[where] = fixed_parts([formula], definition.sde.states)
        times[where] = tuple(at.args[1] for at in formula.atoms(At))
    return replace(definition, expectations=payoffs, constants=constants, times=times)
