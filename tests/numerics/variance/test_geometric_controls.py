"""The option on the geometric average, as a control for that on the arithmetic one."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

from numerics import simulate
from numerics.analysis.geometric_averages import capped_mean, geometric_controls
from numerics.analysis.log_prices import log_price
from numerics.analysis.preparation import prepared
from numerics.analysis.systems import system_of

CALL = "max(mean(S) - 100, 0)"


@pytest.fixture(scope="module")
def heston(sde):
    def make(payoff=CALL, xi=0.6, rho=-0.6, **changes):
        given = {
            "dS": "0.03*S*dt + S*sqrt(v)*dW1",
            "dv": "1.5*(0.04 - v)*dt + xi*sqrt(v)*dW2",
            "correlation": [["W1", "W2", rho]],
            "parameters": {"xi": xi},
        }
        return sde(payoff, **{"S": 100, "v": 0.02, "dates": 12} | given | changes)

    return make


def law_of(problem):
    return log_price(system_of(problem)[0], problem.sde.states[0])


@pytest.mark.parametrize("strike", [40, 95, 100, 180])
@pytest.mark.parametrize("dates", [(0.25, 0.5, 1.0), (0.0, 0.01, 0.4)])
def test_the_capped_mean_for_black_and_scholes(sde, strike, dates):
    law = law_of(sde(CALL, dS="0.05*S*dt + 0.3*S*dW", S=100, dates=list(dates)))
    mean, sd = (
        np.log(100) + 0.005 * np.mean(dates),
        0.3 * np.minimum.outer(dates, dates).mean() ** 0.5,
    )
    d = (np.log(strike) - mean) / sd
    truth = np.exp(mean + sd**2 / 2) * norm.cdf(d - sd) + strike * norm.sf(d)
    assert capped_mean(law, dates, strike) == pytest.approx(truth, rel=1e-11)


@pytest.mark.parametrize(("xi", "rho"), [(0.6, -0.6), (2, -0.95), (2.5, 0.9), (1e-6, 0.3)])
@pytest.mark.parametrize("z", [1, 0.5 + 0.7j, 0.5 + 30j])
def test_the_moments_solve_riccatis_equation(heston, xi, rho, z):
    dates, y = (0.5, 1.0, 4.0), np.zeros(2, complex)
    for later, time in enumerate((3, 0.5, 0.5), 1):

        def rate(_, y, u=z * later / 3):
            beta = xi**2 * y[0] ** 2 / 2 + (rho * xi * u - 1.5) * y[0] + (u * u - u) / 2
            return [beta, 0.03 * u + 0.06 * y[0]]

        y = solve_ivp(rate, (0, time), y, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    (found,) = law_of(heston(xi=xi, rho=rho, T=4)).moments(np.array([z], complex), dates)
    assert found == pytest.approx(np.exp(0.02 * y[0] + y[1]), rel=1e-9)


@pytest.mark.parametrize("payoff", [CALL, "max(560 - sum(S), 0)"])
def test_the_means_agree_with_simulation_for_two_factors(sde, payoff):
    problem = sde(
        payoff,
        dS="0.03*S*dt + S*sqrt(v)*dW1 + 0.5*S*sqrt(w)*dW3 + 0.1*S*dW5",
        dv="1.5*(0.04 - v)*dt + 0.4*sqrt(v)*dW2",
        dw="(0.1 - 2*w)*dt + 0.5*sqrt(w)*dW4",
        correlation=[["W1", "W2", -0.7], ["W3", "W4", 0.4]],
        S=100,
        v=0.03,
        w=0.1,
        dates=6,
    )
    average, g = ("mean(S)", "exp(mean(log(S)))") if payoff == CALL else ("sum(S)", None)
    g, strike = (g, 100) if g else ("6*exp(mean(log(S)))", 560)
    written = {"a": average, "g": g, "capped": f"min({g}, {strike})"}
    result = simulate(problem.with_expectations(written), steps=24, paths=2**16)
    for name, mean in zip(written, geometric_controls(problem).values(), strict=True):
        assert abs(result[name].value - mean.value) < 4 * result[name].standard_error < strike / 1e3


@pytest.mark.parametrize(
    "changes",
    [
        {"dS": "0.03*S*dt + S^0.9*sqrt(v)*dW1"},
        {"dS": "(0.03*S - 1)*dt + S*sqrt(v)*dW1"},
        {"dS": "(0.03 + v)*S*dt + S*sqrt(v)*dW1"},
        {"dS": "0.03*t*S*dt + S*sqrt(v)*dW1"},
        {"dS": "0.03*S*dt + S*v*dW1"},
        {"dS": "0.03*S*dt + S*(0.1 + sqrt(v))*dW1"},
        {"dS": "0.03*S*dt + S*sqrt(v)*dW1 + 0.1*S*dW2"},
        {"dv": "1.5*(0.04 - v)*dt + xi*v*dW2"},
        {"dv": "1.5*(0.04 - v^2)*dt + xi*sqrt(v)*dW2"},
        {"dv": "1.5*(0.0004*S - v)*dt + xi*sqrt(v)*dW2"},
        {"dv": "1.5*(0.04 - v)*dt + xi*(1 + t)*sqrt(v)*dW2"},
        {"rho": "-t/2"},
        {"calculus": "stratonovich"},
        {"stop": "S < 80"},
        {"reflect": "S >= 80"},
        {"v": "uniform(0.01, 0.03)"},
        {"dS": "S*sqrt(v)*dW1 + S*J*dN", "jumps": {"N": {"rate": 1, "J": "normal(0, 0.1)"}}},
        {"dates": 1},
        {"dates": [0.5, 0.5 + 5e-12, 1]},
    ],
    ids=str,
)
def test_other_models_have_no_such_controls(heston, changes):
    assert not geometric_controls(prepared(heston(**changes)))


def test_only_a_constant_strike_counts(heston):
    assert not geometric_controls(heston("max(mean(S) - S, 0)"))
    assert not geometric_controls(heston("max(mean(S)^2 - 1e4, 0)"))
    assert len(geometric_controls(heston("max(mean(S) - 90*T, 0) - max(mean(S)/2 - 55, 0)"))) == 4


def test_an_asian_call_keeps_its_mean_and_takes_far_fewer_paths(heston, monkeypatch):
    controlled = simulate(heston(), tol=0.01)
    monkeypatch.setattr("numerics.variance.controls.geometric_controls", lambda _: {})
    plain = simulate(heston(), tol=0.01)
    assert controlled.converged
    assert abs(controlled["f"].value - plain["f"].value) <= controlled["f"].error + plain["f"].error
    assert 3 * controlled.paths < plain.paths
