"""Paths that stop or are reflected, against the solutions of their boundary value problems."""

from math import cosh, exp, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from numerics import sample_paths, simulate
from numerics.analysis.exits import Lifetimes
from numerics.analysis.preparation import prepared
from numerics.core.grid import Grid
from numerics.execution.model import Model
from numerics.problems.problem import martingales
from numerics.stepping.methods import methods_for
from numerics.variance.dynkin import with_martingales
from numerics.variance.pilot import plain_run

CORRIDOR = {"dx": "dW", "stop": "abs(x) >= 1", "T": 30}


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        ("t", 1.0),
        ("exp(-t)", 1 / cosh(sqrt(2))),
        ("x >= 1", 0.5),
        ("integral(x^2)", 1 / 6),
        ("running_max(x)", np.log(2)),
        ("ever(x > 0.5)", 2 / 3),
        ("x(20)^2", 1.0),
    ],
)
def test_the_exit_from_an_interval(sde, covers, payoff, truth):
    covers(sde(payoff, **CORRIDOR), truth, rtol=5e-3)


def test_the_law_of_the_stopping_time(sde, covers):
    problem = sde("t <= 0.37", dx="dW", stop="x >= 1")
    covers(problem, 2 * norm.sf(1 / sqrt(0.37)), tol=5e-4)


def test_a_quick_exit_is_resolved_however_long_the_horizon(sde, covers):
    """Steps longer than the paths' lives would all give exp(-E t)."""
    problem = sde("exp(-t)", dx="dt + dW", stop="x >= 1", T=2000)
    covers(problem, exp(1 - sqrt(3)), rtol=2e-3)


def test_the_exit_from_a_disc_from_its_centre(sde, covers):
    covers(sde("t", dx="dW1", dy="dW2", stop="x^2 + y^2 >= 1", T=10), 0.5, rtol=5e-3)


def test_a_correlated_state_at_the_exit(sde, covers):
    """x y - ρ t is a martingale."""
    covers(sde("x*y", **{**CORRIDOR, "dx": "dW1"}, dy="dW2", correlation=0.6), 0.6, rtol=1e-2)


def test_a_state_without_noise_stops_on_its_wall(sde, covers):
    covers(sde("t + x", dx="x*dt", x=1, stop="x >= 2"), np.log(2) + 2, tol=1e-5)


def test_a_stopped_path_stands_still_through_the_dates(sde):
    problem = sde("sum(x) + 100*sum(x - previous(x))", dx="dt", stop="x >= 0.6", dates=4)
    assert simulate(problem, steps=4, paths=1)["f"].value == pytest.approx(0.25 + 0.5 + 1.2 + 60)


def test_a_path_that_starts_beyond_the_wall_stops_at_once(sde):
    result = simulate(sde("t + x", dx="dW", x=2, stop="x >= 1"), steps=3, paths=64)
    assert result["f"].value == 2


def test_a_python_function_sees_the_time_and_the_state_of_the_stop(sde, covers):
    covers(sde(lambda x, t: t * x * x, **CORRIDOR), 1.0, rtol=1e-2)


def test_the_cost_of_a_path_does_not_grow_with_the_horizon(sde):
    def cost(horizon):
        problem = prepared(sde("t", **{**CORRIDOR, "T": horizon}))
        method = next(methods_for(problem, None, None))
        return Model(problem, method, "sobol").source(method.coarsest).cost

    assert cost(3000) < 2 * cost(30)


def test_late_stages_have_the_right_noise(sde, covers, monkeypatch, backend):
    """With stages that begin far too early, most of the answer comes from them."""
    monkeypatch.setattr(
        "numerics.analysis.scouting.lifetimes", lambda *_: Lifetimes(0.2, 0.0, False)
    )
    covers(sde("t", **{**CORRIDOR, "T": 13}), 1.0, rtol=2e-2, backend=backend)


def test_sampled_paths_stop_on_the_wall_and_stay(sde, backend):
    problem = sde("t", dx="dW", stop="x >= 1")
    paths = sample_paths(problem, steps=8, paths=4000, backend=backend)
    assert list(paths.states) == ["x"]
    assert ((paths["x"] == 1) == (paths.times > paths.stopped[:, None])).all()
    assert np.mean(paths.stopped < 1) == pytest.approx(2 * norm.sf(1), abs=0.025)


@pytest.mark.parametrize(
    ("payoff", "more", "truth"),
    [
        ("x", {}, sqrt(2 / pi)),
        ("running_max(x)", {}, sqrt(pi / 2)),
        ("x", {"dx": "-dt + dW", "T": 12}, 0.5),
        ("x^2", {"dx": "-x*dt + dW"}, (1 - exp(-2)) / 2),
        ("t", {"stop": "x >= 1", "T": 30}, 1.0),
        ("x", {"reflect": "0 <= x <= 0.5", "T": 2}, 0.25),
        (
            "running_min(x)",
            {"x": 0.3},
            0.3 - 2 * (norm.pdf(0) - norm.pdf(0.3)) - 0.6 * norm.sf(0.3),
        ),
    ],
)
def test_reflection(sde, covers, payoff, more, truth):
    covers(sde(payoff, **{"dx": "dW", "reflect": "x >= 0", **more}), truth, rtol=1e-2)


def test_reflection_in_a_disc_leaves_the_uniform_law(sde, covers):
    problem = sde("x^2 + y^2", dx="dW1", dy="dW2", reflect="x^2 + y^2 <= 1", T=2)
    covers(problem, 0.5, rtol=1e-2)


