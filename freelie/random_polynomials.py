"""Polynomials in independent blocks of random variables, and their means.

Coefficients may lie in any field. A polynomial is a map from monomials to coefficients, and a
monomial is one integer that holds its exponents, so that a product of monomials is a sum.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from math import comb, prod
from typing import Any

Polynomial = dict[int, Any]
Law = Callable[[Sequence[int]], Any]  # the joint moments of a block, by the exponents

MAX_PRODUCTS = 30_000_000  # of two terms, in one ring: counted, so that all machines agree
_BITS = 16  # for one exponent, which may be negative
_HALF = 1 << _BITS - 1


class BeyondReach(Exception):
    """The work would pass a limit. The message says which."""


def finite_law(weights: Sequence[Any], points: Sequence[Sequence[Any]]) -> Law:
    """The law that takes each point with its weight."""

    def moment(exponents: Sequence[int]) -> Any:
        total: Any = 0
        for weight, point in zip(weights, points, strict=True):
            for x, n in zip(point, exponents, strict=False):
                for _ in range(abs(n)):
                    weight = weight * x if n > 0 else weight / x
            total = total + weight
        return total

    return moment


def normal_law(mean: Any, deviation: Any) -> Law:
    """The Gaussian law of one variable.

    >>> normal_law(0, 2)([4])
    48
    """
    return lambda n: sum(
        prod([mean] * (n[0] - k) + [deviation] * k) * comb(n[0], k) * prod(range(1, k, 2))
        for k in range(0, n[0] + 1, 2)
    )


def uniform_law(low: Any, high: Any) -> Law:
    """The uniform law of one variable."""
    return lambda n: (
        sum(prod([low] * k + [high] * (n[0] - k)) for k in range(n[0] + 1)) / (n[0] + 1)
    )


class RandomPolynomials:
    """The ring of polynomials in the variables named so far. `vanishes` tells a zero coefficient.

    >>> ring = RandomPolynomials(lambda x: x == 0)
    >>> x = {ring.variable("x", normal_law(0, 1)): 3}
    >>> ring.mean(ring.product(x, x), ring.product(x, x))
    243
    """

    def __init__(self, vanishes: Callable[[Any], bool]) -> None:
        self._vanishes = vanishes
        self._places: dict[tuple[Hashable, int], int] = {}
        self._variables: list[tuple[Hashable, Law, int]] = []
        self._block_moments: dict[tuple[Law, tuple[int, ...]], Any] = {}
        self._moments: dict[int, Any] = {}  # None for zero
        self._products = 0

    def variable(self, block: Hashable, law: Law, position: int = 0) -> int:
        """The monomial of one variable of a block. Different blocks are independent."""
        if (block, position) not in self._places:
            self._places[block, position] = len(self._variables)
            self._variables.append((block, law, position))
        return 1 << _BITS * self._places[block, position]

    def spend(self, products: int) -> None:
        """Count work towards the limit."""
        self._products += products
        if self._products > MAX_PRODUCTS:
            raise BeyondReach("the polynomials in the random variables grow too long")

    def add_product(self, total: Polynomial, p: Polynomial, q: Polynomial) -> None:
        """Add pq to `total`."""
        self.spend(len(p) * len(q))
        for m, x in p.items():
            for n, y in q.items():
                n += m
                total[n] = total[n] + x * y if n in total else x * y

    def product(self, p: Polynomial, q: Polynomial) -> Polynomial:
        """pq."""
        total: Polynomial = {}
        self.add_product(total, p, q)
        return total

    def tidy(self, p: Polynomial) -> Polynomial:
        """The same polynomial without its zeros."""
        return {m: x for m, x in p.items() if not self._vanishes(x)}

    def mean(self, p: Polynomial, q: Polynomial, monomial: int = 0) -> Any:
        """The mean of pq times a monomial. Where a moment is zero, nothing is multiplied."""
        self.spend(len(p) * len(q))
        moments = self._moments
        total: Any = 0
        for m, x in p.items():
            m, inner = m + monomial, None
            for n, y in q.items():
                n += m
                moment = moments[n] if n in moments else self._moment(n)
                if moment is not None:
                    inner = y * moment if inner is None else inner + y * moment
            if inner is not None:
                total = total + x * inner
        return total

    def _moment(self, monomial: int) -> Any:
        blocks: dict[tuple[Hashable, Law], dict[int, int]] = defaultdict(dict)
        rest = monomial
        for block, law, position in self._variables:
            if not rest:
                break
            rest, digit = divmod(rest + _HALF, 1 << _BITS)
            if digit != _HALF:
                blocks[block, law][position] = digit - _HALF
        factors = []
        for (_, law), powers in blocks.items():
            key = law, tuple([powers.get(i, 0) for i in range(max(powers) + 1)])
            if key not in self._block_moments:
                value = law(key[1])
                self._block_moments[key] = None if self._vanishes(value) else value
            factors.append(self._block_moments[key])
        found = None if any(x is None for x in factors) else prod(factors)
        self._moments[monomial] = found
        return found
