"""The error that each result is allowed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.core.arrays import Floats

DEFAULT_RTOL = 1e-3
#: Among tolerances by name, this one is for the results that are not named.
OTHERS = "*"
#: However much is set aside, this share of a target is left to work with.
_LEAST_SHARE = 0.5

Tolerance: TypeAlias = float | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Targets:
    """By result. Where neither tolerance is given, both are 0."""

    tol: Floats
    rtol: Floats
    #: For a derivative, the size that it would have if nothing cancelled, or infinity if its
    #: own spread tells that. NaN for a value.
    natural: Floats
    #: What is set aside for the error of a difference quotient.
    reserved: Floats

    @staticmethod
    def of(names: Sequence[str], tol: Tolerance, rtol: Tolerance) -> "Targets":
        tables = [given if isinstance(given, Mapping) else {OTHERS: given} for given in (tol, rtol)]
        for name in (name for table in tables for name in table if name not in (*names, OTHERS)):
            raise InputError(
                f"there is no result {name!r} to give a tolerance. {did_you_mean(name, names)}"
            )
        keys = [name if any(name in table for table in tables) else OTHERS for name in names]
        absolute, relative = (np.array([t.get(key) or 0.0 for key in keys], float) for t in tables)
        return Targets(absolute, relative, np.full(len(names), np.nan), np.zeros(len(names)))

    def whole(self, size: Floats, spread: Floats) -> Floats:
        """For results of this size, with these mean absolute deviations.

        A mean of zero has no relative error. By default the spread therefore sets a floor. With a
        relative tolerance, it does so only for a derivative that is zero to within that floor.
        """
        derivative = ~np.isnan(self.natural)
        natural = np.where(np.isfinite(self.natural), self.natural, spread / 2)
        floor = self.rtol * natural * (derivative & (self.tol == 0) & (size <= self.rtol * natural))
        given = np.maximum(np.maximum(self.tol, self.rtol * size), floor)
        return np.where(self.tol + self.rtol > 0, given, DEFAULT_RTOL * np.maximum(size, natural))

    def __call__(self, size: Floats, spread: Floats) -> Floats:
        whole = self.whole(size, spread)
        return np.maximum(whole - self.reserved, _LEAST_SHARE * whole)
