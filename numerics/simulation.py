"""The entry point of the simulator."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from freelie import InputError
from numerics.analysis.preparation import prepared
from numerics.estimation.fixed import run_fixed
from numerics.estimation.result import Progress, Simulation
from numerics.estimation.run import Run
from numerics.estimation.sensitivities import differentiated
from numerics.estimation.settings import Settings
from numerics.estimation.tolerance import run_to_tolerance
from numerics.execution.executors import executor_for
from numerics.problems.derivatives import requests_of, undifferentiated
from numerics.problems.problem import Problem, load_problem

DEFAULT_MAX_SECONDS = 60.0


def simulate(
    problem: Problem | str | PathLike[str],
    *,
    tol: float | Mapping[str, float] | None = None,
    rtol: float | Mapping[str, float] | None = None,
    steps: int | None = None,
    paths: int | None = None,
    replicates: int | None = None,
    scheme: Any = None,
    rk: Any = None,
    romberg: bool = False,
    fujiwara: bool = False,
    levels: int | None = None,
    sampler: str = "sobol",
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    executor: Any = None,
    max_seconds: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    quadrature: str = "auto",
    smoothing: bool = True,
    wrt: object = None,
) -> Simulation:
    """The expectations of a problem, given as a `Problem`, a file or a built-in name.

    >>> result = simulate("heston_asian", tol=1e-4)
    >>> result.converged, round(result["call"].value, 3)
    (True, 0.06)

    To a tolerance (the default, at a relative 1e-3), all else is chosen:
        tol, rtol: every error must be at most max(tol, rtol·|value|). Either may be a table by the
            results' names, with "*" for the others.
        max_seconds: return the estimates so far after this long; 60 by default.
        quadrature: `sampling`, `sparse` (a sparse grid wherever one is sound) or `auto`.
        smoothing: whether the payoffs may be integrated along one normal.

    With fixed `steps`, the bias is unknown and only a standard error is given:
        paths: of each step count, replicates included; 65,536 by default.
        replicates: independent scrambles; 16 to 31 by default. One gives the least error for
            the work, and no estimate of it.
        romberg, fujiwara: combine `steps`, twice as many, and so on, `levels` (2) grids in all.

    Either way:
        wrt: a parameter, a state (for its initial value) or T, or a list of them. The derivative
            of each expectation f by each is added as the result `df/dNAME`.
        scheme: `nn3`, `nn`, `qe`, `boundary`, or any other for `verify.verified_scheme`.
        rk: the Runge-Kutta method of the flows; anything that `verify.verified_tableau` takes.
        sampler: `sobol` or `random`.
        backend: `numpy`, `compiled` (also called `numba`) or `auto`.
        threads: all available by default. Like `executor`, it does not change any bit.
        executor: a `concurrent.futures` executor, a Dask client or a Dask scheduler's address.
        progress: called often during the run.

    Ctrl-C returns the estimates so far. Read `status` and `warnings` before trusting a value.
    """
    settings = Settings(
        *(tol, rtol, steps, paths, replicates, scheme, rk, romberg, fujiwara, levels),
        *(sampler, seed, backend, threads, max_seconds, quadrature, smoothing),
    )
    if steps is None and max_seconds is None:
        settings = replace(settings, max_seconds=DEFAULT_MAX_SECONDS)
    loaded = load_problem(problem)
    if not loaded.expectations:
        raise InputError(
            f"{loaded.name} has no expectations. Add one, such as mean = "
            f'"{loaded.sde.states[0].name}" under [expectations].'
        )
    requests = requests_of(loaded, wrt)
    simulated = run_to_tolerance if steps is None else run_fixed
    # Paths that overflow are expected, and are counted.
    with executor_for(executor) as pool, np.errstate(all="ignore"):
        differenced = any(request.by for request in requests)
        plain = undifferentiated(loaded, requests) if differenced else loaded
        run = Run(prepared(plain), settings, pool, progress)
        try:
            if not differenced:
                return simulated(run)
            return differentiated(run, plain, requests, simulated)
        finally:
            run.workers.close()
