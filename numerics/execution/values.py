"""Payoffs at given points."""

from collections.abc import Iterator

import numpy as np

from numerics.backends.plan import Block, Outcome
from numerics.core.arrays import Floats, Integers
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


def _blocks(
    source: Source, normals: Floats, recorded: Integers | None = None
) -> Iterator[tuple[int, Block]]:
    """Each with its first point. Normals are by coordinate and point; missing first ones are 0."""
    for first in range(0, normals.shape[1], source.block_size):
        own = normals[:, first : first + source.block_size]
        if missing := source.plan.dimensions - len(own):
            own = np.concatenate([np.zeros((missing, own.shape[1])), own])
        yield first, Block(np.zeros(1, np.uint64), 0, own.shape[1], own[:, None], recorded)


def values_at(workers: Workers, source: Source, normals: Floats) -> Floats:
    """By payoff and point, computed by the same workers as any other block."""
    table = _Table(source.plan.program.outputs.payoffs, normals.shape[1])
    workers.run([Job(source, table, _blocks(source, normals))])
    return table.values


def ends_at(source: Source, normals: Floats) -> tuple[Floats, Floats]:
    """The payoffs, and the final states and trackers, each by point. For a few points only."""
    blocks = _blocks(source, normals, np.array([source.plan.steps]))
    outcomes = [source.outcome(block) for _, block in blocks]
    return (
        np.concatenate([outcome.payoffs[:, 0] for outcome in outcomes], 1),
        np.concatenate([outcome.record[-1, :, 0] for outcome in outcomes], 1),
    )
