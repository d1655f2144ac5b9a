"""Derivatives against closed forms, by tangents and by differences."""

from math import exp

import numpy as np
import pytest
from scipy.stats import norm

from freelie import InputError
from numerics import simulate
from numerics.analysis.preparation import prepared
from numerics.estimation.copies import Copies
from numerics.estimation.quotients import Bump, gaps, quotient, truncation
from numerics.estimation.run import Run
from numerics.estimation.settings import Settings
from numerics.problems.derivatives import without_derivatives
from numerics.stepping.methods import methods_for

BLACK_SCHOLES = {"dS": "r*S*dt + sigma*S*dW", "S": 100, "parameters": {"r": 0.05, "sigma": 0.2}}
CALL, DIGITAL, D1, D2 = "exp(-r*T)*max(S - 100, 0)", "S > 100", 0.35, 0.15
GREEKS = [
    (f"diff({CALL}, S)", norm.cdf(D1)),
    (f"diff({CALL}, S, 2)", norm.pdf(D1) / 20),
    (f"diff({CALL}, T)", 10 * norm.pdf(D1) + 5 * exp(-0.05) * norm.cdf(D2)),
    (f"diff({CALL}, S, sigma)", -norm.pdf(D1) * D2 / 0.2),
    (f"diff({DIGITAL}, S)", norm.pdf(D2) / 20),
]
TANGENTS, DIFFERENCES = "along the path", "by differences on common points"


@pytest.mark.parametrize("side", [0, 1, -1])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("accuracy", [2, 4])
def test_richardsons_estimate_is_the_error_of_the_quotient(side, order, accuracy):
    def applied(formula):
        return sum(weight * exp(sum(x for _, x in shift)) for shift, weight in formula.items())

    bumps = [Bump("p", order, 0.01, side, accuracy)]
    assert applied(truncation(bumps)[0]) == pytest.approx(applied(quotient(bumps)) - 1, rel=0.1)


@pytest.mark.parametrize("order", [1, 2])
def test_the_gap_is_half_the_jump_in_the_derivative(order):
    ((formula, _),) = gaps([Bump("p", order, 0.01)])
    found = sum(w * max(sum(x for _, x in shift), 0) ** order for shift, w in formula.items())
    assert found == pytest.approx(order / 2)


@pytest.mark.parametrize("smoothing", [True, False])
@pytest.mark.parametrize(("payoff", "truth"), GREEKS)
def test_black_scholes_greeks(sde, covers, payoff, truth, smoothing):
    covers(
        sde(payoff, **BLACK_SCHOLES), truth, rtol=1e-6 if smoothing else 2e-2, smoothing=smoothing
    )


def test_tangents_and_differences_agree_through_everything(sde, monkeypatch):
    problem = sde(
        "exp(-a*T)*max(mean(x*y) + x(T/2) - k, 0)",
        dx="(b*t - x)*dt + sin(y)*dW1",
        dy="-a*y*dt + 0.3*y*dW2",
        x="k",
        y=1,
        dates=2,
        correlation="rho",
        parameters={"a": 0.5, "b": "a^2", "rho": 0.4},
        definitions={"k": "a/2"},
    )
    options = {"wrt": ["a", "rho", "T", "y"], "steps": 4, "paths": 1 << 14}
    tangents = simulate(problem, **options)
    monkeypatch.setattr("numerics.estimation.sensitivities.with_tangents", lambda *_: None)
    differences = simulate(problem, **options)
    assert (tangents.differentiation, differences.differentiation) == (TANGENTS, DIFFERENCES)
    assert list(tangents.results) == ["f", "df/da", "df/drho", "df/dT", "df/dy"]
    for name, a in tangents.results.items():
        b = differences[name]
        assert abs(a.value - b.value) < 1e-3 * abs(a.value) + 4 * np.hypot(
            a.standard_error, b.standard_error
        )


