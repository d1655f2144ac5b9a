"""Coloured trees against the generator of a diffusion."""

from functools import cache
from math import factorial

import pytest
import sympy

from freelie import rooted_trees
from freelie.coloured_trees import colours, exact_mean, forests, symmetry

x, y = STATE = sympy.symbols("x y")
FIELDS = [(x * y - 1, x**2 + 2 * y), (y**2 + x, 3 - x * y), (x**3 - y, x + y + 2)]
TEST = x**4 * y**2 + x * y**3 + y
POINT = {x: 1, y: 2}


def derivative(function, vectors):
    """A derivative at the point, applied to constant vectors."""
    function = sympy.Poly(function, x, y)
    for u, v in vectors:
        function = function.diff(x) * u + function.diff(y) * v
    return function.eval(POINT)


@cache
def differential(function, forest):
    return derivative(function, [[differential(f, kids) for f in FIELDS[k]] for k, kids in forest])


def generator(function, stratonovich):
    def along(field, g):
        return field[0] * g.diff(x) + field[1] * g.diff(y)

    def second(b):
        if stratonovich:
            return along(b, along(b, function))
        return sum(b[i] * b[j] * function.diff(STATE[i], STATE[j]) for i in (0, 1) for j in (0, 1))

    return sympy.expand(along(FIELDS[0], function) + sum(map(second, FIELDS[1:])) / 2)


@pytest.mark.parametrize("stratonovich", [False, True])
def test_the_means_add_up_to_the_powers_of_the_generator(stratonovich):
    power = TEST
    for n in (1, 2, 3):
        power = generator(power, stratonovich)
        means = ((forest, exact_mean(forest, stratonovich)) for forest in forests(2 * n, 2))
        total = sum(differential(TEST, f) * mean / symmetry(f) for f, mean in means if mean)
        assert total == power.subs(POINT) / factorial(n)


@pytest.mark.parametrize("vertices", range(1, 7))
def test_forests_of_one_colour_are_butchers_trees(vertices):
    trees = rooted_trees(vertices + 1)
    noisy = [forest for forest in forests(vertices, 1) if 0 not in colours(forest)]
    assert sorted(map(symmetry, noisy)) == sorted(tree.symmetry for tree in trees)
    means = [1 / exact_mean(forest) for forest in forests(2 * vertices, 0)]
    assert sorted(means) == sorted(tree.density // tree.order for tree in trees)


def test_additive_noise_has_no_derivatives():
    def is_additive(forest):
        return all(is_additive(kids) if colour == 0 else not kids for colour, kids in forest)

    assert set(forests(5, 2, additive=True)) == set(filter(is_additive, forests(5, 2)))
