"""The numerical search in a process of its own, which is ended when the time is up.

The search looks at the clock only between its steps, and some of those are long.
"""

import json
import subprocess
import sys
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from time import monotonic, time
from typing import Any

from freelie.errors import InputError

# The rest of the time is for improving, refining and proving what was found.
_SHARE_FOR_SEARCHING = 0.7
_PROGRAM = f"""
import json, sys
sys.path[:], request, until = json.load(sys.stdin)
from {__name__} import answer
print(answer(request, until))
"""


def timed_search(
    degree: int, flows: int, settings: Mapping[str, Any], deadline: float
) -> dict[str, Any] | None:
    """The data of a scheme file, with an enclosure if one was found. None if the search gave up.

    Raises TimeoutError at the deadline, which is on the clock of `time.monotonic`.
    """
    seconds = deadline - monotonic()
    request = {"degree": degree, "flows": flows, **settings}
    # Imports ignore entries that are no text. The list travels as data, since PYTHONPATH cannot
    # hold every name, and is limited in length.
    path = [entry for entry in sys.path if isinstance(entry, str)]
    # We may have been imported through an entry that is gone, or before a change of directory.
    home = Path(__file__).absolute().parents[2]
    if home not in (Path(entry).absolute() for entry in path):
        path.insert(0, str(home))
    if not sys.executable:
        raise InputError("The search needs a process of its own, but sys.executable is not set.")
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM],
            input=json.dumps([path, request, time() + _SHARE_FOR_SEARCHING * seconds]),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    if child.returncode:
        raise RuntimeError(f"The search ended with code {child.returncode}:\n{child.stderr}")
    reply = json.loads(child.stdout.splitlines()[-1])
    if "error" in reply:
        raise InputError(reply["error"])
    scheme: dict[str, Any] | None = reply["scheme"]
    return scheme


def answer(request: Mapping[str, Any], until: float) -> str:
    """What the search's process prints. `until` is on the clock of `time.time`."""
    try:
        return json.dumps({"scheme": _search(request, until)})
    except InputError as error:
        return json.dumps({"error": str(error)})


def _search(request: Mapping[str, Any], until: float) -> dict[str, Any] | None:
    from verify.schemes.high_order import enclose, search_schemes

    found = search_schemes(**request, max_seconds=max(until - time(), 1e-3))
    if not found:
        return None
    scheme = found[0]
    c, *R = ([Fraction(entry) for entry in row] for row in (scheme["c"], *scheme["R"]))
    enclosure = enclose(c, R, request["degree"] | 1, Fraction(1, 10 ** request["digits"]))
    return {**scheme, "enclosure": enclosure.to_json()} if enclosure else scheme
