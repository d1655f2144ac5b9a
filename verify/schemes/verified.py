"""Schemes that have passed the prover: the only kind that the simulator takes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NoReturn

from freelie.errors import InputError
from verify.methods.verdict import MethodVerdict
from verify.reading import Document
from verify.reading.messages import describe
from verify.schemes.catalogue import is_catalogue_name, scheme_names
from verify.schemes.coefficients import Coefficients
from verify.schemes.proving import Source, check, is_method, judge_scheme, prove, resolve
from verify.schemes.scheme import Scheme
from verify.schemes.verdict import SchemeVerdict


@dataclass(frozen=True, init=False)
class VerifiedScheme:
    """A scheme in floats, with its established weak order. Made by `verified_scheme` only.

    `proof` is "exact", "interval" or "numerical". Only the last has a `max_residual` other than 0.
    """

    name: str
    weak_order: int
    proof: str
    coefficients: Coefficients
    max_residual: float

    def __init__(self, *args: object, **fields: object) -> None:
        raise TypeError("a VerifiedScheme is made only by verified_scheme()")

    def __init_subclass__(cls) -> NoReturn:
        raise TypeError("VerifiedScheme cannot be subclassed")

    def __str__(self) -> str:
        return f"{self.name}: weak order {self.weak_order} ({self.proof})"


def verified_scheme(scheme: Source | Scheme | SchemeVerdict | VerifiedScheme) -> VerifiedScheme:
    """Prove or check a scheme, and refuse it unless that holds.

    It takes the schemes that `prove` takes, and a verdict, whose certificate is checked again.
    Methods with a `kind` of their own, such as splittings, cannot be simulated.

    >>> print(verified_scheme("nn"))
    nn: weak order 2 (exact)
    >>> verified_scheme("nn:c1=1/4").coefficients.c
    (0.25, 0.75)
    """
    if isinstance(scheme, VerifiedScheme):
        return scheme
    if isinstance(scheme, str) and is_catalogue_name(scheme):
        return _from_catalogue(scheme)
    if isinstance(scheme, MethodVerdict):
        raise _cannot_run(scheme.name, scheme.kind)
    if isinstance(scheme, SchemeVerdict):
        return _accept(check(scheme.certificate))
    source = resolve(scheme)
    if isinstance(source, Document) and is_method(source):
        raise _cannot_run(source.source, source.get("kind"))
    return _accept(judge_scheme(source))


def _cannot_run(name: str, kind: object) -> InputError:
    return InputError(
        f"{name} is of the kind {describe(kind)}, which the simulator cannot run: it is only for "
        f"`freelie prove`. Choose one of {', '.join(scheme_names())}, or a file with c and R."
    )


@lru_cache(maxsize=64)
def _from_catalogue(name: str) -> VerifiedScheme:
    return _accept(prove(name))


def _accept(verdict: SchemeVerdict) -> VerifiedScheme:
    if isinstance(verdict, MethodVerdict):
        raise _cannot_run(verdict.name, verdict.kind)
    if not (verdict.holds and verdict.workings):
        raise InputError(
            " ".join([f"{verdict.name} cannot be used. {verdict.reason}", *verdict.notes])
        )
    verified = object.__new__(VerifiedScheme)
    verified.__dict__.update(
        name=verdict.name,
        weak_order=verdict.weak_order,
        proof=verdict.proof,
        coefficients=verdict.workings.coefficients,
        max_residual=verdict.max_residual or 0.0,
    )
    return verified
