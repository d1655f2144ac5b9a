"""The part that a name gives to a list: nodes, weights, embedded weights or error weights.

There are two traditions. Butcher's has the matrix a, the weights b and the nodes c. Fehlberg's,
which Numerical Recipes follows, has the matrix β or b, the weights c and the nodes α or a.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple


class Role(IntEnum):
    """The rows of weights come first, in the order in which they are taken for b."""

    WEIGHTS = 0
    NUMBERED = 1  # b5 and b4
    OTHER_WEIGHTS = 2
    EMBEDDED = 3
    ERROR = 4
    UNKNOWN = 5
    NODES = 6
    DENSE_OUTPUT = 7


_GREEK = str.maketrans({"α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "θ": "theta"})
_MATRIX = re.compile("(?=(matrix|beta|a|b))")
_BUTCHER = ("c|cs|ci|cvec|cnodes?", "b|alpha|w(?![a-z])")
_FEHLBERG = ("a|ah|alpha|alph", "c|gamma")


def folded(name: str) -> str:
    """A name in lower-case letters and digits, with its accents and stars spelt out.

    >>> folded("b̂_i"), folded("αEEst"), folded("b^*")
    ('bhati', 'alphaeest', 'bstar')
    """
    name = unicodedata.normalize("NFKD", name).lower().translate(_GREEK)
    name = re.sub(r"\^?[*∗]", "star", re.sub("[\u0300-\u036f]|\\^$", "hat", name))
    return re.sub(r"[\W_]", "", name.replace("'", "prime").replace("~", "tilde"))


class Naming(NamedTuple):
    """What a matrix is called, and the affixes that it may share with the lists: rkA, rkB, rkC."""

    letter: str = "a"
    prefix: str = ""
    suffix: str = ""
    fehlberg: bool = False

    def core(self, name: str) -> str:
        """A name without the affixes."""
        plain = folded(name)
        return plain.removeprefix(self.prefix).removesuffix(self.suffix) or plain

    def role(self, name: str) -> Role:
        """The role of a list, by its whole name or else by one of the words in it."""
        found = self._role(self.core(name))
        words = name.split("_")[-8:]
        for start in range(1, len(words) if found is Role.UNKNOWN else 0):
            if (found := self._role(folded("".join(words[start:])))) is not Role.UNKNOWN:
                break
        return found

    def _role(self, core: str) -> Role:
        nodes, letter = _FEHLBERG if self.fehlberg else _BUTCHER
        weights = f"(?:{letter}|weights?)"
        patterns = {
            Role.DENSE_OUTPUT: r".*(dense|interp|mid|poly|extra).*|bi\d+|p",
            Role.NODES: f"{nodes}|nodes?|absciss[a-z]+|stagetimes",
            Role.ERROR: rf".*err.*|(e|er|ec|ee|te|dc|db|delta)\d*|{weights}(diff|e)"
            r"|.*b(minus)?bhat",
            Role.WEIGHTS: rf"{weights}(s|i|j|t|it|vec|sol|solution|main|hi|high|higher"
            r"|weights?)?|high(order)?(weights?)?",
            Role.NUMBERED: rf"{weights}(order)?\d+(th)?(order)?",
            Role.EMBEDDED: rf"{weights}(h|hs|p|bar|.*(hat|star|tilde|prime|alt|eest).*)\d*"
            r"|.*(embed|low).*|hatb.*|b?emb|blo",
            Role.OTHER_WEIGHTS: rf"(?!beta){weights}.{{1,3}}|.*weights?.*",
        }
        matches = (role for role, pattern in patterns.items() if re.fullmatch(pattern, core))
        return next(matches, Role.UNKNOWN)


def naming_of(matrix: str, lists: Iterable[str]) -> Naming | None:
    """How a matrix and the lists beside it are named; None unless it is named as that of a tableau.

    >>> naming_of("rkA", ["rkB", "rkC"]).role("rkC").name
    'NODES'
    >>> naming_of("beta", ["alpha", "c_sol"]).role("c_sol").name
    'WEIGHTS'
    """
    name, lists = folded(matrix[-80:]), list(lists)
    others = [folded(x) for x in lists]
    words = [folded(x) for x in re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])", matrix)]
    options = []
    for match in _MATRIX.finditer(name):
        letter, prefix, suffix = match[1], name[: match.start()], name[match.end(1) :]
        shared = sum(x.startswith(prefix) and x.endswith(suffix) for x in others)
        if letter in words or name in (letter + "ij", letter + "s", letter + "mat") or shared:
            options.append(((shared > 0, letter in words, shared), Naming(letter, prefix, suffix)))
    if not options:
        return None
    naming = max(options, key=lambda option: option[0])[1]
    weights = [x for x in lists if naming.role(x) <= Role.NUMBERED and "alpha" not in folded(x)]
    return naming._replace(fehlberg=naming.letter in ("b", "beta") and not weights)
