"""Tableaux from Python: dictionaries, and the method objects of SciPy and nodepy.

Neither library is imported. Their objects are known by their attributes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from freelie.errors import InputError
from verify.reading import Document
from verify.reading.source import Scalar, Value, Variable
from verify.tableaux.error_weights import with_embedded_weights
from verify.tableaux.tableau import MAX_ORDER, Tableau

KEYS = ("A", "b", "c", "b_embedded", "order", "embedded_order", "name", "source")
# Those of nodepy's two-step, additive and downwind methods, whose A and b are only a part.
_FURTHER_COEFFICIENTS = ("theta", "Ahat", "At", "bt")


def plain_tableau(document: Document) -> Tableau:
    """The tableau of a document that has our own keys, in their own shapes, and no others."""
    document.only(*KEYS)
    fields = {
        **{key: document.require(key) for key in ("A", "b")},
        **{key: document.get(key) for key in ("c", "b_embedded")},
        **{key: document.integer(key, 0, MAX_ORDER) for key in ("order", "embedded_order")},
        **{key: str(document.get(key) or "") for key in ("name", "source")},
    }
    try:
        return with_embedded_weights(Tableau(**fields))
    except InputError as error:
        raise InputError(f"{document.source}: {error}") from None


def document_tableau(document: Document) -> Tableau:
    """The tableau of a document with any keys."""
    try:
        return plain_tableau(document)
    except InputError as error:
        refusal = error
    from verify.tableaux.parts import tableau_of

    try:
        variables = list(_variables(document.data))
        if len({x.name for x in variables}) < len(variables):
            raise InputError("two tables have the same key. Keep one method")
        return tableau_of(variables, {})
    except InputError as error:
        if sum(key in document for key in KEYS) == len(document.data):
            raise refusal from None
        raise InputError(f"{document.source}: {error}") from None


def _variables(data: Mapping[str, Any], inside: str = "") -> Iterator[Variable]:
    for key, value in data.items():
        if isinstance(value, Mapping):
            has_matrix = any(str(name).lower() == "a" for name in value)
            yield from _variables(value, "" if has_matrix else f"{inside}{key}_")
        elif value is not None:
            yield Variable(f"{inside}{key}", 0, _value(value))


def _value(value: Any) -> Value:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_value(x) for x in value] if isinstance(value, list | tuple) else Scalar(str(value))


def object_tableau(method: Any) -> Tableau:
    """The tableau of a dictionary, of a solver of `scipy.integrate`, or of a method of nodepy."""
    kind = method.__name__ if isinstance(method, type) else type(method).__name__
    if isinstance(method, Mapping):
        return document_tableau(Document(method, "the tableau"))
    if all(hasattr(method, name) for name in ("A", "B", "C", "order")):
        return _from_scipy(method, kind)
    if not (hasattr(method, "A") and hasattr(method, "b")):
        raise InputError(
            "a tableau is a name, a file, a Tableau, a dictionary, or a Runge-Kutta method of "
            f"SciPy or nodepy that holds A and b, not {kind}"
        )
    if further := [name for name in _FURTHER_COEFFICIENTS if hasattr(method, name)]:
        raise InputError(f"{kind} also has {further[0]}, so it is no plain Runge-Kutta method")
    c, embedded = (getattr(method, name, None) for name in ("c", "bhat"))
    name = str(getattr(method, "name", kind))
    return with_embedded_weights(Tableau(method.A, method.b, c, embedded, name=name))


def _from_scipy(method: Any, name: str) -> Tableau:
    data = {key: getattr(method, key) for key in ("A", "B", "C", "order")}
    if getattr(method, "E", NotImplemented) is not NotImplemented:
        data |= {"E": [-x for x in method.E], "embedded_order": method.error_estimator_order}
    else:  # DOP853 blends two estimates, and the order that it states is that of the blend
        data |= {key: getattr(method, key) for key in ("E5", "E3") if hasattr(method, key)}
    return replace(document_tableau(Document(data, name)), name=name)
