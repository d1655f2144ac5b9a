"""What jumps, walls and watching change in a method that was made for the diffusion alone."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from sympy import Expr

from numerics.analysis.equations import KINKS, parts_of
from numerics.analysis.events import SURE, AllOf, Peak, Touch
from numerics.analysis.exits import (
    is_regular_boundary,
    leaves_unseen,
    steps_across,
    steps_beside,
    steps_between,
)
from numerics.analysis.jump_means import expected_counts
from numerics.analysis.switches import local_motion
from numerics.analysis.watching import gauge_of, watchers
from numerics.problems.printing import format_expression
from numerics.stepping.jumps import commute, lagging_rows, sampled_means, with_draws
from numerics.stepping.method import Method
from numerics.stepping.rates import IRREGULAR, Rates
from numerics.stepping.situation import Situation
from verify.simulator import symmetric_splitting

#: Bridges leave a bias of order 3/2 in most problems, which may hide a term of order 1.
_WATCHED = Rates(2.0, 2.0, 2.5)
#: A stop at the time δ after a grid's point errs like δ(h - δ). That is of order 1 until h = δ.
_AT_ONE_TIME = Rates(2.0, 2.0, 2.0, steady=False)
#: A right angle that points at the paths leaves the order 2/3, though long steps show the order 1.
_AT_A_CORNER = Rates(2**0.5, 2**0.5, 2 ** (2 / 3), steady=False)
#: Two extremes may come in the same step, with a chance that falls like e^(-c/h). A drift
#: that changes with time gets as many steps, since a bridge knows only its mean curvature.
_STEPS_FOR_PEAKS = 4
#: The steps in the time in which the drift relaxes. With fewer, the bias was seen to turn.
_PER_RELAXATION = 2
#: A step holds about one jump in the busiest of this many parts of the horizon.
_RATE_PARTS = 16


def _slower(a: Rates, b: Rates) -> Rates:
    return Rates(*map(min, vars(a).values(), vars(b).values()))


def with_events(method: Method, situation: Situation) -> Method:
    equations = situation.equations
    if equations.jumps or equations.starts:
        means = sampled_means(situation.system, weighted=not situation.whole_paths)
        method = replace(
            method, jump_means=means, layout=with_draws(method.layout, equations, means)
        )
    if equations.jumps:
        order = symmetric_splitting(len(equations.jumps) + 1, method.weak_order).order
        method = replace(
            method,
            weak_order=order,
            proof=f"{method.proof}; splitting of the jumps exact",
            rates=_slower(method.rates, Rates.smooth(order)),
            even_until=None,
        )
        if situation.watched or not commute(equations):
            method = _with_ordered_jumps(method, situation)
    return _watched(method, situation) if situation.watched else method


def _with_ordered_jumps(method: Method, situation: Situation) -> Method:
    """A step takes its jumps in a row. With many in each, all grids would saturate alike."""
    system, equations = situation.system, situation.equations
    times = np.linspace(0, system.horizon, _RATE_PARTS + 1)
    counts = sum(np.diff(expected_counts(system, jump, times)) for jump in equations.jumps)
    steps = _RATE_PARTS * float(np.max(counts))
    # Where no lag is allowed, a state without noise keeps the times of the grid.
    lagging = lagging_rows(equations, map(gauge_of, _watchers(situation)))
    stuck = equations.noises and any(
        row not in lagging and drift != 0 and not any(equations.diffusion[row])
        for row, drift in enumerate(equations.drift)
    )
    rate = steps / system.horizon if stuck else 0.0
    return replace(method, least_steps=max(method.least_steps, steps), rounded_jumps=rate)


def _watchers(situation: Situation) -> list[Expr]:
    equations, payoffs = situation.equations, situation.problem.expectations.values()
    written = [e for e in (equations.stop, *payoffs) if isinstance(e, Expr)]
    return [*equations.reflect, *watchers(written)]


def _watched(method: Method, situation: Situation) -> Method:
    system, equations = situation.system, situation.equations
    stop = [] if equations.stop is None else [equations.stop]
    payoffs = [e for e in situation.problem.expectations.values() if isinstance(e, Expr)]
    least = max(method.least_steps, _PER_RELAXATION * situation.survey.stiffness)
    everyone = dict.fromkeys(_watchers(situation))
    for node in (node for node in everyone if node.args[1] != SURE):
        least = max(least, steps_beside(system, gauge_of(node), level=isinstance(node, Touch)))
    if any(equations.timed(local_motion(equations, gauge_of(node))[0]) for node in everyone):
        least = max(least, _STEPS_FOR_PEAKS)
    for nodes in ([*equations.reflect, *watchers([*stop, e])] for e in payoffs or [SURE]):
        walls = [gauge_of(n) for n in nodes if isinstance(n, Touch) and n.args[1] != SURE]
        least = max(least, steps_across(system, walls) if walls else 0)
        least = max(least, steps_between(system, [gauge_of(n) for n in nodes if n.args[1] != SURE]))
        if len(nodes) > 1 and any(isinstance(node, Peak) for node in nodes):
            least = max(least, _STEPS_FOR_PEAKS)

    least = max(least, situation.survey.steps_to_see(tuple(map(gauge_of, everyone)), least))

    # A bridge does not see a corner that points at the paths, nor a ridge.
    parts = list(parts_of([*stop, *payoffs]))
    corners = any(
        isinstance(p, AllOf)
        and len({t.args[1] if t.args[1].is_Symbol else t for t in p.args[1:]}) > 1
        for p in parts
    )
    gauges = [gauge_of(node) for node in watchers(parts)]
    ridges = any(isinstance(p, KINKS) and equations.moves(p) for p in parts_of(gauges))
    # Pushes from two walls that meet at a slant are taken in turn, which errs like h log h or more.
    normals = [equations.gradient(gauge_of(wall)) for wall in equations.reflect]
    slanted = any(a.keys() & b and len(a | b) > 1 for a, b in combinations(normals, 2))
    own = _AT_A_CORNER if corners else IRREGULAR if ridges or slanted else _WATCHED
    if method.survey.lives and method.survey.lives.together:
        own = _slower(own, _AT_ONE_TIME)
    method = replace(
        method,
        weak_order=1,
        proof=f"{method.proof}; order of the watching measured",
        rates=_slower(method.rates, own),
        least_steps=least,
        watched=True,
        even_until=None,
    )
    for touch in (p for p in parts if isinstance(p, Touch) and leaves_unseen(system, gauge_of(p))):
        return method.doubted(
            f"where {format_expression(touch.args[0])} begins to hold, the noise vanishes or the "
            "drift has a pole. Paths go straight back, so no step sees them touch. Move the level "
            "a little."
        )
    for wall in (w for w in equations.reflect if is_regular_boundary(system, gauge_of(w))):
        return method.doubted(
            f"the noise vanishes where {format_expression(wall.args[0])} begins to hold, and the "
            "steps would absorb paths there. To reflect dS = S^b*dW at 0, use the state "
            "Y = S^(2 - 2*b), which is a square-root process and needs no wall."
        )
    return method
