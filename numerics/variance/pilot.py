"""Small runs that look at a problem before and beside the real one.

They use points of their own, so what they decide cannot bias the estimate. Their sizes depend on
the problem alone, so both back ends decide alike.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from numerics.analysis.formulas import Formulas
from numerics.analysis.singular_times import STEP_MEAN_ACCURACY
from numerics.backends.plan import Outcome
from numerics.core.arrays import HUGE, Flags, Floats
from numerics.core.lanes import ARRAYS
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.noise.points import replicate_keys
from numerics.problems.problem import is_restated
from numerics.variance.rotation import rotation_for, trends_of

#: The relative error that rounding may leave after one step.
ROUNDING = 4e-15
#: The relative error of a payoff that was smoothed in closed form.
_CLOSED_FORMS = 1e-10
#: Known means are solved for to this share of the accuracy that is claimed for them.
_ERRATIC = 0.01
_POINTS, _NUDGE = 32, 0.25
#: Operations, beyond which a small run is made smaller.
_BUDGET = 1 << 30
#: Turning k coordinates costs k² operations in each path, of which this is the most it may take.
_TURNING_SHARE = 1 / 24
# The replicates of the small runs. Those of the real run count up from 0.
PILOT, PROBE, CONTROLS, FLOORS, TRENDS, LINES, BUMPS = -1, -2, -3, -4, -5, -6, -100


#: The error that is allowed for values of these sizes and spreads.
Target = Callable[[Floats, Floats], Floats]


def affordable_paths(source: Source, most: int) -> int:
    return int(np.clip(_BUDGET // source.cost, most // 8, most))


def small_run(
    source: Source,
    seed: int,
    replicate: int,
    leading: Floats,
    pause: Callable[[], None] = lambda: None,
) -> Outcome:
    """The same points again and again with other `leading` normals, and their final states."""
    _, copies, count = leading.shape
    keys, end = replicate_keys(seed, np.full(copies, replicate)), np.array([source.plan.steps])
    whole: list[Floats] = []
    for r, block in source.blocks(keys, 0, count):
        pause()
        place = np.s_[..., r : r + len(block.keys), block.start : block.start + block.count]
        outcome = source.outcome(replace(block, leading=leading[place], recorded=end))
        parts = (
            outcome.payoffs,
            outcome.controls,
            outcome.weights,
            outcome.record[-1:],
            *outcome.diagnostics.values(),
        )
        whole = whole or [np.empty((*part.shape[:-2], copies, count)) for part in parts]
        for array, part in zip(whole, parts, strict=True):
            array[place] = part
    payoffs, controls, weights, record, *rest = whole
    diagnostics = dict(zip(source.plan.program.outputs.diagnostics, rest, strict=True))
    return Outcome(payoffs, controls, diagnostics, weights, record)


def plain_run(
    source: Source, seed: int, replicate: int, most: int, *, exactly: bool = False
) -> Outcome:
    """As many paths as are affordable, up to `most`, with their final states."""
    count = most if exactly else affordable_paths(source, most)
    return small_run(source, seed, replicate, np.zeros((0, 1, count)))


def _on(formulas: Formulas, source: Source, final: Floats) -> Floats:
    values = formulas(ARRAYS, *source.plan.parameters, *final)
    return np.array(np.broadcast_arrays(final[0], *values))[1:]


def features_of(model: Model, source: Source, final: Floats) -> Floats:
    """The features of the payoffs, given final states and trackers."""
    return _on(model.observables.features, source, final)


def _median(values: Floats) -> float:
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[len(finite) // 2]) if len(finite) else 0.0


@dataclass(frozen=True, eq=False)
class Pilot:
    #: Turns the first coordinates towards the directions in which the payoffs vary most.
    rotation: Floats | None
    #: A typical value of each payoff.
    centre: Floats
    #: Its mean absolute deviation, from the few paths of the pilot.
    spread: Floats
    #: How much each payoff would change if one of its conditions went the other way.
    jumps: Floats
    #: False for a payoff that no noise reaches.
    noisy: Flags
    discontinuous: Flags
    #: Whether paths end exactly on one of its conditions, as when it asks if a sum is still 0.
    atomic: Flags
    #: How much each payoff changes with a relative change of the state, as rounding makes.
    scale: Floats
    #: The part of that which is erratic, and does not cancel in a difference.
    arithmetic: Floats
    #: The mean absolute deviation that control variates take away.
    controlled: Floats

    def without(self, rows: Flags) -> "Pilot":
        """As if these payoffs were always 0."""
        own = {name: value * ~rows for name, value in vars(self).items() if name != "rotation"}
        return replace(self, **own)


def _nudged_points(model: Model, source: Source, seed: int, thorough: bool) -> Floats:
    """Leading normals by coordinate, nudged coordinate (none first) and point."""
    plan = source.plan
    affordable = max(_BUDGET // (_POINTS * plan.cost), model.method.layout.independent)
    curved = thorough and affordable >= 4 * _POINTS
    turned = max(20 if curved else 10, min(int((plan.cost * _TURNING_SHARE) ** 0.5), affordable))
    turned = min(turned, 128, len(plan.construction.normals))
    count = 4 * _POINTS if curved and turned <= _POINTS else _POINTS
    points = np.random.default_rng([seed, -PILOT]).standard_normal((turned, 1, count))
    return points + _NUDGE * np.eye(turned, turned + 1, 1)[..., None]


def _trends(source: Source, seed: int, turned: int, pause: Callable[[], None]) -> Floats:
    """Each payoff's mean gradient E[z f], which unlike a nudge sees where paths part."""
    count = affordable_paths(source, 8192)
    z = np.random.default_rng([seed, -TRENDS]).standard_normal((turned, count))
    payoffs = small_run(source, seed, TRENDS, z[:, None], pause).payoffs[:, 0]
    valid = (np.abs(payoffs) < HUGE).all(0)
    return trends_of(payoffs[:, valid], z[:, valid])


