"""The kinds of executor: how each is given a task, and how its tasks are stopped."""

import math
import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from freelie import InputError
from numerics.backends.deadline import Deadline, halt
from numerics.execution.sources import Source

#: Seconds to wait for a Dask scheduler to answer.
_PATIENCE = 5
#: Seconds to wait for a task before looking at the clock again.
_POLL = 0.1
#: Tasks that are out for each worker: enough to keep it busy, few enough to call back at once.
_BACKLOG = 4
#: The workers that are assumed of an executor that does not say.
_MANY = 64


class Pool:
    """Any `concurrent.futures` executor. Its tasks stop at the deadline that they carry."""

    def __init__(self, executor: Any) -> None:
        self.executor = executor
        self.local = isinstance(executor, ThreadPoolExecutor)

    def window(self) -> int:
        """How many tasks should be out at a time."""
        return _BACKLOG * (getattr(self.executor, "_max_workers", None) or _MANY)

    def admit(self, source: Source) -> None:
        """Prepare for tasks of this source, or refuse it."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = self.executor.submit(function, *arguments)
        return future

    def wait(self, future: Future[Any]) -> None:
        """Return when the task is done, or after a moment."""
        if not future.done():  # `wait` overlooks a future that was cancelled in its queue
            wait([future], _POLL)

    def halt(self, deadline: Deadline, futures: Sequence[Future[Any]]) -> None:
        """Stop the tasks that are under way, and withdraw the others."""
        for future in reversed(futures):
            future.cancel()
        _halt_here(deadline)


def _halt_here(deadline: Deadline) -> None:
    deadline.halted = True
    halt(deadline.name)  # an executor may copy its arguments and yet stay in this process


class Processes(Pool):
    """Processes of this machine. They take no message while busy, but they can watch a file."""

    def admit(self, source: Source) -> None:
        _require_sendable(source, pickle.dumps, "at the top level of a module")
        deadline = source.plan.deadline
        if deadline.lease is None:
            with suppress(OSError):  # the time limit holds without it
                descriptor, name = tempfile.mkstemp(prefix="freelie-run-")
                os.close(descriptor)
                deadline.lease = Path(name)


class Cluster(Pool):
    """A Dask client. Its own futures, unlike its executor's, can be withdrawn all at once."""

    def __init__(self, client: Any, **options: Any) -> None:
        super().__init__(client)
        # Sums are added in order, and Dask would otherwise reorder tasks that arrive together.
        self._options = {**options, "pure": False, "fifo_timeout": 0}
        self._threads, self._counted = 0, -math.inf

    def window(self) -> int:
        self._require_open()
        if time.monotonic() > self._counted + 1:  # workers come and go
            threads = self.executor.nthreads()
            self._threads, self._counted = sum(threads.values()), time.monotonic()
        return _BACKLOG * max(2, self._threads)

    def admit(self, source: Source) -> None:
        cloudpickle = import_module("cloudpickle")  # which Dask requires, and sends functions by

        _require_sendable(source, cloudpickle.dumps, "without open files, locks or the like")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = self.executor.submit(function, *arguments, **self._options)
        return future

    def wait(self, future: Future[Any]) -> None:
        # Dask's own waits never end if the client is closed meanwhile.
        end = time.monotonic() + _POLL
        while not future.done() and time.monotonic() < end:
            time.sleep(_POLL / 100)

    def _require_open(self) -> None:
        if self.executor.status != "running":
            raise ConnectionError("the Dask client is closed, or has lost its scheduler")

    def halt(self, deadline: Deadline, futures: Sequence[Future[Any]]) -> None:
        _halt_here(deadline)
        with suppress(Exception):  # the cluster may be gone, which must not cost the estimate
            self._require_open()
            self.executor.cancel(futures)
            # Cancelling does not stop a task that has begun. `run` reaches a worker that is busy.
            self.executor.run(halt, deadline.name, on_error="ignore", callback_timeout=_PATIENCE)


def _require_sendable(source: Source, dumps: Callable[[Any], bytes], how: str) -> None:
    for payoff in source.functions.values():
        try:
            dumps(payoff)
        except Exception as error:  # an object's own __reduce__ may raise anything
            raise InputError(
                f"the function for {payoff.name!r} cannot be sent to another process ({error}). "
                f"Write it as an expression, or {how}."
            ) from None


@contextmanager
def executor_for(executor: Any) -> Iterator[Pool | None]:
    """A pool, given an executor, a Dask client, or the address of a Dask scheduler."""
    if executor is None:
        yield None
    elif isinstance(executor, str):
        with _connect(executor) as client:
            yield Cluster(client)
    elif hasattr(executor, "get_executor"):
        yield Cluster(executor)
    elif hasattr(getattr(executor, "_client", None), "get_executor"):
        yield Cluster(executor._client, **getattr(executor, "_kwargs", {}))
    elif isinstance(executor, ProcessPoolExecutor):
        yield Processes(executor)
    elif hasattr(executor, "submit"):
        yield Pool(executor)
    else:
        raise InputError(
            "`executor` must be a concurrent.futures executor, a Dask client or a scheduler's "
            f"address, not {type(executor).__name__}."
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a cluster needs Dask. Install freelie's extra `cluster` "
            "(pip install '.[cluster]' in a checkout)."
        ) from None
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from None
