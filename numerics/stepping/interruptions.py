"""What jumps, walls and watching change in a method that was made for the diffusion alone."""

from dataclasses import replace

from sympy import Expr

from numerics.analysis.equations import KINKS, parts_of
from numerics.analysis.events import SURE, AllOf, Peak, Touch
from numerics.analysis.exits import leaves_unseen, steps_across
from numerics.analysis.watching import gauge_of, watchers
from numerics.problems.printing import format_expression
from numerics.stepping.jumps import sampled_means, with_draws
from numerics.stepping.method import Method
from numerics.stepping.rates import IRREGULAR, Rates
from numerics.stepping.situation import Situation
from verify.simulator import symmetric_splitting

#: Bridges leave a bias of order 1, and often of order 2, which may hide a term of order 1.
_WATCHED = Rates(2.0, 2.0, 3.0)
#: A stop at the time δ after a grid's point errs like δ(h - δ). That is of order 1 until h = δ.
_AT_ONE_TIME = Rates(2.0, 2.0, 2.0, steady=False)
#: Two extremes may come in the same step, with a chance that falls like e^(-c/h).
_STEPS_FOR_PEAKS = 4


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
    return _watched(method, situation) if situation.watched else method


def _watched(method: Method, situation: Situation) -> Method:
    system, equations = situation.system, situation.equations
    stop = [] if equations.stop is None else [equations.stop]
    payoffs = [e for e in situation.problem.expectations.values() if isinstance(e, Expr)]
    least = method.least_steps
    for nodes in ([*equations.reflect, *watchers([*stop, e])] for e in payoffs or [SURE]):
        walls = [gauge_of(n) for n in nodes if isinstance(n, Touch) and n.args[1] != SURE]
        least = max(least, steps_across(system, walls) if walls else 0)
        if len(nodes) > 1 and any(isinstance(node, Peak) for node in nodes):
            least = max(least, _STEPS_FOR_PEAKS)

    # A bridge does not see a corner that points at the paths, nor a ridge.
    parts = list(parts_of([*stop, *payoffs]))
    corners = any(
        isinstance(p, AllOf)
        and len({t.args[1] if t.args[1].is_Symbol else t for t in p.args[1:]}) > 1
        for p in parts
    )
    gauges = [gauge_of(node) for node in watchers(parts)]
    ridges = any(isinstance(p, KINKS) and equations.moves(p) for p in parts_of(gauges))
    own = IRREGULAR if corners or ridges else _WATCHED
    if method.survey.lives and method.survey.lives.together:
        own = _slower(own, _AT_ONE_TIME)
    method = replace(
        method,
        weak_order=1,
        proof=f"{method.proof}; order of the watching measured",
        rates=_slower(method.rates, own),
        least_steps=least,
        even_until=None,
    )
    for touch in (p for p in parts if isinstance(p, Touch) and leaves_unseen(system, gauge_of(p))):
        return method.doubted(
            f"the noise vanishes where {format_expression(touch.args[0])} begins to hold, and the "
            "drift takes paths straight back, so no step sees them touch. Move the level a little."
        )
    return method
