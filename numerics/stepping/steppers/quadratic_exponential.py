"""Stepping an SDE with square-root states, which is valid for all their parameters.

Each step is Strang's splitting: half a step of the square-root factors, a whole step of the
paper's scheme for the other states with the factors frozen, and another half step.
"""

from collections.abc import Callable
from dataclasses import dataclass

from numerics.analysis.formulas import Formulas
from numerics.core.lanes import State, Value, normal_tail
from numerics.stepping.fields import Butcher, Field
from numerics.stepping.stepper import Step, Stepper
from numerics.stepping.steppers.gaussian_flows import NinomiyaNinomiya


@dataclass(frozen=True)
class SquareRootFactor:
    """A state with dv = (a - k v) dt + ξ √v dB. The formulas are those of `verify.square_root`.

    Nothing else affects v, so its whole path is drawn first. For each half step, ∫√v dB then
    takes the place of the normal in `letter`, and the new v goes to `spare_letter`.
    """

    row: int
    letter: int
    spare_letter: int
    #: The other noises whose coefficients are all multiples of √v.
    timed_letters: tuple[int, ...]
    coefficients: Formulas
    moments: Formulas
    quadratic: Formulas
    survival: Formulas
    switch: float
    #: The field that ∫√v dB moves the other states along.
    carried: Field
    method: Butcher

    def _transition(self, step: Step, v: Value, z: Value, half: int) -> State:
        """The new v and ∫√v dB."""
        lanes, h = step.lanes, 0.5 * step.length
        times = step.start + h, step.start + (0.5 + half) * h
        a, k, xi = self.coefficients(lanes, *step.parameters, *times)
        phi = lanes.where(k * k > 0.0, lanes.call("divide", -lanes.call("expm1", -k * h), k), h)
        mean, variance = self.moments(lanes, v, a, k, xi, phi)
        psi = variance / (mean * mean + 1e-300)  # the mean is 0 once v has been absorbed

        def exponential() -> State:
            (survival,) = self.survival(lanes, psi)
            tail = normal_tail(lanes, z)
            ratio = lanes.call("maximum", lanes.call("log", survival / tail), 0.0) / survival
            return ratio, (ratio - 1.0) / lanes.call("sqrt", psi)

        usual = self.quadratic(lanes, psi, z)
        ratio, surprise = lanes.rarely(psi > self.switch, exponential, usual)
        # ∫√v dB is the surprise in v, scaled to its variance E∫v dt. Unlike solving the equation
        # of v for it, this does not divide by ξ.
        return mean * ratio, surprise * lanes.call("sqrt", 0.5 * h * (v + mean))

    def draw(self, step_at: Callable[[Value], Step], steps: Value, start: Value) -> None:
        lanes = step_at(0).lanes

        def advance(k: Value, state: State) -> State:
            step, (v, total) = step_at(k), state
            halves = [step.half_normal(self.letter, half) for half in (0, 1)]
            for half, z in enumerate(halves):
                v, martingale = self._transition(step, v, z, half)
                step.replace(self.letter, half, martingale)
                step.replace(self.spare_letter, half, v)
            return v, total + self._variance(step)

        _, total = lanes.repeat(steps, advance, [start, 0.0])
        if self.timed_letters:
            self._change_time(step_at, steps, total)

    def _variance(self, step: Step) -> Value:
        return (step.normal(self.spare_letter) + 1e-200) * step.length

    def _change_time(self, step_at: Callable[[Value], Step], steps: Value, total: Value) -> None:
        """Let the best Sobol coordinate of each timed noise decide ∫√v dW rather than W_T.

        Given the path of v, these are u·z and e·z, for unit vectors u and e and the independent
        increments z. The rotation that takes e to u leaves the law of z as it is.
        """
        last = step_at(steps - 1)
        lanes, horizon = last.lanes, last.start + last.length - step_at(0).start

        def units(step: Step) -> State:
            shares = step.length / horizon, self._variance(step) / total
            return [lanes.call("sqrt", share) for share in shares]

        def project(k: Value, sums: State) -> State:
            step = step_at(k)
            e, u = units(step)
            terms = [w * step.normal(i) for i in self.timed_letters for w in (e, e + u)]
            return [a + b for a, b in zip(sums, [e * u, *terms], strict=True)]

        overlap, *sums = lanes.repeat(steps, project, [0.0] * (1 + 2 * len(self.timed_letters)))
        along, across = sums[0::2], [s / (1.0 + overlap) for s in sums[1::2]]

        def rotate(k: Value, nothing: State) -> State:
            step = step_at(k)
            e, u = units(step)
            for i, a, b in zip(self.timed_letters, along, across, strict=True):
                step.replace(i, 0, step.normal(i) + 2.0 * a * u - b * (e + u))
            return nothing

        lanes.repeat(steps, rotate, [])

    def __call__(self, step: Step, x: State, half: int) -> State:
        """Take the first or the second half of the step."""
        martingale = step.normal(self.letter, half)
        y = list(step.flow(self.carried, self.method, x, [martingale], 0.25 + 0.5 * half, 0.0))
        y[self.row] = step.normal(self.spare_letter, half)
        return y


@dataclass(frozen=True)
class SquareRootSplitting(Stepper):
    factors: tuple[SquareRootFactor, ...]
    rest: NinomiyaNinomiya
    #: The verifier's sequence of parts. The factors count from 0, and then comes the rest.
    parts: tuple[int, ...]

    def begin(self, step_at: Callable[[Value], Step], steps: Value, x: State) -> None:
        for factor in self.factors:
            factor.draw(step_at, steps, x[factor.row])

    def __call__(self, step: Step, x: State) -> State:
        for k, part in enumerate(self.parts):
            is_rest, half = part == len(self.factors), int(part in self.parts[:k])
            x = self.rest(step, x) if is_rest else self.factors[part](step, x, half)
        return x

    @property
    def cost(self) -> int:
        return self.rest.cost + sum(2 * (200 + f.carried.cost(f.method)) for f in self.factors)
