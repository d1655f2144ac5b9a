"""What is known about a run's finest grid besides its own sample."""

from dataclasses import dataclass, replace

import numpy as np

from numerics.core.arrays import Floats
from numerics.core.grid import Grid
from numerics.estimation.assumptions import assumed_convergence
from numerics.estimation.decay import Convergence
from numerics.estimation.run import Run
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.variance.pilot import Pilot
from numerics.variance.resolution import bias_floor
from numerics.variance.tails import UNSEEN_EVENTS, HotProbe, TailProbe, crowded

#: A failure that was seen at some rate is forgotten once this many more would be expected, and
#: none has come. The chance of that is e^-8 if the rate is the SDE's own.
_ACQUITTAL = 8


@dataclass(frozen=True)
class Failures:
    """Paths that went wrong on grids that have since been given up."""

    count: int = 0
    #: Their share of the paths on the finest such grid, and its steps.
    rate: float = 0.0
    steps: int = 0

    def chance(self, paths: int) -> float:
        """The chance of a failure that this many paths without one have not ruled out."""
        return 0.0 if paths * self.rate >= _ACQUITTAL else min(self.rate, UNSEEN_EVENTS / paths)


@dataclass(frozen=True, eq=False)
class Evidence:
    assumed: Convergence
    tails: TailProbe
    #: Only where paths can part, as between two basins.
    hot: HotProbe | None
    #: By payoff, the least that the finest grid's bias may be taken to be.
    floor: Floats
    failures: Failures
    #: Only where paths jump: a probe with many more jumps.
    crowded: TailProbe | None = None

    @staticmethod
    def gathered(
        run: Run, model: Model, pilot: Pilot, grid: Grid, source: Source, failures: Failures
    ) -> "Evidence":
        seed, parting = run.settings.seed, model.method.survey.parting
        tails = TailProbe.run(model, source, pilot.centre, seed)
        if tails.outlandish and model.fits(finer := grid.halved(2)):
            count = len(tails.weights)
            tails = tails.confirmed_by(
                TailProbe.run(model, run.source(model, finer), pilot.centre, seed, count)
            )
        busy = crowded(model) if model.method.jump_means else None
        busy = busy if busy and busy.fits(grid) else None
        # The chance that a jump is rounded across the time that decides a payoff.
        rounded = model.method.rounded_jumps * np.diff(grid.times).max() / 2
        assumed = assumed_convergence(model.method, pilot.discontinuous, pilot.atomic)
        return Evidence(
            replace(assumed, tilted=True) if model.derivatives else assumed,
            tails,
            HotProbe.run(model, grid, pilot.centre, seed, run.source) if parting else None,
            bias_floor(model, source, seed) + rounded * pilot.jumps,
            failures,
            TailProbe.run(busy, run.source(busy, grid), pilot.centre, seed) if busy else None,
        )

    def beyond(self, largest: Floats) -> Floats:
        """The part of each mean that lies beyond the largest deviation sampled so far."""
        probes = filter(None, (self.tails, self.crowded))
        return np.asarray(np.max([probe.beyond(largest) for probe in probes], 0))
