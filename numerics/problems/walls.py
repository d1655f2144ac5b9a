"""The keys `stop` and `reflect`, and coefficients that seem to imitate them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import isfinite

from sympy import Add, Expr, Mul, S, Symbol

from freelie import InputError
from numerics.problems.equations import SDE
from numerics.problems.expressions import Scope
from numerics.problems.functions import balanced, condition
from numerics.problems.printing import format_expression
from numerics.problems.scope import Place
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    AtLeast,
    Greater,
    Larger,
    Magnitude,
    Smaller,
    all_parts,
    evaluate,
)
from numerics.problems.tables import as_list
from verify.parsing import located

#: A drift that is switched on with this rate or speed, in units of T, is a wall in disguise.
_HUGE = 500


def _conditions(value: object, scope: Scope, key: str) -> list[Expr]:
    items = [] if value is None else [value] if (listed := as_list(value)) is None else listed
    with located(key):
        found = [condition(scope.read(item, Place.EQUATION)) for item in items]
        for mark in (m for m in scope.marks.values() if any(e.has(m) for e in found)):
            raise InputError(f"{mark} is drawn at each jump, so only a jump's size can use it.")
    return found


def read_stop(value: object, scope: Scope) -> Expr | None:
    """A condition, or a list of which any one stops the path."""
    found = _conditions(value, scope, "stop")
    return balanced(Larger, *found) if found else None


def read_reflect(value: object, scope: Scope) -> tuple[Expr, ...]:
    """One comparison for each wall, which holds on the side where the paths stay."""

    def walls(test: Expr) -> Iterator[Expr]:
        for part in Mul.make_args(test):
            if not (isinstance(part, Greater | AtLeast) and part.has(*scope.states.values())):
                raise InputError(
                    "reflect: expected the side of each wall on which a state stays, as in "
                    f'["X >= 0", "X <= 2"], not {format_expression(part)[:80]}.'
                )
            high, low = part.args
            if isinstance(low, Magnitude):
                yield from walls(AtLeast(high, low.args[0]) * AtLeast(low.args[0], -high))
            elif isinstance(low, Larger) or isinstance(high, Smaller):
                sides = [(high, a) for a in low.args] if low.func is Larger else []
                for a, b in sides or [(a, low) for a in high.args]:
                    yield from walls(AtLeast(a, b))
            else:
                yield AtLeast(high, low)

    found = (wall for test in _conditions(value, scope, "reflect") for wall in walls(test))
    return tuple(dict.fromkeys(found))


def stops_at_once(sde: SDE, start: Mapping[Symbol, float]) -> list[str]:
    """A hint if the condition holds at the start, as when it is written like a `reflect`."""
    if sde.stop is None or not sde.stop.free_symbols <= start.keys():
        return []
    hint = "the condition of `stop` holds at the start, so every path stops at once."
    return [hint] * (evaluate(sde.stop, start) == 1)


def require_room(sde: SDE, values: Mapping[Symbol, float], times: Sequence[float]) -> None:
    """Refuse two reflecting walls of one state that meet or cross."""
    for a, b in combinations(sde.reflect, 2):
        width = Add(*(wall.args[0] - wall.args[1] for wall in (a, b)))
        for time in times if not width.has(*sde.states) else ():
            if evaluate(width, {**values, TIME: time}) <= 0:
                raise InputError(
                    f"reflect: {format_expression(a)} and {format_expression(b)} leave no room "
                    f"between them at t = {time:.3g}."
                )


def imitations(sde: SDE, values: Mapping[Symbol, float], initial: tuple[float, ...]) -> list[str]:
    """Hints for equations that switch off at a level, or push back hard beyond one."""
    start = {**values, **dict(zip(sde.states, initial, strict=True)), TIME: values[HORIZON] / 2}
    hints = []
    for x, drift, noise in zip(sde.states, sde.drift, sde.diffusion, strict=True):
        terms = [term for term in (drift, *noise) if term != 0]
        for part in all_parts(terms):
            if not (isinstance(part, Greater | AtLeast | Larger | Smaller) and part.has(x)):
                continue
            shown = format_expression(part)
            cases = (S.Zero, S.One) if isinstance(part, Greater | AtLeast) else part.args
            a, b = ([term.xreplace({part: case}) for term in terms] for case in cases)
            switched = isinstance(part, Greater | AtLeast) and any(e != 0 for e in noise)
            if switched and any(all(e == 0 for e in side) for side in (a, b)):
                hints.append(
                    f"d{x.name} switches off at {shown}, as at a barrier. The key `stop`, or "
                    "ever(...) in an expectation, is faster and more accurate."
                )
                break
            push = a[0] - b[0] if drift != 0 else S.Zero
            size = abs(start[x]) or 1.0
            rate = max(abs(evaluate(push, start)) / size, abs(evaluate(push.diff(x), start)))
            if isfinite(rate) and rate * values[HORIZON] >= _HUGE:
                hints.append(
                    f"the drift of {x.name} is huge beyond {shown}, as at a wall. The key "
                    "`reflect` is faster and more accurate."
                )
                break
    return hints
