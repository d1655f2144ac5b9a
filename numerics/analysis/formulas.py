"""SymPy expressions as straight-line programs, which hold no names and run on any back end."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any

from sympy import Expr, Integer, Symbol

from numerics.analysis.interpolants import Interpolant
from numerics.core.lanes import Lanes, Value, normal_tail
from numerics.problems.lookups import Lookup
from numerics.problems.symbols import (
    AtLeast,
    Choose,
    Greater,
    Larger,
    Magnitude,
    NormalQuantile,
    Smaller,
    all_parts,
)

_OPERATIONS: dict[str, Callable[..., Value]] = {
    "number": lambda _, number: number,
    "add": lambda _, a, b: a + b,
    "multiply": lambda _, a, b: a * b,
    "NormalTail": normal_tail,
    # A comparison with NaN stays NaN, so that a path gone wrong cannot pass for a zero payoff.
    "greater": lambda lanes, a, b: lanes.where(a > b, 1.0, lanes.where(a <= b, 0.0, nan)),
    "at_least": lambda lanes, a, b: lanes.where(a >= b, 1.0, lanes.where(a < b, 0.0, nan)),
    "lookup": lambda lanes, interpolant, *place: interpolant(lanes, *place),
    "Mixture": lambda lanes, p, a, b: lanes.where(
        p >= 1.0, a, lanes.where(p <= 0.0, b, b + p * (a - b))
    ),
    "choose": lambda lanes, c, a, b: lanes.where(c > 0.5, a, lanes.where(c <= 0.5, b, nan)),
}
_COSTS = {"number": 0, "sqrt": 5, "divide": 4, "pow": 80, "Mixture": 5} | dict.fromkeys(
    ("add", "multiply", "greater", "at_least", "choose", "maximum", "minimum", "fabs"), 1
)
_NAMES = {
    Greater: "greater",
    AtLeast: "at_least",
    Choose: "choose",
    Larger: "maximum",
    Smaller: "minimum",
    Magnitude: "fabs",
    NormalQuantile: "ndtri",
}


@dataclass(frozen=True)
class Formulas:
    """Each instruction appends one value to a list that starts with the inputs.

    >>> from numerics.core.lanes import ARRAYS
    >>> x, y = Symbol("x"), Symbol("y")
    >>> Formulas.of([x, y], [x * y + 1, y**2])(ARRAYS, 2.0, 3.0)
    [7.0, 9.0]
    """

    instructions: tuple[tuple[str, tuple[Any, ...]], ...]
    outputs: tuple[int, ...]
    inputs: int

    @staticmethod
    def of(inputs: Sequence[Symbol], expressions: Sequence[Expr]) -> "Formulas":
        """Compute `expressions` from `inputs`, with each common part computed once."""
        writer = _Writer(inputs, _shared_divisors(expressions))
        outputs = tuple(writer.place(expression) for expression in expressions)
        return Formulas(tuple(writer.instructions), outputs, len(inputs))

    @property
    def cost(self) -> int:
        """Roughly the time taken, in additions."""
        return sum(_COSTS.get(name, 40) for name, _ in self.instructions)

    def __call__(self, lanes: Lanes, *inputs: Value) -> list[Value]:
        assert len(inputs) == self.inputs, "every instruction would read the wrong value"
        values = list(inputs)
        for name, places in self.instructions:
            arguments = places if name == "number" else [values[place] for place in places]
            operation = _OPERATIONS.get(name)
            values.append(
                operation(lanes, *arguments) if operation else lanes.call(name, *arguments)
            )
        return [values[place] for place in self.outputs]


class _Writer:
    def __init__(self, inputs: Sequence[Symbol], shared: Collection[Expr]) -> None:
        self.first, self.shared = len(inputs), shared
        self.places: dict[Expr, int] = {symbol: i for i, symbol in enumerate(inputs)}
        self.instructions: dict[tuple[str, tuple[Any, ...]], int] = {}

    def place(self, expression: Expr) -> int:
        if expression not in self.places:
            self.places[expression] = self._write(expression)
        return self.places[expression]

    def _emit(self, name: str, *arguments: Any) -> int:
        return self.instructions.setdefault((name, arguments), self.first + len(self.instructions))

    def _fold(self, name: str, parts: Sequence[Expr]) -> int:
        result = self.place(parts[0])
        for part in parts[1:]:
            result = self._emit(name, result, self.place(part))
        return result

    def _write(self, e: Expr) -> int:
        if e.is_Symbol:
            raise KeyError(f"{e} is not an input")
        if e.is_Atom:  # substituting numbers can leave i or a complex infinity behind
            return self._emit("number", float(e) if e.is_extended_real else nan)
        if isinstance(e, Lookup):
            interpolant = self._emit("number", Interpolant(e.table, int(e.args[1])))
            return self._emit("lookup", interpolant, *map(self.place, e.place))
        if e.is_Add:
            return self._fold("add", e.args)
        if e.is_Mul:
            above = [f for f in e.args if not _is_reciprocal(f)] or [Integer(1)]
            result = self._fold("multiply", above)
            for factor in filter(_is_reciprocal, e.args):
                if factor in self.shared:
                    result = self._emit("multiply", result, self.place(factor))
                else:
                    result = self._emit("divide", result, self._power(factor.base, -factor.exp))
            return result
        if _is_reciprocal(e):
            return self._emit("divide", self.place(Integer(1)), self._power(e.base, -e.exp))
        if e.is_Pow:
            return self._power(e.base, e.exp)
        name = _NAMES.get(e.func, e.func.__name__)
        return self._emit(name, *map(self.place, e.args))

    def _power(self, base: Expr, exponent: Expr) -> int:
        """By square roots and products where that is possible, which is far cheaper than pow."""
        if not (exponent.is_Rational and exponent.q in (1, 2, 4)):
            return self._emit("pow", self.place(base), self.place(exponent))
        factor = self.place(base)
        for _ in range(exponent.q // 2):
            factor = self._emit("sqrt", factor)
        result = factor
        for bit in f"{exponent.p:b}"[1:]:
            result = self._emit("multiply", result, result)
            if bit == "1":
                result = self._emit("multiply", result, factor)
        return result


def _shared_divisors(expressions: Sequence[Expr]) -> set[Expr]:
    """The reciprocals of roots that several products hold, as those of a root's tangents do.

    Each is computed once, since a division takes ten times as long as a product. The reciprocal of
    a root cannot overflow, as that of a tiny number can.
    """
    factors = (f for part in all_parts(expressions) if part.is_Mul for f in part.args)
    counts = Counter(f for f in factors if _is_reciprocal(f) and f.exp > -1)
    return {factor for factor, count in counts.items() if count > 1}


def _is_reciprocal(e: Expr) -> bool:
    return bool(e.is_Pow and e.exp.is_Rational and e.exp.p < 0)
