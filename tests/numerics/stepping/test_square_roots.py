"""Square-root diffusions, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from freelie import InputError
from numerics import load_problem, simulate

PARAMETERS = {"k": 1.5768, "m": 0.0398, "xi": 0.5751, "rho": -0.5711, "g": 0.5}
CALL = 5.785155434  # Fang and Oosterlee (2008)
CORRELATED = [["W1", "W2", "rho"]]
PRICE, VARIANCE = "S*sqrt(v)*dW1", "k*(m - v)*dt + xi*sqrt(v)*dW2"
SPELLINGS = {
    "plain": {},
    "powers": {"dS": "v^0.5*S*dW1", "dv": "(k*m - k*v)*dt + xi*v^g*dW2"},
    "under the root": {"dS": "sqrt(v*S^2/100^2)*100*dW1", "dv": "k*(m-v)*dt + sqrt(xi^2*v)*dW2"},
    "clamped": {
        "dS": "S*sqrt(max(v, 0))*dW1",
        "dv": "k*(m - max(v, 0))*dt + xi*sqrt(abs(v))*dW2",
    },
    "guarded": {"dv": "k*(m - v)*dt + xi*if(v > 0, sqrt(v), 0)*dW2"},
    "negative": {"dv": "k*(m - v)*dt - xi*sqrt(v)*dW2", "correlation": [["W1", "W2", "-rho"]]},
    "two noises": {
        "dv": "k*(m - v)*dt + xi*rho*sqrt(v)*dW1 + xi*sqrt((1 - rho^2)*v)*dW2",
        "correlation": None,
    },
    "stratonovich": {
        "dS": "-S*(v/2 + rho*xi/4)*dt + " + PRICE,
        "dv": VARIANCE + " - xi^2/4*dt",
        "calculus": "stratonovich",
    },
}


def heston_function(u, v, k, m, xi, rho, T):
    """E[exp(iu log(S_T/S_0))] without rates (Heston 1993, in the stable form)."""
    b = k - 1j * rho * xi * u
    d = np.sqrt(b * b + xi**2 * (u * u + 1j * u))
    g, decay = (b - d) / (b + d), np.exp(-d * T)
    level = k * m * ((b - d) * T - 2 * np.log((1 - g * decay) / (1 - g)))
    return np.exp((level + v * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2)


def lewis_call(function, strike):
    def integrand(u):
        return (np.exp(1j * u * np.log(100 / strike)) * function(u - 0.5j)).real / (u * u + 0.25)

    return 100 - np.sqrt(100 * strike) / np.pi * quad(integrand, 0, np.inf, limit=500)[0]


def assert_close(result, truth):
    estimate = next(iter(result.results.values()))
    assert result.converged
    assert abs(estimate.value - truth) <= 1.5 * estimate.error


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_heston_is_recognised_however_it_is_spelt(sde, spelling):
    written = {"dS": PRICE, "dv": VARIANCE, "correlation": CORRELATED} | SPELLINGS[spelling]
    result = simulate(
        sde("max(S - 100, 0)", S=100, v=0.0175, parameters=PARAMETERS, **written), tol=0.04
    )
    assert result.scheme == "qe"
    assert "unproved" in result.proof
    assert_close(result, CALL)


@pytest.mark.parametrize(
    "changes", [{"rho": -1}, {"rho": 0.8}, {"v": 0}, {"kappa": 0}, {"xi": 1e-3}, {"xi": 2, "T": 3}]
)
def test_every_corner_of_hestons_parameters(changes):
    values = {"v": 0.0175, "kappa": 1.5768, "theta": 0.0398, "xi": 0.5751, "rho": -0.5711, "T": 1}
    values |= changes
    truth = lewis_call(lambda u: heston_function(u, *values.values()), 100)
    assert_close(simulate(load_problem("heston").with_values(values), tol=0.05, scheme="qe"), truth)


@pytest.mark.parametrize(
    "values",
    [(0.01, 0.1, 0.04, 0.6, -0.95, 10), (0.04, 0.1, 0.04, 2, 0.9, 5)],
    ids=["plateau", "tail"],
)
def test_long_maturities_with_a_tiny_feller_ratio(values):
    named = dict(zip(("v", "kappa", "theta", "xi", "rho", "T"), values, strict=True))
    truth = lewis_call(lambda u: heston_function(u, *values), 100)
    assert_close(simulate(load_problem("heston").with_values(named), tol=0.3), truth)


def test_two_variances_and_the_logarithm_of_the_price(sde):
    problem = sde(
        "max(100*exp(x) - 110, 0)",
        dx="-(v + w)/2*dt + sqrt(v)*dW1 + sqrt(w)*dW3",
        dv="2*(0.04 - v)*dt + 0.6*sqrt(v)*dW2",
        dw="0.5*(0.02 - w)*dt + 0.3*sqrt(w)*dW4",
        v=0.03,
        w=0.02,
        correlation=[["W1", "W2", -0.7], ["W3", "W4", 0.3]],
    )
    factors = (0.03, 2, 0.04, 0.6, -0.7, 1), (0.02, 0.5, 0.02, 0.3, 0.3, 1)
    result = simulate(problem, tol=0.03)
    assert result.scheme == "qe"
    assert_close(
        result, lewis_call(lambda u: np.prod([heston_function(u, *f) for f in factors]), 110)
    )


def test_the_step_has_order_two_where_the_variance_reaches_zero():
    errors = [simulate("heston", steps=n, paths=2**19)["call"].value - CALL for n in (1, 3)]
    assert np.log(errors[0] / errors[1]) / np.log(3) == pytest.approx(2, abs=0.35)


def test_long_steps_follow_a_spiky_variance(sde):
    """Andersen's third case. Frozen in the middle of each step, v would leave a bias of 0.17."""
    parameters = {"k": 1, "m": 0.09, "xi": 1, "rho": -0.3}
    written = {"dS": PRICE, "dv": VARIANCE, "correlation": CORRELATED}
    problem = sde("min(S, 100)", S=100, v=0.09, T=5, parameters=parameters, **written)
    truth = 100 - lewis_call(lambda u: heston_function(u, 0.09, *parameters.values(), 5), 100)
    assert simulate(problem, steps=12, paths=2**19)["f"].value == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize(("sigma", "T"), [(0.15, 5), (1.0, 10)])
