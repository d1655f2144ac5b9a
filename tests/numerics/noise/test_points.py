import numpy as np
import pytest
from scipy import stats

from numerics.estimation.fixed import split_paths
from numerics.noise.points import (
    SOBOL_DIMENSIONS,
    coordinates,
    directions,
    random_word,
    replicate_keys,
    reverse_bits,
)

KEYS = replicate_keys(0, np.arange(3))


@pytest.mark.parametrize("dimensions", [40, SOBOL_DIMENSIONS])
def test_the_direction_numbers_are_scipys(dimensions):
    # In SciPy's Gray-code order, point 2^(k+1) - 1 is direction number k alone.
    points = stats.qmc.Sobol(dimensions, scramble=False, bits=32).random(1024) * 2**32
    expected = points[2 ** np.arange(1, 11) - 1].T
    np.testing.assert_array_equal(reverse_bits(directions(dimensions))[:, :10], expected)


def test_late_direction_numbers_follow_the_recurrence():
    sobol = stats.qmc.Sobol(12, scramble=False, bits=30)
    sobol.fast_forward(2**22 - 1)
    np.testing.assert_array_equal(reverse_bits(directions(12))[:, 21], sobol.random(1)[0] * 2**32)


def test_splitmix_gives_its_published_first_word():
    assert random_word(np.zeros(1, np.uint64), np.zeros(1, np.uint64)) == 0xE220A8397B1DCDAF


@pytest.mark.parametrize("start", [0, 1024, 2**32 - 1024])
def test_scrambled_points_are_still_a_net(start):
    points = coordinates(KEYS, start, 1024, 30, 30)
    assert (np.sort(points >> 22, axis=-1) == np.arange(1024)).all()
    for split in range(1, 10):
        cells = (points[0] >> (32 - split) << (10 - split)) | (points[1] >> (22 + split))
        assert (np.sort(cells, axis=-1) == np.arange(1024)).all()


@pytest.mark.parametrize("sobol", [0, 2, 4])
def test_each_point_is_uniform_and_blocks_do_not_matter(sobol):
    many = coordinates(replicate_keys(5, np.arange(2000)), 3, 1, 4, sobol)[..., 0] / 2**32
    assert min(stats.kstest(row, "uniform").pvalue for row in many) > 1e-3
    assert np.abs(np.corrcoef(many) - np.eye(4)).max() < 0.08
    whole = coordinates(KEYS, 0, 100, 4, sobol)
    np.testing.assert_array_equal(coordinates(KEYS[1:], 37, 63, 4, sobol), whole[:, 1:, 37:])


def test_the_error_is_that_of_nested_scrambling_and_nearly_gaussian():
    """For f(u) = u, each of N strata adds an independent variance of 1/(12 N²)."""
    points = coordinates(replicate_keys(1, np.arange(1500)), 0, 256, 3, 3)
    errors = ((points + 0.5) / 2**32 - 0.5).mean(-1) * (12 * 256**3) ** 0.5
    np.testing.assert_allclose(errors.std(1), 1, atol=0.25)
    assert stats.kurtosis(errors, axis=1).max() < 6


@pytest.mark.parametrize("paths", [1, 31, 1000, 2**16, 10**8, 2**36 + 5, 2**44])
@pytest.mark.parametrize("replicates", [None, 1, 7])
def test_all_the_paths_are_used_and_no_replicate_outruns_its_sequence(paths, replicates):
    full, points, rest = split_paths(paths, replicates)
    assert full * points + rest == paths
    assert rest < points <= 2**32
