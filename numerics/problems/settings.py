"""A problem's numbers: kept as formulas in the parameters, and worked out for each new value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise
from typing import Any

from sympy import Expr, Rational, Symbol

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.problems.expressions import Scope
from numerics.problems.laws import Law
from numerics.problems.printing import format_expression
from numerics.problems.scope import Place
from numerics.problems.symbols import HORIZON, TIME, evaluate
from numerics.problems.tables import as_list, name_of
from verify.parsing import describe, located

MAX_DATES = 100_000
#: What depends on time is checked at this many times. Between them, a fault shows as a failed path.
_CHECKED = 64
ROUNDING = 1e-12  # relative: 3*(T/3) must count as T, and a computed correlation of 1 as 1

Matrix = tuple[tuple[float, ...], ...]
Values = Mapping[Symbol, float]


@dataclass(frozen=True)
class Assignments:
    """The formulas. `correlation` lists (row, column, entry), and `dates` may be a count."""

    parameters: Mapping[Symbol, Expr]  # HORIZON among them
    initial: Mapping[Symbol, Expr]
    correlation: tuple[tuple[int, int, Expr], ...]
    dates: tuple[Expr, ...] | Expr

    def changed(self, changes: Mapping[Any, object], scope: Scope) -> "Assignments":
        """These settings with some parameters, initial values or the horizon replaced."""
        parameters, initial = dict(self.parameters), dict(self.initial)
        for key, value in changes.items():
            symbol = self._target(key, scope)
            place = Place.INITIAL if symbol in initial else Place.SETTING
            (initial if symbol in initial else parameters)[symbol] = read_setting(
                value, scope, format_expression(symbol), place, f"initial.{symbol.name}"
            )
        return replace(self, parameters=parameters, initial=initial)

    def shifted(self, shifts: Values) -> "Assignments":
        """With a number added to some parameters, initial values or the horizon."""
        parameters, initial = (
            {s: e + Rational(shifts[s]) if s in shifts else e for s, e in formulas.items()}
            for formulas in (self.parameters, self.initial)
        )
        return replace(self, parameters=parameters, initial=initial)

    @property
    def random(self) -> dict[Symbol, Expr]:
        """The initial values that are drawn from laws."""
        return {x: formula for x, formula in self.initial.items() if formula.has(Law)}

    @property
    def timed(self) -> bool:
        """Whether a correlation changes with time."""
        return any(formula.has(TIME) for *_, formula in self.correlation)

    def _target(self, key: Any, scope: Scope) -> Symbol:
        table, _, written = str(key).rpartition(".")
        name = name_of(written if table else key) or written
        tables = {"initial": scope.states, "parameters": scope.parameters}
        declared = tables.get(table, {}) if table else {**scope.states, **scope.parameters}
        if name in declared:
            if name == "T" and not table and self.parameters[HORIZON] != declared[name]:
                home = "initial" if name in scope.states else "parameters"
                raise InputError(
                    f"T is both the horizon and a declared name. Set horizon or {home}.T."
                )
            return declared[name]
        if not table and (name in ("T", "horizon") or key == HORIZON):
            return HORIZON
        raise InputError(
            f"cannot set {describe(str(key))}: it is not a parameter, a state or T. "
            + did_you_mean(name, [*scope.parameters, *scope.states, "T"])
        )

    def values(self) -> dict[Symbol, float]:
        """Every parameter and the horizon, whatever order they were defined in."""
        needs = {symbol: formula.free_symbols for symbol, formula in self.parameters.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = [format_expression(symbol) for symbol in reversed(error.args[1])]
            raise InputError(
                f"parameters: {cycle[0]} is defined by itself ({' needs '.join(cycle)})."
            ) from None
        values: dict[Symbol, float] = {}
        for symbol in order:
            where = "T" if symbol == HORIZON else f"parameters.{symbol.name}"
            values[symbol] = number(self.parameters[symbol], values, where)
        if values[HORIZON] <= 0:
            raise InputError(f"T: the horizon must be positive, not {values[HORIZON]:g}.")
        return {symbol: values[symbol] for symbol in self.parameters}

    def initial_values(self, values: Values) -> tuple[float, ...]:
        return tuple(
            number(x, values, f"initial.{state.name}") for state, x in self.initial.items()
        )

    def date_values(self, values: Values) -> tuple[float, ...]:
        """The dates, in order."""
        horizon = values[HORIZON]
        if not isinstance(self.dates, tuple):
            count = number(self.dates, values, "dates")
            if abs(count - (n := round(count))) > ROUNDING * n or not 1 <= n <= MAX_DATES:
                raise InputError(
                    f"dates: expected a list of times, such as [0.5, 1], or their number, from 1 "
                    f"to {MAX_DATES:,}; not {count:g}."
                )
            return (*(horizon * k / n for k in range(1, n)), horizon)
        dates = sorted(time_value(date, values, "dates") for date in self.dates)
        for earlier, later in pairwise(dates):
            if later - earlier <= ROUNDING * horizon:
                raise InputError(f"dates: {later:g} is given twice. Keep one.")
        return tuple(dates)

    def correlation_matrix(self, values: Values, noises: Sequence[str]) -> Matrix:
        """The full matrix at time 0, refused unless it is one at every time that is looked at."""
        if not self.timed:
            return self._matrix(values, noises)
        for time in times_to_check(values[HORIZON])[::-1]:
            with located(f"at t = {time:.4g}"):
                matrix = self._matrix({**values, TIME: time}, noises)
        return matrix

    def _matrix(self, values: Values, noises: Sequence[str]) -> Matrix:
        given = {(i, i): 1.0 for i in range(len(noises))}
        for i, j, formula in self.correlation:
            where = f"correlation of {noises[i]} and {noises[j]}"
            rho = number(formula, values, where)
            if abs(rho) > 1 + ROUNDING:
                raise InputError(f"{where}: {rho:.12g} is not between -1 and 1.")
            first = given.setdefault((min(i, j), max(i, j)), max(-1.0, min(rho, 1.0)))
            if abs(first - rho) > ROUNDING:
                cause = "must be 1, not" if i == j else f"is given as both {first:.15g} and"
                raise InputError(f"{where}: it {cause} {rho:.15g}.")
        indices = range(len(noises))
        matrix = tuple(
            tuple(given.get((min(i, j), max(i, j)), 0.0) for j in indices) for i in indices
        )
        if self.correlation and len(noises) > 2:
            _check_semidefinite(matrix, noises)
        return matrix


def times_to_check(horizon: float) -> list[float]:
    """From just after the start to just before the end, where formulas may be undefined."""
    return [horizon * min(max(k / _CHECKED, 1e-13), 1 - 1e-13) for k in range(_CHECKED + 1)]


def number(formula: Expr, values: Values, where: str) -> float:
    """The value of a formula, refused unless it is real and finite."""
    if math.isnan(result := evaluate(formula, values)):
        used = sorted(
            f"{format_expression(s)} = {values[s]:g}" for s in formula.free_symbols & {*values}
        )
        raise InputError(
            f"{where}: {describe(format_expression(formula))} is not a finite real number"
            f"{' with ' * bool(used)}{', '.join(used[:10])}."
        )
    return result


def time_value(formula: Expr, values: Values, where: str) -> float:
    """The value of a formula, refused unless it lies in [0, T]."""
    time, horizon = number(formula, values, where), values[HORIZON]
    # Noise moves by the root of the time, so such a date is not as good as 0, and no grid holds it.
    if 1e-15 * horizon < time < 1e-10 * horizon:
        raise InputError(f"{where}: the time {time:g} is too close to 0 for a step. Move it.")
    for end in (0.0, horizon):
        if abs(time - end) <= ROUNDING * horizon:
            return end
    if not 0 < time < horizon:
        raise InputError(f"{where}: the time {time:.15g} is not between 0 and T = {horizon:.15g}.")
    return time


def _check_semidefinite(matrix: Matrix, noises: Sequence[str]) -> None:
    import numpy as np

    eigenvalues, eigenvectors = np.linalg.eigh(np.array(matrix))
    if eigenvalues[0] < -ROUNDING * len(noises):
        heaviest = sorted(np.argsort(-abs(eigenvectors[:, 0]))[:3])
        pairs = ", ".join(
            f"{noises[i]} and {noises[j]} ({matrix[i][j]:g})" for i, j in combinations(heaviest, 2)
        )
        raise InputError(
            "correlation: no Brownian motions have these correlations: the matrix is not positive "
            f"semidefinite (it has the eigenvalue {eigenvalues[0]:.3g}). Pairs not listed count as "
            f"0. Look first at {pairs}."
        )


def read_setting(
    value: object, scope: Scope, where: str, place: Place = Place.SETTING, label: str = ""
) -> Expr:
    """A number, or a formula in the parameters and T, and in what else the place allows."""
    with located(where):
        return scope.read(value, place, label or where)


def read_dates(value: object, scope: Scope) -> tuple[Expr, ...] | Expr:
    """A list of times, or the number of equally spaced ones."""
    if value is None:
        return ()
    if (dates := as_list(value)) is None:
        return read_setting(value, scope, "dates")
    if len(dates) > MAX_DATES:
        raise InputError(f"dates: there are more than {MAX_DATES:,}.")
    return tuple(read_setting(date, scope, f"dates[{i}]") for i, date in enumerate(dates, 1))


def read_correlation(
    value: object, scope: Scope, noises: Sequence[str], ordered: bool
) -> tuple[tuple[int, int, Expr], ...]:
    """A list of [W1, W2, rho], a full matrix, or one number for two Brownian motions.

    `ordered` says that the user gave the order of the noises.
    """
    if value is None or (rows := as_list(value)) == []:
        return ()
    if rows is None and len(noises) == 2 and not isinstance(value, Mapping):
        return ((0, 1, read_setting(value, scope, "correlation", Place.CLOCK)),)
    table = [as_list(row) or [] for row in rows or ()]
    if rows and not any(table):  # one pair, without the outer brackets
        table = [rows]
    if table and all(len(row) == 3 for row in table) and name_of(table[0][0]):
        indices = {f"d{noise}": i for i, noise in enumerate(noises)}
        indices |= {noise: i for i, noise in enumerate(noises)}
        return tuple(
            _read_pair(row, scope, indices, f"correlation[{k}]") for k, row in enumerate(table, 1)
        )
    if table and all(len(row) == len(noises) for row in [table, *table]):
        if len(noises) > 2 and not ordered and not all(name[-1].isdigit() for name in noises):
            raise InputError(
                f"correlation: the Brownian motions ({', '.join(noises[:10])}) are not numbered, "
                "so a matrix could be in any order. "
                f'Give pairs: [["{noises[0]}", "{noises[1]}", 0.5]].'
            )
        return tuple(
            (i, j, read_setting(entry, scope, f"correlation[{i + 1},{j + 1}]", Place.CLOCK))
            for i, row in enumerate(table)
            for j, entry in enumerate(row)
        )
    raise InputError(
        'correlation: expected pairs, as in [["W1", "W2", 0.5]], or a full matrix with a row for '
        f"each Brownian motion ({', '.join(noises[:10]) or 'there are none'})."
    )


def _read_pair(
    row: Sequence[object], scope: Scope, indices: Mapping[str, int], where: str
) -> tuple[int, int, Expr]:
    pair = []
    for key in row[:2]:
        if (name := name_of(key) or "") not in indices:
            known = [noise for noise in indices if f"d{noise}" in indices]
            raise InputError(
                f"{where}: {describe(key)} is not a Brownian motion of the equations. "
                + did_you_mean(name, known)
            )
        pair.append(indices[name])
    return pair[0], pair[1], read_setting(row[2], scope, where, Place.CLOCK)
