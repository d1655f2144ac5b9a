"""Rates that see a reflected state, such as that of the time spent near its wall.

Within a step the path is free, and goes beyond the wall. Its mirror image has nearly the law of the
reflected path, so a rate is read there. A polynomial is better corrected after the push, since the
mirror would give it a kink. A drift b against the wall keeps paths about σ²/2b from it, and so the
image goes no further. With no noise they stay on the wall, and there is no image.
"""

from dataclasses import replace
from functools import lru_cache

from sympy import Add, Expr, S

from numerics.analysis.equations import Equations, parts_of, switch
from numerics.analysis.switches import local_motion
from numerics.problems.symbols import Larger

#: Keeps the image defined where a curved wall's expression has no slope, or no noise.
_TINY = S(10) ** -300


@lru_cache(maxsize=64)
def mirrored_rows(equations: Equations) -> tuple[int, ...]:
    """Those that have no noise and no wall, and whose drift is no polynomial in a walled state."""
    variances = [local_motion(equations, switch(wall.args[0]))[1] for wall in equations.reflect]
    if not variances or 0 in variances:
        return ()
    walled = [x for x in equations.states if any(wall.has(x) for wall in equations.reflect)]

    def polynomial(part: Expr) -> bool:
        power = part.is_Pow and part.exp.is_Integer and part.exp > 0
        return bool(part.is_Add or part.is_Mul or power or not part.has(*walled))

    return tuple(
        row
        for row, x in enumerate(equations.states)
        if x not in walled
        and not any(equations.diffusion[row])
        and not all(map(polynomial, parts_of([equations.drift[row]])))
    )


@lru_cache(maxsize=64)
def with_mirrors(equations: Equations) -> Equations:
    if not (rows := mirrored_rows(equations)):
        return equations
    drift = list(equations.drift)
    for wall in equations.reflect:
        beyond = switch(wall.args[0])
        slopes = {equations.states[row]: s for row, s in equations.gradient(beyond).items()}
        square = Add(*(slope**2 for slope in slopes.values()))
        (outwards, variance), depth = local_motion(equations, beyond), Larger(beyond, 0)
        back = variance / Larger(variance + 2 * depth * Larger(outwards, 0), _TINY)
        move = depth * (1 + back) / (square if square.is_Number else Larger(square, _TINY))
        image = {x: x - move * slope for x, slope in slopes.items()}
        drift = [e.xreplace(image) if row in rows else e for row, e in enumerate(drift)]
    return replace(equations, drift=tuple(drift))
