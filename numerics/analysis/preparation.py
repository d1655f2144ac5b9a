"""A problem in the few forms that the steppers know.

Integrals over time become states, correlations that change become loadings on independent
noises, and whatever is watched becomes `numerics.analysis.events`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Add, Expr, Rational, S, Symbol, sqrt

from freelie import InputError
from numerics.analysis.equations import is_root, parts_of
from numerics.analysis.watching import with_coins
from numerics.problems.equations import SDE
from numerics.problems.problem import Problem, restated
from numerics.problems.symbols import Choose, Continuous, Greater, Larger, TimeIntegral

#: The symbolic factor of a correlation matrix about triples in length with each further noise.
_MOST_FACTORED = 8
#: Below this, what is left of a noise's variance is rounding.
_SINGULAR = Rational(1, 10**14)


def prepared(problem: Problem, *, decided: bool = False) -> Problem:
    """The same problem for the simulator. If `decided`, each path either stops or does not."""
    payoffs = dict(problem.expectations)
    written = {name: e for name, e in payoffs.items() if isinstance(e, Expr)}
    looked_at = [part for part in parts_of(written.values()) if isinstance(part, Continuous)]
    if problem.timed_correlation:
        problem = with_independent_noises(problem, problem.timed_correlation)
    if random := problem.random_initial:
        starts = tuple((i, random[x]) for i, x in enumerate(problem.sde.states) if x in random)
        problem = restated(
            problem, payoffs, problem.values, sde=replace(problem.sde, starts=starts)
        )
    if integrals := [part for part in looked_at if isinstance(part, TimeIntegral)]:
        names = {part: Symbol(f"@integral{k}") for k, part in enumerate(integrals)}
        written = {name: e.xreplace(names) for name, e in written.items()}
        drifts = {x: part.args[0] for part, x in names.items()}
        problem = _extended(problem, problem.sde, payoffs | written, drifts, [])
    if problem.sde.stop is not None or problem.sde.reflect or len(looked_at) > len(integrals):
        decided = decided or len(written) < len(payoffs)
        sde, lowered, coins = with_coins(problem, list(written.values()), decided)
        payoffs |= dict(zip(written, lowered, strict=True))
        problem = _extended(problem, sde, payoffs, {}, coins)
    return problem


def _extended(
    problem: Problem,
    sde: SDE,
    payoffs: Mapping[str, object],
    drifts: Mapping[Symbol, Expr],
    coins: Sequence[Symbol],
) -> Problem:
    """With further states that start at 0: integrals, and independent Brownian motions."""
    old, new = len(sde.noises), len(drifts) + len(coins)
    rows = [(*row, *[S.Zero] * len(coins)) for row in sde.diffusion]
    rows += [(S.Zero,) * (old + len(coins))] * len(drifts)
    rows += [
        tuple(S(int(j == old + k)) for j in range(old + len(coins))) for k in range(len(coins))
    ]
    correlation = np.eye(old + len(coins))
    correlation[:old, :old] = problem.correlation
    sde = replace(
        sde,
        states=(*sde.states, *drifts, *coins),
        noises=(*sde.noises, *(coin.name for coin in coins)),
        drift=(*sde.drift, *drifts.values(), *[S.Zero] * len(coins)),
        diffusion=tuple(rows),
        jumps=tuple(replace(j, sizes=(*j.sizes, *[S.Zero] * new)) for j in sde.jumps),
    )
    return restated(
        problem,
        payoffs,
        problem.values,
        sde=sde,
        initial=(*problem.initial, *[0.0] * new),
        correlation=tuple(map(tuple, correlation.tolist())),
    )


def with_independent_noises(problem: Problem, pairs: tuple[tuple[int, int, Expr], ...]) -> Problem:
    """With the noises that these pairs correlate written in independent ones."""
    varying = [(i, j) for i, j, e in pairs if i != j and e.free_symbols - problem.values.keys()]
    linked = {k for pair in varying or problem.correlated for k in pair}
    while more := {k for pair in problem.correlated if linked & {*pair} for k in pair} - linked:
        linked |= more
    correlation = np.array(problem.correlation)
    correlation[np.ix_([*linked], [*linked])] = np.eye(len(linked))
    return restated(
        problem,
        problem.expectations,
        problem.values,
        sde=_factored(problem.sde, pairs, frozenset(linked)),
        correlation=tuple(map(tuple, correlation.tolist())),
        correlated=tuple(pair for pair in problem.correlated if pair[0] not in linked),
        timed_correlation=(),
    )


@lru_cache(maxsize=64)
def _factored(sde: SDE, pairs: tuple[tuple[int, int, Expr], ...], linked: frozenset[int]) -> SDE:
    """By Cholesky's factor. The first noise stays as it is, so that is one of a variance."""
    given = {frozenset((i, j)): e for i, j, e in pairs}
    under_roots = [part.base for row in sde.diffusion for part in parts_of(row) if is_root(part)]

    def influence(j: int) -> tuple[bool, int]:
        driven = [x for x, row in zip(sde.states, sde.diffusion, strict=True) if row[j] != 0]
        readers = sum(any(e.has(*driven) for e in row) for row in sde.diffusion)
        return not any(e.has(*driven) for e in under_roots), -readers

    factor: dict[int, dict[int, Expr]] = {}
    for i in sorted(sorted(linked), key=influence):
        row: dict[int, Expr] = {}
        for j, earlier in factor.items():
            rest = given.get(frozenset((i, j)), S.Zero) - Add(
                *(row[k] * earlier.get(k, 0) for k in row)
            )
            if rest != 0:
                row[j] = Choose(Greater(earlier[j] ** 2, _SINGULAR), rest / earlier[j], 0)
        if len(row) >= _MOST_FACTORED:
            raise InputError(
                f"correlation: where it changes with time, at most {_MOST_FACTORED} Brownian "
                "motions can be linked. Write the loadings on independent ones in the equations."
            )
        factor[i] = row | {i: sqrt(Larger(1 - Add(*(e**2 for e in row.values())), 0))}
    diffusion = (
        tuple(
            Add(*(row[i] * own.get(j, 0) for i, own in factor.items())) if j in linked else entry
            for j, entry in enumerate(row)
        )
        for row in sde.diffusion
    )
    return replace(sde, diffusion=tuple(diffusion))
