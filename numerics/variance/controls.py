"""Control variates: parts of the payoffs whose means are known, such as a price.

Near a boundary Sobol points gain little, and a price has a heavy tail. Taking the best multiple
of the price away from a call removes that tail, as put-call parity would. Any bias that
the scheme has in the control becomes part of the bias that the run measures.
"""

from dataclasses import replace

import numpy as np
from sympy import exp

from numerics.core.arrays import Flags, Floats
from numerics.core.grid import Grid
from numerics.execution.model import Loader, Model
from numerics.execution.sources import Controls, Source
from numerics.variance.pilot import CONTROLS, features_of, plain_run


def with_controls(model: Model, grid: Grid, seed: int, load: Loader) -> Model:
    """The model with control variates fitted on this grid, if its method knows any means."""
    means = model.method.known_means()
    if not means:
        return model
    model = replace(model, companions=tuple(means), controls=None)
    source = load(model, grid)
    outcome = plain_run(source, seed, CONTROLS, 4096)
    payoffs, controls = outcome.payoffs[:, 0], outcome.controls[:, 0]
    known = np.array([*means.values()])
    slopes = _least_squares(payoffs, controls)
    for c in np.flatnonzero(_has_heavy_tail(controls, known)).tolist():
        far = _far_slopes(model, source, outcome.record[0, :, 0, :32], c)
        slopes[:, c] = np.where(np.isfinite(far), far, slopes[:, c])
    # Single precision hides the last bits, in which back ends and libraries differ.
    rounded = np.nan_to_num(slopes.astype(np.float32), posinf=0, neginf=0)
    return replace(model, controls=Controls(known, rounded.astype(float)))


def _least_squares(payoffs: Floats, controls: Floats) -> Floats:
    valid = np.isfinite(payoffs.sum(0) + controls.sum(0))
    if valid.sum() <= 64:
        return np.zeros((len(payoffs), len(controls)))
    y, x = (rows[:, valid] - rows[:, valid][:, :1] for rows in (payoffs, controls))
    y, x = y - y.mean(1, keepdims=True), x - x.mean(1, keepdims=True)
    scale = np.maximum(x.std(1), 1e-300)
    return np.asarray(np.linalg.lstsq((x / scale[:, None]).T, y.T, rcond=1e-6)[0].T / scale)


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
