"""Single coefficients against whole series."""

from fractions import Fraction
from itertools import product
from math import prod

from hypothesis import given
from hypothesis import strategies as st

from freelie import SeriesRing
from freelie.products import ProductOfExponentials, logarithm

RING = SeriesRing("X Y Z", 4)
WORDS = [word for n in range(1, 5) for word in product(range(3), repeat=n)]
factors = st.dictionaries(st.integers(0, 2), st.fractions(-2, 2, max_denominator=5), min_size=1)


@given(st.lists(factors, min_size=1, max_size=4), st.permutations(WORDS))
def test_coefficients_in_any_order_are_those_of_the_series(factors, words):
    exponents = [RING({(letter,): x for letter, x in factor.items()}) for factor in factors]
    series = prod((x.exp() for x in exponents), start=RING.one)
    step, expected = ProductOfExponentials(factors), series.log()
    log = logarithm(ProductOfExponentials(factors))
    for word in words:
        assert step(word) == Fraction(str(series[word]))
        assert log(word) == Fraction(str(expected[word]))
