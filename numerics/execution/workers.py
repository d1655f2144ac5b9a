"""Who computes the blocks: this thread, a pool of threads, any executor, or a Dask cluster.

How the work is cut into blocks, and the order in which their sums are added, depend on the work
alone. So a seed gives the same bits whoever computes it.
"""

import math
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from freelie import InputError
from numerics.backends.choice import NUMPY
from numerics.backends.plan import Block, OutOfTimeError
from numerics.core.arrays import Floats
from numerics.execution.sources import Source
from numerics.execution.tally import Part, Tally

#: Operations in one task: some milliseconds for a thread, and far more for another process.
_THREAD_TASK, _REMOTE_TASK = 1 << 28, 1 << 32
#: Seconds beyond the limit that the first paths may take, so that there is some estimate.
_GRACE = 2.0


@dataclass(frozen=True, eq=False)
class Job:
    """Blocks of one source, to be added to one tally."""

    source: Source
    tally: Tally
    blocks: Iterable[tuple[int, Block]]


def _compute(source: Source, blocks: list[Block], centre: Floats) -> list[Part]:
    return [Part.of(source.outcome(block), block.start, centre) for block in blocks]


def _require_picklable(source: Source) -> None:
    for payoff in source.functions.values():
        try:
            pickle.dumps(payoff)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"the function for {payoff.name!r} cannot be sent to another process ({error}). "
                "Write it as an expression, or at the top level of a module."
            ) from None


def available_threads() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Workers:
    """Runs jobs, keeps the time, and counts the paths."""

    def __init__(
        self, threads: int, executor: Any, max_seconds: float | None, report: Callable[[], None]
    ) -> None:
        self.started = time.perf_counter()
        self.max_seconds = max_seconds
        self.report = report
        self.paths = 0
        self.preparing = 0.0
        self._threads = threads
        self._given = executor
        self._own: Executor | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Time spent on imports, proofs and compiling, which is reported apart."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.preparing += time.perf_counter() - start

    def close(self) -> None:
        if self._own is not None:
            self._own.shutdown(cancel_futures=True)

    def _left(self) -> float:
        return (self.max_seconds or math.inf) - self.elapsed + self.preparing

    def check_time(self) -> None:
        self.report()
        if self._left() < (0 if self.paths else -_GRACE):
            raise OutOfTimeError

    @property
    def deadline(self) -> float:
        """When a block that is under way here must give up, by `time.perf_counter`."""
        return time.perf_counter() + self._left() + _GRACE if self._given is None else math.inf

    def _tasks(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, list[tuple[int, Block]]]]:
        local = self._given is None or isinstance(self._given, ThreadPoolExecutor)
        for job in jobs:
            source = job.source
            if isinstance(self._given, ProcessPoolExecutor):
                _require_picklable(source)
            size = (_THREAD_TASK if local else _REMOTE_TASK) // (
                32 if source.backend == NUMPY else 1
            )
            count = max(1, size // (source.block_size * source.plan.cost))
            blocks = iter(job.blocks)
            while task := list(islice(blocks, count)):
                yield job, task

    def _add(self, job: Job, task: list[tuple[int, Block]], parts: list[Part]) -> None:
        for (first, block), part in zip(task, parts, strict=True):
            job.tally.add(first, part)
            self.paths += len(block.keys) * block.count

    def run(self, jobs: Iterable[Job]) -> None:
        """Add the jobs' blocks to their tallies."""
        tasks = self._tasks(jobs)
        first = list(islice(tasks, 4))
        executor = self._given
        if executor is None and self._threads > 1 and len(first) == 4:
            executor = self._own = self._own or ThreadPoolExecutor(self._threads)
        if executor is not None:
            self._share(executor, chain(first, tasks))
            return
        for job, task in chain(first, tasks):
            self.check_time()
            self._add(job, task, _compute(job.source, [b for _, b in task], job.tally.centre))

    def _share(self, executor: Any, tasks: Iterator[tuple[Job, list[tuple[int, Block]]]]) -> None:
        # Only a few tasks are out at a time, so that memory does not grow with the work.
        window = 4 * self._threads if self._given is None else 256
        pending: deque[tuple[Job, list[tuple[int, Block]], Future[list[Part]]]] = deque()
        try:
            while True:
                for job, task in islice(tasks, window - len(pending)):
                    blocks = [block for _, block in task]
                    future = executor.submit(_compute, job.source, blocks, job.tally.centre)
                    pending.append((job, task, future))
                if not pending:
                    return
                self.check_time()
                if wait([pending[0][2]], timeout=0.25).done:
                    job, task, future = pending.popleft()
                    self._add(job, task, future.result())
        finally:
            for *_, future in pending:
                future.cancel()


@contextmanager
def executor_for(executor: Any) -> Iterator[Any]:
    """An executor, given one, a Dask client, or the address of a Dask scheduler."""
    if isinstance(executor, str):
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "a cluster needs Dask. Install freelie's extra `cluster` "
                "(pip install '.[cluster]' in a checkout)."
            ) from None
        try:
            client = Client(executor, timeout=5, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {executor!r} ({error}). "
                "Give the address that `dask scheduler` prints."
            ) from None
        with client:
            yield client.get_executor(pure=False)
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif executor is None or hasattr(executor, "submit"):
        yield executor
    else:
        raise InputError(
            "`executor` must be a concurrent.futures executor, a Dask client or a scheduler's "
            f"address, not {type(executor).__name__}."
        )
