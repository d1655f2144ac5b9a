"""Vector fields as formulas, and their flows by a Runge-Kutta method."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Add, Expr, Mul, Symbol

from numerics.analysis.equations import MIDDLE
from numerics.analysis.formulas import Formulas
from numerics.core.lanes import Lanes, State, Value
from numerics.problems.symbols import TIME


@dataclass(frozen=True)
class Butcher:
    """The numbers of an explicit, verified tableau."""

    A: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    c: tuple[float, ...]


@dataclass(frozen=True)
class Field:
    """W = Σ amount_i V_i, where the amounts are a flow's share of time and of each noise.

    Along one flow the amounts and the parameters are fixed, so their products are computed once,
    as `weights`, and each stage evaluates only the `rates`.
    """

    weights: Formulas
    rates: Formulas
    moving: tuple[int, ...]
    #: The rows whose rate is that of their logarithm.
    geometric: tuple[int, ...]
    #: For a row that no rate depends on, a weight that is applied once rather than in each stage.
    deferred: tuple[tuple[int, int], ...]

    @staticmethod
    def of(
        columns: Sequence[Sequence[Expr]],
        states: Sequence[Symbol],
        parameters: Sequence[Symbol],
        *,
        logarithms: bool = False,
    ) -> "Field":
        """The field whose V_i has the components `columns[i]`.

        With `logarithms`, a state whose rate is proportional to itself is integrated in its
        logarithm. The order is the same, and a large step cannot blow it up.
        """
        amounts = [Symbol(f"@amount{i}") for i in range(len(columns))]
        varying = {*states, TIME, MIDDLE}
        weights: dict[Expr, Symbol] = {}
        rates = {}
        for row in range(len(states)):
            grouped: dict[Expr, list[Expr]] = {}
            for amount, column in zip(amounts, columns, strict=True):
                for fixed, part in _terms(column[row], varying):
                    grouped.setdefault(part, []).append(amount * fixed)
            if not grouped:
                continue
            own = [Add(*summands) for summands in grouped.values()]
            names = [weights.setdefault(weight, Symbol(f"@weight{len(weights)}")) for weight in own]
            rates[row] = _horner([*zip(names, map(Mul.make_args, grouped), strict=True)])
        relative = {row: rate / states[row] for row, rate in rates.items() if logarithms}
        geometric = {row: rate for row, rate in relative.items() if not rate.has(states[row])}
        rates |= geometric
        read = set().union(*(rate.free_symbols for rate in rates.values()))
        deferred = {}
        for row, rate in rates.items():
            own = [k for k, weight in enumerate(weights.values()) if weight in Mul.make_args(rate)]
            if own and states[row] not in read and row not in geometric:
                deferred[row], rates[row] = own[0], rate / [*weights.values()][own[0]]
        return Field(
            Formulas.of([*parameters, *amounts], list(weights)),
            Formulas.of(
                [*parameters, *weights.values(), MIDDLE, TIME, *states], list(rates.values())
            ),
            tuple(rates),
            tuple(geometric),
            tuple(deferred.items()),
        )

    def cost(self, method: Butcher) -> int:
        """Roughly the number of arithmetic operations in one flow."""
        shares = sum(share != 0 for row in (*method.A, method.b) for share in row)
        return self.weights.cost + len(method.b) * self.rates.cost + 2 * shares * len(self.moving)

    def flow(
        self,
        lanes: Lanes,
        method: Butcher,
        x: State,
        amounts: State,
        *,
        parameters: State,
        middle: Value,
        start: Value,
        duration: Value = 0.0,
    ) -> State:
        """exp(W)(x) by one step of `method`, while the time goes on by `duration`."""
        weights, deferred = self.weights(lanes, *parameters, *amounts), dict(self.deferred)
        fixed = [*parameters, *weights, middle]
        slopes: list[State] = []

        def moved(shares: Sequence[float]) -> State:
            y = list(x)
            for i, row in enumerate(self.moving if any(shares) else ()):
                terms = _combination(shares, [slope[i] for slope in slopes])
                if row in self.geometric:
                    y[row] = x[row] * lanes.call("exp", sum(terms[1:], terms[0]))
                elif row in deferred:
                    y[row] = x[row] + weights[deferred[row]] * sum(terms[1:], terms[0])
                else:
                    y[row] = sum(terms, x[row])
            return y

        for shares, node in zip(method.A, method.c, strict=True):
            slopes.append(self.rates(lanes, *fixed, start + node * duration, *moved(shares)))
        return moved(method.b)


def _horner(terms: list[tuple[Expr, tuple[Expr, ...]]]) -> Expr:
    """Σ weight·Π factors, with the commonest factor taken out again and again.

    The sums that remain are then often the same in several rows, as in all the tangents of a state.
    """
    parts = []
    while shared := Counter(f for _, factors in terms for f in factors if f != 1).most_common(1):
        ((factor, count),) = shared
        if count == 1:
            break
        inner = [(w, tuple(f for f in own if f != factor)) for w, own in terms if factor in own]
        parts.append(factor * _horner(inner))
        terms = [term for term in terms if factor not in term[1]]
    return Add(*parts, *(Mul(weight, *factors) for weight, factors in terms))


def _combination(shares: Sequence[float], slopes: State) -> list[Value]:
    """Terms that add up to Σ share·slope, with one product for all shares of the same size."""
    groups: dict[float, Value] = {}
    for share, slope in zip(shares, slopes, strict=False):
        if -share in groups:
            groups[-share] = groups.pop(-share) - slope
        elif share:
            groups[share] = groups.pop(share) + slope if share in groups else slope
    return [total if share == 1 else share * total for share, total in groups.items()]


def _terms(expression: Expr, varying: set[Symbol]) -> list[tuple[Expr, Expr]]:
    """Pairs (fixed, part) with Σ fixed·part = expression. Products of sums are left whole."""
    pairs = []
    for term in Add.make_args(expression) if expression != 0 else ():
        factors = Mul.make_args(term)
        moving = [f for f in factors if not varying.isdisjoint(f.free_symbols)]
        fixed = Mul(*(f for f in factors if f not in moving))
        sums = [f for f in moving if f.is_Add]
        if len(sums) == 1:
            rest = Mul(*(f for f in moving if not f.is_Add))
            pairs += [(fixed * inner, rest * part) for inner, part in _terms(sums[0], varying)]
        else:
            pairs.append((fixed, Mul(*moving)))
    return pairs
