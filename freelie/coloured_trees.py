"""Coloured rooted trees: the combinatorics of the weak order of stochastic Runge-Kutta methods.

For dX = a dt + Σ b_k dW_k, a vertex of colour 0 stands for a and one of colour k for b_k, each
differentiated once for each of its children. A forest is what hangs from a test function f, and

    f(X_h) = Σ_F  Φ(F) / σ(F) · (the elementary differential of F),    Φ(F) = Π_{t in F} Φ(t),

where Φ(t) is the iterated integral of the tree t. It is of size h^(w/2), where a vertex of colour 0
adds 2 to the weight w and any other adds 1. A method has the same series with its own Φ.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations, groupby
from math import factorial, prod

ColouredTree = tuple[int, "Forest"]  # the colour of the root, and its children
Forest = tuple[ColouredTree, ...]  # sorted


def forests(weight: int, noises: int, *, additive: bool = False) -> Iterator[Forest]:
    """The forests of one weight in the colours 0 to `noises`.

    With `additive` noise each b_k is constant, so only vertices of colour 0 have children.

    >>> print(*map(differential, forests(2, 1)), sep="; ")
    f''(b1, b1); f'(a); f'(b1'(b1))
    """

    def extend(left: int, size: int, start: int) -> Iterator[Forest]:
        """Trees come by rising weight, and those of one weight by their place in its list."""
        if not left:
            yield ()
        for first in range(size, left + 1):
            if first == left or 2 * first <= left:
                trees = _trees(first, noises, additive)
                for place in range(start if first == size else 0, len(trees)):
                    for rest in extend(left - first, first, place):
                        yield (trees[place], *rest)

    return (tuple(sorted(forest)) for forest in extend(weight, 1, 0))


@cache
def _trees(weight: int, noises: int, additive: bool) -> tuple[ColouredTree, ...]:
    drifts = forests(weight - 2, noises, additive=additive) if weight > 1 else ()
    below = () if additive and weight > 1 else forests(weight - 1, noises, additive=additive)
    return (*((0, x) for x in drifts), *((k, x) for x in below for k in range(1, noises + 1)))


def colours(forest: Forest) -> list[int]:
    """The colour of each vertex."""
    return [x for colour, children in forest for x in (colour, *colours(children))]


def symmetry(forest: Forest) -> int:
    """σ, the number of automorphisms."""
    copies = ((tree, len(list(same))) for tree, same in groupby(forest))
    return prod(factorial(n) * symmetry(children) ** n for (_, children), n in copies)


@cache
def exact_mean(forest: Forest, stratonovich: bool = False) -> Fraction:
    """E Φ(F) for the true solution at h = 1.

    It grows as h^(w/2), so w/2 times it is the mean drift of Π Φ(t). By Itô's formula that has a
    term for each root of colour 0 and for each two roots of one other colour, with those roots
    removed. Stratonovich's integral adds half a term for each root and child of one colour.

    >>> b1_b1 = ((1, ((1, ()),)),)
    >>> exact_mean(b1_b1), exact_mean(b1_b1, stratonovich=True)
    (Fraction(0, 1), Fraction(1, 2))
    """
    vertices = colours(forest)
    if not vertices:
        return Fraction(1)
    if any(vertices.count(colour) % 2 for colour in vertices if colour):
        return Fraction(0)

    def mean(trees: Forest) -> Fraction:
        return exact_mean(tuple(sorted(trees)), stratonovich)

    drift = Fraction(0)
    for i, (colour, children) in enumerate(forest):
        if colour == 0:
            drift += mean(_cut(forest, i))
        elif stratonovich:
            same = [j for j, child in enumerate(children) if child[0] == colour]
            drift += (
                sum(mean(forest[:i] + forest[i + 1 :] + _cut(children, j)) for j in same) * _HALF
            )
    for i, j in combinations(range(len(forest)), 2):
        if forest[i][0] == forest[j][0] != 0:
            drift += mean(_cut(_cut(forest, j), i))
    return 2 * drift / (len(vertices) + vertices.count(0))


_HALF = Fraction(1, 2)


def _cut(forest: Forest, i: int) -> Forest:
    """The forest with the children of its tree i in place of that tree."""
    return forest[:i] + forest[i][1] + forest[i + 1 :]


def differential(forest: Forest, function: str = "f") -> str:
    """The elementary differential of a forest, as text."""
    if not forest:
        return function
    arguments = (differential(children, f"b{k}" if k else "a") for k, children in forest)
    primes = "'" * len(forest)
    return f"{function}{primes}({', '.join(arguments)})"
