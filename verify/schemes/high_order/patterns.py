"""Sums of signature entries, and the plan by which they are computed.

Let L have one row Lj for each flow and one column for each normal. Laid end to end, the rows form
a polygonal path X, whose signature (its iterated integrals) has the entries

    σ(a1...al) = Σ  L[j1,a1]...L[jl,al] / (k1!...kM!)     over j1 <= ... <= jl,

where km counts the m among j1, ..., jl. A *pattern* is a word that names a sum of such entries:
a positive letter occurs twice and is summed over the normals, and a letter -b <= 0 stands for
column b. With R = L Lᵀ and c the first column, the paper's closed formula says that a pattern with
no negative letter sums to its own C(w).

Neither that sum nor a whole level of the signature is ever formed. Cut a pattern at any letter a,
as u a v. Then

    σ(u a v) = ∫ σ(u; the path before t) dXa(t) σ(v; the path after t),

and the two outer factors follow letter by letter, each from the one before by an integration.
A summed letter is summed as soon as it has occurred twice, so a prefix needs one function of t for
each value of the letters that it leaves open. We call these functions *states*. The work is linear
in the number of flows. The integral over flow j, added up over all cuts, is the derivative by Lj.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from freelie.words import Word, pairings

Pattern = tuple[int, ...]


def patterns_of(word: Word) -> Iterator[Pattern]:
    """The patterns that add up to C(w): by Lemma 3.1, one for each pairing of equal letters.

    >>> list(patterns_of((1, 1, 0, 1, 1)))
    [(1, 1, 0, 2, 2), (1, 2, 0, 1, 2), (1, 2, 0, 2, 1)]
    """
    for pairs in pairings(word):
        names = {at: name for name, pair in enumerate(pairs, 1) for at in pair}
        yield tuple(names.get(at, 0) for at in range(len(word)))


def renamed(pattern: Sequence[int]) -> Pattern:
    """The pattern with its summed letters called 1, 2, ... in order of first appearance."""
    names: dict[int, int] = {}
    return tuple(names.setdefault(a, len(names) + 1) if a > 0 else a for a in pattern)


@dataclass
class Level:
    """The states of the prefixes of one length: each is Σ ∫ source dX[column] over its terms."""

    size: int = 0
    sources: list[int] = field(default_factory=list)  # states of the level before
    columns: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)


class PrefixTree:
    """The states of some prefixes. Those that differ only in the names of letters are shared."""

    def __init__(self, normals: int) -> None:
        self.levels = [Level(size=1)]
        self._normals = normals
        self._first_state: dict[Pattern, int] = {(): 0}

    def states(self, prefix: Pattern, letters: Sequence[int]) -> list[int]:
        """The prefix's state for each choice of values for `letters`, which has its open ones."""
        key, own = renamed(prefix), _open_letters(prefix)
        if key not in self._first_state:
            self._add(key)
        strides = [self._normals ** own.index(a) if a in own else 0 for a in letters]
        return _grid(self._first_state[key], strides, self._normals)

    def _add(self, prefix: Pattern) -> None:
        letters, columns = _choices(prefix[:-1], prefix[-1], self._normals)
        sources = self.states(prefix[:-1], letters)
        if len(self.levels) == len(prefix):
            self.levels.append(Level())
        level = self.levels[len(prefix)]
        self._first_state[prefix] = level.size
        level.size += self._normals ** len(_open_letters(prefix))
        level.sources += sources
        level.columns += columns
        level.targets += self.states(prefix, letters)


@dataclass(frozen=True)
class Cut:
    """Pattern `number` as u a v: the sum of ∫ before dX[column] after, over the three lists."""

    number: int
    lengths: tuple[int, int]  # of u and v, which are the levels of their states
    before: list[int]
    columns: list[int]
    after: list[int]


@dataclass(frozen=True)
class Plan:
    """The states of the prefixes, those of the reversed suffixes, and the cuts that join them."""

    forward: list[Level]
    backward: list[Level]
    cuts: list[Cut]


@lru_cache(maxsize=4)
def plan_for(patterns: tuple[Pattern, ...], normals: int, *, derivatives: bool) -> Plan:
    """Values need one cut, and the middle one has the fewest states. Derivatives need all.

    >>> plan_for(((1, 0, 1),), 3, derivatives=False).cuts
    [Cut(number=0, lengths=(1, 1), before=[0, 1, 2], columns=[0, 0, 0], after=[0, 1, 2])]
    """
    forward, backward, cuts = PrefixTree(normals), PrefixTree(normals), []
    for number, pattern in enumerate(patterns):
        for at in range(len(pattern)) if derivatives else [len(pattern) // 2]:
            u, v = pattern[:at], pattern[at + 1 :]
            letters, columns = _choices(u, pattern[at], normals)
            before, after = forward.states(u, letters), backward.states(v[::-1], letters)
            cuts.append(Cut(number, (len(u), len(v)), before, columns, after))
    return Plan(forward.levels, backward.levels, cuts)


def _open_letters(prefix: Pattern) -> list[int]:
    return [a for a in prefix if a > 0 and prefix.count(a) == 1]


def _choices(prefix: Pattern, letter: int, normals: int) -> tuple[list[int], list[int]]:
    """The summed letters in play when `letter` follows, and its column for each of their values."""
    letters = _open_letters(prefix)
    if letter > 0 and letter not in letters:
        letters.append(letter)
    return letters, _grid(max(0, -letter), [int(a == letter) for a in letters], normals)


def _grid(start: int, strides: Sequence[int], count: int) -> list[int]:
    """start + Σ stride · value, for every choice of values below `count`."""
    points = [start]
    for stride in strides:
        points = [point + stride * value for point in points for value in range(count)]
    return points
