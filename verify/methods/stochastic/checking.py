"""Whether the formulas of a step make sense, and what each of their sums runs over.

An index runs over the stages if it subscripts a coefficient, and over the noises if it subscripts
b. Every expression is a number or a vector, whose terms have a range of powers of h. Counting a as
1/h and b as 1/√h, no increment of a stage may have a negative power, so that a tree of weight w is
at most of size h^(w/2). The step itself may divide by more where the stage makes up for it, as in
the difference b(Y + δ) - b(Y - δ) with δ of size h. That leaves only single vertices in doubt.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import NamedTuple

from freelie.errors import did_you_mean
from verify.methods.formulas import MAX_POWER, Expression, Product, Reference, Slot, Sum, node_text
from verify.methods.stochastic.step import RESERVED, STEP, Array, Definition, Step, Variable
from verify.methods.table import Entry, Path
from verify.reading.messages import describe
from verify.reading.syntax import Call, Name, Node, Number, Operation

NOISES = 0  # in place of a number of stages
Scope = Mapping[str, Hashable]  # each bound index, and the key under which its range is found
Binders = dict[Reference, list[tuple[str, int]]]  # of each sum: its indices, and their ranges


class _Type(NamedTuple):
    vector: bool
    low: float  # the least power of h, among the terms other than Y
    high: float
    random: int = 0  # a bound on the degree in the random variables


_NUMBER = _Type(False, 0, 0)
_STATE = _Type(True, inf, -inf)


@dataclass(frozen=True)
class Structure:
    """What the formulas of a step imply.

    `powers` has the power of √h in each name that is used. The step is `graded` if each tree has
    only the power of its weight, and its single vertices may lack up to `deficit` powers of √h.
    """

    binders: Binders
    powers: Mapping[str, int]
    graded: bool
    deficit: int


def check_step(step: Step) -> Structure:
    """Refuse a step that is no Runge-Kutta method, and find the structure of one that is."""
    return _Checker(step).structure()


def index_names(node: Node) -> Iterator[str]:
    """The indices in a subscript or a condition."""
    match node:
        case Name(name):
            yield name
        case Call(_, operands) | Operation(_, operands):
            for operand in operands:
                yield from index_names(operand)


class _Checker:
    """A type of None is that of a plain 0, which fits anywhere."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self.types: dict[str, _Type | None] = {}
        self.open: list[str] = []
        self.stages: list[tuple[Reference, Path, Scope]] = []
        self.gains: dict[Reference, float] = {}  # the power that a child adds, once that is known
        self.sums: dict[Reference, list[str]] = {}
        # Indices with the same range form classes, led by that range once it is known.
        self.leaders: dict[Hashable, Hashable] = {}
        self.literals: list[tuple[int, Hashable, Path]] = []
        self.summed: set[str] = set()  # the names that an index subscripts somewhere

    def structure(self) -> Structure:
        step = self.step
        whole = self.stage(step.expression(STEP), STEP, {})
        stages = {}
        while self.stages:  # stages wait their turn, since an implicit one refers to itself
            call, path, scope = self.stages.pop()
            stages[call] = self.stage(call.arguments[0], path, scope)
            if stages[call].low < 0:
                raise step.table.error(path, f"a stage is too far from Y here. {_SIZES}")
        for value, index, path in self.literals:
            self.check_literal(value, index, path)
        for name, part in step.names.items():
            if name not in self.types and not step.family:
                raise step.table.error(part.path, "the step does not use this. Remove it.")
        self.check_entries_used()
        binders = {
            node: [(name, self.range((node, name))) for name in names]
            for node, names in self.sums.items()
        }
        powers = {
            name: int(2 * x.low) if x and not x.vector else 0 for name, x in self.types.items()
        }
        self.types, self.gains = {}, {call: found.low for call, found in stages.items()}
        if self.stage(step.expression(STEP), STEP, {}).low < 0:
            raise step.table.error(STEP, f"this is too far from Y. {_SIZES}")
        graded = whole.low >= 0 and all(x.high <= 0 for x in (whole, *stages.values()))
        return Structure(binders, powers, graded, int(max(-2 * whole.low, 0)))

    def stage(self, expression: Expression, path: Path, scope: Scope) -> _Type:
        found = self.type(expression, path, scope)
        if not (found and found.vector):
            raise self.step.table.error(
                path, "a stage or a step is Y plus increments, not a number."
            )
        return found

    def check_literal(self, value: int, index: Hashable, path: Path) -> None:
        size = self.range(index)
        if size == NOISES and not value == self.step.noises == 1:
            fault = "a noise can be named by its number only with noises = 1. Use sum(k, ...)."
            raise self.step.table.error(path, fault)
        if size != NOISES and not 1 <= value <= size:
            raise self.step.table.error(path, f"the index {value} is not from 1 to {size}.")

    def check_entries_used(self) -> None:
        """A list that only numbers subscript has no place for an entry beyond the last of them."""
        for name, part in self.step.names.items():
            if isinstance(part, Array) and len(part.shape) == 1 and name not in self.summed:
                last = max(value for value, index, _ in self.literals if index == (name, 0))
                if last < part.shape[0]:
                    fault = f"the step uses {last} entries, not {part.shape[0]}."
                    raise self.step.table.error(part.path, fault)

    def leader(self, index: Hashable) -> Hashable:
        while index in self.leaders:
            index = self.leaders[index]
        return index

    def range(self, index: Hashable) -> int:
        leader = self.leader(index)
        return leader if isinstance(leader, int) else NOISES

    def join(self, first: Hashable, second: Hashable, path: Path, what: str) -> None:
        first, second = self.leader(first), self.leader(second)
        if first == second:
            return
        if not isinstance(first, int):
            self.leaders[first] = second
        elif not isinstance(second, int):
            self.leaders[second] = first
        else:
            one, other = (f"{n} stages" if n else "the noises" for n in (first, second))
            raise self.step.table.error(path, f"{what} runs over both {one} and {other}.")

    def subscript(self, node: Node, index: Hashable, path: Path, scope: Scope, of: str) -> None:
        if isinstance(node, Number) and node.value.denominator == 1 and not node.ulp:
            self.literals.append((int(node.value), index, path))
        elif isinstance(node, Name) and node.name in scope:
            self.join(scope[node.name], index, path, f"the index {node.name} of {of}")
            self.summed.add(of)
        else:
            fix = "An index is a whole number, or a name from sum(...) or from the formula's key."
            raise self.step.table.error(path, f"unknown index {describe(node_text(node))}. {fix}")

    def condition(self, node: Node, path: Path, scope: Scope) -> None:
        match node:
            case Operation("and" | "or" | "not", operands):
                for operand in operands:
                    self.condition(operand, path, scope)
            case Operation("<" | "<=" | ">" | ">=", sides) | Call("eq" | "ne", (_, _) as sides):
                shared = object()
                for side in sides:
                    self.subscript(side, shared, path, scope, "a comparison")
            case _:
                found = describe(node_text(node))
                raise self.step.table.error(path, f"expected a condition such as k < l: {found}.")

    def type(self, expression: Expression, path: Path, scope: Scope) -> _Type | None:
        match expression:
            case Slot(index):
                return _NUMBER if self.step.table.constants[Entry(path, index)].value else None
            case Sum(terms):
                return self.alike([self.type(term, path, scope) for term in terms], path)
            case Product(factors):
                return self.product([(self.type(x, path, scope), n) for x, n in factors], path)
        return self.reference(expression, path, scope)

    def alike(self, types: Sequence[_Type | None], path: Path) -> _Type | None:
        known = [found for found in types if found]
        if not known:
            return None
        vectors, lows, highs, randoms = zip(*known, strict=True)
        if any(vectors) != all(vectors):
            fault = "this adds a number to a vector. Y, a(...) and b(...) are vectors."
            raise self.step.table.error(path, fault)
        return _Type(vectors[0], min(lows), max(highs), max(randoms))

    def product(self, factors: Sequence[tuple[_Type | None, Fraction]], path: Path) -> _Type | None:
        known = [(found, n) for found, n in factors if found]
        if [n for found, n in known if found.vector] not in ([], [1]):
            fault = "Y, a(...) and b(...) are vectors, which can only be added and scaled."
            raise self.step.table.error(path, fault)
        random = sum(found.random * abs(int(n)) for found, n in known)
        if random > MAX_POWER:
            fault = f"the degree in the random variables is limited to {MAX_POWER}."
            raise self.step.table.error(path, fault)
        if any(n < 0 and found.low != found.high for found, n in known):
            raise self.step.table.error(path, "this divides by a sum of different powers of h.")
        if any(n.denominator > 2 for _, n in known):
            raise self.step.table.error(path, "the powers of h must be multiples of 1/2.")
        low, high = (sum(found[end] * float(n) for found, n in known) for end in (1, 2))
        if any(MAX_POWER < abs(power) < inf for power in (low, high)):
            raise self.step.table.error(path, f"the powers of h are limited to {MAX_POWER}.")
        vector = any(found.vector for found, _ in known)
        return _Type(vector, low, high, random) if len(known) == len(factors) else None

    def reference(self, node: Reference, path: Path, scope: Scope) -> _Type | None:
        name, error = node.name, self.step.table.error
        shape = len(node.indices), len(node.arguments)
        if name in self.step.names:
            return self.declared(node, path, scope)
        if name in ("Y", "h") and shape == (0, 0):
            return _STATE if name == "Y" else _Type(False, 1, 1)
        if (name, shape) in (("a", (0, 1)), ("b", (1, 1))) or (
            (name, shape, self.step.noises) == ("b", (0, 1), 1)
        ):
            for index in node.indices:
                self.subscript(index, NOISES, path, scope, "b")
            self.stages.append((node, path, scope))
            power = (-1 if name == "a" else -0.5) + self.gains.get(node, 0)
            return _Type(True, power, power)
        if name == "if" and shape in ((1, 1), (1, 2)):
            self.condition(node.indices[0], path, scope)
            return self.alike([self.type(x, path, scope) for x in node.arguments], path)
        if name == "sum" and node.indices:
            return self.type(node.arguments[0], path, self.bind(node, path, scope))
        if name in _USES:
            raise error(path, f"write {name} as in {_USES[name]}.")
        if name in scope:
            raise error(
                path, f"the index {name} is no number. Put it in brackets, as in c[{name}]."
            )
        hint = did_you_mean(name, [*self.step.names, *RESERVED[:6]])
        raise error(path, f"unknown name {describe(name)}. {hint}")

    def bind(self, node: Reference, path: Path, scope: Scope) -> Scope:
        inner, names = dict(scope), []
        for index in node.indices:
            new = [name for name in dict.fromkeys(index_names(index)) if name not in inner]
            inner |= {name: (node, name) for name in new}
            names += new
            if not isinstance(index, Name):
                self.condition(index, path, inner)
            elif not new:
                raise self.step.table.error(path, f"the index {index.name} is already in use here.")
        if not names:
            raise self.step.table.error(path, "this sum has no index of its own.")
        self.sums[node] = names
        return inner

    def declared(self, node: Reference, path: Path, scope: Scope) -> _Type | None:
        name, part = node.name, self.step.names[node.name]
        count = len(part.shape if isinstance(part, Array) else part.indices)
        if len(node.indices) != count:
            fault = f"{name} is used with {len(node.indices)} indices, but it has {count}."
            raise self.step.table.error(part.path if self.step.family else path, fault)
        for position, index in enumerate(node.indices):
            if isinstance(part, Array):
                self.leaders[name, position] = part.shape[position]
            self.subscript(index, (name, position), self.blame(part, path), scope, name)
        if name in self.open:
            fault = f"{name} is defined by itself. It may return only inside a(...) or b(...)."
            raise self.step.table.error(part.path, fault)
        if name not in self.types:
            self.open.append(name)
            self.types[name] = self.type_of(name, part)
            self.open.pop()
        return self.types[name]

    def blame(self, part: Array | Definition | Variable, path: Path) -> Path:
        """The formulas of a family are right, so a fault is in the shape of a coefficient."""
        return part.path if self.step.family and isinstance(part, Array) else path

    def type_of(self, name: str, part: Array | Definition | Variable) -> _Type | None:
        if isinstance(part, Array):
            return _NUMBER
        step = self.step
        if isinstance(part, Definition):
            scope = {index: (name, position) for position, index in enumerate(part.indices)}
            return self.type(step.expression(part.path), part.path, scope)
        if part.values:
            values = [self.type(step.expression(x), x, {}) for x in part.values]
        else:
            values = [self.type(x, part.path, {}) for x in named_law(step, part).arguments]
        weights = [self.type(step.expression(x), x, {}) for x in part.weights]
        found = self.alike(values, part.path)
        if any(x != _NUMBER for x in weights if x) or (
            found and (found.vector or found.random or found.low != found.high)
        ):
            fault = "values are numbers times one power of h, and weights are plain numbers."
            raise step.table.error(part.path, fault)
        return found and found._replace(random=1)


def named_law(step: Step, variable: Variable) -> Reference:
    """The call of normal or uniform that gives a variable its law."""
    match step.expression(variable.path):
        case Product(((_, _), (Reference("normal" | "uniform", _, (_, _)) as law, 1))):
            if step.table.constants[Entry(variable.path, 0)].value == 1:
                return law
    raise step.table.error(
        variable.path,
        'expected "normal(mean, sd)", "uniform(low, high)", or a table of values and weights.',
    )


_SIZES = "Each a(...) needs a factor of size h, and each b(...) one of size sqrt(h)."
_USES = {
    "Y": "Y + a(Y)*h",
    "h": "h*a(Y)",
    "a": "a(Y)",
    "b": "b[k](Y), or as b(Y) with noises = 1",
    "if": "if(k < l, V[k,l], -V[l,k])",
    "sum": "sum(k, b[k](Y)*I[k])",
    "normal": '"I[k]" = "normal(0, sqrt(h))", under variables',
    "uniform": 'U = "uniform(0, 1)", under variables',
}
