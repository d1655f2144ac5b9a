"""`freelie converge`."""

import argparse

from freelie_cli.output import print_result, warn
from freelie_cli.problem_options import add_machine, add_problem, count, problem_of

EXAMPLES = (
    "freelie converge levy_area --paths 2^14 --plot levy.png",
    "freelie converge heston_asian --schemes nn,nn+romberg --steps 1,2,4 --reference 0.06047364227",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "--schemes",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B",
        help="each as for simulate, perhaps with +romberg; by default those that suit the problem",
    )
    parser.add_argument(
        "--steps",
        type=lambda text: [count(n.strip()) for n in text.split(",")],
        metavar="N,M",
        help="1,2,4,8,16 by default, or multiples of those if a watched path needs more",
    )
    parser.add_argument("--paths", type=count, default=1 << 18, help="2^18 by default")
    parser.add_argument("--expectation", metavar="NAME", help="the problem's first by default")
    parser.add_argument("--reference", type=float, help="the true value; simulated by default")
    parser.add_argument("--plot", metavar="FILE", help="write a figure: .png, .pdf or .svg")
    add_machine(parser)


def run(args: argparse.Namespace) -> int:
    from numerics import study_convergence
    from numerics.exports.figures import require_plotting

    if args.plot:
        require_plotting(args.plot)
    names = "schemes", "steps", "paths", "expectation", "reference", "seed", "backend", "threads"
    study = study_convergence(problem_of(args), **{name: getattr(args, name) for name in names})
    for warning in study.warnings:
        warn(warning)
    print_result(study, as_json=args.json)
    if args.plot:
        study.plot(args.plot)
    return 0
