"""Which excursions of a path are drawn, and which enter only by their chances."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Expr, Mul, S, Symbol

from numerics.analysis.equations import CONDITIONS, parts_of, rewrite, switch
from numerics.analysis.events import (
    CHANCE,
    SURE,
    AllOf,
    AnyOf,
    Peak,
    Touch,
    alternatives,
    extreme_of,
    negated,
)
from numerics.analysis.exits import PARALLEL
from numerics.core.arrays import Floats
from numerics.problems.equations import SDE
from numerics.problems.problem import Problem
from numerics.problems.symbols import (
    TIME,
    Ever,
    Larger,
    PathFunctional,
    RunningMax,
    RunningMin,
    evaluate,
)

#: A payoff is evaluated for each outcome of its events. Beyond this many, they are drawn.
_MOST_UNDECIDED = 5
#: The probes are this many times the size of the initial state away from it, in random directions.
_REACHES = (0.0, 0.1, 0.1, 0.5, 0.5, 2.0, 2.0, 2.0, 2.0)


def _event(test: Expr, states: frozenset[Symbol]) -> Expr:
    cases = []
    for case in alternatives(test, states):
        moving = [part for part in case if not states.isdisjoint(part.free_symbols)]
        gate = Mul(*(part for part in case if part not in moving))
        cases.append(AllOf(gate, *(Touch(part, CHANCE) for part in moving)))
    return AnyOf(*cases or [AllOf(S.Zero)])


@lru_cache(maxsize=256)
def _in_events(payoff: Expr, states: frozenset[Symbol]) -> Expr:
    """With `AnyOf` and `Peak`, and no coins yet."""

    def as_ever(part: Expr) -> Expr:
        """A running extreme that is only compared with a level need not be drawn."""
        for side in (0, 1) if isinstance(part, CONDITIONS) else ():
            extreme, level = part.args[side], part.args[1 - side]
            fixed = not level.has(*states, TIME, PathFunctional)
            if fixed and isinstance(extreme, RunningMax | RunningMin):
                test = part.xreplace({extreme: extreme.args[0]})
                reaching = isinstance(extreme, RunningMax) == (side == 0)
                return Ever(test) if reaching else 1 - Ever(negated(test))
        return part

    def peak(e: Expr) -> Expr:
        extreme = extreme_of(e, states)
        return Larger(*map(peak, extreme[1:])) if extreme and extreme[0] else Peak(e, CHANCE)

    def lowered(part: Expr) -> Expr:
        if isinstance(part, Ever):
            return _event(part.args[0], states)
        if isinstance(part, RunningMin):
            return -peak(-part.args[0])
        return peak(part.args[0]) if isinstance(part, RunningMax) else part

    return rewrite(rewrite(payoff, as_ever), lowered)


def gauge_of(node: Expr) -> Expr:
    """The expression that a `Touch` or a `Peak` watches rise."""
    return switch(node.args[0]) if isinstance(node, Touch) else node.args[0]


def watchers(expressions: Iterable[Expr]) -> list[Expr]:
    """Each `Peak`, and each `Touch` once for every alternative of every event that it is in."""
    found: list[Expr] = []
    for part in parts_of(expressions):
        if isinstance(part, AnyOf):
            found += [touch for case in part.args for touch in case.args[1:]]
        found += [part] * isinstance(part, Peak)
    return found


@lru_cache(maxsize=256)
def _loadings(sde: SDE, gauge: Expr) -> tuple[Expr, ...]:
    rows = [
        (gauge.diff(x), row)
        for x, row in zip(sde.states, sde.diffusion, strict=True)
        if gauge.has(x)
    ]
    return tuple(sum((s * row[j] for s, row in rows), S.Zero) for j in range(len(sde.noises)))


def _sides(problem: Problem, gauges: Iterable[Expr]) -> dict[Expr, int | None]:
    """Equal numbers for expressions that rise together, and None for those without noise."""
    sde, start = problem.sde, np.array(problem.initial)
    turns = np.random.default_rng(0).uniform(-1, 1, (len(_REACHES), len(start)))
    turns[2::2] = -turns[1::2]
    probes = start + np.array(_REACHES)[:, None] * turns * np.where(start == 0, 1, np.abs(start))
    fixed = {**problem.values, TIME: 0.47 * problem.horizon}
    points = [fixed | dict(zip(sde.states, probe, strict=True)) for probe in probes.tolist()]
    correlation = np.array(problem.correlation)
    sides: dict[Expr, int | None] = {}
    directions: list[list[Floats]] = []
    for gauge in dict.fromkeys(gauges):
        if all(e == 0 for e in _loadings(sde, gauge)):
            sides[gauge] = None
            continue
        own = np.array([[evaluate(e, point) for e in _loadings(sde, gauge)] for point in points])
        with np.errstate(all="ignore"):
            own /= np.sqrt((own @ correlation * own).sum(1, keepdims=True))
        alike = (
            k
            for k, members in enumerate(directions)
            if any(((own @ correlation * other).sum(1) > PARALLEL).any() for other in members)
        )
        sides[gauge] = side = next(alike, len(directions))
        directions += [[]] * (side == len(directions))
        directions[side].append(own)
    return sides


def with_coins(
    problem: Problem, payoffs: Sequence[Expr], decided: bool
) -> tuple[SDE, list[Expr], list[Symbol]]:
    """The SDE and the payoffs in events, and the Brownian motions that those need as coins.

    If `decided`, each path either stops or does not, as the paths that users look at must.
    """
    sde, states = problem.sde, frozenset(problem.sde.states)
    stop = [] if sde.stop is None else [_event(sde.stop, states)]
    walls = [Touch(negated(wall), CHANCE) for wall in sde.reflect]
    payoffs = [_in_events(payoff, states) for payoff in payoffs]
    own, stopping = [watchers([payoff]) for payoff in payoffs], watchers(stop)
    everyone = [*walls, *stopping, *(node for nodes in own for node in nodes)]
    sides = _sides(problem, map(gauge_of, everyone))

    def shared(nodes: Iterable[Expr]) -> set[int | None]:
        counts = Counter(sides[gauge_of(node)] for node in nodes)
        return {side for side, count in counts.items() if count > 1}

    coins: dict[int, Symbol] = {}

    def tossing(drawn: set[int | None], e: Expr) -> Expr:
        def toss(node: Expr) -> Expr:
            if not isinstance(node, Touch | Peak):
                return node
            if (side := sides[gauge_of(node)]) is None:
                return node.func(node.args[0], SURE)
            if side in drawn or isinstance(node, Peak):
                return node.func(node.args[0], coins.setdefault(side, Symbol(f"@coin{side}")))
            return node

        return rewrite(e, toss)

    everything = set(sides.values())
    together = [shared([*walls, *stopping, *nodes]) for nodes in ([], *own)]
    stop = [tossing(everything if decided else set().union(*together), e) for e in stop]
    walls = [tossing(everything, wall) for wall in walls]
    payoffs = [
        tossing(everything if len(payoff.atoms(AnyOf)) > _MOST_UNDECIDED else drawn, payoff)
        for payoff, drawn in zip(payoffs, together[1:], strict=True)
    ]
    watched = replace(sde, stop=next(iter(stop), None), reflect=tuple(walls))
    return watched, payoffs, list(coins.values())
