"""Small runs that put a floor under the bias where grids can agree although all are wrong."""

from dataclasses import replace

import numpy as np

from numerics.analysis.switches import crossings_of
from numerics.backends.plan import Block
from numerics.core.arrays import Floats
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.noise.points import replicate_keys
from numerics.stepping.program import SURVIVAL
from numerics.variance.pilot import FLOORS, features_of, plain_run

#: Crossings whose interquartile range is this many steps fall evenly within the steps.
_DIFFUSE = 3.0
#: A delay by this share of the horizon stands out from the noise of a small run.
_LONG_DELAY = 1 / 32
_WATCHED_PATHS, _WATCHED_TIMES = 32, 256


def bias_floor(model: Model, source: Source, seed: int) -> Floats:
    """By payoff, the bias on this grid that differences between grids need not show."""
    return _at_switches(model, source, seed) + _in_layers(model, source, seed)


def _at_switches(model: Model, source: Source, seed: int) -> Floats:
    """A switch that all paths cross at nearly one time is rounded to the grid.

    Successive grids can round it to the same point. The floor is the estimate's slope in the time
    of crossing, times the step; or half of it for a scheme that looks inside its steps.
    """
    plan, floor = source.plan, np.zeros(source.plan.program.outputs.payoffs)
    if not model.method.equations.offsets:
        return floor
    watched = np.unique(np.linspace(0, plan.steps, _WATCHED_TIMES + 1).round().astype(np.int64))
    block = Block(replicate_keys(seed, np.array([FLOORS])), 0, _WATCHED_PATHS, None, watched)
    states = source.run(block).record[:, : plan.program.states, 0].swapaxes(0, 1)
    step = np.diff(plan.times).max()

    def payoffs(offset: int, shift: float) -> Floats:
        parameters = plan.parameters.copy()
        parameters[offset] = shift
        moved = replace(source, plan=replace(plan, parameters=parameters))
        outcome = plain_run(moved, seed, FLOORS, 512)
        return np.asarray(np.nan_to_num(outcome.payoffs[:, 0] * outcome.weights[0]))

    for crossing in crossings_of(model.method.system, plan.times[watched], states):
        if crossing.spread >= _DIFFUSE * step or not crossing.speed:
            continue
        unmoved, slopes = payoffs(crossing.offset, 0.0), []
        # A short delay is for features that a long one passes over, and counts only if it is clear.
        for delay, sigmas in ((2 * step, -2.0), (max(step, _LONG_DELAY * plan.times[-1]), 1.0)):
            for shift in (-delay * crossing.speed, delay * crossing.speed):
                change = (payoffs(crossing.offset, shift) - unmoved) / delay
                noise = change.std(-1) / change.shape[-1] ** 0.5
                slopes.append(np.abs(change.mean(-1)) + sigmas * noise)
        floor += np.max(slopes, 0) * step / min(model.method.weak_order, 2)
    return floor


def _in_layers(model: Model, source: Source, seed: int) -> Floats:
    """Within a step's reach of a wall, a state's law is right only in its moments.

    If a payoff has a kink or a jump there, the floor is the share of paths that end in the layer,
    times the payoff's departure from a straight line across it.
    """
    shapes, floor = model.observables.shapes, np.zeros(len(model.observables.shapes))
    if not (model.method.layers and any(shape.switches for shape in shapes)):
        return floor
    outcome = plain_run(source, seed, FLOORS, 1024)
    weights = (outcome.weights * outcome.diagnostics.get(SURVIVAL, 1))[0]
    for layer in model.method.layers:
        across = layer.points(np.diff(source.plan.times).max() / 2, [0, 0.5, 1])
        ends = outcome.record[0, layer.row, 0]
        inside = layer.side * (ends - across[-1]) < 0
        if layer.defect < 1:  # absorbed paths are where they belong
            inside &= layer.side * (ends - layer.place) > 0
        final = np.repeat(outcome.record[0], len(across), axis=1)
        final[layer.row] = across
        features = features_of(model, source, final)
        for q, shape in enumerate(shapes):
            if shape.value is not None:
                signs = np.sign(features[shape.switches])
                hit = inside & (signs[:, 0] != signs[:, -1]).any(0)
                bend = np.nan_to_num(np.abs(np.diff(features[shape.value], 2, axis=0)[0]))
                floor[q] += layer.defect * np.mean(hit * bend * weights)
    return floor
