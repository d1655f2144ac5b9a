"""A run to a tolerance by sparse grids, where they are sound and promise to be faster."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from math import inf, log2

import numpy as np

from numerics.core.arrays import Floats
from numerics.core.grid import Grid
from numerics.estimation.result import Estimate, finite
from numerics.estimation.run import Run
from numerics.estimation.sparse_bounds import Candidate, candidates
from numerics.estimation.sparse_levels import SparseLevel, StrayNodeError
from numerics.execution.model import Model
from numerics.execution.sources import Line
from numerics.noise.sparse_grid import points_in
from numerics.stepping.method import Method
from numerics.variance.alignment import Alignment, alignment_of
from numerics.variance.pilot import ROUNDING

#: The second derivatives that align the coordinates cost half the square of their number.
_MOST_COORDINATES = 200
#: The levels' steps, as multiples of the coarsest grid's (Bulirsch's sequence). A path's normals
#: cost far more here than its steps, so they grow by less than doubling.
_MULTIPLES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
#: An edge must have this much of its slope along the line, or it stays a kink in the rest.
_TRANSVERSAL = 0.8
#: Beyond this many deviations an edge is further out than the nodes.
_REMOTE = 4.0
#: Sampling ends on its first look at the levels if the spread is below this many tolerances.
_EASY = 1000
#: Sobol points need about (0.26 spread/tolerance)^1.5 paths of 4 times the coarsest grid's cost,
#: as measured on the paper's option.
_SOBOL_SCALE, _SOBOL_POWER, _SOBOL_GRIDS = 0.26, 1.5, 4
#: A sparse grid may take this share of that, since what it has done is lost if it gives up.
_TRIAL_SHARE = 0.5
#: The error of a sparse grid falls about like its points to this power, and each level
#: takes about this many times the work.
_SPARSE_POWER, _LEVEL_GROWTH = 1.5, 4
#: The first rounds often do this much better than that law, and must not be given up too soon.
_SPARSE_LUCK = 2
#: With a line, whose coordinate has taken most of the variance, forecasts of the work are too high
#: by this further factor (measured on Asian options).
_LINE_LUCK = 4
#: The share of the tolerance for the bias, before a finer level is added; and for the line.
_BIAS_SHARE, _LINE_SHARE = 0.6, 0.2
#: The line starts with about a node for each digit that is asked for, as suits a volatility of 20%.
#: It gains two at a time, up to the limit, until this many points agree with the next rule.
_NODES_PER_DIGIT, _FEWEST_NODES, _MOST_NODES, _LINE_POINTS = 1.45, 4, 22, 32
#: Of the coarsest levels, this many may be left out because paths at far nodes went wrong.
_MOST_DROPPED = 3
#: What opens in a round adds to the error again, so it aims at this share of what is allowed.
_AIM = 0.75
#: Surpluses that the ones below them did not announce may add up to this share of the tolerance.
_UNEXPLAINED = 0.1
#: Indices that are evaluated together. Their points then take some tens of megabytes.
_AT_ONCE = 8192
#: A round of fewer operations than this costs less than the Python around it. It aims twice as low.
_NEGLIGIBLE_WORK = 2e7
#: Where the surpluses grow at first, Sobol points do as badly as for a spread of this many
#: times what they add up to.
_SKEWED = 100


class UnsuitedError(Exception):
    """Sampling is to be used; the message says why."""


def require_smooth(run: Run, model: Model) -> None:
    """Refuse what the formulas alone show to be no case for a sparse grid."""
    method, settings, pieces = model.method, run.settings, model.observables.pieces
    if settings.quadrature == "sampling" or (settings.sampler, settings.quadrature) == (
        "random",
        "auto",
    ):
        raise UnsuitedError("they were asked for")
    if not (method.smooth and method.sound) or method.layout.coins != 0:
        raise UnsuitedError("the paths are not smooth functions of their normals")
    if not all(own and own.tame for own in pieces):
        raise UnsuitedError("a payoff may have features that a few nodes would miss")
    if not settings.smoothing and any(own and own.edges.outputs for own in pieces):
        raise UnsuitedError("a payoff has a kink, and smoothing is off")
    if not 0 < _coordinates(method, method.coarsest.divided(_MULTIPLES[2])) <= _MOST_COORDINATES:
        raise UnsuitedError(
            "a path has " + ("too many" if method.layout.independent else "no") + " normals"
        )


def _coordinates(method: Method, grid: Grid) -> int:
    return grid.steps * method.layout.components * method.layout.independent


class SparseRun:
    """Add levels and indices until the bound holds, or raise `UnsuitedError`."""

    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.model = run, model
        self.levels: list[SparseLevel] = []
        self.far_out = False
        self.spread = self.line_error = np.zeros(len(run.names))
        self.target = np.full(len(run.names), np.inf)
        self.work = 0.0
        self.forced = run.settings.quadrature == "sparse"

    def converge(self) -> None:
        require_smooth(self.run, self.model)
        for dropped in range(_MOST_DROPPED + 1):
            with suppress(StrayNodeError):
                return self._converge(dropped)
        raise UnsuitedError("paths at the far nodes of a sparse grid went wrong")

    def _converge(self, dropped: int) -> None:
        self.levels, self.multiples = [], iter(_MULTIPLES[dropped:])
        first = self._add_level()
        self.target = self._target(first.quadrature.value)
        # A little work on the first level shows what the others will cost.
        self._refine(first, self.target / 4, _LEVEL_GROWTH**2)
        self._refine(self._add_level(), self.target / 2, _LEVEL_GROWTH)
        self._add_level()
        prior, proved = log2(self.model.method.rates.continuous), self.model.method.weak_order
        while True:
            values = np.array([level.quadrature.value for level in self.levels])
            rounding = (
                ROUNDING * (8 + self.levels[-1].grid.steps) * (np.abs(values[-1]) + self.spread)
            )
            errors = np.array([level.quadrature.error for level in self.levels]) + rounding
            steps = np.array([level.grid.steps for level in self.levels], float)
            if any(
                (k.quadrature.unexplained > _UNEXPLAINED * self.target).any() for k in self.levels
            ):
                raise UnsuitedError(
                    "some normals matter only in products, which a sparse grid misses"
                )
            found = candidates(steps, values, errors, prior, proved)
            if (self._publish(found) <= self.target).all():
                break
            self._improve(found, errors)
        checked = self.levels[-2]
        if not checked.passes_check(errors[-2] + self.line_error):
            raise UnsuitedError("a sparse grid disagreed with paths at random points")

    def _target(self, values: Floats) -> Floats:
        return self.run.settings.target(np.abs(values), self.spread)

    def _publish(self, found: list[Candidate]) -> Floats:
        """Report each payoff's best candidate, and return the errors."""
        best = [found[i] for i in np.argmin([candidate.error for candidate in found], 0)]
        self.run.estimates = [
            Estimate(
                float(c.value[q]),
                *map(
                    finite, (c.error[q] + line, c.quadrature_error[q] + line, c.bias[q], c.order[q])
                ),
            )
            for q, (c, line) in enumerate(zip(best, self.line_error, strict=True))
        ]
        values = np.array([estimate.value for estimate in self.run.estimates])
        self.target = self._target(values)
        return np.array([inf if e.error is None else e.error for e in self.run.estimates])

    def _improve(self, found: list[Candidate], errors: Floats) -> None:
        """Refine the levels for the candidate that needs least work, or else add a level."""
        target = self.target - self.line_error
        costs = np.array(
            [level.quadrature.points * level.source.cost for level in self.levels], float
        )
        plans = []
        for candidate in found:
            if (candidate.certain_bias > _BIAS_SHARE * target).any():
                continue
            # What is fixed now is partly the quadratures' error, and will shrink with it.
            rooms = np.maximum(target - candidate.fixed, (1 - _BIAS_SHARE) / 2 * target)
            shares = (candidate.factors * errors / rooms[:, None]).max(2)
            cuts = np.max([_cuts(own, costs) for own in shares], 0)
            cuts = cuts if cuts.max() > 1 else np.where(shares.max(0) >= shares.max() / 2, 2.0, 1.0)
            plans.append((float(costs @ cuts ** (1 / _SPARSE_POWER)), cuts))
        if not plans:
            self._require_cheaper(_LEVEL_GROWTH * costs[-1])
            self._add_level()
            return
        work, cuts = min(plans, key=lambda plan: plan[0])
        self._require_promising(work - costs.sum())
        # One level at a time, since what it achieves changes what the others need.
        k = int(cuts.argmax())
        self._round(self.levels[k], (errors[k] / cuts[k] / target).max() * target)

    def _refine(self, level: SparseLevel, allowed: Floats, later: float) -> None:
        """`later` is how many times as much work the finer levels are expected to take."""
        while (excess := float((level.quadrature.error / (allowed + 1e-300)).max())) > 1:
            work = level.quadrature.points * level.source.cost * excess ** (1 / _SPARSE_POWER)
            self._require_promising(0 if level.quadrature.growing else later * work / _SPARSE_LUCK)
            self._round(level, allowed)

    def _round(self, level: SparseLevel, allowed: Floats) -> None:
        small = level.quadrature.points * level.source.cost < _NEGLIGIBLE_WORK
        rows, indices = level.next_round(_AIM * allowed / (1 + small))
        if not len(rows):
            raise UnsuitedError("a sparse grid stopped converging")
        work = points_in(indices) * level.source.cost
        self._require_cheaper(work)
        self.work += work
        level.quadrature.settled[rows] = True
        for start in range(0, len(indices), _AT_ONCE):
            level.quadrature.add(indices[start : start + _AT_ONCE])

    def _require_promising(self, forecast: float) -> None:
        self._require_cheaper(forecast / (_LINE_LUCK if self.model.line else 1))

    def _require_cheaper(self, work: float) -> None:
        """Than sampling would be, with the work so far counted too."""
        moved = np.abs(self.levels[0].quadrature.surpluses[:, 1:].sum(1))
        spread = np.maximum(self.spread, self.far_out * _SKEWED * moved)
        ratio = float((spread / (self.target + 1e-300)).max())
        paths = (_SOBOL_SCALE * min(ratio, 1e20)) ** _SOBOL_POWER
        sampling = _TRIAL_SHARE * paths * _SOBOL_GRIDS * self.levels[0].source.plan.cost
        if not self.forced and self.work + work > max(sampling, _NEGLIGIBLE_WORK):
            raise UnsuitedError("a sparse grid converged too slowly")

    def _add_level(self) -> SparseLevel:
        run, model = self.run, self.model
        grid = model.method.coarsest.divided(next(self.multiples))
        if _coordinates(model.method, grid) > _MOST_COORDINATES:
            raise UnsuitedError("a path has too many normals")
        found = alignment_of(model, run.source(replace(model, line=None), grid))
        if found is None:
            raise UnsuitedError("the payoffs are flat or undefined near the middle path")
        if found.transversality < _TRANSVERSAL or found.remoteness > _REMOTE:
            raise UnsuitedError("no one normal leads to all the payoffs' kinks")
        if not self.levels:
            self._prepare(grid, found)
        level = SparseLevel(run, self.model, grid, found.rotation)
        level.start()
        self.levels.append(level)
        while level.quadrature.growing:  # the mean lies far out, and the stencil saw little of it
            self.far_out |= bool((level.quadrature.error > _SKEWED * self.spread).any())
            self._round(level, level.quadrature.error / 2)
        return level

    def _prepare(self, grid: Grid, found: Alignment) -> None:
        """See that the run is not too short to gain, and choose the nodes of the line."""
        run, pieces, self.spread = self.run, self.model.observables.pieces, found.spread
        target = run.settings.target(np.maximum(found.size, self.spread / 4), self.spread)
        if not (self.forced or found.steep) and (self.spread < _EASY * target).all():
            raise UnsuitedError("they reach this tolerance at once")
        if not found.edged:
            return
        digits = float(np.log10(self.spread / (target + 1e-300) + 1).max())
        first = min(max(round(_NODES_PER_DIGIT * digits), _FEWEST_NODES), _MOST_NODES - 2)
        line = Line(first, pieces, bare=True)
        level = SparseLevel(run, replace(self.model, line=line), grid, found.rotation)
        z = np.random.default_rng(0).standard_normal((level.dimensions, _LINE_POINTS))
        values = level.payoffs(z)
        for nodes, more in pairwise(range(first, _MOST_NODES + 1, 2)):
            fewer, values = values, level.payoffs(z, Line(more, pieces, True))
            # The mean error, with two of its standard errors, and half as much for the next rule.
            errors = values - fewer
            self.line_error = 1.5 * (np.abs(errors.mean(1)) + 2 * errors.std(1) / _LINE_POINTS**0.5)
            if (
                self.line_error
                <= _LINE_SHARE * run.settings.target(np.abs(values.mean(1)), self.spread)
            ).all():
                self.model = replace(self.model, line=Line(nodes, pieces, bare=True))
                return
        raise UnsuitedError("the paths are too far from polynomials in the leading normal")


def _cuts(shares: Floats, costs: Floats) -> Floats:
    """The cheapest factors by which to divide the levels' errors, so that their shares add to 1."""
    cuts = np.ones_like(shares)
    while (shares / cuts).sum() > 1 and cuts.max() < 1e6:
        cuts[np.argmax(shares / cuts / (costs * cuts ** (1 / _SPARSE_POWER)))] *= 1.5
    return cuts
