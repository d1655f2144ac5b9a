"""The kinds of executor: how each is given a task, and how its tasks are stopped."""

import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from freelie import InputError
from numerics.backends.deadline import Deadline, halt
from numerics.execution.sources import Source

#: Seconds to wait for a Dask scheduler to answer.
_PATIENCE = 5


class Pool:
    """Any `concurrent.futures` executor. Its tasks stop at the deadline that they carry."""

    def __init__(self, executor: Any) -> None:
        self.executor = executor
        self.local = isinstance(executor, ThreadPoolExecutor)

    def admit(self, source: Source) -> None:
        """Prepare for tasks of this source, or refuse it."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = self.executor.submit(function, *arguments)
        return future

    def check_open(self) -> None:
        """Raise if the executor has ended in a way that its futures would not show."""

    def halt(self, deadline: Deadline) -> None:
        """Stop the tasks that are under way."""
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
    """A Dask client, and an executor that it made."""

    def __init__(self, client: Any, executor: Any = None) -> None:
        super().__init__(executor or client.get_executor(pure=False))
        self.client = client

    def admit(self, source: Source) -> None:
        cloudpickle = import_module("cloudpickle")  # which Dask requires, and sends functions by

        _require_sendable(source, cloudpickle.dumps, "without open files, locks or the like")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        # Sums are added in order, and Dask would otherwise reorder tasks that arrive together.
        future: Future[Any] = self.executor.submit(function, *arguments, fifo_timeout=0)
        return future

    def check_open(self) -> None:
        if self.client.status != "running":
            raise ConnectionError("the Dask client is closed, or has lost its scheduler")

    def halt(self, deadline: Deadline) -> None:
        super().halt(deadline)
        # Cancelling does not stop a task that has begun. `run` reaches a worker that is busy.
        with suppress(Exception):  # the cluster may be gone, which must not cost the estimate
            self.check_open()
            self.client.run(halt, deadline.name, on_error="ignore", callback_timeout=_PATIENCE)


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
        yield Cluster(executor._client, executor)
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
