"""Runs to a tolerance, beside QuantLib, pyfeng and diffrax tuned to that error, on one core.

    python benchmarks/peers.py [--tune [diffrax]] [PROBLEM[:TARGET] ...]

Needs the extras `fast` and `bench`. freelie has its default settings and a changed problem in
each call. The peers' settings below were found by `--tune`, which tries a grid for each and prints
the fastest whose root-mean-square error over 20 seeds is within the target.
"""

import os
import sys
import time
from functools import cache
from itertools import count, product

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_ENABLE_X64": "1"}
if hasattr(os, "sched_setaffinity"):  # the only way to hold XLA to one core
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np
import sympy
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from numerics import Problem, load_problem, simulate
from numerics.analysis.equations import equations_of
from numerics.problems.symbols import Larger

SEEDS = range(20)
#: diffrax's solvers for Stratonovich SDEs whose noises do not commute, but for the simplest.
SOLVERS = "Heun", "Midpoint", "Ralston", "SPaRK", "GeneralShARK"
CALLS = count(1)
MU, ALPHA, THETA, BETA, STRIKE = 0.05, 2.0, 0.09, 0.1, 1.05
OPTION, OPTION_VALUE = load_problem("heston_asian"), 0.06047364227


def stratonovich(payoff, initial, **equations):
    return Problem(
        equations=equations,
        initial=initial,
        T=1,
        calculus="stratonovich",
        expectations={"f": payoff},
    )


#: Nonlinear, with noises that do not commute.
OTHERS = {
    "Duffing": stratonovich(
        "x^2 + y^2",
        {"x": 1, "y": 0.5},
        dx="y*dt + 0.3*sin(y)*dW1",
        dy="(x - x^3 - y/2)*dt + 0.4*x*dW2",
    ),
    "rigid body": stratonovich(
        "z^2",
        {"x": 0.6, "y": 0, "z": 0.8},
        dx="y*z*dt + 0.5*z*dW2",
        dy="-2*x*z*dt - 0.5*z*dW1",
        dz="x*y*dt + 0.5*y*dW1 - 0.5*x*dW2",
    ),
    "predator and prey": stratonovich(
        "y",
        {"x": 2, "y": 1},
        dx="x*(2 - y)*dt + 0.3*x*dW1 - 0.1*x*y*dW2",
        dy="y*(x - 2)*dt + 0.1*x*y*dW2",
    ),
}


def freelie(problem, **tolerance):
    """The change is too small to move the truth, but no result can be reused."""

    def run(_steps, _paths, seed):
        factor = 1 + 1e-13 * next(CALLS)
        changed = {"K": STRIKE * factor} if problem is OPTION else {"T": problem.horizon * factor}
        result = simulate(problem.with_values(**changed), seed=seed, threads=1, **tolerance)
        assert result.converged
        return next(iter(result.results.values())).value

    return run


def other_strikes(tol):
    """From 0.9 to 1.2, to show how lucky the paper's strike is. The truth is not known."""

    def run(_steps, _paths, seed):
        strike = 0.9 + 0.3 * seed / SEEDS[-1] + 1e-13 * next(CALLS)
        assert simulate(OPTION.with_values(K=strike), tol=tol, seed=seed, threads=1).converged
        return np.nan

    return run


def richardson(price, order):
    def run(steps, paths, seed):
        coarse, fine = price(steps, paths, seed), price(2 * steps, paths, seed)
        return fine + (fine - coarse) / (2**order - 1)

    return run


def quantlib(fixings, paths, _seed):
    """Sobol points, the geometric control variate, and fixings at midpoints. It has no seed."""
    import QuantLib as ql

    # Dates are whole days, so time is stretched until the midpoints fall on them.
    stretch, today = 80, ql.Date(1, 1, 2020)
    ql.Settings.instance().evaluationDate = today
    mu, alpha, theta, beta = (x / stretch for x in (MU, ALPHA, THETA, BETA))
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual360())) for r in (mu, 0.0)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    option = ql.DiscreteAveragingAsianOption(
        *(ql.Average.Arithmetic, 0.0, 0),
        [today + round(360 * stretch * (k + 0.5) / fixings) for k in range(fixings)],
        ql.PlainVanillaPayoff(ql.Option.Call, STRIKE),
        ql.EuropeanExercise(today + 360 * stretch),
    )
    process = ql.HestonProcess(rate, dividend, spot, theta, alpha, theta, beta, 0.0)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPHestonEngine(
            process, "ld", requiredSamples=paths - 1, seed=1, controlVariate=True
        )
    )
    return option.NPV() * np.exp(MU)


