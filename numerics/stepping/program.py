"""What a whole path is made of. `numerics.stepping.walk` runs it, on either back end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numerics.analysis.formulas import Formulas
from numerics.core.lanes import State, Table, Value
from numerics.stepping.jumps import Arrivals, JumpTerm
from numerics.stepping.stepper import Stepper
from numerics.stepping.watch import Watch

#: The last diagnostic where paths can finish early: the share of the path that did not.
SURVIVAL = "survival"


class Stages(NamedTuple):
    """For paths that stop. The noise of a stage is there once `prepare` has been called for it."""

    count: Value
    #: Of each stage, and then the number of steps.
    first_steps: Table
    prepare: Callable[[Value], None]
    #: Whether the walk may end as soon as all its paths have stopped.
    ends_early: Value


@dataclass(frozen=True)
class Tables:
    """The numbers that can change without changing the program."""

    parameters: Table
    #: The values of the program's stepwise parameters, step by step.
    stepwise: Table
    #: The state, followed by the trackers.
    initial: Table
    constants: Table
    steps: Value
    times: Table
    #: 1 at each time that is an observation date, and 0 at the others.
    observed: Table
    #: Where each step's normals start in `noise`.
    first_rows: Table
    noise: Table
    #: The first normal, and the factor by which it was widened.
    widened: tuple[Value, Value]
    #: Called with the index of each time, and the state and trackers then.
    record: Callable[[Value, State], None]
    #: Where the normals of the initial values, and then those of the jumps, start in `noise`.
    first_once: Value
    arrivals: Arrivals
    #: At each time, the number of dates that are still to come.
    remaining: Table
    stages: Stages


@dataclass(frozen=True)
class Outputs:
    """What the results of a path are, in order. Its weight comes after them."""

    #: How many are the problem's expectations.
    payoffs: int
    #: How many are control variates.
    controls: int
    #: The names of those that tell how the path went.
    diagnostics: tuple[str, ...]

    def __len__(self) -> int:
        return self.payoffs + self.controls + len(self.diagnostics)


@dataclass(frozen=True)
class Program:
    """A stepper and its payoffs. Trackers carry what the payoffs need to know about the past."""

    stepper: Stepper
    parameters: int
    #: The places of the parameters that have a value for each step.
    stepwise: tuple[int, ...]
    states: int
    letters: int
    trackers: Formulas
    results: Formulas
    outputs: Outputs
    #: Roughly the number of arithmetic operations in one step of one path.
    cost: int
    #: The rows whose initial values are drawn, their laws, and the number of normals for those.
    starts: tuple[tuple[int, ...], Formulas, int] | None
    jumps: tuple[JumpTerm, ...]
    #: The verifier's sequence of parts in a step. The jumps count from 0; then comes the diffusion.
    parts: tuple[int, ...]
    #: The drift by which a jump at one end of a step is corrected for its time within the step.
    lag: Formulas | None
    watch: Watch | None
    #: Whether a tracker takes in the dates.
    dated: bool

    def __hash__(self) -> int:
        """Of a few fields, since a program is looked up for every grid and can be very long."""
        return hash((self.cost, self.parameters, self.states, self.outputs))

    @property
    def size(self) -> int:
        """The number of states and trackers."""
        return self.states + len(self.trackers.outputs)

    @property
    def stops(self) -> bool:
        return bool(self.watch and self.watch.stop)

    @property
    def finishes(self) -> bool:
        """Whether shares of a path can end before T."""
        return self.stops or self.stepper.finishes