def test_the_back_ends_agree_on_everything_at_once(sde):
    pytest.importorskip("llvmlite")
    problem = sde(
        "t + running_max(y) + ever(y < -0.3) + integral(x) + mean(x)",
        dx="interp(x, [0, 0.2, 1], [1, 0.5, 2])*dW1 + J*dN",
        dy="0.7*dW2",
        x="uniform(0, 0.5)",
        jumps={"N": {"rate": "2 + t", "J": "normal(0, 0.3)"}},
        reflect="x >= 0",
        stop="x + y > 1.5",
        dates=2,
        correlation="0.5*t",
    )
    a, b = (simulate(problem, steps=4, paths=512, backend=k)["f"] for k in ("numpy", "compiled"))
    assert a.value == pytest.approx(b.value, abs=1e-10)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_dynkins_martingales_have_mean_zero(sde, calculus):
    problem = sde(
        "t",
        dx="(t - x)*dt + (1 + x/2)*dW1",
        dy="x*dt + dW1 + dW2",
        x=0.2,
        reflect="0 <= x <= 1",
        stop="y > 1",
        calculus=calculus,
    )
    problem = with_martingales(prepared(problem))(prepared(problem))
    method = next(methods_for(problem, None, None))
    model = Model(problem, method, "sobol", companions=martingales(problem))
    controls = plain_run(model.source(Grid.through([], 1, 128)), 0, 0, 2048, exactly=True).controls[
        :, 0
    ]
    assert len(controls) == 8
    assert (np.abs(controls.mean(1)) < 0.15 * controls.std(1)).all()


def test_they_make_an_exit_time_cheap(sde, covers):
    """Without them, this takes over a hundred million paths."""
    assert covers(sde("t", **CORRIDOR), 1.0, rtol=2e-4).paths < 3e6


def test_no_step_leaps_a_region_that_paths_may_not_enter(sde, covers):
    problem = sde("x/10", dx="dW", x=1, T=25, reflect="x^2 >= 1")
    covers(problem, (1 + 5 * sqrt(2 / pi)) / 10, rtol=3e-2)


def test_reflection_is_exact_for_a_geometric_brownian_motion(sde):
    problem = sde("log(S)", dS="0.02*S*dt + 0.2*S*dW", S=1, reflect="S >= 1")
    found = simulate(problem, steps=1, paths=1 << 15)["f"]
    assert found.value == pytest.approx(0.2 * sqrt(2 / pi), rel=2e-4)


PLANE = {"dx": "dW1", "dy": "dW2"}


def test_an_ellipse_is_filled_evenly(sde):
    """The normal at the path's own end, and not at the wall, would leave 0.009."""
    problem = sde("x^2", **PLANE, reflect="x^2 + y^2/0.49 <= 1", T=3)
    assert simulate(problem, steps=192, paths=1 << 14)["f"].value == pytest.approx(0.25, abs=4e-3)


def test_no_push_leaves_a_path_outside_a_triangle(sde, backend):
    problem = sde("x", **PLANE, x=0.3, y=0.3, reflect=["x >= 0", "y >= 0", "x + y <= 1"], T=3)
    paths = sample_paths(problem, steps=20, paths=200, backend=backend)
    assert min(paths["x"].min(), paths["y"].min(), (1 - paths["x"] - paths["y"]).min()) >= 0


def test_the_peak_before_a_trailing_stop_is_exponential(sde, covers):
    """Taylor (1975). The peak and the push on the drawdown are one excursion."""
    problem = sde("ever(x >= 1)", dx="dW", dD="-dx", reflect="D >= 0", stop="D >= 1", T=12)
    covers(problem, exp(-1), tol=4e-3)


def test_the_time_spent_beside_a_reflecting_wall(sde, covers):
    truth = quad(lambda t: 1 - 2 * norm.sf(0.2 / sqrt(t)), 0, 1)[0]
    covers(sde("integral(x < 0.2)", dx="dW", reflect="x >= 0"), truth, rtol=3e-2)


def test_capture_beside_a_pole_of_the_drift(sde, covers):
    problem = sde("t < T", dx="1/x*dt + dW", x=1, stop="x <= 0.1")
    assert covers(problem, 0.2 * norm.cdf(-0.9), rtol=5e-2).steps >= 400


def test_a_jump_may_stop_a_path_outside_the_domain_of_its_noise(sde, covers):
    given = {"dx": "0.1*sqrt(x)*dW - 2*dN", "jumps": {"N": {"rate": 1}}, "stop": "x <= 0.1"}
    covers(sde("x", x=1, **given), 1 - 2 * (1 - exp(-1)), tol=1e-2)


def test_a_condition_on_earlier_times_of_a_stopped_path(sde, covers):
    covers(
        sde("at(t, 0.3) >= 0.3", dx="dW", stop="x >= 0.7"),
        1 - 2 * norm.sf(0.7 / 0.3**0.5),
        tol=5e-3,
    )


@pytest.mark.parametrize(
    ("payoff", "given", "message"),
    [
        ("x", {"dx": "x^0.25*dW", "reflect": "x >= 0"}, "would absorb"),
        ("ever(x <= 0)", {"dx": "0.5/x*dt + dW"}, "has a pole"),
        ("t", CORRIDOR | {"T": 100}, "too long for the walls"),
    ],
)
def test_what_the_steps_cannot_follow_is_doubtful(sde, payoff, given, message):
    result = simulate(sde(payoff, x=0.2, **given), steps=20, paths=256)
    assert result.status == "doubtful"
    assert any(message in warning for warning in result.warnings)


@pytest.mark.parametrize("noise", ["", " + 0.001*dW"])
def test_a_drift_holds_a_path_on_its_wall(sde, covers, noise):
    covers(sde("integral(x < 0.001)", dx=f"-dt{noise}", x=0.3, reflect="x >= 0"), 0.701, tol=2e-2)
