import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numerics.core.bases import square_root
from numerics.core.grid import Grid
from numerics.core.layout import Layout
from numerics.noise.construction import construct
from numerics.stepping.steppers.gaussian_flows import aligned
from verify import verified_scheme

GRIDS = st.builds(
    lambda knots, steps, halvings: Grid.through(knots, 1.0, steps).halved(halvings),
    st.lists(st.floats(0, 1), max_size=4),
    st.integers(1, 7),
    st.integers(0, 2),
)


def as_matrix(grid, layout, mixing=None):
    """From the coordinates to the normals, by step, component, letter and coordinate."""
    built = construct(grid, layout, mixing, None)
    rows = np.zeros((built.height, len(built.rows)))
    rows[built.rows] = np.eye(len(built.rows))
    for maps in built.maps:
        rows[maps.outputs] = maps.matrix @ rows[maps.inputs]
    within = np.arange(layout.components * layout.letters).reshape(layout.components, -1)
    return rows[built.first_rows[:, None, None] + within]


@given(GRIDS, st.integers(1, 5))
def test_the_normals_of_the_steps_are_independent(grid, components):
    matrix = as_matrix(grid, Layout(components, 2, 2)).reshape(grid.steps * components * 2, -1)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-12)


@given(GRIDS, st.integers(1, 4))
def test_the_first_coordinate_is_the_end_of_the_path_and_finer_grids_refine_it(grid, components):
    def increments(own):
        return (
            as_matrix(own, Layout(components, 1, 1))[:, 0, 0] * np.diff(own.times)[:, None] ** 0.5
        )

    coarse, fine = increments(grid), increments(grid.halved())
    np.testing.assert_allclose(coarse.sum(0), np.eye(1, coarse.shape[1])[0], atol=1e-4)
    pairs = fine[0::2] + fine[1::2]
    np.testing.assert_allclose(pairs, np.pad(coarse, [(0, 0), (0, coarse.shape[1])]), atol=1e-9)


def test_the_cost_is_linear_in_the_steps():
    def cost(steps):
        maps = construct(Grid.through([], 1.0, steps), Layout(2, 2, 2), None, None).maps
        return sum(m.matrix.size * len(m.inputs) for m in maps)

    assert cost(4001) == 4 * cost(1001)


@pytest.mark.parametrize("rho", [0.3, -1.0])
def test_correlated_noise_draws_only_as_many_normals_as_its_rank(rho):
    correlation = np.array([[1, rho], [rho, 1]])
    root = square_root(correlation)
    matrix = as_matrix(Grid.through([], 1.0, 3), Layout(1, *root.shape), root)
    assert matrix.shape[-1] == 3 * (1 if rho == -1 else 2)
    np.testing.assert_allclose(matrix[1, 0] @ matrix[1, 0].T, correlation, atol=1e-14)


@pytest.mark.parametrize("name", ["nn", "nn:c1=2", "nn3"])
def test_aligning_a_scheme_keeps_its_covariance(name):
    scheme = verified_scheme(name).coefficients
    before, after = np.array(scheme.factor), np.array(aligned(scheme).factor)
    np.testing.assert_allclose(after @ after.T, before @ before.T, atol=1e-14)
    np.testing.assert_allclose(after.sum(0), np.eye(1, after.shape[1])[0], atol=1e-14)
