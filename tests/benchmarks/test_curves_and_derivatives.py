"""True values for tables, coefficients in time, cliquets and derivatives."""

from functools import partial
from math import exp, log, sqrt

import numpy as np
import pytest
from judge import affine, cliquets, closed_forms, coefficients, contracts, transforms
from judge.derivatives import derivative
from judge.questions import Model
from judge.scalar import Scalar
from judge.truth import Truth
from scipy.stats import norm, poisson

TIMES, PRICES = [0, 0.25, 0.5, 1], list(range(60, 141, 10))
VOLATILITIES = [
    [0.4168, 0.3294, 0.269, 0.2276, 0.2, 0.1827, 0.1732, 0.1698, 0.1713],
    [0.3734, 0.3035, 0.2552, 0.2221, 0.2, 0.1861, 0.1785, 0.1759, 0.177],
    [0.3445, 0.2862, 0.246, 0.2184, 0.2, 0.1884, 0.1821, 0.1799, 0.1808],
    [0.3084, 0.2647, 0.2345, 0.2138, 0.2, 0.1913, 0.1866, 0.1849, 0.1856],
]
POINT = {"S": 100, "K": 100, "T": 1, "r": 0.05, "sigma": 0.2}
SCALES = {"S": 20, "T": 1, "sigma": 0.2, "beta": 0.2, "lam": 1}
SCALES |= {"v": 0.0175, "theta": 0.04, "xi": 0.5, "rho": 1}


def agree(found, other, within=1e-4):
    """The two differ by no more than they admit, and they admit little."""
    gap = found - other
    assert abs(gap.value) <= gap.accuracy <= within * abs(found.value)


def test_a_surface_is_bilinear_and_flat_beyond():
    surface = coefficients.table([0, 1], [10, 20, 40], [[1, 2, 4], [3, 6, 0]])
    assert surface(0.25, np.array([0, 15, 30, 50])) == pytest.approx([1.5, 2.25, 3, 3])
    assert surface(np.array([-1, 0.25, 2]), 15) == pytest.approx([1.5, 2.25, 4.5])


def test_local_volatility():
    model = Model({"S": "0.03*S*dt + vol(t, S)*S*dW"}, {"S": 100}, 1, K=100)
    model = model.having(tables={"vol": [TIMES, PRICES, VOLATILITIES]})
    call = Scalar(model, 0.2, True, breaks=PRICES, changes=TIMES).mean("max(S - K, 0)")
    agree(call.times(exp(-0.03)), Truth(9.5010955174, 3e-5))  # by the backward equation


def test_a_volatility_in_time_gives_blacks_formula():
    model = Model({"S": "vol*S*dW"}, {"S": 100}, 1, K=110)
    model = model.having(definitions={"vol": "interp(t, [0, 0.3], [0.1, 0.3])"})
    digital = Scalar(model, 0.3, True, changes=[0.3]).mean("S > K")
    agree(digital, closed_forms.lognormal(100, 0.013 + 0.063, 110).digital)


def test_heston_with_coefficients_that_change():
    pieces = (0.3, -0.75), (0.15, -0.75), (0.15, -0.3), (1.25, -0.3)
    moments = affine.heston(0.1, [affine.Period(0.25, 1, 0.1, *piece) for piece in pieces])
    call = transforms.fourier_options(moments, 100 * exp(-0.03), 100).call
    agree(call.times(exp(-0.05)), Truth(9.922338, 1e-6))  # piecewise Riccati equations


def test_cliquets():
    found = cliquets.floored_sum(exp(0.03 / 6), 0.04 / 6, 6, -0.03, 0.05, 0)
    agree(found.times(100 * exp(-0.03)), Truth(5.7110513, 1e-7))  # by convolution
    low, high = (closed_forms.lognormal(1.01, 0.02, strike).call for strike in (1, 1.05))
    agree(cliquets.floored_sum(1.01, 0.02, 1, -0.03, 0.05, 0), low - high)


@pytest.mark.parametrize(
    ("kind", "by", "closed_form"),
    [
        ("call", "S", 0.63683065116),
        ("call", "S S", 0.018762017344),
        ("call", "sigma", 37.524034692),
        ("call", "T", 6.4140275464),
        ("call", "S sigma", -0.28143026019),
        ("digital", "S", 0.018762017346),
        ("digital", "S S", -0.00032833530351),
    ],
)
def test_black_and_scholess_derivatives(kind, by, closed_form):
    found = derivative(partial(contracts.black_scholes, kind=kind), POINT, by.split(), SCALES)
    agree(found, Truth(closed_form, 1e-9))


@pytest.mark.parametrize(
    ("by", "differences"),
    [
        ("S S", 0.030553341839),
        ("S", 0.62491649536),
        ("v", 54.565330893),
        ("theta", 62.915182919),
        ("xi", -2.2048085632),
        ("rho", 0.58057261143),
    ],
)
def test_hestons_derivatives(by, differences):
    point = {"S": 100, "K": 100, "T": 1, "r": 0, "v": 0.0175, "kappa": 1.5768, "theta": 0.0398}
    found = derivative(contracts.heston, point | {"xi": 0.5751, "rho": -0.5711}, by.split(), SCALES)
    agree(found, Truth(differences, 1e-7), 1e-3)


def test_a_barriers_delta_and_vega():
    """Without interest, the down-and-out call is C(S, K) - C(L, KS/L)."""
    point, mirror = POINT | {"r": 0, "L": 90}, (log(0.81) + 0.02) / 0.2
    delta = norm.cdf(0.1) + norm.cdf(mirror - 0.2) / 0.9
    vega = 100 * norm.pdf(0.1) - 90 * norm.pdf(mirror)
    agree(derivative(contracts.barrier, point, ["S"], SCALES), Truth(delta, 0))
    agree(derivative(contracts.barrier, point, ["sigma"], SCALES), Truth(vega, 0))


def test_a_cev_call_by_its_exponent():
    def solved(beta):
        model = Model({"S": "0.05*S*dt + 2*S^beta*dW"}, {"S": 100}, 1, beta=beta, K=100)
        return Scalar(model, 0.2, True, cells=300).mean("max(S - K, 0)").times(exp(-0.05))

    found = derivative(contracts.cev, POINT | {"sigma": 2, "beta": 0.5}, ["beta"], SCALES)
    agree(found, derivative(solved, {"beta": 0.5}, ["beta"], SCALES))


def test_mertons_call_by_its_jump_rate():
    """The rate acts through the chances of n jumps, and through the drift that compensates them."""
    gain, slope = exp(-0.1 + 0.15**2 / 2), 0.0
    for n in range(30):
        forward, variance = 100 * exp(0.05 + 1 - gain) * gain**n, 0.04 + n * 0.15**2
        delta = norm.cdf((log(forward / 100) + variance / 2) / sqrt(variance))
        call = closed_forms.lognormal(forward, variance, 100).call.value
        slope += poisson.pmf(n, 1) * ((n - 1) * call + (1 - gain) * forward * delta)
    found = derivative(contracts.merton, POINT | {"lam": 1, "m": -0.1, "s": 0.15}, ["lam"], SCALES)
    agree(found, Truth(exp(-0.05) * slope, 0))
