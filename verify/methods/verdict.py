"""What was found of a splitting, a composition, a stochastic Runge-Kutta method or a cubature."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from freelie.errors import InputError
from verify.reading import Document
from verify.schemes.certificate import METHOD_FORMAT, seal
from verify.schemes.verdict import SchemeVerdict, Workings

if TYPE_CHECKING:
    from verify.judging.suggestions import Suggestion
    from verify.methods.method import Tables
    from verify.methods.misprints import Repair

MAX_CLAIM = 16  # of any kind; each has its own limit


@dataclass(frozen=True, repr=False)
class MethodVerdict(SchemeVerdict):
    """The result of `prove` for a method with a `kind`.

    `measure` names the number by which this kind is judged and in which `claimed` is given:
    `order`, `weak_order` or `degree`. The three agree, as order p is degree 2p + 1. `decided` is
    False if the next order is neither confirmed nor refuted. `proof` is "exact", or "numerical"
    with the `digits` to which the conditions hold. `failing_term` is the first beyond the order
    that is wrong, by `failing_residual`, and `details` are the keys of the JSON that belong to
    this kind alone.
    """

    kind: str = ""
    measure: str = "order"
    decided: bool = True
    digits: int | None = None
    failing_term: str | None = None
    failing_residual: float | None = None
    repairs: tuple[Repair, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict, hash=False)
    tables: Callable[[int | None], Tables] | None = field(default=None, compare=False)

    @property
    def order(self) -> int:
        """The order of a splitting or a composition; for the other kinds, the weak order."""
        return self.weak_order

    @property
    def failing_noises(self) -> int | None:
        """The least number of noises with which a stochastic Runge-Kutta method misses an order."""
        return self.details.get("failing_noises")

    @property
    def suggestions(self) -> tuple[Suggestion, ...]:
        """The changes of the smallest repair."""
        return self.repairs[0].suggestions if self.repairs else ()

    def claiming(self, *, degree: int | None = None, order: int | None = None) -> MethodVerdict:
        """The same findings under a further claim."""
        claim = claim_in(self.measure, degree, order)
        if claim is None or claim <= (self.claimed or 0):
            return self
        reached = getattr(self, self.measure)
        missed = shortfall(self.measure, reached, claim) if reached < claim else None
        return replace(self, claimed=claim, reason=self.reason or missed)

    @property
    def _reached(self) -> dict[str, int]:
        implied = {"weak_order": self.weak_order} if self.measure == "degree" else {}
        return {self.measure: getattr(self, self.measure), **implied}

    @property
    def certificate(self) -> dict[str, Any]:
        """The method, its claim and the evidence, as JSON data that `check` accepts."""
        if not (self.holds and self.workings):
            raise InputError(f"{self.name} has no certificate: {self.reason}")
        claim = {**self._reached, "proof": self.proof, "digits": self.digits}
        return seal(self.workings.scheme, claim, self.workings.evidence, METHOD_FORMAT)

    def _emitted(
        self, workings: Workings, precision: int | None
    ) -> tuple[Mapping[str, Any], Sequence[str]]:
        assert self.tables
        found = self.tables(precision)
        return found.values, found.comments

    def to_json(self) -> dict[str, Any]:
        """What `freelie prove --json` prints."""
        changes = [
            [{"entry": x.entry, "value": x.value} for x in repair.suggestions]
            for repair in self.repairs
        ]
        return {
            "name": self.name,
            "kind": self.kind,
            "holds": self.holds,
            **self._reached,
            "claimed": self.claimed,
            "decided": self.decided,
            "proof": self.proof,
            "digits": self.digits,
            "max_residual": self.max_residual,
            **self.details,
            "failing_term": self.failing_term,
            "failing_residual": self.failing_residual,
            "leading_error": self.leading_error and self.leading_error.to_json(),
            "suggestions": changes[0] if changes else [],
            "alternatives": changes[1:],
            "reason": self.reason,
            "notes": list(self.notes),
        }

    def _outcome(self) -> str:
        first, *implied = (f"{key.replace('_', ' ')} {x}" for key, x in self._reached.items())
        reached = first + " or more" * (not self.decided) + "".join(f" ({x})" for x in implied)
        if self.proof == "exact":
            return f"{reached}, exact proof"
        return f"{reached}, to about {self.digits} digits, not proved"

    def _rows(self) -> Iterator[tuple[str, str]]:
        measure = self.measure.replace("_", " ")
        if self.workings and (reached := getattr(self, self.measure)):
            yield f"to {measure} {reached}", self.workings.method
        if self.workings and self.failing_term:
            yield "first failing term", self.workings.failure
        if self.leading_error:
            order = f"order {self.order + 1}" if self.measure == "order" else None
            yield "leading error", self.leading_error.text(order)
        for number, repair in enumerate(self.repairs):
            labels = ["or else" if number else "likely misprint"]
            labels += [""] * (len(repair.suggestions) - 1)
            yield from zip(labels, map(str, repair.suggestions), strict=True)
            yield "", f"verified to give {measure} {repair.order}"

    def _repr_latex_(self) -> str:
        return rf"$\text{{{self._outcome() if self.holds else 'does not hold'}}}$"


def claim_in(measure: str, degree: int | None, order: int | None) -> int | None:
    """The higher of two claims, in the measure of one kind."""
    claims = Document({"degree": degree, "order": order}, "claim")
    degree, order = (claims.integer(key, 1, MAX_CLAIM) for key in ("degree", "order"))
    if measure == "degree":
        return max(degree or 0, 2 * order + 1 if order else 0) or None
    if degree is not None:
        raise InputError("this kind of method has an order, not a degree. Claim it with --order.")
    return order


def shortfall(measure: str, reached: int, claim: int) -> str:
    """Why a claim is not met."""
    name = measure.replace("_", " ")
    return (
        f"{name.capitalize()} {claim} is claimed, but the conditions hold only to {name} {reached}."
    )
