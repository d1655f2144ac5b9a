"""Derivatives as differences on common points, with the error of that in their bounds."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from sympy import Symbol

from freelie import InputError
from numerics.core.arrays import Floats
from numerics.core.grid import Grid
from numerics.estimation.bumps import NoDerivativeError, choose
from numerics.estimation.copies import Copies
from numerics.estimation.quotients import Formula, Shift
from numerics.estimation.result import Estimate, Simulation
from numerics.estimation.run import Run
from numerics.execution.differences import Stencil
from numerics.execution.model import Derivatives, Model
from numerics.problems.derivatives import Request, influences
from numerics.problems.problem import Problem
from numerics.stepping.methods import methods_for
from numerics.variance.conditioning import conditioned
from numerics.variance.tangents import with_tangents

#: A derivative can turn out smaller than the paths that chose its bump had it. The bump is then
#: too large for a relative tolerance, and the run is made again, up to this many times in all.
_MOST_RUNS = 3
_UNSETTLED = (
    "its difference quotients do not settle as the bump shrinks, or they differ between the two "
    "sides. That happens where the mean has a kink or a jump, as when an outcome with a chance of "
    "its own lies exactly on a strike, and where paths start exactly on a barrier or a switch."
)


def differentiated(
    run: Run, problem: Problem, requests: Sequence[Request], simulate: Callable[[Run], Simulation]
) -> Simulation:
    """The expectations of `problem` are the payoffs of the requests."""
    settings, targets = run.settings, run.settings.targets
    assert targets is not None
    with run.workers.off_the_clock():
        method = next(methods_for(run.problem, settings.scheme, settings.rk))
        # A closed form in one noise is so smooth that its differences cost less than tangents.
        closed = (
            settings.smoothing
            and not (settings.scheme or settings.steps)
            and conditioned(run.problem, moving=True)
        )
        larger = None if closed else with_tangents(problem, requests, method)
    if larger is not None and _is_smooth(larger, run):
        run.problem = larger
        natural = np.array([np.inf if request.by else np.nan for request in requests])
        run.settings = replace(settings, targets=replace(targets, natural=natural))
        return replace(simulate(run), differentiation="along the path")
    return replace(
        Differencing(run, problem, requests).outcome(simulate),
        differentiation="by differences on common points",
    )


def _is_smooth(problem: Problem, run: Run) -> bool:
    """A tangent is infinite where a parameter is 0 under a root, for instance."""
    with run.workers.off_the_clock():
        try:
            return next(methods_for(problem, run.settings.scheme, run.settings.rk)).smooth
        except InputError:
            return False


class Differencing:
    """Serves one run of `problem`, whose expectations are the payoffs of the requests."""

    def __init__(self, run: Run, problem: Problem, requests: Sequence[Request]) -> None:
        self.run, self.problem, self.requests = run, problem, requests
        self.bounds = np.zeros(len(requests))
        #: Why some results have no value, by their places.
        self.refused: dict[int, str] = {}
        #: The sizes of the results, once a run has found them.
        self.known: Floats | None = None
        run.differenced, run.differentiates = self._differenced, True

    def outcome(self, simulate: Callable[[Run], Simulation]) -> Simulation:
        run, problem = self.run, self.run.problem
        for _ in range(_MOST_RUNS):
            run.problem, run.smoothed = problem, []
            found = simulate(run)
            if not (found.converged and (short := self._short(found))):
                break
            self.known = np.array([abs(e.value) for e in found.results.values()])
        else:
            warning = (
                f"no bump is small enough for the tolerance of {short[0]}, yet above rounding."
            )
            found = replace(found, status="refused", warnings=(*found.warnings, warning))
        results = {
            name: Estimate(np.nan, None, None)
            if row in self.refused
            else _with(e, self.bounds[row])
            for row, (name, e) in enumerate(found.results.items())
        }
        warnings = (f"no value for {run.names[row]}: {why}" for row, why in self.refused.items())
        status = (
            "refused" if self.refused and found.status in ("converged", "fixed") else found.status
        )
        return replace(found, results=results, status=status, warnings=(*found.warnings, *warnings))

    def _short(self, found: Simulation) -> list[str]:
        """The results whose bumps took more than the run left for them."""
        targets = self.run.settings.targets
        assert targets is not None
        values, errors = np.array([(e.value, e.error) for e in found.results.values()], float).T
        allowed = targets.whole(np.abs(values), np.zeros_like(values))
        over = (self.bounds > 0) & (errors + self.bounds > allowed * (1 + 1e-9))
        return [self.run.names[row] for row in np.flatnonzero(over)]

    def _size_of(self, variable: Symbol) -> float:
        """Its value, or 1 for want of one."""
        values = {
            **self.problem.values,
            **dict(zip(self.problem.sde.states, self.problem.initial, strict=True)),
        }
        return abs(values[variable]) or 1.0

    def _differenced(self, model: Model, grid: Grid) -> Model:
        run, count, targets = self.run, len(self.requests), self.run.settings.targets
        assert targets is not None
        copies = Copies(run, self.problem, model, grid)
        differentiated = np.array([bool(request.by) for request in self.requests])
        formulas: list[Formula] = [{} if own else {frozenset(): 1.0} for own in differentiated]
        centre, spread, deviation, self.bounds = np.zeros((4, count))
        natural, gain = np.where(differentiated, 0.0, np.nan), 1.0 - differentiated
        self.refused = {}

        def target_for(size: Floats, own: Floats) -> Floats:
            return replace(targets, natural=own).whole(
                size if self.known is None else self.known, own
            )

        for by, members in self._groups().items():
            sizes = [(x, order, self._size_of(x)) for x, order in Counter(by).items()]
            rows = np.isin(np.arange(count), members)
            try:
                choice = choose(copies, sizes, rows, target_for)
                if (choice.unsettled & rows).any():  # the others need no bump as small as that
                    self.refused |= dict.fromkeys(
                        np.flatnonzero(choice.unsettled & rows).tolist(), _UNSETTLED
                    )
                    if not (rows := rows & ~choice.unsettled).any():
                        continue
                    choice = choose(copies, sizes, rows, target_for)
            except NoDerivativeError as error:
                self.refused |= dict.fromkeys(members, str(error))
                continue
            for row in np.flatnonzero(rows).tolist():
                formulas[row], gain[row], natural[row] = (
                    choice.formula,
                    choice.gain,
                    choice.natural[row],
                )
                centre[row], spread[row] = choice.centre[row], choice.spread[row]
                deviation[row], self.bounds[row] = choice.deviation[row], choice.bound[row]

        shifts: list[Shift] = list(dict.fromkeys([frozenset(), *(s for f in formulas for s in f)]))
        weights = np.array([[formula.get(shift, 0.0) for shift in shifts] for formula in formulas])
        run.settings = replace(
            run.settings, targets=replace(targets, natural=natural, reserved=self.bounds)
        )
        models = tuple(filter(None, (copies[shift] for shift in shifts[1:])))
        stencil = Stencil(weights, copies.levels)
        found = Derivatives(models, stencil, differentiated, centre, spread, deviation, gain)
        return replace(model, derivatives=found)

    def _groups(self) -> dict[tuple[Symbol, ...], list[int]]:
        """The results that share their variables, and so their copies. The rest are exactly 0."""
        groups: dict[tuple[Symbol, ...], list[int]] = {}
        for row, request in enumerate(self.requests):
            if request.by and influences(self.problem, request.payoff).issuperset(request.by):
                groups.setdefault(tuple(sorted(request.by, key=str)), []).append(row)
        return groups


def _with(estimate: Estimate, bound: float) -> Estimate:
    if estimate.error is None or not bound:
        return estimate
    bias = None if estimate.bias is None else estimate.bias + float(bound)
    return replace(estimate, error=estimate.error + float(bound), bias=bias)
