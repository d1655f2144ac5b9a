"""From a method's data to a verdict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import hypot
from pathlib import Path
from typing import Any

from freelie.errors import InputError
from freelie.random_polynomials import BeyondReach
from verify.judging.rounding import MAX_DIGITS
from verify.methods.examination import Examination, Finding
from verify.methods.explaining import explained
from verify.methods.kinds import read_method
from verify.methods.method import Condition, Method
from verify.methods.verdict import MethodVerdict, claim_in, shortfall
from verify.number_field import as_fraction
from verify.reading import Document, fold_key
from verify.reading.messages import describe, located
from verify.schemes.verdict import LeadingError, Workings, number_text

_EXACT_TERMS = 1000
_SLIP = 2  # keystrokes: two digits swapped
_TELLING_GAIN = 3  # a change that gains fewer digits than this may have gained them by chance


def prove_method(
    document: Document, options: Mapping[str, Any], *, degree: int | None, order: int | None
) -> MethodVerdict:
    """The verdict on a method, with any repair or other explanation. `options` replace its keys."""
    replaced = set(map(fold_key, options))
    data = {key: x for key, x in document.data.items() if fold_key(key) not in replaced}
    with _blaming(document):
        method = read_method(data, options)
        claims = _claim(method, method.table.data), claim_in(method.measure, degree, order)
        claim = _claim(method, {method.measure: max(filter(None, claims), default=None)})
        return _judge(method, Path(document.source).name, claim, explain=True)


def check_method(scheme: Document, claim: Document) -> MethodVerdict:
    """The verdict on a method as a certificate describes it. No search takes part in this."""
    with _blaming(scheme):
        method = read_method(scheme.data)
        return _judge(method, "", _claim(method, claim.data), explain=False)


@contextmanager
def _blaming(document: Document) -> Iterator[None]:
    with located(document.source):
        try:
            yield
        except RecursionError:
            raise InputError("the formulas are nested too deeply.") from None
        except BeyondReach as limit:
            raise InputError(f"{limit}.") from None


def _claim(method: Method, data: Mapping[str, Any]) -> int | None:
    return Document(data, "claim").integer(method.measure, 1, method.highest)


def _judge(method: Method, name: str, claim: int | None, explain: bool) -> MethodVerdict:
    table = method.table
    if not isinstance(name := table.data.get("name") or name, str):
        raise table.error(("name",), f"expected text, not {describe(name)}.")
    examination = Examination(method, table.integer("digits", 2, MAX_DIGITS))
    if not explain:
        return _verdict(examination, examination.order(), name, claim)
    reading = explained(examination, claim)
    verdict = _verdict(reading.examination, reading.found, name, claim)
    return replace(
        verdict,
        repairs=tuple(reading.repairs),
        details={**verdict.details, **reading.details},
        notes=(*verdict.notes, *reading.notes),
    )


def _verdict(
    examination: Examination, found: Finding, name: str, claim: int | None
) -> MethodVerdict:
    method, failing = examination.method, found.failing
    degree = method.degree(found.order)
    digits = None if found.exact else examination.rounding.digits
    term = method.term_text(failing.term) if failing else None
    scheme = {**method.table.data, "name": name, "digits": examination.digits, method.measure: None}
    # Which term the joint test blames is a matter of floats, and may differ between machines.
    blamed = None if found.jointly else term
    evidence = {"conditions": found.count, "scope": method.scope(), "failing_term": blamed}
    all_hold = f"all {found.count} conditions hold" if found.count != 1 else "the condition holds"
    how = f"{all_hold} {method.scope()}"
    if not found.exact:
        how += f", within the rounding of the entries (largest residual {found.max_residual:.2g})"
    return MethodVerdict(
        name=name,
        degree=degree,
        weak_order=max(degree - 1, 0) // 2,
        proof="exact" if found.exact else "numerical",
        claimed=claim,
        reason=_reason(examination, found, claim),
        max_residual=None if found.exact else found.max_residual,
        notes=tuple(_notes(examination, found)),
        workings=Workings(
            {key: value for key, value in scheme.items() if value is not None},
            evidence,
            None,
            partial(_leading_error, examination, found),
            how,
            _failure(examination, failing) if failing else "",
        ),
        kind=method.table.data["kind"],
        measure=method.measure,
        decided=found.doubt is None,
        digits=digits,
        failing_term=term,
        failing_residual=examination.fixed(failing) if failing else None,
        details=method.facts(None if found.doubt else failing),
        tables=method.tables,
    )


def _reason(examination: Examination, found: Finding, claim: int | None) -> str | None:
    method = examination.method
    measure = method.measure.replace("_", " ")
    if place := examination.negative_weight():
        return f"{place} is negative, so it is no probability."
    if found.order >= (claim or method.least):
        return None
    if found.doubt:
        return f"{measure.capitalize()} {claim or method.least} is undecided: {found.doubt}."
    if claim is None:
        return f"The method has {measure} {found.order}, so it does not converge."
    return shortfall(method.measure, found.order, claim)


def _notes(examination: Examination, found: Finding) -> Iterator[str]:
    if examination.field is None:
        yield "Some entries are not algebraic of a modest degree, so nothing was proved exactly."
    if found.doubt:
        yield f"{found.doubt[0].upper()}{found.doubt[1:]}."
    elif found.failing:
        yield from examination.method.remarks(found.order, found.failing)
    if found.jointly:
        yield "Rounding could explain each failing term alone, but not all of them together."


def _residuals(examination: Examination, conditions: Sequence[Condition]) -> list[Fraction | float]:
    """Fractions where they are known to be fractions, and are few enough to be read."""
    few = len(conditions) <= _EXACT_TERMS
    exact = examination.exact if few and not examination.fixed.rounded else None
    return [
        as_fraction(x[0]) if exact and (x := exact(each)).degree() < 1 else examination.fixed(each)
        for each in conditions
    ]


def _failure(examination: Examination, failing: Condition) -> str:
    miss = number_text(_residuals(examination, [failing])[0])
    return (
        f"{examination.method.term_text(failing.term)} misses its target {failing.target} by {miss}"
    )


def _leading_error(examination: Examination, found: Finding) -> LeadingError | None:
    if found.failing is None or found.doubt:
        return None
    residuals = partial(_residuals, examination)
    try:
        error = examination.method.error_terms(found.order + 1, found.failing, residuals)
    except BeyondReach:
        return None
    if error is None:
        return None
    weight, terms = error
    # Floats leave traces of the terms that cancel, and so does the rounding of the entries.
    largest = max(abs(float(x)) for x in terms.values())
    noise = max(1e-12 * largest, min(found.max_residual, largest / 1000))
    kept = {k: x for k, x in terms.items() if isinstance(x, Fraction) or abs(x) > noise}
    return LeadingError.of(weight, hypot(*kept.values()), kept)
