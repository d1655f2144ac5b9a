"""The backward equation with coefficients, or knock-out barriers, that change with time.

Each step freezes the coefficients at its middle. That is of second order, like the grid in space,
so one extrapolation serves both.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from judge.backward import Array, Axis, Diffusion, Function, averaged, discretise, extrapolate
from judge.truth import Truth

#: On the coarsest grid, apart from those that end at a change.
STEPS = 8


@dataclass(frozen=True)
class Window:
    """Between two times, a path that is not strictly between two levels is worth nothing."""

    opens: float
    closes: float
    lower: float
    upper: float


def solve(
    diffusion_at: Callable[[float], Diffusion],
    payoff: Function,
    start: float,
    horizon: float,
    axis: Axis,
    breaks: Iterable[float] = (),
    changes: Iterable[float] = (),
    window: Window | None = None,
) -> Truth:
    """As `backward.solve`. `changes` lists every time at which a coefficient jumps or kinks."""
    if window:
        breaks = [*breaks, window.lower, window.upper]
        changes = [*changes, window.opens, window.closes]
    times = sorted({0, horizon, *(t for t in changes if 0 < t < horizon)})

    def evolve(nodes: Array, refinement: int) -> Array:
        u = averaged(payoff, diffusion_at(horizon), nodes)
        for late, early in pairwise(reversed(times)):
            steps = refinement * ceil(STEPS * (late - early) / horizon)
            h = (late - early) / steps
            for middle in late - h * (np.arange(steps) + 0.5):
                chain = discretise(diffusion_at(middle), nodes, axis.walls)
                if window and window.opens < middle < window.closes:
                    out = (nodes <= window.lower) | (nodes >= window.upper)
                    chain, u = chain.stopped(out), np.where(out, 0.0, u)
                u = chain.advance(u, h, 1)
        return u

    return extrapolate(evolve, start, axis, breaks)
