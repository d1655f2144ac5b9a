"""Conditions whose two sides are equal with a chance of their own, though rounding parts them.

Eight jumps of 0.1 come to 0.7999999999999999, and exp(x) is just short of 120 where x has stopped
at log(120). Such a comparison is moved by a bound on that rounding, so that a tie counts as one.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from sympy import Add, Expr, Mul, Rational, S, Symbol, exp

from numerics.analysis.equations import (
    CONDITIONS,
    KINKS,
    SLACK,
    UNSMOOTH,
    Equations,
    rewrite,
    switch,
)
from numerics.problems.laws import Law
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    AtLeast,
    Choose,
    DateMax,
    DateMean,
    DateMin,
    DateProduct,
    DateSum,
    Magnitude,
    PathFunctional,
    Recursion,
    Smaller,
)

#: The relative rounding of a point on a wall, and of a sum or product of up to 10,000 terms.
_ROUNDED, _ACCUMULATED = Rational(4, 10**15), Rational(1, 10**12)
#: The rounding of as many jumps, as a share of one. No run with jumps could resolve it.
_OF_A_JUMP = Rational(1, 10**8)
#: A slack is finite, or it would leave an infinite side undefined.
_MOST_SLACK = S(10) ** 300

#: For some symbols, how far rounding may have moved them.
Roundings = Mapping[Symbol, Expr]


@lru_cache(maxsize=64)
def with_ties(equations: Equations) -> Equations:
    """With coefficients and jumps that see ties in the states on a lattice."""
    if not (roundings := _on_lattices(equations)):
        return equations

    def tied(e: Expr) -> Expr:
        return _tied(equations, e, roundings)

    jumps = (replace(j, marks=(), sizes=tuple(map(tied, j.drawn_sizes))) for j in equations.jumps)
    return replace(equations.mapped(tied), jumps=tuple(jumps))


def tolerant(equations: Equations, e: Expr, *, of_walls: bool = False) -> Expr:
    """A payoff or a watched condition that sees ties. A reflecting wall needs fewer of them."""
    roundings = {} if of_walls else dict(_on_lattices(equations))
    if not of_walls and (equations.stop is not None or equations.reflect):
        for x in (*equations.states, TIME):  # paths can end on a wall
            roundings[x] = roundings.get(x, 0) + _ROUNDED * Magnitude(x)
    return _tied(equations, e, roundings)


@lru_cache(maxsize=64)
def _on_lattices(equations: Equations) -> Roundings:
    """For the states without noise whose jumps take only a few values."""
    found = {}
    for row, x in enumerate(equations.states):
        sizes = (_magnitudes(jump.drawn_sizes[row]) for jump in equations.jumps)
        others = [y for y in equations.states if y != x]
        ticks = [size for size in sizes if size != 0 and not size.has(Law, *others)]
        if ticks and not any(equations.diffusion[row]):
            drift = equations.drift[row]
            steady = not (equations.moves(drift) or equations.timed(drift))
            found[x] = _OF_A_JUMP * (Add(*ticks) + int(steady) * HORIZON * Magnitude(drift))
    return found


def _magnitudes(e: Expr) -> Expr:
    """A bound on |e| that holds whichever way its conditions go."""
    if isinstance(e, CONDITIONS):
        return S.One
    if isinstance(e, Choose):
        return Add(*map(_magnitudes, e.args[1:]))
    return e.func(*map(_magnitudes, e.args)) if e.is_Add or e.is_Mul else Magnitude(e)


def _tied(equations: Equations, e: Expr, roundings: Roundings) -> Expr:
    def moved(part: Expr) -> Expr:
        if not (isinstance(part, CONDITIONS) and equations.moves(part)):
            return part
        slack = _rounding(equations, switch(part), roundings)
        slack = Smaller(slack, _MOST_SLACK) if slack.has(*roundings, PathFunctional) else slack
        slack += SLACK if part.has(*equations.inexact) else 0
        return part.func(part.args[0] + (slack if part.func is AtLeast else -slack), part.args[1])

    return rewrite(e, moved)


def _rounding(equations: Equations, e: Expr, roundings: Roundings) -> Expr:
    """A bound on the rounding of e, or 0 if none of its parts has atoms."""
    if not e.args or isinstance(e, (*CONDITIONS, Recursion)):
        return roundings.get(e, S.Zero)
    parts = [_rounding(equations, part, roundings) for part in e.args]
    if isinstance(e, DateSum | DateMean | DateProduct) and (
        parts[0] != 0 or any(equations.moves(p) for p in e.atoms(*UNSMOOTH))
    ):
        size = Magnitude(e) if isinstance(e, DateProduct) else e.func(Magnitude(e.args[0]))
        carried = e.func(parts[0]) if parts[0] != 0 and not isinstance(e, DateProduct) else 0
        return _ACCUMULATED * size + carried
    if not any(parts):
        return S.Zero
    if e.is_Add or isinstance(e, (*KINKS, Choose)):
        return Add(*parts)
    if e.is_Mul:
        return Add(
            *(part * Magnitude(Mul(*e.args[:k], *e.args[k + 1 :])) for k, part in enumerate(parts))
        )
    if isinstance(e, PathFunctional):
        kind = DateMax if isinstance(e, DateMin) else e.func
        return kind(parts[0], *e.args[1:]) if parts[0].has(*roundings) else parts[0]
    return Magnitude(e) * (parts[0] + _ROUNDED if e.func is exp else 4 * _ROUNDED)
