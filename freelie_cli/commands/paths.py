"""`freelie paths`."""

import argparse
import sys
from pathlib import Path

from freelie.errors import InputError
from freelie_cli.output import print_result, warn
from freelie_cli.problem_options import add_machine, add_problem, count, problem_of

EXAMPLES = (
    "freelie paths heston",
    "freelie paths heston --set rho=-0.9 --plot heston.png",
    "freelie paths cir --steps 52 --paths 100 --csv cir.csv",
)
_PASSED_ON = ("steps", "scheme", "rk", "sampler", "seed", "backend")
_SPREADSHEET_ROWS = 1 << 20
#: As for `simulate --steps`, a greater share of invalid paths is a failure.
_MOST_INVALID = 1e-3


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("--steps", type=count, default=100, help="100 by default")
    parser.add_argument("--paths", type=count, help="10 by default, and 1000 with --plot")
    parser.add_argument(
        "--states",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B",
        help="the states to show; all by default",
    )
    parser.add_argument(
        "--csv", "--output", metavar="FILE", help="write the CSV here, not to standard output"
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw a few paths over quantile bands: .png, .pdf or .svg"
    )
    parser.add_argument("--scheme", help="as for simulate")
    parser.add_argument("--rk", help="as for simulate")
    parser.add_argument("--sampler", default="random", metavar="random|sobol")
    add_machine(parser, threads=False)


def run(args: argparse.Namespace) -> int:
    from numerics import sample_paths

    _check_outputs(args)
    problem = problem_of(args)
    number = args.paths if args.paths is not None else 10 if args.plot is None else 1000
    paths = sample_paths(problem, paths=number, **{key: getattr(args, key) for key in _PASSED_ON})
    if args.states:
        paths = paths.select(*args.states)
    for warning in paths.warnings:
        warn(warning)
    if args.csv not in (None, "-"):
        paths.to_csv(args.csv)
        if (rows := number * len(paths.times)) >= _SPREADSHEET_ROWS:
            warn(f"a spreadsheet will show only {_SPREADSHEET_ROWS - 1:,} of the {rows:,} rows.")
    if args.plot is not None:
        paths.plot(args.plot, title=problem.name)
    if args.csv == "-" or (args.csv is None and args.plot is None and not args.json):
        sys.stdout.writelines((paths.to_csv() or "").splitlines(keepends=True))
        sys.stdout.flush()
    else:
        print_result(paths, as_json=args.json)
    return 1 if (~paths.valid).mean() > _MOST_INVALID else 0


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse before the run what could not be written after it."""
    from numerics.exports.csv_writing import require_csv_name
    from numerics.exports.figures import require_plotting

    if args.plot is not None:
        require_plotting(args.plot)
    if args.csv == "-" and args.json:
        raise InputError("--csv - and --json both write to standard output. Give --csv a file.")
    if args.csv is not None:
        if Path(args.csv).suffix.lower() in (".png", ".pdf", ".svg"):
            raise InputError(f"{args.csv}: this option writes CSV. For a figure, use --plot.")
        require_csv_name(args.csv)
