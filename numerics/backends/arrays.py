"""The NumPy back end: always available, and the reference for the compiled one."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from numerics.backends.plan import Block, Outcome, Plan
from numerics.core.arrays import Floats
from numerics.core.lanes import ARRAYS, State
from numerics.noise.points import BITS, coordinates
from numerics.stepping.program import Program, Stages, Tables
from numerics.stepping.walk import walk as walk_path


def make_noise(plan: Plan, block: Block) -> Floats:
    """The normals of a block, by row, replicate and point."""
    from scipy.special import ndtri

    construction = plan.construction
    noise = np.zeros((construction.height, len(block.keys), block.count))
    if block.leading is None or len(block.leading) < plan.dimensions:
        where = block.keys, block.start, block.count, plan.dimensions, plan.sobol_dimensions
        noise[construction.rows[: plan.dimensions]] = ndtri(
            (coordinates(*where) + 0.5) * 2.0**-BITS
        )
    if block.leading is not None:
        noise[construction.rows[construction.normals[: len(block.leading)]]] = block.leading
    construction.apply_maps(noise.reshape(construction.height, len(block.keys) * block.count))
    if block.nodes is None:
        return noise
    shifts = np.nan_to_num(block.nodes[:, None, None] - noise[-1])
    moved = noise[:, None] + construction.leading_direction[:, None, None, None] * shifts
    return np.asarray(moved.reshape(construction.height, -1, block.count))


def walk(plan: Plan, block: Block, noise: Floats) -> Outcome:
    """Run the plan's program on given noise."""
    shape = noise.shape[1:]
    slots = block.record_slots(plan)
    record = np.empty((slots.max() + 1, plan.program.size, *shape))

    def keep(k: int, state: State) -> None:
        plan.check_time()
        for row, value in enumerate(state if slots[k] >= 0 else ()):
            record[slots[k], row] = value

    def prepare(stage: int) -> None:
        from scipy.special import ndtri

        if stage:
            construction = plan.construction
            rows = construction.rows[slice(*construction.stages[stage : stage + 2, 0])]
            words = coordinates(block.keys, block.start, block.count, len(rows), 0, stage)
            noise[rows] = ndtri((words + 0.5) * 2.0**-BITS)
            construction.apply_maps(noise.reshape(construction.height, -1), stage)

    stages = plan.construction.stages
    tables = Tables(
        plan.parameters,
        plan.stepwise,
        plan.initial,
        plan.constants,
        plan.steps,
        plan.times,
        plan.observed,
        plan.construction.first_rows,
        noise,
        (noise[-1], plan.construction.widening),
        keep,
        plan.construction.first_once,
        plan.arrivals,
        plan.remaining if plan.program.stops else None,
        Stages(len(stages) - 1, stages[:, 2], prepare, block.ends_early(plan)),
    )
    with np.errstate(all="ignore"):
        values = walk_path(plan.program, ARRAYS, tables)
    outputs = np.stack([np.broadcast_to(value, shape) for value in values])
    return Outcome.of(plan.program.outputs, outputs, record)


def load(_: Program, __: Callable[[], None]) -> None:
    """Do now what would delay the first block."""
    import_module("scipy.special")


def runner(plan: Plan) -> Callable[[Block], Outcome]:
    """A function that computes blocks, and may be called from several threads at once."""
    return lambda block: walk(plan, block, make_noise(plan, block))
