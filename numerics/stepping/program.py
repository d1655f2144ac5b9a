"""A whole path, from the initial state to the payoffs, stated once for both back ends."""

from collections.abc import Callable
from dataclasses import dataclass

from numerics.analysis.formulas import Formulas
from numerics.core.lanes import Lanes, State, Table, Value
from numerics.stepping.stepper import Step, Stepper


@dataclass(frozen=True)
class Tables:
    """The numbers that can change without changing the program."""

    parameters: Table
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
    states: int
    letters: int
    trackers: Formulas
    results: Formulas
    outputs: Outputs
    #: Roughly the number of arithmetic operations in one step of one path.
    cost: int

    @property
    def size(self) -> int:
        """The number of states and trackers."""
        return self.states + len(self.trackers.outputs)

    def walk(self, lanes: Lanes, tables: Tables) -> State:
        """The outputs of one path in each lane, and last the path's weight."""
        parameters = [tables.parameters[i] for i in range(self.parameters)]

        def observe(k: Value, x: State, kept: State) -> State:
            now = tables.times[k], tables.observed[k]
            state = [*x, *self.trackers(lanes, *parameters, *now, *x, *kept)]
            tables.record(k, state)
            return state

        def step_at(k: Value) -> Step:
            start, end = tables.times[k], tables.times[k + 1]
            rows = tables.noise, tables.first_rows[k], self.letters
            return Step(lanes, parameters, start, end - start, *rows, tables.constants)

        def advance(k: Value, state: State) -> State:
            x, kept = state[: self.states], state[self.states :]
            return observe(k + 1, self.stepper(step_at(k), x), kept)

        initial = [tables.initial[i] for i in range(self.size)]
        self.stepper.begin(step_at, tables.steps, initial[: self.states])
        start = observe(0, initial[: self.states], initial[self.states :])
        end = lanes.repeat(tables.steps, advance, start)
        z, widening = tables.widened
        weight = widening * lanes.call("exp", 0.5 * (1.0 - widening * widening) * z * z)
        return [*self.results(lanes, *parameters, *end), weight]
