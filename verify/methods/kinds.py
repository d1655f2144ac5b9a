"""From a file's data to a method of its `kind`."""

from collections.abc import Callable, Mapping
from typing import Any

from freelie.errors import InputError, did_you_mean
from verify.methods.cubature import LieCubature, PathCubature
from verify.methods.method import Method
from verify.methods.splitting import Composition, Splitting
from verify.methods.stochastic import step
from verify.methods.stochastic.method import StochasticRungeKutta
from verify.methods.table import Table
from verify.reading import Document, fold_key
from verify.reading.messages import describe

PROSE_KEYS = ("name", "source", "description", "comment", "reference", "notes", "doi", "url")


def kind_names() -> list[str]:
    """Every value of the key `kind`."""
    return ["splitting", "composition", "cubature", step.KIND, *step.families()]


def read_method(data: Mapping[str, Any], options: Mapping[str, Any] | None = None) -> Method:
    """The method in a file's data, with some more keys as `options`."""
    document = Document(data, "method")
    given = document.get("kind")
    kind = next((name for name in kind_names() if fold_key(name) == fold_key(given)), None)
    if kind is None:
        hint = did_you_mean(str(given), kind_names())
        raise InputError(f"kind: unknown kind of method {describe(given)}. {hint}")
    make, measure, keys = _reader(kind, document)
    for option in options or ():
        if option not in ("digits", *keys):
            raise InputError(f"{option} does not apply to a method of the kind {kind}.")
    table = Table({**data, **(options or {})})
    table.keys((), "kind", *PROSE_KEYS, measure, "digits", *keys)["kind"] = kind
    return make(table)


def _reader(
    kind: str, document: Document
) -> tuple[Callable[[Table], Method], str, tuple[str, ...]]:
    cubature = PathCubature if "paths" in document else LieCubature
    if chosen := {"splitting": Splitting, "composition": Composition, "cubature": cubature}.get(
        kind
    ):
        return chosen, chosen.measure, chosen.KEYS
    keys = step.WRITTEN_KEYS if kind == step.KIND else step.family_keys(kind)
    return StochasticRungeKutta, StochasticRungeKutta.measure, keys
