"""The laws of jumps and of initial values, each an increasing function of one standard normal."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import sympy
from sympy import Expr, Symbol

from numerics.problems.symbols import NormalTail, all_parts


class Law(sympy.Function):  # type: ignore[misc]
    """`Law(z, ...)`: one draw, made from the normal z. Two draws never share their z."""

    is_number = False
    #: The names of the parameters, and in words what they must satisfy.
    signature: ClassVar[tuple[str, ...]]
    requirement: ClassVar[str]

    @classmethod
    def written(cls) -> str:
        """The class has another name, since SymPy's printers know its own laws by these."""
        return cls.__name__.removesuffix("Law").lower()

    @staticmethod
    def quantile(z: Expr, *parameters: Expr) -> Expr:
        raise NotImplementedError

    @property
    def width(self) -> Expr:
        """What must not be negative."""
        return self.args[-1]

    def value_from(self, value_of: Callable[[Expr], float]) -> float:
        """At one point, a law stands for its median."""
        return value_of(self.quantile(sympy.S.Zero, *self.args[1:]))


class NormalLaw(Law):
    signature, requirement = ("mean", "sd"), "a standard deviation that is not negative"

    @staticmethod
    def quantile(z: Expr, *parameters: Expr) -> Expr:
        return parameters[0] + parameters[1] * z


class LognormalLaw(Law):
    signature, requirement = ("m", "s"), "an s that is not negative"

    @staticmethod
    def quantile(z: Expr, *parameters: Expr) -> Expr:
        return sympy.exp(parameters[0] + parameters[1] * z)


class UniformLaw(Law):
    signature, requirement = ("a", "b"), "its lower end first"

    @staticmethod
    def quantile(z: Expr, *parameters: Expr) -> Expr:
        return parameters[0] + (parameters[1] - parameters[0]) * NormalTail(-z)

    @property
    def width(self) -> Expr:
        return self.args[2] - self.args[1]


class ExponentialLaw(Law):
    signature, requirement = (
        ("mean",),
        "a mean that is not negative (for a fall, write -exponential)",
    )

    @staticmethod
    def quantile(z: Expr, *parameters: Expr) -> Expr:
        return -parameters[0] * sympy.log(NormalTail(z))


LAWS: Mapping[str, Any] = {law.written(): law for law in Law.__subclasses__()}


def laws_in(expressions: Iterable[Expr]) -> list[Expr]:
    return [part for part in all_parts(expressions) if isinstance(part, Law)]


def in_normals(expressions: Iterable[Expr]) -> tuple[tuple[Expr, ...], tuple[Symbol, ...]]:
    """The expressions with each law written out, and the normals that they then depend on."""
    written = list(expressions)
    normals = tuple(sorted({law.args[0] for law in laws_in(written)}, key=str))
    plain = (
        e.replace(lambda part: isinstance(part, Law), lambda law: law.quantile(*law.args))
        for e in written
    )
    return tuple(plain), normals
