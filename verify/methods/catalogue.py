"""The methods known by name. They are data like any other, and go through the same proof."""

import tomllib
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any


@cache
def _records() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def method_names() -> dict[str, str]:
    """The splittings, stochastic Runge-Kutta methods and cubatures that `prove` knows by name.

    >>> method_names()["yoshida4"]
    'The triple jump: composition of order 4'
    """
    names = {}
    for name, record in _records().items():
        measure = next(key for key in ("order", "weak_order", "degree") if key in record)
        kind = "stochastic Runge-Kutta method" if measure == "weak_order" else record["kind"]
        reached = f"{measure.replace('_', ' ')} {record[measure]}"
        names[name] = f"{record['description']}: {kind} of {reached}"
    return names


def catalogue_method(name: str) -> dict[str, Any] | None:
    """The data of a named method, as a file would hold it. None if there is no such name."""
    name = name.strip().lower()
    return {"name": name, **deepcopy(_records()[name])} if name in _records() else None