def pyfeng(fixings, paths, seed):
    """Andersen's steps, antithetic. Given the variances the geometric average is lognormal."""
    import pyfeng as pf

    model = pf.HestonMcAndersen2008(THETA, vov=BETA, mr=ALPHA, theta=THETA, rho=0.0, intr=MU)
    model.configure(n_path=paths, rn_seed=seed + 1, antithetic=True)
    v, log_price = np.full(paths, THETA), 0.0
    arithmetic = geometric = mean = variance = 0.0
    for k in range(fixings):
        h, share = (1 if k else 0.5) / fixings, 1 - k / fixings
        following, average, _ = model.cond_states_step(h, v)
        log_price = log_price + model.draw_log_return(h, v, following, average)
        arithmetic += np.exp(log_price) / fixings
        geometric += log_price / fixings
        mean += share * (MU - average / 2) * h
        variance += share**2 * average * h
        v = following
    sd = np.sqrt(variance)
    d = (mean - np.log(STRIKE)) / sd
    control = np.maximum(np.exp(geometric) - STRIKE, 0) - (
        np.exp(mean + variance / 2) * ndtr(d + sd) - STRIKE * ndtr(d)
    )
    payoff = np.maximum(arithmetic - STRIKE, 0)
    (_, covariance), (_, spread) = np.cov(payoff, control)
    return payoff.mean() - covariance / spread * control.mean()


@cache
def diffrax_paths(problem, solver, steps):
    import diffrax
    import jax
    import jax.numpy as jnp

    equations = equations_of(problem)
    values = dict(zip(equations.parameters, equations.numbers(problem), strict=True))

    def function(matrix):
        entries = sympy.Matrix(matrix).subs(values).replace(Larger, sympy.Max).tolist()
        compiled = sympy.lambdify(equations.states, entries, "jax", cse=True)
        return lambda y: jnp.array(compiled(*y))

    drift, noise = function(equations.drift_in("stratonovich")), function(equations.diffusion)
    payoff, d = function([*problem.expectations.values()]), equations.noises
    T = problem.horizon
    times = T * np.arange(1, steps + 1) / steps
    variances, shapes = np.linalg.eigh(np.minimum.outer(times, times))
    components = jnp.array((shapes * np.sqrt(variances))[:, ::-1])

    def path(normals):
        normals = normals.reshape(-1, steps, d)
        w = jnp.vstack([jnp.zeros(d), components @ normals[0]])

        class Brownian(diffrax.AbstractPath):
            t0, t1 = 0.0, T

            def evaluate(self, t0, t1, use_levy=False, **_):
                i, j = (jnp.rint(t * steps / T).astype(int) for t in (t0, t1))
                if not use_levy:
                    return w[j] - w[i]
                area = normals[1, i] * np.sqrt(T / steps / 12)
                return diffrax.SpaceTimeLevyArea(dt=t1 - t0, W=w[j] - w[i], H=area)

        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda _t, y, _: drift(y)[:, 0]),
            diffrax.ControlTerm(lambda _t, y, _: noise(y), Brownian()),
        )
        start, options = jnp.array(problem.initial), {"max_steps": steps, "throw": False}
        method = getattr(diffrax, solver)()
        solution = diffrax.diffeqsolve(terms, method, 0.0, T, T / steps, start, **options)
        return payoff(solution.ys[-1])[0, 0]

    return jax.jit(lambda normals: jax.vmap(path)(normals).mean())


