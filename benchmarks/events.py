"""Barriers, stops, walls, jumps and tables: a peer's time, the order of the bias, and table sizes.

    python benchmarks/events.py [barrier] [orders] [tables]

Needs the extras `fast` and `bench`. Timed runs have one thread, and the truths are closed forms.
"""

import sys
import time
from functools import partial
from itertools import count, product
from math import exp, log2, sqrt

import numpy as np
from judge import contracts

from numerics import Problem, simulate

SEEDS = range(20)
CALLS = count(1)
#: Calls on S = K = 100 with r = 0.05 and σ = 0.25, which are knocked out at a level within a year.
BARRIERS = {"up-and-out at 130": {"U": 130}, "down-and-out at 90": {"L": 90}}
RTOL = 1e-3


def ito(payoff, initial, T=1, **given):
    equations = {key: given.pop(key) for key in list(given) if key[1:] in initial}
    return Problem(
        equations=equations,
        initial=initial,
        T=T,
        calculus="ito",
        expectations={"f": payoff},
        **given,
    )


def timed(run, seeds=SEEDS):
    """The mean time of a run after the first, and the results."""
    run(0)
    start = time.process_time()
    results = [run(seed) for seed in seeds]
    return (time.process_time() - start) / len(results), np.array(results)


def quantlib(wall, points, steps, paths, seed):
    """With its Brownian bridge correction, so that one step has no bias."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2021)
    days = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days)),
    )
    option = ql.BarrierOption(
        ql.Barrier.UpOut if "U" in wall else ql.Barrier.DownOut,
        *(*wall.values(), 0.0),
        ql.PlainVanillaPayoff(ql.Option.Call, 100),
        ql.EuropeanExercise(today + 365),
    )
    options = {"timeSteps": steps, "requiredSamples": paths, "seed": seed + 1, "isBiased": False}
    options |= {"brownianBridge": True, "antitheticVariate": points == "pseudorandom"}
    option.setPricingEngine(ql.MCBarrierEngine(process, points, **options))
    return option.NPV(), option.errorEstimate() if points == "pseudorandom" else np.nan


def barrier():
    """QuantLib's time is extrapolated from a trial, to where 1.96 of its errors are the tolerance.

    With Sobol points it gives no error, and its uniforms for the bridge have one fixed seed. So its
    paths are the fewest with which that one run, and those with 2 and 4 times as many, are within
    the tolerance.
    """
    for name, wall in BARRIERS.items():
        truth = contracts.barrier(S=100, K=100, T=1, r=0.05, sigma=0.25, **wall).value
        test = f"S >= {wall['U']}" if "U" in wall else f"S <= {wall['L']}"
        problem = ito(
            f"exp(-0.05*T)*max(S - K, 0)*(not ever({test}))",
            {"S": 100},
            dS="0.05*S*dt + 0.25*S*dW",
            parameters={"K": 100},
        )

        def ours(seed, smoothing, problem=problem):
            changed = problem.with_values(K=100 + 1e-11 * next(CALLS))
            return simulate(changed, rtol=RTOL, seed=seed, threads=1, smoothing=smoothing)[
                "f"
            ].value

        seconds = None
        for label, smoothing in (("freelie", True), ("freelie, no smoothing", False)):
            taken, values = timed(partial(ours, smoothing=smoothing))
            seconds, rms = seconds or taken, sqrt(np.mean((values / truth - 1) ** 2))
            print(
                f"| {name} | {label} | {rms:.1e} | {taken * 1e3:.1f} ms | {taken / seconds:.1f} |"
            )
        best = np.inf
        for steps in (1, 2, 4):
            trial, found = timed(
                lambda s, n=steps, w=wall: quantlib(w, "pseudorandom", n, 1 << 16, s), range(2)
            )
            best = min(best, trial * (1.96 * found[:, 1].mean() / (RTOL * truth)) ** 2)
        print(f"| | QuantLib, pseudo-random | | {best * 1e3:,.0f} ms | {best / seconds:.0f} |")
        runs = [
            timed(lambda s, n=1 << k, w=wall: quantlib(w, "lowdiscrepancy", 1, n - 1, s), range(1))
            for k in range(12, 24)
        ]
        errors = [abs(found[0, 0] / truth - 1) for _, found in runs]
        k = next((k for k in range(len(runs) - 2) if max(errors[k : k + 3]) <= RTOL), -1)
        cells = f"{errors[k]:.1e} | {runs[k][0] * 1e3:,.0f} ms | {runs[k][0] / seconds:.0f}"
        print(f"| | QuantLib, 2^{12 + k % len(runs)} Sobol points | {cells} |", flush=True)


def exit_time():
    """For dx = -x dt + dW from 0 to ±1, the mean solves u''/2 - x u' = -1."""
    from scipy.integrate import dblquad

    return 2 * dblquad(lambda z, y: exp(y * y - z * z), 0, 1, 0, lambda y: y)[0]


