"""What a simulation returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from html import escape
from typing import Any, Literal

from numerics.backends.choice import canonical
from numerics.exports.frames import data_frame

#: `fixed`: a run with given steps, which claims nothing about its bias. `doubtful`: such a run in
#: which paths went wrong or the scheme is unsound. `refused`: no error bound could be found.
Status = Literal["converged", "fixed", "doubtful", "refused", "out of time", "interrupted"]


@dataclass(frozen=True)
class Estimate:
    """One expectation. `value` is NaN only if no path was valid, or a derivative was refused."""

    value: float
    #: A bound on the distance to the true value that holds with at least 95% confidence,
    #: discretisation included. None where the bias is not known.
    error: float | None
    #: Of the sampling; or with a sparse grid, the estimated error of the quadrature.
    standard_error: float | None
    #: The part of `error` that is set aside for the discretisation.
    bias: float | None = None
    #: The order at which the bias was seen to fall, where it stood out from the noise.
    observed_order: float | None = None

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        spread = self.error or self.standard_error
        if not math.isfinite(self.value):
            return "no value"
        text = f"{self.value:.12g}"
        if spread:
            place = math.floor(math.log10(spread)) - 1  # of the error's second digit
            if -16 <= place <= 0 and abs(self.value) < 10.0 ** (place + 17):
                text = f"{round(self.value, -place) + 0.0:.{-place}f}"
            elif abs(self.value) >= 10.0**place:
                text = f"{self.value:.{min(16, math.floor(math.log10(abs(self.value))) - place)}e}"
        if self.error is not None:
            return f"{text} ± {self.error:.2g}"
        if self.standard_error is None:
            return text
        return f"{text} (standard error {self.standard_error:.2g}, bias unknown)"


@dataclass(frozen=True)
class Simulation:
    """The expectations by name, as in `simulation["call"]`, and how they were found."""

    results: Mapping[str, Estimate]
    status: Status
    scheme: str
    #: Why this scheme ran.
    reason: str
    rk: str | None
    #: The proved order of the scheme with its Runge-Kutta method and any fixed extrapolation.
    weak_order: int
    proof: str
    #: The steps asked for, or in a run to a tolerance those of the finest grid.
    steps: int
    #: The paths of one step count, or in a run to a tolerance all that were computed.
    paths: int
    #: The steps and the paths of each grid in the estimate.
    levels: tuple[tuple[int, int], ...]
    #: The normals and coins in one path of the finest grid.
    dimensions: int
    #: Paths in the estimate's grids that left the coefficients' domain or were not finite.
    invalid_paths: int
    seed: int
    sampler: str
    #: `numpy`, or for the compiled back end `compiled` if that was asked for, and else `numba`.
    backend: str
    #: Without imports, proofs and compilation, which take `setup_seconds`.
    seconds: float
    setup_seconds: float
    warnings: tuple[str, ...]
    #: `sampling`, with the points of `sampler`, or `sparse`, for a sparse grid; and why.
    quadrature: str = "sampling"
    quadrature_reason: str = ""
    #: How the payoffs were integrated along one normal, if they were.
    smoothing: str | None = None
    #: How the derivatives were found, if there are any.
    differentiation: str | None = None

    @property
    def converged(self) -> bool:
        """Whether every error is known to be within the tolerance."""
        return self.status == "converged"

    def __getitem__(self, name: str) -> Estimate:
        return self.results[name]

    def _summary(self) -> list[str]:
        method = self.scheme + (f" with {self.rk}" if self.rk else "")
        grids = ", ".join(f"{steps:,} × {paths:,}" for steps, paths in self.levels)
        state = {"converged": "converged", "fixed": "fixed steps"}.get(
            self.status, f"NOT converged ({self.status})"
        )
        points = "sparse grid" if self.quadrature == "sparse" else f"{self.sampler} points"
        how = [f"{points}, because {self.quadrature_reason}"] if self.quadrature_reason else []
        how += [f"smoothed {self.smoothing}"] if self.smoothing else []
        how += [f"differentiated {self.differentiation}"] if self.differentiation else []
        return [
            state,
            f"{method}, chosen because {self.reason}",
            f"weak order {self.weak_order} (proof: {self.proof})",
            *how,
            f"steps × paths: {grids or 'none'}",
            f"{points}, seed {self.seed}, {canonical(self.backend)}, {self.seconds:.3g} s",
        ]

    def __str__(self) -> str:
        width = max(map(len, self.results))
        lines = [f"{name:{width}} = {estimate}" for name, estimate in self.results.items()]
        return "\n".join([*lines, *self._summary()])

    def _repr_html_(self) -> str:
        lines = [str(self), *(f"warning: {warning}" for warning in self.warnings)]
        return "<pre>" + escape("\n".join(lines)) + "</pre>"

    def to_json(self) -> dict[str, Any]:
        """Plain data for strict JSON, in which a number that is not finite is null."""
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        data["results"] = {
            name: {key: finite(number) for key, number in vars(estimate).items()}
            for name, estimate in self.results.items()
        }
        data["levels"] = [{"steps": steps, "paths": paths} for steps, paths in self.levels]
        return {**data, "converged": self.converged, "warnings": list(self.warnings)}

    def to_records(self) -> list[dict[str, Any]]:
        """A row for each expectation: its `name`, its `Estimate`, and the run's `status`."""
        return [
            {"name": name, **estimate, "status": self.status}
            for name, estimate in self.to_json()["results"].items()
        ]

    def to_pandas(self) -> Any:
        """The rows of `to_records` as a DataFrame, with the warnings in its `attrs`."""
        numbers = [field.name for field in fields(Estimate)]
        return data_frame(self.to_records(), self.warnings, numbers)


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    seconds: float
    paths: int
    #: The part of the work that is done, where the work is known beforehand.
    fraction: float | None
    #: The estimates so far, in a run to a tolerance.
    results: Mapping[str, Estimate]
    #: `running`, or `compiling` while that takes long.
    phase: str = "running"


def finite(number: Any) -> float | None:
    """A plain float, or None for one that is missing, infinite or NaN."""
    return float(number) if number is not None and math.isfinite(number) else None
