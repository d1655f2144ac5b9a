import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from scipy import special

pytest.importorskip("llvmlite")

from numerics import simulate
from numerics.backends.ir import Memory
from numerics.backends.jit import compile_kernel
from numerics.backends.vectors import VectorLanes, centred, normal_quantile
from numerics.core.lanes import ARRAYS
from numerics.problems.symbols import POINTWISE

SIZES = [0, 5e-324, 1e-310, 2.0**-1022, 1e-200, 1e-17, 0.1, 1 / 3, 0.5, 1 - 2.0**-53, 1]
SIZES += [1 + 2.0**-52, 1.5, 2, 3, 4, 7, 27, 709.7, 710, 745, 746, 1021, 1023, 1024, 1074, 1075]
SIZES += [1e6, 2.0**52 - 0.5, 2.0**52 + 1, 2.0**53 - 1, 2.0**53, 1e22, 1e300, 1.79e308, np.inf]
EDGES = np.concatenate([SIZES, -np.array(SIZES, float), [np.nan]])
#: The errors in docs/pricing.md, in units in the last place.
ERRORS = {"exp": 2.5, "log": 5, "sin": 5, "cos": 5, "tanh": 10, "erfc": 10}
LIBRARY = ["tan", "asin", "acos", "atan", "sinh", "cosh", "erf", "expm1", "log1p"]
EXACT = ["sqrt", "fabs"]


