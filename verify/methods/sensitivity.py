"""How far rounding in the entries can move each condition, and all of them together.

The slopes come from complex steps: Im f(x + iε)/ε is f'(x), with no cancellation. Each uncertain
entry takes its step in its own lane of an array, so that one evaluation gives all the slopes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from verify.methods.method import Condition, Method, Numbers
from verify.methods.table import Entry

if TYPE_CHECKING:
    from numpy.typing import NDArray

_STEP = 1e-30
# In a few more lanes all entries move at once, and Re f(x + iδ) - f(x) is the term of second order.
# Its step is large enough to show in a float, and the largest of the lanes is taken several times.
_BENT_LANES, _BENT_STEP, _BENT_MARGIN = 4, 1e-4, 10
_SLOPE_NOISE = 1e-9  # the relative error allowed for slopes that were computed in floats
# The joint test allows errors twice the uncertainty, so that it refutes only what is plainly false.
_JOINT_MARGIN = 2


class Effect(NamedTuple):
    """What each entry's uncertainty does to a condition to first order, and a bound on the rest."""

    slopes: NDArray[np.float64]
    rest: float

    @property
    def tolerance(self) -> float:
        """The largest residual that rounding explains."""
        return float(np.abs(self.slopes).sum()) + self.rest


class Sensitivity:
    """The `Effect` on each condition, with slopes in the order of `uncertainty`."""

    def __init__(
        self,
        method: Method,
        values: Mapping[Entry, float],
        uncertainty: Mapping[Entry, float],
        floor: float,
    ) -> None:
        self._floor = floor
        self._sizes = np.array(list(uncertainty.values()))
        largest = float(self._sizes.max())
        self._bend = _BENT_MARGIN * (largest / _BENT_STEP) ** 2
        column, signs = {entry: j for j, entry in enumerate(uncertainty)}, Random(0)
        self._summands = []
        for entries, evaluation in method.summands():
            own = [entry for entry in entries if entry in column]
            lanes: dict[Entry, object] = {entry: values[entry] for entry in entries}
            for j, entry in enumerate(own):
                steps = np.zeros(len(own) + _BENT_LANES)
                steps[j] = _STEP
                bent = _BENT_STEP * uncertainty[entry] / largest
                steps[len(own) :] = [bent * (2 * signs.random() - 1) for _ in range(_BENT_LANES)]
                lanes[entry] = values[entry] + 1j * steps
            if own:
                numbers = Numbers(lanes, float, _is_zero, as_written=False)
                self._summands.append((np.array([column[e] for e in own]), evaluation(numbers)))

    def __call__(self, condition: Condition) -> Effect:
        slopes, bend = np.zeros(len(self._sizes)), 0.0
        with np.errstate(all="ignore"):
            for columns, evaluation in self._summands:
                value = evaluation(condition.term)
                if isinstance(value, np.ndarray) and np.isfinite(value).all():
                    slopes[columns] += value.imag[: len(columns)] / _STEP
                    bend += float(np.abs(value.real[len(columns) :] - value.real[0]).max())
        return Effect(slopes * self._sizes, self._bend * bend + self._floor * condition.size)


def responses(
    method: Method,
    values: Mapping[Entry, float],
    directions: Sequence[Sequence[tuple[Entry, Fraction]]],
    step: float,
    conditions: Sequence[Condition],
) -> NDArray[np.float64]:
    """How far a step in each direction moves each condition, with one row to a direction."""
    lanes: dict[Entry, Any] = {}
    for j, direction in enumerate(directions, 1):  # nothing moves in the first lane
        for entry, share in direction:
            lane = lanes.setdefault(entry, np.full(len(directions) + 1, values[entry]))
            lane[j] += step * float(share)
    found = np.zeros((len(directions) + 1, len(conditions)))
    with np.errstate(all="ignore"):
        evaluation = method.evaluation(Numbers({**values, **lanes}, float, _is_zero, False))
        for i, condition in enumerate(conditions):
            found[:, i] = evaluation(condition.term)
        return np.asarray(found[1:] - found[0])


def _is_zero(x: object) -> bool:
    return isinstance(x, float | int) and x == 0


def joint_misfit(residuals: Sequence[float], effects: Sequence[Effect]) -> list[float] | None:
    """None if one set of rounding errors can explain all residuals; else how badly each is left.

    Rounding may explain each residual on its own, by a different set of errors for each. So we
    minimise |d|² + |(r - S d)/rest|² over the errors d in units of their uncertainty, where S has
    the slopes. If a true method is near, no term exceeds 1, which bounds the minimum.
    """
    rests = np.array([effect.rest + _SLOPE_NOISE * effect.tolerance for effect in effects])
    slopes = np.array([effect.slopes for effect in effects]) * (_JOINT_MARGIN / rests[:, None])
    misses = np.array(residuals) / rests
    directions, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
    along = directions.T @ misses
    across = misses - directions @ along
    if across @ across + (along**2 / (1 + strengths**2)).sum() <= sum(slopes.shape):
        return None
    return [float(x) for x in np.abs(across + directions @ (along / (1 + strengths**2)))]
