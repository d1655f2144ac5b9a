"""Changes of variable that turn a pole or explosive noise into a square-root process.

Let g be a state's distance from a wall, and Y = g^k. A drift like 1/g that keeps paths off the
wall becomes a constant for k = 2, as in the Bessel process. Noise like g^β with β > 1 becomes
like √Y for k = 2 - 2β, as in the 3/2 model, and the infinite end becomes a wall that repels.
If the state can also reach its own wall, g is measured from a point beyond that.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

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
#: Infinity at this many standard deviations takes under 1e-8 of the mean.
_OUT_OF_REACH = 6.0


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


class _End(NamedTuple):
    """A singular end of a state's domain."""

    side: int
    power: float
    #: The variance of Y over Y, and twice its drift over that.
    strength: float
    feller: float
    #: Whether the state can reach the place, so that g must be measured from beyond it.
    reached: bool
    #: Whether it can go on to the other side.
    passes: bool


def _end_of(survey: Survey, row: int, place: Expr) -> _End | None:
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
    elif far > 1 + _SLACK:
        k, end, least = round(2 - 2 * far, 6), 3, 1.0  # below this, the solution explodes
    else:
        return None
    feller = float((1 + (2 * pushes[end] * gaps[end] / variances[end] - 1) / k).min())
    strength = float(np.median(k * k * variances[end] * gaps[end] ** (k - 2)))
    reached = k < 0 and not (near > 1 - _SLACK and start)
    outward = (pushes[1] < np.minimum(pushes[0] / 2, 0)).any()  # and not vanishing at the place
    passes = k < 0 and bool(near < _SLACK or outward)
    return _End(side, k, strength, feller, reached, passes) if feller > least - 1e-6 else None


@lru_cache(maxsize=16)
@np.errstate(all="ignore")
def untamed(survey: Survey) -> list[Symbol]:
    """The states that may be strict local martingales, and that no change of variable covers.

    Their noise grows faster than they do, on both sides, with no drift to hold them back. Every
    step keeps a martingale's mean, where the solution loses some of it at infinity.
    """
    system, found = survey.system, []
    for row, x in enumerate(system.equations.states):
        ends = [_end_of(survey, row, place) for place in _ends(system.equations, row)[0]]
        if all(end and end.passes and end.feller < 1 - 1 / end.power + _SLACK for end in ends):
            # The distance to infinity in standard deviations is ∫ dx/σ.
            gaps = np.append(0, np.geomspace(_NEARER, _FAR, 200)) * (
                abs(system.initial[row]) or 1.0
            )
            probes = system.initial[:, None, None] + np.eye(len(system.initial))[row][
                :, None, None
            ] * [gaps, -gaps]
            (variances,) = system.at([_ends(system.equations, row)[2]], system.horizon / 2, probes)
            distances = (np.diff(gaps) / np.sqrt(variances[:, 1:] * system.horizon)).sum(1)
            found += [x] * bool(np.nanmin(distances) < _OUT_OF_REACH)
    return found


@np.errstate(all="ignore")
def changed(survey: Survey) -> tuple[System, tuple[Change, ...]]:
    """The system in the new variables, which keep the symbols of the old ones."""
    system, changes, added = survey.system, [], {LENGTH: _INSTANT}
    equations, initial = system.equations, system.initial.copy()
    for row in range(len(initial)):
        for place in _ends(equations, row)[0]:
            if (end := _end_of(survey, row, place)) and not end.passes:
                power, floor, shift = (
                    Symbol(f"@{name}{row}") for name in ("power", "floor", "shift")
                )
                gap = abs(initial[row] - system.at([place], 0.0, initial)[0])
                beyond = end.reached * (gap or 1.0)
                # The drift of Y is at least a quarter of its strength, and acts for h/4 at the end.
                added |= {power: end.power, floor: end.strength / 16, shift: beyond}
                origin = place - end.side * shift if end.reached else place
                k = Integer(end.power) if end.power % 1 == 0 else power
                changes.append(Change(row, origin, end.side, k, floor))
                initial[row] = (gap + beyond) ** end.power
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

    def renamed(e: Expr) -> Expr:
        return e.xreplace(old).xreplace(final)

    # Only the scouts see the events in the new variables, and can do without some of them.
    rows = {change.row for change in changes}
    jumps = (
        replace(
            jump,
            marks=(),
            sizes=tuple(renamed(e) * int(i not in rows) for i, e in enumerate(jump.drawn_sizes)),
        )
        for jump in equations.jumps
    )
    return replace(
        equations,
        jumps=tuple(jumps),
        stop=None if equations.stop is None else renamed(equations.stop),
        reflect=tuple(map(renamed, equations.reflect)),
        starts=tuple(start for start in equations.starts if start[0] not in rows),
        calculus="ito",
        parameters=(*equations.parameters, *added),
        drift=tuple(entry.xreplace(final) for entry in drift),
        diffusion=tuple(tuple(entry.xreplace(final) for entry in row) for row in diffusion),
        nonnegative=tuple(
            dict.fromkeys([*equations.nonnegative, *(states[c.row] for c in changes)])
        ),
        offsets=tuple((o, renamed(e)) for o, e in equations.offsets),
    )