@pytest.mark.parametrize(
    ("payoff", "given", "truth"),
    [
        ("diff(ever(x > 1), x)", {"dx": "dW"}, 2 * norm.pdf(1)),
        ("diff(t, b)", {"dx": "dW", "stop": "abs(x) > b", "T": 20}, 2),
        ("diff(x^2, b)", {"dx": "dN", "jumps": {"N": {"rate": "b"}}}, 3),
        ("diff(x, b)", {"dx": "dN", "jumps": {"N": {"rate": "b - 1"}}}, 1),
        ("diff(x <= 0, x)", {"dx": "sqrt(x)*dW", "x": 0.5}, -2 * exp(-1)),
        ("diff(x*y, b)", {"dx": "dW1", "dy": "dW2", "correlation": "b/2"}, 0.5),
        ("diff(x(b/2)^2, b)", {"dx": "dW"}, 0.5),
        ("diff(sum(x^2), T)", {"dx": "dW", "dates": [0.5, "T"]}, 1),
        ("diff(x^2, b)", {"dx": "0", "x": "normal(0, b)"}, 2),
        ("diff(x > 100, x)", {"dx": "0.01*dW", "x": 100}, 100 * norm.pdf(0)),
        ("diff(ever(x > 10001)*(x < 10000), x)", {"dx": "dW", "x": 1e4}, norm.pdf(2)),
        ("diff(ever(x > 1), x)", {"dx": "dW", "x": 1e-6}, 2 * norm.pdf(1 - 1e-6)),
        ("diff(x^2, b)", {"dx": "sqrt(b - 1)*dW"}, 1),
        ("diff(x > b/1000, b)", {"dx": "dW"}, -norm.pdf(0.001) / 1000),
    ],
)
def test_where_a_derivative_along_the_path_would_be_wrong(sde, covers, payoff, given, truth):
    result = covers(sde(payoff, parameters={"b": 1}, **given), truth, rtol=2e-2)
    assert result.differentiation == DIFFERENCES


def test_a_python_function_is_differentiated_by_its_own_parameters(sde):
    problem = sde(lambda x, K: np.maximum(x - K, 0), dx="dW", parameters={"K": 0.5})
    found = simulate(problem, wrt="K", rtol=5e-3)["df/dK"]
    assert abs(found.value + norm.sf(0.5)) <= 2 * found.error


