"""Sampling to a tolerance: add grids and paths until the bound holds, or say why it cannot."""

from collections.abc import Iterable
from dataclasses import replace
from math import log2, sqrt

import numpy as np

from numerics.analysis.boundaries import singular_states
from numerics.analysis.singularities import singularities_of
from numerics.backends.choice import NUMPY
from numerics.core.arrays import HUGE
from numerics.core.grid import Grid
from numerics.estimation.allocation import InterimAnalysis
from numerics.estimation.evidence import Evidence, Failures
from numerics.estimation.hierarchy import (
    REPLICATES,
    Hierarchy,
    Level,
    coupling_pays,
    looks_unstable,
)
from numerics.estimation.result import Estimate, finite
from numerics.estimation.run import Run
from numerics.execution.model import Model
from numerics.execution.tally import FIRST_SHELL, Tally
from numerics.execution.workers import Job
from numerics.noise.points import BITS, replicate_keys
from numerics.stepping.method import Method
from numerics.stepping.observables import DEPTH
from numerics.variance.controls import with_controls
from numerics.variance.smoothing import with_line
from numerics.variance.tails import TailProbe, crowded

#: While paths go wrong, the steps are halved this often if a boundary may be the cause and
#: another method may do better, and otherwise until there are `_PATIENCE` steps.
_HALVINGS_AT_A_BOUNDARY, _PATIENCE = 4, 1 << 13
#: A larger share of paths than this does not leave a domain by a stray long step. They have met a
#: boundary, which takes a method made for it.
_STRAY = 1e-4
#: A payoff that has been the same on this many paths is given up.
_FRUITLESS_PATHS = 1 << 22
#: A typical run has this many paths, from which its first back end is chosen.
_EXPECTED_PATHS = 1 << 18
#: A new level starts with a millisecond's operations, up to this many points in each replicate,
#: which costs little and makes the first analysis more telling.
_FIRST_WORK, _FIRST_POINTS = 1 << 25, 256
#: With a deviation of fewer tolerances than this, the first sample is enough however it is turned.
_FIRST_LOOK = 10
#: On a quarter of the step, Euler overshoots a boundary by half as much or less. A depth that
#: keeps more than this share of its size is the SDE's own.
_OVERSHOOT_KEPT = 0.75
#: A payoff whose mean deviation is below this share of its jump is nearly always the same.
_NEARLY_FLAT = 0.1
#: If this many paths miss this share of a payoff's deviations for want of jumps, no affordable
#: number would do. More jumps are then drawn and weighted back, up to this often.
_MANY_PATHS, _MISSING, _MOST_CROWDINGS = 1 << 15, 0.02, 2
#: Fewer operations than this take less time than making the sources and probes again.
_WORTH_SETTLING = 5e8


class RefusalError(Exception):
    """No bound can be given; the message says why."""


