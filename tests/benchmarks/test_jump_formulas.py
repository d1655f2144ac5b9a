"""True values for jumps, each found in two ways."""

from math import exp, inf, sqrt

import numpy as np
import pytest
from judge import affine, contracts, jump_laws, transforms
from judge.backward import half_line
from judge.passage import Motion
from judge.questions import Model
from judge.ruin import Surplus
from scipy.integrate import solve_ivp
from scipy.special import i1e

LAWS = [
    jump_laws.constant(-0.2),
    jump_laws.normal(-0.1, 0.3),
    jump_laws.uniform(-0.3, 0.1),
    jump_laws.log_uniform(0.7),
    jump_laws.mixture(0.3, jump_laws.exponential(0.1), jump_laws.exponential(-0.2)),
]


@pytest.mark.parametrize("law", LAWS)
def test_moments_are_the_derivatives_of_the_transform(law):
    turned = law.transform(1e-3j)
    assert turned.imag / 1e-3 == pytest.approx(law.mean, rel=1e-5)
    assert 2e6 * (1 - turned.real) == pytest.approx(law.square, rel=1e-5)


def test_mertons_series_agrees_with_the_fourier_integral():
    call = contracts.merton(S=100, K=100, T=1, r=0.05, sigma=0.2, lam=1, m=-0.1, s=0.15)
    assert call.value == pytest.approx(12.761288594, abs=1e-8)
    jumps = jump_laws.compensated(jump_laws.normal(-0.02, 0.03), 60)
    found = transforms.fourier_options(lambda z: jumps(z) * np.exp(0.02 * z * (z - 1)), 100, 110)
    for name, truth in vars(jump_laws.merton(100, 0.04, 60, -0.02, 0.03, 110)).items():
        assert getattr(found, name).value == pytest.approx(truth.value, abs=1e-7)


def test_bates():
    rest = transforms.heston(0.0175, 1.5768, 0.0398, 0.5751, -0.5711, 1)
    jumps = jump_laws.compensated(jump_laws.normal(-0.12, 0.15), 0.5)
    call = transforms.fourier_options(lambda z: rest(z) * jumps(z), 100, 100).call
    assert call.value == pytest.approx(7.7577980541, abs=1e-7)  # by a Fourier integral


def test_kou():
    law = jump_laws.mixture(0.4, jump_laws.exponential(1 / 10), jump_laws.exponential(-1 / 5))
    jumps, variance = jump_laws.compensated(law, 0.5), 0.16**2 * 0.5
    options = transforms.fourier_options(
        lambda z: jumps(z) * np.exp(variance * z * (z - 1) / 2), 100 * exp(0.025), 98
    )
    assert exp(-0.025) * options.call.value == pytest.approx(9.14732, abs=1e-5)  # Kou (2002)


@pytest.mark.parametrize("z", [0.5, 0.5 + 3j, 0.5 + 25j])
def test_variance_jumps_and_periods_solve_riccatis_equations(z):
    periods = [
        affine.Period(1.5, 1, 0.04, 0.8, -0.8, 2, 0.08),
        affine.Period(0.5, 3, 0.09, 0.3, 0.1, 1, 0.02),
    ]

    def slopes(_, y, p):
        b = y[1]
        level = p.kappa * p.theta * b + p.jump_rate * (1 / (1 - p.jump_mean * b) - 1)
        return [level, (p.xi * b) ** 2 / 2 - (p.kappa - p.rho * p.xi * z) * b + z * (z - 1) / 2]

    y = [0j, 0j]
    for p in reversed(periods):
        y = solve_ivp(slopes, (0, p.duration), y, args=[p], rtol=1e-10, atol=1e-12).y[:, -1]
    assert affine.heston(0.05, periods)(z) == pytest.approx(np.exp(y[0] + 0.05 * y[1]), rel=1e-7)


def test_a_bond_with_and_without_jumps():
    model = Model({"R": "0.7*(0.05 - R)*dt + 0.2*sqrt(R)*dW"}, {"R": 0.03}, 5)
    solved = model.bond(half_line(0.05, 3)).truth
    assert abs(affine.cir_bond(0.03, 0.7, 0.05, 0.2, 5).value - solved.value) <= solved.accuracy

    def slopes(_, y):
        return [0.035 * y[1] + 2 * (1 / (1 - 0.02 * y[1]) - 1), 0.02 * y[1] ** 2 - 0.7 * y[1] - 1]

    a, b = solve_ivp(slopes, (0, 5), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    bond = affine.cir_bond(0.03, 0.7, 0.05, 0.2, 5, (2, jump_laws.exponential(0.02)))
    assert bond.value == pytest.approx(exp(a + 0.03 * b), rel=1e-8)


def test_claims_agree_with_their_bessel_density():
    def density(x):
        root = 2 * sqrt(3 * x / 2)
        return exp(root - 3 - x / 2) * i1e(root) * sqrt(3 / (2 * x))

    options = jump_laws.claims(3, 2, 7)
    assert options.digital.value == pytest.approx(transforms.integral(density, 7, inf).value)
    call = transforms.integral(lambda x: (x - 7) * density(x), 7, inf)
    assert options.call.value == pytest.approx(call.value)


def test_ruin_in_the_long_run_is_cramers_and_lundbergs():
    surplus, chance = Surplus(3, 3, 0, 1, 2), 2 / 3 * exp(-(1 / 2 - 1 / 3) * 3)
    for found, value in ((surplus.ruined(2000), chance), (surplus.deficit(2000), 2 * chance)):
        assert abs(found.value - value) <= found.accuracy < 1e-5


def test_ruin_from_nothing_follows_the_ballot_theorem():
    """Without reserves, the chance of survival is E max(cT - claims, 0)/(cT) (Takács)."""

    def survival(horizon):
        return jump_laws.claims(2 * horizon, 0.5, 1.2 * horizon).put.value / (1.2 * horizon)

    surplus = Surplus(0, 1.2, 0, 2, 0.5)
    assert 1 - surplus.ruined(5).value == pytest.approx(survival(5), abs=surplus.ruined(5).accuracy)
    assert surplus.lifetime(5).value == pytest.approx(transforms.integral(survival, 0, 5).value)


def test_first_passage_with_jumps_both_ways():
    """The example of Kou and Wang (2003), which is of a level above, and the limit of no jumps."""
    for drift, chance in ((0.1, 0.25584), (-0.1, 0.06122)):
        found = Surplus(0.3, -drift, 0.2, 1.5, 0.02, 1.5, 0.03).ruined(1)
        assert found.value == pytest.approx(chance, abs=1e-5)
    found, survival = (
        Surplus(0.3, 0.1, 0.2, 1e-12, 0.02).ruined(1),
        Motion(0.1, 0.2, 1).surviving(-0.3, inf),
    )
    assert abs(found.value + survival.value - 1) <= found.accuracy < 1e-7