def diffrax_on(problem, solver):
    """On SciPy's Sobol points with principal components, in small batches."""
    normals = len(problem.sde.noises) * (2 if solver.endswith("RK") else 1)  # with areas

    def price(steps, paths, seed):
        sobol, batch = qmc.Sobol(normals * steps, seed=seed), min(paths, 4096)
        batches = (ndtri(sobol.random(batch) + 2.0**-31) for _ in range(paths // batch))
        return np.mean([diffrax_paths(problem, solver, steps)(z) for z in batches])

    return price


def with_diffrax(problem):
    return {f"diffrax {name}": richardson(diffrax_on(problem, name), 1) for name in SOLVERS}


CONTENDERS = {
    "option": {
        **{f"freelie {tol:g}": freelie(OPTION, tol=tol) for tol in (1e-5, 1e-6, 1e-7)},
        **{f"freelie {tol:g}, other strikes": other_strikes(tol) for tol in (1e-5, 1e-6)},
        "QuantLib": richardson(quantlib, 2),
        "pyfeng": richardson(pyfeng, 2),
        **with_diffrax(OPTION),
    },
    **{
        name: {"freelie": freelie(problem, rtol=1e-4), **with_diffrax(problem)}
        for name, problem in OTHERS.items()
    },
}
#: Tuning gives a peer up after this many seconds for one run.
CUT_OFF = 0.5
#: For each problem and target, each peer's steps and log2 of its paths. For a peer that is cut
#: off, these give its least error in that time.
TUNED = {
    ("option", 1e-5): {
        "freelie 1e-05": (),
        "freelie 1e-05, other strikes": (),
        "QuantLib": (3, 14),
        "pyfeng": (3, 19),
        "diffrax Heun": (16, 16),
    },
    ("option", 1e-6): {
        "freelie 1e-06": (),
        "freelie 1e-06, other strikes": (),
        "QuantLib": (16, 16),
        "pyfeng": (4, 20),
    },
    ("option", 1e-7): {"freelie 1e-07": ()},
    ("Duffing", 1e-4): {"freelie": (), "diffrax Heun": (8, 15)},
    ("rigid body", 1e-4): {"freelie": (), "diffrax Midpoint": (16, 16)},
    ("predator and prey", 1e-4): {"freelie": (), "diffrax SPaRK": (32, 14)},
}


@cache
def truth(problem):
    """The true value, from a far longer run unless it is known, and the scale of its errors."""
    if problem == "option":
        return OPTION_VALUE, 1.0
    run = simulate(OTHERS[problem], rtol=1e-5, seed=100, max_seconds=600)
    print(f"{problem}: {run['f']}", file=sys.stderr)
    return (run["f"].value,) * 2


def measure(problem, settings, seeds=SEEDS):
    """By contender, the typical time of a run and the root-mean-square error.

    They take turns, seed by seed, so that a machine whose speed drifts favours none of them.
    Each turn starts with a short run that is not timed, as if the contender had the core to itself.
    """
    value, scale = truth(problem)
    times, errors = {name: [] for name in settings}, {name: [] for name in settings}

    def run(name, seed, more=0):
        steps, log_paths = settings[name] or (0, 0)
        return CONTENDERS[problem][name](steps, 1 << (log_paths + more), seed) - value

    for seed, name in product(seeds, settings):
        run(name, 0, min(0, 12 - (settings[name] or (0, 0))[1]))
        start = time.process_time()
        errors[name].append(run(name, seed))
        times[name].append(time.process_time() - start)
    if "QuantLib" in settings and len(seeds) > 2:
        # Its one error crosses zero at some numbers of paths, which only hindsight could pick.
        # So it must also hold with twice and four times as many.
        further = (run("QuantLib", 0, more) for more in (1, 2))
        errors["QuantLib"] = [max(errors["QuantLib"][0], *further, key=abs)]
    return {
        name: (
            (np.mean if name.startswith("freelie") else np.median)(times[name]),
            np.sqrt(np.mean(np.square(errors[name]))) / scale,
        )
        for name in settings
    }


def tune(problem, target, name, limit):
    """The time of the fastest setting that meets the target within the limit."""
    best, largest = None, {}
    compiles = name.startswith("diffrax")  # for each number of steps
    for steps in (2, 4, 8, 16, 32) if compiles else (1, 2, 3, 4, 6, 8, 12, 16, 24, 32):
        for log_paths in range(12, 25):
            seconds, error = measure(problem, {name: (steps, log_paths)}, SEEDS[:2])[name]
            if seconds > limit:
                break
            largest[steps] = error, log_paths
            if error <= 2 * target:
                seconds, error = measure(problem, {name: (steps, log_paths)})[name]
                largest[steps] = error, log_paths
            if error <= target:
                best, limit = (steps, log_paths), seconds
            if 1.5 * seconds > limit:
                break
    if best is None and largest:
        steps = min(largest, key=largest.get)
        best = f"cut off; nearest {steps, largest[steps][1]} with {largest[steps][0]:.1e}"
    print(f"{problem} {target:g} {name}: {best}, {limit:.3g} s", flush=True)
    return limit


def main(words):
    for (problem, target), settings in TUNED.items():
        chosen = set(words) - {"--tune", "diffrax"}
        if chosen and not chosen & {problem, f"{problem}:{target:g}"}:
            continue
        if "--tune" in words:
            limit = CUT_OFF
            for name in CONTENDERS[problem]:
                if name.startswith("diffrax"):  # a solver need only beat the ones before it
                    limit = tune(problem, target, name, limit)
                elif not name.startswith("freelie") and "diffrax" not in words:
                    tune(problem, target, name, CUT_OFF)
            continue
        ours, found = None, measure(problem, settings)
        for name, setting in settings.items():
            seconds, error = found[name]
            ours = ours or seconds
            cells = f"{problem}, {target:g}", name, "{}, 2^{}".format(*setting) if setting else ""
            figures = f"{error:.1e}", f"{seconds * 1e3:,.1f} ms", f"{seconds / ours:.1f}"
            print("|", " | ".join(cells + figures), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
