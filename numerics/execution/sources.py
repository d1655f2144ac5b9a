"""The payoffs of any block of paths on one grid."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from numerics.backends.choice import NUMPY, backend_module
from numerics.backends.plan import Block, Outcome, Plan
from numerics.core.arrays import HUGE, Floats, Integers
from numerics.core.lanes import ARRAYS, State
from numerics.execution.callables import CallablePayoff
from numerics.execution.differences import Stencil
from numerics.execution.lines import integrate, rule_with, smooth_part
from numerics.noise.points import first_normals
from numerics.stepping.observables import SmoothPieces

#: What integrating one payoff costs for each node, in operations of a compiled kernel.
_LINE_COST = 600
#: With more points at once, the values at the nodes leave the processor's cache.
_LINE_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Controls:
    """The payoffs become payoff - slopes·(control - mean)."""

    means: Floats
    #: By payoff and control.
    slopes: Floats
    #: A bound on the error of each mean.
    errors: Floats

    def apply(self, payoffs: Floats, controls: Floats) -> None:
        payoffs -= np.einsum("qc,crp->qrp", self.slopes, controls - self.means[:, None, None])


@dataclass(frozen=True, eq=False)
class Line:
    """The payoffs are integrated along the first normal, at the cost of a path for each node.

    The interpolant serves as a control variate for one more path, so the mean stays exact.
    """

    nodes: int
    pieces: tuple[SmoothPieces | None, ...]
    #: Leave that path out. The result is then a smooth function of the other normals.
    bare: bool = False


@dataclass(frozen=True, eq=False)
class Source:
    """Payoffs on one grid. It can be pickled, and holds no state that blocks share."""

    plan: Plan
    backend: str
    functions: Mapping[int, CallablePayoff]
    constants: Mapping[str, float]
    states: tuple[str, ...]
    dates: Integers
    controls: Controls | None
    line: Line | None
    #: For derivatives: the copies of the problem, and how their payoffs are combined with its own.
    bumped: tuple["Source", ...] = ()
    stencil: Stencil | None = None
    #: What takes the place of the line's pieces in each copy.
    bumped_pieces: tuple[tuple[SmoothPieces | None, ...], ...] = ()

    @property
    def copies(self) -> int:
        """The paths for one point."""
        return 1 if self.line is None else self.line.nodes + (not self.line.bare)

    @property
    def cost(self) -> int:
        """Roughly the number of arithmetic operations for one point."""
        if self.line is None:
            return self.plan.cost * (1 + len(self.bumped))
        return (
            (1 + len(self.bumped))
            * self.copies
            * (self.plan.cost + _LINE_COST * len(self.line.pieces))
        )

    @cached_property
    def run(self) -> Callable[[Block], Outcome]:
        runner: Callable[[Block], Outcome] = backend_module(self.backend).runner(self.plan)
        return runner

    def along(self, line: Line) -> "Source":
        """The same paths with another line."""
        other = replace(self, line=line)
        vars(other)["run"] = self.run
        return other

    def load(self, waiting: Callable[[], None] = lambda: None) -> None:
        """Import and compile now what the first block would, calling `waiting` meanwhile."""
        backend_module(self.backend).load(self.plan.program, waiting)
        for copy in self.bumped:
            copy.load(waiting)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "run"}

    def outcome(self, block: Block) -> Outcome:
        """The block's payoffs. If it asks for a record, the last entry is the state at T."""
        outcomes = [self._own(block, self.line)]
        for copy, pieces in zip(self.bumped, self.bumped_pieces, strict=False):
            line = self.line and replace(self.line, pieces=pieces)
            normals = len(copy.plan.construction.normals)
            leading = None if block.leading is None else block.leading[:normals]
            outcomes.append(copy._own(replace(block, leading=leading, recorded=None), line))
        return self.stencil.combined(outcomes) if self.stencil else outcomes[0]

    def _own(self, block: Block, line: Line | None) -> Outcome:
        outcome = self._along(block, line) if line else self._with_functions(block)
        if self.controls is not None:
            self.controls.apply(outcome.payoffs, outcome.controls)
        return outcome

    def _along(self, block: Block, line: Line) -> Outcome:
        rule, replicates, z = rule_with(line.nodes), len(block.keys), None
        if not line.bare and block.leading is not None and len(block.leading):
            z = block.leading[0].ravel()
        elif not line.bare:
            z = first_normals(block.keys, block.start, block.count, self.plan.sampler).ravel()
        nodes = rule.nodes if line.bare else np.append(rule.nodes, np.nan)
        paths = self._with_functions(
            replace(block, nodes=nodes, recorded=np.array([self.plan.steps]))
        )

        def by_node(rows: Floats) -> Floats:
            return rows.reshape(len(rows), len(nodes), replicates * block.count)

        own, final = np.s_[..., -replicates:, :], by_node(paths.record[-1])[:, : line.nodes]
        payoffs, controls = paths.payoffs[own].copy(), paths.controls[own].copy()
        for row, (pieces, values) in enumerate(
            zip(line.pieces, by_node(paths.payoffs), strict=True)
        ):
            if pieces is not None:
                total, here = integrate(rule, pieces, self.plan.parameters, final, z)
                total += 0 * values[: line.nodes].sum(0)  # NaN if a node's path went wrong
                if here is not None:
                    total = values[-1] + np.where(np.abs(total) < HUGE, total - here, 0.0)
                payoffs[row] = total.reshape(replicates, -1)
        for row, values in enumerate(by_node(paths.controls)):
            assert z is not None, "a sparse grid has no use for controls"
            controls[row] += smooth_part(rule, values[: line.nodes], z).reshape(replicates, -1)
        diagnostics = {name: values[own] for name, values in paths.diagnostics.items()}
        return Outcome(payoffs, controls, diagnostics, paths.weights[own], paths.record[own])

    def _with_functions(self, block: Block) -> Outcome:
        if not self.functions:
            return self.run(block)
        outcome = self.run(replace(block, recorded=np.union1d(self.dates, [self.plan.steps])))
        self._add_functions(outcome.payoffs, outcome.record)
        return outcome

    def replayed(self, indices: Integers, states: Floats) -> Floats:
        """The payoffs of paths with these states, by time, state and path, and with no controls.

        `indices` are the times' places in the grid. They must hold all that the payoffs look at.
        """
        plan, program = self.plan, self.plan.program
        kept: State = list(plan.initial[program.states :])
        for k, x in zip(indices, states, strict=True):
            kept = program.trackers(
                ARRAYS, *plan.parameters, plan.times[k], plan.observed[k], 0.0, *x, *kept
            )
        results = program.results(ARRAYS, *plan.parameters, *states[-1], *kept)
        payoffs = np.array(
            np.broadcast_arrays(states[-1, 0], *results[: program.outputs.payoffs])[1:]
        )
        if self.functions:
            self._add_functions(payoffs, states[np.isin(indices, [*self.dates, plan.steps])])
        return payoffs

    def _add_functions(self, payoffs: Floats, record: Floats) -> None:
        """`record` has the states at the dates and at T."""
        paths = payoffs[0].size
        record = record.reshape(len(record), -1, paths)
        record.flags.writeable = False

        def available(some: slice) -> dict[str, Any]:
            final = {name: record[-1, i, some] for i, name in enumerate(self.states)}
            path = {
                name: record[: len(self.dates), i, some].T for i, name in enumerate(self.states)
            }
            clock = (
                {"t": record[-1, self.plan.program.states, some]} if self.plan.program.stops else {}
            )
            return {"path": path, **clock, **self.constants, **final, "@states": final}

        for row, function in self.functions.items():
            payoffs[row] += function(available, paths).reshape(payoffs.shape[1:])

    @cached_property
    def block_size(self) -> int:
        """A power of 2: enough paths to make Python's overhead small, few enough for the cache."""
        plan = self.plan
        rows = len(plan.program.outputs)
        rows += (len(self.dates) + 1) * plan.program.size if self.functions else 0
        if self.backend == NUMPY:
            # The rows of later stages are seldom touched, and take no memory until then.
            height = plan.construction.height
            height = (
                max(2 * plan.dimensions, height // 32)
                if len(plan.construction.stages) > 2
                else height
            )
            paths = min(4096, (1 << 22) // (height + rows))
        else:
            paths = min((1 << 28) // plan.cost, (1 << 15) // rows)
        if self.line is not None:
            paths = (
                paths // self.copies
                if self.backend == NUMPY
                else min(_LINE_BLOCK, (1 << 28) // self.cost)
            )
        return 1 << (max(32, paths).bit_length() - 1)

    def blocks(self, keys: Any, start: int, stop: int) -> Iterator[tuple[int, Block]]:
        """The points `start` to `stop - 1` of these replicates, each block with its first one.

        All replicates advance together, so that a run which is cut short is still balanced.
        """
        count = min(self.block_size, stop - start)
        together = self.block_size // max(count, 1)
        for first in range(start, stop, max(count, 1)):
            for r in range(0, len(keys), together):
                yield r, Block(keys[r : r + together], first, min(count, stop - first))
