"""Payoffs at given points, computed by the same workers as any other block."""

import numpy as np

from numerics.backends.plan import Block, Outcome
from numerics.core.arrays import Floats
from numerics.execution.sources import Source
from numerics.execution.workers import Job, Workers


def _payoffs(outcome: Outcome, _: Block) -> Floats:
    return outcome.payoffs[:, 0]


class _Table:
    summary = staticmethod(_payoffs)

    def __init__(self, payoffs: int, points: int) -> None:
        self.values = np.empty((payoffs, points))

    def add(self, first: int, values: Floats) -> None:
        self.values[:, first : first + values.shape[1]] = values


def values_at(workers: Workers, source: Source, normals: Floats) -> Floats:
    """By payoff and point, from the normals by coordinate and point. Missing first ones are 0."""
    count, size, keys = normals.shape[1], source.block_size, np.zeros(1, np.uint64)

    def block_from(first: int) -> tuple[int, Block]:
        own = normals[:, first : first + size]
        if missing := source.plan.dimensions - len(own):
            own = np.concatenate([np.zeros((missing, own.shape[1])), own])
        return first, Block(keys, 0, own.shape[1], own[:, None])

    table = _Table(source.plan.program.outputs.payoffs, count)
    workers.run([Job(source, table, map(block_from, range(0, count, size)))])
    return table.values
