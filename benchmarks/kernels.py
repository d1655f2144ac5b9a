"""The compiled kernels against the machine's limits, all measured in this one run.

python benchmarks/kernels.py [speeds] [scaling] [processes]
"""

import operator
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np

from numerics import Problem, load_problem, simulate
from numerics.backends import arrays, compiled, jit
from numerics.backends.ir import Memory
from numerics.backends.plan import Block
from numerics.backends.vectors import VectorLanes
from numerics.core.grid import Grid
from numerics.estimation.run import Run
from numerics.estimation.settings import Settings
from numerics.noise.points import replicate_keys
from numerics.stepping.methods import methods_for

OPTION = load_problem("heston_asian")
KEYS = replicate_keys(0, np.arange(1))


def best_times(*functions, rounds=15):
    """The least time of each. They take turns, so that a busy moment spares none of them."""
    times = np.empty((rounds, len(functions)))
    for k, function in enumerate(functions * rounds):
        start = time.perf_counter()
        function()
        times.flat[k] = time.perf_counter() - start
    return times.min(0)


def square_roots():
    """2²¹ independent vector roots, on data in the nearest cache."""
    code = VectorLanes(32, ["ptr"])
    data = Memory(code.arguments[0], "double", wide=True)
    with code.loop(0, 2048), code.loop(0, 32) as i:
        data[i] = code.call("sqrt", data[i] + 1.5)
    kernel, numbers = jit.compile_kernel(str(code)), np.ones(32 * 32)
    return lambda: kernel(numbers.ctypes.data)


def plan_of(problem, scheme, rk, steps):
    run = Run(problem, Settings(backend="compiled"))
    model = run.model(next(methods_for(problem, scheme, rk)), 0)
    return model.source(Grid.through([], problem.horizon, steps)).plan


def stepper(plan, blocks=1):
    """Blocks of 2¹³ paths, without making their noise."""
    run = compiled.runner(plan, with_noise=False)
    return lambda: all(run(Block(KEYS, 0, 1 << 13)) for _ in range(blocks))


def pipeline(problem=OPTION, **options):
    return lambda: simulate(problem, **{"backend": "compiled", "threads": 1, **options})


