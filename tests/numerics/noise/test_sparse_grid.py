"""The sparse grid, on integrals that are known."""

import numpy as np
import pytest

from numerics.noise.sparse_grid import SparseGrid, points_in


def converged(f, dimensions, tol):
    calls = []

    def counted(points):
        calls.append(points)
        return np.atleast_2d(f(points))

    grid = SparseGrid(dimensions, len(counted(np.zeros((dimensions, 1)))), counted)
    grid.add(np.eye(dimensions + 1, dimensions, -1, dtype=np.int8), np.arange(dimensions + 1) < 1)
    while (grid.error > tol).any():
        rows = grid.worst(np.maximum(tol / 2, grid.error / 30))
        new = grid.beyond(rows)
        grid.settled[rows] = True
        if len(new):
            grid.add(new)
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
    grid.add(np.arange(3, dtype=np.int8)[:, None], np.array([True, True, False]))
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
