"""Giving the names in a parsed expression their meaning, and building it in SymPy."""

from collections.abc import Sequence

import sympy
from sympy import Add, Expr, Rational, S, Symbol

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.problems import advice
from numerics.problems.allowed import checked
from numerics.problems.functions import (
    CONTINUOUS,
    DATE_FUNCTIONALS,
    FUNCTIONS,
    SYNONYMS,
    balanced,
    condition,
    flattened,
    power,
    product,
)
from numerics.problems.laws import LAWS
from numerics.problems.lookups import Lookup, curve
from numerics.problems.scope import Names, Place, names_in
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    At,
    AtLeast,
    Greater,
    Larger,
    Previous,
    Sensitivity,
)
from verify.parsing import (
    LIST,
    MAX_TOKENS,
    PI,
    Call,
    Name,
    Node,
    Number,
    Operation,
    describe,
    expression_tree,
    located,
)

MAX_PARTS = 2 * MAX_TOKENS

_BUILT_IN = {
    "t": TIME,
    "T": HORIZON,
    TIME.name: TIME,
    HORIZON.name: HORIZON,
    **dict.fromkeys(("pi", "π", PI), sympy.pi),
}


#: These give way to a declared name, which a file may have had before they existed.
_SPECIAL_FORMS = (*CONTINUOUS, *LAWS, "interp", "previous", "diff")
_ALONG_THE_PATH = (Place.EXPECTATION, Place.DATE, Place.FOLD)
_WITHOUT_STATES = (Place.SETTING, Place.INITIAL, Place.CLOCK)


class Scope(Names):
    """Reads expressions in the declared names."""

    def read(self, value: object, place: Place, label: str = "") -> Expr:
        """Text, a number or a SymPy expression, in the allowed nodes only.

        `label` tells the draws of its laws from those of other expressions.

        >>> scope = Scope({"S": Symbol("S")}, {"lambda": Symbol("lambda")})
        >>> scope.read("max(S - 0.5, 0) * (S < lambda)", Place.EXPECTATION)
        Greater(lambda, S)*Larger(S - 1/2, 0)
        """
        return checked(Builder(self, label).whole(self.tree(value), place))

    @staticmethod
    def is_built_in(name: str) -> bool:
        return name in (*_BUILT_IN, "e", "horizon")

    def variable(self, name: str) -> Symbol:
        """What a derivative can be taken by: a parameter, T, or a state for its initial value."""
        known = {**dict.fromkeys(("T", "horizon", HORIZON.name), HORIZON), **self.states}
        if (symbol := {**known, **self.parameters}.get(name)) is None:
            hint = did_you_mean(name, [*self.parameters, *self.states, "T"])
            raise InputError(
                f"cannot differentiate by {describe(name)}: it is not a parameter, a state or T. "
                + ("Move it to [parameters]." if name in self.definitions else hint)
            )
        return symbol

    def tree(self, value: object) -> Node:
        """Refuses a SymPy constant that has the name of a declared state or parameter."""
        for name in ("E", "I") if isinstance(value, sympy.Basic) else ():
            if name in self and value.has(getattr(sympy, name)):  # type: ignore[attr-defined]
                raise InputError(
                    f"this holds SymPy's constant {name}, not the declared {name}. "
                    f"Use sympy.Symbol({name!r}), or give the expression as text."
                )
        if isinstance(value, sympy.Basic) and value.has(Lookup):  # from another problem
            value = value.replace(lambda part: isinstance(part, Lookup), _as_written)
        return expression_tree(value)


