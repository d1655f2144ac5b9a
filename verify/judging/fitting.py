"""Solving a method's conditions for an entry while all the others stay as they are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

import numpy as np

from verify.judging.exact_fit import Exact, solve_entry
from verify.judging.rounding import Rounding
from verify.number_field import Element
from verify.reading import Constant
from verify.tableaux.spelling import spell_exact, spell_rounded

if TYPE_CHECKING:
    from numpy.typing import NDArray

MAX_STEP = 10**30  # an iteration that gets so far has diverged
_WITNESSES = 5

Entry = TypeVar("Entry")
Condition = TypeVar("Condition")


class Fixed(Protocol):
    """The residual of each condition, as a float or as an integer in units of 1/`one`."""

    one: int
    bits: int

    @property
    def rounded(self) -> bool: ...

    def __call__(self, condition: Any, /) -> float: ...

    def fixed(self, condition: Any, /) -> int: ...

    def fraction(self, entry: Any, /) -> Fraction: ...

    def tolerances(self, conditions: Sequence[Any], /) -> list[float]: ...

    def moved(self, steps: Mapping[Any, int], /) -> Self: ...


class EntryFit(ABC, Generic[Entry, Condition]):
    """Candidates for the text of a wrong entry. None is verified here.

    The work is done on a sample of the conditions, the probes, which starts with a failing one.
    """

    def __init__(
        self, residuals: Fixed, exact: Exact | None, rounding: Rounding, probes: Iterable[Condition]
    ) -> None:
        self._residuals, self._exact, self._rounding = residuals, exact, rounding
        self._probes = list(dict.fromkeys(probes))
        self._tolerances = residuals.tolerances(self._probes)
        self._before = list(map(residuals, self._probes))
        found = zip(self._probes, self._before, self._tolerances, strict=True)
        failing = self._probes[0]
        self._witnesses = [(t, limit) for t, r, limit in found if abs(r) > limit or t is failing]

    @abstractmethod
    def _written(self, entry: Entry) -> Constant:
        """The entry as it stands."""

    @abstractmethod
    def _degree(self, condition: Condition) -> int:
        """A bound on the degree of a condition in any one entry."""

    def one_entry(self, entry: Entry) -> Iterator[dict[Entry, str]]:
        """Values for one entry: a root of a failing condition that suits the other probes too."""
        tried = set()
        for probe, tolerance in self._witnesses[:_WITNESSES]:
            step = self._root(entry, probe, tolerance)
            if step is None and probe is self._probes[0]:
                return  # this entry cannot mend the first failure
            if step is None or (rough := f"{step / self._residuals.one:.6e}") in tried:
                continue
            tried.add(rough)
            if self._promising(self._residuals.moved({entry: step})):
                # A long decimal is best mended in its own style, and anything else exactly.
                decimal = self._written(entry).digits >= 8
                rounded = self._to_precision({entry: step}, self._probes)
                if decimal:
                    yield from rounded
                if self._exact:
                    degrees = [(probe, self._degree(probe)) for probe in self._probes]
                    yield from self._spelt(solve_entry(self._exact, entry, degrees))
                yield from rounded

    def _root(self, entry: Entry, probe: Condition, tolerance: float, start: int = 0) -> int | None:
        """The step that meets one condition, by Schröder's iteration x -= f f' / (f'² - f f'').

        It takes one round for a linear condition, and also for a double root. Those are common: a
        method of high order is built so that errors in its early stages cancel to first order.
        """
        residuals = self._residuals
        step, h = start, 1 << 2 * residuals.bits // 3
        f = (residuals.moved({entry: start}) if start else residuals).fixed(probe)
        for _ in range(8):
            low, high = (residuals.moved({entry: step + x}).fixed(probe) for x in (-h, h))
            slope, bend = high - low, 4 * (high - 2 * f + low)
            if low == high == f or slope * slope == f * bend:
                return None
            step -= 2 * h * f * slope // (slope * slope - f * bend)
            if abs(step) > MAX_STEP * residuals.one:
                return None
            f = residuals.moved({entry: step}).fixed(probe)
            if abs(f) <= Fraction(tolerance) * residuals.one:
                break
        return step

    def _promising(self, moved: Fixed) -> bool:
        """A loose test, since a step from one condition is only as good as that condition."""
        probes = zip(self._probes, self._before, self._tolerances, strict=True)
        return all(abs(moved(t)) <= max(1000 * limit, abs(r) / 1000) for t, r, limit in probes)

    def _spelt(self, steps: dict[Entry, Element] | None) -> Iterator[dict[Entry, str]]:
        """Exact steps as new entries, if they meet every probe exactly."""
        if steps and self._exact:
            solved = self._exact.moved(steps)
            if all(solved(probe) == 0 for probe in self._probes):
                number = solved.field.number
                yield {e: spell_exact(number(solved.at(e)), self._written(e)) for e in steps}

    def _to_precision(
        self, steps: dict[Entry, int], probes: Sequence[Condition]
    ) -> Iterator[dict[Entry, str]]:
        """Gauss-Newton on residuals in units of their tolerance.

        The slopes are floats and the residuals are not, so each round gains about a dozen digits.
        """
        if not self._residuals.rounded:
            return
        moved = self._residuals.moved(steps)
        for _ in range(moved.bits // 20):
            scale = np.array(moved.tolerances(probes))
            inverse = np.linalg.pinv(
                _slopes(moved, list(steps), probes) * (scale.min() / scale)[:, None]
            )
            inverse *= scale.min()
            misses = np.array([moved(probe) for probe in probes]) / scale
            update, within = -inverse @ misses, np.abs(inverse).sum(axis=1)
            if not np.isfinite(update).all():
                return
            moved = moved.moved(
                {e: int(Fraction(x) * moved.one) for e, x in zip(steps, update, strict=True)}
            )
            if (np.abs(update) <= within / 100).all():
                break
        if np.abs(misses).max() <= 2 and within.all():
            rounding = self._rounding
            for share in (1.0, 0.01):  # in case the tidy spelling is not accurate enough
                yield {
                    e: spell_rounded(moved.fraction(e), share * size, self._written(e), rounding)
                    for e, size in zip(steps, map(float, within), strict=True)
                }


def _slopes(at: Fixed, entries: Sequence[Any], probes: Sequence[Any]) -> NDArray[np.float64]:
    step = 1 << at.bits // 2
    before = [at.fixed(probe) for probe in probes]
    shifted = [at.moved({entry: step}) for entry in entries]
    return np.array(
        [
            [(moved.fixed(t) - r) / step for moved in shifted]
            for t, r in zip(probes, before, strict=True)
        ]
    )
