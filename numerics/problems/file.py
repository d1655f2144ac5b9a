"""The keys of a problem file."""

import os
from collections.abc import Mapping
from typing import Any

from freelie import InputError
from numerics.problems.advice import about_key
from verify.parsing import Document, fold_key, read_document

# Each argument of `Problem`, with the keys that give it.
_KEYS = {
    "calculus": ("calculus",),
    "T": ("T", "horizon"),
    "equations": ("equations",),
    "initial": ("initial", "initial_values"),
    "parameters": ("parameters",),
    "expectations": ("expectations",),
    "correlation": ("correlation", "correlations"),
    "dates": ("dates", "observations", "observation_dates", "fixings"),
    "name": ("name",),
    **{key: (key,) for key in ("definitions", "tables", "jumps", "stop", "reflect")},
}
#: These may be the names of states, so only a list in a table is sure to be misplaced.
_ALSO_NAMES = ("definitions", "tables", "jumps", "stop", "reflect")
_NOTES = ("description", "source")
_REQUIRED = {
    "calculus": 'Add calculus = "ito" or calculus = "stratonovich": the same equations mean '
    "different things in the two.",
    "T": "Add the time horizon, as in T = 1.",
    "equations": 'Add a table [equations], with lines such as dX = "-X*dt + dW".',
    "initial": "Add a table [initial], with the initial value of each state.",
}


def read_problem_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Problem` that a TOML or JSON file gives."""
    document = read_document(path)
    for key in document.data:
        if told := about_key(key):
            raise document.error(key, told)
    document.only(*(key for keys in _KEYS.values() for key in keys), *_NOTES)
    parts = {}
    for argument, keys in _KEYS.items():
        given = [key for key in keys if document.get(key) is not None]
        if len(given) > 1:
            raise document.error(given[1], f"this means the same as {given[0]}. Keep one.")
        if given:
            parts[argument] = document.get(given[0])
            continue
        _refuse_misplaced(document, keys, required=argument in _REQUIRED)
        if argument in _REQUIRED:
            raise InputError(f"{path}: the key {argument!r} is missing. {_REQUIRED[argument]}")
    return parts


def _refuse_misplaced(document: Document, keys: tuple[str, ...], required: bool) -> None:
    """In TOML, a key that is written after a table's heading belongs to that table."""
    folded = set(map(fold_key, keys))
    for title, table in document.data.items():
        for key, value in table.items() if isinstance(table, Mapping) else ():
            is_state = fold_key(title).startswith("initial") and key in ("T", "t")
            misplaced = required or isinstance(value, list) or fold_key(title) == "equations"
            if keys[0] in _ALSO_NAMES:
                compares = isinstance(value, str) and ("<" in value or ">" in value)
                unused = fold_key(title) in ("definitions", "tables", "jumps")
                listed = isinstance(value, list) and fold_key(title) != "tables"
                misplaced = listed or (compares and unused and keys[0] in ("stop", "reflect"))
            if fold_key(key) in folded and not is_state and misplaced:
                raise document.error(
                    keys[0], f"{key} is inside [{title}]. Put it above the first [table]."
                )
