"""A run to a tolerance by sparse grids, where they are sound and promise to be faster."""

from contextlib import suppress
from dataclasses import replace
from math import inf, log2

import numpy as np

from numerics.core.arrays import Floats
from numerics.core.grid import Grid
from numerics.estimation.result import Estimate, finite
from numerics.estimation.run import Run
from numerics.estimation.sparse_bounds import Candidate, candidates
from numerics.estimation.sparse_levels import NEGLIGIBLE_WORK, SparseLevel, StrayNodeError, Term
from numerics.estimation.sparse_lines import line_for
from numerics.execution.model import Model, same_knots
from numerics.execution.sources import Source
from numerics.noise.hermite_blocks import points_in
from numerics.problems.problem import suggested_controls
from numerics.stepping.method import Method
from numerics.variance.alignment import Alignment, alignment_of
from numerics.variance.controls import with_controls
from numerics.variance.pilot import PILOT, ROUNDING, plain_run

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
#: With a spread of this many tolerances, a grid holds most triples of its coordinates in any case.
_TIGHT = 2e6
#: Sobol points need about (0.26 spread/tolerance)^1.5 paths of 4 times the coarsest grid's cost,
#: as measured on the paper's option.
_SOBOL_SCALE, _SOBOL_POWER, _SOBOL_GRIDS = 0.26, 1.5, 4
#: Where the integrand jumps, as that option's derivatives do, they gain little on random ones.
_ABRUPT_SCALE, _ABRUPT_POWER, _ABRUPT_EASY = 1.0, 2.0, 100
#: The stencil tells little of such an integrand's spread, which this many random paths measure.
_SPREAD_PATHS = 256
#: The error of a sparse grid falls about like its points to this power, and each level
#: takes about this many times the work.
_SPARSE_POWER, _LEVEL_GROWTH = 1.5, 4
#: A whole run takes this many times the work in which the first level, by that law, would reach the
#: tolerance. Fitted to 22 options, oscillators and populations, typically to a factor of 2.5.
_WHOLE_RUN = 8
#: A run starts if that forecast is below the first of these multiples of sampling's, and gives up
#: beyond the second. Sampling's is the worse guess, and too low where sparse grids are slow too. On
#: those problems any first number from 0.5 to 0.9 came within 4% of always choosing the faster.
_PROMISING, _HOPELESS = 2 / 3, 4
#: The errors, in tolerances, to which the first three levels are refined before the bound is looked
#: at. With them it is about met, if the bias is small.
_LOOSEST = (1 / 4, 1 / 2, 5 / 4)
#: The share of the tolerance for the bias, before a finer level is added.
_BIAS_SHARE = 0.6
#: Where a few surpluses decide the error, they can be this many times too small by luck. The error
#: that is claimed allows for that, up to the share of the tolerance to which the first grid goes.
_LUCK = 10
#: Two rules on the line can agree by luck. Their nodes were chosen for the tolerance, so no error
#: is claimed to be below this share of it.
_LEAST_CLAIM = 0.1
#: Of the coarsest levels, this many may be left out because paths at far nodes went wrong.
_MOST_DROPPED = 3
#: Surpluses that the ones below them did not announce may add up to this share of the tolerance.
_UNEXPLAINED = 0.1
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
    copies = model.derivatives.copies if model.derivatives else ()
    if not all(same_knots(method, copy.method) for copy in copies):
        raise UnsuitedError("a bump changes the number of a path's normals")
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
        #: The second gains a line, if a payoff has an edge.
        self.run, self.plain, self.model = run, model, model
        self.levels: list[SparseLevel] = []
        self.far_out = False
        self.spread = self.line_error = np.zeros(len(run.names))
        self.target = np.full(len(run.names), np.inf)
        self.work = 0.0
        self.rough_nodes: int | None = None
        self.forced = run.settings.quadrature == "sparse"

    @property
    def abrupt(self) -> bool:
        """Whether an integrand jumps, or all but does, as the difference of two kinks."""
        shapes, differenced = self.model.observables.shapes, self.model.derivatives is not None
        return any(shape.discontinuous or (differenced and shape.switches) for shape in shapes)

    def converge(self) -> None:
        require_smooth(self.run, self.model)
        for dropped in range(_MOST_DROPPED + 1):
            with suppress(StrayNodeError):
                return self._converge(dropped)
        raise UnsuitedError("paths at the far nodes of a sparse grid went wrong")

    def _converge(self, dropped: int) -> None:
        self.levels, self.multiples = [], iter(_MULTIPLES[dropped:])
        first = self._add_level()
        self.target = self._target(first.value)
        self._require_explained()
        self._require_promising(first)
        self._refine(first, self.target * _LOOSEST[0])
        self._refine(self._add_level(), self.target * _LOOSEST[1])
        self._refine(self._add_level(), self.target * _LOOSEST[2])
        prior, proved = log2(self.model.method.rates.continuous), self.model.method.weak_order
        while True:
            values = np.array([level.value for level in self.levels])
            rounding = (
                ROUNDING * (8 + self.levels[-1].grid.steps) * (np.abs(values[-1]) + self.spread)
            )
            errors = np.array([level.error for level in self.levels]) + rounding
            steps = np.array([level.grid.steps for level in self.levels], float)
            found = candidates(steps, values, errors, prior, proved)
            met = (self._publish(found) <= self.target).all()
            self._require_explained()
            if met:
                break
            self._improve(found, rounding)
        checked = self.levels[-2]
        # A difference quotient magnifies rounding, which is part of what is set aside for it.
        reserved = targets.reserved if (targets := self.run.settings.targets) else 0
        if not checked.passes_check(errors[-2] + self.line_error + reserved):
            raise UnsuitedError("a sparse grid disagreed with paths at random points")

    def _target(self, values: Floats) -> Floats:
        return self.run.settings.target(np.abs(values), self.spread)

    def _publish(self, found: list[Candidate]) -> Floats:
        """Report each payoff's best candidate, and return the errors."""
        best = [found[i] for i in np.argmin([candidate.error for candidate in found], 0)]
        values = np.array([candidate.value[q] for q, candidate in enumerate(best)])
        self.target = self._target(values)
        own = np.array([candidate.quadrature_error[q] for q, candidate in enumerate(best)])
        least = np.maximum(
            np.minimum(_LUCK * own, _LOOSEST[0] * self.target),
            _LEAST_CLAIM * self.target * (self.model.line is not None),
        )
        self.run.estimates = [
            Estimate(
                float(values[q]),
                finite(np.maximum(c.error[q] + line, least[q])),
                *map(finite, (c.quadrature_error[q] + line, c.bias[q], c.order[q])),
            )
            for q, (c, line) in enumerate(zip(best, self.line_error, strict=True))
        ]
        return np.array([inf if e.error is None else e.error for e in self.run.estimates])

    def _improve(self, found: list[Candidate], rounding: Floats) -> None:
        """Refine the levels for the candidate that needs least work, or else add a level."""
        target = self.target - self.line_error
        terms = [term for level in self.levels for term in level.terms]
        owners = [k for k, level in enumerate(self.levels) for _ in level.terms]
        costs = np.array([term.work for term in terms], float)
        errors = np.array(
            [term.error + rounding / len(k.terms) for k in self.levels for term in k.terms]
        )
        plans = []
        for candidate in found:
            if (candidate.certain_bias > _BIAS_SHARE * target).any():
                continue
            # What is fixed now is partly the quadratures' error, and will shrink with it.
            rooms = np.maximum(target - candidate.fixed, (1 - _BIAS_SHARE) / 2 * target)
            shares = (candidate.factors[:, owners] * errors / rooms[:, None]).max(2)
            cuts = np.max([_cuts(own, costs) for own in shares], 0)
            cuts = cuts if cuts.max() > 1 else np.where(shares.max(0) >= shares.max() / 2, 2.0, 1.0)
            plans.append((float(costs @ cuts ** (1 / _SPARSE_POWER)), cuts))
        if not plans:
            self._require_cheaper(_LEVEL_GROWTH * sum(term.work for term in self.levels[-1].terms))
            self._add_level()
            return
        work, cuts = min(plans, key=lambda plan: plan[0])
        self._require_cheaper(work - costs.sum())
        # One term at a time, since what it achieves changes what the others need.
        k = int(cuts.argmax())
        self._round(terms[k], (errors[k] / cuts[k] / target).max() * target)

    def _refine(self, level: SparseLevel, allowed: Floats) -> None:
        for term in level.terms:
            while (excess := _excess(term, allowed)) > 1:
                self._require_cheaper(
                    term.work * excess ** (1 / _SPARSE_POWER) * (not term.growing)
                )
                self._round(term, allowed)
                self._require_explained()

    def _round(self, term: Term, allowed: Floats) -> None:
        rows, indices = term.next_round(allowed)
        if not len(rows):
            raise UnsuitedError("a sparse grid stopped converging")
        work = points_in(indices) * term.cost
        self._require_cheaper(work)
        self.work += work
        term.advance(rows, indices)

    def _require_explained(self) -> None:
        allowed = _UNEXPLAINED * self.target
        for level in (level for level in self.levels if (level.unexplained > allowed).any()):
            if (level.unexplained - sum(term.overlooked for term in level.terms) <= allowed).all():
                for term in (term for term in level.terms if term.overlooked.any()):
                    work = (2 * level.dimensions) ** 3 / 6 * term.cost
                    self._require_cheaper(work)
                    self.work += work
                    term.complete()
            if (level.unexplained > allowed).any():
                raise UnsuitedError(
                    "some normals matter only in products, which a sparse grid misses"
                )

    def _require_promising(self, first: SparseLevel) -> None:
        main = first.terms[0]
        forecast = _WHOLE_RUN * main.work * _excess(main, self.target) ** (1 / _SPARSE_POWER)
        self._require_cheaper(forecast, _PROMISING)

    def _require_cheaper(self, work: float, multiple: float = _HOPELESS) -> None:
        """Than this multiple of what sampling would take, with the work so far counted too."""
        moved = np.abs(self.levels[0].terms[0].surpluses[:, 1:].sum(1))
        spread = np.maximum(self.spread, self.far_out * _SKEWED * moved)
        ratio = float((spread / (self.target + 1e-300)).max())
        scale, power = (
            (_ABRUPT_SCALE, _ABRUPT_POWER) if self.abrupt else (_SOBOL_SCALE, _SOBOL_POWER)
        )
        source, paths = self.levels[0].source, (scale * min(ratio, 1e20)) ** power
        sampling = paths * _SOBOL_GRIDS * source.plan.cost * (1 + len(source.bumped))
        if not self.forced and self.work + work > max(multiple * sampling, NEGLIGIBLE_WORK):
            raise UnsuitedError("a sparse grid converged too slowly")

    def _add_level(self) -> SparseLevel:
        run, model = self.run, self.model
        grid = model.method.coarsest.divided(next(self.multiples))
        if _coordinates(model.method, grid) > _MOST_COORDINATES:
            raise UnsuitedError("a path has too many normals")
        tight = bool((self.spread > _TIGHT * self.target).any())
        plain = run.source(self.plain, grid)
        found = alignment_of(self.plain, plain, tight=tight)
        if found is None:
            raise UnsuitedError("the payoffs are flat or undefined near the middle path")
        if found.transversality < _TRANSVERSAL or found.remoteness > _REMOTE:
            raise UnsuitedError("no one normal leads to all the payoffs' kinks")
        if not self.levels:
            self._require_long_run(found, plain)
        level = SparseLevel(run, model, grid, plain, found)
        if found.edged and not self.levels:
            chosen = line_for(level, self.plain, self.spread / (self.target + 1e-300), self._target)
            if chosen is None:
                raise UnsuitedError("the paths are too far from polynomials in the leading normal")
            line, self.line_error, self.rough_nodes = chosen
            level.source, self.model = level.source.along(line), replace(self.model, line=line)
        level.start(self.rough_nodes)
        # A remainder can vanish on an axis by chance, where the whole integrand does not.
        allowed = _UNEXPLAINED / 2 * self.target
        if any((term.unexplained > allowed).any() for term in level.terms[1:]):
            level.start(None)
        self.levels.append(level)
        for term in level.terms:
            while term.growing:  # the mean lies far out, and the stencil saw little of it
                self.far_out |= bool((term.error > _SKEWED * self.spread).any())
                self._round(term, term.error / 2)
        return level

    def _require_long_run(self, found: Alignment, source: Source) -> None:
        """Also takes a first guess at the spread and the target."""
        derivatives, size = self.model.derivatives, found.size
        self.spread = derivatives.deviation if derivatives else found.spread()
        if self.abrupt or derivatives:
            sample = plain_run(source, 0, PILOT, _SPREAD_PATHS).payoffs[:, 0]
            self.spread, size = np.fmax(sample.std(1), self.spread), np.abs(sample.mean(1))
        self.target = self._target(np.fmax(size, self.spread / 4))
        easy = (self.spread < (_ABRUPT_EASY if self.abrupt else _EASY) * self.target).all()
        if easy and not (self.forced or found.steep):
            raise UnsuitedError("they reach this tolerance at once")
        if suggested_controls(self.plain.problem) and not self.forced:
            run, grid = self.run, self.plain.method.coarsest.halved(2)
            _, left = with_controls(
                self.plain, grid, run.settings.seed, run.source, run.settings.target
            )
            if left < _EASY:
                raise UnsuitedError("control variates leave them little to do")


def _excess(term: Term, allowed: Floats) -> float:
    return float((term.error / (allowed + 1e-300)).max())


def _cuts(shares: Floats, costs: Floats) -> Floats:
    """The cheapest factors by which to divide the terms' errors, so that their shares add to 1.

    A term's cost grows like its factor to the power q = 1/`_SPARSE_POWER`. So by Lagrange's rule,
    the factors above 1 are in proportion to (share/cost)^(1/(1 + q)).
    """
    if shares.sum() <= 1:
        return np.ones_like(shares)
    ideal, free = (shares / costs) ** (_SPARSE_POWER / (1 + _SPARSE_POWER)), shares > 0
    while True:
        cuts = ideal * (shares[free] / ideal[free]).sum() / (1 - shares[~free].sum())
        if not (cuts[free] < 1).any():
            return np.where(free, cuts, 1.0)
        free &= cuts >= 1
