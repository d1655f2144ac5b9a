"""Control variates: parts of the payoffs whose means are known, such as a price.

Near a boundary Sobol points gain little, and a price has a heavy tail. Taking the best multiple
of the price away from a call removes that tail, as put-call parity would. Any bias that
the scheme has in the control becomes part of the bias that the run measures.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr, exp

from numerics.analysis.geometric_averages import geometric_controls
from numerics.analysis.known_means import KnownMean
from numerics.core.arrays import Flags, Floats
from numerics.core.grid import Grid
from numerics.execution.model import Loader, Model
from numerics.execution.sources import Controls, Source
from numerics.variance.pilot import CONTROLS, Target, features_of, plain_run

#: A run whose spread is this many tolerances takes a tenth of a second, and repays more controls.
_LONG_RUN = 150
#: Paths to fit the slopes: of the first few controls, and of many that are nearly collinear.
_PATHS, _MORE_PATHS = 2048, 16384
#: A control that varies by less than this share of its size is constant but for rounding. Its
#: slope would be arbitrary and huge, and would magnify the error of its known mean.
_CONSTANT = 1e-6


def with_controls(model: Model, grid: Grid, seed: int, load: Loader, target: Target) -> Model:
    """The model with control variates fitted on this grid, if any means are known."""
    twins = geometric_controls(model.problem)
    if not (means := {**model.method.known_means(False), **twins}):
        return model
    fitted, left = _fitted(model, means, load, grid, seed, _PATHS)
    spread = np.nan_to_num(left.std(1))
    if (spread < _LONG_RUN * target(np.abs(np.nan_to_num(left.mean(1))), spread)).all():
        return fitted
    more = {**model.method.known_means(True), **twins}
    return _fitted(model, more, load, grid, seed, _MORE_PATHS)[0]


def _fitted(
    model: Model, means: Mapping[Expr, KnownMean], load: Loader, grid: Grid, seed: int, paths: int
) -> tuple[Model, Floats]:
    """The model with these controls, and the payoffs that then remain on the paths of the fit."""
    model = replace(model, companions=tuple(means), controls=None)
    source = load(model, grid)
    outcome = plain_run(source, seed, CONTROLS, paths)
    payoffs, controls = outcome.payoffs[:, 0], outcome.controls[:, 0]
    known, heavy = (np.array(column) for column in zip(*means.values(), strict=True))
    slopes = np.full((len(payoffs), len(controls)), np.nan)
    for c in np.flatnonzero(heavy & _has_heavy_tail(controls, known)).tolist():
        slopes[:, c] = _far_slopes(model, source, outcome.record[0, :, 0, :32], c)
    for payoff, own in zip(payoffs, slopes, strict=True):
        free = ~np.isfinite(own)
        rest = payoff - own[~free] @ controls[~free]
        own[free] = _least_squares(rest[None], controls[free])[0]
    # Single precision hides the last bits, in which back ends and libraries differ.
    rounded = np.nan_to_num(slopes.astype(np.float32), posinf=0, neginf=0).astype(float)
    left = payoffs - rounded @ (controls - known[:, None])
    return replace(model, controls=Controls(known, rounded)), left


def _least_squares(payoffs: Floats, controls: Floats) -> Floats:
    valid = np.isfinite(payoffs.sum(0) + controls.sum(0))
    if valid.sum() <= 64 or not len(controls):
        return np.zeros((len(payoffs), len(controls)))
    y, x = (rows[:, valid] - rows[:, valid][:, :1] for rows in (payoffs, controls))
    y, x = y - y.mean(1, keepdims=True), x - x.mean(1, keepdims=True)
    varies = x.std(1) > _CONSTANT * np.abs(controls[:, valid]).mean(1)
    scale = np.where(varies, x.std(1), np.inf)
    return np.asarray(np.linalg.lstsq((x / scale[:, None]).T, y.T, rcond=1e-4)[0].T / scale)


def _has_heavy_tail(controls: Floats, means: Floats) -> Flags:
    """Where a sample misses part of the known mean, or a few paths carry much of it.

    Least squares then knows nothing of the tail, and the payoff's own slope there must be used.
    """
    sizes = np.abs(controls - np.median(controls, 1, keepdims=True))
    missing = np.abs(controls.mean(1) - means) > 3 * controls.std(1) / controls.shape[1] ** 0.5
    return np.asarray(missing | (sizes.max(1) > 20 * sizes.mean(1)))


def _far_slopes(model: Model, source: Source, final: Floats, c: int) -> Floats:
    """Each payoff's slope in control c where that is huge, or NaN if it does not become linear."""
    observables = model.observables
    rows = [shape.value for shape in (*observables.shapes, observables.control_shapes[c])]

    def outputs(shift: Floats) -> Floats:
        """The mean of each payoff, and last that of the control."""
        features = features_of(model, source, final + shift[:, None])
        return np.array([np.nan if row is None else features[row].mean() for row in rows])

    # The state or tracker that drives the control, moved in whichever way makes it grow.
    axes = np.diag(1 + np.abs(final).mean(1))
    carrier = max([*axes, *-axes], key=lambda axis: np.nan_to_num(outputs(axis)[-1]))
    unit = 8 if model.companions[c].func is exp else 1e6
    changes = np.diff([outputs(size * unit * carrier) for size in (1, 2, 4)], axis=0)
    near, far = changes[:, :-1] / changes[:, -1:]
    return np.where(np.abs(far - near) <= 1e-3 * np.abs(far), far, np.nan)
