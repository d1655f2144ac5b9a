"""Whether sampling gains from integrating the payoffs along the leading normal."""

from dataclasses import replace

import numpy as np

from numerics.core.arrays import Floats
from numerics.core.grid import Grid
from numerics.execution.model import Loader, Model
from numerics.execution.sources import Line, Source
from numerics.execution.tally import Tally
from numerics.noise.points import replicate_keys
from numerics.variance.pilot import LINES, Pilot

#: Enough for a root to 1e-3 of a deviation. The one true path corrects for what they miss.
_NODES = 4
#: A run whose spread is less than this many times its tolerance ends on its first sample or two.
_LONG_RUN = 300
#: Each side of the trial has this many replicates, and the smoothed one this many points in each.
_REPLICATES, _POINTS = 32, 128
#: The trial's variances are good to about half, so a smaller gain than this may be none.
_GAIN = 1.5


def with_line(
    model: Model, grid: Grid, pilot: Pilot, target: Floats, seed: int, load: Loader
) -> Model:
    """The smoothed model if a trial at equal cost gives it the smaller error, or else `model`."""
    pieces = model.observables.pieces
    # Sobol points have little trouble with a kink, so only jumps repay the further paths.
    hard = (pilot.jumps > 0) & (np.maximum(pilot.spread, pilot.jumps / 8) > _LONG_RUN * target)
    if model.derivatives:  # a few paths have huge differences, which their spread understates
        hard |= pilot.discontinuous & (model.derivatives.deviation > _LONG_RUN * target)
    able = model.rotation is not None and not model.observables.program.finishes
    if not (able and any(own and wanted for own, wanted in zip(pieces, hard, strict=True))):
        return model
    smoothed = replace(model, line=Line(_NODES, pieces), widened=None)
    keys = replicate_keys(seed, LINES - np.arange(_REPLICATES))

    def effort(source: Source, points: int) -> float:
        """The cost of the trial times its variance, relative to the tolerance."""
        tally = Tally(pilot.centre, _REPLICATES)
        for first, block in source.blocks(keys, 0, points):
            source.plan.check_time()
            tally.add(first, tally.summary(source.outcome(block), block))
        variances = (tally.estimate()[1] ** 2).sum(-1) + (pilot.jumps / tally.paths) ** 2 * (
            source.line is None
        )
        return float(source.cost * points * np.max(variances / (target**2 + 1e-300)))

    plain = effort(load(model, grid), _NODES * _POINTS)
    return smoothed if _GAIN * effort(load(smoothed, grid), _POINTS) < plain else model
