"""What a stepper is given, and what it must do. It is stated once, for both back ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from numerics.core.lanes import Lanes, State, Table, Value
from numerics.stepping.fields import Butcher, Field


@dataclass(frozen=True)
class Step:
    """What a stepper is given besides the state."""

    lanes: Lanes
    parameters: State
    start: Value
    length: Value
    noise: Table
    first_row: Value
    #: How many noises the step has. Their normals lie side by side in `noise`.
    letters: int
    #: The numbers that the stepper's `Method` gave.
    constants: Table
    #: `finish(chance, x)` lets this share of what is left of each path end in the state x. It may
    #: not be called inside `repeat` or `rarely`.
    finish: Callable[[Value, State], None]

    def normal(self, letter: Value, component: int = 0) -> Value:
        """A standard normal. Component 0 is the increment, and later ones shape the path."""
        return self.noise[self.first_row + component * self.letters + letter]

    def half_normal(self, letter: int, half: int) -> Value:
        """The increment over the first or the second half of the step, as a standard normal."""
        increment, slope = self.normal(letter), self.normal(letter, 1)
        return 0.5**0.5 * (increment + slope if half else increment - slope)

    def replace(self, letter: int, component: int, value: Value) -> None:
        self.noise[self.first_row + component * self.letters + letter] = value

    def flow(
        self, field: Field, method: Butcher, x: State, amounts: State, since: Value, share: Value
    ) -> State:
        """A flow that starts the fraction `since` into the step and lasts the fraction `share`."""
        return field.flow(
            self.lanes,
            method,
            x,
            amounts,
            parameters=self.parameters,
            middle=self.start + 0.5 * self.length,
            start=self.start + since * self.length,
            duration=share * self.length,
        )

    @property
    def scale(self) -> Value:
        return self.lanes.call("sqrt", self.length)


class Stepper(ABC):
    """A frozen dataclass, so that equal steppers share a compiled kernel."""

    @property
    def finishes(self) -> bool:
        """Whether it calls `Step.finish`."""
        return False

    def begin(self, step_at: Callable[[Value], Step], steps: Value, x: State) -> None:  # noqa: B027
        """Work on the noise of the whole path, before the first step."""

    @abstractmethod
    def __call__(self, step: Step, x: State) -> State:
        """The state after the step."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """Roughly the number of arithmetic operations in one step of one path."""