class Sampling:
    """One method's try at the problem.

    No converged answer rests on a path that went wrong: its grid and all coarser ones go. The rate
    at which they did stays in the error until a larger sample has ruled it out.
    """

    def __init__(self, run: Run, method: Method) -> None:
        self.run, self.start = run, method.coarsest
        self.model: Model = run.model(method, _EXPECTED_PATHS * self.start.steps)
        self.keys = replicate_keys(run.settings.seed, np.arange(REPLICATES))
        self.levels: list[Level] = []
        self.analysis: InterimAnalysis | None = None
        self.failures, self.crowdings = Failures(), 0
        #: By row, derivatives that met their tolerance, and whose copies no longer run.
        self.settled: dict[int, Estimate] = {}

    def succeeds(self) -> bool:
        """False if paths go wrong however many steps are taken."""
        method, grid = self.model.method, self.start
        singular = singularities_of(method.equations).partial or singular_states(method.equations)
        boundary = singular and not method.truncates
        while spoilt := self._converge(grid):
            self.analysis = None
            self.publish_plain()
            counts, last = [int(level.tally.invalid.max()) for level in spoilt], spoilt[-1]
            rate = counts[-1] / last.tally.paths
            self.failures = Failures(self.failures.count + sum(counts), rate, last.grid.steps)
            grid = last.grid.halved()
            halvings = grid.halvings - self.start.halvings
            if boundary and self.run.settings.scheme is None and rate > _STRAY:
                return False
            if halvings > _HALVINGS_AT_A_BOUNDARY and (boundary or grid.steps > _PATIENCE):
                return False
        return True

    def _converge(self, grid: Grid) -> list[Level]:
        """Meet the tolerance from this grid on, or return the levels whose paths went wrong."""
        run, seed = self.run, self.run.settings.seed
        self._require(grid.halved(2))
        model, left = with_controls(
            replace(self.model, rotation=None, line=None, widened=0),
            grid.halved(2),
            seed,
            run.source,
            run.settings.target,
        )
        self.model, self.pilot = run.piloted(model, grid.halved(), thorough=left > _FIRST_LOOK)
        if run.settings.smoothing:
            target = run.settings.target(np.abs(self.pilot.centre), self.pilot.spread)
            self.model = with_line(self.model, grid.halved(), self.pilot, target, seed, run.source)
        self.levels, evidence = [], None
        self._add_levels(grid, 3)
        while not (spoilt := [level for level in self.levels if level.tally.invalid.any()]):
            finest = self.levels[-1]
            evidence = evidence or Evidence.gathered(
                run, self.model, self.pilot, finest.grid, finest.source, self.failures
            )
            hierarchy = Hierarchy(list(self.levels), self.pilot, evidence)
            self.analysis = analysis = InterimAnalysis.at(hierarchy, run.settings)
            tiny = (hierarchy.spread > 0) & (hierarchy.largest < 1 / HUGE)
            if (tiny & (evidence.floor < 1 / HUGE)).any():
                raise RefusalError(
                    "a payoff is too small for its variance to be computed. Rescale it."
                )
            outside = self._leaves_domain()
            short = self._short_of_strike(analysis)
            self._publish(analysis, bounded=not (outside or short))
            if not (analysis.unmet.any() or outside or short):
                break
            self._refuse_if_hopeless(analysis, outside)
            run.workers.check_time()
            if not (outside or short) and self._settles(analysis):
                evidence = None
                continue
            first, second, *rest = (level.points for level in self.levels)
            unstable = looks_unstable(self.levels)
            if self._needs_more_jumps(hierarchy):
                self.model, self.levels, evidence = crowded(self.model), [], None
                self.crowdings += 1
                self._add_levels(grid, 3)
            elif unstable and second < first:
                self._extend([first, 2 * second, *rest])  # it may just have had more chances
            elif unstable:
                del self.levels[0]
                self._add_levels(finest.grid.halved(), 3 - len(self.levels))
                evidence = None
            elif outside or short or analysis.needs_finer_grid:
                self._add_levels(finest.grid.halved(), 1)
                evidence = None
            else:
                self._extend(analysis.more_points())
        return spoilt

    def _require(self, grid: Grid) -> None:
        if not self.model.fits(grid):
            raise RefusalError(
                f"it would take {grid.steps:,} steps or more. The drift may be too stiff for "
                "explicit steps, the coefficients too irregular, or the expectation infinite."
            )

    def _add_levels(self, grid: Grid, count: int) -> None:
        levels, wanted = self.levels, [level.points for level in self.levels]
        for k in range(count):
            self._require(grid.halved(k))
            source = self.run.source(self.model, grid.halved(k))
            levels.append(Level(grid.halved(k), source, Tally(self.pilot.centre, REPLICATES)))
            affordable = 1 << int(log2(max(1, _FIRST_WORK / (REPLICATES * source.cost))))
            wanted.append(max(FIRST_SHELL, min(affordable, _FIRST_POINTS, *wanted[-1:])))
        self._extend(wanted)
        while len(levels) > 4 and levels[0].points <= 2 * levels[1].points:
            if coupling_pays(levels, 1):
                break
            del levels[0]

    def _extend(self, wanted: list[int]) -> None:
        if wanted[0] > 1 << BITS:
            raise RefusalError("the tolerance needs more points than a Sobol sequence has.")
        if self.model.backend == NUMPY:  # the work may by now repay compiling
            work = sum(
                REPLICATES * n * k.grid.steps for k, n in zip(self.levels, wanted, strict=True)
            )
            self.model = self.run.sized(self.model, work)
            for level in self.levels if self.model.backend != NUMPY else ():
                level.source = self.run.source(self.model, level.grid)
        growing = [(k, n) for k, n in zip(self.levels, wanted, strict=True) if n > k.points]
        self.run.workers.run(
            [Job(k.source, k.tally, k.source.blocks(self.keys, k.points, n)) for k, n in growing]
        )
        for level, points in growing:
            level.points = points

    def _leaves_domain(self) -> bool:
        """Whether paths go below zero under a root by a depth that does not shrink with the step.

        Truncation then hides that the SDE itself leaves the domain of its coefficients.
        """
        if not self.model.method.truncates:
            return False
        points = self.levels[-1].points
        coarse, fine = (self.levels[k].tally.diagnostic(DEPTH, points) / points for k in (-3, -1))
        excess = fine - _OVERSHOOT_KEPT * coarse
        return bool(excess.mean() > 1e-12 + 3 * excess.std(ddof=1) / sqrt(REPLICATES))

    def _settles(self, analysis: InterimAnalysis) -> bool:
        """Keep the derivatives that are done, and go on without the copies that only they need."""
        work = sum(level.tally.paths * level.source.cost for level in self.levels)
        if not (found := self.model.derivatives) or work < _WORTH_SETTLING:
            return False
        done = found.differentiated & ~analysis.unmet
        if len((fewer := found.without(done)).copies) == len(found.copies):
            return False
        self.settled = {q: self.run.estimates[q] for q in np.flatnonzero(done).tolist()}
        self.model, self.pilot = replace(self.model, derivatives=fewer), self.pilot.without(done)
        for level in self.levels:
            level.source = self.run.source(self.model, level.grid)
            level.tally.forget(done)
        return True

    def _needs_more_jumps(self, hierarchy: Hierarchy) -> bool:
        """Whether much of a mean comes from more jumps than even a large sample has in one path."""
        evidence, largest = hierarchy.evidence, hierarchy.largest
        if evidence.crowded is None or self.levels[0].tally.paths < _MANY_PATHS:
            return False
        least = np.maximum(_MISSING * hierarchy.spread, evidence.tails.beyond(largest))
        missing = evidence.crowded.beyond(largest) > least
        return bool(missing.any()) and self.crowdings < _MOST_CROWDINGS

    def _short_of_strike(self, analysis: InterimAnalysis) -> bool:
        """Whether a payoff is flat, or nearly, only because no grid has yet reached its strike."""
        hierarchy = analysis.hierarchy
        rare = (hierarchy.scarcity > 0) | (hierarchy.spread < _NEARLY_FLAT * self.pilot.jumps)
        flat = np.flatnonzero((hierarchy.spread == 0) | (rare & ~analysis.unmet))
        rows = [row for q in flat for row in self.model.observables.shapes[q].switches]
        if not rows:
            return False
        coarser = TailProbe.run(
            self.model, self.levels[-3].source, self.pilot.centre, self.run.settings.seed
        )
        return hierarchy.evidence.tails.moved_from(coarser, rows)

    def _refuse_if_hopeless(self, analysis: InterimAnalysis, outside: bool) -> None:
        finest, hierarchy = self.levels[-1], analysis.hierarchy
        if outside and finest.grid.steps >= max(256, 32 * self.start.steps):
            raise RefusalError(
                "the argument of a root turns negative by an amount that does not shrink with the "
                "step, so the SDE leaves the domain of its coefficients. If the root is meant to "
                "be 0 there, write sqrt(max(x, 0))."
            )
        for q in np.flatnonzero(analysis.unmet):
            name, error, target = self.run.names[q], analysis.best.error[q], analysis.target[q]
            if 0.5 * target < hierarchy.rounding[q] and error < 100 * hierarchy.rounding[q]:
                raise RefusalError(f"the tolerance for {name} is below its rounding error.")
            blind = hierarchy.unseen[q] and (target == 0 or error == np.inf)
            if blind and finest.tally.paths >= _FRUITLESS_PATHS:
                raise RefusalError(
                    f"{name} was the same on all {finest.tally.paths:,} paths, so its mean may "
                    "come from an event too rare to sample."
                    + (" An absolute tolerance may do." if error < np.inf else "")
                )

    def discarded(self) -> list[str]:
        count, steps = self.failures.count, self.failures.steps
        text = (
            f"{count:,} of the paths of {self.model.method.name} overflowed, or left the domain of "
            f"a coefficient or payoff, so its grids of up to {steps:,} steps were not used."
        )
        return [text] if count else []

    def obstacles(self) -> list[str]:
        """What stood in the way at the last analysis."""
        analysis, found = self.analysis, []
        for q, name in enumerate(self.run.names):
            if any(k.tally.heaviest[q] > k.tally.mass[q] / 2 for k in self.levels):
                found.append(
                    f"one path outweighs all the others in {name}, so its value is meaningless."
                )
            if analysis is None or not analysis.unmet[q]:
                continue
            if analysis.scarce[q]:
                found.append(
                    f"too few of the paths so far tell anything about {name}. It may depend on a "
                    "rare event, or have a heavy tail and perhaps no mean."
                )
            elif analysis.hierarchy.evidence.floor[q] > analysis.target[q]:
                found.append(
                    f"{name} depends on what happens within one step of a boundary or a switch, "
                    "which finer steps resolve only slowly."
                )
            elif analysis.best.bias[q] == np.inf:
                found.append(f"the estimates of {name} do not settle as steps are added.")
            elif not self.run.settings.tol and abs(analysis.best.value[q]) < analysis.best.error[q]:
                found.append(f"{name} may be 0, which needs an absolute tolerance.")
        return found

    def _publish(self, analysis: InterimAnalysis, *, bounded: bool) -> None:
        best = analysis.best
        # Where no path showed anything, the bound is a guess at a magnitude, so claim no more
        # than was asked.
        errors = np.where(
            analysis.hierarchy.unseen, np.maximum(best.error, analysis.target), best.error
        )
        errors[analysis.scarce | (not bounded)] = np.inf
        columns = best.value, errors, best.standard_error, best.bias, best.order
        rows = zip(*columns, strict=True)
        self._report(Estimate(float(value), *map(finite, rest)) for value, *rest in rows)

    def _report(self, estimates: Iterable[Estimate]) -> None:
        self.run.estimates = [self.settled.get(q, e) for q, e in enumerate(estimates)]

    def publish_plain(self) -> None:
        """The finest grid's own mean, for want of anything better."""
        for level in self.levels:
            if level.tally.paths:
                values, shares = level.tally.estimate()
                pairs = zip(self.run.names, values, np.sqrt((shares**2).sum(-1)), strict=True)
                self._report(Estimate(float(v), None, finite(e)) for _, v, e in pairs)
