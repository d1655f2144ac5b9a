"""Small runs that put a floor under the bias where grids can agree although all are wrong."""

from dataclasses import replace

import numpy as np
from sympy import Expr

from numerics.analysis.switches import crossings_of
from numerics.backends.plan import Block
from numerics.core.arrays import Floats
from numerics.core.grid import SAME_TIME
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.noise.points import replicate_keys
from numerics.stepping.method import BoundaryLayer
from numerics.stepping.program import SURVIVAL
from numerics.variance.pilot import FLOORS, affordable_paths, plain_run

#: Crossings whose interquartile range is this many steps fall evenly within the steps.
_DIFFUSE = 3.0
#: The share of the time of lingering that stalled grids were off by, with a small noise.
_LINGERING = 0.1
#: A delay by this share of the horizon stands out from the noise of a small run.
_LONG_DELAY = 1 / 32
_WATCHED_PATHS, _WATCHED_TIMES = 32, 256
#: The parabola passes through the payoff at these shares of a layer's width.
_ANCHORS = np.array([1 / 3, 2 / 3, 1])
#: The law in the layer is cut at these quantiles, finely near the wall, where thresholds hide.
_QUANTILES = np.array([0, 1e-4, 1e-3, 0.005, 0.02, 0.06, 0.15, 0.3, 0.5, 0.75, 1])
#: One step has the exact chance of absorption. Over several, it errs by up to this share of the
#: paths that end in the layer (measured on CEV models).
_ABSORPTION_DEFECT = 0.002
#: The share of paths in a layer comes from the scheme, and from a small run, so it may be low.
_MARGIN = 1.5
#: The states of the paths that are replayed, at all their times, are no more than this many.
_LAYER_NUMBERS = 1 << 18


def bias_floor(model: Model, source: Source, seed: int) -> Floats:
    """By payoff, the bias on this grid that differences between grids need not show."""
    if (found := model.derivatives) is None:
        return _at_switches(model, source, seed) + _in_layers(model, source, seed)
    # What a grid rounds is a staircase in a parameter, where the error in a layer is smooth.
    plain, sizes = replace(source, bumped=(), stencil=None), np.abs(found.stencil.weights).sum(1)
    return np.asarray(
        sizes * _at_switches(model, plain, seed) + found.gain * _in_layers(model, plain, seed)
    )


def _at_switches(model: Model, source: Source, seed: int) -> Floats:
    """A switch that all paths cross at nearly one time is rounded to the grid.

    Successive grids can round it to the same point. The floor is the estimate's slope in the time
    of crossing, times the step; or half of it for a scheme that looks inside its steps.
    Nor do steps see a path cross back and forth within a shorter time than their own, so that the
    bias stalls until they are that short. A share of that time counts as well.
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
        rounded = (crossing.spread < _DIFFUSE * step) * step / min(model.method.weak_order, 2)
        unseen = (step > crossing.lingering / 4) * _LINGERING * min(step, crossing.lingering)
        if not (crossing.speed and (doubt := max(rounded, unseen))):
            continue
        unmoved, slopes = payoffs(crossing.offset, 0.0), []
        # A short delay is for features that a long one passes over, and counts only if it is clear.
        for delay, sigmas in ((2 * step, -2.0), (max(step, _LONG_DELAY * plan.times[-1]), 1.0)):
            for shift in (-delay * crossing.speed, delay * crossing.speed):
                change = (payoffs(crossing.offset, shift) - unmoved) / delay
                noise = change.std(-1) / change.shape[-1] ** 0.5
                slopes.append(np.abs(change.mean(-1)) + sigmas * noise)
        floor += np.max(slopes, 0) * doubt
    return floor


def _in_layers(model: Model, source: Source, seed: int) -> Floats:
    """Within a step's reach of a wall, a state's law is right only in its mean and variance.

    So the floor is the mean distance of the payoff from a parabola across the layer, under the
    power law that the state really has there. It is found by moving the state, at all the times
    at which a path is looked at and is in the layer, and evaluating the payoffs again.
    """
    plan, problem = source.plan, model.problem
    floor, states = np.zeros(len(problem.expectations)), model.method.equations.states
    read = [e for e in problem.expectations.values() if isinstance(e, Expr)]
    layers = [
        layer
        for layer in model.method.layers
        if source.functions or any(e.has(states[layer.row]) for e in read)
    ]
    if not layers:
        return floor
    knots = (
        np.array([0, *model.method.system.knots, problem.horizon]) - 2 * SAME_TIME * problem.horizon
    )
    indices = np.unique(np.searchsorted(plan.times, knots))
    count = min(
        affordable_paths(source, 2048), max(32, _LAYER_NUMBERS // (len(indices) * len(states)))
    )
    keys = replicate_keys(seed, np.array([FLOORS]))
    outcomes = [
        source.run(replace(block, recorded=indices)) for _, block in source.blocks(keys, 0, count)
    ]
    record = np.concatenate([o.record[:, : len(states), 0] for o in outcomes], -1)
    weights = np.concatenate([(o.weights * o.diagnostics.get(SURVIVAL, 1))[0] for o in outcomes])
    for layer in layers:
        width, y = layer.width(np.diff(plan.times).max()), layer.distance(record[:, layer.row])
        inside = (y < width) & ((y > 0) | (not layer.absorbing))
        inside[0] = False  # the start is exact
        if not (some := inside.any(0)).any():
            continue
        shares, chances = _power_law(layer, float(np.mean(y[inside] == 0)))
        moved = np.repeat(record[:, :, None, some], len(shares) + len(_ANCHORS), 2)
        places = layer.state(width * np.append(_ANCHORS, shares))[:, None]
        moved[:, layer.row] = np.where(inside[:, None, some], places, moved[:, layer.row])
        payoffs = source.replayed(indices, moved.reshape(*record.shape[:2], -1))
        anchored, found = np.split(payoffs.reshape(len(floor), -1, some.sum()), [len(_ANCHORS)], 1)
        parabola = np.vander(shares, 3) @ np.linalg.inv(np.vander(_ANCHORS))
        misses = np.nan_to_num(np.abs(found - parabola @ anchored), posinf=0)
        floor += _MARGIN * (chances @ misses) @ weights[some] / count
    return floor


def _power_law(layer: BoundaryLayer, on_the_wall: float) -> tuple[Floats, Floats]:
    """Places in the layer, as shares of its width, and the chance that each stands for."""
    if layer.absorbing:
        return np.zeros(1), np.array([_ABSORPTION_DEFECT])
    middles = (_QUANTILES[1:] + _QUANTILES[:-1]) / 2
    shares = middles ** (1 / layer.exponent) if layer.exponent else 0 * middles
    # The scheme's own paths on the wall, where the truth has none, count too.
    return np.append(shares, 0.0), np.append(np.diff(_QUANTILES), on_the_wall)
