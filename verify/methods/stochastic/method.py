"""The weak order of a stochastic Runge-Kutta method, for each number of noises in turn.

The weak order is p if one step errs by O(h^(p+1)), that is if E Φ(F) is that of the true solution
up to h^(p+1/2). That concerns forests of weight up to 2p + 1, with as many colours of noise. If
bystanders change no weight, forests that use all of the first m colours therefore decide the order
for any number of noises, and the first m at which one fails is the least that loses it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import count, islice
from math import factorial
from typing import Any, NamedTuple

from freelie.coloured_trees import Forest, colours, differential, exact_mean, forests, symmetry
from freelie.random_polynomials import BeyondReach
from verify.methods.method import Condition, Evaluation, Method, Numbers, Residuals, Tables
from verify.methods.stochastic.checking import check_step
from verify.methods.stochastic.step import STEP, Array, Step, Variable
from verify.methods.stochastic.weights import Weights
from verify.methods.table import Entry, Table, place_text

MAX_FORESTS = 60_000  # of one weight, for one number of noises
MAX_COUNTED_NOISES = 4  # that are tried, if the weights depend on their number


class _Term(NamedTuple):
    forest: Forest
    noises: int
    power: int  # of √h, which in the true solution is the weight of the forest


class _Total(NamedTuple):
    """The sum of the weights of one variable."""

    name: str


@lru_cache(maxsize=64)
def _forests(weight: int, noises: int, additive: bool, all_colours: bool) -> tuple[Forest, ...]:
    found = list(islice(forests(weight, noises, additive=additive), MAX_FORESTS + 1))
    if len(found) > MAX_FORESTS:
        raise BeyondReach(f"with {_noises(noises)}, the next order has too many trees")
    if all_colours and noises > 1:
        found = [x for x in found if len({0, *colours(x)}) > noises]
    return tuple(found)


def _noises(number: int) -> str:
    return f"{number} noise{'s' * (number > 1)}"


class StochasticRungeKutta(Method):
    """A step of one of the shipped families, or one that is written out."""

    measure, highest = "weak_order", 4

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.step = Step(table)
        self.structure = check_step(self.step)
        names = self.step.names
        self._weighted = {n: x for n, x in names.items() if isinstance(x, Variable) and x.weights}

    def conditions(self, order: int, exact: Numbers | None) -> Iterator[Sequence[Condition]]:
        step, local = self.step, True
        if order == 1:
            yield [Condition(_Total(name), Fraction(1), 1, 1) for name in self._weighted]
        powers = range(2 * order if order > 1 else 1 - 2 * self.structure.deficit, 2 * order + 2)
        for noises in count(1):
            tested: list[Forest] = []
            for power in powers:
                batch = self._batch(power, noises, local)
                tested += [condition.term.forest for condition in batch]
                yield batch
            if noises == step.noises:
                return
            local = local and exact is not None and self._is_local(exact, noises, tested)
            if local and noises == powers[-1]:
                return
            if not local and step.noises is None and noises >= MAX_COUNTED_NOISES:
                raise BeyondReach(
                    f"order {order} holds for up to {noises} noises, but the step changes with "
                    f"their number in a way that allows no proof for all. Set noises = {noises}"
                )

    def _batch(self, power: int, noises: int, all_colours: bool) -> list[Condition]:
        """The conditions on the terms of size h^(power/2)."""
        step, structure = self.step, self.structure
        # A coefficient may be squared at a vertex, and a variable's values enter as often.
        size, degree = 1 / factorial(max(power, 0) // 2), 2 * max(power, 2)
        targets = {
            forest: exact_mean(forest, step.stratonovich) if weight == power else Fraction(0)
            for weight in range(power if structure.graded else 1, power + 1)
            for forest in _forests(weight, noises, step.additive, all_colours)
        }
        if structure.deficit and (noises == 1 or not all_colours):
            # A single vertex that is too large shows in its mean square.
            large = (k for k in range(noises + 1) if power < (2 if k else 4))
            targets |= {((k, ()), (k, ())): Fraction(0) for k in large}
        return [Condition(_Term(x, noises, power), y, size, degree) for x, y in targets.items()]

    def _is_local(self, exact: Numbers, noises: int, tested: Sequence[Forest]) -> bool:
        return Weights(self.step, self.structure, exact, noises, watch=True).undisturbed(tested)

    def evaluation(self, numbers: Numbers) -> Evaluation:
        weights = cache(lambda noises: Weights(self.step, self.structure, numbers, noises))

        def value(term: _Term | _Total) -> Any:
            if isinstance(term, _Total):
                return weights(1).law(term.name)(())
            return weights(term.noises).mean(term.forest, term.power)

        return value

    def term_text(self, term: _Term | _Total) -> str:
        if isinstance(term, _Total):
            return f"the total weight of {term.name}"
        vertices = colours(term.forest)
        usual = term.power == len(vertices) + vertices.count(0)
        return differential(term.forest) + f" h^{term.power / 2:g}" * (not usual)

    def degree(self, order: int) -> int:
        return 2 * order + 1

    def scope(self) -> str:
        step = self.step
        noises = f"up to {_noises(step.noises)}" if step.noises else "any number of noises"
        noises = noises.removeprefix("up to " * (step.noises == 1))
        noises = noises.replace("noise", "additive noise") if step.additive else noises
        return (
            f"on coloured trees, for {'Stratonovich' if step.stratonovich else 'Itô'} and {noises}"
        )

    def error_terms(
        self, order: int, failing: Condition, residuals: Residuals
    ) -> tuple[int, dict[str, Any]] | None:
        if isinstance(failing.term, _Total):
            return None
        _, noises, power = failing.term
        batch = self._batch(power, noises, all_colours=False)
        pairs = zip((condition.term for condition in batch), residuals(batch), strict=True)
        return power, {self.term_text(term): x / symmetry(term.forest) for term, x in pairs}

    def negative_weight(self, numbers: Numbers) -> str | None:
        expansion = Weights(self.step, self.structure, numbers, 1)
        for path in (path for variable in self._weighted.values() for path in variable.weights):
            if expansion.expand(self.step.expression(path), path, {}).get(0, 0) < 0:
                return place_text(path)
        return None

    def suspects(self) -> list[Entry]:
        """A repair must not make an explicit method implicit."""
        spared = set()
        for part in self.step.names.values():
            if isinstance(part, Array) and len(part.shape) == 2:
                upper = {entry for (i, j), entry in part.entries.items() if j >= i}
                if not any(self.table.constants[entry].value for entry in upper):
                    spared |= upper
        return [entry for entry in self.table.entries if entry not in spared]

    def facts(self, failing: Condition | None) -> dict[str, Any]:
        term = failing.term if failing else None
        return {
            "calculus": "stratonovich" if self.step.stratonovich else "ito",
            "noises": self.step.noises,
            "additive": self.step.additive,
            "failing_noises": term.noises if isinstance(term, _Term) else term and 1,
        }

    def remarks(self, order: int, failing: Condition) -> list[str]:
        if isinstance(failing.term, _Total):
            return []
        _, noises, weight = failing.term
        notes = []
        if noises > 1:
            fewer = f"up to {noises - 1} noises" if noises > 2 else "1 noise"
            notes.append(
                f"Weak order {order + 1} holds with {fewer}, and first fails with {noises}."
            )
        if weight % 2 and weight > 2:
            notes.append(
                f"With {_noises(noises)}, one step errs by h^{weight / 2}: "
                f"the order is {weight / 2 - 1}, or {order} as a whole number."
            )
        return notes

    def tables(self, precision: int | None) -> Tables:
        step, constants = self.step, self.table.constants
        values: dict[str, Any] = {}
        lines = [f"step = {step.text(STEP)}"]
        for name, part in step.names.items():
            if isinstance(part, Array):
                flat, width = [constants[x] for x in part.entries.values()], part.shape[-1:]
                rows = [flat[i : i + sum(width)] for i in range(0, len(flat), sum(width) or 1)]
                values[name] = (flat[0], flat, rows)[len(part.shape)]
            elif name not in self.structure.powers:
                continue
            elif isinstance(part, Variable) and part.values:
                odds = ", ".join(map(step.text, part.weights))
                how = f"with the weights {odds}" if odds else "with equal weights"
                lines.append(
                    f"{part.path[-1]} takes {', '.join(map(step.text, part.values))} {how}"
                )
            else:
                sign = "~" if isinstance(part, Variable) else "="
                lines.append(f"{part.path[-1]} {sign} {step.text(part.path)}")
        return Tables(values, lines)
