"""The coordinates of a Lie element as sums over its Lyndon words, also for classical mechanics.

With H = p²/2 + V(q), let A be the kick, the flow of V, and B the drift. A Poisson bracket of m
A's and n B's has degree n - m + 1 in p, so it vanishes if m > n + 1. The first to do so is
[A,[A,[A,B]]], and from order 8 on there are others that do not follow from it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache

from flint import fmpq_mat

from freelie.lyndon import generate, standard_factors
from freelie.words import Word

Polynomial = Mapping[Word, int]
Functional = dict[Word, Fraction]


def coordinate_functionals(
    words: Iterable[Word], kick: int | None = None
) -> dict[Word, Functional]:
    """For each Lyndon bracket, its coordinate in terms of the coefficients of Lyndon words.

    `words` are all the Lyndon words of one weight. With `kick`, one of the two letters 0 and 1,
    the brackets that vanish in mechanics are divided out, and a basis of the rest is kept.

    >>> words = [(0, 0, 0, 1), (0, 0, 1, 1), (0, 1, 1, 1)]
    >>> list(coordinate_functionals(words, kick=0))
    [(0, 0, 1, 1), (0, 1, 1, 1)]
    """
    classes: dict[Word, list[Word]] = defaultdict(list)
    for word in words:
        classes[tuple(sorted(word))].append(word)
    found: dict[Word, Functional] = {}
    for letters, same in classes.items():
        kicks = 0 if kick is None else letters.count(kick)
        relations = () if kick is None else _vanishing(kick, kicks, len(letters) - kicks)
        found |= _functionals(same, relations)
    return found


def _functionals(words: Sequence[Word], relations: Sequence[Polynomial]) -> dict[Word, Functional]:
    def matrix(polynomials: Iterable[Polynomial]) -> fmpq_mat:
        return fmpq_mat([[polynomial.get(word, 0) for word in words] for polynomial in polynomials])

    to_brackets = matrix(map(_expansion, words)).inv()
    # Each relation eliminates the bracket of its pivot.
    reduced, rank = (matrix(relations) * to_brackets).rref() if relations else (None, 0)
    rows = reduced.tolist()[:rank] if reduced is not None else []
    pivots = {next(j for j, x in enumerate(row) if x != 0): row for row in rows}
    found = {}
    for j, bracket in enumerate(words):
        if j not in pivots:
            shares = (
                to_brackets[i, j] - sum(to_brackets[i, p] * row[j] for p, row in pivots.items())
                for i in range(len(words))
            )
            pairs = zip(words, shares, strict=True)
            found[bracket] = {word: Fraction(int(x.p), int(x.q)) for word, x in pairs if x != 0}
    return found


@cache
def _vanishing(kick: int, kicks: int, drifts: int) -> tuple[Polynomial, ...]:
    """A set that spans the vanishing Lie elements with so many of each letter."""
    length = kicks + drifts
    if not (kicks and drifts):
        return ()
    if kicks > drifts + 1:
        words = (w for w in generate([1, 1], length) if (len(w), w.count(kick)) == (length, kicks))
        return tuple(map(_expansion, words))
    return (
        *(commutator({(kick,): 1}, x) for x in _vanishing(kick, kicks - 1, drifts)),
        *(commutator({(1 - kick,): 1}, x) for x in _vanishing(kick, kicks, drifts - 1)),
    )


@cache
def _expansion(word: Word) -> Polynomial:
    return {word: 1} if len(word) == 1 else commutator(*map(_expansion, standard_factors(word)))


def commutator(left: Polynomial, right: Polynomial) -> Polynomial:
    """The bracket of two polynomials in words."""
    result: Counter[Word] = Counter()
    for u, x in left.items():
        for v, y in right.items():
            result[u + v] += x * y
            result[v + u] -= x * y
    return {word: x for word, x in result.items() if x}
