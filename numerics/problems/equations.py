"""From equations as one writes them on paper to drift and diffusion fields."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal

from sympy import Add, Expr, S, Symbol

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.problems.allowed import checked
from numerics.problems.expressions import Builder, Scope
from numerics.problems.functions import product
from numerics.problems.jumps import Jump, with_sizes
from numerics.problems.printing import format_expression
from numerics.problems.scope import NOISE_PREFIXES, Place
from numerics.problems.tables import as_list, declared_name
from verify.parsing import Name, Node, Operation, describe, fold_key, located

MAX_NOISES = 1000
MAX_CHAIN = 20

Calculus = Literal["ito", "stratonovich"]
# The coefficient of each differential. Under _NONE is what has no differential.
Form = dict[str, Expr]
_NONE = ""


@dataclass(frozen=True)
class SDE:
    """dX_i = drift[i] dt + Σ_j diffusion[i][j] dW_j + jumps, exactly as it was written."""

    states: tuple[Symbol, ...]
    noises: tuple[str, ...]
    parameters: tuple[Symbol, ...]
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]
    calculus: Calculus
    jumps: tuple[Jump, ...] = ()
    #: The condition on which a path stops, and those that reflecting walls keep true.
    stop: Expr | None = None
    reflect: tuple[Expr, ...] = ()
    #: Once it is prepared for the simulator: the rows whose initial values are drawn, and the laws.
    starts: tuple[tuple[int, Expr], ...] = ()


def read_calculus(value: object) -> Calculus:
    """The calculus, however it is accented or shortened.

    >>> read_calculus("Itô"), read_calculus("Strat")
    ('ito', 'stratonovich')
    """
    if isinstance(value, str):
        word = fold_key(unicodedata.normalize("NFKD", value).encode("ascii", "ignore").decode())
        if word == "ito":
            return "ito"
        if word.rstrip(".") in ("strat", "strato", "stratonovich", "stratonovitch"):
            return "stratonovich"
    raise InputError(
        f'calculus: expected "ito" or "stratonovich", not {describe(value)}. '
        "The same equations mean different things in the two."
    )


def match_states(keys: Iterable[str], initial: Mapping[str, object]) -> dict[str, str]:
    """The key of each state's equation: `dS`, or just `S`."""
    found: dict[str, str] = {}
    for key in keys:
        prefixed = key.startswith("d") and len(key) > 1
        state = key[1:] if prefixed and (key[1:] in initial or key not in initial) else key
        if state not in initial:
            near = [name for name in initial if fold_key(name).rstrip("0") == fold_key(state)]
            fix = f"Rename {near[0]} to {state}" if near else f"Add {state} = ..."
            raise InputError(
                f"initial: the state {state} has no initial value. {fix} in [initial]."
            )
        if found.setdefault(state, key) != key:
            raise InputError(f"equations: {found[state]} and {key} are both equations for {state}.")
    for name in initial:
        if name not in found:
            raise InputError(
                f"initial.{name}: there is no equation d{name}. Add one, or move {name} to "
                f"[parameters]. {did_you_mean(name, found)}"
            )
    return found