class Builder:
    """Builds the trees of one expression."""

    def __init__(self, scope: Scope, label: str = "") -> None:
        self.scope, self.label, self.draws = scope, label, 0
        # Short text can stand for a vast tree: sign(x) and 0 < x < 1 each hold x twice.
        self.parts = 0
        self.copies = 1

    def whole(self, node: Node, place: Place) -> Expr:
        """Only a whole expectation can be a derivative."""
        meant, averaged = node, place is Place.EXPECTATION
        while isinstance(meant, Name) and meant.name in self.scope.definitions:
            meant = self.scope.definitions[meant.name]
        if isinstance(meant, Call) and averaged and self.meaning(meant.function) == "diff":
            return self.derivative(meant.arguments)
        return self.build(node, place)

    def count(self) -> None:
        self.parts += self.copies
        if self.parts > MAX_PARTS:
            raise InputError(f"written out in full, it has more than {MAX_PARTS:,} parts.")

    def build(self, node: Node, place: Place) -> Expr:
        self.count()
        match node:
            case Number(value):
                return Rational(value.numerator, value.denominator)
            case Name(name):
                return self.name(name, place)
            case Call(function, arguments):
                return self.call(function, arguments, place)
            case Operation("^", (Name("e"), exponent)) if "e" not in self.scope:
                return self.call("exp", (exponent,), place)
        return _operate(node.operator, [self.build(operand, place) for operand in node.operands])

    def name(self, name: str, place: Place) -> Expr:
        scope = self.scope
        if name in scope.parameters:
            return scope.parameters[name]
        if name in scope.definitions:
            # Its laws are drawn once, however often it is used.
            outer, self.label, self.draws = (self.label, self.draws), f"definitions.{name}", 0
            with located(f"in {name}"):
                formula = self.build(scope.definitions[name], place)
            self.label, self.draws = outer
            return formula
        if name in scope.tables:
            raise InputError(f"the table {name} needs its place, as in {name}(t).")
        if name in scope.marks:
            if place not in (Place.EQUATION, Place.MARK):
                raise InputError(f"{name} is drawn at each jump, so only a jump's size can use it.")
            return scope.marks[name]
        symbol = scope.states.get(name, _BUILT_IN.get(name))
        if symbol is None:
            raise InputError(advice.about_unknown(name, scope, place, bool(_function_name(name))))
        moves = name in scope.states or (symbol == TIME and place is not Place.CLOCK)
        if moves and place in _WITHOUT_STATES:
            raise InputError(
                f"{describe(name.lstrip('@'))} changes with time, and only {place.value} can "
                "stand here."
            )
        return symbol

    def meaning(self, written: str) -> str | None:
        """The built-in function that is meant, if any."""
        name, scope = _function_name(written), self.scope
        yields = not written.islower() or name in _SPECIAL_FORMS or written in scope.tables
        return None if yields and written in scope else name

    def call(self, written: str, arguments: Sequence[Node], place: Place) -> Expr:
        if (name := self.meaning(written)) is None:
            return self.called_name(written, arguments, place)
        if name == "interp":
            return self.interpolation(arguments, place)
        if name in LAWS:
            return self.law(name, arguments, place)
        if name == "diff":
            raise InputError(
                "diff(e, p) is the derivative of the mean of e, so it must be a whole expectation. "
                "Move any factor inside it."
            )
        if name not in FUNCTIONS:
            return self.functional(name, arguments, place)
        build, fewest, most, copies = FUNCTIONS[name]
        if name in ("max", "min") and len(arguments) == 1:
            raise InputError(
                f"{name} takes two or more arguments, as in {name}(S - K, 0). "
                f"Over the dates, write {name}imum(S)."
            )
        plain = [isinstance(argument, Number) for argument in arguments]
        if name in ("max", "min") and not plain[0] and sum(plain) > 1:
            raise InputError(
                f"{name} is given two plain numbers, so a comma has probably split one. Write "
                "decimals with a point, and no separator between thousands."
            )
        if not fewest <= len(arguments) <= most:
            count = f"{fewest} or {most}" if most > fewest else fewest
            raise InputError(
                f"{name} takes {count} argument{'s' * (most > 1)}, not {len(arguments)}."
            )
        self.copies *= copies
        operands = [flattened(self.build(argument, place)) for argument in arguments]
        self.copies //= copies
        return build(*operands)

    def called_name(self, name: str, arguments: Sequence[Node], place: Place) -> Expr:
        """`S(t)` is the state S, and in an expectation `S(0.5)` is its value at that time."""
        scope = self.scope
        if name in scope.tables:
            atom = scope.tables[name]
            if len(arguments) != len(atom.table.axes):
                kind = ("a curve, and takes 1 argument", "a surface, and takes 2 arguments")
                raise InputError(f"{name} is {kind[len(atom.table.axes) - 1]}.")
            return Lookup(atom, S.Zero, *(self.build(x, place) for x in arguments))
        if (name in scope.states or name in scope.definitions) and len(arguments) == 1:
            if arguments[0] == Name("t") and "t" not in scope:
                return self.name(name, place)
            if place is Place.EQUATION and "t" in names_in(arguments[0]) and name in scope.states:
                raise InputError(
                    f"{name}(...) looks at another time. {advice.DELAY} To multiply, write "
                    f"{name}*(...)."
                )
            if place in _ALONG_THE_PATH and name in scope.states:
                time = self.build(arguments[0], Place.SETTING)
                if time.is_Add and not time.has(HORIZON) and 1 in time.args:
                    raise InputError(
                        f"{name}(1 + ...) could be a product or the value at a time. "
                        f"Write {name}*(...) or at({name}, ...)."
                    )
                return self.functional("at", (Name(name), arguments[0]), place)
        if scope.is_differential(name):
            raise InputError(f"{name} is not a function. Write {name} alone, or {name}*(...).")
        if name in scope or name in _BUILT_IN:
            raise InputError(
                f"{describe(name)} is not a function. To multiply, write {name}*(...)."
            )
        known = [*FUNCTIONS, *DATE_FUNCTIONALS, "at", *_SPECIAL_FORMS, *scope.tables]
        hint = advice.about_name(name, in_equation=place is Place.EQUATION, called=True)
        if name.lower() in ("int", "integrate"):
            hint = 'For an integral over time, write integral(r), or add a state: dI = "r*dt".'
        raise InputError(f"unknown function {describe(name)}. {hint or did_you_mean(name, known)}")

    def interpolation(self, arguments: Sequence[Node], place: Place) -> Expr:
        lists = [a.arguments for a in arguments if isinstance(a, Call) and a.function == LIST]
        if (len(arguments), len(lists)) != (3, 2):
            raise InputError("interp takes a place and two lists, as in interp(t, [0, 1], [2, 3]).")
        xs, ys = ([self.build(item, Place.SETTING) for item in items] for items in lists)
        copies = 1 if all(e.is_number for e in (*xs, *ys)) else len(xs)
        self.copies *= copies
        x = self.build(arguments[0], place)
        self.copies //= copies
        return curve(x, xs, ys)

    def law(self, name: str, arguments: Sequence[Node], place: Place) -> Expr:
        law = LAWS[name]
        if place not in (Place.INITIAL, Place.MARK):
            raise InputError(
                f"{name}(...) is a random draw, which only [initial] and [jumps] can hold. For a "
                'random parameter K, add a state with dK = "0" and draw its initial value. Noise '
                "in an equation is written with dW."
            )
        if len(arguments) != len(law.signature):
            raise InputError(f"write {name}({', '.join(law.signature)}).")
        self.draws += 1
        normal = Symbol(f"@{self.label}#{self.draws}")
        return law(normal, *(self.build(argument, place) for argument in arguments))

    def derivative(self, arguments: Sequence[Node]) -> Expr:
        by, inner = list(arguments[1:]), self.whole(arguments[0], Place.EXPECTATION)
        if len(by) == 2 and isinstance(by[1], Number) and by[1].value in (1, 2):
            by = by[:1] * int(by[1].value)
        names = [node.name for node in by if isinstance(node, Name)]
        payoff, *earlier = inner.args if isinstance(inner, Sensitivity) else [inner]
        if len(names) < len(by) or not by or len(by) + len(earlier) > 2:
            raise InputError(
                "write diff(e, p), diff(e, p, 2) or diff(e, p, q). There are no higher derivatives."
            )
        return Sensitivity(payoff, *earlier, *map(self.scope.variable, names))

    def functional(self, name: str, arguments: Sequence[Node], place: Place) -> Expr:
        if name == "previous":
            if place is not Place.FOLD or len(arguments) != 1:
                raise InputError(
                    "previous takes one argument, and stands inside sum, mean, prod, maximum or "
                    "minimum: sum(log(S/previous(S))^2)."
                )
            return Previous(self.build(arguments[0], place))
        if place in (Place.DATE, Place.FOLD):
            raise InputError(advice.about_nesting(name))
        if name in ("maximum", "minimum") and len(arguments) > 1:  # as NumPy spells max and min
            return self.call(name[:3], arguments, place)
        if place is not Place.EXPECTATION:
            raise InputError(advice.about_looking_back(name))
        if name == "at":
            if len(arguments) != 2:
                raise InputError("at takes an expression and a time, as in at(S, 0.5).")
            return At(self.build(arguments[0], Place.DATE), self.build(arguments[1], Place.SETTING))
        if name in CONTINUOUS:
            if len(arguments) != 1:
                raise InputError(
                    f"{name} takes one argument, and runs over all times. For a window, use t: "
                    "ever(S > B and t > 0.5), integral(r*(t > 0.5))."
                )
            return CONTINUOUS[name](self.build(arguments[0], Place.DATE))
        if len(arguments) != 1:
            raise InputError(f"{name} takes one argument, and runs over the dates: {name}(S).")
        return DATE_FUNCTIONALS[name](self.build(arguments[0], Place.FOLD))


def _as_written(lookup: Lookup) -> Expr:
    name, rows = lookup.args[0].name, (*lookup.table.axes, lookup.table.values)
    lists = (sympy.Function(LIST)(*(Rational(repr(x)) for x in row)) for row in rows)
    return sympy.Function(name)(*lookup.place, *(lists if name == "interp" else ()))


def _function_name(written: str) -> str | None:
    name = SYNONYMS.get(written.lower(), written.lower())
    return name if name in FUNCTIONS or name in (*DATE_FUNCTIONALS, "at", *_SPECIAL_FORMS) else None


def _operate(operator: str, operands: Sequence[Expr]) -> Expr:
    match operator:
        case "+":
            return Add(*operands)
        case "*":
            return product(operands)
        case "-":
            return -operands[0]
        case "/":
            return power(operands[0], S.NegativeOne)
        case "^":
            return power(*operands)
        case ">" | ">=":
            return (Greater if operator == ">" else AtLeast)(*operands)
        case "<" | "<=":
            return (Greater if operator == "<" else AtLeast)(*reversed(operands))
        case "and":
            return product([*map(condition, operands)])
        case "or":
            return balanced(Larger, *map(condition, operands))
    return 1 - condition(operands[0])
