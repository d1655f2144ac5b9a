"""`prove` and `check`: from a name, a file or an object to a verdict."""

import os
import re
from collections.abc import Mapping
from dataclasses import fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from freelie.errors import InputError, did_you_mean
from verify.methods.verdict import MethodVerdict
from verify.reading import Document, read_constant, read_document
from verify.reading.messages import describe
from verify.schemes import euler, flows, splitting
from verify.schemes.catalogue import catalogue_entry, is_catalogue_name, scheme_names
from verify.schemes.certificate import (
    FORMAT,
    METHOD_FORMAT,
    PARTS,
    first_difference,
    is_certificate,
)
from verify.schemes.scheme import MAX_DEGREE, Scheme, claimed_degree, read_scheme
from verify.schemes.verdict import SchemeVerdict, shortfall

Source = str | os.PathLike[str] | Mapping[str, Any]

_NAME = re.compile(r"[\w -]{0,40}|\w{2,20}:.{0,40}")  # meant as a name rather than a path
_KEYS_OF_METHODS = ("a", "w", "A0", "step", "terms", "paths")


def prove(
    scheme: Source | Scheme,
    *,
    degree: int | None = None,
    order: int | None = None,
    digits: int | None = None,
    noises: int | None = None,
    quadratic_kinetic: bool | str | None = None,
) -> SchemeVerdict:
    """Find the order of a scheme or a method, with a proof or the first counterexample.

    `scheme` is a name such as "nn", "nn:c1=1/3" or "yoshida4", a file, its data, or a `Scheme`.
    A certificate is checked instead. `degree` and `order`, which is the weak order of a stochastic
    method, are claims to check beside the file's own.

    A splitting, a composition, a stochastic Runge-Kutta method or a cubature formula gets a
    `MethodVerdict`. For those, `digits`, `noises` and `quadratic_kinetic` replace the file's keys.

    >>> prove("nn")
    nn: weak order 2 (degree 5), exact proof
    >>> prove({"c": [1], "R": [[1]]}).failing_word
    (0, 1, 1)
    >>> prove({"kind": "splitting", "a": ["1/2", "1/2"], "b": [1]})
    scheme: order 2, exact proof
    """
    given = {"digits": digits, "noises": noises, "quadratic_kinetic": quadratic_kinetic}
    options = {key: value for key, value in given.items() if value is not None}
    source = resolve(scheme)
    if is_method(source):
        from verify.methods.proving import prove_method

        assert isinstance(source, Document)
        return prove_method(source, options, degree=degree, order=order)
    if options:
        raise InputError(
            f"{next(iter(options))} applies only to a method whose file has a kind, "
            "and not to a certificate or a scheme of Gaussian flows."
        )
    verdict = judge_scheme(source)
    if isinstance(verdict, MethodVerdict):
        return verdict.claiming(degree=degree, order=order)
    order = Document({"order": order}, "claim").integer("order", 1, MAX_DEGREE // 2)
    if not (claimed := max(claimed_degree(degree) or 0, 2 * order + 1 if order else 0)):
        return verdict
    reason = verdict.reason or shortfall(verdict.degree, claimed)
    return replace(verdict, claimed=max(claimed, verdict.claimed or 0), reason=reason)


def resolve(scheme: Source | Scheme) -> Scheme | Document | str:
    """A `Scheme` or a name of its catalogue as it is, and anything else as a document."""
    if isinstance(scheme, Scheme) or (isinstance(scheme, str) and is_catalogue_name(scheme)):
        return scheme
    if isinstance(scheme, str) and _NAME.fullmatch(scheme) and not Path(scheme).is_file():
        from verify.methods.catalogue import catalogue_method, method_names

        if data := catalogue_method(scheme):
            return Document(data, data["name"])
        hint = did_you_mean(scheme.partition(":")[0], [*scheme_names(), *method_names()])
        raise InputError(f"No scheme or file is called {describe(scheme)}. {hint}")
    return _document(scheme, "scheme")


def is_method(source: Scheme | Document | str) -> bool:
    """Whether this is a splitting, a stochastic Runge-Kutta method or another `kind` of method."""
    return isinstance(source, Document) and "kind" in source and not is_certificate(source.data)


def judge_scheme(source: Scheme | Document | str) -> SchemeVerdict:
    """The verdict on a scheme without a `kind`, or on a certificate."""
    if isinstance(source, str):
        data, stated = catalogue_entry(source)
        return _judge(Document(data, source), stated, data.get("enclosure"))
    if isinstance(source, Scheme):
        return flows.judge_flows(source, seek_enclosure=True)
    if is_certificate(source.data):
        return _check(source)
    if "R" not in source and any(key in source for key in _KEYS_OF_METHODS):
        raise InputError(
            f"{source.source}: the key 'kind' is missing, as in kind = \"splitting\". Without it a "
            "file holds c and R. For a Runge-Kutta tableau, use `freelie tableau`."
        )
    return flows.judge_flows(read_scheme(source), seek_enclosure=True)


def check(certificate: Source) -> SchemeVerdict:
    """Prove a certificate's scheme again, and compare all that it states with what was found.

    `certificate` is a file or its data. Any alteration gives a verdict that does not hold. Only
    what is no certificate at all raises an `InputError`.

    >>> certificate = prove("nv").certificate
    >>> check(certificate).holds
    True
    >>> certificate["claim"]["weak_order"] = 3
    >>> check(certificate).reason
    'The certificate was altered: claim.weak_order is not what the proof gives.'
    """
    document = _document(certificate, "certificate")
    if not is_certificate(document.data):
        raise InputError(
            f"{document.source}: this is not a certificate, which has the keys {', '.join(PARTS)}. "
            "`freelie prove SCHEME -o FILE` writes one."
        )
    return _check(document)


def _document(source: object, what: str) -> Document:
    if isinstance(source, Mapping):
        return Document(source, what)
    if isinstance(source, str | os.PathLike):
        return read_document(source)
    raise InputError(f"Expected a {what} as a file or as its data, not {type(source).__name__}.")


def _check(document: Document) -> SchemeVerdict:
    stored = document.data
    form = stored.get("format")
    if type(form) is not int or form not in (FORMAT, METHOD_FORMAT):
        return SchemeVerdict(
            document.source,
            reason=f"This release knows certificates of format {FORMAT} and {METHOD_FORMAT}, "
            f"not {describe(form)}.",
        )
    try:
        scheme, claim, evidence = (Document(document.require(key), key) for key in PARTS[1:4])
        if form == METHOD_FORMAT:
            from verify.methods.proving import check_method

            verdict: SchemeVerdict = check_method(scheme, claim)
        else:
            verdict = _judge(scheme, claimed_degree(claim.get("degree")), evidence.get("enclosure"))
    except InputError as error:
        return SchemeVerdict(document.source, reason=f"The certificate is damaged: {error}")
    if verdict.holds and (place := first_difference(stored, verdict.certificate)):
        fault = f"{place[:100]} is not what the proof gives"
        if place == "sha256":
            fault = "its checksum does not match its contents"
        return replace(verdict, reason=f"The certificate was altered: {fault}.")
    return verdict


def _judge(scheme: Document, degree: int | None, enclosure: Any) -> SchemeVerdict:
    """The verdict on a scheme as a certificate describes it. No search takes part in this."""
    kind, name = scheme.require("kind"), scheme.require("name")
    if not isinstance(name, str):
        raise scheme.error("name", f"expected text, not {describe(name)}.")
    if kind == flows.KIND:
        table = Scheme(scheme.require("c"), scheme.require("R"), degree, name, enclosure)
        return flows.judge_flows(table, seek_enclosure=False)
    if kind == splitting.KIND:
        numbers = [_fraction(scheme, each.name) for each in fields(splitting.Mixture)]
        return splitting.judge_splitting(splitting.Mixture(*numbers), name, degree)
    if kind == euler.KIND:
        return euler.judge_euler(_fraction(scheme, "ito_correction"), name, degree)
    raise scheme.error("kind", f"unknown kind of scheme {describe(kind)}.")


def _fraction(scheme: Document, key: str) -> Fraction:
    value = read_constant(scheme.require(key), f"{scheme.source}: {key}").value
    if not (isinstance(value, Fraction) and max(map(abs, value.as_integer_ratio())) < 10**20):
        raise scheme.error(key, "expected a fraction of at most 20 digits.")
    return value
