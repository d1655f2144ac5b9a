"""Patterns and their derivatives in integers, by the plan of `patterns`.

On flow j, with t from 0 to 1, a state of level k is a polynomial of degree k. Each state is one
list of integers, with entry m · flows + j for flow j:

    a prefix F of k letters:   (k - m)! times its coefficient of t^m/m!
    a suffix B of s letters:   (s + m + 1)! times its moment ∫ B(t) t^m/m! dt

Integration shifts m by one, and the factorials leave only binomial coefficients to multiply by.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, repeat
from math import comb, factorial
from operator import add, mul

from verify.schemes.high_order.patterns import Level, Pattern, Plan, plan_for

Matrix = Sequence[Sequence[int]]
_State = list[int]


def pattern_values(
    patterns: Sequence[Pattern], L: Matrix, scale: int, normals: int | None = None
) -> list[Fraction]:
    """The patterns of the path L/scale. Letters are summed over the first `normals` columns.

    >>> pattern_values([(1, 1), (0, -1), (-1, 0)], [[2, 0], [0, 1]], 1)
    [Fraction(5, 2), Fraction(2, 1), Fraction(0, 1)]
    """
    plan = plan_for(tuple(patterns), normals or len(L[0]), derivatives=False)
    totals = [0] * len(patterns)
    for number, column, integrals in _integrals(plan, L):
        totals[number] += sum(row[column] * x for row, x in zip(L, integrals, strict=True))
    return [
        Fraction(total, factorial(len(pattern)) * scale ** len(pattern))
        for total, pattern in zip(totals, patterns, strict=True)
    ]


def pattern_gradients(patterns: Sequence[Pattern], L: Matrix, scale: int) -> list[list[Fraction]]:
    """The derivatives of each pattern by the entries of L/scale, row after row.

    >>> [int(slope) for slope in pattern_gradients([(1, 1)], [[2, 0], [0, 1]], 1)[0]]
    [2, 1, 2, 1]
    """
    normals = len(L[0])
    plan = plan_for(tuple(patterns), normals, derivatives=True)
    totals = [[0] * (len(L) * normals) for _ in patterns]
    for number, column, integrals in _integrals(plan, L):
        totals[number][column::normals] = map(add, totals[number][column::normals], integrals)
    divisors = [factorial(len(pattern)) * scale ** (len(pattern) - 1) for pattern in patterns]
    return [[Fraction(x, d) for x in row] for row, d in zip(totals, divisors, strict=True)]


def _integrals(plan: Plan, L: Matrix) -> Iterator[tuple[int, int, list[int]]]:
    """For each cut and column: the pattern, the column, and l! Σ ∫ before · after on each flow."""
    flows, columns = len(L), [list(column) for column in zip(*L, strict=True)]
    longest = max((sum(cut.lengths) + 1 for cut in plan.cuts), default=0)
    prefixes = _prefixes(plan.forward, columns)
    suffixes = _suffixes(plan.backward, columns, longest)
    for cut in plan.cuts:
        k, s = cut.lengths
        products = defaultdict(list)
        for before, column, after in zip(cut.before, cut.columns, cut.after, strict=True):
            products[column].append(map(mul, prefixes[k][before], suffixes[s][after]))
        weights = [comb(k + s + 1, k - m) for m in range(k + 1)]
        for column, terms in products.items():
            yield cut.number, column, _combined(weights, _total(terms), flows)


def _prefixes(levels: Sequence[Level], columns: Sequence[list[int]]) -> list[list[_State]]:
    flows = len(columns[0])
    found = [[[1] * flows]]
    for k, level in enumerate(levels[1:], 1):
        weights = [comb(k, m) for m in range(1, k + 1)]
        found.append(
            [
                [0, *accumulate(_combined(weights, slope, flows)[:-1]), *slope]
                for slope in _slopes(level, found[-1], columns)
            ]
        )
    return found


def _suffixes(
    levels: Sequence[Level], columns: Sequence[list[int]], longest: int
) -> list[list[_State]]:
    """By parts, moment m of B is B(1)/(m + 1)! plus moment m + 1 of -B'."""
    flows = len(columns[0])
    found = [[[1] * (flows * longest)]]
    for s, level in enumerate(levels[1:], 1):
        weights = [comb(s + m + 1, s) for m in range(longest - s) for _ in range(flows)]
        states = []
        for slope in _slopes(level, found[-1], columns):
            ends = [0, *accumulate(reversed(slope[1:flows]))][::-1]
            states.append(list(map(add, map(mul, weights, ends * (longest - s)), slope[flows:])))
        found.append(states)
    return found


def _slopes(
    level: Level, sources: Sequence[_State], columns: Sequence[list[int]]
) -> Iterator[_State]:
    """The derivative in t of each state of a level."""
    repeated = [column * (len(sources[0]) // len(column)) for column in columns]
    terms: list[list[Iterable[int]]] = [[] for _ in range(level.size)]
    for source, column, target in zip(level.sources, level.columns, level.targets, strict=True):
        terms[target].append(map(mul, sources[source], repeated[column]))
    return map(_total, terms)


def _combined(weights: Sequence[int], state: _State, flows: int) -> list[int]:
    """Σ weights[m] · state[m], for each flow."""
    parts = (state[at : at + flows] for at in range(0, len(state), flows))
    return _total([map(mul, repeat(w), part) for w, part in zip(weights, parts, strict=True)])


def _total(terms: Sequence[Iterable[int]]) -> list[int]:
    return list(terms[0] if len(terms) == 1 else map(sum, zip(*terms, strict=True)))