def read_equations(
    equations: Mapping[str, object],
    keys: Mapping[str, str],
    scope: Scope,
    calculus: Calculus,
    jumps: Sequence[Jump],
) -> tuple[SDE, list[str]]:
    """The SDE, and warnings about what may have been meant otherwise."""
    forms: dict[str, Form] = {}
    for state, key in keys.items():
        with located(f"equations.{key}"):
            forms[f"d{state}"] = _read_form(equations[key], scope)
    # `dW = "dW"` says that the state W is the Brownian motion itself, and likewise for t.
    itself = {name for name, form in forms.items() if form == {name: 1}}
    itself = {name for name in itself if name == "dt" or scope.is_noise(name)}
    if "dt" in forms and "dt" not in itself:
        raise InputError("equations.dt: dt is the differential of time. Rename the state t.")
    increments = forms.keys() - itself
    for name in (name for name in scope.jumps if f"d{name}" in increments):
        raise InputError(
            f"jumps.{name}: {name} is also a state. Rename one, or let it count the jumps with "
            f'd{name} = "d{name}".'
        )
    warnings = [
        f"{name} in the equation {user} is read as the change in the state {name[1:]}, not as a "
        "new Brownian motion."
        for user, form in forms.items()
        for name in form
        if name in increments and name.startswith(NOISE_PREFIXES)
    ]
    _substitute(forms, increments)
    driving = {name[1:] for form in forms.values() for name in form}
    noises = sorted(driving - {"t", *scope.jumps}, key=_natural)
    warnings += _check_noises(noises)
    rows = list(forms.values())
    drift = [row.get("dt", S.Zero) for row in rows]
    diffusion = [[row.get(f"d{noise}", S.Zero) for noise in noises] for row in rows]
    for key, row in zip(keys.values(), rows, strict=True):
        for name, part in row.items():
            own = [mark for jump in jumps if f"d{jump.name}" == name for mark, _ in jump.marks]
            for mark in sorted(part.free_symbols & {*scope.marks.values()} - {*own}, key=str):
                raise InputError(
                    f"equations.{key}: {mark} multiplies {name}, but is drawn at other jumps."
                    if name[1:] in scope.jumps
                    else f"equations.{key}: {mark} is drawn at each jump, so "
                    f"it cannot multiply {name}. To compensate the jumps, use its mean."
                )
    sized = tuple(with_sizes(j, [row.get(f"d{j.name}", S.Zero) for row in rows]) for j in jumps)
    warnings += [f"no equation has d{j.name}." for j in jumps if j.name not in driving]
    return replace(_assemble(scope, noises, drift, diffusion, calculus), jumps=sized), warnings


def read_fields(
    drift: object, diffusion: object, noises: object, scope: Scope, calculus: Calculus
) -> SDE:
    """The SDE with a drift vector, and a diffusion matrix that has one row for each state."""
    count = len(scope.states)
    vector, matrix = _rows(drift), _rows(diffusion)
    if count == 1:  # a flat list is then the one row
        matrix = [[entry for row in matrix for entry in row]] if _is_column(matrix) else matrix
    entries = [entry for row in vector for entry in row]
    if len(entries) != count:
        raise InputError(
            f"drift: expected one entry for each of {count} states, not {len(entries)}."
        )
    if len(matrix) != count or len({len(row) for row in matrix}) != 1:
        raise InputError(
            f"diffusion: expected one row for each of {count} states, and in every row one entry "
            "for each Brownian motion."
        )
    width = len(matrix[0])
    given = [f"W{j}" for j in range(1, width + 1)] if noises is None else as_list(noises) or []
    names = [declared_name(name, "noises") for name in given]
    if len(set(names)) != len(names) or len(names) != width:
        raise InputError(f"noises: expected {width} different names, one for each column.")
    _check_noises(names)

    def read(entry: object, where: str) -> Expr:
        with located(where):
            return scope.read(entry, Place.EQUATION)

    return _assemble(
        scope,
        names,
        [read(entry, f"drift[{i}]") for i, entry in enumerate(entries, 1)],
        [
            [read(entry, f"diffusion[{i},{j}]") for j, entry in enumerate(row, 1)]
            for i, row in enumerate(matrix, 1)
        ],
        calculus,
    )


def _rows(value: object) -> list[list[Any]]:
    rows = [value] if (listed := as_list(value)) is None else listed
    return [[row] if (entries := as_list(row)) is None else entries for row in rows]


def _is_column(matrix: Sequence[Sequence[object]]) -> bool:
    return all(len(row) == 1 for row in matrix)


def _assemble(
    scope: Scope,
    noises: Sequence[str],
    drift: Sequence[Expr],
    diffusion: Sequence[Sequence[Expr]],
    calculus: Calculus,
) -> SDE:
    states, parameters = tuple(scope.states.values()), tuple(scope.parameters.values())
    return SDE(
        states, tuple(noises), parameters, tuple(drift), tuple(map(tuple, diffusion)), calculus
    )


