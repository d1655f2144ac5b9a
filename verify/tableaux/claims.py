"""Lines such as `order: 5`, which state a claim in any text, and in any language's comments."""

import re

from freelie.errors import InputError

_CLAIM = re.compile(
    r"[^\w()\[\]{}]*(order|embedded[ _-]?order)[\s:=,;\"]+(\d{1,4})[\s,;\"]*(\*/\s*)?", re.I
)


def split_claims(text: str, code: bool = False) -> tuple[dict[str, int], str]:
    r"""The claims, and the text with their lines left blank.

    In `code`, `order = 4` is left to be read as an assignment, or to stay commented out.

    >>> split_claims("/* order: 4 */\nb = 1")
    ({'order': 4}, '\nb = 1')
    """
    claims: dict[str, int] = {}
    lines = text.split("\n")
    for number, line in enumerate(lines):
        # The first or last line of a longer comment must stay.
        edge = ("/*" in line) != ("*/" in line) or line.count('"""') == 1
        assignment = code and "=" in line and not re.match(r"\s*embedded[ -]", line, re.I)
        if (claim := _CLAIM.fullmatch(line[:200])) and not (edge or assignment):
            key, order = (
                "order" if len(claim[1]) == len("order") else "embedded_order",
                int(claim[2]),
            )
            if claims.setdefault(key, order) != order:
                raise InputError(f"line {number + 1}: the {key} is claimed twice. Keep one claim")
            lines[number] = ""
    return claims, "\n".join(lines)
