"""Heston, CEV and SABR options to a tolerance, beside pyfeng's simulators for those models.

    python benchmarks/volatility_models.py [heston] [paths] [walls] [orders]

Needs the extras `fast` and `bench`. All times are processor times on one thread. freelie has its
default settings, a compiled kernel in its cache, and a new strike in each call.

pyfeng gives no error, so its time is extrapolated from a trial: that for 1.96 standard errors to
equal the tolerance. Its bias is not counted. It gets the best simulator and setting among those
whose bias the trial cannot detect, which favours it.
"""

import os
import sys
import time
import warnings
from itertools import count, product
from statistics import geometric_mean

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np
import pyfeng as pf
from judge import sabr as sabr_formulas

from numerics import Problem, simulate

SEEDS = range(5)
BASIS_POINT = 0.01
#: A trial has batches of this many paths, at least `BATCHES` of them and `TRIAL` seconds' worth.
BATCH, BATCHES, TRIAL = 1 << 13, 24, 0.25
#: v0, kappa, theta, xi, rho, r, q, T and K, with a spot of 100.
HESTON = {
    "Lewis": (0.04, 4, 0.25, 1, -0.5, 0.01, 0.02, 1, 100),
    "Broadie-Kaya": (0.010201, 6.21, 0.019, 0.61, -0.7, 0.0319, 0, 1, 100),
    "Fang-Oosterlee": (0.0175, 1.5768, 0.0398, 0.5751, -0.5711, 0, 0, 1, 100),
    "Andersen I": (0.04, 0.5, 0.04, 1, -0.9, 0, 0, 10, 100),
    "Andersen III": (0.09, 1, 0.09, 1, -0.3, 0, 0, 5, 100),
    "Kahl-Jäckel": (0.16, 1, 0.16, 2, -0.8, 0, 0, 10, 200),
}
#: The volatility at the spot of 100, beta, the volatility of volatility, T and K.
WALLS = {
    "CEV, β = 0.25": (0.35, 0.25, 0, 5, 100),
    "CEV, β = 0.5": (0.5, 0.5, 0, 4, 110),
    "CEV, β = 0.75": (0.6, 0.75, 0, 5, 100),
    "SABR, β = 0.3": (0.3, 0.3, 0.6, 2, 100),
    "SABR, β = 0.5": (0.25, 0.5, 0.4, 5, 120),
}


def heston(case, payoff="max(S - K, 0)", monthly=False):
    v0, *values, T, K = case
    names = "kappa", "theta", "xi", "rho", "r", "q"
    return Problem(
        equations={
            "dS": "(r - q)*S*dt + S*sqrt(v)*dW1",
            "dv": "kappa*(theta - v)*dt + xi*sqrt(v)*dW2",
        },
        correlation=[["W1", "W2", "rho"]],
        initial={"S": 100, "v": v0},
        parameters=dict(zip(names, values, strict=True), K=K),
        T=T,
        calculus="ito",
        expectations={"f": f"exp(-r*T)*{payoff}"},
        **({"dates": 12 * T} if monthly else {}),
    )


def with_a_wall(case):
    """The problem, its true value, and pyfeng's simulators for it."""
    volatility, beta, nu, T, K = case
    alpha = volatility * 100 ** (1 - beta)
    problem = Problem(
        equations={"dF": "a*F^b*dW1"} | ({"da": "nu*a*dW2"} if nu else {}),
        initial={"F": 100} | ({"a": alpha} if nu else {}),
        parameters={"b": beta, "K": K} | ({"nu": nu} if nu else {"a": alpha}),
        T=T,
        calculus="ito",
        expectations={"f": "max(F - K, 0)"},
    )
    if not nu:
        return (
            problem,
            pf.Cev(alpha, beta=beta).price(K, 100, T),
            [pf.CevMc(alpha, beta=beta, dt=T)],
        )
    truth = sabr_formulas.uncorrelated(100, alpha, beta, nu, T, K).value + max(100 - K, 0)
    simulators = [
        kind(alpha, vov=nu, rho=0, beta=beta, dt=T / steps)
        for kind, steps in product((pf.SabrMcTimeDisc, pf.SabrMcChoiHuKwok2026), (1, 2, 4, 8, 16))
    ]
    return problem, truth, simulators


