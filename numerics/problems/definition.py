"""All that was read of a problem, before any of its numbers is worked out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from sympy import Expr

from freelie import InputError
from numerics.problems.allowed import fixed_parts
from numerics.problems.equations import SDE
from numerics.problems.expressions import Scope
from numerics.problems.functions import is_condition
from numerics.problems.laws import laws_in
from numerics.problems.printing import format_expression
from numerics.problems.scope import Place
from numerics.problems.settings import (
    Assignments,
    Values,
    number,
    read_correlation,
    read_dates,
    read_setting,
    time_value,
    times_to_check,
)
from numerics.problems.symbols import HORIZON, TIME, At, DateFunctional, evaluate
from numerics.problems.tables import as_list, named_values
from numerics.problems.walls import require_room
from verify.parsing import is_sympy, located

Payoff: TypeAlias = Expr | Callable[..., Any]


@dataclass(frozen=True)
class Definition:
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

    def check(self, values: Values, initial: tuple[float, ...]) -> None:
        """Refuse values with which some part is undefined."""
        for check, parts in ((number, self.constants), (time_value, self.times)):
            for where, formulas in parts.items():
                for formula in formulas:
                    check(formula, values, where)
        sde, random = self.sde, self.settings.random
        start = {**values, **dict(zip(sde.states, initial, strict=True)), TIME: 0.0}
        drawn = {f"initial.{x.name}": law for x, law in random.items()}
        drawn |= {f"jumps.{j.name}.{mark.name}": law for j in sde.jumps for mark, law in j.marks}
        for where, formula in drawn.items():
            for law in laws_in([formula]):
                if evaluate(law.width, start) < 0:
                    raise InputError(f"{where}: {format_expression(law)} needs {law.requirement}.")
        for jump in sde.jumps:
            where = f"jumps.{jump.name}.rate"
            for time in times_to_check(values[HORIZON]) if jump.rate.has(TIME) else [0.0]:
                if (rate := number(jump.rate, {**values, TIME: time}, where)) < 0:
                    raise InputError(f"{where}: a rate cannot be negative, and it is {rate:g}.")
        for wall in sde.reflect:
            if not wall.has(*random) and evaluate(wall, start) == 0:
                raise InputError(
                    f"reflect: {format_expression(wall)} does not hold at the start. Give the "
                    "side on which the paths stay."
                )
        require_room(sde, values, times_to_check(values[HORIZON]) if sde.reflect else ())


def one_or_many(value: object) -> list[Any]:
    items = [value] if (listed := as_list(value)) is None else listed
    return [entry for item in items for entry in as_list(item) or [item]]  # a column is a list too


def read_settings(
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
    formulas = {}
    for name, value in named_values(parameters or {}, "parameters").items():
        try:
            formulas[scope.parameters[name]] = read_setting(value, scope, f"parameters.{name}")
        except InputError as error:
            if name not in ("stop", "reflect"):
                raise
            raise InputError(f"{error} The key {name} goes above the first [table].") from None
    return Assignments(
        formulas | {HORIZON: read_setting(horizon, scope, "T")},
        {
            x: read_setting(initial[x.name], scope, f"initial.{x.name}", Place.INITIAL)
            for x in sde.states
        },
        read_correlation(correlation, scope, sde.noises, ordered),
        read_dates(dates, scope),
    )


def define(
    name: object,
    scope: Scope,
    sde: SDE,
    settings: Assignments,
    warnings: list[str],
    expectations: object,
) -> Definition:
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
    fields |= {f"jumps.{jump.name}": list(jump.drawn_sizes) for jump in sde.jumps}
    fields |= {"stop": [] if sde.stop is None else [sde.stop], "reflect": list(sde.reflect)}
    constants = {where: fixed_parts(parts, sde.states) for where, parts in fields.items()}
    title = "problem" if name is None else str(name)
    bare = Definition(title, scope, sde, settings, tuple(warnings), {}, constants, {})
    found = expecting(bare, expectations)
    absent = {"stop": sde.stop is None, "reflect": not sde.reflect}
    warnings += [
        f"{key} is read as an expectation. If it was meant as the key, put it above the first "
        "[table]."
        for key, payoff in found.expectations.items()
        if absent.get(key) and isinstance(payoff, Expr) and is_condition(payoff)
    ]
    return replace(found, warnings=tuple(warnings))


def expecting(definition: Definition, expectations: object) -> Definition:
    """The definition with these expectations: a table, or one or a list that name themselves."""
    if isinstance(expectations, Mapping):
        given = [(str(label), payoff) for label, payoff in expectations.items()]
    else:
        listed = [] if expectations is None else one_or_many(expectations)
        given = [(str(getattr(payoff, "__name__", payoff)), payoff) for payoff in listed]
    payoffs: dict[str, Payoff] = {}
    constants = {k: v for k, v in definition.constants.items() if not k.startswith("expectations")}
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
