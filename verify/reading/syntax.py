"""The parser of the expression language. It builds a tree and gives no name a meaning.

From the loosest binding to the tightest:

    or;  and;  not;  < <= > >= (chained);  + -;  * /;  signs and √;  ^ (to the right)

Long sums and products are flat, so that only brackets, signs and powers add depth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NoReturn

from freelie.errors import InputError
from verify.reading.files import tidy
from verify.reading.messages import describe
from verify.reading.tokens import Token, tokenize

MAX_DEPTH = 60
MAX_DIGITS = 4000  # Python refuses to print integers of more than 4,300 digits
TOO_DEEP = f"brackets, signs and powers are nested more than {MAX_DEPTH} deep."
TOO_LONG = f"a number here needs more than the limit of {MAX_DIGITS:,} digits."
COMPLEX = "Complex numbers are not supported: write the real and the imaginary part separately."


@dataclass(frozen=True, slots=True)
class Number:
    """A literal. A decimal one has its significant digits and its unit in the last place."""

    value: Fraction
    digits: int = 0
    ulp: Fraction = Fraction(0)


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Operation:
    """`+`, `*`, `and`, `or` of any number of operands; `^`, `<`, `<=`, `>`, `>=` of two;
    `-` (the negative), `/` (the reciprocal) and `not` of one.
    """

    operator: str
    operands: tuple["Node", ...]


Node = Number | Name | Call | Operation
#: A list is a `Call` of this name. Only `interp` takes any, after its first argument.
LIST = "[]"

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_COMPARISONS = ("<", "<=", ">", ">=")
_OPERAND_STARTS = ("number", "name", "√", *_BRACKETS)
_HINTS = {
    ",": "Write decimals with a point, and no separator between thousands.",
    "%": "Write 5% as 0.05.",
    "|": "Write abs(x) for |x|, and 'or' between conditions.",
    "&": "Write 'and' between conditions.",
    ".": "Write functions without a prefix, as in exp(x), and numbers with one point.",
    "=": "Give only the right-hand side.",
    "==": "Compare with <, <=, > or >=.",
    "!=": "Compare with <, <=, > or >=.",
    "\\": "LaTeX is not read. Write sqrt(x) and a/b.",
    "∘": 'Write * and set calculus = "stratonovich".',
    "?": "Write if(condition, a, b).",
}


def decimal_number(value: Decimal) -> Number:
    """A decimal at its face value.

    >>> decimal_number(Decimal("0.0250"))
    Number(value=Fraction(1, 40), digits=3, ulp=Fraction(1, 10000))
    """
    _, digits, exponent = value.as_tuple()
    if not isinstance(exponent, int):
        raise InputError(f"{value} is not a finite number.")
    if max(len(digits), len(digits) + exponent, -exponent) > MAX_DIGITS:
        raise InputError(TOO_LONG)
    return Number(Fraction(value), len(digits), Fraction(10) ** exponent)


def parse_expression(text: str) -> Node:
    """The tree of an expression.

    >>> parse_expression("-x")
    Operation(operator='-', operands=(Name(name='x'),))
    """
    return _Parser(text if text.isascii() else tidy(text)).whole()


def _joined(operator: str, operands: list[Node]) -> Node:
    return operands[0] if len(operands) == 1 else Operation(operator, tuple(operands))


class _Parser:
    """Recursive descent, with one method for each level of binding."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def whole(self) -> Node:
        if self.next.kind == "end":
            raise InputError("the expression is empty.")
        node = self.disjunction()
        self.expect("end")
        return node

    def nested(self, level: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(TOO_DEEP)
        node = level()
        self.depth -= 1
        return node

    # `and`, `or` and `not` are keywords only where a name cannot stand.
    def disjunction(self) -> Node:
        alternatives = [[self.comparison()]]
        while self.next.text in ("and", "or"):
            if self.take().text == "or":
                alternatives.append([])
            alternatives[-1].append(self.comparison())
        return _joined("or", [_joined("and", conditions) for conditions in alternatives])

    def comparison(self) -> Node:
        if self.next.text == "not" and self.tokens[self.index + 1].kind in _OPERAND_STARTS:
            self.take()
            return Operation("not", (self.nested(self.comparison),))
        left = self.sum()
        links: list[Node] = []
        while self.next.kind in _COMPARISONS:
            operator, right = self.take().kind, self.sum()
            links.append(Operation(operator, (left, right)))
            left = right
        return _joined("and", links) if links else left

    def sum(self) -> Node:
        terms = [self.product()]
        while self.next.kind in ("+", "-"):
            sign, term = self.take().kind, self.product()
            terms.append(term if sign == "+" else Operation("-", (term,)))
        return _joined("+", terms)

    def product(self) -> Node:
        factors = [self.factor()]
        operator = "*"
        while self.next.kind in ("*", "/", "√"):
            if self.next.kind != "√":
                operator = self.take().kind
            elif operator == "/":  # 7√21 is a product, but 1/2√3 is read in two ways
                self.fail("a/b√c is ambiguous", "Write a/(b*√c) or (a/b)*√c.")
            factor = self.factor()
            factors.append(factor if operator == "*" else Operation("/", (factor,)))
        return _joined("*", factors)

    def factor(self) -> Node:
        if self.next.kind in ("+", "-", "√"):
            prefix, operand = self.take().kind, self.nested(self.factor)
            if prefix == "√":
                return Call("sqrt", (operand,))
            return operand if prefix == "+" else Operation("-", (operand,))
        base = self.atom()
        if self.next.kind != "^":
            return base
        self.take()
        if self.next.kind == "+":  # else (S - K)^+ - 1 would be read as a reciprocal
            self.fail("unexpected '^+'", "Write max(x, 0) for the positive part of x.")
        return Operation("^", (base, self.nested(self.factor)))

    def atom(self) -> Node:
        token = self.next
        if token.kind == "number":
            return self.number()
        if token.kind in _BRACKETS:
            self.take()
            inner = self.nested(self.disjunction)
            self.expect(_BRACKETS[token.kind])
            return inner
        if token.kind != "name":
            found = "the end" if token.kind == "end" else repr(token.text)
            self.fail(f"expected a number or a name but found {found}", _HINTS.get(token.kind, ""))
        self.take()
        if self.next.kind != "(":
            return Name(token.text)
        arguments: list[Node] = []
        while not arguments or self.next.kind == ",":
            self.take()
            listed = arguments and token.text.lower() == "interp" and self.next.kind == "["
            arguments.append(self.nested(self.items if listed else self.disjunction))
        self.expect(")")
        return Call(token.text, tuple(arguments))

    def items(self) -> Node:
        items: list[Node] = []
        while not items or self.next.kind == ",":
            self.take()
            items.append(self.nested(self.disjunction))
        self.expect("]")
        return Call(LIST, tuple(items))

    def number(self) -> Number:
        text = self.take().text
        if len(text.partition("e")[2]) > 12:  # beyond even `Decimal`
            raise InputError(TOO_LONG)
        number = decimal_number(Decimal(text))
        if not text.isdigit():
            return number
        if text[0] == "0" and number.value:  # a piece of a date, or of 1,050
            self.fail(f"the whole number {describe(text)} starts with 0", _HINTS[","])
        return Number(number.value)

    def expect(self, kind: str) -> None:
        last, token = self.tokens[self.index - 1], self.next
        if token.kind == kind:
            self.take()
        elif token.kind == "end":
            self.fail("a bracket is not closed", f"Add {kind!r}.")
        elif token.text == "if":
            self.fail("unexpected 'if'", _HINTS["?"])
        elif token.kind == last.kind == "number":
            self.fail("two numbers have no operator between them", "Join them, or add one.")
        elif token.text == "[" and last.kind == "name":
            self.fail(
                f"unexpected {last.text[-20:]}[", "Leave E[...] out, and write S(1) for a time."
            )
        elif last.kind == "number" and token.text in ("j", "i", "J", "im"):
            product = f"{last.text[-20:]}*{token.text}"
            self.fail("a number is imaginary", f"{COMPLEX} For a product, write {product}.")
        elif token.kind in _OPERAND_STARTS:
            self.fail("an operator is missing", f"Write {last.text[-20:]}*{token.text[:20]}.")
        else:
            self.fail(f"unexpected {token.text!r}", _HINTS.get(token.kind, ""))

    def fail(self, cause: str, fix: str) -> NoReturn:
        start, end = max(self.next.start - 30, 0), self.next.start + 20
        excerpt = "..." * (start > 0) + self.text[start:end] + "..." * (end < len(self.text))
        raise InputError(f"{cause} in {excerpt!r}. {fix}".rstrip())
