"""From a method's data to a verdict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import floor, hypot, log10
from pathlib import Path
from typing import TYPE_CHECKING, Any

from freelie.errors import InputError
from freelie.random_polynomials import BeyondReach
from verify.judging.rounding import MAX_DIGITS
from verify.methods.examination import Examination, Finding
from verify.methods.kinds import read_method
from verify.methods.method import Condition, Method
from verify.methods.splitting import Splitting
from verify.methods.verdict import MethodVerdict, claim_in, shortfall
from verify.number_field import as_fraction
from verify.reading import Document, fold_key
from verify.reading.messages import describe, located
from verify.schemes.verdict import LeadingError, Workings, number_text

if TYPE_CHECKING:
    from verify.methods.misprints import Repair

SLIGHT = 1e-6  # a condition that is missed by less than this share was meant to hold
# Published tables were often solved in doubles, whatever they show, and lost a few digits to the
# conditioning of their equations. One that is right to this many is accepted, with a note.
TRUSTED_DIGITS = 10
_FEWEST_DIGITS = 3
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
    found = examination.order()
    if not explain:
        return _verdict(examination, found, name, claim)

    repairs: list[Repair] = []
    notes: list[str] = []
    details: dict[str, Any] = {}
    met = found.order >= (claim or method.least)
    slight = _is_slight(examination, found)
    coarser = _coarser_reading(examination, found, claim) if not (met and claim) else None
    mechanical = _orders_in_mechanics(examination, found)
    explained = max(mechanical.values(), default=0) >= (claim or found.order + 1)
    if found.failing and not found.doubt and not explained and (not met or (slight and not claim)):
        target = claim or (coarser[1].order if coarser else max(found.order + 1, method.least))
        repairs, notes = _search(examination, found, target)
    if coarser:
        # Errors spread over all the entries explain more than any one misprint does.
        fewer, reached = coarser
        assert fewer.digits
        trusted = fewer.digits >= min(TRUSTED_DIGITS, _unpadded_digits(method) - 2)
        gain = examination.rounding.digits - fewer.digits
        repairs = [x for x in repairs if _is_telling(x, gain, trusted)]
        notes = []
        if trusted and not repairs:
            notes.append(
                f"The entries are right to about {fewer.digits} digits, fewer than they show."
            )
            examination, found = coarser
            mechanical = _orders_in_mechanics(examination, found)
        elif not repairs or repairs[0].keystrokes > _SLIP:
            measure = method.measure.replace("_", " ")
            notes.append(
                f"The {measure} is {reached.order} if the entries are less accurate: "
                f"--digits {fewer.digits}"
            )
    if mechanical:
        details["order_with_quadratic_kinetic"] = mechanical["A"]
        notes += [
            f"The order is {order} for H = p²/2 + V(q) with {kick} the kick: "
            f"--quadratic-kinetic {kick}"
            for kick, order in mechanical.items()
            if order > found.order
        ]
    verdict = _verdict(examination, found, name, claim)
    return replace(
        verdict,
        repairs=tuple(repairs),
        details={**verdict.details, **details},
        notes=(*verdict.notes, *notes),
    )


def _search(
    examination: Examination, found: Finding, target: int
) -> tuple[list[Repair], list[str]]:
    from verify.methods.misprints import MisprintSearch

    search = MisprintSearch(examination, found, target)
    repairs = search.repairs()
    if not search.complete:
        return repairs, ["The search for misprints was stopped at its time limit."]
    if not repairs:
        return repairs, ["No repair was found in one number."]
    return repairs, []


def _is_telling(repair: Repair, gain: int, trusted: bool) -> bool:
    """Whether a repair that gains so many digits says more than that the table has fewer."""
    if gain < _TELLING_GAIN:
        return False
    alone = len(repair.suggestions) == 1 and gain >= 2 * _TELLING_GAIN
    return not trusted or alone or repair.keystrokes <= _SLIP


def _miss(examination: Examination, found: Finding) -> float:
    """The share by which the first failing condition is missed."""
    return abs(examination.fixed(found.failing)) / found.failing.size if found.failing else 1


def _is_slight(examination: Examination, found: Finding) -> bool:
    return _miss(examination, found) < SLIGHT


def _coarser_reading(
    examination: Examination, found: Finding, claim: int | None
) -> tuple[Examination, Finding] | None:
    """The most digits, fewer than the entries show, at which the claim holds or the order rises."""
    method, miss = examination.method, _miss(examination, found)
    shown = max((x.digits for x in method.table.entries.values()), default=0)
    if examination.digits or shown < _FEWEST_DIGITS or found.doubt or not miss:
        return None
    if miss > SLIGHT and (
        found.order >= method.least or miss > 10.0 ** (2 - _unpadded_digits(method))
    ):
        return None
    most = min(floor(-log10(miss)) + 2, shown)
    best = None
    # Without a claim, orders beyond the first that fails may need a digit or two less again.
    for digits in range(most, max(most - 6, _FEWEST_DIGITS - 1), -1):
        fewer = Examination(method, digits)
        reached = fewer.order()
        if reached.order >= (claim or (best[1] if best else found).order + 1):
            best = fewer, reached
            if claim or not _is_slight(fewer, reached):
                break
    return best


def _unpadded_digits(method: Method) -> int:
    """The most digits that any entry has before its trailing zeros."""
    entries = method.table.entries.values()
    return max((x.digits - len(x.text) + len(x.text.rstrip("0")) for x in entries), default=0)


def _orders_in_mechanics(examination: Examination, found: Finding) -> dict[str, int]:
    """The order of a general splitting in two parts, if either is the kick of p²/2 + V(q)."""
    method = examination.method
    if not (isinstance(method, Splitting) and len(method.rows) == 2 and method.kick is None):
        return {}
    orders = dict.fromkeys("AB", found.order)
    if 3 <= found.order < 10:  # the first bracket to vanish is of order 4
        for kick in orders:
            special = read_method({**method.table.data, "quadratic_kinetic": kick})
            orders[kick] = max(found.order, Examination(special, examination.digits).order().order)
    return orders


def _verdict(
    examination: Examination, found: Finding, name: str, claim: int | None
) -> MethodVerdict:
    method, failing = examination.method, found.failing
    degree = method.degree(found.order)
    digits = None if found.exact else examination.rounding.digits
    term = method.term_text(failing.term) if failing else None
    scheme = {**method.table.data, "name": name, "digits": examination.digits, method.measure: None}
    evidence = {"conditions": found.count, "scope": method.scope(), "failing_term": term}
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
