"""The conditional characteristic function as a control: its known means, and what it gains."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from sympy import Symbol

from numerics import simulate
from numerics.analysis.riccati import solved
from numerics.problems.problem import suggested_controls
from numerics.problems.symbols import evaluate
from numerics.stepping.methods import methods_for
from numerics.variance.conditioning import conditioned

RHO = [["W1", "W2", "rho"]]


def heston(sde, payoff="max(S - 100, 0)", drift="0", more="", k=1.5, xi=0.6, rho=-0.7, **given):
    given = {"S": 100, "v": 0.05, "T": 2, "correlation": RHO} | given
    return sde(
        payoff,
        dS=f"({drift})*S*dt + sqrt(v)*S*dW1{more}",
        dv="k*(0.16 - v)*dt + xi*sqrt(v)*dW2",
        parameters={"k": k, "xi": xi, "rho": rho},
        **given,
    )


def riccati(own, linear, constant, start, time):
    """β and its integral, by a Runge-Kutta method."""

    def rate(_, y):
        return [own * y[0] ** 2 / 2 + linear * y[0] + constant, y[0]]

    return solve_ivp(rate, (0, time), [start + 0j, 0j], "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]


def heston_moment(z, k=1.5, xi=0.6, rho=-0.7):
    beta, integral = riccati(xi**2, rho * xi * z - k, (z * z - z) / 2, 0, 2)
    return np.exp(0.05 * beta + 0.16 * k * integral)


def known_moments(problem):
    """E[(S/100)^z] by z, for the z at which the controls' means are known."""
    smoothed, _ = conditioned(problem)
    means = next(methods_for(smoothed, None, None)).known_means()
    controls, found = suggested_controls(smoothed), {}
    for real, imaginary in zip(controls[0::2], controls[1::2], strict=True):
        (wave,) = (factor for factor in imaginary.args if factor.func.__name__ == "sin")
        point = {**smoothed.values, smoothed.sde.states[0]: 1.0, Symbol("@variance"): 0.0}
        if real in means:
            z = 0.5 + 1j * evaluate(wave.args[0], point)
            found[z] = (means[real].value + 1j * means[imaginary].value) / 100**z
    return found


def test_the_closed_form_is_right_wherever_it_calls_itself_regular():
    rng = np.random.default_rng(0)
    linear, constant, start = 2 * rng.standard_normal((3, 60, 2)) @ [1, 1j]
    found = solved(1.5, linear, constant, start, 3.0)
    assert 20 < found.regular.sum() < 60
    for i in np.flatnonzero(found.regular):
        truth = riccati(1.5, linear[i], constant[i], start[i], 3.0)
        assert [found.end[i], found.integral[i]] == approx(truth, rel=1e-8)


@pytest.mark.parametrize(
    "values",
    [{}, {"rho": 0}, {"k": 0.1, "xi": 2, "rho": 0.9}, {"k": 1e-9, "xi": 1e-3}, {"k": 200, "xi": 8}],
    ids=str,
)
def test_the_means_are_hestons_moments(sde, values):
    found = known_moments(heston(sde, **values))
    assert len(found) == 6
    assert [*found.values()] == approx([heston_moment(z, **values) for z in found], abs=1e-12)


def test_jumps_and_a_gaussian_rate_multiply_the_moments_by_their_own(sde):
    jumps = {"N": {"rate": 0.7, "J": "normal(-0.1, 0.15)"}}
    more = " + S*(exp(J) - 1)*dN"
    found = known_moments(heston(sde, drift="r", more=more, jumps=jumps, dr="0.02*dW3", r=0.03))

    def others(z):
        rate = 0.03 * 2 * z + (0.02 * z) ** 2 * 2**3 / 6
        return np.exp(rate + 0.7 * 2 * np.expm1(-0.1 * z + (0.15 * z) ** 2 / 2))

    assert len(found) == 6
    assert [*found.values()] == approx([heston_moment(z) * others(z) for z in found], abs=1e-12)


def test_a_wave_whose_modulus_has_no_mean_is_no_control(sde):
    """E[exp(∫r dt/2)] is infinite after π years, but Riccati's equation has no pole at 1/2 + iω."""
    problem = heston(sde, "min(S, 100)", drift="r", dr="0.02*dt + sqrt(r)*dW3", r=0.03, T=5)
    assert not known_moments(problem)
    assert known_moments(problem.with_values(T=1))


def test_kahl_and_jaeckels_call_takes_few_paths(sde):
    problem = heston(sde, "max(S - 200, 0)", k=1, xi=2, rho=-0.8, v=0.16, T=10)
    result = simulate(problem, tol=0.01)
    assert abs(result["f"].value - 4.9521147) <= result["f"].error <= 0.01
    assert result.paths < 50_000


def test_a_normal_state_has_them_too(sde, covers):
    """The fourth moment of ∫√v dW, with no correlation, is 3 E[(∫v dt)²]."""
    problem = sde("X^4", dX="sqrt(v)*dW1", dv="0.1*dt + sqrt(v)*dW2", v=1)
    covers(problem, 3 * (1.05**2 + 1 / 3 + 0.1 / 12), tol=0.01)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_they_serve_a_variance_that_keeps_far_from_zero(sde, covers, tol):
    frequencies, weights = np.polynomial.legendre.leggauss(120)
    omega = np.sinh(2.6 * (frequencies + 1)) / 2
    moments = [heston_moment(0.5 + 1j * w, k=2, xi=0.1).real for w in omega]
    capped = 100 / np.pi * (2.6 * weights * 2 / np.sqrt(1 + 4 * omega**2)) @ moments
    result = covers(heston(sde, k=2, xi=0.1), 100 - capped, tol=tol)
    assert (result.scheme, result.quadrature) == ("nn3", "sampling")


@pytest.mark.parametrize("law", ["normal(-0.1, 0.15)", "uniform(-0.3, 0.1)"])
def test_a_frequency_too_high_for_the_law_of_the_jumps_is_left_out_whole(sde, law):
    """Over a short time the frequencies are high. An unknown mean has no known imaginary part."""
    jumps = {"N": {"rate": 1, "J": law}}
    problem = heston(sde, "S > 100", more=" + S*(exp(J) - 1)*dN", jumps=jumps, T=0.05)
    smoothed, _ = conditioned(problem)
    means = next(methods_for(smoothed, None, None)).known_means()
    known = [control in means for control in suggested_controls(smoothed)]
    assert known[0::2] == known[1::2] and not all(known)
    fast, plain = (simulate(problem, tol=3e-3, smoothing=flag)["f"] for flag in (True, False))
    assert abs(fast.value - plain.value) <= fast.error + plain.error
