"""What a finished expression may consist of, and the parts of it that hold only parameters."""

import math
from collections.abc import Iterable
from typing import Any

import sympy
from sympy import Expr, Symbol

from freelie import InputError
from numerics.problems.functions import (
    MAX_EXPONENT,
    OUT_OF_RANGE,
)
from numerics.problems.laws import Law
from numerics.problems.lookups import Lookup, TableAtom
from numerics.problems.symbols import (
    POINTWISE,
    TIME,
    PathFunctional,
    all_parts,
    evaluate,
)
from verify.parsing import (
    MAX_DIGITS,
    TOO_LONG,
)


def checked(expr: Expr) -> Expr:
    """The same expression, once it is clear that SymPy has not rewritten it out of bounds."""
    for part in all_parts([expr]):
        if part.is_Rational:
            if max(part.p.bit_length(), part.q.bit_length()) > MAX_DIGITS * math.log2(10) + 1:
                raise InputError(TOO_LONG)
            if part.p and not abs(evaluate(part, {})) > 0:
                raise InputError(OUT_OF_RANGE)
        elif part.is_Pow and part.exp.is_Rational and abs(part.exp.p) > MAX_EXPONENT * part.exp.q:
            raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT:,}.")
        elif not _is_allowed(part):
            raise InputError("a part of this expression is not a finite real number.")
    return expr


def _is_allowed(part: Any) -> bool:
    if part.args:
        return part.func in POINTWISE or isinstance(part, PathFunctional | Law | Lookup)
    return isinstance(part, Symbol | TableAtom) or part in (sympy.pi, sympy.E)


def fixed_parts(expressions: Iterable[Expr], states: Iterable[Symbol]) -> tuple[Expr, ...]:
    """The powers and functions of parameters alone that every path has to evaluate."""
    moving = {*states, TIME}
    return tuple(
        part
        for part in all_parts(expressions, certain=True)
        if (part.is_Pow or part.is_Function)
        and not moving & part.free_symbols
        and not part.has(PathFunctional, Law)
    )
