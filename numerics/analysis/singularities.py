"""Where an SDE's coefficients are undefined or not smooth, read off its equations."""

from dataclasses import dataclass
from functools import lru_cache

from sympy import Add, Expr, Mul, acos, asin, cos, log, tan

from numerics.analysis.equations import CONDITIONS, UNSMOOTH, Equations, is_root, parts_of, rewrite
from numerics.problems.lookups import Lookup
from numerics.problems.symbols import TIME, Larger

#: A constant this small under a root is there to avoid zero, and smooths nothing that a step sees.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Singularities:
    #: Expressions under a fractional power, which must not be negative.
    roots: tuple[Expr, ...]
    #: Denominators that depend on the state. A path must not jump across their zeros.
    poles: tuple[Expr, ...]
    #: Some coefficient is undefined for some state or time.
    partial: bool
    #: Some coefficient has a kink or a jump as a function of the state.
    kinked: bool
    jumps: bool
    kinked_noise: bool
    #: A diffusion coefficient may jump, or has a cusp. The Stratonovich form then misses what
    #: happens there, and a scheme built on it settles on a wrong value.
    rough: bool
    #: All kinks are those of tables, whose slopes are bounded and change by little.
    only_tables: bool


@lru_cache(maxsize=64)
def singularities_of(equations: Equations) -> Singularities:
    moves = equations.moves

    def varies(part: Expr) -> bool:
        return moves(part) or TIME in part.free_symbols

    def has_kink(part: Expr) -> bool:
        return any(isinstance(p, UNSMOOTH) and moves(p) for p in parts_of([part]))

    def is_cusp(part: Expr) -> bool:
        """A root whose base reaches zero without turning negative, so that no NaN gives it away."""
        if not is_root(part):
            return False
        floor, squares = part.base.as_coeff_Add()
        touches = 0 <= floor < _NEGLIGIBLE and all(
            any(f.is_Pow and f.exp.is_even and moves(f) for f in Mul.make_args(term))
            for term in Add.make_args(squares)
        )
        # The square root of a sum of squares has only a kink, which does no such harm.
        return has_kink(part.base) or (touches and not (part.exp.is_Number and 2 * part.exp >= 1))

    parts = [part for part in parts_of(equations.terms) if varies(part)]
    certain = [part for part in parts_of(equations.terms, certain=True) if varies(part)]
    roots = [part.base for part in certain if is_root(part) and varies(part.base)]
    poles = [p.base for p in certain if p.is_Pow and p.exp.is_Integer and p.exp < 0]
    poles += [cos(part.args[0]) for part in certain if isinstance(part, tan)]
    return Singularities(
        roots=tuple(dict.fromkeys(roots)),
        poles=tuple(dict.fromkeys(filter(moves, poles))),
        partial=any(
            isinstance(part, (log, asin, acos))
            or (part.is_Pow and varies(part.base) and not (part.exp.is_Integer and part.exp > 0))
            for part in parts
        ),
        kinked=any(map(has_kink, equations.terms)),
        kinked_noise=any(map(has_kink, equations.noise_terms)),
        jumps=any(isinstance(part, CONDITIONS) and moves(part) for part in parts),
        rough=any(
            moves(part) and (isinstance(part, CONDITIONS) or is_cusp(part))
            for part in parts_of(equations.noise_terms)
        ),
        only_tables={p.func for p in parts if isinstance(p, UNSMOOTH) and moves(p)} == {Lookup},
    )


def truncated(expression: Expr, equations: Equations) -> Expr:
    """Full truncation (Lord, Koekkoek and van Dijk 2010): no root sees a negative number.

    A state that a root keeps non-negative is replaced by its positive part everywhere, so that
    the drift cannot carry it further below zero.
    """
    roots = singularities_of(equations).roots
    if not (roots or equations.nonnegative):
        return expression
    alone = {x: Larger(x, 0) for x in expression.free_symbols.intersection(equations.nonnegative)}

    def clamp(part: Expr) -> Expr:
        if is_root(part) and part.base in roots and part.base not in alone:
            return Larger(part.base, 0) ** part.exp
        return part

    return rewrite(expression, clamp).xreplace(alone)
