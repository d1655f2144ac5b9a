"""The payoffs of any block of paths on one grid."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from numerics.backends.choice import NUMPY, backend_module
from numerics.backends.plan import Block, Outcome, Plan
from numerics.core.arrays import Floats, Integers
from numerics.execution.callables import CallablePayoff


@dataclass(frozen=True, eq=False)
class Controls:
    """The payoffs become payoff - slopes·(control - mean)."""

    means: Floats
    #: By payoff and control.
    slopes: Floats

    def apply(self, payoffs: Floats, controls: Floats) -> None:
        payoffs -= np.einsum("qc,crp->qrp", self.slopes, controls - self.means[:, None, None])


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

    @cached_property
    def run(self) -> Callable[[Block], Outcome]:
        runner: Callable[[Block], Outcome] = backend_module(self.backend).runner(self.plan)
        return runner

    def load(self) -> None:
        """Import and compile now what the first block would."""
        backend_module(self.backend).load(self.plan.program)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "run"}

    def outcome(self, block: Block) -> Outcome:
        """The block's payoffs. If it asks for a record, the last entry is the state at T."""
        outcome = self._with_functions(block)
        if self.controls is not None:
            self.controls.apply(outcome.payoffs, outcome.controls)
        return outcome

    def _with_functions(self, block: Block) -> Outcome:
        if not self.functions:
            return self.run(block)
        recorded = np.union1d(self.dates, [self.plan.steps])
        outcome = self.run(replace(block, recorded=recorded))
        paths = len(block.keys) * block.count
        record = outcome.record.reshape(len(recorded), -1, paths)
        record.flags.writeable = False

        def available(some: slice) -> dict[str, Any]:
            final = {name: record[-1, i, some] for i, name in enumerate(self.states)}
            path = {
                name: record[: len(self.dates), i, some].T for i, name in enumerate(self.states)
            }
            return {"path": path, **self.constants, **final, "@states": final}

        for row, function in self.functions.items():
            outcome.payoffs[row] += function(available, paths).reshape(outcome.payoffs.shape[1:])
        return outcome

    @cached_property
    def block_size(self) -> int:
        """A power of 2: enough paths to make Python's overhead small, few enough for the cache."""
        plan = self.plan
        rows = len(plan.program.outputs)
        rows += (len(self.dates) + 1) * plan.program.size if self.functions else 0
        if self.backend == NUMPY:
            paths = min(4096, (1 << 22) // (plan.construction.height + rows))
        else:
            paths = min((1 << 28) // plan.cost, (1 << 15) // rows)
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
