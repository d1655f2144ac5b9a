"""Curves, surfaces, definitions, changing correlations, `previous` and random starts."""

import pickle
from math import exp

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from numerics import load_problem, sample_paths, simulate
from numerics.analysis.interpolants import Interpolant
from numerics.core.lanes import ARRAYS
from numerics.problems.lookups import interpolate
from numerics.problems.market_data import Table

KNOTS = st.lists(st.integers(-300, 300), min_size=2, max_size=12, unique=True).map(
    lambda ks: tuple(float(k**3) / 1e6 for k in sorted(ks))
)


@given(KNOTS, KNOTS | st.just((0.0, 0.1, 0.2, 0.3)))
def test_a_surface_is_bilinear_and_flat_beyond(xs, ys):
    rng = np.random.default_rng(0)
    values = rng.random((len(xs), len(ys)))
    table = Table((xs, ys), tuple(values.ravel()))
    x, y = (np.append(rng.choice(k, 20), rng.uniform(k[0] - 1, k[-1] + 1, 40)) for k in (xs, ys))
    inside = np.clip(x, xs[0], xs[-1]), np.clip(y, ys[0], ys[-1])
    found = Interpolant(table, 0)(ARRAYS, x, y)
    assert found == pytest.approx(RegularGridInterpolator((xs, ys), values)(inside), abs=1e-7)
    for slopes in range(4):
        one_by_one = [
            interpolate(table, slopes, point) for point in zip(x[20:], y[20:], strict=True)
        ]
        assert Interpolant(table, slopes)(ARRAYS, x[20:], y[20:]) == pytest.approx(one_by_one)


def test_a_table_keeps_a_failed_path_failed():
    table = Table(((0.0, 1.0, 5.0),), (1.0, 2.0, 3.0))
    assert np.isnan(Interpolant(table, 0)(ARRAYS, np.array([np.nan])))


def test_knots_in_time_become_grid_points(sde, backend):
    problem = sde("x", dx="rate(2*t)*dt", tables={"rate": ([0.3, 0.5, 1.4], [1, 3, 0])})
    paths = sample_paths(problem, steps=1, paths=1, backend=backend)
    assert paths.times == pytest.approx([0, 0.15, 0.25, 0.7, 1])
    assert paths["x"][0, -1] == pytest.approx((0.3 + 0.4 + 1.35) / 2)


def test_a_table_is_found_beside_its_problem(tmp_path, monkeypatch):
    (tmp_path / "vol.csv").write_text("t \\ S,0,2\n0,1,3\n1,2,6\n")
    (tmp_path / "p.toml").write_text(
        'calculus = "ito"\nT = 1\n[equations]\ndx = "vol(t, 1)*dt"\n[initial]\nx = 0\n'
        '[tables]\nvol = "vol.csv"\n[expectations]\nf = "x"\n'
    )
    monkeypatch.chdir(tmp_path.parent)
    problem = pickle.loads(pickle.dumps(load_problem(tmp_path / "p.toml")))
    assert simulate(problem)["f"].value == pytest.approx(3)
    assert "vol(t, 1)" in str(problem)


def test_the_points_of_a_curve_can_be_parameters(sde):
    problem = sde("x", dx="interp(t, [0, a, 1], [0, b, 0])*dt", parameters={"a": 0.3, "b": 4})
    result = simulate(problem, wrt="b")
    assert (result["f"].value, result["df/db"].value) == pytest.approx((2, 0.5))


def test_the_expressions_of_one_problem_can_go_into_another(sde):
    problem = sde("interp(x, [0, 1], [2, 3])*ever(x > 1) + running_min(x) + integral(x)", dx="dW")
    assert problem.with_expectations(problem.expectations) == problem


def test_definitions_stand_anywhere_and_follow_the_parameters(sde):
    definitions = {"k": "2*a", "noise": "k*dW", "gain": "max(x - k, 0)", "both": "gain + k"}
    short = sde("both", dx="noise", x="k", T="k", parameters={"a": 1}, definitions=definitions)
    long = sde("max(x - 2*a, 0) + 2*a", dx="2*a*dW", x="2*a", T="2*a", parameters={"a": 1})
    assert short.with_values(a=3) == long.with_values(a=3)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_a_correlation_that_changes(sde, covers, calculus):
    pairs = [["W1", "W2", "t"], ["W1", "W3", "if(t < 0.4, 0.5, 0)"]]
    problem = sde(
        "x*y + x*z + y*z", dx="dW1", dy="dW2", dz="dW3", correlation=pairs, calculus=calculus
    )
    covers(problem, 0.5 + 0.2, tol=2e-3)


@pytest.mark.parametrize(("dates", "truth"), [([0.5, 1], 1.0), ([0, 0.25], 0.25)])
def test_previous_starts_from_time_zero(sde, covers, dates, truth):
    covers(sde("sum((x - previous(x))^2)", dx="dW", x=5, dates=dates), truth, tol=1e-3)


def test_random_starts_are_independent_of_each_other(sde, covers, backend):
    problem = sde("(x - y)^2 + x(0)*y", dx="-x*dt", dy="0", x="normal(1, 1)", y="normal(1, 1)")
    covers(problem, 2 * exp(-2) - 2 * exp(-1) + 3, rtol=1e-3, backend=backend)


def test_a_random_start_is_no_known_mean(sde, covers):
    problem = sde("v", dv="(0.04 - v)*dt + 0.5*sqrt(v)*dW", v="exponential(0.1)")
    covers(problem, 0.04 + 0.06 * exp(-1), rtol=3e-3)


def test_a_definition_is_drawn_once(sde):
    problem = sde("(x + y)^2", dx="0", dy="0", x="1 - z", y="z", definitions={"z": "normal(0, 3)"})
    assert simulate(problem)["f"].value == pytest.approx(1)
