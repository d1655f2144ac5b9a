"""`freelie simulate`."""

import argparse

from freelie_cli.output import print_result, warn
from freelie_cli.problem_options import add_machine, add_problem, count, problem_of, progress_line

EXAMPLES = (
    "freelie simulate heston_asian --tol 1e-5",
    "freelie simulate heston --set rho=-0.7 --rtol 1e-3",
    "freelie simulate black_scholes --wrt S --wrt sigma --rtol dcall/dS=1e-5",
    "freelie simulate heston_asian --scheme nn --rk butcher5 --steps 2 --paths 2^16 --romberg",
)
_PASSED_ON = (
    *("wrt", "max_seconds", "steps", "paths", "replicates", "romberg", "fujiwara"),
    *("levels", "scheme", "rk", "sampler", "seed", "backend", "threads", "quadrature", "smoothing"),
)


def _tolerance(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        return name.strip() or "*", float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text[:40]!r} is not a number such as 1e-4, or a result's name with one: call=1e-4"
        ) from None


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "--wrt",
        action="append",
        metavar="NAME",
        help="add each expectation's derivative by a parameter, an initial value or T; repeatable",
    )
    adaptive = parser.add_argument_group("to a tolerance (the default, at a relative 1e-3)")
    for flag, kind in (("--tol", "absolute"), ("--rtol", "relative")):
        adaptive.add_argument(
            flag,
            type=_tolerance,
            action="append",
            metavar="[NAME=]TOL",
            help=f"{kind} tolerance, of all results or of one; may be repeated",
        )
    adaptive.add_argument(
        "--max-seconds",
        type=float,
        help="then return the estimate so far; 60 by default, and no limit with --steps",
    )
    adaptive.add_argument("--quadrature", default="auto", metavar="auto|sampling|sparse")
    adaptive.add_argument(
        "--no-smoothing",
        dest="smoothing",
        action="store_false",
        help="do not integrate the payoffs along one normal",
    )
    fixed = parser.add_argument_group("with fixed steps (the bias is then unknown)")
    fixed.add_argument("--steps", type=count)
    fixed.add_argument("--paths", type=count, help="of each step count; 65536 by default")
    fixed.add_argument(
        "--replicates", type=count, help="independent scrambles; 16 to 31 by default"
    )
    fixed.add_argument("--romberg", action="store_true", help="extrapolate from n and 2n steps")
    fixed.add_argument("--fujiwara", action="store_true", help="nv, extrapolated to even orders")
    fixed.add_argument("--levels", type=count, help="grids in the extrapolation; 2 by default")
    parser.add_argument(
        "--scheme", help="nn3, nn4, nn, nv, euler, qe, boundary, or a scheme's file"
    )
    parser.add_argument("--rk", help="Runge-Kutta method of the flows: a name or a tableau file")
    parser.add_argument("--sampler", default="sobol", metavar="sobol|random")
    add_machine(parser)
    parser.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on")


def run(args: argparse.Namespace) -> int:
    from numerics import simulate

    options = {name: getattr(args, name) for name in _PASSED_ON}
    for name in ("tol", "rtol"):
        given = dict(getattr(args, name) or ())
        options[name] = given if given.keys() - {"*"} else given.get("*")
    with progress_line() as show:
        result = simulate(problem_of(args), executor=args.cluster, progress=show, **options)
    for warning in result.warnings:
        warn(warning)
    print_result(result, as_json=args.json)
    return 0 if result.status in ("converged", "fixed") else 1
