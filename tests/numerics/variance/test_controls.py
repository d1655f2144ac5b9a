"""Control variates under the general schemes, where they are used only if they gain."""

from math import exp, sqrt

import pytest
from scipy.integrate import quad
from scipy.stats import norm

from numerics import simulate
from numerics.execution.model import Model
from numerics.stepping.methods import methods_for
from numerics.variance.controls import with_controls


def slopes(problem):
    model = Model(problem, next(methods_for(problem, None, None)), "sobol")
    grid = model.method.coarsest.halved(2)
    found, _ = with_controls(model, grid, 0, Model.source, lambda size, _: 1e-3 * size)
    return found.controls and found.controls.slopes


def test_smooth_paths_have_a_price_as_control_only_if_its_tail_is_heavy(sde):
    assert slopes(sde("max(S - 1, 0)", dS="0.2*S*dW", S=1)) is None
    assert slopes(sde("max(S - 1, 0)", dS="1.5*S*dW", S=1)) == pytest.approx(1)


def test_a_problem_without_noise_has_none(sde):
    assert slopes(sde("max(X, 1)", dX="if(X > 5, 0, X)*dt + Y*dt", dY="-Y*dt", X=1, Y=1)) is None


def test_the_better_of_two_volatile_prices_agrees_with_margrabes_formula(sde, covers):
    problem = sde("max(A, B)", dA="0.6*A*dW1", dB="0.5*B*dW2", A=1, B=1, T=5)
    covers(problem, 2 * norm.cdf(sqrt(5 * (0.36 + 0.25)) / 2), rtol=1e-3)


def test_the_exponential_of_a_state_with_jumps_is_its_own_control(sde):
    """Each jump of 0.3, at the rate 3, has faded by exp(-5 s) after the time s."""
    problem = sde("exp(X)", dX="-5*X*dt + 0.3*dN", jumps={"N": {"rate": 3}})
    truth = exp(3 * quad(lambda s: exp(0.3 * exp(-5 * s)) - 1, 0, 1)[0])
    found = simulate(problem, tol=1e-8, max_seconds=5)["f"]
    assert abs(found.value - truth) <= found.error <= 1e-8


@pytest.mark.parametrize("seed", [52, 56, 58])
def test_a_put_that_is_all_but_a_forward_is_not_taken_for_exact(sde, seed):
    """With these seeds no path ends above the strike, although the call is worth 0.0156."""
    problem = sde(
        "max(381.406 - S, 0)",
        dS="S*sqrt(v)*dW1",
        dv="0.355*(0.081 - v)*dt + 1.447*sqrt(v)*dW2",
        correlation=[["W1", "W2", -0.791]],
        S=100,
        v=0.117,
        T=7.318,
    )
    found = simulate(problem, tol=0.28, seed=seed, smoothing=False)["f"]
    assert abs(found.value - 281.42164) <= found.error


def test_nearly_collinear_controls_leave_room_for_a_small_bond_option(sde, covers):
    """Cox, Ingersoll and Ross's (1985) formula gives the value."""
    bond = "0.96320012989758*exp(-0.124978021077113*r)"
    payoff = f"exp(-integral(r))*max({bond} - 0.96079676019544, 0)"
    covers(sde(payoff, dr="8*(0.02 - r)*dt + 0.15*sqrt(r)*dW"), 2.4816171e-4, rtol=1e-3)
