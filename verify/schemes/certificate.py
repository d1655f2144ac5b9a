"""The certificate format: a scheme, a claim, the evidence, and a checksum of the three.

The checksum proves nothing, since anyone can compute it. It catches the edits that no mathematics
can, such as another name or a digit far below the precision of the proof.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from typing import Any

from verify.reading import write_text

FORMAT = 1
METHOD_FORMAT = 2  # for the methods with a `kind` of their own, whose parts have other keys
PARTS = ("format", "scheme", "claim", "evidence", "sha256")


def seal(
    scheme: Mapping[str, Any],
    claim: Mapping[str, Any],
    evidence: Mapping[str, Any],
    form: int = FORMAT,
) -> dict[str, Any]:
    """A certificate of these parts, which shares no list or table with them."""
    body = {"format": form, "scheme": scheme, "claim": claim, "evidence": evidence}
    checksum = hashlib.sha256(_canonical(body).encode()).hexdigest()
    return {**json.loads(json.dumps(body)), "sha256": checksum}


def is_certificate(data: Mapping[str, Any]) -> bool:
    """Whether this is meant as a certificate, however damaged."""
    return sum(part in data for part in PARTS) >= 2


def first_difference(stored: Any, computed: Any, path: str = "") -> str | None:
    """The place of the first difference between two JSON values, or None if there is none.

    >>> first_difference({"a": {"b": [1, True]}}, {"a": {"b": [1, 1]}})
    'a.b'
    """
    if not (isinstance(stored, Mapping) and isinstance(computed, Mapping)):
        return None if _canonical(stored) == _canonical(computed) else path
    for key in {**computed, **stored}:
        place = f"{path}.{key}" if path else str(key)
        if key not in stored or key not in computed:
            return place
        if found := first_difference(stored[key], computed[key], place):
            return found
    return None


def write_json(path: str | os.PathLike[str], data: Mapping[str, Any]) -> None:
    """Write a certificate or a scheme file atomically."""
    write_text(path, json.dumps(data, indent=1) + "\n")


def _canonical(value: object) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), default=repr)
