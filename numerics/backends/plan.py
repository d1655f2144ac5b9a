"""Everything that is needed to compute any block of paths on one grid, on any machine."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from numerics.backends.deadline import Deadline
from numerics.core.arrays import Floats, Integers
from numerics.noise.construction import Construction
from numerics.noise.points import SOBOL_DIMENSIONS
from numerics.stepping.jumps import Arrivals
from numerics.stepping.program import Outputs, Program


class CutShortError(Exception):
    """The work cannot go on, but the sums so far are good."""


class OutOfTimeError(CutShortError):
    """The time limit has passed."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A program with the numbers of its `Tables`, and the way to make its noise."""

    program: Program
    parameters: Floats
    stepwise: Floats
    initial: Floats
    constants: Floats
    times: Floats
    observed: Floats
    construction: Construction
    sampler: str
    #: One block can take minutes, so it gives up when this passes.
    deadline: Deadline
    arrivals: Arrivals

    def check_time(self) -> None:
        if self.deadline.passed:
            raise OutOfTimeError

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def dimensions(self) -> int:
        """The coordinates of a point. Any later stages have pseudo-random ones besides."""
        return int(self.construction.stages[1, 0])

    @property
    def remaining(self) -> Integers:
        """At each time, the number of dates that are still to come."""
        return np.asarray(self.observed.sum() - np.cumsum(self.observed), np.int64)

    @property
    def sobol_dimensions(self) -> int:
        return min(self.dimensions, SOBOL_DIMENSIONS) if self.sampler == "sobol" else 0

    @cached_property
    def cost(self) -> int:
        """Roughly the number of arithmetic operations in one path."""
        _, count, steps = self.construction.stages[1].tolist()
        mapping = sum(
            maps.matrix.size * len(maps.inputs) for maps in self.construction.maps[:count]
        )
        jumping = sum(
            int(n) * term.cost
            for n, term in zip(self.arrivals.capacities, self.program.jumps, strict=True)
        )
        return int(steps * self.program.cost + 60 * self.dimensions + mapping + jumping + 60)


@dataclass(frozen=True, eq=False)
class Block:
    """The points `start` to `start + count - 1` of each of some replicates."""

    keys: NDArray[np.uint64]
    start: int
    count: int
    #: Values that replace the leading normals, by coordinate, replicate and point.
    leading: Floats | None = None
    #: The indices of the times at which the state is recorded.
    recorded: Integers | None = None
    #: Each point is run with each of these for its first normal, where NaN leaves its own. The
    #: outcome then has all the replicates once for each. The plan must have a rotation.
    nodes: Floats | None = None

    def ends_early(self, plan: Plan) -> bool:
        """Whether nothing is recorded that needs stopped paths to be walked on."""
        return self.recorded is None or bool((self.recorded == plan.steps).all())

    def record_slots(self, plan: Plan) -> Integers:
        """For each time, its place in the record, or -1."""
        slots = np.full(plan.steps + 1, -1)
        if self.recorded is not None:
            slots[self.recorded] = np.arange(len(self.recorded))
        return slots


@dataclass(frozen=True, eq=False)
class Outcome:
    #: By payoff, replicate and point. NaN marks a path that went wrong.
    payoffs: Floats
    #: By control variate, replicate and point.
    controls: Floats
    #: Each by replicate and point.
    diagnostics: Mapping[str, Floats]
    #: By replicate and point; their mean is 1.
    weights: Floats
    #: By recorded time, state or tracker, replicate and point.
    record: Floats

    @staticmethod
    def of(outputs: Outputs, rows: Floats, record: Floats) -> "Outcome":
        """Name the rows that a walk gives."""
        end = outputs.payoffs + outputs.controls
        diagnostics = dict(zip(outputs.diagnostics, rows[end:-1], strict=True))
        payoffs, controls = rows[: outputs.payoffs], rows[outputs.payoffs : end]
        return Outcome(payoffs, controls, diagnostics, rows[-1], record)
