import multiprocessing
import os
import signal
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from freelie import InputError
from numerics import load_problem, simulate
from numerics.execution import workers

RUNS = [{"steps": 2, "paths": 100_000, "romberg": True}, {"tol": 5e-5}]


@pytest.mark.parametrize("options", RUNS)
def test_threads_and_executors_change_no_bit(backend, options):
    def run(**how):
        return simulate("heston_asian", backend=backend, seed=3, **options, **how).results

    alone = run(threads=1)
    assert run(threads=3) == alone
    with ThreadPoolExecutor(2) as pool:
        assert run(executor=pool) == alone


def test_other_processes_change_no_bit_and_refuse_what_cannot_be_sent(backend):
    options = {"backend": backend, "steps": 4, "paths": 20_000}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert (
            simulate("heston", executor=pool, **options).results
            == simulate("heston", **options).results
        )
        local = load_problem("heston").with_expectations({"f": lambda S: S})
        with pytest.raises(InputError, match="cannot be sent"):
            simulate(local, executor=pool, **options)


@pytest.mark.skipif(os.name != "posix", reason="kills a process by a POSIX signal")
def test_losing_a_dask_worker_changes_nothing(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_REMOTE_TASK", 1 << 27)
    options = {"steps": 4, "paths": 1 << 21}
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = [*client.run(os.getpid).values()][:1]

        def kill_one(progress):
            if victims and 0.1 < progress.fraction < 0.9:
                os.kill(victims.pop(), signal.SIGKILL)

        found = simulate("heston_asian", executor=client, progress=kill_one, **options)
        assert not victims
        assert found.results == simulate("heston_asian", **options).results
        by_address = simulate("heston_asian", executor=cluster.scheduler_address, tol=1e-3)
        assert by_address.results == simulate("heston_asian", tol=1e-3).results


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("options", [{"tol": 1e-11}, {"steps": 2, "paths": 10**12}])
def test_an_interrupted_run_returns_the_estimate_so_far(threads, options):
    def interrupt(progress):
        if progress.paths > 300_000:
            raise KeyboardInterrupt

    result = simulate("heston_asian", progress=interrupt, threads=threads, **options)
    assert result.status == "interrupted"
    assert not result.converged
    assert result["call"].value == pytest.approx(0.06047, abs=1e-3)


@pytest.mark.parametrize("options", [{"tol": 1e-11}, {"steps": 2, "paths": 2**40}])
def test_a_time_limit_returns_the_estimate_so_far(options):
    result = simulate("heston_asian", max_seconds=0.2, **options)
    assert result.status == "out of time"
    assert result["call"].value == pytest.approx(0.06047, abs=1e-3)


def test_no_array_grows_with_the_paths(backend):
    def peak(paths):
        tracemalloc.start()
        simulate("black_scholes", scheme="euler", steps=1, paths=paths, threads=1, backend=backend)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1 << 16)
    assert peak(1 << 22) < 1.2 * peak(1 << 19)