def run_pilot(
    model: Model, source: Source, seed: int, pause: Callable[[], None], *, thorough: bool
) -> Pilot:
    """Follow a few paths, each again with each of its leading normals nudged.

    A `thorough` pilot, which a long run repays, follows enough of them to see curvature.
    """
    if model.derivatives:
        plain = replace(model, derivatives=None), replace(source, bumped=(), stencil=None)
        return _of_derivatives(model, run_pilot(*plain, seed, pause, thorough=thorough))
    leading = _nudged_points(model, source, seed, thorough)
    outcome = small_run(source, seed, PILOT, leading, pause)
    payoffs, final = outcome.payoffs, outcome.record[0]
    features = features_of(model, source, final)
    flipped = _on(model.observables.flipped, source, final[:, 0])
    shapes = model.observables.shapes

    def varies(values: Floats, rows: Iterable[int]) -> bool:
        return any((values[row] != values[row, 0, 0]).any() for row in rows)

    noisy = np.array(
        [varies(final, s.depends_on) and (s.opaque or varies(features, s.features)) for s in shapes]
    )
    if source.plan.program.stops:  # paths can all end in one place, and differ on the way
        noisy |= np.ptp(payoffs, axis=(1, 2)) > ROUNDING * source.plan.steps * np.abs(
            payoffs[:, 0, 0]
        )
    if model.method.jump_means and not source.plan.program.stops:
        counted = outcome.weights > 1 / HUGE  # jumps that are drawn for a rate of 0 have no weight
        noisy &= not counted.any() or np.ptp(final[:, counted], axis=1).any()
    jumps = [max((_median(np.abs(flipped[k])) for k in s.flipped), default=0.0) for s in shapes]
    atomic = [s.discontinuous and bool((features[s.switches] == 0).any()) for s in shapes]
    changes = np.abs(features_of(model, source, final[:, 0] * (1 + 2.0**-30)) - features[:, 0])
    scale = 2.0**30 * np.array(
        [_median(changes[s.value]) if s.value is not None else 0.0 for s in shapes]
    )
    arithmetic = scale.copy()
    scale += np.nan_to_num(np.abs(payoffs[:, 0]), posinf=0).mean(1) * _accuracy(model) / ROUNDING
    controlled = np.zeros(len(shapes))
    if controls := model.controls:
        fitted = controls.slopes @ (outcome.controls[:, 0] - controls.means[:, None])
        controlled = np.nan_to_num(np.abs(fitted), posinf=0).mean(1)
        scale += np.abs(controls.slopes) @ controls.errors / ROUNDING
        # A payoff with no kink that the controls account for entirely has no noise left.
        left = np.ptp(payoffs, axis=(1, 2)) > ROUNDING * scale
        noisy &= left | [s.value is None or bool(s.switches) for s in shapes]
    if source.plan.program.finishes:  # the survivor's state no longer decides the payoffs
        features = payoffs
    if source.functions:
        features = np.vstack([features, payoffs[[*source.functions]], final[: len(source.states)]])
    parting = thorough and len(leading) > 0 and model.method.survey.parting
    trends = _trends(source, seed, len(leading), pause) if parting else np.zeros((0, len(leading)))
    centre = np.array([_median(values[0]) for values in payoffs])
    return Pilot(
        rotation_for(features, leading[:, 0], trends) if len(leading) else None,
        centre,
        np.nan_to_num(np.abs(payoffs[:, 0] - centre[:, None]), posinf=0).mean(1),
        np.array(jumps) * noisy,
        noisy,
        np.array([s.discontinuous for s in shapes]) & noisy,
        np.array(atomic),
        scale,
        arithmetic,
        controlled,
    )


def _accuracy(model: Model) -> float:
    """Means over steps, and closed forms, are less accurate than plain arithmetic."""
    accuracy = STEP_MEAN_ACCURACY if model.method.equations.stepwise else 0.0
    return accuracy + _CLOSED_FORMS * is_restated(model.problem)


def _of_derivatives(model: Model, plain: Pilot) -> Pilot:
    """From the pilot of the payoffs themselves, whose directions serve their derivatives too."""
    found, shapes = model.derivatives, model.observables.shapes
    assert found is not None
    rows, sizes = found.differentiated, np.abs(found.stencil.weights).sum(1)
    edged = np.array([shape.opaque or bool(shape.switches) for shape in shapes])
    noisy = np.where(rows, plain.noisy & (sizes > 0) & (edged | (found.spread > 0)), plain.noisy)
    noisy |= rows & (found.spread > 0) & bool(model.method.jump_means)
    # The error of a known mean is mostly smooth in the parameters, and that of a formula wholly.
    erratic = _ERRATIC * (plain.scale - plain.arithmetic) * (model.controls is not None)
    scale = sizes * (plain.arithmetic + np.abs(plain.centre) + erratic)
    scale += (np.abs(found.centre) + found.spread) * _accuracy(model) / ROUNDING
    return replace(
        plain,
        centre=np.where(rows, found.centre, plain.centre),
        spread=np.where(rows, found.spread, plain.spread),
        # The derivative of a kink is a jump.
        jumps=noisy * np.maximum(found.gain * plain.jumps, rows * edged * found.spread),
        noisy=noisy,
        discontinuous=noisy & (plain.discontinuous | (rows & edged)),
        scale=np.where(rows, scale, plain.scale),
        controlled=np.where(rows, found.gain, 1.0) * plain.controlled,
    )
