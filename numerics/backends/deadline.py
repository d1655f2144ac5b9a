"""The moment at which a block gives up, which means the same in every process."""

import math
import os
import secrets
import threading
from pathlib import Path
from time import perf_counter
from typing import Any

#: A process keeps the deadlines of this many runs, which is more than share a worker at once.
_REMEMBERED = 256
#: Seconds between looks at the lease, each of which is a system call.
_LEASE_INTERVAL = 0.05


class Deadline:
    """Passes `seconds` after the start of a run, or as soon as the run is halted.

    Clocks of different machines cannot be compared, so a pickled deadline carries only the age of
    its run. A message can only be late, so each process dates the start by the promptest that it
    has had. A task that waited in a queue therefore gains no time by it.
    """

    def __init__(self, seconds: float = math.inf, name: str | None = None) -> None:
        self.name = name or secrets.token_hex(16)
        self.start = perf_counter()
        self.seconds = seconds
        self.halted = False
        #: A file whose removal halts the run, for processes that no message can reach.
        self.lease: Path | None = None
        self._next_look = -math.inf

    @property
    def passed(self) -> bool:
        now = perf_counter()
        if self.lease and now > self._next_look:
            self._next_look = now + _LEASE_INTERVAL
            if not self.lease.exists():
                self.halted = True
        return self.halted or now - self.start > self.seconds

    def __reduce__(self) -> tuple[Any, ...]:
        age = perf_counter() - self.start
        return _received, (self.name, age, self.seconds, self.halted, self.lease)


_known: dict[str, Deadline] = {}
_lock = threading.Lock()


def _renew_lock() -> None:
    """Another thread may hold the lock at a fork, and would never release it in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _received(name: str, age: float, seconds: float, halted: bool, lease: Path | None) -> Deadline:
    """This process's one copy of a run's deadline, brought up to date."""
    with _lock:
        deadline = _known.pop(name) if name in _known else Deadline(seconds, name)
        _known[name] = deadline  # as the newest
        if len(_known) > _REMEMBERED:
            del _known[next(iter(_known))]
        deadline.start = min(deadline.start, perf_counter() - age)
        deadline.seconds = max(deadline.seconds, seconds)  # compiling extends the limit
        deadline.lease = deadline.lease or lease
        if halted:
            deadline.halted = True
        return deadline


def halt(name: str) -> None:
    """Stop the blocks of the run of this name in this process, and any that are yet to come."""
    _received(name, 0.0, 0.0, True, None)
