"""From the tables that declare names to the scope in which expressions are read."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from sympy import Symbol

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.problems.expressions import Scope
from numerics.problems.lookups import TableAtom
from numerics.problems.market_data import read_table
from numerics.problems.scope import names_in
from numerics.problems.tables import named_values
from verify.parsing import Call, Name, Node, Operation, expression_tree, located

MAX_STATES = 1000
#: With its definitions written out, an expression may be this deep. Python's stack allows no more.
_DEEPEST = 150


def declare(
    states: list[str],
    parameters: object,
    definitions: object = None,
    tables: object = None,
    jumps: Mapping[str, Mapping[str, object]] | None = None,
) -> Scope:
    if not 1 <= len(states) <= MAX_STATES:
        raise InputError(f"equations: expected from 1 to {MAX_STATES:,}, not {len(states):,}.")
    given = {"parameters": parameters, "definitions": definitions, "tables": tables}
    named = {key: named_values({} if t is None else t, key) for key, t in given.items()}
    marks = {name: None for table in (jumps or {}).values() for name in table if name != "rate"}
    homes = dict.fromkeys(states, "a state")
    for key, names in (*named.items(), ("jumps", marks)):
        for name in names:
            if name in homes:
                start = "; an initial value goes under [initial]" * (name in states)
                raise InputError(f"{key}.{name}: {name} is also {homes[name]}. Rename one{start}.")
            homes[name] = f"under [{key}]"
    if "dt" in homes:
        raise InputError(
            "dt cannot be declared: it is the differential of time. The steps are chosen when the "
            "problem is simulated."
        )

    trees, atoms = {}, {}
    for name, value in named["definitions"].items():
        with located(f"definitions.{name}"):
            trees[name] = expression_tree(value)
    for name, value in named["tables"].items():
        with located(f"tables.{name}"):
            atoms[name] = TableAtom(name, read_table(value))
    own, numbers, drawn = ({n: Symbol(n) for n in k} for k in (states, named["parameters"], marks))
    scope = Scope(own, numbers, trees, atoms, tuple(jumps or ()), drawn)
    _check_definitions(scope)
    return scope


def _check_definitions(scope: Scope) -> None:
    """What can be known of them before they are used."""
    trees = scope.definitions
    needs = {name: {*names_in(tree)} & trees.keys() for name, tree in trees.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"definitions: {cycle[0]} is defined by itself ({' needs '.join(cycle)})."
        ) from None
    depths: dict[str, int] = {}

    def depth(node: Node) -> int:
        match node:
            case Name(name):
                if not (name in scope or scope.is_differential(name) or scope.is_built_in(name)):
                    hint = did_you_mean(name, [*scope.states, *scope.parameters, *trees])
                    raise InputError(f"unknown name {name[:40]!r}. {hint}")
                return 1 + depths.get(name, 0)
            case Call(name, parts) | Operation(name, parts):
                return 2 + max(depths.get(name, 0), *map(depth, parts))
        return 1

    for name in order:
        with located(f"definitions.{name}"):
            depths[name] = depth(trees[name])
            if depths[name] > _DEEPEST:
                raise InputError("definitions refer to one another too deeply.")
