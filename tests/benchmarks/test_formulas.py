"""Transforms and closed forms against published values, limits, and other derivations."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from judge import closed_forms, sabr, transforms
from scipy.special import ndtri
from scipy.stats import qmc


@pytest.mark.parametrize(
    ("parameters", "price"),
    [
        ((0.0175, 1.5768, 0.0398, 0.5751, -0.5711, 1), 5.785155434),  # Fang and Oosterlee (2008)
        ((0.09, 1, 0.09, 1, -0.3, 5), 21.795287742),  # Andersen (2008), case III
    ],
)
def test_heston(parameters, price):
    call = transforms.fourier_options(transforms.heston(*parameters), 100, 100).call
    assert call.value == pytest.approx(price, abs=1e-7)
    assert call.accuracy < 1e-6


def test_fourier_inversion_gives_blacks_formula():
    found = transforms.fourier_options(lambda z: np.exp(0.09 * z * (z - 1) / 2), 100, 120)
    for name, truth in vars(closed_forms.lognormal(100, 0.09, 120)).items():
        assert abs(getattr(found, name).value - truth.value) <= getattr(found, name).accuracy < 1e-6


def test_three_halves():
    moments = transforms.three_halves(0.06, 22.84, 0.218, 8.56, -0.99, 0.5)
    assert transforms.fourier_options(moments, 100, 100).call.value == pytest.approx(7.385854)


def test_three_halves_tends_to_black_scholes():
    moments = transforms.three_halves(0.04, 1, 0.04, 0.2, 0, 1)
    assert moments(0.5 + 2j) == pytest.approx(exp(-0.02 * 4.25), rel=1e-4)


@pytest.mark.parametrize("t", [0.01, 0.3, 2])
def test_the_hyperbolic_kernel_is_a_probability(t):
    assert sabr.kernel(t, 0) == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(("beta", "strike"), [(0.2, 0.7), (0.5, 1), (0.8, 1.4)])
def test_sabr_tends_to_cev(beta, strike):
    call = sabr.uncorrelated(1, 0.4, beta, 0.002, 5, strike).value + max(1 - strike, 0)
    cev = closed_forms.CEV(1, 0, 0.4, beta, 5).options(strike).call
    assert call == pytest.approx(cev.value, rel=2e-5)


def test_sabr_is_cev_averaged_over_the_integrated_variance():
    assert sabr.uncorrelated(100, 2.5, 0.5, 0.4, 5, 120).value == pytest.approx(15.7101, abs=0.007)


def test_absorbed_normal_sabr_follows_from_reflection():
    free, mirrored = (sabr.normal(forward, 0.5, 0, 0.4, 5, 1.3).value for forward in (1, -1))
    assert sabr.uncorrelated(1, 0.5, 0, 0.4, 5, 1.3).value == pytest.approx(free - mirrored, 1e-8)


@pytest.mark.parametrize(("rho", "strike"), [(-0.6, 1.4), (-0.6, 1), (0.3, 0.7)])
def test_normal_sabr_agrees_with_its_exact_sampler(rho, strike):
    """That of Choi, Liu and Seo (2019)."""
    alpha, nu, horizon = 0.3, 0.4, 3
    t, (u, v, w) = nu**2 * horizon, qmc.Sobol(3, seed=1).random(2**17).T
    z = sqrt(t) * ndtri(u) - t / 2
    radius = np.exp(z / 2) * np.sqrt(
        2 * np.cosh(np.sqrt(z * z - 2 * t * np.log(v))) - 2 * np.cosh(z)
    )
    forward = 1 + alpha / nu * (rho * np.expm1(z) + sqrt(1 - rho**2) * radius * np.cos(pi * w))
    call = sabr.normal(1, alpha, rho, nu, horizon, strike).value + max(1 - strike, 0)
    assert call == pytest.approx(np.maximum(forward - strike, 0).mean(), rel=1e-3)


def test_second_moments_of_a_chain():
    """dX = Y dt + Y dW and dY = Y dW, from 0 and 1: E Y² = eᵗ and E XY = 2(eᵗ - 1)."""
    drift, noise = np.array([[0, 1], [0, 0]]), np.array([[0, 1], [0, 1]])
    moments = closed_forms.second_moments(drift, [noise], np.array([0, 1]), 1)
    e = exp(1)
    assert moments == pytest.approx(np.array([[5 * e - 9, 2 * e - 2], [2 * e - 2, e]]))


def test_a_drift_that_switches_with_little_noise():
    """Long after the crossing, the mean time below the level is level/a + σ²/(2ab)."""
    a, b, sigma, level = 0.95, 0.76, 0.005, 4.49
    mean, _ = transforms.switched_drift(a, b, sigma, level, 10, 9)
    truth = 10 * b + (a - b) * (level / a + sigma**2 / (2 * a * b))
    assert abs(mean.value - truth) <= mean.accuracy < 1e-8
