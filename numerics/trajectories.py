"""Simulated paths as arrays."""

from os import PathLike
from typing import Any

import numpy as np

from freelie import InputError
from numerics.analysis.preparation import prepared
from numerics.analysis.systems import system_of
from numerics.backends.plan import Block
from numerics.core.grid import Grid
from numerics.estimation.run import Run
from numerics.estimation.settings import Settings
from numerics.noise.points import replicate_keys
from numerics.paths import Paths
from numerics.problems.derivatives import without_derivatives
from numerics.problems.problem import Problem, load_problem
from numerics.stepping.methods import methods_for
from numerics.stepping.observables import TRUNCATED

_MOST_NUMBERS = 1 << 29


def sample_paths(
    problem: Problem | str | PathLike[str],
    *,
    steps: int,
    paths: int,
    scheme: Any = None,
    rk: Any = None,
    sampler: str = "random",
    seed: int = 0,
    backend: str = "auto",
) -> Paths:
    """The state at the end of every step, with the arguments of `simulate`.

    A path that stops keeps its state from then on. The paths have nearly the right law.
    They do not approximate any given Brownian path.

    >>> sample_paths("heston", steps=4, paths=10)["S"].shape
    (10, 5)
    """
    settings = Settings(steps=steps, paths=paths, sampler=sampler, seed=seed, backend=backend)
    if settings.steps is None or settings.paths is None:
        raise InputError("give the number of steps and of paths.")
    loaded = load_problem(problem)
    knots = system_of(prepared(without_derivatives(loaded)))[0].knots
    grid = Grid.through(knots, loaded.horizon, settings.steps)
    shape = len(loaded.initial), settings.paths, grid.steps + 1
    if np.prod(shape, dtype=float) > _MOST_NUMBERS:
        raise InputError(
            "these paths would take more than 4 GiB. Ask for fewer at a time, with different "
            "seeds, or give `simulate` a payoff, which needs no memory for them."
        )
    run = Run(prepared(loaded.with_expectations({"valid": 0}), decided=True), settings)
    keys, everywhere = replicate_keys(settings.seed, np.arange(1)), np.arange(shape[2])
    values = np.empty(shape)
    for method in methods_for(run.problem, scheme, rk, grid.steps, whole_paths=True):
        source = run.source(run.model(method, shape[1] * grid.steps), grid)
        size = max(32, min(source.block_size, (1 << 20) // (shape[0] * shape[2])))
        healthy, ends, clamped = [], [], 0
        for first in range(0, shape[1], size):
            outcome = source.outcome(
                Block(keys, first, min(size, shape[1] - first), None, everywhere)
            )
            values[:, first : first + size] = outcome.record[:, : shape[0], 0].transpose(1, 2, 0)
            healthy.append(outcome.payoffs[0, 0] == 0)
            if loaded.sde.stop is not None:  # the first tracker is the clock
                ends.append(outcome.record[-1, source.plan.program.states, 0])
            clamped += int(np.nansum(outcome.diagnostics.get(TRUNCATED, 0)))
        valid = np.concatenate(healthy)
        if valid.all():
            break
    warnings = [*loaded.warnings, *method.warnings]
    if not valid.all():
        warnings.append(
            f"{(~valid).sum():,} paths left the coefficients' domain or are not finite."
        )
    if clamped:
        warnings.append(f"{clamped:,} paths went below zero under a root, which then counted as 0.")
    states = dict(zip(source.states, values, strict=True))
    stopped = np.concatenate(ends) if ends else None
    return Paths(grid.times, states, valid, method.name, tuple(warnings), stopped)
