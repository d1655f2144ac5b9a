"""Sobol and pseudo-random points, as functions of (seed, replicate, index, coordinate).

No generator has a state, so any block of any replicate can be made anywhere, in any order. A
coordinate is 32 bits x, and stands for the midpoint (x + 1/2)/2³², which is never 0 or 1.

The integer arithmetic is stated once, for NumPy's arrays and for the compiled kernel's vectors.
"""

from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from numerics.core.arrays import Floats
from numerics.core.lanes import Value

BITS = 32
#: Later coordinates carry fine detail, for which Sobol points gain nothing, and are pseudo-random.
SOBOL_DIMENSIONS = 4096
_GOLDEN = 0x9E3779B97F4A7C15


def random_word(key: Value, counter: Value) -> Value:
    """Word number `counter` of the SplitMix64 stream (Steele, Lea and Flood 2014) from `key`."""
    x = key + (counter + 1) * _GOLDEN
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return x ^ (x >> 31)


def scramble(x: Value, a: Value, b: Value, c: Value, d: Value) -> Value:
    """Permute each binary digit depending on those before it and on four random words.

    The digits of x are in reverse order, so that sums and products, which carry only upwards,
    do this. It is a hashed form of Owen's nested scrambling, after Laine and Karras (2011) and
    Burley (2020). Errors are then far nearer to Gaussian than under a linear scrambling. Adding
    a uniform word makes each point exactly uniform, so the estimates are unbiased.
    """
    x = x ^ (x * (a << 1))
    x = (x + b) * (c | 1)
    x = x ^ (x * (d << 1))
    x = x + (a >> 7)
    return x ^ (x * 0x9E3779B6)


def replicate_keys(seed: int, replicates: NDArray[np.int64]) -> NDArray[np.uint64]:
    return np.asarray(random_word(_root(seed), replicates.astype(np.uint64)))


@lru_cache(maxsize=4)
def _root(seed: int) -> NDArray[np.uint64]:
    return np.asarray(np.random.SeedSequence(seed).generate_state(1, np.uint64), np.uint64)


def directions(dimensions: int) -> NDArray[np.uint32]:
    """Sobol's direction numbers with their digits reversed, by coordinate and bit of the index."""
    return _directions(64 if dimensions <= 64 else SOBOL_DIMENSIONS)[:dimensions]


@lru_cache(maxsize=2)
def _directions(count: int) -> NDArray[np.uint32]:
    polynomials, initial = (table[:count] for table in _joe_kuo())
    degrees = np.frexp(polynomials)[1] - 1
    numbers = np.zeros((count, BITS), np.uint32)
    numbers[:, : initial.shape[1]] = initial << (BITS - 1 - np.arange(initial.shape[1]))
    numbers[0] = 1 << (BITS - 1 - np.arange(BITS))
    for bit in range(1, BITS):
        due = np.flatnonzero((degrees > 0) & (degrees <= bit))
        degree = degrees[due]
        lags = np.arange(1, min(bit, initial.shape[1]) + 1)
        taps = (lags <= degree[:, None]) & (polynomials[due, None] << lags >> degree[:, None] & 1)
        earlier = np.bitwise_xor.reduce(numbers[due[:, None], bit - lags] * taps, axis=1)
        numbers[due, bit] = earlier ^ (numbers[due, bit - degree] >> degree)
    return reverse_bits(numbers)


@lru_cache(maxsize=1)
def _joe_kuo() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Joe and Kuo's polynomials and initial numbers, from the copy that SciPy ships.

    The file is read directly because importing `scipy.stats` takes longer than most runs do.
    """
    spec = find_spec("scipy")
    assert spec is not None and spec.origin is not None
    with np.load(Path(spec.origin).parent / "stats" / "_sobol_direction_numbers.npz") as data:
        polynomials, initial = (data[key][:SOBOL_DIMENSIONS] for key in ("poly", "vinit"))
    return polynomials.astype(np.int64), initial.astype(np.int64)


def reverse_bits(x: NDArray[np.uint32]) -> NDArray[np.uint32]:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        x = np.asarray(((x >> shift) & mask) | ((x & mask) << shift), np.uint32)
    return x.byteswap()


def coordinates(
    keys: NDArray[np.uint64], start: int, count: int, dimensions: int, sobol: int, stage: int = 0
) -> NDArray[np.uint32]:
    """Points `start` onwards by coordinate, replicate and index; the first `sobol` are Sobol's."""
    index = np.arange(start, start + count, dtype=np.uint64)
    names = np.arange(dimensions, dtype=np.uint64) + np.uint64(stage << BITS)
    streams = random_word(keys[:, None], names[:, None, None])
    points = np.empty((dimensions, len(keys), count), np.uint32)
    points[sobol:] = random_word(streams[sobol:], index) >> 32
    numbers = directions(sobol)
    plain = np.zeros((sobol, 1, count), np.uint32)
    for bit in range((start + count - 1).bit_length()):
        plain ^= numbers[:, bit, None, None] * ((index >> bit) & 1).astype(np.uint32)
    words = [random_word(streams[:sobol], np.array([k], np.uint64)) >> 32 for k in range(4)]
    points[:sobol] = reverse_bits(scramble(plain, *(word.astype(np.uint32) for word in words)))
    return points


def first_normals(keys: NDArray[np.uint64], start: int, count: int, sampler: str) -> Floats:
    """The normal that coordinate 0 stands for, by replicate and point."""
    from scipy.special import ndtri

    return np.asarray(
        ndtri((coordinates(keys, start, count, 1, int(sampler == "sobol"))[0] + 0.5) * 2.0**-BITS)
    )
