"""What a proof found: the degree, how it was established, and the first counterexample."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

from freelie.errors import InputError
from freelie.words import Word, canonical_words
from verify.schemes.certificate import seal, write_json
from verify.schemes.coefficients import Coefficients

_SHOWN_TERMS = 4
_JSON_TERMS = 10


@dataclass(frozen=True)
class LeadingError:
    """The terms of lowest weight in the scheme's expected step minus the true one.

    They scale as h^(weight/2). `terms` pairs each name with its coefficient, largest first.
    `norm` is Euclidean, and counts words that differ by a renaming of Brownian letters once.
    """

    weight: int
    norm: float
    terms: tuple[tuple[str, Fraction | float], ...]

    @classmethod
    def of(cls, weight: int, norm: float, terms: Mapping[str, Fraction | float]) -> "LeadingError":
        """Leave out the zeros and sort the rest."""
        kept = [(name, value) for name, value in terms.items() if value]
        return cls(weight, norm, tuple(sorted(kept, key=lambda term: -max(term[1], -term[1]))))

    def to_json(self) -> dict[str, Any]:
        """The weight, the norm, the number of terms, and the largest of them as text."""
        terms = {name: number_text(value, 12) for name, value in self.terms[:_JSON_TERMS]}
        return {"weight": self.weight, "norm": self.norm, "count": len(self.terms), "terms": terms}

    def __str__(self) -> str:
        return self.text()

    def text(self, where: str | None = None) -> str:
        """The norm and the largest terms. `where` names their place, instead of the weight."""
        shown = [f"{number_text(value)} {name}" for name, value in self.terms[:_SHOWN_TERMS]]
        if len(self.terms) > _SHOWN_TERMS:
            shown.append(f"... ({len(self.terms)} terms)")
        total = " + ".join(shown).replace("+ -", "- ")
        return f"norm {self.norm:.3g} at {where or f'weight {self.weight}'}: {total}"


@dataclass(frozen=True)
class Workings:
    """What stands behind a verdict, for the certificate, the simulator and the report."""

    scheme: Mapping[str, Any]
    evidence: Mapping[str, Any]
    coefficients: Coefficients | None
    leading_error: Callable[[], LeadingError | None]
    method: str  # how the equations were established, as a phrase
    failure: str  # what goes wrong at the failing word


@dataclass(frozen=True, repr=False)
class SchemeVerdict:
    """The result of `prove` or `check`.

    `degree` is the highest degree to which the moment equations hold, and `first_failing_word` is
    the first word beyond it that fails. `claimed` is the degree that was claimed, if any. `proof`
    is "exact", "interval" (a true solution lies within `radius` of the entries) or "numerical" (the
    equations hold within the rounding of the entries, with `max_residual`). `reason` says why the
    verdict does not hold, and is None if it does.
    """

    name: str
    degree: int = 0
    weak_order: int = 0
    proof: str | None = None
    first_failing_word: Word | None = None
    claimed: int | None = None
    reason: str | None = None
    rank: int | None = None
    radius: Fraction | None = None
    max_residual: float | None = None
    notes: tuple[str, ...] = ()
    workings: Workings | None = field(default=None, compare=False)

    @property
    def holds(self) -> bool:
        """Whether this is a scheme of weak order 1 or more that meets its claim."""
        return self.reason is None

    @property
    def failing_word(self) -> Word | None:
        """The first failing word, or None if a degree was claimed and its equations all hold."""
        met = self.claimed is not None and not shortfall(self.degree, self.claimed)
        return None if met else self.first_failing_word

    def __bool__(self) -> bool:
        return self.holds

    @cached_property
    def leading_error(self) -> LeadingError | None:
        """The error terms of the weight of the failing word, computed when first asked for."""
        return self.workings.leading_error() if self.workings else None

    @property
    def certificate(self) -> dict[str, Any]:
        """The scheme, its claim and the evidence, as JSON data that `check` accepts."""
        if not (self.holds and self.workings):
            raise InputError(f"{self.name} has no certificate: {self.reason}")
        claim = {"degree": self.degree, "weak_order": self.weak_order, "proof": self.proof}
        return seal(self.workings.scheme, claim, self.workings.evidence)

    def write_certificate(self, path: str | os.PathLike[str]) -> None:
        """Write `certificate` to a file."""
        write_json(path, self.certificate)

    def emit(self, language: str, precision: int | None = None) -> str:
        """The coefficients as `c`, `python`, `julia` or `latex`, if the verdict holds.

        `precision` counts significant digits. Without it, code gets the nearest doubles and LaTeX
        the exact values. A scheme of Gaussian flows comes with the factor L of its R.

        >>> from verify import prove
        >>> print(prove("nn").emit("julia", 4).split("const ")[2])
        L = [
            0.5 0.7071
            0.5 -0.7071
        ]
        <BLANKLINE>
        """
        from verify.emitting import check_options, emit

        check_options(language, precision)
        if not (self.holds and self.workings):
            raise InputError(f"{self.name} is not emitted: {self.reason}")
        values, use = self._emitted(self.workings, precision)
        comments = [self.summary, f"{self.workings.method[0].upper()}{self.workings.method[1:]}."]
        return emit(values, language, precision=precision, comments=[*comments, *use])

    def _emitted(
        self, workings: Workings, precision: int | None
    ) -> tuple[Mapping[str, Any], Sequence[str]]:
        from verify.schemes.handing_back import scheme_tables

        return scheme_tables(workings.scheme, workings.evidence, precision)

    def to_json(self) -> dict[str, Any]:
        """What `freelie prove --json` prints."""
        return {
            "name": self.name,
            "holds": self.holds,
            "weak_order": self.weak_order,
            "degree": self.degree,
            "proof": self.proof,
            "failing_word": self.failing_word and list(self.failing_word),
            "first_failing_word": self.first_failing_word and list(self.first_failing_word),
            "leading_error": self.leading_error and self.leading_error.to_json(),
            "rank": self.rank,
            "radius": self.radius and f"{decimal_of(self.radius):.2g}",
            "max_residual": self.max_residual,
            "reason": self.reason,
            "notes": list(self.notes),
        }

    @property
    def summary(self) -> str:
        """The verdict in one line."""
        name = self.name if self.name.isprintable() else repr(self.name)
        if not self.holds:
            return f"{name}: does not hold. {self.reason}"
        return f"{name}: {self._outcome()}"

    def _outcome(self) -> str:
        how = "numerical, not proved" if self.proof == "numerical" else f"{self.proof} proof"
        return f"weak order {self.weak_order} (degree {self.degree}), {how}"

    def __repr__(self) -> str:
        return self.summary

    def _rows(self) -> Iterator[tuple[str, str]]:
        if self.workings and self.degree > 1:
            yield f"to degree {self.degree}", self.workings.method
        if self.rank is not None:
            rounded = " within its rounding" if self.proof == "numerical" else ""
            yield "R", f"positive semidefinite{rounded}, of rank {self.rank}"
        if self.workings and self.first_failing_word:
            yield "first failing word", self.workings.failure
        if self.leading_error:
            yield "leading error", str(self.leading_error)

    def __str__(self) -> str:
        rows = [*self._rows(), *(("note", note) for note in self.notes)]
        return "\n".join([self.summary, *(f"  {title:<19} {text}" for title, text in rows)])

    def _repr_latex_(self) -> str:
        if self.holds:
            text = rf"\text{{weak order {self.weak_order} ({self.proof})}}"
        else:
            text = r"\text{does not hold}"
        if self.first_failing_word:
            word = " ".join(f"v_{{{letter}}}" for letter in self.first_failing_word)
            text += rf",\quad \text{{first failing word }} {word}"
        return f"${text}$"


def shortfall(degree: int, claimed: int | None) -> str | None:
    """Why a scheme whose equations hold to `degree` is not accepted, or None if it is."""
    if claimed is not None and degree < claimed:
        return f"Degree {claimed} is claimed, but the equations hold only to degree {degree}."
    return "The scheme has weak order 0, so it does not converge." if degree < 3 else None


def words_of_weight(weight: int) -> list[Word]:
    """The canonical words of one even weight, in the order that certificates rely on."""
    words = canonical_words(weight)[len(canonical_words(weight - 2)) :]
    return sorted(words, key=lambda word: (len(word), word))


def word_text(word: Sequence[int]) -> str:
    """A word as the paper writes it.

    >>> word_text((0, 1, 1))
    'v0 v1 v1'
    """
    return " ".join(f"v{letter}" for letter in word)


def number_text(value: Fraction | float, digits: int = 4) -> str:
    """A short fraction as it is, and any other number to a few digits."""
    if isinstance(value, Fraction):
        if max(abs(value.numerator), value.denominator) < 10**9:
            return str(value)
        return f"{decimal_of(value):.{digits}g}"
    return f"{value:.{digits}g}"


def decimal_of(value: Fraction) -> Decimal:
    """For printing: unlike a float, a decimal does not round 1e-400 to zero."""
    return Context().divide(value.numerator, value.denominator)