def orders():
    """The slope is fitted to the last three biases that are 3 standard errors from zero."""
    from scipy.stats import norm

    merton = {"S": 100, "K": 100, "T": 1, "r": 0.0, "sigma": 0.2, "lam": 1, "m": -0.1, "s": 0.15}
    spikes = {"N": {"rate": 2, "J": "exponential(0.5)"}}
    cases = {
        "A barrier for sinh(W)": (
            ito("ever(x > 1.5)", {"x": 0}, dx="x/2*dt + sqrt(1 + x^2)*dW"),
            2 * norm.sf(np.arcsinh(1.5)),
            (2, 4, 8, 16, 32),
        ),
        "The exit time of Ornstein-Uhlenbeck from (-1, 1), T = 16": (
            ito("t", {"x": 0}, T=16, dx="-x*dt + dW", stop="abs(x) >= 1"),
            exit_time(),
            (16, 32, 64, 128),
        ),
        "Ornstein-Uhlenbeck, reflected at its mean": (
            ito("x", {"x": 0}, dx="-x*dt + dW", reflect="x >= 0"),
            sqrt((1 - exp(-2)) / np.pi),
            (2, 4, 8, 16, 32),
        ),
        "Merton's call": (
            ito(
                "max(S - 100, 0)",
                {"S": 100},
                dS="S*((1 - exp(-0.1 + 0.15^2/2))*dt + 0.2*dW + (exp(J) - 1)*dN)",
                jumps={"N": {"rate": 1, "J": "normal(-0.1, 0.15)"}},
            ),
            contracts.merton(**merton).value,
            (1, 2, 4, 8, 16),
        ),
        "Merton's model with a drift that does not commute": (
            ito(
                "S",
                {"S": 1},
                dS="3*dt + S*(0.2*dW - 0.8*dN)",
                jumps={"N": {"rate": 2}},
            ),
            3 / 1.6 + (1 - 3 / 1.6) * exp(-1.6),
            (1, 2, 4, 8, 16),
        ),
        "Spikes in a mean-reverting price": (
            ito("x^2", {"x": 0}, dx="-2*x*dt + 0.3*dW + J*dN", jumps=spikes),
            1.09 * (1 - exp(-4)) / 4 + ((1 - exp(-2)) / 2) ** 2,
            (1, 2, 4, 8, 16),
        ),
    }
    for name, (problem, truth, steps) in cases.items():
        found = [simulate(problem, steps=n, paths=1 << 22)["f"] for n in steps]
        biases = [e.value / truth - 1 for e in found]
        pairs = zip(steps, biases, found, strict=True)
        clear = [
            (log2(n), log2(abs(b))) for n, b, e in pairs if abs(b) * truth > 3 * e.standard_error
        ]
        slope = (
            f"{-np.polyfit(*zip(*clear[-3:], strict=True), 1)[0]:.1f}" if len(clear) > 2 else "-"
        )
        noise = max(e.standard_error for e in found) / truth
        listed = ", ".join(f"{b:.1e}" for b in biases)
        print(
            f"| {name} | {steps[0]} to {steps[-1]} | {listed} | {noise:.0e} | {slope} |", flush=True
        )


def tables():
    """One smooth local volatility, sampled coarsely and finely, at even and uneven knots."""
    for rtol, power in product((1e-3, 3e-4), (1, 2)):
        times, steps = [], []
        for rows, columns in ((5, 10), (50, 100)):
            t, s = np.linspace(0, 1, rows) ** power, 40 + 160 * np.linspace(0, 1, columns) ** power
            moneyness = np.log(s / 100)
            vol = 0.2 + (0.25 * moneyness**2 - 0.2 * moneyness) / (1 + t[:, None])
            problem = ito(
                "max(S - K, 0)",
                {"S": 100},
                dS="0.03*S*dt + vol(t, S)*S*dW",
                parameters={"K": 100},
                tables={"vol": (t, s, vol)},
            )

            def run(seed, problem=problem, rtol=rtol):
                changed = problem.with_values(K=100 + 1e-11 * next(CALLS))
                return simulate(changed, rtol=rtol, seed=seed, threads=1).converged

            seconds, converged = timed(run, SEEDS[:8])
            assert converged.all()
            times.append(seconds)
            steps.append(
                timed(
                    lambda s, p=problem: simulate(p, steps=196, paths=1 << 15, threads=1).steps,
                    SEEDS[:3],
                )
            )
        cells = f"{times[0] * 1e3:.0f} ms | {times[1] * 1e3:.0f} ms | {times[1] / times[0]:.1f}"
        small, large = (seconds / counts[0] for seconds, counts in steps)
        cells += f" | {large / small:.2f}"
        print(f"| {rtol:g} | {('even', 'uneven')[power - 1]} | {cells} |", flush=True)


if __name__ == "__main__":
    for section in sys.argv[1:] or ("barrier", "orders", "tables"):
        {"barrier": barrier, "orders": orders, "tables": tables}[section]()
