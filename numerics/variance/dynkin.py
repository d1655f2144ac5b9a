"""Control variates for paths that stop or are reflected, from Dynkin's formula.

For a smooth φ(t, x) with no slope at the reflecting walls, φ(τ, X_τ) - φ(0, X_0) - ∫ Lφ dt has mean
0, where L is the generator. If φ solved the problem's backward equation, that would be the payoff
less its mean. A few products of powers come near, and a regression finds their best combination.
It takes away most of the variance, and most of the bias with it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product
from math import pi

import numpy as np
from sympy import Add, Expr, Mul, S, Symbol, exp, log, tanh

from numerics.analysis.equations import Equations, parts_of, switch
from numerics.analysis.scouting import Survey, survey_of
from numerics.analysis.switches import local_motion
from numerics.analysis.systems import system_of
from numerics.problems.equations import SDE
from numerics.problems.problem import Problem, restated
from numerics.problems.symbols import TIME, Trapezoid, evaluate

#: For 1, 2 and 3 states, the powers of each and of the time. Each product costs in every step.
_DEGREES = {1: (4, 3), 2: (2, 2), 3: (2, 2)}
#: The powers are of tanh((x - centre)/width), which is bounded, so that each martingale is true.
#: With a width of this many times the scouts' range, it is nearly linear where they go.
_WIDTH = 1.0
#: With a smaller share of paths near T, a regression could not fit what happens there.
_FEW = 0.1
_RATE, _ORIGIN = Symbol("@dynkin rate"), Symbol("@dynkin origin")

#: A state, with the levels of its reflecting walls.
Axis = tuple[Symbol, tuple[Expr, ...]]


def with_martingales(problem: Problem) -> Callable[[Problem], Problem] | None:
    """What adds the controls to a prepared problem like this one, if it can have any."""
    sde = problem.sde
    if (sde.stop is None and not sde.reflect) or sde.starts or sde.jumps:
        return None
    if (system := system_of(problem)[0]).equations.stepwise:
        return None
    # Itô's form of a Stratonovich drift would name correlations, which are no parameters.
    if (sde.calculus != "ito" and problem.correlated) or not (axes := _axes(sde)):
        return None
    if not (numbers := _scales(survey_of(system), axes)):
        return None

    def add(own: Problem) -> Problem:
        rho = {Symbol(f"@dynkin {i},{j}"): own.correlation[i][j] for i, j in own.correlated}
        values = {**own.values, **numbers, **rho}
        pairs = _martingales(own.sde, own.correlated, axes)
        start = values | dict(zip(own.sde.states, own.initial, strict=True)) | {TIME: 0.0}
        firsts = {Symbol(f"@dynkin {k}"): evaluate(phi, start) for k, (phi, _) in enumerate(pairs)}
        return restated(
            own,
            own.expectations,
            values | firsts,
            sde=replace(own.sde, parameters=(*own.sde.parameters, *numbers, *rho, *firsts)),
            _martingales=tuple(
                phi - first - Trapezoid(rate)
                for (phi, rate), first in zip(pairs, firsts, strict=True)
            ),
        )

    return add


@lru_cache(maxsize=64)
def _axes(sde: SDE) -> tuple[Axis, ...]:
    """The states that the walls see, or all if there are two; but none with a curved mirror."""
    own = [x for x in sde.states if x.name[0] != "@"]
    tests = [wall.args[0] for wall in sde.reflect]
    walls = tests if sde.stop is None else [*tests, sde.stop.condition]
    noisy = [x for x, row in zip(own, sde.diffusion, strict=False) if any(row)]
    axes = []
    for row, x in enumerate(own):
        gaps = [switch(test) for test in tests if test.has(x)]
        levels = tuple(x - gap * gap.diff(x) for gap in gaps)
        flat = len(gaps) <= 2 and not any(level.has(*sde.states, TIME) for level in levels)
        seen = any(wall.has(x) for wall in walls) or (len(noisy) <= 2 and x in noisy)
        parts = parts_of([sde.drift[row], *sde.diffusion[row]])
        if seen and flat and not any(_has_pole(part, own) for part in parts):
            axes.append((x, levels))
    return tuple(axes) if len(axes) in _DEGREES else ()


def _has_pole(part: Expr, states: Sequence[Symbol]) -> bool:
    """Lφ is needed on the walls themselves."""
    negative = part.is_Pow and part.exp.could_extract_minus_sign()
    return bool((negative or part.func is log) and part.has(*states))


def _scales(survey: Survey, axes: tuple[Axis, ...]) -> dict[Symbol, float] | None:
    """The centre and width of each state, and the exponential in time, from where scouts went."""
    system, rates = survey.system, []
    numbers: dict[Symbol, float] = {}
    equations, horizon, (times, states) = system.equations, system.horizon, survey.points
    for x, _ in axes:
        low, high = np.quantile(survey.states[equations.rows[x]], [0.01, 0.99]).tolist()
        if not 0 < high - low < np.inf:
            return None
        numbers |= {_centre(x): (low + high) / 2, _width(x): _WIDTH * (high - low)}
        (variance,) = system.at([local_motion(equations, x)[1]], times, states)
        rates.append(pi**2 / 2 * float(np.median(np.nan_to_num(variance))) / (high - low) ** 2)
    # If few paths live to see T, time counts from the start. Otherwise the solution changes near T,
    # at the rate at which the slowest mode of the interval decays.
    if survey.lives and survey.lives.survivors < _FEW:
        return numbers | {_RATE: -1 / survey.lives.longest, _ORIGIN: 0.0}
    return numbers | {_RATE: max(min(rates) / 2, 1 / horizon), _ORIGIN: horizon}


def _centre(x: Symbol) -> Symbol:
    return Symbol(f"@dynkin centre {x.name}")


def _width(x: Symbol) -> Symbol:
    return Symbol(f"@dynkin width {x.name}")


def _powers(y: Symbol, walls: list[Expr], count: int) -> Iterator[Expr]:
    """Polynomials whose slopes are y^k times the distance from each wall."""
    factor = Mul(*(y - wall for wall in walls)).expand()
    for k in range(count):
        yield Add(*(factor.coeff(y, j) * y ** (j + k + 1) / (j + k + 1) for j in range(3)))


@lru_cache(maxsize=64)
def _martingales(
    sde: SDE, correlated: tuple[tuple[int, int], ...], axes: tuple[Axis, ...]
) -> list[tuple[Expr, Expr]]:
    """The functions φ, each with Lφ."""
    written = Equations(sde.states, (), sde.drift, sde.diffusion, sde.calculus, correlated)
    (degree, moments), ys = _DEGREES[len(axes)], [Symbol(f"@y{x.name}") for x, _ in axes]
    rows, noises = [written.rows[x] for x, _ in axes], range(len(sde.noises))

    def scaled(x: Symbol, at: Expr) -> Expr:
        return tanh((at - _centre(x)) / _width(x))

    def covariance(a: int, b: int) -> Expr:
        rho = {pair: Symbol("@dynkin {},{}".format(*pair)) for pair in correlated}
        return Add(
            *(
                sde.diffusion[a][i]
                * sde.diffusion[b][j]
                * rho.get((min(i, j), max(i, j)), S(int(i == j)))
                for i, j in product(noises, repeat=2)
            )
        )

    # Itô's formula gives the drifts and the covariances of the y.
    slopes = [(1 - y * y) / _width(x) for y, (x, _) in zip(ys, axes, strict=True)]
    drifts = [
        slope * (written.component_in("ito", row) - y * covariance(row, row) / _width(x))
        for y, slope, row, (x, _) in zip(ys, slopes, rows, axes, strict=True)
    ]
    stand_ins = [[Symbol(f"@wall{x.name},{k}") for k in range(len(walls))] for x, walls in axes]
    shapes = [f for y, walls in zip(ys, stand_ins, strict=True) for f in _powers(y, walls, degree)]
    free = [y for y, (_, walls) in zip(ys, axes, strict=True) if not walls]
    shapes += [a * b for a, b in combinations(free, 2)] if len(axes) == 2 else []

    def generated(f: Expr) -> Expr:
        pairs = product(zip(ys, slopes, rows, strict=True), repeat=2)
        curved = (f.diff(y, z) * s * r * covariance(a, b) / 2 for (y, s, a), (z, r, b) in pairs)
        return Add(*(f.diff(y) * drift for y, drift in zip(ys, drifts, strict=True)), *curved)

    back = {y: scaled(x, x) for y, (x, _) in zip(ys, axes, strict=True)}
    for names, (x, walls) in zip(stand_ins, axes, strict=True):
        back |= {name: scaled(x, wall) for name, wall in zip(names, walls, strict=True)}
    clocks = [(exp(j * _RATE * (TIME - _ORIGIN)), j * _RATE) for j in range(moments)]
    return [
        ((clock * f).xreplace(back), (clock * (generated(f) + rate * f)).xreplace(back))
        for (clock, rate), f in product(clocks, shapes)
    ]
