"""The compiled back end: hands a plan's arrays to its kernels."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from ctypes import addressof, c_char
from functools import cache, lru_cache
from typing import Any

import numpy as np

from numerics.backends.jit import Compiled, compile_kernel, processor
from numerics.backends.kernels import ARGUMENTS, noise_kernel, path_kernel
from numerics.backends.plan import Block, Outcome, Plan
from numerics.core.arrays import Floats
from numerics.noise.points import directions
from numerics.stepping.program import Program

#: Operations in a block, about a tenth of a second's, beyond which it is watched as it runs.
_LONG_BLOCK = 1 << 29
#: Seconds between looks at the clock meanwhile.
_POLL = 0.02
_PLACES = {name: place for place, name in enumerate(ARGUMENTS)}


def group_width() -> int:
    """Four registers of paths, which keep the processor busy while each waits for its results."""
    return 32 if "+avx512f" in processor()[1] else 16


def path_text(program: Program) -> str:
    """A stepper takes only part of a group at once, so that its stages fit in registers."""
    parts = 2 if program.states <= 12 else 4
    return path_kernel(program, group_width() // parts, parts)


@cache
def _noise() -> Compiled:
    return compile_kernel(noise_kernel(group_width()))


@lru_cache(maxsize=256)
def _slot(_: Program) -> list[Compiled]:
    """Holds the program's kernel once it is compiled."""
    return []


def load(
    program: Program, waiting: Callable[[], None] = lambda: None
) -> tuple[int, Compiled, Compiled]:
    """The number of paths in a group, the noise kernel, and the program's kernel."""
    if not (slot := _slot(program)):
        directions(1)
        slot.append(compile_kernel(path_text(program), waiting))
    return group_width(), _noise(), slot[0]


def _aligned(rows: int, width: int) -> Floats:
    """Scratch rows that start on a cache line."""
    raw = np.zeros(rows * width + 8)
    return raw[-raw.ctypes.data % 64 // 8 :]


def _address(array: Any) -> int:
    """A buffer gives it in a fifth of NumPy's time, which counts in a short run."""
    if array.size and array.flags.carray:
        return addressof(c_char.from_buffer(array))
    return int(array.ctypes.data)


def _fill(words: Any, arguments: Mapping[str, Any]) -> None:
    for name, value in arguments.items():
        words[_PLACES[name]] = _address(value) if isinstance(value, np.ndarray) else value


def _watched(walk: Compiled, words: Any, plan: Plan) -> None:
    """Run a kernel in another thread, so that this one can stop it at the deadline or on Ctrl-C."""
    with ThreadPoolExecutor(1) as pool:  # leaving it waits for the kernel, which uses our arrays
        try:
            running = pool.submit(walk, words.ctypes.data)
            while not wait([running], _POLL).done:
                plan.check_time()
            running.result()
        finally:
            _fill(words, {"halted": 1})


def runner(plan: Plan, *, with_noise: bool = True) -> Callable[[Block], Outcome]:
    """A function that computes blocks, and may be called from several threads at once."""
    width, make_noise, walk = load(plan.program)
    construction = plan.construction
    fixed = {
        "parameters": plan.parameters,
        "stepwise": plan.stepwise,
        "initial": plan.initial,
        "constants": plan.constants,
        "steps": plan.steps,
        "times": plan.times,
        "observed": plan.observed,
        "first_rows": construction.first_rows,
        "dimensions": plan.dimensions,
        "sobol_dimensions": plan.sobol_dimensions,
        "sobol_numbers": directions(plan.sobol_dimensions),
        "rows": construction.rows,
        "leading_rows": construction.rows[construction.normals],
        "height": construction.height,
        "widening": np.array([construction.widening]),
        "first_once": construction.first_once,
        "stage_count": len(construction.stages) - 1,
        "stages": construction.stages,
        "remaining": plan.remaining if plan.program.stops else 0,
        **{f"arrival_{name}": array for name, array in plan.arrivals._asdict().items()},
        **dict(zip(("maps", "matrices", "indices"), construction.packed, strict=True)),
        "noise_kernel": make_noise.address if with_noise else 0,
    }
    template = np.zeros(len(ARGUMENTS), np.uint64)
    _fill(template, fixed)
    breadth = max((maps.matrix.shape[1] for maps in construction.maps), default=0)
    cost = plan.cost

    def run(block: Block, _keep_alive: object = fixed) -> Outcome:
        # The kernels work on whole groups, whose first index is a multiple of the width.
        skipped = block.start % width
        groups = -(-(skipped + block.count) // width)
        shape = len(block.keys), groups * width
        nodes = np.zeros(1) if block.nodes is None else block.nodes
        moved, results = (
            (block.nodes is not None) * construction.height,
            (len(nodes) * shape[0], shape[1]),
        )
        wanted = np.s_[..., skipped : skipped + block.count]
        slots = block.record_slots(plan)
        payoffs = np.empty((len(plan.program.outputs) + 1, *results))
        record = np.empty((slots.max() + 1, plan.program.size, *results))
        leading = np.zeros((0 if block.leading is None else len(block.leading), *shape))
        if block.leading is not None:
            leading[wanted] = block.leading
        scratch = _aligned(construction.height + breadth + moved, width)
        own = {
            "memo": np.empty(5 * plan.sobol_dimensions, np.uint32),
            "noise": scratch,
            "spare": scratch[construction.height * width :],
            "copies": len(nodes),
            "nodes": nodes,
            "leading_direction": construction.leading_direction if moved else 0,
            "moved_rows": moved,
            "moved": scratch[(construction.height + breadth) * width :] if moved else scratch,
            "keys": np.ascontiguousarray(block.keys),
            "replicates": len(block.keys),
            "start": block.start - skipped,
            "groups": groups,
            "leading_count": len(leading),
            "leading": leading,
            "record_slots": slots,
            "record": record,
            "payoffs": payoffs,
            "ends_early": block.ends_early(plan),
        }
        if len(leading) == plan.dimensions:  # every point is given, so none need be made
            own |= {"dimensions": 0, "sobol_dimensions": 0}
        words = template.copy()
        _fill(words, own)
        if results[0] * results[1] * cost > _LONG_BLOCK:
            _watched(walk, words, plan)
        else:
            walk(_address(words))
        return Outcome.of(plan.program.outputs, payoffs[wanted], record[wanted])

    return run
