"""The shapes that a problem's parts come in: names, lists, and tables of named values."""

import re
from collections.abc import Mapping
from typing import Any

from freelie import InputError
from numerics.problems.advice import about_key
from verify.parsing import describe, is_sympy, plain_name

MAX_ENTRIES = 10_000


def name_of(key: Any) -> str | None:
    """The name that text or a SymPy symbol stands for, or None."""
    return plain_name(key.name if is_sympy(key) and key.is_Symbol else key)


def declared_name(key: object, where: str) -> str:
    """The name of a state, a parameter or a Brownian motion."""
    if (name := name_of(key)) is None:
        if where == "equations" and (told := about_key(key)):
            raise InputError(f"equations: {describe(key)} is not a differential. {told}")
        if where == "equations" and re.fullmatch(r"d\w+ *[*/] *\w+", str(key)):
            raise InputError(
                f"equations: {describe(key)} must be a single differential. Write dS = S*(...) for "
                "dS/S, and give dW1*dW2 as `correlation`."
            )
        raise InputError(
            f"{where}: {describe(key)} is not a name. Use letters, digits and _, and start with "
            "a letter."
        )
    return name


def as_list(value: Any) -> list[Any] | None:
    """The items of a list, tuple, range, array or SymPy matrix; None for anything else."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else None


def named_values(table: object, where: str) -> dict[str, Any]:
    """A table whose keys are names. Letter case matters: K and k are two names."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: expected a table of names and values, not {describe(table)}.")
    if len(table) > MAX_ENTRIES:
        raise InputError(f"{where}: there are more than {MAX_ENTRIES:,} entries.")
    values: dict[str, Any] = {}
    for key, value in table.items():
        if (name := declared_name(key, where)) in values:
            raise InputError(f"{where}: {name} is given twice. Keep one.")
        values[name] = value
    return values
