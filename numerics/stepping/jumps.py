"""The jumps of a compound Poisson process, drawn once for the whole path.

One normal gives their number, and others their times in order and their marks. So every grid has
the same jumps, and Sobol points integrate the first few well. A step takes those of its first half
before the diffusion and the others after it. That is Strang's splitting. Without any
Brownian motion there is no need to split, and the drift flows from each jump to the next.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from math import inf, log
from typing import NamedTuple

import numpy as np
from sympy import Expr, S, factor_terms

from freelie import InputError
from numerics.analysis.boundaries import singular_states
from numerics.analysis.equations import MIDDLE, Equations, System
from numerics.analysis.formulas import Formulas
from numerics.analysis.jump_means import expected_counts
from numerics.analysis.scouts import drawn_formulas
from numerics.analysis.singularities import truncated
from numerics.core.arrays import Floats
from numerics.core.lanes import Lanes, State, Table, Value, normal_tail, quotient
from numerics.core.layout import Layout
from numerics.problems.symbols import TIME

#: There is room for so many jumps that more have this chance, which no 32-bit point resolves.
_OVERFLOW = 1e-12
#: Rare jumps are drawn at least this often in a path, all processes together, and weighted to make
#: up for it. Otherwise a sample could miss them, and not know.
_LEAST_MEAN = 0.25
#: Each jump has its normals, which must fit in memory.
_MOST_MEAN = 1e5
#: So many jumps of each process get good Sobol coordinates, while those are fewer than the second.
_LEADING_JUMPS, _LEADING_ROWS = 3, 16


class Arrivals(NamedTuple):
    """For each process, where its normals and its numbers start, and its most jumps."""

    rows: Table
    places: Table
    capacities: Table
    #: For each: the logarithm of a path's weight with no jump, and what each jump adds to that;
    #: the normals at which the count goes up; and the share of the jumps by each half step.
    numbers: Table


class Cursor(NamedTuple):
    """The next jump of each path."""

    left: Value
    #: As a share of the mean number of jumps; infinite if none is left.
    time: Value
    row: Value


@dataclass(frozen=True)
class JumpTerm:
    index: int
    #: The change in each state, from the parameters, the time, the state and the marks' normals.
    sizes: Formulas
    marks: int

    @property
    def cost(self) -> int:
        """Of room for one jump, most of which stays unused."""
        return (self.sizes.cost + 200) // 3

    def _next(self, lanes: Lanes, noise: Table, first: Value, cursor: Cursor) -> Cursor:
        """The least of the `left` times, which are uniform after that of the cursor."""
        row = lanes.where(cursor.left > 0.0, cursor.row, 1.0)
        chance = normal_tail(lanes, lanes.gather(noise, row, first + self.marks))
        rest = lanes.call("exp", lanes.call("divide", lanes.call("log", chance), cursor.left))
        time = lanes.where(cursor.left > 0.0, 1.0 - (1.0 - cursor.time) * rest, inf)
        return Cursor(cursor.left, time, row)

    def begin(self, lanes: Lanes, noise: Table, once: Value, at: Arrivals) -> tuple[Cursor, Value]:
        """The first jump, and the logarithm of the path's weight."""
        first, place = once + at.rows[self.index], at.places[self.index]
        z = noise[first]

        def counted(n: Value, count: State) -> State:
            return [count[0] + lanes.where(z > at.numbers[place + 2 + n], 1.0, 0.0)]

        (count,) = lanes.repeat(at.capacities[self.index], counted, [0.0])
        weight = at.numbers[place] + count * at.numbers[place + 1]
        return self._next(lanes, noise, first, Cursor(count, 0.0, 1.0)), weight

    def deadline(self, at: Arrivals, k: Value, half: int) -> Value:
        """The cursor's time at the end of this half of step k, or for -1 at its start."""
        return at.numbers[at.places[self.index] + at.capacities[self.index] + 2 * k + (3 + half)]

    def share(self, lanes: Lanes, at: Arrivals, k: Value, cursor: Cursor) -> Value:
        """How much of step k comes before the cursor's jump; infinity if it is in a later step."""
        ends = [self.deadline(at, k, half) for half in (-1, 0, 1)]
        early, late = (
            0.5 * (half + quotient(lanes, cursor.time - a, b - a))
            for half, (a, b) in enumerate(pairwise(ends))
        )
        return lanes.where(
            cursor.time <= ends[1], early, lanes.where(cursor.time <= ends[2], late, inf)
        )

    def take(
        self, lanes: Lanes, noise: Table, once: Value, at: Arrivals, cursor: Cursor, inputs: State
    ) -> tuple[State, Cursor]:
        """The changes at the cursor's jump, and the jump after it."""
        first = once + at.rows[self.index]
        normals = (lanes.gather(noise, cursor.row, first + k) for k in range(self.marks))
        after = Cursor(cursor.left - 1.0, cursor.time, cursor.row + (self.marks + 1.0))
        return self.sizes(lanes, *inputs, *normals), self._next(lanes, noise, first, after)


@lru_cache(maxsize=64)
def terms_of(equations: Equations) -> tuple[JumpTerm, ...]:
    return tuple(
        JumpTerm(k, *drawn_formulas(equations, jump.drawn_sizes))
        for k, jump in enumerate(equations.jumps)
    )


def starts_of(equations: Equations) -> tuple[Formulas, int]:
    return drawn_formulas(equations, tuple(law for _, law in equations.starts))


