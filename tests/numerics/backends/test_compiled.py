"""The compiled back end against NumPy, and its cache."""

import os
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("llvmlite")

from numerics import load_problem, sample_paths, simulate
from numerics.backends import compiled, jit, kernels
from numerics.backends.choice import choose_backend
from numerics.backends.plan import Block
from numerics.core.grid import Grid
from numerics.estimation.run import Run
from numerics.estimation.settings import Settings
from numerics.noise.points import replicate_keys
from numerics.stepping.methods import methods_for


def assert_backends_agree(problem, **options):
    slow, fast = (simulate(problem, backend=b, seed=11, **options) for b in ("numpy", "numba"))
    assert (slow.backend, fast.backend) == ("numpy", "numba")
    assert slow.invalid_paths == fast.invalid_paths
    for name, estimate in slow.results.items():
        assert fast[name].value == pytest.approx(estimate.value, rel=1e-12, abs=1e-13)


@pytest.mark.parametrize("sampler", ["sobol", "random"])
@pytest.mark.parametrize("scheme", ["euler", "nv", "nn", "nn3", "qe"])
def test_every_scheme_agrees(scheme, sampler):
    problem = load_problem("heston_asian").with_values(rho=-0.6)
    assert_backends_agree(
        problem, scheme=scheme, sampler=sampler, steps=3, paths=5001, romberg=True
    )


def test_runs_to_a_tolerance_agree():
    assert_backends_agree("heston_asian", tol=1e-4)
    assert_backends_agree("heston", tol=0.1)


def test_every_function_agrees(sde):
    drift = (
        "sin(X) + cos(t*X) + tanh(X) + exp(-X^2) + log(2 + X^2) + (1 + X^2)^p + atan(X) + erf(X)"
    )
    drift += " + asin(tanh(X)/2) + acos(tanh(X)/2) + tan(tanh(X)) + sinh(sin(X))/cosh(X) + 2^sin(X)"
    payoff = "mean(min(X, 3)) + X(0.3) + if(maximum(X) >= 2, abs(X), exp(t)) + prod(tanh(X))"
    problem = sde(payoff, dX=f"0.2*({drift})*dt + sqrt(1 + t)*dW", parameters={"p": -0.3}, dates=3)
    assert_backends_agree(problem, steps=4, paths=1000)


def test_coordinates_beyond_sobols_agree(sde):
    assert_backends_agree(sde("X^2", dX="-X*dt + dW"), steps=2100, paths=40, scheme="nn")


def test_paths_agree_one_by_one():
    slow, fast = (sample_paths("heston", steps=5, paths=77, backend=b) for b in ("numpy", "numba"))
    np.testing.assert_allclose(fast["S"], slow["S"], rtol=1e-11)


def test_the_last_points_of_the_sequence_agree():
    outcomes = []
    for backend in ("numpy", "numba"):
        run = Run(load_problem("levy_area"), Settings(backend=backend))
        model = run.model(next(methods_for(run.problem, "nn", None)), 0)
        block = Block(replicate_keys(0, np.arange(2)), 2**32 - 45, 45)
        outcomes.append(model.source(Grid.through([], 1.0, 2)).outcome(block).payoffs)
    np.testing.assert_allclose(*outcomes, atol=1e-11)


def test_new_values_need_no_new_kernel():
    problem = load_problem("heston")
    simulate(problem, tol=0.5, backend="numba")
    misses = compiled._slot.cache_info().misses
    for changes in ({"rho": 0, "K": 90}, {"xi": 1, "T": 2, "S": 120, "kappa": 0.3}):
        assert simulate(problem.with_values(changes), tol=0.5, backend="numba").converged
    assert compiled._slot.cache_info().misses == misses


def test_users_names_stay_out_of_the_kernel(sde):
    problem = sde("telltale", dtelltale="giveaway*dW", parameters={"giveaway": 1})
    model = Run(problem, Settings()).model(next(methods_for(problem, None, None)), 0)
    text = compiled.path_text(model.observables.program)
    assert "fmul" in text
    assert "telltale" not in text
    assert "giveaway" not in text


def test_auto_compiles_only_when_that_saves_time():
    assert simulate("heston_asian", steps=1, paths=256).backend == "numpy"
    assert simulate("heston_asian", steps=8, paths=1 << 18).backend == "numba"
    assert simulate("heston_asian", scheme="euler", tol=1e-2).backend == "numpy"
    assert simulate("heston_asian", scheme="euler", tol=1e-4).backend == "numba"
    assert choose_backend("auto", 1e9, step_cost=10**6) == "numpy"


def test_the_cache_is_used_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("FREELIE_CACHE", str(tmp_path))
    text = kernels.noise_kernel(4)
    jit.compile_kernel(text)
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-100])
    jit.compile_kernel(text)
    assert entry.read_bytes() == whole
    monkeypatch.setattr(jit, "_optimised", None)
    assert jit.compile_kernel(text).address


def test_concurrent_runs_share_a_cache_and_an_unwritable_one_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    command = [sys.executable, "-m", "freelie_cli", "simulate", "levy_area", "--steps", "1"]
    runs = [
        subprocess.Popen(
            [*command, "--scheme", "euler", "--backend", "numba"],
            env=os.environ | {"FREELIE_CACHE": str(tmp_path / folder)},
            stdout=subprocess.PIPE,
        )
        for folder in ("cache", "cache", "file/cache")
    ]
    assert len({run.communicate()[0].splitlines()[1] for run in runs}) == 1
    assert [run.returncode for run in runs] == [0, 0, 0]
    assert [entry.suffix for entry in (tmp_path / "cache").iterdir()] == [".kernel"] * 2


def test_a_long_compilation_shows_progress_and_can_be_ended(sde, tmp_path, monkeypatch):
    monkeypatch.setenv("FREELIE_CACHE", str(tmp_path))
    monkeypatch.setattr(jit, "_LONG_TEXT", 0)
    compiled.load(
        Run(sde("X", dX="dW"), Settings())
        .model(next(methods_for(sde("X", dX="dW"), "nn", None)), 0)
        .observables.program
    )
    phases, options = [], {"steps": 1, "paths": 64, "backend": "compiled"}
    result = simulate(
        sde("X^5", dX="1.25*dt", X=0.75), progress=lambda p: phases.append(p.phase), **options
    )
    assert result["f"].value == pytest.approx(32)
    assert phases[0] == "compiling"
    monkeypatch.setattr("numerics.estimation.run.FREE_SETUP", 0.0)
    cut = simulate(sde("X^7", dX="1.25*dt"), max_seconds=1e-3, **options)
    assert (cut.status, cut.paths) == ("out of time", 0)


def test_many_calls_of_a_function_share_one_copy(sde):
    drift = " + ".join(f"sin({k}*X) + (2 + cos({k}*X))^0.3" for k in range(1, 12))
    problem = sde("X", dX=f"({drift})/20*dt + dW")
    model = Run(problem, Settings()).model(next(methods_for(problem, "nn", None)), 0)
    # One each of sin, cos, pow, and the exp of the path's weight.
    assert compiled.path_text(model.observables.program).count("define internal") == 4
    assert_backends_agree(problem, steps=2, paths=100, scheme="nn")
