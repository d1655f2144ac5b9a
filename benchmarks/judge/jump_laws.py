"""Laws of jumps, and what compound Poisson terms do to a price or to a sum of claims."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, exp, log, sqrt
from typing import Any

import numpy as np
from scipy.special import gammaincc
from scipy.stats import poisson

from judge import closed_forms
from judge.backward import Array
from judge.closed_forms import Options
from judge.transforms import Moments
from judge.truth import ZERO, exact


@dataclass(frozen=True)
class Law:
    mean: float
    #: E J².
    square: float
    #: z ↦ E exp(zJ), for numbers or arrays.
    transform: Callable[[Any], Any]


def constant(size: float) -> Law:
    return Law(size, size**2, lambda z: np.exp(z * size))


def normal(mean: float, sd: float) -> Law:
    return Law(mean, mean**2 + sd**2, lambda z: np.exp(z * mean + (z * sd) ** 2 / 2))


def uniform(a: float, b: float) -> Law:
    return Law(
        (a + b) / 2,
        (a * a + a * b + b * b) / 3,
        lambda z: np.exp(z * a) * np.expm1(z * (b - a)) / (z * (b - a)),
    )


def log_uniform(least: float) -> Law:
    """The logarithm of a number that is uniform between `least` and 1."""
    width, edge = 1 - least, log(least)
    mean = -1 - least * edge / width
    square = -2 * mean - least * edge**2 / width
    return Law(mean, square, lambda z: (1 - least ** (z + 1)) / (width * (z + 1)))


def exponential(mean: float) -> Law:
    """Downwards if the mean is negative."""
    return Law(mean, 2 * mean**2, lambda z: 1 / (1 - z * mean))


def mixture(p: float, first: Law, second: Law) -> Law:
    return Law(
        p * first.mean + (1 - p) * second.mean,
        p * first.square + (1 - p) * second.square,
        lambda z: p * first.transform(z) + (1 - p) * second.transform(z),
    )


def compensated(law: Law, count: float) -> Moments:
    """For a martingale whose logarithm has this mean number of jumps of the law."""
    gain = law.transform(1.0) - 1
    return lambda z: complex(np.exp(count * (law.transform(z) - 1 - z * gain)))


def _counts(mean: float) -> tuple[Array, Array]:
    """The numbers of jumps that matter, and their probabilities."""
    numbers = np.arange(ceil(mean + 12 * sqrt(mean) + 25))
    return numbers, poisson.pmf(numbers, mean)


def merton(
    forward: float, variance: float, count: float, mean: float, sd: float, strike: float
) -> Options:
    """Merton's (1976) series: given the number of normal jumps, the price is lognormal."""
    gain = exp(mean + sd**2 / 2)
    call = put = digital = ZERO
    for n, chance in zip(*_counts(count), strict=True):
        centre = forward * exp(-count * (gain - 1)) * gain**n
        given = closed_forms.lognormal(centre, variance + n * sd**2, strike)
        call += given.call.times(chance)
        put += given.put.times(chance)
        digital += given.digital.times(chance)
    return Options(call, put, digital)


def claims(count: float, mean: float, strike: float) -> Options:
    """For a Poisson number of exponential claims, n of which have a gamma law. It needs K > 0."""
    n, chances = (column[1:] for column in _counts(count))
    above = chances @ gammaincc(n, strike / mean)
    call = chances @ (n * mean * gammaincc(n + 1, strike / mean)) - strike * above
    return Options(exact(call), exact(call - count * mean + strike), exact(above))
