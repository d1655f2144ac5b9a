"""Who computes the blocks: this thread, a pool of threads, any executor, or a Dask cluster.

How the work is cut into blocks, and the order in which their sums are added, depend on the work
alone. So a seed gives the same bits whoever computes it.
"""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Protocol

from freelie import InputError
from numerics.backends.choice import NUMPY
from numerics.backends.deadline import Deadline
from numerics.backends.plan import Block, CutShortError, Outcome, OutOfTimeError
from numerics.execution.executors import Pool
from numerics.execution.sources import Source

#: Operations in one task: some milliseconds for a thread, and far more for another process.
_THREAD_TASK, _REMOTE_TASK = 1 << 28, 1 << 32
#: Seconds beyond the limit that the first paths may take, so that there is some estimate.
_GRACE = 2.0
#: Seconds of imports, proofs and compiling that do not count against the limit.
FREE_SETUP = 5.0
#: Seconds to wait for the sums of a finished task, which may have been lost with its worker.
_FETCH = 2.0


#: What is kept of a block. It can be pickled.
Summary = Callable[[Outcome, Block], Any]


class Sink(Protocol):
    """Where the summaries of blocks go, each with the number that its job gave it."""

    @property
    def summary(self) -> Summary: ...

    def add(self, place: int, part: Any, /) -> None: ...


@dataclass(frozen=True, eq=False)
class Job:
    """Blocks of one source, to be added to one tally or other sink."""

    source: Source
    tally: Sink
    blocks: Iterable[tuple[int, Block]]


@dataclass(frozen=True, eq=False)
class _Task:
    """Some blocks of a job, each with its first replicate."""

    job: Job
    blocks: list[tuple[int, Block]]

    @property
    def arguments(self) -> tuple[Source, list[Block], Summary]:
        return self.job.source, [block for _, block in self.blocks], self.job.tally.summary


def _compute(source: Source, blocks: list[Block], summary: Summary) -> list[Any]:
    """The sums of the blocks, or of as many as there was time for."""
    parts = []
    with suppress(OutOfTimeError):
        for block in blocks:
            source.plan.check_time()
            parts.append(summary(source.outcome(block), block))
    return parts


def _fetched(future: Future[list[Any]]) -> list[Any] | None:
    """The task's sums, if they are ready."""
    if not future.done():
        return None
    try:
        return future.result(_FETCH)
    except TimeoutError:
        if future.done() and future.exception() is not None:
            raise  # the task's own
        return None


def available_threads() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Workers:
    """Runs jobs, keeps the time, and counts the paths."""

    def __init__(
        self, threads: int, pool: Pool | None, max_seconds: float | None, report: Callable[[], None]
    ) -> None:
        self.max_seconds = max_seconds or math.inf
        #: When a block that is under way must give up, wherever it is.
        self.deadline = Deadline(self.max_seconds + _GRACE)
        self.report = report
        self.paths = 0
        self.preparing = 0.0
        #: What became of the executor, if it failed.
        self.warnings: list[str] = []
        self._threads = threads
        self._given = pool
        self._own: Pool | None = None
        self._most_blocks = 1

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.deadline.start

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Time spent on imports, proofs and compiling, which is reported apart."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.preparing += time.perf_counter() - start
            self._move_deadline()

    def _move_deadline(self) -> None:
        self.deadline.seconds = (
            self.max_seconds + min(self.preparing, FREE_SETUP) + (0 if self.paths else _GRACE)
        )

    def close(self) -> None:
        if self._own is not None:
            self._own.executor.shutdown(cancel_futures=True)
        if self.deadline.lease is not None:
            with suppress(OSError):
                self.deadline.lease.unlink()

    def check_time(self) -> None:
        self.report()
        if self.deadline.passed:
            raise OutOfTimeError

    def _tasks(self, jobs: Iterable[Job]) -> Iterator[_Task]:
        local = self._given is None or self._given.local
        for job in jobs:
            source = job.source
            if self._given is not None:
                self._given.admit(source)
            size = (_THREAD_TASK if local else _REMOTE_TASK) // (
                32 if source.backend == NUMPY else 1
            )
            count = max(1, size // (source.block_size * source.cost))
            blocks = iter(job.blocks)
            while some := list(islice(blocks, count if local else min(count, self._most_blocks))):
                # Remote tasks are long. The first are kept short, for an early estimate.
                self._most_blocks = min(4 * self._most_blocks, _REMOTE_TASK)
                yield _Task(job, some)

    def _add(self, task: _Task, parts: list[Any]) -> None:
        for (first, block), part in zip(task.blocks, parts, strict=False):
            task.job.tally.add(first, part)
            self.paths += len(block.keys) * block.count * task.job.source.copies
        self._move_deadline()
        if len(parts) < len(task.blocks):
            raise OutOfTimeError

    def run(self, jobs: Iterable[Job]) -> None:
        """Add the jobs' blocks to their tallies, or some of them and raise `CutShortError`."""
        tasks = self._tasks(jobs)
        first = list(islice(tasks, 4))
        pool = self._given
        if pool is None and self._threads > 1 and len(first) == 4:
            pool = self._own = self._own or Pool(ThreadPoolExecutor(self._threads))
        if pool is not None:
            self._share(pool, chain(first, tasks))
            return
        for task in chain(first, tasks):
            self.check_time()
            self._add(task, _compute(*task.arguments))

    def _share(self, pool: Pool, tasks: Iterator[_Task]) -> None:
        # Only a few tasks are out at a time, so that memory does not grow with the work.
        pending: deque[tuple[_Task, Future[list[Any]]]] = deque()
        task = next(tasks, None)
        try:
            while task is not None or pending:
                self.check_time()
                with self._minding_the_executor():
                    if len(pending) < pool.window() and task is not None:
                        pending.append((task, pool.submit(_compute, *task.arguments)))
                        task = None
                    else:
                        pool.wait(pending[0][1])
                    parts = _fetched(pending[0][1])
                if parts is not None:
                    self._add(pending.popleft()[0], parts)
                task = task or next(tasks, None)
        except BaseException:
            try:
                self._salvage(pending)
            finally:
                pool.halt(self.deadline, [future for _, future in pending])
            raise

    def _salvage(self, pending: deque[tuple[_Task, Future[list[Any]]]]) -> None:
        """Keep what was finished ahead of its turn on the grid in hand, up to any failure."""
        with suppress(Exception):
            for task, future in pending:
                if task.job is pending[0][0].job and (parts := _fetched(future)):
                    self._add(task, parts)

    @contextmanager
    def _minding_the_executor(self) -> Iterator[None]:
        """End the run in good order if the user's executor fails. Each kind has its own errors."""
        try:
            yield
        except Exception as error:
            if self._given is None or isinstance(error, InputError):
                raise
            cause = f"{type(error).__name__}: {str(error)[:200]}".rstrip(":. ")
            if isinstance(error, CancelledError):
                self.warnings.append("the executor cancelled some of the work, or was shut down.")
            elif self.paths:
                self.warnings.append(f"the executor failed ({cause}).")
            else:
                raise InputError(
                    f"the executor computed no path ({cause}). It must be open, and its workers "
                    "must be able to import freelie and any payoff that is a Python function."
                ) from error
            raise CutShortError from error
