"""A problem and a method, made ready for any grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from sympy import Expr

from freelie import InputError
from numerics.analysis.singular_times import step_means
from numerics.backends.choice import NUMPY
from numerics.backends.deadline import Deadline
from numerics.backends.plan import Plan
from numerics.core.arrays import Flags, Floats
from numerics.core.grid import Grid
from numerics.execution.callables import CallablePayoff
from numerics.execution.differences import Stencil
from numerics.execution.sources import Controls, Line, Source
from numerics.noise.construction import construct
from numerics.problems.problem import Problem
from numerics.problems.symbols import HORIZON
from numerics.stepping.jumps import arrivals_of
from numerics.stepping.method import Method
from numerics.stepping.observables import Observables, observables_of

#: The most normals in one path. The compiled back end holds those of 32 paths, in 512 MiB.
MOST_NORMALS = 1 << 21


@dataclass(frozen=True, eq=False)
class Model:
    """Makes the `Source` for each grid."""

    problem: Problem
    method: Method
    sampler: str
    backend: str = NUMPY
    rotation: Floats | None = None
    #: Computed beside the expectations, for use as `controls`.
    companions: tuple[Expr, ...] = ()
    controls: Controls | None = None
    line: Line | None = None
    #: Which of the turned normals is widened, if any.
    widened: int | None = 0
    #: The factor on all the noise, for probes of where few paths go.
    heat: float = 1.0
    derivatives: "Derivatives | None" = None

    @cached_property
    def observables(self) -> Observables:
        method = self.method
        written = tuple(None if _is_function(e) else e for e in self.problem.expectations.values())
        return observables_of(
            method.stepper,
            method.equations,
            method.layout.letters,
            written,
            self.companions,
            method.truncates,
        )

    def fits(self, grid: Grid) -> bool:
        layout = self.method.layout
        return grid.steps * max(1, layout.width) + layout.once <= MOST_NORMALS

    def source(self, grid: Grid, deadline: Deadline | None = None) -> Source:
        own = self._own_source(grid, deadline)
        if self.derivatives is None:
            return own
        stencil, bumped, pieces = self.derivatives.stencil, [], []
        for copy, weights in zip(self.derivatives.copies, stencil.weights.T[1:], strict=True):
            model = replace(
                self, problem=copy.problem, method=copy.method, controls=copy.controls, line=None
            )
            bumped.append(
                model._own_source(grid.moved(_ends(self.method), _ends(copy.method)), deadline)
            )
            pairs = zip(model.observables.pieces, weights, strict=True)
            pieces.append(tuple(piece if weight else None for piece, weight in pairs))
        return replace(own, bumped=tuple(bumped), stencil=stencil, bumped_pieces=tuple(pieces))

    def _own_source(self, grid: Grid, deadline: Deadline | None) -> Source:
        problem, method, mixing = self.problem, self.method, self.method.mixing
        if self.heat != 1:
            shape = method.layout.letters, method.layout.independent
            mixing = self.heat * (np.eye(*shape) if mixing is None else mixing)
        if not self.fits(grid):
            raise InputError(
                f"{grid.steps:,} steps of {method.name} need more than the limit of "
                f"{MOST_NORMALS:,} normals in one path. Use fewer steps."
            )
        dates = np.unique(grid.positions(problem.dates))
        observed = np.zeros(grid.steps + 1)
        observed[dates] = 1
        plan = Plan(
            self.observables.program,
            method.system.numbers,
            step_means(method.system, grid.times).ravel(),
            np.array([*problem.initial, *self.observables.starts]),
            method.constants,
            grid.times,
            observed,
            construct(grid, method.layout, mixing, self.rotation, self.widened),
            self.sampler,
            deadline or Deadline(),
            arrivals_of(method.system, method.jump_means, grid.times),
        )
        states = [state.name for state in problem.sde.states if state.name[0] != "@"]
        constants = {"T": problem.values[HORIZON]}
        constants |= {symbol.name: problem.values[symbol] for symbol in problem.sde.parameters}
        functions = {
            row: CallablePayoff.of(
                name, function, states, [*constants, *["t"] * plan.program.stops]
            )
            for row, (name, function) in enumerate(problem.expectations.items())
            if _is_function(function)
        }
        if (
            not len(dates)
            and "path" not in states
            and any(f.uses("path") for f in functions.values())
        ):
            raise InputError("a payoff takes `path`, but the problem has no `dates`. Give them.")
        return Source(
            plan, self.backend, functions, constants, tuple(states), dates, self.controls, self.line
        )


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Which results are derivatives, and what is known of them. Arrays are by result."""

    copies: tuple[Model, ...]
    stencil: Stencil
    differentiated: Flags
    #: On the paths that chose the bumps: the median, the mean absolute and standard deviations.
    centre: Floats
    spread: Floats
    deviation: Floats
    #: Roughly the factor by which differentiating magnifies a feature of the payoff.
    gain: Floats

    def without(self, rows: Flags) -> "Derivatives":
        """With these results exactly 0, and none of the copies that only they needed."""
        weights = self.stencil.weights * ~rows[:, None]
        needed = np.append(True, weights[:, 1:].any(0))
        return replace(
            self,
            copies=tuple(compress(self.copies, needed[1:])),
            stencil=replace(self.stencil, weights=weights[:, needed]),
            **{name: getattr(self, name) * ~rows for name in ("centre", "spread", "deviation")},
        )


def same_knots(a: Method, b: Method) -> bool:
    """Whether each grid of one becomes a grid of the other by moving its knots."""
    return len(_ends(a)) == len(_ends(b))


def _ends(method: Method) -> tuple[float, ...]:
    return Grid.through(method.system.knots, method.system.horizon, 1).knots


def _is_function(expectation: Any) -> bool:
    return not isinstance(expectation, Expr)  # a SymPy symbol is callable too


#: Gives the source for a grid, compiled and with the run's deadline.
Loader = Callable[[Model, Grid], Source]
