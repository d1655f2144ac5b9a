"""What is watched along a path, in the form that the steps take it.

A condition becomes alternatives, each a condition on time and some half-spaces. A step knows the
chance that its Brownian bridge touches one half-space. Where several things depend on the same
excursion, separate chances would miss how they go together, so the excursion is drawn instead.
"""

from itertools import product

import sympy
from sympy import Add, Expr, Mul, S, Symbol

from freelie import InputError
from numerics.analysis.equations import CONDITIONS, KINKS, parts_of, switch
from numerics.problems.functions import balanced
from numerics.problems.symbols import (
    AtLeast,
    Choose,
    Greater,
    Larger,
    Magnitude,
    PathFunctional,
    Smaller,
)

#: Each alternative costs a bridge in every step.
_MOST_ALTERNATIVES = 256
#: In the place of a coin: the chance itself is used; and there is no noise, so it is 0 or 1.
CHANCE, SURE = S.Zero, S.One

#: Comparisons that must all hold.
Alternative = tuple[Expr, ...]


class Touch(PathFunctional):
    """`Touch(comparison, coin)`: the comparison holds at some time of a step.

    The coin is a Brownian motion whose increment decides how far the excursion goes.
    """


class AllOf(PathFunctional):
    """`AllOf(gate, touch, ...)`. The gate is a condition on time and parameters alone."""


class AnyOf(PathFunctional):
    """`AnyOf(all_of, ...)`. In a payoff, it is 1 if one of them has ever held."""

    @property
    def condition(self) -> Expr:
        """At one instant."""
        cases = (Mul(a.args[0], *(touch.args[0] for touch in a.args[1:])) for a in self.args)
        return balanced(Larger, *cases)


class Peak(PathFunctional):
    """`Peak(e, coin)`: the running maximum."""


class Mixture(sympy.Function):  # type: ignore[misc]
    """`Mixture(p, a, b)` is p a + (1 - p) b. A case without weight may be undefined."""


def negated(comparison: Expr) -> Expr:
    return (AtLeast if comparison.func is Greater else Greater)(*comparison.args[::-1])


def extreme_of(e: Expr, states: frozenset[Symbol]) -> tuple[bool, Expr, Expr] | None:
    """(True, a, b) if e is max(a, b) by its form, and (False, a, b) if it is min(a, b)."""
    for term in Add.make_args(e):
        factor, kink = term.as_coeff_Mul()
        if isinstance(kink, KINKS) and not states.isdisjoint(kink.free_symbols):
            a, b = (kink.args[0], -kink.args[0]) if isinstance(kink, Magnitude) else kink.args
            largest = isinstance(kink, Smaller) == bool(factor < 0)
            return largest, e - term + factor * a, e - term + factor * b
    return None


def alternatives(test: Expr, states: frozenset[Symbol], holds: bool = True) -> list[Alternative]:
    """The disjunctive normal form of a condition, or of its negation."""

    def of(part: Expr, sense: bool = holds) -> list[Alternative]:
        return alternatives(part, states, sense)

    def joined(cases: list[list[Alternative]], either: bool) -> list[Alternative]:
        found: list[Alternative] = [] if either else [()]
        for case in cases:
            both = (tuple(dict.fromkeys(a + b)) for a, b in product(found, case))
            found = list(dict.fromkeys([*found, *case] if either else both))
            if len(found) > _MOST_ALTERNATIVES:
                raise InputError(
                    f"a watched condition has more than {_MOST_ALTERNATIVES} cases. Simplify it."
                )
        return found

    if test.is_Number:
        return [()] if bool(test) == holds else []
    if states.isdisjoint(test.free_symbols):
        return [(test if holds else 1 - test,)]
    if test.is_Add:
        return of(1 - test, not holds)
    if test.is_Pow:
        return of(test.base)
    if isinstance(test, Choose):
        case, a, b = test.args
        return joined(
            [joined([of(case, c), of(e)], False) for c, e in ((True, a), (False, b))], True
        )
    if not isinstance(test, CONDITIONS):
        return joined([*map(of, test.args)], isinstance(test, Larger) == holds)
    if not holds:
        return of(negated(test), True)
    inner = (p for p in parts_of(test.args) if isinstance(p, CONDITIONS))
    for case in (p for p in inner if not states.isdisjoint(p.free_symbols)):
        return of(Choose(case, *(test.xreplace({case: value}) for value in (S.One, S.Zero))))
    if extreme := extreme_of(switch(test), states):
        largest, *sides = extreme
        return joined([of(test.func(side, 0)) for side in sides], largest)
    return [(test,)]
