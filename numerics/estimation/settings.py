"""The settings of a simulation, checked in one place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.core.arrays import Floats
from numerics.estimation.targets import Targets, Tolerance

MOST_LEVELS = 6
MOST_PATHS = 1 << 44
MOST_REPLICATES = 1 << 12
MOST_THREADS = 1024


@dataclass(frozen=True)
class Settings:
    """The arguments of `simulate`, which describes them."""

    tol: Tolerance = None
    rtol: Tolerance = None
    steps: int | None = None
    paths: int | None = None
    replicates: int | None = None
    scheme: Any = None
    rk: Any = None
    romberg: bool = False
    fujiwara: bool = False
    levels: int | None = None
    sampler: str = "sobol"
    seed: int = 0
    backend: str = "auto"
    threads: int | None = None
    max_seconds: float | None = None
    quadrature: str = "auto"
    smoothing: bool = True
    #: The tolerances by result, once the results are known.
    targets: Targets | None = None

    def __post_init__(self) -> None:
        numbers = [("max_seconds", self.max_seconds)]
        for name, given in (("tol", self.tol), ("rtol", self.rtol)):
            named = given.items() if isinstance(given, Mapping) else [(None, given)]
            numbers += [(name if key is None else f"{name} of {key}", x) for key, x in named]
        for name, value in numbers:
            positive = isinstance(value, Real) and 0 < float(value) <= math.inf
            if value is not None and not (positive and (name == "max_seconds" or value < math.inf)):
                raise InputError(f"{name} must be a positive number, not {value!r}.")
        self._whole("steps", 1, 1 << 21)
        self._whole("paths", 1, MOST_PATHS)
        self._whole("replicates", 1, MOST_REPLICATES)
        self._whole("levels", 2, MOST_LEVELS)
        self._whole("seed", 0, (1 << 64) - 1)
        self._whole("threads", 1, MOST_THREADS)
        self._one_of("sampler", "sobol", "random")
        self._one_of("backend", "auto", "numpy", "compiled", also="numba")
        self._one_of("quadrature", "auto", "sampling", "sparse")
        if self.smoothing not in (False, True):
            raise InputError("smoothing is True or False.")
        if self.quadrature == "sparse" and self.steps is not None:
            raise InputError("a sparse grid goes with a tolerance. Leave the steps out.")
        if self.seed is None:
            raise InputError(
                "seed must be a whole number, such as 0, so that the run can be repeated."
            )
        if self.romberg not in (False, True):
            raise InputError("romberg is True or False. Give the number of grids as levels.")
        if self.romberg and self.fujiwara:
            raise InputError("choose either Romberg's extrapolation or Fujiwara's, not both.")
        if self.steps is not None and (self.tol or self.rtol):
            raise InputError(
                "give either a tolerance, for which the steps and paths are chosen, or steps."
            )
        if self.steps is None:
            for name in ("paths", "replicates", "levels", "fujiwara"):
                if getattr(self, name):
                    raise InputError(
                        f"{name} goes with a fixed number of steps. Give steps as well, "
                        "or leave it out and give a tolerance."
                    )

    def _whole(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if value is None:
            return
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if not (whole and low <= value <= high):
            raise InputError(
                f"{name} must be a whole number from {low} to {high:,}, not {value!r}."
            )
        object.__setattr__(self, name, int(value))

    def _one_of(self, name: str, *choices: str, also: str | None = None) -> None:
        value = str(getattr(self, name)).casefold()
        if value not in (*choices, also):
            raise InputError(f"unknown {name} {value!r}. {did_you_mean(value, choices)}")
        object.__setattr__(self, name, value)

    @property
    def grids(self) -> int:
        """How many step counts a fixed run combines."""
        return self.levels or (2 if self.romberg or self.fujiwara else 1)

    def target(self, size: Floats, spread: Floats) -> Floats:
        """The error allowed for values of this size, with these mean absolute deviations."""
        return (self.targets or Targets.of([""], self.tol, self.rtol))(size, spread)
