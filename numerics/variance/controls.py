"""Control variates: parts of the payoffs whose means are known, such as a price.

Near a boundary Sobol points gain little, and a price has a heavy tail. Taking the best multiple
of the price away from a call removes that tail, as put-call parity would. Any bias that
the scheme has in the control becomes part of the bias that the run measures.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, inf, log2

import numpy as np
from sympy import Expr, exp

from numerics.analysis.geometric_averages import geometric_controls
from numerics.analysis.known_means import KnownMean
from numerics.core.arrays import Flags, Floats
from numerics.core.grid import Grid
from numerics.execution.model import Loader, Model
from numerics.execution.sources import Controls, Source
from numerics.problems.problem import martingales
from numerics.variance.pilot import CONTROLS, Target, affordable_paths, features_of, plain_run

#: A run whose spread is this many tolerances takes a tenth of a second, and repays a better fit.
_LONG_RUN = 150
#: Paths to fit the slopes, at first and for a long run.
_PATHS, _MORE_PATHS = 2048, 16384
#: A control that varies by less than this share of its size is constant but for rounding. Its
#: slope would be arbitrary and huge, and would magnify the error of its known mean.
_CONSTANT = 1e-6
#: Combinations of the controls that vary by less than this share of their size are left out.
_COLLINEAR = 1e-4
#: Dynkin's controls have a bias of about this order, which must fall to this share of the
#: tolerance, and they make a step this many times as dear.
_ORDER, _BIAS_SHARE, _DEARER = 1.5, 0.3, 1.5
#: They are fitted with at least this many steps, if a run takes over this many operations.
_FINE, _SHORT_RUN = 128, 4e9


def with_controls(
    model: Model, grid: Grid, seed: int, load: Loader, target: Target
) -> tuple[Model, float]:
    """The model with control variates fitted on this grid, if any means are known; and the largest
    deviation that they leave, in tolerances, or infinity if that was not measured."""
    if martingales(model.problem) and (found := _with_dynkins(model, grid, seed, load, target)):
        return found, inf
    if not (model.method.layout.independent or model.method.layout.once):
        return model, inf  # there is no variance, and the known means would only add their error
    if not ((means := _known_means(model))[0] and _may_gain(model, means[0], load, grid, seed)):
        return model, inf
    fitted, left = _fitted(model, means, load, grid, seed, _PATHS)
    spread = np.nan_to_num(left.std(1))
    excess = (spread / (target(np.abs(np.nan_to_num(left.mean(1))), spread) + 1e-300)).max()
    if not excess < _LONG_RUN:
        fitted = _fitted(model, means, load, grid, seed, _MORE_PATHS)[0]
    return fitted, float(excess)


def _may_gain(
    model: Model, means: Mapping[Expr, KnownMean], load: Loader, grid: Grid, seed: int
) -> bool:
    """On smooth paths, Sobol points integrate a state at least as well as the payoff. Then only a
    heavy tail is worth taking away, or the close fit that the characteristic function gives."""
    if not model.method.smooth or any(mean.reach for mean in means.values()):
        return True
    if not (heavy := [e for e, mean in means.items() if mean.heavy]):
        return False
    source = load(replace(model, companions=tuple(means), controls=None, derivatives=None), grid)
    controls = plain_run(source, seed, CONTROLS, _PATHS).controls[:, 0]
    tailed = _has_heavy_tail(controls, np.array([mean.value for mean in means.values()]))
    return any(seen and e in heavy for e, seen in zip(means, tailed, strict=True))


def _with_dynkins(
    model: Model, grid: Grid, seed: int, load: Loader, target: Target
) -> Model | None:
    """With the problem's martingales, if the variance falls by more than the steps must grow.

    They have a bias of their own. On long steps they would also fit what is only that.
    """
    source = load(model, grid)
    plain = np.nan_to_num(plain_run(source, seed, CONTROLS, _PATHS).payoffs[:, 0])
    allowed = target(np.abs(plain.mean(1)), plain.std(1)) + 1e-300
    if (3 * plain.std(1) / allowed).max() ** 2 * source.cost < _SHORT_RUN:
        return None
    halvings = max(0, ceil(log2(_FINE / grid.by_stage()[0].steps)))
    if not model.fits(fine := grid.halved(halvings)):
        return None
    means = dict.fromkeys(martingales(model.problem), KnownMean(0.0, heavy=False))
    copies = len(model.derivatives.copies) if model.derivatives else 0
    fitted, left = _fitted(model, [means] * (1 + copies), load, fine, seed, _MORE_PATHS)
    coarse = np.nan_to_num(plain_run(load(fitted, grid), seed, CONTROLS, _PATHS).payoffs[:, 0])
    left = np.nan_to_num(left)
    bias = np.abs(coarse.mean(1) - left.mean(1))
    finer = np.maximum(bias / (_BIAS_SHARE * allowed), 1) ** (1 / _ORDER)
    works = (_DEARER * finer * left.var(1), plain.var(1))
    controlled, uncontrolled = ((work / allowed**2).max() for work in works)
    return fitted if controlled < uncontrolled else None


def _known_means(model: Model) -> list[Mapping[Expr, KnownMean]]:
    """Of the same controls, for the model and for each copy that its derivatives have."""
    copies = model.derivatives.copies if model.derivatives else ()
    known = [own.method.known_means() | geometric_controls(own.problem) for own in (model, *copies)]
    common = [e for e in known[0] if all(e in own for own in known)]
    return [{e: own[e] for e in common} for own in known]


def _fitted(
    model: Model,
    means: Sequence[Mapping[Expr, KnownMean]],
    load: Loader,
    grid: Grid,
    seed: int,
    paths: int,
) -> tuple[Model, Floats]:
    """The model with these controls, and the results that then remain on the paths of the fit.

    A derivative's controls are the same differences of the controls as it is of the payoff.
    """
    model = replace(model, companions=tuple(means[0]), controls=None)
    source = load(model, grid)
    count, plain = affordable_paths(source, paths), replace(source, bumped=(), stencil=None)
    runs = [plain_run(own, seed, CONTROLS, count, exactly=True) for own in (plain, *source.bumped)]
    known = np.array([[mean.value for mean in own.values()] for own in means])
    heavy = np.array([mean.heavy for mean in means[0].values()])
    reach = np.array([mean.reach for mean in means[0].values()])
    slopes = np.full((len(runs[0].payoffs), len(heavy)), np.nan)
    for c in np.flatnonzero(heavy & _has_heavy_tail(runs[0].controls[:, 0], known[0])).tolist():
        slopes[:, c] = _far_slopes(model, source, runs[0].record[0, :, 0, :32], c)

    payoffs, controls = runs[0].payoffs[:, 0], [runs[0].controls[:, 0]] * len(slopes)
    centres = np.repeat(known[:1], len(slopes), 0)
    sizes = np.abs(source.stencil.weights).max(1) if source.stencil else np.ones(len(slopes))
    if stencil := source.stencil:
        payoffs, centres = stencil.combined(runs).payoffs[:, 0], stencil.weights @ known
        every = np.array([run.controls[:, 0] for run in runs])
        controls = [np.tensordot(weights, every, 1) for weights in stencil.weights]
    left = np.empty_like(payoffs)
    for q, (payoff, own) in enumerate(zip(payoffs, slopes, strict=True)):
        free = ~np.isfinite(own)
        rest = payoff - own[~free] @ controls[q][~free]
        own[free] = _least_squares(
            rest, controls[q][free], sizes[q] * np.abs(known[0, free]), sizes[q] * reach[free]
        )
        # Single precision hides the last bits, in which back ends and libraries differ.
        own[:] = np.nan_to_num(own.astype(np.float32), posinf=0, neginf=0)
        left[q] = payoff - own @ (controls[q] - centres[q, :, None])

    errors = np.array([mean.error for mean in means[0].values()])
    if found := model.derivatives:
        pairs = zip(found.copies, known[1:], strict=True)
        copies = tuple(replace(copy, controls=Controls(own, slopes, errors)) for copy, own in pairs)
        model = replace(model, derivatives=replace(found, copies=copies))
    return replace(model, controls=Controls(known[0], slopes, errors)), left


def _least_squares(payoff: Floats, controls: Floats, sizes: Floats, reach: Floats) -> Floats:
    """A control counts in units of its `reach`, if it has one. Otherwise one that is tiny on all
    these paths would get a huge slope, and spoil the rare path on which it is not."""
    valid = np.isfinite(payoff + controls.sum(0))
    if valid.sum() <= 64 or not len(controls):
        return np.zeros(len(controls))
    rows = np.vstack([payoff, controls])
    rows = rows if valid.all() else rows[:, valid]
    magnitudes = np.maximum(np.abs(rows[1:]).mean(1), np.maximum(sizes, reach))
    rows -= rows[:, :1].copy()
    rows -= rows.mean(1, keepdims=True)
    deviations = np.sqrt(np.einsum("cp,cp->c", rows[1:], rows[1:]) / rows.shape[1])
    scale = np.where(deviations > _CONSTANT * magnitudes, np.maximum(deviations, reach), np.inf)
    found = np.linalg.lstsq((rows[1:] / scale[:, None]).T, rows[0], rcond=_COLLINEAR)[0]
    return np.asarray(found / scale)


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
