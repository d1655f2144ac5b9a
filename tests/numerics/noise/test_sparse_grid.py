"""The sparse grid, on integrals that are known."""

import numpy as np
import pytest

from numerics.noise.hermite_blocks import Batch, points_in
from numerics.noise.key_table import KeyTable
from numerics.noise.sparse_grid import SparseGrid


def converged(f, dimensions, tol, paired=False):
    calls = []

    def counted(points):
        calls.append(points)
        return np.atleast_2d(f(points))

    grid = SparseGrid(dimensions, len(counted(np.zeros((dimensions, 1)))), counted, tying=paired)
    axes = np.eye(dimensions + 1, dimensions, -1, dtype=np.int8)
    i, j = np.triu_indices(dimensions * paired)
    first = Batch.of(np.vstack([axes, axes[1 + i] + axes[1 + j]]))
    grid.add(first, first.indices.sum(1) <= paired)
    while (grid.error > tol).any():
        rows = grid.worst(np.maximum(tol / 2, grid.error / 30))
        new = grid.beyond(rows)
        if len(new):
            grid.add(Batch.of(new))
        grid.settle(rows)
    return grid, np.hstack(calls[1:])


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
def test_a_lognormal_mean_with_no_point_computed_twice(tol):
    a = 0.7 / np.arange(1, 13) ** 2
    grid, points = converged(lambda z: [np.exp(a @ z), np.cos(a @ z)], 12, tol)
    assert np.abs(grid.value - np.exp([a @ a / 2, -a @ a / 2])).max() <= tol
    assert np.unique(points, axis=1).shape[1] == points.shape[1] == points_in(grid.indices)
    assert grid.points == points.shape[1] < 30_000


def test_surpluses_that_still_grow_are_not_taken_for_the_error():
    """Nearly all of this mean lies beyond the nodes of the first levels."""
    grid = SparseGrid(1, 1, lambda z: np.exp(5 * z - 12.5))
    grid.add(Batch.of(np.arange(3, dtype=np.int8)[:, None]), np.array([True, True, False]))
    assert grid.growing
    assert grid.error > 1 - grid.value > 0.9


def test_the_interpolants_along_the_axes_have_the_stated_mean():
    grid, _ = converged(
        lambda z: z[0] ** 4 + z[0] ** 2 + 2 * z[1] ** 4 - z[1] * (1 + z[0]), 2, 1e-12
    )
    z = np.random.default_rng(0).standard_normal((2, 5))
    values, mean = grid.low_order_part(z)
    np.testing.assert_allclose(values[0], z[0] ** 4 + z[0] ** 2 + 2 * z[1] ** 4 - z[1] * (1 + z[0]))
    assert mean == pytest.approx(10)


def test_products_of_two_normals_are_followed_through_their_ties():
    """No axis shows a product x·y, so without ties the grid would stop at the pairs."""
    a, b = 0.01 / np.arange(1, 5), np.array([0.3, 0.2])
    grid, points = converged(
        lambda z: np.exp(a @ (z[0:8:2] * z[1:8:2]) + b @ z[8:]), 10, 1e-10, paired=True
    )
    assert sorted(grid.ties.tolist()) == [[0, 1], [2, 3], [4, 5], [6, 7]]
    assert abs(grid.value - np.exp(b @ b / 2) / np.sqrt(1 - a**2).prod()) <= 1e-10
    assert grid.unexplained <= 1e-11
    assert np.unique(points, axis=1).shape[1] == points.shape[1]


def test_products_that_ties_do_not_cover_are_unexplained():
    def many(z):
        return np.cos(0.1 * z[:6].sum(0) * z[6:].sum(0))

    def steep(z):
        return np.exp(0.8 * z[0] * z[1])

    assert converged(many, 12, 1e-2, paired=True)[0].unexplained > 1e-2
    assert converged(steep, 2, 1e-2, paired=True)[0].unexplained > 1e-2


def test_completing_finds_a_triple_behind_a_pair_that_cancels_by_chance():
    def f(z):
        return np.prod(1 + z**2 / 20, 0) - (z[0] * z[1] / 20) ** 2

    grid, _ = converged(f, 3, 1e-6)
    assert grid.value == pytest.approx(1.05**3 - 1 / 400 - 1 / 8000)
    grid.complete()
    assert grid.value == pytest.approx(1.05**3 - 1 / 400)
    assert grid.unexplained < 1e-12


def test_a_triple_that_no_pair_announces_stays_unexplained():
    grid, _ = converged(lambda z: z[0] ** 2 + np.prod(z, 0) ** 2, 3, 1e-6)
    grid.complete()
    assert grid.unexplained == pytest.approx(1)


def test_the_table_of_keys_as_it_grows():
    keys, table = np.random.default_rng(0).integers(0, 2**64, 60_000, np.uint64), KeyTable()
    for some in np.split(keys[:50_000], 10):
        table.add(some)
    assert table.rows_of(keys).tolist() == [*range(50_000), *[-1] * 10_000]
