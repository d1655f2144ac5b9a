"""Coefficients that are infinite, or not smooth, at one time, such as t^(-0.4) or √(T - t).

No Runge-Kutta stage may look at such a point. So each such factor becomes a parameter that takes
its mean over the step, or in the noise its root mean square, which is exact for the factor alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from sympy import Expr, Mul, Symbol, log

from numerics.analysis.equations import Equations, StepMean, System, parts_of
from numerics.core.arrays import Floats
from numerics.problems.symbols import TIME

#: A singularity like t^(-α) is integrable for α < 1. Beyond this it cannot be told from 1/t.
_STRONGEST = 0.995
#: Near a singular time, a step is cut into this many panels that halve in length. Nearer still,
#: Gauss's nodes would be rounded too coarsely, and the function is followed as a power of the gap.
_PANELS = 20
#: That goes on to this many units in the last place of the time, or to the second at time 0.
_ULPS, _NEAREST = 1024, 1e-40
#: Five or more to an octave, which leaves 1e-3 of the mass of the octave where a power law ends.
_POINTS = 600
#: An expression that changes by less than this power of the gap does not vanish there.
_LEAST_POWER = 0.02
#: A bound on the relative error of the means.
STEP_MEAN_ACCURACY = 1e-7
_NODES, _WEIGHTS = leggauss(8)


def _suspects(equations: Equations, expression: Expr) -> list[Expr]:
    """The functions of time alone that are under a root or a logarithm, or in a denominator."""
    parts = (p for p in parts_of([expression]) if p.is_Pow or isinstance(p, log))
    partial = (p for p in parts if not (p.is_Pow and p.exp.is_Integer and p.exp > 0))
    return [p.args[0] for p in partial if p.args[0].has(TIME) and not equations.moves(p)]


def _factors(equations: Equations, entry: Expr) -> Iterator[Expr]:
    """The largest parts that depend on time and not on the state."""
    if not entry.has(TIME):
        return
    if not equations.moves(entry):
        yield entry
        return
    fixed = [part for part in entry.args if entry.is_Mul and not equations.moves(part)]
    for part in (Mul(*fixed), *(part for part in entry.args if part not in fixed)):
        yield from _factors(equations, part)


@lru_cache(maxsize=64)
def _candidates(equations: Equations) -> tuple[tuple[Expr, int], ...]:
    entries = [(e, 1) for e in equations.drift] + [(e, 2) for e in equations.noise_terms]
    found = []
    for entry, power in entries:
        outermost = Mul(*(f for f in Mul.make_args(entry) if not equations.moves(f)))
        found += [
            (factor, power if factor == outermost else 1)
            for factor in _factors(equations, entry)
            if _suspects(equations, factor)
        ]
    return tuple(dict.fromkeys(found))


def with_step_means(system: System) -> System:
    """The system with a `StepMean` for each factor that has an integrable singularity."""
    equations = system.equations
    chosen = tuple(
        pair for pair in _candidates(equations) if _is_integrable_singular(system, *pair)
    )
    if not chosen:
        return system
    numbers = np.append(system.numbers, np.zeros(len(chosen)))
    return replace(system, equations=_replaced(equations, chosen), numbers=numbers)


def _ends(system: System) -> Floats:
    return np.array([0.0, *system.knots, system.horizon])


def _is_integrable_singular(system: System, factor: Expr, power: int) -> bool:
    start, ends = system.initial[:, None], _ends(system)
    gaps = system.horizon * np.array([[1e-9], [1e-7]])
    times = np.hstack([ends[1:] - gaps, ends[:-1] + gaps])

    def exponents(expressions: list[Expr]) -> Floats:
        nearer, near = np.abs(system.at(expressions, times, start[..., None])).swapaxes(0, 1)
        return np.asarray(np.log(near / nearer) / np.log(gaps[1] / gaps[0]))

    with np.errstate(all="ignore"):
        vanishing = np.abs(exponents(_suspects(system.equations, factor))) > _LEAST_POWER
        return bool(vanishing.any() and not (power * exponents([factor]) < -_STRONGEST).any())


@lru_cache(maxsize=64)
def _replaced(equations: Equations, chosen: tuple[tuple[Expr, int], ...]) -> Equations:
    means = {pair: StepMean(Symbol(f"@mean{k}"), *pair) for k, pair in enumerate(chosen)}

    def replaced(entry: Expr, power: int) -> Expr:
        if not entry.has(TIME):
            return entry
        if not equations.moves(entry):
            return means[entry, power].symbol if (entry, power) in means else entry
        fixed = [part for part in entry.args if entry.is_Mul and not equations.moves(part)]
        rest = [replaced(part, 1) for part in entry.args if part not in fixed]
        return replaced(Mul(*fixed), power) * entry.func(*rest)

    return replace(
        equations,
        parameters=(*equations.parameters, *(mean.symbol for mean in means.values())),
        drift=tuple(replaced(entry, 1) for entry in equations.drift),
        diffusion=tuple(tuple(replaced(e, 2) for e in row) for row in equations.diffusion),
        stepwise=tuple(means.values()),
    )


@np.errstate(all="ignore")
def _innermost(system: System, functions: list[Expr], ends: Floats, starts: Floats) -> Floats:
    """The integrals between these times, exact for a power of the gap, by function and step.

    A user's t + 1e-10 ends the power law part of the way, so it is measured all along.
    """
    widest = np.abs(starts - ends)
    nearest = np.minimum(np.maximum(_ULPS * np.spacing(ends), _NEAREST), widest / 2)
    octaves = np.log2(widest / nearest) * np.linspace(0, 1, _POINTS)
    times = ends + (starts - ends) * 0.5**octaves
    gaps = np.abs(times - ends)
    masses, strides = system.at(functions, times, system.initial) * gaps, -np.diff(np.log(gaps))
    falls = np.log(masses[..., :-1] / masses[..., 1:])
    means = np.where(np.abs(falls) > 1e-9, -np.diff(masses) / falls, masses[..., 1:])
    # The last exponent, over enough of the way that rounding does not matter, gives the rest.
    last = np.maximum(falls[..., -128:].sum(-1) / strides[..., -128:].sum(-1), 1 - _STRONGEST)
    return np.asarray(
        np.nan_to_num(means * strides).sum(-1) + np.nan_to_num(masses[..., -1] / last)
    )


def step_means(system: System, times: Floats) -> Floats:
    """The values of the `stepwise` parameters, by step and parameter."""
    means, lengths = system.equations.stepwise, np.diff(times)
    if not means:
        return np.zeros((len(lengths), 0))
    functions = [mean.function**mean.power for mean in means]

    def integrals(left: Floats, right: Floats) -> Floats:
        half = np.abs(right - left)[..., None] / 2
        nodes = (left + right)[..., None] / 2 + half * _NODES
        return np.asarray((system.at(functions, nodes, system.initial) * half * _WEIGHTS).sum(-1))

    totals = integrals(times[:-1], times[1:])
    places = np.searchsorted(times, _ends(system))[:, None] + np.arange(-2, 2)
    near = np.unique(np.clip(places, 0, len(lengths) - 1))
    halvings = lengths[near, None] * 0.5 ** np.arange(1, _PANELS + 2)
    totals[:, near] = 0
    for ends, side in ((times[near, None], 1), (times[near + 1, None], -1)):
        edges = ends + side * halvings
        totals[:, near] += integrals(edges[:, :-1], edges[:, 1:]).sum(-1)
        totals[:, near] += _innermost(system, functions, ends, edges[:, -1:])
    # A root mean square keeps the sign of the factor, which matters for correlations.
    middles = system.at([mean.function for mean in means], times[:-1] + lengths / 2, system.initial)
    squared = np.array([[mean.power == 2] for mean in means])
    rms = np.copysign(np.sqrt(np.abs(totals / lengths)), middles)
    return np.ascontiguousarray(np.where(squared, rms, totals / lengths).T)
