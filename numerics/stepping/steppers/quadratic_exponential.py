"""Stepping an SDE with square-root states, which is valid for all their parameters.

Each step is Strang's splitting: half a step of the square-root factors, a whole step of the
paper's scheme for the other states with the factors frozen, and another half step.
"""

from collections.abc import Callable
from dataclasses import dataclass

from numerics.analysis.formulas import Formulas
from numerics.core.lanes import Lanes, State, Value, normal_tail
from numerics.stepping.fields import Butcher, Field
from numerics.stepping.stepper import Step, Stepper
from numerics.stepping.steppers.gaussian_flows import NinomiyaNinomiya

#: Below this |k h|, two terms of a series are more accurate than the differences in φ and χ.
_SLOW_DECAY = 1e-5


def _decay_integrals(lanes: Lanes, k: Value, h: Value) -> State:
    """φ = ∫exp(-k t) dt over the step, and χ = ∫φ dt."""
    phi = lanes.call("divide", -lanes.call("expm1", -k * h), k)
    slow = lanes.call("fabs", k * h) < _SLOW_DECAY
    return [
        lanes.where(slow, h * (1.0 - k * h / 2.0), phi),
        lanes.where(slow, h * h * (0.5 - k * h / 6.0), lanes.call("divide", h - phi, k)),
    ]


@dataclass(frozen=True)
class SquareRootFactor:
    """A state with dv = (a - k v) dt + ξ √v dB. The formulas are those of `verify.square_root`.

    Nothing else affects v, so its whole path is drawn first. For each half step, ∫√v dB then
    takes the place of the normal in `letter`. `spare_letter` gets the v at which the other states
    take their step, and the v at the end.
    """

    row: int
    letter: int
    spare_letter: int
    #: The other noises whose coefficients are all multiples of √v.
    timed_letters: tuple[int, ...]
    #: Whether v is frozen at its average over the step, rather than at its value in the middle.
    averaged: bool
    coefficients: Formulas
    moments: Formulas
    quadratic: Formulas
    #: The mean of the exponential, which is 1 over its chance.
    exponential: Formulas
    switch: float
    #: The field that ∫√v dB moves the other states along.
    carried: Field
    method: Butcher

    def _transition(self, step: Step, v: Value, z: Value, half: int) -> State:
        """The new v, ∫√v dB and ∫v dt."""
        lanes, h = step.lanes, 0.5 * step.length
        times = step.start + h, step.start + (0.5 + half) * h
        a, k, xi = self.coefficients(lanes, *step.parameters, *times)
        mean, variance, integral, weight = self.moments(
            lanes, v, a, k, xi, *_decay_integrals(lanes, k, h)
        )
        psi = variance / (mean * mean + 1e-300)  # the mean is 0 once v has been absorbed

        def exponential() -> State:
            (size,) = self.exponential(lanes, psi)
            excess = -lanes.call("log", size * normal_tail(lanes, z))
            ratio = size * lanes.call("maximum", excess, 0.0)
            return ratio, (ratio - 1.0) / lanes.call("sqrt", psi)

        usual = self.quadratic(lanes, psi, z)
        ratio, surprise = lanes.rarely(psi > self.switch, exponential, usual)
        # ∫√v dB is the surprise in v, scaled to its variance E∫v dt. Unlike solving the equation
        # of v for it, this does not divide by ξ, and stays right however fast v reverts.
        martingale = surprise * lanes.call("sqrt", integral)
        return mean * ratio, martingale, integral + weight * (mean * ratio - mean)

    def draw(self, step_at: Callable[[Value], Step], steps: Value, start: Value) -> None:
        lanes = step_at(0).lanes

        def advance(k: Value, state: State) -> State:
            step, (v, total), integral = step_at(k), state, 0.0
            halves = [step.half_normal(self.letter, half) for half in (0, 1)]
            for half, z in enumerate(halves):
                v, martingale, part = self._transition(step, v, z, half)
                integral += part
                step.replace(self.letter, half, martingale)
                step.replace(self.spare_letter, half, v)
            if self.averaged:  # which is negative only by rounding, or near 0 if k < 0
                average = lanes.call("maximum", integral * (1.0 / step.length), 0.0)
                step.replace(self.spare_letter, 0, average)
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
