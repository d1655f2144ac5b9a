"""What the examination needs to know of a method of any kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

from verify.methods.table import Entry, Table

Evaluation = Callable[[Any], Any]  # from the term of a condition to the method's value for it


@dataclass(frozen=True, eq=False, slots=True)
class Condition:
    """A term of the method's expansion, and the value that it must have.

    `size` is that of a typical term of its order, and `degree` bounds its degree in one entry.
    """

    term: Any
    target: Fraction
    size: float
    degree: int


Residuals = Callable[[Sequence[Condition]], list[Fraction | float]]


@dataclass(frozen=True)
class Numbers:
    """The entries in one arithmetic. `as_written` is False once any of them has been moved."""

    values: Mapping[Entry, Any]
    lift: Callable[[Fraction], Any]
    vanishes: Callable[[Any], bool]
    as_written: bool


@dataclass(frozen=True)
class Tables:
    """Coefficients to hand back by name, and sentences that say how they are used."""

    values: Mapping[str, Any]
    comments: Sequence[str]


class Method(ABC):
    """A table of entries, and the conditions that each order puts on them."""

    measure: ClassVar[str]  # the key of the claim: order, weak_order or degree
    KEYS: ClassVar[tuple[str, ...]] = ()  # of its file, beside those that all kinds have
    least: ClassVar[int] = 1  # the order from which the method converges
    highest: int  # the highest order that is checked

    def __init__(self, table: Table) -> None:
        self.table = table

    @abstractmethod
    def conditions(self, order: int, exact: Numbers | None) -> Iterator[Sequence[Condition]]:
        """The conditions that this order adds, in batches. It may raise `BeyondReach`."""

    @abstractmethod
    def evaluation(self, numbers: Numbers) -> Evaluation:
        """The terms of the method with these entries."""

    @abstractmethod
    def term_text(self, term: Any) -> str:
        """The name of a term."""

    @abstractmethod
    def degree(self, order: int) -> int:
        """The weight to which a method of this order is right, where h weighs 2."""

    @abstractmethod
    def scope(self) -> str:
        """What the conditions are, and what they cover, as a phrase."""

    @abstractmethod
    def error_terms(
        self, order: int, failing: Condition, residuals: Residuals
    ) -> tuple[int, dict[str, Any]] | None:
        """The weight and the coefficients of the leading error; None if they are too many."""

    @abstractmethod
    def tables(self, precision: int | None) -> Tables:
        """The coefficients, to so many digits or more."""

    def summands(self) -> list[tuple[Sequence[Entry], Callable[[Numbers], Evaluation]]]:
        """Parts that add up to `evaluation`, each with the only entries that it depends on."""
        return [(list(self.table.constants), self.evaluation)]

    def negative_weight(self, numbers: Numbers) -> str | None:
        """The place of a probability that is negative, among real numbers."""
        return None

    def suspects(self) -> list[Entry]:
        """The entries that a repair may change."""
        return list(self.table.entries)

    def facts(self, failing: Condition | None) -> dict[str, Any]:
        """Keys of the verdict that only this kind has."""
        return {}

    def remarks(self, order: int, failing: Condition) -> list[str]:
        """What the first failure of a method of this order means."""
        return []
