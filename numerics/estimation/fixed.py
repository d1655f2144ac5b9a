"""A run with given steps and paths, and any fixed extrapolation."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from freelie import InputError
from numerics.analysis.systems import system_of
from numerics.backends.plan import Block, CutShortError, OutOfTimeError
from numerics.core.grid import Grid
from numerics.estimation.extrapolation import error_exponents, extrapolation_weights
from numerics.estimation.result import Estimate, Simulation, Status, finite
from numerics.estimation.run import Run
from numerics.estimation.settings import MOST_REPLICATES
from numerics.execution.sources import Source
from numerics.execution.tally import Tally
from numerics.execution.workers import Job
from numerics.noise.points import BITS, replicate_keys
from numerics.stepping.method import Method, default_tableau
from numerics.stepping.methods import methods_for

DEFAULT_PATHS = 1 << 16
DEFAULT_REPLICATES = 16
#: The far tails of a long step send a few paths out of the domain, which is only warned of.
#: Beyond the first share another method is tried, if any is left; beyond the second the result
#: is doubtful.
_TOLERATED, _FEW = 1e-5, 1e-3
#: No explicit step is stable if the step times the fastest rate is far above this.
_UNSTABLE = 8
#: A path with this share of all the deviations makes the standard error meaningless.
_DOMINANT = 0.2
#: Checking a Runge-Kutta method beyond order 12 takes longer than it is worth.
_HIGHEST_FUJIWARA_ORDER = 6


def split_paths(paths: int, replicates: int | None) -> tuple[int, int, int]:
    """The number of full replicates, the points in each, and those in a last, smaller one.

    Sobol points are balanced in powers of 2, so by default that is a replicate's size. A sequence
    has 2³² points, and more paths than that go to more replicates.

    >>> split_paths(200_000, None), split_paths(2**40, None)
    ((24, 8192, 3392), (256, 4294967296, 0))
    """
    if replicates is None:
        points = 1 << (max(1, paths // DEFAULT_REPLICATES).bit_length() - 1)
    else:
        points = -(-paths // replicates)
    points = min(points, 1 << BITS)
    assert paths // points <= MOST_REPLICATES
    return paths // points, points, paths % points


def run_fixed(run: Run) -> Simulation:
    """Use the first suitable method whose paths stay valid, or else the last."""
    settings, problem = run.settings, run.problem
    assert settings.steps is not None
    scheme, rk = settings.scheme, settings.rk
    with run.workers.off_the_clock():
        system, _ = system_of(problem)
        if settings.fujiwara:
            scheme = scheme or "nv"
            rk = rk or default_tableau(min(2 * settings.grids, _HIGHEST_FUJIWARA_ORDER))
        methods = methods_for(problem, scheme, rk, 1, coin_per_path=settings.fujiwara)
    grid = Grid.through(system.knots, problem.horizon, settings.steps)
    result, spoilt, doubt = None, True, ""
    while spoilt:
        with run.workers.off_the_clock():
            method = next(methods, None)
        if method is None:
            break
        result, spoilt = _run(run, method, grid)
        doubt = _too_few(method, settings.steps, grid)
    assert result is not None
    if doubt:
        status = "doubtful" if result.status == "fixed" else result.status
        return replace(result, status=status, warnings=(doubt, *result.warnings))
    return result


def _too_few(method: Method, steps: int, grid: Grid) -> str:
    if (stiffness := method.survey.stiffness) > _UNSTABLE * steps:
        return (
            f"these steps are too long for the drift's fastest rate, and probably unstable. "
            f"Use {stiffness / 2:.2g} or more."
        )
    if grid.steps < method.fewest_given:
        return (
            "these steps are too long for the walls or levels that are watched, and the value "
            f"may be far off. Use {method.coarsest.steps:,} or more."
        )
    return ""


def _exponents(run: Run, method: Method) -> list[int]:
    """The powers that the extrapolation removes, and then the one that remains."""
    if run.settings.fujiwara and method.even_until is None:
        raise InputError(
            f"Fujiwara's extrapolation is for the scheme nv, not {method.name}. Use Romberg's."
        )
    return error_exponents(method.weak_order, run.settings.grids, even_until=method.even_until or 0)


def _blocks(run: Run, source: Source) -> Iterator[tuple[int, Block]]:
    settings = run.settings
    full, points, rest = split_paths(settings.paths or DEFAULT_PATHS, settings.replicates)
    keys = replicate_keys(settings.seed, np.arange(full + 1))
    last = ((full, block) for _, block in source.blocks(keys[full:], 0, rest))
    return chain(source.blocks(keys[:full], 0, points), last)


def _run(run: Run, method: Method, grid: Grid) -> tuple[Simulation, bool]:
    """The result, and whether it is complete but has paths that went wrong."""
    settings = run.settings
    paths = settings.paths or DEFAULT_PATHS
    exponents = _exponents(run, method)
    grids = [grid.halved(k) for k in range(settings.grids)]
    run.finish = run.workers.paths + paths * len(grids)
    model = run.model(method, paths * sum(g.steps for g in grids))
    centre = np.zeros(len(run.names))
    full, _, rest = split_paths(paths, settings.replicates)
    levels: list[tuple[Source, Tally]] = []
    status: Status = "fixed"
    try:
        model = run.sized(run.differenced(model, grids[-1]), paths * sum(g.steps for g in grids))
        # The pilot follows some hundreds of paths, which only a much longer run repays.
        if settings.sampler == "sobol" and paths >= 4096 and model.fits(grids[-1]):
            model, pilot = run.piloted(model, grids[-1], thorough=paths >= 1 << 16)
            centre = pilot.centre
        for g in grids[::-1]:
            levels.insert(0, (run.source(model, g), Tally(centre, full + (rest > 0))))
        run.workers.run([Job(source, tally, _blocks(run, source)) for source, tally in levels])
    except OutOfTimeError:
        status = "out of time"
    except (CutShortError, KeyboardInterrupt):
        status = "interrupted"

    warnings = []
    reached = [tally for _, tally in levels if tally.paths] or [Tally(centre, 1)]
    if status != "fixed":
        so_far = "these are the estimates so far" if reached[0].paths else "no path was finished"
        warnings.append(f"the run was cut short ({status}); {so_far}.")
        if len(reached) < len(levels) or reached[-1].paths < reached[0].paths:
            warnings.append("the extrapolation lacks some of its finer paths.")
    finest = reached[-1]
    for name, mass, heaviest in zip(run.names, finest.mass, finest.heaviest, strict=True):
        if finest.paths >= 1024 and heaviest > _DOMINANT * mass:
            warnings.append(f"one path dominates {name}, so its standard error means little.")
        elif mass == 0 < finest.paths and method.layout.independent and not finest.invalid.any():
            warnings.append(f"{name} was the same on every path; a rare event would be missed.")
    if grid.steps != settings.steps:
        warnings.append(
            f"{grid.steps:,} steps were taken rather than {settings.steps:,}, so that steps end at "
            "the observation dates and where the coefficients jump."
        )
    *removed, order = exponents[: len(reached)]
    weights = np.array(extrapolation_weights(removed), float)
    values, shares = (np.array(part) for part in zip(*(t.estimate() for t in reached), strict=True))
    # The grids share their points, so the errors are combined replicate by replicate.
    errors = np.sqrt((np.einsum("l,lqr->qr", weights, shares) ** 2).sum(-1))
    run.estimates = [
        Estimate(float(value), None, finite(error))
        for value, error in zip(weights @ values, errors, strict=True)
    ]
    lost = max(t.invalid.max() / max(t.paths, 1) for t in reached)
    spoilt = status == "fixed" and lost > _TOLERATED
    if status == "fixed" and (lost > _FEW or not method.sound):
        status = "doubtful"
    more = {"weak_order": order, "steps": grid.steps, "paths": reached[0].paths}
    sizes, tallies = [(s, tally.paths) for s, tally in levels], [tally for _, tally in levels]
    return run.result(status, model, sizes, tallies, warnings, **more), spoilt