def compiled(function, *inputs, kind="double", wide=(True, True)):
    """The function on arrays, eight lanes at a time. A scalar argument is the first of eight."""
    padded = [np.resize(x, -(-len(x) // 8) * 8) for x in inputs]
    outputs = np.empty(len(padded[0]))
    code = VectorLanes(8, ["ptr"])
    addresses = Memory(code.arguments[0], "ptr")
    with code.loop(0, len(outputs) // 8) as i:
        arguments = [
            Memory(addresses[k + 1], kind, wide[k], 1 if wide[k] else 8)[i]
            for k in range(len(inputs))
        ]
        Memory(addresses[0], "double", wide=True)[i] = function(*arguments)
    words = np.array([x.ctypes.data for x in (outputs, *padded)], np.uint64)
    compile_kernel(str(code))(words.ctypes.data)
    return outputs[: len(inputs[0])]


def called(name, *inputs, wide=(True, True)):
    copies = 1 if all(wide) else 8
    inputs = [np.repeat(x, copies) for x in inputs]
    return compiled(lambda *x: x[0].code.call(name, *x), *inputs, wide=wide)[::copies]


def assert_close(found, expected, units):
    """NaN, infinities and signs are the same, and the rest is within units in the last place."""
    finite, number = np.isfinite(expected), ~np.isnan(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    np.testing.assert_array_equal(np.signbit(found[number]), np.signbit(expected[number]))
    error = np.abs(found[finite] - expected[finite]) / np.spacing(np.abs(expected[finite]))
    assert (error <= np.broadcast_to(units, found.shape)[finite]).all()


def on_numpy(name, *inputs):
    with np.errstate(all="ignore"):
        return ARRAYS.call(name, *inputs)


def samples(count):
    rng = np.random.default_rng(0)
    wide = rng.standard_normal(count) * 10 ** rng.uniform(-12, 7, count)
    zeros_of_sines = np.pi / 2 * np.array([1, 2, 29, 204551, 409102, 636619])
    return np.concatenate([wide, *rng.uniform(-1, 1, (2, count)) * [[30], [2]], zeros_of_sines])


def test_every_function_of_a_problem_is_compared():
    names = {f.__name__ for f in POINTWISE if f.__module__.startswith("sympy.functions")}
    assert names <= {*ERRORS, *LIBRARY}


@pytest.mark.parametrize("wide", [True, False])
@pytest.mark.parametrize("name", [*ERRORS, *LIBRARY, *EXACT])
def test_functions_agree_with_numpy_on_all_kinds_of_number(name, wide):
    x = np.concatenate([EDGES, samples(3000)])
    # NumPy's own functions are within 4 units. SciPy's erfc rounds x², and has no subnormals.
    units = 0 if name in EXACT else ERRORS.get(name, 2) + 4
    if name == "erfc":
        x = x[~((x > 26.5) & (x < 27.3))]
        units += np.clip(x, 0, 27) ** 2
    assert_close(called(name, x, wide=[wide]), on_numpy(name, x), np.nan_to_num(units))


@pytest.mark.parametrize("name", ERRORS)
def test_functions_are_as_accurate_as_the_manual_says(name):
    x = samples(300)
    x = np.abs(x) if name == "log" else x
    with mpmath.workprec(90):
        truth = np.array([float(getattr(mpmath, name)(value)) for value in x])
    assert_close(called(name, x), truth, ERRORS[name] + 0.5)


@pytest.mark.parametrize("wide", [(True, True), (True, False), (False, True), (False, False)])
@pytest.mark.parametrize("name", ["pow", "divide", "maximum", "minimum", "hypot"])
def test_functions_of_two_arguments_agree_on_every_pair_of_edges(name, wide):
    x, y = (axis.ravel() for axis in np.meshgrid(EDGES, EDGES))
    found, expected = called(name, x, y, wide=wide), on_numpy(name, x, y)
    if name in ("maximum", "minimum"):  # NumPy's choice between 0 and -0 depends on the processor
        found, expected = found + 0.0, expected + 0.0
    units = {"pow": 5 + 2 * np.fmin(np.abs(y), 2000), "hypot": 2}.get(name, 0)
    assert_close(found, expected, units)


@pytest.mark.parametrize("exponent", [0.0, 1.0, 2.0, 3.0, -1.0, -3.0, 0.3, -1.7, np.inf, np.nan])
def test_constants_in_a_power_are_folded_rightly(exponent):
    constants = np.full_like(EDGES, exponent)
    found = compiled(lambda x: x.code.call("pow", x, exponent), EDGES)
    assert_close(found, on_numpy("pow", EDGES, constants), 11)
    found = compiled(lambda y: y.code.call("pow", exponent, y), EDGES)
    assert_close(found, on_numpy("pow", constants, EDGES), 5 + 2 * np.fmin(np.abs(EDGES), 2000))


@pytest.mark.parametrize("largest", [1, 5, 100])
def test_the_error_of_a_power_grows_with_the_exponent_alone(largest):
    rng = np.random.default_rng(2)
    x, y = 2 ** (rng.uniform(-1074, 1023, 500) / largest), rng.uniform(-largest, largest, 500)
    with mpmath.workprec(90):
        truth = np.array([float(mpmath.power(a, b)) for a, b in zip(x, y, strict=True)])
    assert_close(called("pow", x, y), truth, 3.5 + 2 * np.abs(y))


def test_an_odd_moment_by_a_parameter_is_zero(sde):
    problem = sde("X^n", dX="-X*dt + dW", parameters={"n": 3})
    result = simulate(problem, steps=4, paths=1 << 14, backend="numba")
    assert (result.status, result.invalid_paths) == ("fixed", 0)
    assert result["f"].value == pytest.approx(0, abs=0.01)


def test_kernels_neither_heed_nor_change_the_users_precision():
    script = """if True:
        import sys, mpmath
        mpmath.mp.dps = digits = int(sys.argv[1])
        from numerics.backends.vectors import VectorLanes, normal_quantile
        code = VectorLanes(8, [])
        x = code.lift(1.0, wide=True)
        for name in ("exp", "log", "sin", "cos", "tanh", "erfc"):
            code.call(name, x)
        code.call("pow", x, normal_quantile(x))
        assert mpmath.mp.dps == digits
        print(code)
    """
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    low, high = (
        subprocess.check_output([sys.executable, "-c", script, digits], env=env)
        for digits in ("3", "40")
    )
    assert low == high


def test_the_quantile_agrees_with_scipy_out_to_both_ends():
    rng = np.random.default_rng(1)
    tail = (2 ** rng.uniform(0, 31, 5000)).astype(np.uint32)
    bits = np.concatenate([[0, 2**31], tail, ~tail, rng.integers(2**32, size=5000)]).astype(
        np.uint32
    )
    found = compiled(lambda x: normal_quantile(centred(x)), bits, kind="i32")
    np.testing.assert_allclose(found, special.ndtri((bits + 0.5) / 2**32), rtol=1e-13)


def test_the_quantile_of_a_probability_reaches_far_into_the_tail():
    u = np.concatenate(
        [np.geomspace(1e-150, 0.49, 4000), 1 - np.geomspace(1e-15, 0.49, 1000), [0, 1]]
    )
    found = compiled(lambda x: x.code.call("ndtri", x), u)
    np.testing.assert_allclose(found[:-2], special.ndtri(u[:-2]), rtol=1e-11)
    np.testing.assert_allclose(found[-2:], ARRAYS.call("ndtri", u[-2:]), rtol=2e-3)
