"""Copies of a problem with some of its numbers moved, which run on the same points."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from sympy import Symbol

from freelie import InputError
from numerics.analysis.equations import CONDITIONS, parts_of
from numerics.analysis.preparation import prepared
from numerics.analysis.singularities import singularities_of
from numerics.analysis.systems import system_of
from numerics.core.arrays import HUGE, Floats
from numerics.core.grid import Grid
from numerics.estimation.quotients import Formula, Shift
from numerics.estimation.run import Run
from numerics.execution.differences import Stencil
from numerics.execution.model import Derivatives, Model, same_knots
from numerics.problems.laws import UniformLaw
from numerics.problems.problem import Problem, shifted
from numerics.problems.symbols import TIME, evaluate
from numerics.stepping.methods import methods_for
from numerics.variance.pilot import BUMPS, plain_run

#: The paths that choose a bump. Richardson's estimate is then good to about 1% of the derivative.
_PATHS = 4096
#: A copy in which this share more of the paths go wrong has been moved too far.
_MORE_FAILURES = 0.01
#: A relative change of the state overstates the rounding of a payoff by at least this factor.
_TERMS = 16
#: This share of a bump finds a kink at its centre, and next to nothing of a curvature.
_NUDGE = 1e-5


def _chances(problem: Problem) -> list[float]:
    """Where each level that a uniform draw is compared with lies in its range, at the start.

    The mean has a kink where such a probability reaches 0 or 1, so no bump may pass that.
    """
    sde = problem.sde
    start = {**problem.values, **dict(zip(sde.states, problem.initial, strict=True)), TIME: 0.0}
    drawn = [*(law for _, law in sde.starts), *(e for j in sde.jumps for e in j.drawn_sizes)]
    tests = (part.args for part in parts_of(drawn) if isinstance(part, CONDITIONS))
    return [
        evaluate((level - law.args[1]) / law.width, start)
        for sides in tests
        for law, level in (sides, sides[::-1])
        if isinstance(law, UniformLaw)
    ]


class Copies:
    """Of `problem`, as the user gave it, for a `model` of it. Each is made and tried once."""

    def __init__(self, run: Run, problem: Problem, model: Model, grid: Grid) -> None:
        self.run, self.problem, self.model, self.grid = run, problem, model, grid
        self._models: dict[Shift, Model | None] = {frozenset(): model}
        self._samples: dict[Shift, tuple[Floats, Floats]] = {}
        self._paths = _PATHS
        payoffs, weights = self._sample(frozenset())
        self._paths = len(weights)
        #: By result, a typical value of its payoff.
        self.levels = np.nan_to_num(
            [np.nanmedian(row) if np.isfinite(row).any() else 0 for row in payoffs]
        )
        finite = np.nan_to_num(payoffs)
        #: By result: the mean size of its payoff; its spread, or that size if it has no noise; and
        #: the size of the terms whose rounding it has.
        self.sizes, spread = np.abs(finite).mean(1), finite.std(1)
        self.spread = np.where(spread > 1e-9 * self.sizes, spread, self.sizes)
        self.scale = self.sizes + run.piloted(model, grid, thorough=False)[1].arithmetic / _TERMS

    def kink(self, variable: Symbol, bump: float) -> float:
        """The jump in the logarithmic slope of a variance, if paths start on a knot of a table.

        By the backward equation, that times the second derivative is the jump in the third.
        """
        if not singularities_of(self.model.method.equations).kinked_noise:
            return 0.0
        nudge, variances = _NUDGE * bump, []
        for shift in (-nudge, 0.0, nudge):
            system, _ = system_of(prepared(shifted(self.problem, {variable: shift})))
            variances.append(system.at(system.equations.noise_terms, 0.0, system.initial) ** 2)
        bends = np.abs(np.diff(np.log(variances), 2, axis=0)) / nudge
        return float(bends[np.isfinite(bends)].max(initial=0))

    def __getitem__(self, shift: Shift) -> Model | None:
        """None if the moved problem makes no sense, or cannot be stepped in the same way."""
        if shift not in self._models:
            self.run.workers.check_time()
            try:
                self._models[shift] = self._moved(shift)
            except InputError:
                self._models[shift] = None
        return self._models[shift]

    def _moved(self, shift: Shift) -> Model | None:
        settings, own = self.run.settings, self.model.method
        if not (problem := self.run.restate(prepared(shifted(self.problem, dict(shift))))):
            return None
        pairs = zip(_chances(self.model.problem), _chances(problem), strict=False)
        if any(0 <= before <= 1 and (after < 0 or after > 1) for before, after in pairs):
            return None
        scheme, tableau = settings.scheme or own.name, own.tableau
        method = next(methods_for(problem, scheme, tableau, coin_per_path=settings.fujiwara))
        # Drawing as many jumps, and weighting them, keeps the paths the same.
        layout = replace(
            method.layout, once=own.layout.once, smooth=own.layout.smooth, abrupt=own.layout.abrupt
        )
        if layout != own.layout or (own.sound and not method.sound):
            return None
        return replace(
            self.model,
            problem=problem,
            method=replace(method, jump_means=own.jump_means, layout=layout),
        )

    def can_run(self, formulas: Iterable[Formula], *, aligned: bool) -> bool:
        """If `aligned`, no knot may appear or vanish, which would part the copies' paths."""
        shifts = sorted(
            {s for formula in formulas for s in formula}, key=lambda s: -sum(abs(x) for _, x in s)
        )
        for shift in shifts:
            if (copy := self[shift]) is None or (
                aligned and not same_knots(self.model.method, copy.method)
            ):
                return False
        failed = [
            np.isnan(self._sample(shift)[0]).any(0).mean() for shift in (frozenset(), *shifts)
        ]
        return bool(max(failed) <= failed[0] + _MORE_FAILURES)

    def _sample(self, shift: Shift) -> tuple[Floats, Floats]:
        if shift not in self._samples:
            copy = self[shift]
            assert copy is not None
            rows = len(self.run.names)
            stencil = Stencil(np.ones((rows, 2)), np.zeros(rows))
            both = replace(
                self.model, derivatives=Derivatives((copy,), stencil, *np.zeros((5, rows)))
            )
            (source,) = self.run.source(both, self.grid).bumped
            outcome = plain_run(
                source, self.run.settings.seed, BUMPS, self._paths, exactly=bool(shift)
            )
            payoffs = outcome.payoffs[:, 0]
            self._samples[shift] = (
                np.where(np.abs(payoffs) < HUGE, payoffs, np.nan),
                outcome.weights[0],
            )
        return self._samples[shift]

    def applied(self, formula: Formula) -> Floats:
        """By result and path, and 0 for a path that went wrong. Its weights must add up to 0."""
        terms = ((weight, *self._sample(shift)) for shift, weight in formula.items())
        total = sum(w * (payoffs - self.levels[:, None]) * ratio for w, payoffs, ratio in terms)
        return np.asarray(np.nan_to_num(total))
