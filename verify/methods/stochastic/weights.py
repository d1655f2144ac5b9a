"""The elementary weights of a step, with a given number of noises.

Multiplied out, any stage is Y + Σ z_e g_e. Each evaluation g_e is a or some b_k at another stage,
and z_e is a polynomial in √h and the random variables. So the weights are Butcher's,

    Φ(t) = Σ_e z_e Π_u Φ_e(u),

over the evaluations e of the colour of the root of t and over its children u, where Φ_e is the
weight for the stage of e. Stages are multiplied out only when a tree reaches them.

A tree's weight is the same for every number of noises if the other noises, its bystanders, add
nothing to any sum. When asked to `watch`, we put a bystander in each gap between the noises that a
sum runs over, and see whether its term vanishes. Formulas tell noises apart only by their order,
so one to a gap stands for all.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

from freelie.coloured_trees import ColouredTree, Forest
from freelie.random_polynomials import Law, Polynomial, finite_law, normal_law, uniform_law
from verify.methods.expanding import Expansion, Indices
from verify.methods.formulas import Expression, Product, Reference, Slot, Sum
from verify.methods.method import Numbers
from verify.methods.stochastic.checking import NOISES, Structure, index_names, named_law
from verify.methods.stochastic.step import STEP, Array, Definition, Step, Variable
from verify.methods.table import Entry, Path
from verify.reading.syntax import Call, Name, Node, Number, Operation

# A vector is a polynomial too: the last digits of a monomial say which evaluation it multiplies.
_VECTORS = 1 << 32
_Y = 1
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "eq": operator.eq,
    "ne": operator.ne,
}


class _Noise(Fraction):
    """A noise, or a bystander between two: what counts is its place in their order."""


@dataclass(eq=False)
class _Stage:
    """The argument of some evaluations. `terms` has z_e and the stage of e, by the colour of e."""

    source: tuple[Expression, Path, Indices] | None
    terms: dict[Any, list[tuple[Polynomial, _Stage]]] = field(default_factory=dict)
    bystanders: list[_Stage] = field(default_factory=list)
    weights: dict[ColouredTree, Polynomial] = field(default_factory=dict)
    products: dict[Forest, Polynomial] = field(default_factory=dict)


class Weights(Expansion):
    """E Φ(F) for each forest. `disturbed` is set once a bystander is seen to change a weight."""

    def __init__(
        self, step: Step, structure: Structure, numbers: Numbers, noises: int, watch: bool = False
    ) -> None:
        super().__init__(numbers)
        self._step, self._structure, self._watch = step, structure, watch
        self._noises = [_Noise(k) for k in range(1, noises + 1)]
        self._stages: dict[Hashable, _Stage] = {}
        self._places: dict[tuple[Any, _Stage], int] = {}
        self._evaluations: list[Any] = [None, None]  # for no vector, and for Y
        self._definitions: dict[Hashable, tuple[Polynomial, list[Polynomial]]] = {}
        self._bystanders: list[Polynomial] = []
        self._laws: dict[str, Law] = {}
        self._root = _Stage((step.expression(STEP), STEP, {}))
        # As a variable whose other powers all have the mean 0, √h lets a mean pick out one power.
        self._root_h = self.ring.variable("h", lambda _: 0)
        self.disturbed = False
        if numbers.as_written:
            self._reachable()  # so that a faulty stage is refused, however deep it lies

    def mean(self, forest: Forest, power: int) -> Any:
        """The coefficient of h^(power/2) in E Φ(F) for the whole step."""
        root, mean = (
            self._opened(self._root),
            partial(self.ring.mean, monomial=-power * self._root_h),
        )
        if len(forest) > 1:
            first = self.product(root, forest[:-1])
            return mean(first, self._weight(root, forest[-1])) if first else 0
        ((colour, children),) = forest
        return sum(mean(z, self.product(at, children)) for z, at in root.terms.get(colour, ()))

    def product(self, stage: _Stage, forest: Forest) -> Polynomial:
        """Π Φ(t) over a forest, at one stage."""
        if len(forest) < 2:
            return self._weight(stage, forest[0]) if forest else {0: self.one}
        if forest not in stage.products:
            first = self.product(stage, forest[:-1])
            last = self._weight(stage, forest[-1]) if first else {}
            stage.products[forest] = self.ring.product(first, last)
        return stage.products[forest]

    def _weight(self, stage: _Stage, tree: ColouredTree) -> Polynomial:
        found = stage.weights.get(tree)
        if found is None:
            total: Polynomial = {}
            for z, at in self._opened(stage).terms.get(tree[0], ()):
                self.ring.add_product(total, z, self.product(at, tree[1]))
            found = stage.weights[tree] = self.ring.tidy(total)
            if any(self._weight(term, tree) for term in stage.bystanders):
                self.disturbed = True
        return found

    def undisturbed(self, forests: Sequence[Forest]) -> bool:
        """Whether bystanders leave the weights of these forests as they are."""
        if any(stage.bystanders for stage in self._reachable()):
            for tree in {tree for forest in forests for tree in forest}:
                self._weight(self._root, tree)
        return not self.disturbed

    def _reachable(self) -> set[_Stage]:
        reached, pending = {self._root}, [self._root]
        while pending:
            for terms in self._opened(pending.pop()).terms.values():
                new = [at for _, at in terms if at not in reached]
                pending += new
                reached.update(new)
        return reached

    def _opened(self, stage: _Stage) -> _Stage:
        if stage.source:
            (expression, path, indices), stage.source = stage.source, None
            self._bystanders = []
            state = self._sort(self.expand(expression, path, indices), stage)
            excess = self.total([state, {0: self.numbers.lift(Fraction(-1))}])
            if excess and self.numbers.as_written:
                raise self._step.table.error(
                    path,
                    "in every stage and in the step, the factors of Y must add up to exactly 1.",
                )
            for vector in self._bystanders:
                self.disturbed |= bool(self._sort(vector, term := _Stage(None)))
                stage.bystanders += [term] * bool(term.terms)
        return stage

    def _sort(self, vector: Polynomial, stage: _Stage) -> Polynomial:
        """Fill in the terms of a stage, and return the rest: what multiplies Y, or no vector."""
        shares: dict[int, Polynomial] = defaultdict(dict)
        for key, x in vector.items():
            monomial, place = divmod(key, _VECTORS)
            shares[place if place > _Y else _Y][monomial] = x
        rest = shares.pop(_Y, {})
        for place, z in shares.items():
            colour, at = self._evaluations[place]
            if colour.denominator == 1 and colour <= len(self._noises):  # no tree has a bystander
                stage.terms.setdefault(int(colour), []).append((z, at))
        return rest

    def reference(self, reference: Reference, path: Path, indices: Indices) -> Polynomial:
        name, arguments = reference.name, reference.arguments
        if name == "Y":
            return {_Y: self.one}
        if name == "h":
            return {2 * self._root_h * _VECTORS: self.one}
        if name == "sum":
            return self._sum(reference, self._structure.binders[reference], path, indices)
        if name == "if":
            chosen = arguments[:1] if _holds(reference.indices[0], indices) else arguments[1:]
            return self.expand(chosen[0], path, indices) if chosen else {}
        where = tuple([_index(node, indices) for node in reference.indices])
        if name in ("a", "b"):
            colour = 0 if name == "a" else where[0] if where else 1
            return self._evaluation(colour, arguments[0], path, indices)
        part = self._step.names[name]
        if isinstance(part, Array):
            return self.constant(part.entries[where])
        if isinstance(part, Variable):
            monomial = self.ring.variable((name, where), self.law(name))
            return {(monomial + self._structure.powers[name] * self._root_h) * _VECTORS: self.one}
        return self._definition(part, where)

    def _definition(self, part: Definition, where: tuple[Any, ...]) -> Polynomial:
        if (part, where) not in self._definitions:
            outer, self._bystanders = self._bystanders, []
            indices = dict(zip(part.indices, where, strict=True))
            value = self.expand(self._step.expression(part.path), part.path, indices)
            self._definitions[part, where] = value, self._bystanders
            self._bystanders = outer
        value, bystanders = self._definitions[part, where]
        self._bystanders += bystanders
        return value

    def _evaluation(
        self, colour: Any, argument: Expression, path: Path, indices: Indices
    ) -> Polynomial:
        used = {name: indices[name] for name in _indices_in(argument) if name in indices}
        key: Hashable = argument, tuple(used.items())
        named = self._bare(argument, path)
        if named and (named.name == "Y" or named.name in self._step.names):
            # One stage, however many formulas name it.
            key = named.name, tuple([_index(node, indices) for node in named.indices])
        if key not in self._stages:
            self._stages[key] = _Stage((argument, path, used))
        evaluation = colour, self._stages[key]
        if evaluation not in self._places:
            self._places[evaluation] = len(self._evaluations)
            self._evaluations.append(evaluation)
        return {self._places[evaluation]: self.one}

    def _bare(self, expression: Expression, path: Path) -> Reference | None:
        match expression:
            case Reference():
                return expression
            case Product(((Slot(index), _), (Reference() as named, 1))):
                if self._step.table.constants[Entry(path, index)].text == "1":
                    return named
        return None

    def _sum(
        self, node: Reference, binders: Sequence[tuple[str, int]], path: Path, indices: Indices
    ) -> Polynomial:
        if not binders:
            wanted = all(isinstance(x, Name) or _holds(x, indices) for x in node.indices)
            return self.expand(node.arguments[0], path, indices) if wanted else {}
        (name, size), rest = binders[0], binders[1:]
        values: Sequence[Any] = range(1, size + 1) if size != NOISES else self._noises
        if size == NOISES and self._watch:
            values = sorted({*values, *(x for x in indices.values() if isinstance(x, _Noise))})
            for bystander in _gaps(values):
                term = self._sum(node, rest, path, {**indices, name: bystander})
                self._bystanders += [term] * bool(term)
        return self.total([self._sum(node, rest, path, {**indices, name: x}) for x in values])

    def law(self, name: str) -> Law:
        """The law of a variable at h = 1."""
        if name not in self._laws:
            self._laws[name] = self._read_law(self._step.names[name])
        return self._laws[name]

    def _read_law(self, variable: Any) -> Law:
        step, zero = self._step, self.numbers.lift(Fraction(0))

        def number(expression: Expression, path: Path) -> Any:
            return sum(self.expand(expression, path, {}).values(), zero)

        if variable.values:
            values = [number(step.expression(x), x) for x in variable.values]
            weights = [number(step.expression(x), x) for x in variable.weights]
            equal = [self.numbers.lift(Fraction(1, len(values)))] * len(values)
            law = finite_law(weights or equal, [[x] for x in values])
            invertible = not any(map(self.numbers.vanishes, values))
        else:
            call = named_law(step, variable)
            parameters = (number(x, variable.path) for x in call.arguments)
            law = (normal_law if call.name == "normal" else uniform_law)(*parameters)
            invertible = False

        def moment(exponents: Sequence[int]) -> Any:
            if not invertible and min(exponents, default=0) < 0:
                fix = "a step can divide only by a variable of a finite law without the value 0."
                raise step.table.error(variable.path, fix)
            return law(exponents)

        return moment


def _gaps(noises: Sequence[Fraction]) -> Iterator[_Noise]:
    """A place before, between and after some noises. None of these is a whole number."""
    edges = [Fraction(0), *noises, Fraction(int(noises[-1]) + 1)]
    return (_Noise((low + high) / 2) for low, high in pairwise(edges))


def _index(node: Node, indices: Indices) -> Any:
    if isinstance(node, Name):
        return indices[node.name]
    assert isinstance(node, Number)
    return int(node.value)


def _holds(node: Node, indices: Indices) -> bool:
    match node:
        case Operation("and" | "or" as joint, operands):
            return (all if joint == "and" else any)(_holds(x, indices) for x in operands)
        case Operation("not", (operand,)):
            return not _holds(operand, indices)
        case Operation(test, (left, right)) | Call(test, (left, right)):
            return bool(_TESTS[test](_index(left, indices), _index(right, indices)))
    raise AssertionError("conditions are checked when they are read")


def _indices_in(expression: Expression) -> list[str]:
    match expression:
        case Sum(terms):
            return [name for term in terms for name in _indices_in(term)]
        case Product(factors):
            return [name for base, _ in factors for name in _indices_in(base)]
        case Reference(_, indices, arguments):
            own = [name for node in indices for name in index_names(node)]
            return own + [name for argument in arguments for name in _indices_in(argument)]
    return []