def sampled_means(system: System, weighted: bool) -> tuple[float, ...]:
    """The mean number of jumps with which each process is drawn."""
    jumps, means = system.equations.jumps, []
    for jump in jumps:
        (mean,) = expected_counts(system, jump, np.array([system.horizon])).tolist()
        if mean > _MOST_MEAN:
            raise InputError(
                f"jumps.{jump.name}: a path has {mean:.3g} jumps, and the limit is "
                f"{_MOST_MEAN:,.0f}. Replace so many small jumps by a drift and a Brownian motion."
            )
        means.append(max(mean, weighted * _LEAST_MEAN / len(jumps)))
    return tuple(means)


@lru_cache(maxsize=256)
def _thresholds(mean: float) -> Floats:
    """The normals at which a Poisson count goes from n to n + 1."""
    from scipy.special import ndtri, pdtr, pdtrc

    counts = np.arange(int(mean + 8 * mean**0.5 + 16))
    counts = counts[: max(1, np.count_nonzero(pdtrc(counts, mean) > _OVERFLOW))]
    below = pdtr(counts, mean)
    return np.where(below < 0.5, ndtri(below), -ndtri(pdtrc(counts, mean)))


def _first_rows(equations: Equations, means: Sequence[float]) -> list[int]:
    """Of each process and of the end. It has its count, and then each jump's marks and time."""
    rows = [starts_of(equations)[1] if equations.starts else 0]
    for term, mean in zip(terms_of(equations), means, strict=True):
        rows.append(rows[-1] + 1 + len(_thresholds(mean)) * (term.marks + 1))
    return rows


def with_draws(layout: Layout, equations: Equations, means: Sequence[float]) -> Layout:
    """The layout with the normals of the initial values and the jumps."""
    *firsts, once = rows = _first_rows(equations, means)
    smooth = list(range(rows[0]))
    times: list[int] = []
    for jump in range(_LEADING_JUMPS):
        for term, first, mean in zip(terms_of(equations), firsts, means, strict=True):
            own = first + 1 + jump * (term.marks + 1)
            if jump < len(_thresholds(mean)) and len(smooth) + len(times) < rows[0] + _LEADING_ROWS:
                smooth += range(own, own + term.marks)
                times.append(own + term.marks)
    return replace(layout, once=once, smooth=tuple(smooth), abrupt=(*firsts, *times))


def arrivals_of(system: System, means: Sequence[float], times: Floats) -> Arrivals:
    if not means:
        return _NO_ARRIVALS
    ends = np.column_stack([(times[:-1] + times[1:]) / 2, times[1:]]).ravel()
    parts = []
    for jump, mean in zip(system.equations.jumps, means, strict=True):
        counts = expected_counts(system, jump, ends)
        # With a rate of 0, the jumps that are drawn have no weight.
        ratio = log(max(counts[-1] / mean, 1e-300)) if mean else 0.0
        shares = counts / counts[-1] if counts[-1] else ends / ends[-1]
        parts.append(np.concatenate([[mean - counts[-1], ratio], _thresholds(mean), [0], shares]))
    return Arrivals(
        np.array(_first_rows(system.equations, means)[:-1], np.int64),
        np.cumsum([0, *map(len, parts[:-1])], dtype=np.int64),
        np.array([len(_thresholds(mean)) for mean in means], np.int64),
        np.concatenate(parts),
    )


_NO_ARRIVALS = Arrivals._make([*np.zeros((3, 0), np.int64), np.zeros(0)])


@lru_cache(maxsize=64)
def commute(equations: Equations) -> bool:
    """Whether the order of jumps and diffusion is of no account, as in Merton's model.

    That is so if each state that jumps is read by no other, and either only adds to itself or only
    multiplies itself.
    """
    sizes = [jump.drawn_sizes for jump in equations.jumps]
    rows = [
        (a, *b, *(own[row] for own in sizes))
        for row, (a, b) in enumerate(zip(equations.drift, equations.diffusion, strict=True))
    ]
    for row in {row for own in sizes for row, size in enumerate(own) if size != 0}:
        x = equations.states[row]
        if any(e.has(x) for other, terms in enumerate(rows) if other != row for e in terms):
            return False
        scaled = [factor_terms(e) / x for e in rows[row]]
        terms = scaled if any(e.has(x) for e in rows[row]) else rows[row]
        if any(e.has(x) for e in terms) or any(map(equations.moves, terms[-len(sizes) :])):
            return False
    return True


def lagging_rows(equations: Equations, watched: Iterable[Expr]) -> list[int]:
    """The states that may be carried along their drift, to before the time of a jump and back.

    That takes them where no path goes, which a wall or a root must not see.
    """
    seen = {x for e in watched for x in e.free_symbols}
    barred = {*seen, *singular_states(equations), *equations.nonnegative}
    return [row for row, x in enumerate(equations.states) if x not in barred]


def lag_of(equations: Equations, watched: Iterable[Expr]) -> Formulas | None:
    """The drift of those states and 0 for the others, if the time of a jump matters."""
    if not equations.jumps or not equations.noises or commute(equations):
        return None
    rows, inputs = lagging_rows(equations, watched), [*equations.parameters, MIDDLE, TIME]
    drift = [
        truncated(e, equations) if k in rows else S.Zero
        for k, e in enumerate(equations.drift_in("ito"))
    ]
    return Formulas.of([*inputs, *equations.states], drift)
