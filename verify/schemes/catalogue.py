"""The schemes known by name. Each goes through the same proof as a user's own."""

from collections.abc import Mapping
from typing import Any

from freelie.errors import InputError, did_you_mean

_DESCRIPTIONS = {
    "euler": "Euler-Maruyama: weak order 1",
    "nv": "Ninomiya-Victoir: weak order 2, one flow for each Brownian motion",
    "nn": "Ninomiya-Ninomiya: weak order 2, two flows; other members as nn:c1=1/3 or nn:u=1,sign=+",
    "nn3": "weak order 3, with Gaussian flows only",
    "nn4": "weak order 4, with Gaussian flows only; a step costs about six of nn3",
}


def scheme_names() -> dict[str, str]:
    """The names of the catalogue, each with a description in one line.

    >>> list(scheme_names())
    ['euler', 'nv', 'nn', 'nn3', 'nn4']
    """
    return dict(_DESCRIPTIONS)


def is_catalogue_name(text: str) -> bool:
    """Whether this is a name of the catalogue, with or without parameters."""
    return text.partition(":")[0].strip().lower() in _DESCRIPTIONS


def catalogue_entry(text: str) -> tuple[Mapping[str, Any], int]:
    """A named scheme as a certificate describes it, and the degree claimed for it."""
    name, colon, settings = (part.strip() for part in text.lower().partition(":"))
    if colon and name != "nn":
        raise InputError(f"{name} has no parameters. Only nn has, as in nn:c1=1/3.")
    if name == "euler":
        return {"kind": "euler", "name": name, "ito_correction": "1/2"}, 3
    if name == "nv":
        halves = dict.fromkeys(("drift_before", "drift_after", "reversed_probability"), "1/2")
        return {"kind": "splitting", "name": name, **halves}, 5
    if name in ("nn3", "nn4"):
        from verify.schemes.high_order import shipped_scheme

        data = shipped_scheme(name)
    else:
        from verify.schemes.family import family_member

        data = family_member(**(_parameters(settings) if colon else {})).to_json()
    return {"kind": "gaussian flows", "name": name, **data}, data["degree"]


def _parameters(settings: str) -> dict[str, str]:
    parameters: dict[str, str] = {}
    for setting in settings.split(","):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or key in parameters:
            raise InputError("Write a member of the family as nn:c1=1/3 or nn:u=1,sign=+.")
        if key not in (known := ("c1", "u", "sign")):
            raise InputError(f"nn has no parameter {key[:40]!r}. {did_you_mean(key, known)}")
        parameters[key] = value
    return parameters
