"""Compound Poisson terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sympy import Expr, Symbol

from freelie import InputError
from numerics.problems.advice import STATE_RATE
from numerics.problems.allowed import checked
from numerics.problems.expressions import Scope
from numerics.problems.scope import Place
from numerics.problems.tables import named_values
from verify.parsing import describe, located

MAX_PROCESSES = 100


@dataclass(frozen=True)
class Jump:
    """At each jump of one Poisson process, the states change by `sizes`."""

    name: str
    #: In the parameters and the time.
    rate: Expr
    #: What is drawn at each jump, by name.
    marks: tuple[tuple[Symbol, Expr], ...]
    #: By state, in terms of the marks and of the state just before.
    sizes: tuple[Expr, ...] = ()

    @property
    def drawn_sizes(self) -> tuple[Expr, ...]:
        """With each mark's law in its place."""
        return tuple(size.xreplace(dict(self.marks)) for size in self.sizes)


def jump_tables(jumps: object) -> dict[str, dict[str, object]]:
    """For each process, its rate and its marks as they were written."""
    tables = {}
    for name, table in named_values({} if jumps is None else jumps, "jumps").items():
        example = f'as in {name} = {{ rate = "2", J = "normal(0, 0.1)" }}'
        if not isinstance(table, Mapping):
            raise InputError(f"jumps.{name}: expected a table, {example}, not {describe(table)}.")
        entries = named_values(table, f"jumps.{name}")
        rates = [key for key in entries if key.lower() == "rate"]
        if len(rates) != 1:
            raise InputError(f"jumps.{name}: give one rate, {example}.")
        if name == "t":
            raise InputError("jumps.t: dt is the differential of time. Rename the process.")
        tables[name] = {"rate": entries.pop(rates[0]), **entries}
    if len(tables) > MAX_PROCESSES:
        raise InputError(f"jumps: there are more than {MAX_PROCESSES} processes.")
    return tables


def read_jump(name: str, table: Mapping[str, object], scope: Scope) -> Jump:
    """A mark may use those before it."""
    marks: dict[Symbol, Expr] = {}
    for key, value in table.items():
        with located(f"jumps.{name}.{key}"):
            if key == "rate":
                formula = rate = scope.read(value, Place.EQUATION)
                if rate.has(*scope.states.values()):
                    raise InputError(STATE_RATE)
            else:
                formula = scope.read(value, Place.MARK, f"{name}.{key}").xreplace(marks)
                marks[scope.marks[key]] = formula
            for mark in sorted(formula.free_symbols & {*scope.marks.values()}, key=str):
                raise InputError(f"{mark} has not been drawn at this point.")
    return Jump(name, rate, tuple(marks.items()))


def with_sizes(jump: Jump, sizes: Sequence[Expr]) -> Jump:
    sized = replace(jump, sizes=tuple(sizes))
    with located(f"jumps.{jump.name}"):
        for size in sized.drawn_sizes:
            checked(size)
    return sized
