"""The Lie algebra of classical mechanics against Poisson brackets."""

from functools import cache
from random import Random

import pytest
from flint import fmpz_mat, fmpz_mpoly_ctx

from freelie import SeriesRing, to_lyndon
from freelie.lie_conditions import coordinate_functionals
from freelie.lyndon import generate, standard_factors

RING = fmpz_mpoly_ctx.get(("x", 4), "lex")
q1, q2, p1, p2 = RING.gens()


def words_of(length):
    return [word for word in generate([1, 1], length) if len(word) == length]


@cache
def poisson(word, seed):
    """A Lyndon bracket of a potential, the letter 0, and of p²."""
    if word == (1,):
        return p1**2 + p2**2
    if word == (0,):
        random = Random(seed)
        return sum(random.randint(-9, 9) * q1**i * q2**j for i in range(9) for j in range(9 - i))
    f, g = (poisson(part, seed) for part in standard_factors(word))
    return sum(
        f.derivative(i) * g.derivative(i + 2) - g.derivative(i) * f.derivative(i + 2)
        for i in (0, 1)
    )


def rank(words):
    random = Random(0)
    points = [(i % 3, [random.randint(-99, 99) for _ in range(4)]) for i in range(len(words) + 9)]
    return fmpz_mat([[poisson(w, seed)(*at) for seed, at in points] for w in words]).rank()


@pytest.mark.parametrize("length", range(1, 10))
def test_the_brackets_that_are_kept_are_a_basis_for_mechanics(length):
    words = words_of(length)
    kept = list(coordinate_functionals(words, kick=0))
    assert rank(kept) == len(kept) == rank(words)
    assert len(coordinate_functionals(words, kick=1)) == len(kept)


def test_the_functionals_give_the_coordinates():
    X, Y = SeriesRing("X Y", 7).gens
    series = (X.exp() * (2 * Y).exp() * (X / 3).exp()).log()
    free, mechanical = to_lyndon(series), coordinate_functionals(words_of(7), kick=0)

    def value(shares):
        return sum(share * series[word] for word, share in shares.items())

    assert all(value(x) == free[w] for w, x in coordinate_functionals(words_of(7)).items())
    at = (3, -2, 5, 7)
    whole = sum(free[word] * int(poisson(word, 0)(*at)) for word in words_of(7))
    assert whole == sum(value(x) * int(poisson(w, 0)(*at)) for w, x in mechanical.items())
