"""A whole path, from the initial state to the payoffs, stated once for both back ends."""

from collections.abc import Callable
from dataclasses import dataclass

from numerics.analysis.formulas import Formulas
from numerics.core.lanes import Lanes, State, Table, Value
from numerics.stepping.stepper import Step, Stepper

#: The last diagnostic where paths can finish early: the share of the path that did not.
SURVIVAL = "survival"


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

        def step_at(k: Value, finish: Callable[[Value, State], None] = lambda *_: None) -> Step:
            start, end = tables.times[k], tables.times[k + 1]
            rows = tables.noise, tables.first_rows[k], self.letters
            own = list(parameters)
            for i, place in enumerate(self.stepwise):
                own[place] = tables.stepwise[k * len(self.stepwise) + i]
            return Step(lanes, own, start, end - start, *rows, tables.constants, finish)

        averaged = self.outputs.payoffs + self.outputs.controls

        def advance(k: Value, state: State) -> State:
            x, kept = state[: self.states], state[self.states : self.size]
            ledger = list(state[self.size :])

            def finish(chance: Value, end: State) -> None:
                left, *sums = ledger
                results = self.results(lanes, *parameters, *end, *kept)
                shares = (lanes.where(chance > 0.0, left * chance * r, 0.0) for r in results)
                ledger[:] = (
                    left - left * chance,
                    *(a + b for a, b in zip(sums, shares, strict=False)),
                )

            return [*observe(k + 1, self.stepper(step_at(k, finish), x), kept), *ledger]

        initial = [tables.initial[i] for i in range(self.size)]
        self.stepper.begin(step_at, tables.steps, initial[: self.states])
        start = observe(0, initial[: self.states], initial[self.states :])
        # The share of the path that has not finished early, and what the rest has contributed.
        ledger = [1.0, *[0.0] * averaged] if self.stepper.finishes else []
        end = lanes.repeat(tables.steps, advance, [*start, *ledger])
        results = self.results(lanes, *parameters, *end[: self.size])
        if ledger:
            left, *sums = end[self.size :]
            results[:averaged] = (a + left * b for a, b in zip(sums, results, strict=False))
            results.append(left)
        z, widening = tables.widened
        weight = widening * lanes.call("exp", 0.5 * (1.0 - widening * widening) * z * z)
        return [*results, weight]
