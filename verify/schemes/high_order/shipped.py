"""The schemes `nn3` and `nn4`: their stored data, and how they are made."""

import json
from fractions import Fraction
from pathlib import Path
from typing import Any

from freelie.errors import InputError

#: The arguments of `regenerate` for each. The seed is the best of those tried for that shape.
RECIPES = {
    "nn3": {"degree": 7, "flows": 8, "normals": 5, "seed": 16},
    "nn4": {"degree": 9, "flows": 30, "normals": 6, "seed": 3},
}
_DIGITS = 40
_MAX_SECONDS = 3600


def shipped_scheme(name: str = "nn3") -> dict[str, Any]:
    """The scheme file with its evidence under "enclosure", as stored and not checked."""
    if name not in RECIPES:
        raise InputError(f"The stored schemes are {' and '.join(RECIPES)}, not {name!r:.40}.")
    data: dict[str, Any] = json.loads(Path(__file__).with_name(f"{name}.json").read_bytes())
    return data


def regenerate(degree: int, flows: int, normals: int, seed: int, tries: int = 1) -> dict[str, Any]:
    """Search and prove from scratch. Each of `RECIPES` gives its `shipped_scheme`."""
    from verify.schemes.high_order.search import search_schemes
    from verify.schemes.high_order.witness import enclose

    settings = {"normals": normals, "seed": seed, "digits": _DIGITS, "tries": tries}
    for scheme in search_schemes(degree, flows, max_seconds=_MAX_SECONDS, **settings):
        c = [Fraction(entry) for entry in scheme["c"]]
        R = [[Fraction(entry) for entry in row] for row in scheme["R"]]
        if enclosure := enclose(c, R, degree, Fraction(1, 10**_DIGITS)):
            return scheme | {"enclosure": enclosure.to_json()}
    raise InputError(
        f"No scheme with {flows} flows and {normals} normals was found. Try more of either."
    )