def heston_simulators(case):
    v0, kappa, theta, xi, rho, r, q, T, _ = case
    model = {"vov": xi, "rho": rho, "mr": kappa, "theta": theta, "intr": r, "divr": q}
    yield pf.HestonFft(v0, **model)
    stepping = pf.HestonMcAndersen2008, pf.HestonMcChoiKwok2023PoisTd
    settings = [(kind, {"dt": dt}) for kind, dt in product(stepping, (1, 1 / 2, 1 / 4, 1 / 8))]
    series = pf.HestonMcGlassermanKim2011, pf.HestonMcChoiKwok2023PoisGe
    settings += [(kind, {"dt": T, "kk": terms}) for kind, terms in product(series, (1, 4))]
    for (kind, setting), corrected in product(
        [*settings, (pf.HestonMcTseWan2013, {"dt": T})], (0, 1)
    ):
        simulator = kind(v0, **model, **setting)
        simulator.correct_fwd = bool(corrected)
        yield simulator


def ours(problem, K, **options):
    """The mean time, and the results."""
    simulate(problem, threads=1, **options)
    start = time.process_time()
    results = [
        simulate(
            problem.with_values(K=K * (1 + 1e-12 * (seed + 1))), seed=seed, threads=1, **options
        )
        for seed in SEEDS
    ]
    assert all(result.converged for result in results)
    return (time.process_time() - start) / len(SEEDS), results


def theirs(simulators, K, T, truth, tolerance):
    """The least time, and the simulator that has it."""
    found = [(np.inf, "none")]
    for simulator in simulators:
        prices, start = [], time.process_time()
        for seed in count(1):
            simulator.configure(n_path=BATCH, rn_seed=seed)
            prices.append(simulator.price(np.array([K]), 100, T)[0])
            if (seconds := time.process_time() - start) > TRIAL and seed >= BATCHES:
                break
        noise = np.std(prices, ddof=1) / np.sqrt(len(prices))
        if abs(np.mean(prices) - truth) <= max(3 * noise, tolerance / 2):
            found.append((seconds * (1.96 * noise / tolerance) ** 2, type(simulator).__name__))
    return min(found)


def compare(name, problem, truth, simulators, K, **options):
    seconds, results = ours(problem, K, **options)
    tolerance = options.get("tol") or options["rtol"] * truth
    worst = max(abs(result["f"].value - truth) / result["f"].error for result in results)
    peer, simulator = theirs(simulators, K, problem.horizon, truth, tolerance)
    cells = f"{seconds * 1e3:,.0f} ms | {worst:.2f} | {peer * 1e3:,.0f} ms | {simulator}"
    print(f"| {name} | {cells} | {peer / seconds:.1f} |", flush=True)
    return peer / seconds


def european():
    ratios = []
    for name, case in HESTON.items():
        (transform, *simulators), (*_, T, K) = heston_simulators(case), case
        truth = transform.price_simpson(K, 100, T)
        ratios.append(compare(name, heston(case), truth, simulators, K, tol=BASIS_POINT))
    print(f"geometric mean {geometric_mean(ratios):.1f}")


def path_dependent():
    """Monthly options to a basis point for each year, and the calls, with smoothing and without."""
    payoffs = {"Asian": "max(mean(S) - K, 0)", "barrier": "max(S - K, 0)*(minimum(S) > 80)"}
    payoffs["call"] = "max(S - K, 0)"
    for (kind, payoff), (name, case) in product(payoffs.items(), HESTON.items()):
        problem = heston(case, payoff, monthly=kind != "call")
        years = 1 if kind == "call" else problem.horizon
        cells = []
        for flag in (True, False):
            options = {"tol": BASIS_POINT * years, "smoothing": flag, "threads": 1}
            simulate(problem, max_seconds=0.5, **options)
            start = time.process_time()
            result = simulate(problem, max_seconds=10, seed=1, **options)
            seconds = time.process_time() - start
            cells.append(f"{seconds:.2f} s" if result.converged else f"{result['f']} after 10 s")
        print(f"| {name}, {kind} |", " | ".join(cells), "|", flush=True)


def walls():
    for name, case in WALLS.items():
        compare(name, *with_a_wall(case), case[-1], rtol=1e-3)


def orders():
    """The slope of log |bias| over the steps at which it is 3 standard errors or more."""
    steps = np.array([1, 2, 4, 8, 16])
    for name, case in WALLS.items():
        problem, truth, _ = with_a_wall(case)
        found = [simulate(problem, steps=int(n), paths=1 << 23)["f"] for n in steps]
        bias, noise = np.array([(f.value - truth, f.standard_error) for f in found]).T
        clear = np.abs(bias) > 3 * noise
        slope = (
            np.polyfit(*np.log([steps[clear], np.abs(bias[clear])]), 1)[0]
            if clear.sum() > 1
            else np.nan
        )
        cells = " | ".join(f"{b:.1e}" for b in bias)
        print(f"| {name} | {cells} | {noise[-1]:.0e} | {-slope:.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # pyfeng's, from settings that are too coarse
    parts = {"heston": european, "paths": path_dependent, "walls": walls, "orders": orders}
    for part in sys.argv[1:] or parts:
        parts[part]()
