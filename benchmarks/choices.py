"""Which schemes to ship and choose, and which Runge-Kutta method each should use.

    python benchmarks/choices.py [third] [tableaux] [fourth] [--seeds 16]

Each entry is the geometric mean over the seeds of the CPU time of a run to a tolerance on one
thread, divided by that of the first column. Proofs and compilation are left out. `fourth` also
counts evaluations of the vector fields on the grids of the estimate, and tightens the tolerance.
"""

from argparse import ArgumentParser
from pathlib import Path
from statistics import geometric_mean
from time import process_time

from numerics import Problem, load_problem, simulate
from verify import verified_scheme, verified_tableau


def problem(payoff, initial, T=1, **equations):
    return Problem(
        equations=equations, initial=initial, T=T, calculus="ito", expectations={"f": payoff}
    )


PROBLEMS = {
    "paper's option": (load_problem("heston_asian"), 1e-5),
    "Asian, volatility 0.5": (
        problem("max(A - 2, 0)", {"S": 2, "A": 0}, dS="0.05*S*dt + 0.5*S*dW", dA="S*dt"),
        1e-5,
    ),
    "Lévy's area": (load_problem("levy_area"), 1e-3),
    "Duffing": (
        problem(
            "x^2 + y^2",
            {"x": 1, "y": 0.5},
            dx="y*dt + 0.3*sin(y)*dW1",
            dy="(x - x^3 - y/2)*dt + 0.4*x*dW2",
        ),
        2e-4,
    ),
    "logistic growth": (problem("X", {"X": 0.2}, T=3, dX="X*(1 - X)*dt + 0.4*X*dW"), 2e-5),
    "pendulum": (
        problem("cos(x)", {"x": 2, "p": 0}, T=2, dx="p*dt", dp="(-sin(x) - p/2)*dt + 0.7*dW"),
        2e-5,
    ),
}
# Little noise over a long time: the bias, and not the sampling, sets the cost.
QUIET_PROBLEMS = {
    "pendulum, noise 0.05, T = 10": (
        problem("cos(x)", {"x": 2, "p": 0}, T=10, dx="p*dt", dp="(-sin(x) - p/5)*dt + 0.05*dW"),
        1e-5,
    ),
    "logistic growth, noise 0.05": (
        problem("X", {"X": 0.2}, T=3, dX="X*(1 - X)*dt + 0.05*X*dW"),
        1e-7,
    ),
}
CANDIDATES = sorted(Path(__file__).with_name("candidates").glob("*.json"))
TABLEAUX = {"nn3": ("butcher6", "butcher7"), "nn": ("rk4", "butcher5"), "nv": ("rk4", "butcher5")}


def costs(case, tol, options, seeds):
    """The CPU time and the evaluations of the fields.

    Paths come in powers of 2, so the tolerance varies a little to even out where they double.
    """
    options = {"threads": 1, "backend": "numba", **options}
    simulate(case, steps=1, paths=64, **options)  # proves and compiles
    options = {**options, "quadrature": "sampling", "smoothing": False}
    times, counts = [], []
    for seed in range(seeds):
        start = process_time()
        run = simulate(case, tol=tol * 2 ** (seed / seeds), seed=seed, max_seconds=600, **options)
        if not run.converged:
            raise SystemExit(f"A run did not converge:\n{run}")
        times.append((process_time() - start) * run.seconds / (run.seconds + run.setup_seconds))
        flows = len(getattr(verified_scheme(options["scheme"]).coefficients, "c", [1]))
        steps = sum(steps * paths for steps, paths in run.levels)
        counts.append(steps * flows * len(verified_tableau(run.rk).b))
    return geometric_mean(times), geometric_mean(counts)


def header(*columns):
    print("\n| Problem |", " | ".join(columns), "|\n|---" + "|--:" * len(columns) + "|")


def row(name, values):
    print(f"| {name} |", " | ".join(f"{x:.2f}" for x in values), "|", flush=True)


def compare(contest, seeds):
    header(*contest)
    rows = []
    for name, (case, tol) in PROBLEMS.items():
        times = [costs(case, tol, options, seeds)[0] for options in contest.values()]
        rows.append([time / times[0] for time in times])
        row(name, rows[-1])
    row("geometric mean", map(geometric_mean, zip(*rows, strict=True)))


def third(seeds):
    rivals = {file.stem: {"scheme": verified_scheme(file)} for file in CANDIDATES}
    compare({"nn3": {"scheme": "nn3"}, **rivals, "nn": {"scheme": "nn"}}, seeds)


def tableaux(seeds):
    for scheme, names in TABLEAUX.items():
        compare({f"{scheme}, {rk}": {"scheme": scheme, "rk": rk} for rk in names}, seeds)


def fourth(seeds):
    """nn4 over nn3."""
    header("time", "evaluations", "time, tolerance / 4", "evaluations, tolerance / 4")
    for name, (case, tol) in (PROBLEMS | QUIET_PROBLEMS).items():
        ratios = []
        for each in (tol, tol / 4):
            old, new = (costs(case, each, {"scheme": scheme}, seeds) for scheme in ("nn3", "nn4"))
            ratios += [y / x for x, y in zip(old, new, strict=True)]
        row(name, ratios)


def main():
    contests = {contest.__name__: contest for contest in (third, tableaux, fourth)}
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("contests", nargs="*", help=f"of {', '.join(contests)} (default all)")
    parser.add_argument("--seeds", type=int, default=16)
    args = parser.parse_args()
    if unknown := set(args.contests) - set(contests):
        parser.error(f"no contest is called {min(unknown)}")
    for name in args.contests or contests:
        contests[name](args.seeds)


if __name__ == "__main__":
    main()
