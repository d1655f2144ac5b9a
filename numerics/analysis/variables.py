"""Changes of variable that turn a pole or explosive noise into a square-root process.

Let g be a state's distance from a wall, and Y = g^k. A drift like 1/g that keeps paths off the
wall becomes a constant for k = 2, as in the Bessel process. Noise like g^β with β > 1 becomes
like √Y for k = 2 - 2β, as in the 3/2 model, and the infinite end becomes a wall that repels.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np
from sympy import Add, Expr, Integer, S, Symbol, expand_mul, powsimp

from numerics.analysis.directions import Direction
from numerics.analysis.equations import Equations, System, parts_of
from numerics.analysis.scouting import Survey
from numerics.analysis.singularities import truncated
from numerics.problems.symbols import Larger

#: The length of the current step. The analysis takes it as nearly zero.
LENGTH = Symbol("@length")
_INSTANT = 1e-30
#: The behaviour at an end is measured between these multiples of a scout's distance from the wall.
_NEAR, _NEARER = 1e-6, 1e-8
_FAR, _FARTHER = 1e8, 1e10
#: Exponents are measured to about this accuracy.
_SLACK = 5e-3


@dataclass(frozen=True)
class Change:
    """The state in `row` is `wall` + `side`·Y^(1/`power`)."""

    row: int
    wall: Expr
    side: int
    power: Expr
    #: Y ends a step of length h above `floor`·h. Coefficients see no smaller value.
    floor: Symbol

    def forth(self, x: Expr) -> Expr:
        return (self.side * (x - self.wall)) ** self.power

    def back(self, y: Expr) -> Expr:
        return self.wall + self.side * y ** (1 / self.power)


@lru_cache(maxsize=256)
def _ends(equations: Equations, row: int) -> tuple[tuple[Expr, ...], Expr, Expr]:
    """The fixed places where the state's coefficients may be singular; its drift and variance."""
    x, noise = equations.states[row], equations.diffusion[row]
    powers = (p for p in parts_of([equations.drift[row], *noise]) if p.is_Pow)
    bases = [p.base for p in powers if p.base.is_Add and p.base.has(x)]
    places = [x - expand_mul(b / b.diff(x)) for b in bases if b.diff(x) != 0]
    fixed = [p for p in places if not (equations.moves(p) or equations.timed(p))]
    own = Direction(((row, S.One),), tuple((j, e) for j, e in enumerate(noise) if e != 0))
    drift = truncated(equations.component_in("ito", row), equations)
    return tuple(dict.fromkeys([S.Zero, *fixed])), drift, own.covariance(own, equations)


def _power_for(survey: Survey, row: int, place: Expr) -> tuple[int, float, float] | None:
    """The side, k and the variance of Y over Y, if a change helps and Y then keeps its domain."""
    system, (times, states) = survey.system, survey.points
    _, drift, variance = _ends(system.equations, row)
    (wall,) = system.at([place], 0.0, system.initial)
    start = system.initial[row] - wall
    multiples = np.array([_NEAR, _NEARER, _FAR, _FARTHER])[:, None, None]
    side, gaps = -1 if start < 0 else 1, (abs(start) or 1.0) * multiples
    probes = np.repeat(states[:, None], len(gaps), 1)
    probes[row] = wall + side * gaps
    pushes, variances = system.at((drift, variance), times, probes)
    valid = np.isfinite(pushes + variances).all(0) & (variances > 0).all(0)
    if not valid.any():
        return None
    gaps, pushes, variances = gaps[:, 0], side * pushes[:, valid], variances[:, valid]
    near, far = (
        float(np.median(np.log(variances[k] / variances[k + 1]) / np.log(gaps[k] / gaps[k + 1])))
        / 2
        for k in (0, 2)
    )
    if abs(near) < _SLACK and (np.abs(pushes[1]) > 0.5 * _NEAR / _NEARER * np.abs(pushes[0])).all():
        k, end, least = 2.0, 1, 0.5  # below this, the drift 1/g has no integral
    elif near > 1 - _SLACK and far > 1 + _SLACK and start:
        k, end, least = round(2 - 2 * far, 6), 3, 1.0  # below this, the solution explodes
    else:
        return None
    feller = 1 + (2 * pushes[end] * gaps[end] / variances[end] - 1) / k
    strength = k * k * variances[end] * gaps[end] ** (k - 2)
    return (side, k, float(np.median(strength))) if feller.min() > least - 1e-6 else None


@np.errstate(all="ignore")
def changed(survey: Survey) -> tuple[System, tuple[Change, ...]]:
    """The system in the new variables, which keep the symbols of the old ones."""
    system, changes, added = survey.system, [], {LENGTH: _INSTANT}
    equations, initial = system.equations, system.initial.copy()
    for row in range(len(initial)):
        for place in _ends(equations, row)[0]:
            if found := _power_for(survey, row, place):
                side, k, strength = found
                power, floor = Symbol(f"@power{row}"), Symbol(f"@floor{row}")
                # The drift of Y is at least a quarter of its strength, and acts for h/4 at the end.
                added |= {power: k, floor: strength / 16}
                changes.append(Change(row, place, side, Integer(k) if k % 1 == 0 else power, floor))
                initial[row] = abs(initial[row] - system.at([place], 0.0, initial)[0]) ** k
                break
    if not changes:
        return system, ()
    inner = _in_new_variables(equations, tuple(changes), tuple(added))
    numbers = np.append(system.numbers, [*added.values()])
    return replace(system, equations=inner, numbers=numbers, initial=initial), tuple(changes)


@lru_cache(maxsize=64)
def _in_new_variables(
    equations: Equations, changes: tuple[Change, ...], added: tuple[Symbol, ...]
) -> Equations:
    """Itô's formula: dY = k (Y/g) dg + ½ k (k - 1) (Y/g²) d⟨g⟩."""
    states = equations.states
    new = {change: Symbol(f"@new{change.row}", positive=True) for change in changes}
    old = {states[change.row]: change.back(y) for change, y in new.items()}
    drift = [entry.xreplace(old) for entry in equations.drift_in("ito")]
    diffusion = [[entry.xreplace(old) for entry in row] for row in equations.diffusion]
    roots = {change: Symbol(f"@root{change.row}") for change in changes}
    for change, y in new.items():
        k, row, gap = change.power, change.row, y ** (1 / change.power)
        pairs = product(enumerate(diffusion[row]), repeat=2)
        variance = Add(*(a * b * equations.correlation_of(i, j) for (i, a), (j, b) in pairs))
        terms = k * change.side * y / gap * drift[row] + k * (k - 1) / 2 * y / gap**2 * variance
        drift[row] = powsimp(expand_mul(terms))
        scale = k * change.side * y**S.Half / gap
        diffusion[row] = [roots[change] * powsimp(scale * entry) for entry in diffusion[row]]
    final = {y: Larger(states[c.row], c.floor * LENGTH) for c, y in new.items()}
    final |= {root: states[c.row] ** S.Half for c, root in roots.items()}
    return replace(
        equations,
        calculus="ito",
        parameters=(*equations.parameters, *added),
        drift=tuple(entry.xreplace(final) for entry in drift),
        diffusion=tuple(tuple(entry.xreplace(final) for entry in row) for row in diffusion),
        nonnegative=tuple(
            dict.fromkeys([*equations.nonnegative, *(states[c.row] for c in changes)])
        ),
        offsets=tuple((o, e.xreplace(old).xreplace(final)) for o, e in equations.offsets),
    )
