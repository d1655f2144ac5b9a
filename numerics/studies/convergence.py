"""How the error of several schemes falls with the steps and with the paths, on any problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from freelie import InputError
from freelie.shared import columns, did_you_mean
from numerics.analysis.preparation import prepared
from numerics.estimation.result import Estimate, Simulation, finite
from numerics.exports.frames import data_frame
from numerics.problems.derivatives import without_derivatives
from numerics.problems.problem import Problem, load_problem
from numerics.simulation import simulate
from numerics.stepping.methods import FAMILIES, methods_for
from numerics.studies.curves import Curve, curve_rows
from numerics.studies.plots import Panel, save_figure

_ROMBERG = "+romberg"
_REPLICATES = 32
_REFERENCE_SECONDS = 10.0


@dataclass(frozen=True)
class ConvergenceStudy:
    problem: str
    expectation: str
    #: What the errors are measured against.
    reference: Estimate
    #: The bias of each scheme against the steps. Runs in which paths went wrong are left out.
    by_steps: tuple[Curve, ...]
    #: The standard error of each kind of points against the paths.
    by_paths: tuple[Curve, ...]
    warnings: tuple[str, ...]

    def plot(self, path: str | PathLike[str]) -> None:
        """Write both sets of curves to a PNG, PDF or SVG file. Bars are two standard errors."""
        title = f"{self.problem}: {self.expectation}"
        panels = [
            Panel(title, "steps", "size of the bias", self.by_steps),
            Panel(title, "paths", "standard error", self.by_paths),
        ]
        save_figure(panels, path)

    def to_json(self) -> dict[str, Any]:
        return {
            "problem": self.problem,
            "expectation": self.expectation,
            "reference": {key: finite(number) for key, number in vars(self.reference).items()},
            "by_steps": [curve.to_json() for curve in self.by_steps],
            "by_paths": [curve.to_json() for curve in self.by_paths],
            "warnings": list(self.warnings),
        }

    def to_records(self) -> list[dict[str, Any]]:
        """A row for each point of each curve.

        `against` says whether `size` counts steps, with the bias as `error`, or paths, with the
        standard error. `resolved` is false where `error` is lost in its own `standard_error`.
        `order` is that of the whole curve.
        """
        return [
            {
                "against": against,
                "label": curve.label,
                **point,
                "resolved": bool(clear),
                "order": curve.order,
            }
            for against, curves in (("steps", self.by_steps), ("paths", self.by_paths))
            for curve in curves
            for point, clear in zip(curve.to_json()["points"], curve.resolved, strict=True)
        ]

    def to_pandas(self) -> Any:
        """The rows of `to_records` as a DataFrame, with the warnings in its `attrs`."""
        return data_frame(self.to_records(), self.warnings, ("error", "standard_error", "order"))

    def __str__(self) -> str:
        return "\n".join(
            [
                f"{self.problem}: {self.expectation} = {self.reference}",
                "\nBias (in brackets where it is lost in the noise)",
                columns(curve_rows("steps", self.by_steps)),
                "\nStandard error",
                columns(curve_rows("paths", self.by_paths)),
            ]
        )


def uninterrupted(problem: Any, **options: Any) -> Simulation:
    """`simulate`, except that Ctrl-C ends the whole study and not only this run."""
    run = simulate(problem, **options)
    if run.status == "interrupted":
        raise KeyboardInterrupt
    return run


def sampling_curve(label: str, problem: Any, sizes: Sequence[int], **options: Any) -> Curve:
    """The standard error of the first expectation, which is itself known to about an eighth."""
    points = []
    for paths in sizes:
        run = uninterrupted(problem, paths=paths, replicates=_REPLICATES, **options)
        error = next(iter(run.results.values())).standard_error
        if error is not None and run.status == "fixed":
            points.append((paths, error, error / math.sqrt(2 * (_REPLICATES - 1))))
    return Curve.of(label, points)


def study_convergence(
    problem: Problem | str | PathLike[str],
    *,
    schemes: Sequence[str] | None = None,
    steps: Sequence[int] | None = None,
    paths: int = 1 << 18,
    expectation: str | None = None,
    reference: float | None = None,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> ConvergenceStudy:
    """Run each scheme, such as "nv" or "nn+romberg", with each number of steps.

    Without the true value as `reference`, a run to a tolerance of at most ten seconds finds one.
    The steps are 1, 2, 4, 8 and 16 by default, or multiples of those if a watched path needs more.
    The expectation is the problem's first unless another is named.
    """
    loaded = load_problem(problem)
    name = expectation or next(iter(loaded.expectations), "")
    if name not in loaded.expectations:
        raise InputError(
            f"no expectation is called {name!r}. {did_you_mean(name, loaded.expectations)}"
        )
    if reference is not None and not math.isfinite(reference):
        raise InputError(f"the reference must be a finite number, not {reference}.")
    loaded = loaded.with_expectations({name: loaded.expectations[name]})
    if schemes is None or steps is None:
        best = next(methods_for(prepared(without_derivatives(loaded)), None, None, 1))
        special = any(best.name == family.name for family in FAMILIES)
        usual = ("euler", best.name) if special else ("euler", "nv", "nn", "nn3")
        schemes = usual if schemes is None else schemes
        steps = [best.fewest_given << k for k in range(5)] if steps is None else steps
    if isinstance(schemes, str) or not schemes or not steps:
        raise InputError("give a list of at least one scheme, and of at least one number of steps.")
    shared: dict[str, Any] = {"seed": seed, "backend": backend, "threads": threads}
    methods = {
        Path(scheme).name if Path(scheme).suffix else scheme: {
            "scheme": scheme.removesuffix(_ROMBERG),
            "romberg": scheme.endswith(_ROMBERG),
            **shared,
        }
        for scheme in schemes
    }

    warnings = []
    runs: dict[str, dict[int, Estimate]] = {}
    for label, options in methods.items():
        found = runs[label] = {}
        for n in steps:
            run = uninterrupted(loaded, steps=n, paths=paths, **options)
            if run.status == "fixed":
                found[run.steps] = run[name]
            else:
                warnings.append(f"{label} with {n} steps is left out: {run.warnings[0]}")

    truth = Estimate(reference or 0.0, 0.0, 0.0)
    if reference is None:
        noise = [e.standard_error or 0.0 for found in runs.values() for e in found.values()]
        size = max((abs(e.value) for found in runs.values() for e in found.values()), default=0.0)
        tol = max(sorted(noise or [0.0])[len(noise) // 2], 1e-12 * size) or None
        run = simulate(
            loaded,
            tol=tol,
            max_seconds=_REFERENCE_SECONDS,
            seed=seed + 1,
            backend=backend,
            threads=threads,
        )
        truth = run[name]
        if truth.error is None:
            raise InputError(
                f"no reference value was found ({'; '.join(run.warnings)}) Give the true value."
            )
    # The bound of the reference is about three of its standard errors.
    doubt = (truth.error or 0.0) / 3 + 1e-14 * abs(truth.value)
    by_steps = [
        Curve.of(
            label,
            [
                (n, e.value - truth.value, math.hypot(e.standard_error or 0.0, doubt))
                for n, e in found.items()
            ],
        )
        for label, found in runs.items()
    ]
    label = next((label for label in reversed(runs) if runs[label]), next(iter(runs)))
    n = sorted(runs[label] or steps)[len(runs[label] or steps) // 2]
    sizes = [1 << k for k in range(8, max(paths, 1024).bit_length(), 2)]
    by_paths = [
        sampling_curve(
            f"{sampler}, {label}, {n} steps",
            loaded,
            sizes,
            steps=n,
            sampler=sampler,
            **methods[label],
        )
        for sampler in ("random", "sobol")
    ]
    return ConvergenceStudy(
        loaded.name, name, truth, tuple(by_steps), tuple(by_paths), tuple(warnings)
    )
