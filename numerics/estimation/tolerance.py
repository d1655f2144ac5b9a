"""A run to a tolerance: the choice between sparse grids and sampling, and its outcome."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import nan
from typing import Any

from numerics.backends.plan import CutShortError, OutOfTimeError
from numerics.estimation.adaptive import RefusalError, Sampling
from numerics.estimation.result import Estimate, Simulation, Status
from numerics.estimation.run import Run
from numerics.estimation.sparse import SparseRun, UnsuitedError
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.execution.tally import Tally
from numerics.stepping.method import Method
from numerics.stepping.methods import methods_for
from numerics.variance.conditioning import conditioned
from numerics.variance.dynkin import with_martingales

_REASON = "the payoffs are smooth enough for it"


def run_to_tolerance(run: Run) -> Simulation:
    settings = run.settings
    with run.workers.off_the_clock():
        smoothed = partial(conditioned, moving=run.differentiates)
        if settings.smoothing and settings.scheme is None and (found := smoothed(run.problem)):
            run.problem, how = found
            run.smoothed.append(how)
            run.restate = lambda problem: (smoothed(problem) or [None])[0]
        elif restate := with_martingales(run.problem):
            run.problem, run.restate = restate(run.problem), restate
        methods = methods_for(run.problem, settings.scheme, settings.rk)
        sampling = Sampling(run, next(methods))
    sparse = SparseRun(run, sampling.model)
    warnings: list[str] = []
    status: Status = "converged"
    try:
        if (model := run.differenced(sampling.model, sampling.start.halved())).derivatives:
            sampling.model, sparse = model, SparseRun(run, model)
        sparse.converge()
    except UnsuitedError as unsuited:
        run.estimates = [Estimate(nan, None, None)] * len(run.names)
        return _by_sampling(run, sampling, methods, str(unsuited))
    except (CutShortError, KeyboardInterrupt) as stop:
        status, warnings = _cut_short(stop)
        if len(sparse.levels) < 3 or run.estimates[0].standard_error is None:
            for level in sparse.levels[-1:]:
                pairs = zip(level.value, level.error, strict=True)
                run.estimates = [Estimate(float(value), None, float(e)) for value, e in pairs]
    levels = [(level.source, level.paths) for level in sparse.levels]
    more = {"quadrature": "sparse", "quadrature_reason": _REASON}
    return _result(run, status, sparse.model, levels, [], warnings, **more)


def _cut_short(stop: BaseException) -> tuple[Status, list[str]]:
    status: Status = "out of time" if isinstance(stop, OutOfTimeError) else "interrupted"
    return status, [f"the tolerance was not met ({status}); these are the estimates so far."]


def _by_sampling(run: Run, attempt: Sampling, methods: Iterator[Method], reason: str) -> Simulation:
    """Take each method in turn, until one's paths stay valid."""
    status: Status = "converged"
    warnings = []
    try:
        while not attempt.succeeds():
            with run.workers.off_the_clock():
                method = next(methods, None)
            if method is None:
                raise RefusalError(
                    f"paths still went wrong with {attempt.levels[-1].grid.steps:,} steps. "
                    "The solution may explode (beyond 1e140) or leave the domain of its "
                    "coefficients or payoff"
                    + (", or the scheme may not suit it." if run.settings.scheme else ".")
                )
            warnings += attempt.discarded()
            attempt = Sampling(run, method)
            attempt.model = run.differenced(attempt.model, attempt.start.halved())
        warnings += attempt.discarded()
    except RefusalError as refusal:
        status = "refused"
        warnings.append(f"no error bound: {refusal}")
    except (CutShortError, KeyboardInterrupt) as stop:
        status, stopped = _cut_short(stop)
        warnings += stopped + attempt.discarded() + attempt.obstacles()
    if attempt.analysis is None:
        attempt.publish_plain()
    if status == "refused" or not attempt.model.method.sound:
        status = "refused" if status == "converged" else status
        run.estimates = [replace(e, error=None, bias=None) for e in run.estimates]
    used = [level for level in attempt.levels if level.tally.paths]
    levels, tallies = [(k.source, k.tally.paths) for k in used], [k.tally for k in used]
    return _result(run, status, attempt.model, levels, tallies, warnings, quadrature_reason=reason)


def _result(
    run: Run,
    status: Status,
    model: Model,
    levels: Sequence[tuple[Source, int]],
    tallies: Sequence[Tally],
    warnings: Sequence[str],
    **more: Any,
) -> Simulation:
    steps = levels[-1][0].plan.steps if levels else 0
    more |= {"weak_order": model.method.weak_order, "steps": steps, "paths": run.workers.paths}
    return run.result(status, model, levels, tallies, warnings, **more)