def _read_form(value: object, scope: Scope) -> Form:
    form = _split(scope.tree(value), Builder(scope))
    for coefficient in form.values():
        checked(coefficient)
    if (rest := form.pop(_NONE, S.Zero)) != 0:
        declared = [symbol.name for symbol in rest.free_symbols if symbol.name.startswith("d")]
        clash = [name for name in declared if name.startswith(NOISE_PREFIXES)]
        note = f" ({clash[0]} is declared, so it is not a differential.)" if clash else ""
        raise InputError(
            f"the term {describe(format_expression(rest))} has no dt or dW. "
            f"If it is drift, multiply it by dt.{note}"
        )
    return form


def _split(node: Node, builder: Builder) -> Form:
    """Collect the coefficient of each differential, without expanding anything else."""
    match node:
        case Name(name) if builder.scope.is_differential(name):
            return {name: S.One}
        case Name(name) if name in builder.scope.definitions:
            builder.count()
            with located(f"in {name}"):
                return _split(builder.scope.definitions[name], builder)
        case Operation("-", (operand,)):
            return {name: -part for name, part in _split(operand, builder).items()}
        case Operation("+", terms):
            return _added(_split(term, builder) for term in terms)
        case Operation("*", factors):
            forms = [_split(factor, builder) for factor in factors]
            plain = [form[_NONE] for form in forms if form.keys() == {_NONE}]
            linear = [form for form in forms if form.keys() != {_NONE}] or [{_NONE: S.One}]
            if len(linear) > 1:
                first, second = (max(form) for form in linear[:2])
                raise InputError(
                    f"{first} is multiplied by {second}. Each term must be a coefficient times "
                    "just one of dt and dW."
                )
            return {name: product([*plain, part]) for name, part in linear[0].items()}
    return {_NONE: builder.build(node, Place.EQUATION)}


def _added(forms: Iterable[Form]) -> Form:
    terms = defaultdict(list)
    for form in forms:
        for name, part in form.items():
            terms[name].append(part)
    return {name: Add(*parts) for name, parts in terms.items()}


def _substitute(forms: dict[str, Form], increments: set[str]) -> None:
    """Replace the differential of a state, on any right-hand side, by that state's equation."""
    uses = {name: [other for other in form if other in increments] for name, form in forms.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1]
        noise = next((name for name in cycle if name.startswith(NOISE_PREFIXES)), None)
        fix = f" If {noise} is noise, call it {noise}1: {noise[1:]} is a state." if noise else ""
        raise InputError(
            f"equations: {cycle[0]} is defined by itself ({' needs '.join(reversed(cycle))}).{fix}"
        ) from None
    depth: dict[str, int] = {}
    for name in order:
        depth[name] = max((depth[other] + 1 for other in uses[name]), default=0)
        if depth[name] > MAX_CHAIN:
            raise InputError(
                f"equations.{name}: equations refer to one another more than {MAX_CHAIN} deep."
            )
        if uses[name]:
            with located(f"equations.{name}"):
                form = _added(
                    {inner: product([part, factor]) for inner, factor in forms[other].items()}
                    if other in increments
                    else {other: part}
                    for other, part in forms[name].items()
                )
                forms[name] = {other: checked(part) for other, part in form.items()}


def _natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """The key that sorts W2 before W10."""
    pieces = re.split(r"([0-9]+)", name)
    return [(len(piece) * (i % 2), piece) for i, piece in enumerate(pieces)], name


def _check_noises(noises: Sequence[str]) -> list[str]:
    """Any name after dW is a new Brownian motion, so a slip of the pen would go unnoticed."""
    if len(noises) > MAX_NOISES:
        raise InputError(f"there are more than {MAX_NOISES:,} Brownian motions.")
    warnings = []
    spellings: dict[str, str] = {}
    for noise in noises:
        if re.search(r"(dt|d[WBZ][0-9]*)$", noise):
            raise InputError(
                f"equations: d{noise} looks like two differentials run together. Add the missing "
                "operator, or rename it."
            )
        if (twin := spellings.setdefault(re.sub(r"_|t$", "", noise), noise)) != noise:
            warnings.append(f"d{twin} and d{noise} are read as different Brownian motions.")
    return warnings