def vector_share(problem):
    """The share of the arithmetic instructions that are packed, and the library calls."""
    program = plan_of(problem, "nn", "rk4", 1).program
    text = jit.assembly(compiled.path_text(program))
    kinds = re.findall(r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\s", text, re.M)
    calls = sorted(set(re.findall(r"\$(exp|log|pow|sin|cos)\b", text)))
    return kinds.count("p") / max(len(kinds), 1), calls


def peak_memory(paths):
    script = (
        "import resource; from numerics import simulate;"
        f"simulate('heston_asian', steps=2, paths={paths}, backend='compiled');"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", script])) / 1024


def process(*words, cold=False):
    def run():
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | ({"FREELIE_CACHE": empty} if cold else {})
            command = [sys.executable, "-m", "freelie_cli", *words]
            subprocess.run(command, capture_output=True, check=True, env=environment)

    return run


def basket(assets):
    names = range(1, assets + 1)
    return Problem(
        equations={f"dS{i}": f"r*S{i}*dt + {0.15 + 0.002 * i:.3f}*S{i}*dW{i}" for i in names},
        initial={f"S{i}": 100 for i in names},
        parameters={"r": 0.03, "rho": 0.4},
        correlation=[[f"W{i}", f"W{j}", "rho"] for i in names for j in names if i < j],
        expectations={"call": f"max(({' + '.join(f'S{i}' for i in names)})/{assets} - 100, 0)"},
        T=1,
        calculus="ito",
    )


def chain(states):
    """A ring of double wells, each coupled to its neighbours."""
    drift = "x{0} - x{0}^3 + x{1} + x{2} - 2*x{0}".format
    return Problem(
        equations={
            f"dx{i}": f"({drift(i, (i - 1) % states, (i + 1) % states)})*dt + 0.4*dW{i}"
            for i in range(states)
        },
        initial={f"x{i}": 0.5 for i in range(states)},
        expectations="x0^2",
        T=1,
        calculus="ito",
    )


def show(what, figure):
    print(f"| {what} | {figure} |", flush=True)


def speeds():
    plan = plan_of(OPTION, "nn", "butcher5", 10)
    block = Block(KEYS, 0, 4096)
    noise = arrays.make_noise(plan, block)
    fast, slow = best_times(stepper(plan), lambda: arrays.walk(plan, block, noise))
    fast, slow = fast / 2**13 / 20 * 1e9, slow / 4096 / 20 * 1e9
    show("One RK5 flow: compiled, NumPy", f"{fast:.1f} ns, {slow:.0f} ns: {slow / fast:.0f} times")

    plan = plan_of(OPTION, "nn3", "butcher6", 4)
    root, each = best_times(square_roots(), stepper(plan), rounds=1500) * 1e9
    root, each = root / 2**21, each / 2**13 / (4 * 8 * 7)
    show(
        "`nn3`: one field evaluation, one square root",
        f"{each:.2f} ns, {root:.2f} ns: {each / root:.2f}",
    )
    for steps in (1, 4):
        alone = stepper(plan_of(OPTION, "nn3", "butcher6", steps), blocks=512 // steps)
        whole = pipeline(steps=steps, paths=(1 << 22) // steps)
        alone, whole = best_times(alone, whole, rounds=12) / 2**22 * 1e9
        what = f"`nn3`, n = {steps}: a step of the whole pipeline, of the stepper"
        show(what, f"{whole:.0f} ns, {alone:.0f} ns: {whole / alone:.2f}")
    bare, pool = stepper(plan, blocks=32), ThreadPoolExecutor(2)
    one, two, in_turn, at_once = best_times(
        *(pipeline(steps=4, paths=1 << 20, threads=t) for t in (1, 2)),
        lambda: (bare(), bare()),
        lambda: [*pool.map(operator.call, [bare, bare])],
        rounds=40,
    )
    show(
        "Two threads over one: pipeline, bare stepper", f"{one / two:.2f}, {in_turn / at_once:.2f}"
    )

    for term in ("exp(-X)", "log(1 + X^2)", "(1 + X^2)^0.3"):
        equations = {"dX": f"{term}*dt + 0.2*dW"}
        problem = Problem(
            equations=equations, initial={"X": 1}, T=1, calculus="ito", expectations="X"
        )
        share, calls = vector_share(problem)
        (each,) = best_times(stepper(plan_of(problem, "nn", "rk4", 8))) / 2**13 / 64 * 1e9
        figure = f"{each:.1f} ns; {share:.0%} vector instructions, {len(calls)} library calls"
        show(f"A field with `{term}`", figure)


def scaling():
    sizes = 250, 1000, 4000
    times = best_times(*(pipeline(steps=n, paths=1 << 14, scheme="nn") for n in sizes), rounds=2)
    show(
        "A step of `nn`, with 250, 1,000 and 4,000 of them",
        ", ".join(f"{t:.0f} ns" for t in times / sizes / 2**14 * 1e9),
    )
    sizes = 5, 20, 50
    times = best_times(*(pipeline(basket(n), steps=2, paths=1 << 16) for n in sizes), rounds=3)
    show(
        "An asset's step of `nn3`, in baskets of 5, 20 and 50",
        ", ".join(f"{t:.0f} ns" for t in times / sizes / 2**17 * 1e9),
    )
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, FREELIE_CACHE=empty):
        (took,) = best_times(lambda: simulate(basket(51), tol=1e-3), rounds=1)
        setups = [simulate(chain(n), rtol=1e-2).setup_seconds for n in (10, 30, 100)]
    show("Set-up of chains of 10, 30 and 100 states", ", ".join(f"{t:.1f} s" for t in setups))
    show("A basket of 51 to 1e-3, with set-up and compilation", f"{took:.1f} s")
    peak_memory(10**6)
    show(
        "Peak memory for 1e6 and 1e8 paths",
        f"{peak_memory(10**6):.0f} MB, {peak_memory(10**8):.0f} MB",
    )


def processes():
    option = "simulate", "heston_asian", "--tol", "1e-5"
    small = "simulate", "heston_asian", "--steps", "1", "--paths", "1024", "--scheme"
    runs = {
        "`--help`": process("--help"),
        "`demo`, cold cache": process("demo", cold=True),
        "`simulate heston_asian --tol 1e-5`, cold cache": process(*option, cold=True),
        "The same, warm": process(*option),
        "1,024 paths of `nn`": process(*small, "nn"),
        "1,024 paths of `nn3`": process(*small, "nn3"),
        "`prove nn3`": process("prove", "nn3"),
        "`solve --degree 7 --flows 3`": process("solve", "--degree", "7", "--flows", "3"),
    }
    for what, took in zip(runs, best_times(*runs.values(), rounds=4), strict=True):
        show(f"Whole process: {what}", f"{took:.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speeds", "scaling", "processes"):
        {"speeds": speeds, "scaling": scaling, "processes": processes}[part]()
