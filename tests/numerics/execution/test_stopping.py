"""Time limits, Ctrl-C and failing executors end a run promptly, and keep what it has found."""

import _thread
import multiprocessing
import pickle
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from freelie import InputError
from numerics import load_problem, simulate
from numerics.backends import deadline as deadlines
from numerics.backends.deadline import Deadline
from numerics.backends.plan import Block, OutOfTimeError
from numerics.core.grid import Grid
from numerics.estimation import run as runs
from numerics.estimation.settings import Settings
from numerics.execution import workers
from numerics.noise.points import replicate_keys
from numerics.stepping.methods import methods_for

#: On NumPy, each block of this run takes a minute. Random points need no pilot.
SLOW = {"steps": 60_000, "paths": 2**20, "backend": "numpy", "sampler": "random", "scheme": "nn"}
ENDLESS = [{"steps": 2, "paths": 2**40}, {"tol": 1e-11}]
#: Seconds after which a worker counts as stuck. This tells a stop from a hang, and times nothing.
STUCK = 20


@contextmanager
def opened(kind):
    """An executor with one worker."""
    if kind == "dask":
        distributed = pytest.importorskip("distributed")
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
        with (
            distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client
    else:
        spawn = multiprocessing.get_context("spawn")
        with ThreadPoolExecutor(1) if kind == "threads" else ProcessPoolExecutor(1, spawn) as pool:
            yield pool


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    with opened(request.param) as pool:
        simulate("heston_asian", steps=1, paths=32, executor=pool)  # the worker's imports
        yield pool


def is_free(executor):
    return executor.submit(time.monotonic).result(STUCK) > 0


def once_under_way(action):
    """A `progress` function that acts once, when there is an estimate."""
    actions = [action]
    return lambda progress: progress.paths > 100_000 and actions and actions.pop()()


def test_the_time_limit_holds_inside_a_block(executor, monkeypatch):
    monkeypatch.setattr(workers, "_GRACE", 0.0)
    result = simulate("heston_asian", executor=executor, max_seconds=0.7, **SLOW)
    assert (result.status, result.paths) == ("out of time", 0)
    assert result.warnings == ("the run was cut short (out of time); no path was finished.",)
    assert is_free(executor)


def test_ctrl_c_frees_the_workers_without_a_time_limit(executor):
    calls = []

    def interrupt(_):
        calls.append(None)
        if len(calls) > 13:  # all tasks are out, and the first has begun
            raise KeyboardInterrupt

    result = simulate("heston_asian", executor=executor, progress=interrupt, **SLOW)
    assert result.status == "interrupted"
    assert is_free(executor)


def test_a_time_limit_keeps_the_estimate_and_spares_the_next_run(executor):
    options = {"executor": executor, "backend": "numpy", "steps": 2}
    result = simulate("heston_asian", paths=2**40, max_seconds=0.3, **options)
    assert result.status == "out of time"
    assert result["call"].value == pytest.approx(0.06047, abs=3e-3)
    assert simulate("heston_asian", paths=64, **options).status == "fixed"


def test_a_payoff_that_cannot_be_pickled_is_refused_by_name(executor):
    lock = threading.Lock()
    problem = load_problem("heston").with_expectations({"f": lambda S: S + lock.locked()})
    if isinstance(executor, ThreadPoolExecutor):
        assert simulate(problem, steps=1, paths=64, executor=executor).status == "fixed"
    else:
        with pytest.raises(InputError, match="'f' cannot be sent"):
            simulate(problem, steps=1, paths=64, executor=executor)


def lose_threads(pool):
    pool.shutdown(wait=False, cancel_futures=True)


def lose_processes(pool):
    for process in pool._processes.values():
        process.kill()


def lose_client(client):
    client.close()


def lose_cluster(client):
    client.cluster.close()


@pytest.mark.parametrize(
    ("kind", "lose", "options"),
    [
        ("threads", lose_threads, ENDLESS[0]),
        ("threads", lose_threads, ENDLESS[1]),
        ("processes", lose_processes, ENDLESS[0]),
        ("dask", lose_client, ENDLESS[1]),
        ("dask", lose_cluster, ENDLESS[0]),
    ],
)
def test_a_lost_executor_keeps_the_estimate_and_is_then_refused(kind, lose, options):
    with opened(kind) as pool:
        options = {"executor": pool, "backend": "numpy", "max_seconds": 3 * STUCK, **options}
        result = simulate("heston_asian", progress=once_under_way(lambda: lose(pool)), **options)
        assert result.status == "interrupted"
        assert "the executor" in result.warnings[-1]
        assert result["call"].value == pytest.approx(0.06047, abs=1e-3)
        with pytest.raises(InputError, match="must be open"):
            simulate("heston_asian", **options)


def test_one_cancelled_future_ends_the_run():
    class Fickle(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            if self.submitted != 3:
                return super().submit(*arguments)
            future = Future()
            future.cancel()
            return future

    with Fickle(1) as pool:
        result = simulate("heston_asian", executor=pool, backend="numpy", **ENDLESS[0])
    assert result.status == "interrupted"
    assert "cancelled" in result.warnings[-1]
    assert result["call"].value == pytest.approx(0.06047, abs=3e-3)


def test_a_deadline_ignores_the_other_clock_and_time_spent_in_a_queue(monkeypatch):
    now = [5.0]
    monkeypatch.setattr(deadlines, "perf_counter", lambda: now[0])
    deadline = Deadline(10)
    now[0] += 4
    message = pickle.dumps(deadline)
    now[0] = -1e6  # on another machine
    first = pickle.loads(message)
    now[0] += 5.9
    assert not first.passed
    now[0] += 0.2
    assert first.passed
    assert pickle.loads(message).passed


def long_compiled_block(deadline):
    pytest.importorskip("llvmlite")
    run = runs.Run(load_problem("heston_asian"), Settings(backend="compiled"))
    model = run.model(next(methods_for(run.problem, "nn", None)), 0)
    source = model.source(Grid.through([], 1.0, 1000), deadline)
    source.load()
    return lambda: source.outcome(Block(replicate_keys(0, np.arange(1)), 0, 1 << 20))


def test_a_long_compiled_block_stops_at_the_deadline():
    with pytest.raises(OutOfTimeError):
        long_compiled_block(Deadline(0))()


def test_a_long_compiled_block_stops_on_ctrl_c(request):
    # A process that a script starts in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    compute = long_compiled_block(Deadline())
    start = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, _thread.interrupt_main).start()
        compute()
    assert time.process_time() - start < STUCK / 4


def test_ctrl_c_during_the_pilot_gives_a_result(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(runs, "run_pilot", interrupted)
    result = simulate("heston_asian", steps=2, paths=1 << 16, romberg=True)
    assert (result.status, result.paths, result.levels) == ("interrupted", 0, ())
    assert result.to_json()["results"]["call"]["value"] is None
