"""Single coefficients of a product of exponentials, and of a logarithm.

Coefficients may lie in any commutative ring with division by integers. Nothing is expanded that a
word does not need, so these reach orders at which a whole series would not fit.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from freelie.words import Word


class ProductOfExponentials:
    """The coefficients of exp(x_1) ... exp(x_J), where each x_j is a combination of letters.

    This is one step of a splitting method, and also the signature of a piecewise linear path.
    Words cost least in alphabetical order, since only the work on the last one is kept.

    >>> from fractions import Fraction
    >>> half = Fraction(1, 2)
    >>> strang = ProductOfExponentials([{0: half}, {1: 2 * half}, {0: half}])
    >>> strang((0, 1)), strang((0, 0, 1))
    (Fraction(1, 2), Fraction(1, 8))
    """

    def __init__(self, factors: Sequence[Mapping[int, Any]]) -> None:
        self._factors = factors
        self._word: list[int] = []
        # For each prefix of that word, its coefficient in the first 0, 1, ..., J factors.
        self._rows: list[list[Any]] = [[1] * (len(factors) + 1)]
        self._divided: dict[int, list[dict[int, Any]]] = {}  # the factors over k

    def __call__(self, word: Word) -> Any:
        shared = 0
        while shared < min(len(word), len(self._word)) and word[shared] == self._word[shared]:
            shared += 1
        if shared < len(word):
            del self._word[shared:], self._rows[shared + 1 :]
            for letter in word[shared:]:
                self._append(letter)
        return self._rows[len(word)][-1]

    def _append(self, letter: int) -> None:
        """Factor j supplies the last k letters, for each k; Horner's rule supplies the 1/k!."""
        word, rows, divided = self._word, self._rows, self._divided
        word.append(letter)
        if (n := len(word)) not in divided:
            divided[n] = [{i: x / n for i, x in factor.items()} for factor in self._factors]
        total: Any = 0
        row = [total]
        for j, factor in enumerate(self._factors):
            if letter in factor:
                run = 1
                while run < n and word[n - run - 1] in factor:
                    run += 1
                term = rows[n - run][j]
                for k in range(run, 1, -1):
                    term = rows[n - k + 1][j] + term * divided[k][j][word[n - k]]
                total = total + term * factor[letter]
            row.append(total)
        rows.append(row)


def logarithm(coefficient: Callable[[Word], Any]) -> Callable[[Word], Any]:
    """The coefficients of log(1 + x), from those of x on words that are not empty.

    >>> from fractions import Fraction
    >>> logarithm(ProductOfExponentials([{0: Fraction(1)}, {1: Fraction(1)}]))((0, 0, 1))
    Fraction(1, 12)
    """
    known = cache(coefficient)

    @cache
    def power(k: int, word: Word) -> Any:
        if k == 1:
            return known(word)
        return sum(known(word[:i]) * power(k - 1, word[i:]) for i in range(1, len(word) - k + 2))

    def result(word: Word) -> Any:
        terms = ((k, power(k, word)) for k in range(1, len(word) + 1))
        return sum(x / (k if k % 2 else -k) for k, x in terms if type(x) is not int)

    return result
