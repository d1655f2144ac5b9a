"""One method's conditions, order by order: exactly where they hold so, and else within rounding."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

from freelie.random_polynomials import BeyondReach
from verify.judging.precision import COARSEST, TRANSCENDENTAL_DIGITS, Precision
from verify.judging.rounding import Rounding, rounding_of
from verify.methods.arithmetic import ExactResiduals, FixedResiduals, working_bits
from verify.methods.method import Condition, Method
from verify.methods.table import Entry
from verify.reading import Constant

_DECIMAL = re.compile(r"\d*\.\d{3,}")


@dataclass(frozen=True)
class Finding:
    """How far a method meets its conditions, of which there are `count` up to `order`.

    `failing` is the first that it misses. `doubt` says why the next order is not refuted, if it is
    not, and `jointly` is set if only the conditions taken together refute it.
    """

    order: int
    exact: bool
    count: int
    max_residual: float = 0.0
    failing: Condition | None = None
    doubt: str | None = None
    jointly: bool = False


class Examination(Precision):
    """One method with its precision and its arithmetic, ready for questions."""

    def __init__(self, method: Method, digits: int | None = None) -> None:
        self.method, self.digits = method, digits
        self._batches: dict[int, list[Sequence[Condition]]] = {}

    def _constants(self) -> list[Constant]:
        return list(self.method.table.constants.values())

    def _rounding_at(self, digits: int | None) -> Rounding:
        entries = self.method.table.entries
        if digits != TRANSCENDENTAL_DIGITS and digits and any(x.ulp for x in entries.values()):
            entries = {e: x for e, x in entries.items() if x.ulp}  # 1/2 beside decimals is exact
        parts: dict[object, dict[Entry, Constant]] = {}
        for entry, x in entries.items():
            parts.setdefault(entry.path[entry.path[0] == "coefficients"], {})[entry] = x
        found = rounding_of(parts.values(), digits=digits)
        # In 1 - 2*(0.123 + 0.456), the errors of all the decimals add up.
        summed = {
            e: max(size, min(float(entries[e].ulp), 2 * count * size))
            for e, size in found.uncertainty.items()
            if (count := len(_DECIMAL.findall(entries[e].text))) and _is_compound(entries[e])
        }
        return replace(found, uncertainty={**found.uncertainty, **summed})

    @cached_property
    def exact(self) -> ExactResiduals | None:
        """The exact residuals, if they can be had."""
        return ExactResiduals(self.method, self.field) if self.field else None

    @cached_property
    def fixed(self) -> FixedResiduals:
        """The residuals to many digits."""
        return FixedResiduals(self.method, self.rounding)

    def negative_weight(self) -> str | None:
        """The place of a probability that is negative."""
        with working_bits(self.fixed.bits):
            return self.method.negative_weight(self.fixed.numbers())

    def batches(self, order: int) -> Iterator[Sequence[Condition]]:
        """The conditions that an order adds."""
        if order in self._batches:
            yield from self._batches[order]
            return
        made = []
        for batch in self.method.conditions(order, self.exact.numbers if self.exact else None):
            made.append(batch)
            yield batch
        self._batches[order] = made

    def order(self, highest: int | None = None) -> Finding:
        """The order, looking no further than `highest`."""
        highest = self.method.highest if highest is None else highest
        if self.exact is None:
            return self._within_rounding(highest, None)
        found = self._exactly(self.exact, highest)
        if found.failing and any(self.rounding.uncertainty.values()):
            return self._within_rounding(highest, found.order)
        return found

    def _exactly(self, residuals: ExactResiduals, highest: int) -> Finding:
        found = Finding(0, True, 0)
        for order in range(1, highest + 1):
            count = found.count
            try:
                for condition in chain.from_iterable(self.batches(order)):
                    if residuals(condition) != 0:
                        return replace(found, failing=condition)
                    count += 1
            except BeyondReach as limit:
                return replace(found, doubt=str(limit))
            found = Finding(order, True, count)
        return replace(found, doubt=_UNCHECKED)

    def _within_rounding(self, highest: int, proved: int | None) -> Finding:
        """`proved` is the order that holds exactly, if that could be tested."""
        from verify.methods.sensitivity import joint_misfit

        fixed = self.fixed
        effect = fixed.sensitivity() if fixed.rounded else None
        found = Finding(0, proved is not None, 0)
        seen: list[Condition] = []
        residuals: list[float] = []
        effects: list[Any] = []
        for order in range(1, highest + 1):
            try:
                for condition in chain.from_iterable(self.batches(order)):
                    seen.append(condition)
                    residuals.append(fixed(condition))
                    effects += [effect(condition)] if effect else []
                    tolerance = effects[-1].tolerance if effect else fixed.floor * condition.size
                    if abs(residuals[-1]) > tolerance:
                        return replace(found, failing=condition)
            except BeyondReach as limit:
                return replace(found, doubt=str(limit))
            new, exact = range(found.count, len(seen)), proved is not None and order <= proved
            if new and effects and not exact and (left := joint_misfit(residuals, effects)):
                return replace(found, failing=seen[max(new, key=left.__getitem__)], jointly=True)
            for i in new:
                if abs(residuals[i]) > COARSEST * seen[i].size:
                    return replace(found, failing=seen[i], doubt=_TOO_COARSE)
            found = Finding(order, exact, len(seen), 0.0 if exact else max(map(abs, residuals)))
        return replace(found, doubt=_UNCHECKED)


_UNCHECKED = "higher orders are not checked"
_TOO_COARSE = "the entries have too few digits to confirm or refute the next order"


def _is_compound(x: Constant) -> bool:
    return bool(re.search(r"[*/(]|[\d.]\s*[-+]", x.text))