def test_a_bond_by_the_step_alone_and_with_its_control(sigma, T):
    gamma = np.sqrt(0.25 + 2 * sigma**2)
    below = (gamma + 0.5) * np.expm1(gamma * T) + 2 * gamma
    level = (2 * gamma * np.exp((0.5 + gamma) * T / 2) / below) ** (0.05 / sigma**2)
    truth = level * np.exp(-0.06 * np.expm1(gamma * T) / below)  # Cox, Ingersoll and Ross (1985)
    problem = load_problem("cir").with_values(sigma=sigma, T=T)
    stepped = simulate(problem, steps=16, romberg=True, paths=2**17)["bond"]
    assert abs(stepped.value - truth) < 4 * stepped.standard_error < 3e-3
    assert_close(simulate(problem, tol=1e-7), truth)


def test_an_exponential_with_no_mean_is_no_control():
    problem = load_problem("cir").with_values(sigma=1).with_expectations({"f": "exp(5*I)"})
    assert not simulate(problem, tol=0.1, max_seconds=1).converged


def test_a_bond_with_a_level_that_changes_in_time(sde):
    from scipy.integrate import solve_ivp

    def riccati(tau, y):
        return [1 - 0.5 * y[0] - 0.08 * y[0] ** 2, -0.5 * (0.02 + 0.03 * (2 - tau)) * y[0]]

    b, a = solve_ivp(riccati, (0, 2), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    problem = sde(
        "exp(-I)", dr="0.5*(0.02 + 0.03*t - r)*dt + 0.4*sqrt(r)*dW", dI="r*dt", r=0.03, T=2
    )
    assert_close(simulate(problem, tol=5e-5), np.exp(a - 0.03 * b))


@pytest.mark.parametrize("spelling", ["plain", "clamped"])
@pytest.mark.parametrize("options", [{"tol": 0.1}, {"steps": 8, "paths": 4096}])
def test_an_unsound_scheme_gets_a_warning_and_no_claim(sde, spelling, options):
    written = {"dS": PRICE, "dv": VARIANCE, "correlation": CORRELATED} | SPELLINGS[spelling]
    problem = sde("max(S - 100, 0)", S=100, v=0.0175, parameters=PARAMETERS, **written)
    result = simulate(problem, scheme="nn", **options)
    assert result.status in ("refused", "doubtful")
    assert result["f"].error is None
    assert result.invalid_paths > 0
    assert "unsound" in result.warnings[0]


def test_euler_counts_the_paths_that_it_truncates():
    result = simulate("heston", scheme="euler", steps=8, paths=4096)
    assert 1000 < result.invalid_paths < 4000
    assert f"{result.invalid_paths:,} of 4,096 paths" in result.warnings[0]


def test_correlated_factors_take_the_general_boundary_step(sde):
    equations = {"dv": "(0.04 - v)*dt + 0.5*sqrt(v)*dW1", "dw": "(0.04 - w)*dt + 0.5*sqrt(w)*dW2"}
    problem = sde("v + w", v=0.04, w=0.04, correlation=[["W1", "W2", 0.5]], **equations)
    result = simulate(problem, tol=2e-3)
    assert result.scheme == "boundary"
    assert "comes near zero" in result.reason
    assert_close(result, 0.08)
    with pytest.raises(InputError, match="needs a state"):
        simulate(problem, scheme="qe")