@pytest.mark.parametrize(
    ("payoff", "given"),
    [
        ("abs(b - 1) + x", {"dx": "dW"}),
        ("ever(x >= b)", {"dx": "dW", "x": 1}),
        ("max(x - b, 0)", {"dx": "dN", "jumps": {"N": {"rate": 1}}}),
        ("x >= b", {"dx": "dt"}),
        ("abs(x)", {"dx": "(b - 1)*dW"}),
        ("x^2", {"dx": "if(t < 1, 1, 2)*dW", "T": "b"}),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(sde, payoff, given):
    result = simulate(sde(payoff, parameters={"b": 1}, **given), wrt="b", tol=0.02)
    assert result.status == "refused"
    assert np.isnan(result["df/db"].value)
    assert any("no value for df/db" in warning for warning in result.warnings)


@pytest.mark.parametrize("payoff", ["x > 0", "x^2"])
def test_a_derivative_that_is_zero_meets_a_relative_tolerance(sde, payoff):
    problem = sde(payoff, dx="s*dW" if ">" in payoff else "m*dt + dW", parameters={"s": 1, "m": 0})
    result = simulate(problem, wrt=["s", "m"], rtol=1e-2)
    assert result.converged
    assert all(abs(e.value) <= 2 * e.error < 0.05 for e in (result["df/ds"], result["df/dm"]))


def test_each_result_can_have_its_own_tolerance(sde):
    problem = sde(CALL, **BLACK_SCHOLES)
    result = simulate(problem, wrt=["S", "sigma"], tol={"df/dS": 1e-7}, rtol={"*": 1e-2})
    assert result.converged
    assert abs(result["df/dS"].value - norm.cdf(D1)) <= result["df/dS"].error <= 1e-7
    assert 1e-5 < result["df/dsigma"].error <= 1e-2 * 100 * norm.pdf(D1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wrt": "sigm"}, "sigma"),
        ({"wrt": "S", "tol": {"df/dx": 1}}, "no result 'df/dx'"),
        ({"tol": {"f": -1}}, "tol of f must be a positive"),
    ],
)
def test_bad_requests(sde, options, message):
    with pytest.raises(InputError, match=message):
        simulate(sde(CALL, **BLACK_SCHOLES), **options)


def test_the_command_adds_derivatives(cli):
    found = cli("simulate", "black_scholes", "--wrt", "S", "--tol", "dcall/dS=1e-7", "--json").json
    call, put = (found["results"][f"d{name}/dS"] for name in ("call", "put"))
    assert call["error"] <= 1e-7
    assert call["value"] - put["value"] == pytest.approx(1, abs=call["error"] + put["error"])


def test_every_copy_is_smoothed_on_a_sparse_grid(sde):
    """x - y is normal with the variance 2 - 2ρ, so the delta is Φ(x/√(2 - 2ρ))."""
    problem = sde(
        "diff(max(x - y, 0), x, rho)",
        dx="dW1",
        dy="dW2",
        x=1,
        correlation="rho",
        parameters={"rho": 0.5},
    )
    result = simulate(problem, rtol=1e-4, quadrature="sparse", scheme="nn3")
    assert (result.quadrature, result.converged) == ("sparse", True)
    assert abs(result["f"].value - norm.pdf(1)) <= 2 * result["f"].error


def test_a_payoff_that_jumps_at_a_pole_has_no_tangent(sde, covers):
    result = covers(sde("diff(x/sqrt(x^2), x)", dx="dW", x=0.3), 2 * norm.pdf(0.3), rtol=2e-2)
    assert result.differentiation == DIFFERENCES


@pytest.mark.parametrize("z", [-2.4, 1.03, 1.52])
@pytest.mark.parametrize("drift", ["0", "1e-9*(300 - x)"])
def test_a_narrow_digital_near_an_inflection(sde, covers, drift, z):
    """The first bumps are hundreds of deviations, and Richardson's estimate passes through 0."""
    problem = sde(
        "diff(x > K, x)", dx=f"{drift}*dt + 0.28*dW", x=300, parameters={"K": 300 + 0.28 * z}
    )
    covers(problem, norm.pdf(z) / 0.28, rtol=3e-3)


@pytest.mark.parametrize("p", [0, 0.005, 0.995])
def test_no_bump_takes_a_probability_out_of_its_range(sde, covers, p):
    jumps = {"N": {"rate": 1, "J": "if(uniform(0, 1) < p, 1, -1)"}}
    covers(sde("diff(x, p)", dx="J*dN", jumps=jumps, parameters={"p": p}), 2, rtol=0.1)


def test_a_jump_rate_of_zero_leaves_an_exact_value_and_its_derivative(sde):
    problem = sde("max(x, 0)", dx="dW + dN", jumps={"N": {"rate": "b"}}, parameters={"b": 0})
    result = simulate(problem, wrt="b", rtol=1e-2, threads=1)
    value, slope = result.results.values()
    assert result.converged
    assert abs(value.value - norm.pdf(0)) <= value.error
    assert abs(slope.value - (norm.pdf(1) + norm.cdf(1) - norm.pdf(0))) <= 2 * slope.error


def test_a_horizon_just_after_a_switch_has_a_derivative(sde, covers):
    covers(
        sde("diff(x^2 > 1, T)", dx="if(t < 1, 1, 2)*dW", T=1.003),
        4 * norm.pdf(1.012**-0.5) * 1.012**-1.5,
        rtol=2e-2,
    )


def test_a_start_on_the_knot_of_a_table_is_found_with_its_kink(sde):
    def kink(middle):
        problem = sde("diff(x^2, x, 2)", dx=f"interp(x, [0, {middle}, 20], [1, 1, 2])*dW", x=10)
        run = Run(prepared(plain := without_derivatives(problem)), Settings(rtol=0.1))
        method = next(methods_for(run.problem, None, None))
        copies = Copies(run, plain, run.model(method, 0), method.coarsest)
        return copies.kink(plain.sde.states[0], 1.0)

    assert kink(10) == pytest.approx(0.2, rel=1e-3)
    assert kink(5) < 1e-4


def test_a_derivative_that_is_done_keeps_its_estimate_and_costs_no_more(sde, monkeypatch):
    monkeypatch.setattr("numerics.estimation.adaptive._WORTH_SETTLING", 0)
    problem = sde("x > 0.2", dx="-x*dt + b*dW", parameters={"b": 1})
    sd = ((1 - exp(-2)) / 2) ** 0.5
    truths = norm.sf(0.2 / sd), norm.pdf(0.2 / sd) * 0.2 / sd, norm.pdf(0.2 / sd) / sd / exp(1)
    tol = {"f": 1e-3, "df/db": 0.1, "df/dx": 1e-3}
    result = simulate(problem, wrt=["b", "x"], tol=tol, smoothing=False, threads=1)
    assert result.converged
    for estimate, truth in zip(result.results.values(), truths, strict=True):
        assert abs(estimate.value - truth) <= 2 * estimate.error
    assert result["df/db"].standard_error > 5 * result["df/dx"].standard_error
