"""What a run with fixed steps and a run to a tolerance have in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from numerics.backends.choice import choose_backend, recorded_name
from numerics.backends.plan import OutOfTimeError
from numerics.core.grid import Grid
from numerics.estimation.result import Estimate, Progress, Simulation, Status
from numerics.estimation.settings import Settings
from numerics.estimation.targets import Targets
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.execution.tally import Tally
from numerics.execution.workers import FREE_SETUP, Workers, available_threads
from numerics.problems.problem import Problem
from numerics.stepping.method import Method
from numerics.stepping.observables import TRUNCATED
from numerics.variance.pilot import Pilot, run_pilot


class Run:
    """A problem, its settings and its workers, and the estimates so far."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        executor: Any = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.problem, self.names = problem, list(problem.expectations)
        targets = settings.targets or Targets.of(self.names, settings.tol, settings.rtol)
        self.settings = replace(settings, targets=targets)
        #: Gives a model the copies that its derivatives need, tuned on a grid.
        self.differenced: Callable[[Model, Grid], Model] = lambda model, _: model
        self.differentiates = False
        self.estimates = [Estimate(np.nan, None, None)] * len(self.names)
        #: The value of `workers.paths` at which the work will be done, where that is known.
        self.finish: int | None = None
        #: How `problem` was smoothed, if it is no longer the one that was given.
        self.smoothed: list[str] = []
        #: Does the same to a copy of the problem that was given, or gives None if it cannot.
        self.restate: Callable[[Problem], Problem | None] = lambda problem: problem
        self._progress = progress
        threads = settings.threads or available_threads()
        self.workers = Workers(threads, executor, settings.max_seconds, self._report)

    def _while_compiling(self) -> None:
        self._report("compiling")
        if self.workers.elapsed > self.workers.max_seconds + FREE_SETUP:
            raise OutOfTimeError

    def _report(self, phase: str = "running") -> None:
        if self._progress:
            paths = self.workers.paths
            fraction = paths / self.finish if self.finish else None
            results = dict(zip(self.names, self.estimates, strict=True))
            self._progress(Progress(self.workers.elapsed, paths, fraction, results, phase))

    def model(self, method: Method, path_steps: float) -> Model:
        """The model on the back end that suits about this many steps of all paths together."""
        return self.sized(Model(self.problem, method, self.settings.sampler), path_steps)

    def sized(self, model: Model, path_steps: float) -> Model:
        with self.workers.off_the_clock():
            cost = model.observables.program.cost
            layout = model.method.layout
            jumping = layout.once and 200 * layout.once / model.method.coarsest.steps
            operations = path_steps * (cost + 60 * layout.width + jumping)
            operations *= 1 + (len(model.derivatives.copies) if model.derivatives else 0)
            return replace(model, backend=choose_backend(self.settings.backend, operations, cost))

    def source(self, model: Model, grid: Grid) -> Source:
        source = model.source(grid, self.workers.deadline)
        with self.workers.off_the_clock():
            source.load(self._while_compiling)
        return source

    def piloted(self, model: Model, grid: Grid, *, thorough: bool = True) -> tuple[Model, Pilot]:
        """The model with the rotation that a pilot run on this grid finds."""
        source, seed = self.source(model, grid), self.settings.seed
        pilot = run_pilot(model, source, seed, self.workers.check_time, thorough=thorough)
        return replace(model, rotation=pilot.rotation), pilot

    def invalid_paths(self, tallies: Sequence[Tally]) -> tuple[int, list[str]]:
        """How many paths went wrong or were truncated, and the warning that says so."""
        total = sum(tally.paths for tally in tallies)
        if not total:
            return 0, []
        counts = sum(tally.invalid for tally in tallies)
        assert isinstance(counts, np.ndarray)
        warnings, invalid = [], int(counts.max())
        if invalid:
            hit = [name for name, count in zip(self.names, counts, strict=True) if count]
            warnings.append(
                f"{invalid:,} of {total:,} paths left the domain of a coefficient or of the "
                f"payoff, or were not finite. For {', '.join(hit)} the mean is over the other "
                "paths only, and may be far off."
            )
        clamped = round(sum(tally.diagnostic(TRUNCATED).sum() for tally in tallies))
        if clamped:
            warnings.append(
                f"{clamped:,} of {total:,} paths left the domain of a root, whose argument was "
                "then taken as 0 (full truncation)."
            )
        return invalid + clamped, warnings

    def result(
        self,
        status: Status,
        model: Model,
        levels: Sequence[tuple[Source, int]],
        tallies: Sequence[Tally],
        warnings: Sequence[str],
        **more: Any,
    ) -> Simulation:
        method, workers = model.method, self.workers
        invalid, counted = self.invalid_paths(tallies)
        smoothing = [*self.smoothed, *([f"on {model.line.nodes} nodes"] if model.line else [])]
        return Simulation(
            results=dict(zip(self.names, self.estimates, strict=True)),
            status=status,
            scheme=method.name,
            reason=method.reason,
            rk=method.tableau.name if method.tableau else None,
            proof=method.proof,
            levels=tuple((source.plan.steps, paths) for source, paths in levels),
            dimensions=levels[-1][0].plan.dimensions if levels else 0,
            invalid_paths=invalid,
            seed=self.settings.seed,
            sampler=model.sampler,
            backend=recorded_name(model.backend, self.settings.backend),
            seconds=workers.elapsed - workers.preparing,
            setup_seconds=workers.preparing,
            warnings=(
                *self.problem.warnings,
                *method.warnings,
                *counted,
                *warnings,
                *workers.warnings,
            ),
            smoothing=", and ".join(smoothing) or None,
            **more,
        )
