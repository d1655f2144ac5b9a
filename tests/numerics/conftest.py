from importlib.util import find_spec

import pytest

from numerics import Problem, simulate


@pytest.fixture(params=["numpy", "numba"])
def backend(request):
    if request.param == "numba" and not find_spec("llvmlite"):
        pytest.skip("the extra `fast` is not installed")
    return request.param


@pytest.fixture(scope="session")
def sde():
    """`sde("X^2", dX="-X*dt + dW", X=1)`: an Itô problem up to T = 1, with one payoff, f."""

    def make(payoff, **given):
        equations = {
            k: given.pop(k)
            for k in list(given)
            if k[0] == "d" and k not in ("dates", "definitions")
        }
        initial = {key[1:]: given.pop(key[1:], 0) for key in equations}
        given = {"T": 1, "calculus": "ito", **given}
        return Problem(equations=equations, initial=initial, expectations={"f": payoff}, **given)

    return make


@pytest.fixture(scope="session")
def covers():
    """Run to a tolerance, and require the truth within twice the bound: a test must not flicker."""

    def check(problem, truth, **options):
        result = simulate(problem, threads=1, max_seconds=60, **options)
        assert result.converged, result.warnings
        assert abs(result["f"].value - truth) <= 2 * result["f"].error
        return result

    return check
