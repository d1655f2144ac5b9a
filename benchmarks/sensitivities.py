"""The paper's option with five first derivatives: their cost, and diffrax with JAX's gradient.

    python benchmarks/sensitivities.py [cost] [diffrax]

Needs the extras `fast` and `bench`. Everything runs on one core.
"""

import sys
import time
from functools import cache, partial

import numpy as np
from peers import CALLS, OPTION, STRIKE  # which also limits the threads
from scipy.special import ndtri
from scipy.stats import qmc

from numerics import simulate

#: The usual five, and five that include the two derivatives which are nearly zero.
USUAL, MODEL = ("S", "v", "mu", "theta", "K"), ("S", "v", "alpha", "theta", "beta")
POINT = {"S": 1.0, "v": 0.09, "mu": 0.05, "alpha": 2.0, "theta": 0.09, "beta": 0.1, "K": STRIKE}
SEEDS, RTOL = range(10), 1e-3
#: diffrax is given up beyond this many seconds for one run.
CUT_OFF = 2.0


def timed(run, seeds=SEEDS):
    """The median time of a run after the first, and the results."""
    run(0)
    times, results = [], []
    for seed in seeds:
        start = time.process_time()
        results.append(run(seed))
        times.append(time.process_time() - start)
    return np.median(times), np.array(results)


def ours(seed, wrt, **options):
    problem = OPTION.with_values(K=STRIKE * (1 + 1e-13 * next(CALLS)))
    result = simulate(problem, wrt=wrt, seed=seed, threads=1, **options)
    assert result.status in ("converged", "fixed")
    return [estimate.value for estimate in result.results.values()]


def cost():
    """The three take turns, and each has the least of its times."""
    for steps in (1, 4):
        options = {"steps": steps, "paths": 1 << 20}
        runs = [partial(ours, wrt=wrt, **options) for wrt in (None, USUAL, MODEL)]
        times = [[timed(run, SEEDS[:1])[0] for run in runs] for _ in range(5)]
        alone, usual, model = np.min(times, 0)
        print(f"| {steps} | {alone * 1e3:.0f} ms | {usual / alone:.1f} | {model / alone:.1f} |")


@cache
def gradient(solver, steps, mode):
    """The mean over a batch of the payoff and of its gradient, by principal components."""
    import diffrax
    import jax
    import jax.numpy as jnp

    times = np.arange(1, steps + 1) / steps
    variances, shapes = np.linalg.eigh(np.minimum.outer(times, times))
    components = jnp.array((shapes * np.sqrt(variances))[:, ::-1])
    alpha, beta = POINT["alpha"], POINT["beta"]

    def payoff(point, normals):
        start, variance, mu, theta, strike = point
        w = jnp.vstack([jnp.zeros(2), components @ normals.reshape(steps, 2)])

        class Brownian(diffrax.AbstractPath):
            t0, t1 = 0.0, 1.0

            def evaluate(self, t0, t1, **_):
                i, j = (jnp.rint(t * steps).astype(int) for t in (t0, t1))
                return w[j] - w[i]

        def drift(_t, y, _):
            return jnp.array([y[0] * (mu - y[1] / 2), alpha * (theta - y[1]) - beta**2 / 4, y[0]])

        def noise(_t, y, _):
            return jnp.sqrt(y[1]) * jnp.array([[y[0], 0], [0, beta], [0, 0]])

        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(noise, Brownian()))
        adjoint = (
            diffrax.ForwardMode()
            if mode == "forward"
            else diffrax.RecursiveCheckpointAdjoint(steps)
        )
        solution = diffrax.diffeqsolve(
            *(
                terms,
                getattr(diffrax, solver)(),
                0.0,
                1.0,
                1 / steps,
                jnp.array([start, variance, 0.0]),
            ),
            max_steps=steps,
            throw=False,
            adjoint=adjoint,
        )
        return jnp.maximum(solution.ys[-1, 2] - strike, 0)

    def mean(point, normals):
        value = jax.vmap(payoff, (None, 0))(point, normals).mean()
        return value, value

    differentiated = (jax.jacfwd if mode == "forward" else jax.grad)(mean, has_aux=True)
    point = jnp.array([POINT[name] for name in USUAL])
    return jax.jit(lambda normals: jnp.append(*differentiated(point, normals)[::-1]))


def theirs(seed, solver, mode, steps, paths):
    """On Sobol points, extrapolated from n and 2n steps."""

    def mean(n):
        sobol, batch = qmc.Sobol(2 * n, seed=seed), min(paths, 4096)
        batches = (ndtri(sobol.random(batch) + 2.0**-31) for _ in range(paths // batch))
        return np.mean([gradient(solver, n, mode)(z) for z in batches], 0)

    return 2 * mean(2 * steps) - mean(steps)


def diffrax():
    """It is tuned with hindsight, until each root-mean-square error is within the tolerance."""
    truth = np.array(ours(100, USUAL, rtol=RTOL / 30, max_seconds=600))

    def error(results):
        return np.sqrt(((results / truth - 1) ** 2).mean(0)).max()

    seconds, results = timed(lambda seed: ours(seed, USUAL, rtol=RTOL))
    print(f"| freelie | | {error(results):.1e} | {seconds * 1e3:.0f} ms | 1 |", flush=True)
    speeds = {
        mode: timed(lambda s, m=mode: theirs(s, "Heun", m, 8, 1 << 13), SEEDS[:3])[0]
        for mode in ("forward", "reverse")
    }
    mode, limit, best = min(speeds, key=speeds.get), CUT_OFF, ""
    nearest = np.inf, 0.0
    for solver, steps in ((solver, n) for n in (8, 4, 16) for solver in ("Heun", "Midpoint")):
        for log_paths in range(12, 22):
            taken, results = timed(lambda s, a=(solver, mode, steps, 1 << log_paths): theirs(s, *a))
            nearest = min(nearest, (error(results), taken))
            if taken < limit and error(results) <= RTOL:
                cells = f"{solver}, {mode} | {steps}, 2^{log_paths} | {error(results):.1e}"
                limit, best = taken, f"{cells} | {taken * 1e3:,.0f} ms | {taken / seconds:.1f}"
            biased = np.abs(results.mean(0) / truth - 1) - results.std(0) / np.abs(truth) > RTOL
            if 1.5 * taken > limit or biased.any():
                break
    best = best or f"cut off | | {nearest[0]:.1e} | {nearest[1] * 1e3:,.0f} ms |"
    print(f"| diffrax, {best} |")


if __name__ == "__main__":
    for section in sys.argv[1:] or ("cost", "diffrax"):
        {"cost": cost, "diffrax": diffrax}[section]()
