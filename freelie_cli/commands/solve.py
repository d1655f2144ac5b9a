"""`freelie solve`."""

import argparse

from freelie_cli.output import print_result, warn

EXAMPLES = (
    "freelie solve --degree 5 --flows 2",
    "freelie solve --degree 7 --flows 3",
    "freelie solve --degree 7 --flows 7 --seed 1 -o scheme.json",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--degree", type=int, default=5, help="2p+1 for weak order p, at most 11 (default 5)"
    )
    parser.add_argument(
        "--flows", type=int, default=2, help="the number M of flows, 1 to 64 (default 2)"
    )
    parser.add_argument("-o", "--out", metavar="FILE", help="write a scheme that was found")
    parser.add_argument(
        "--max-seconds", type=float, help="then answer 'undecided' (default 60; 540 from degree 8)"
    )
    search = parser.add_argument_group("the search, for degrees 6 to 9 with four or more flows")
    search.add_argument("--seed", type=int, default=0, help="of its random starts (default 0)")
    search.add_argument(
        "--digits", type=int, default=40, help="decimal places, 12 to 1000 (default 40)"
    )
    search.add_argument(
        "--normals", type=int, help="the rank of R; also asks for a search at degree 5, 3+ flows"
    )


def run(args: argparse.Namespace) -> int:
    from verify import solve

    result = solve(
        args.degree,
        args.flows,
        seed=args.seed,
        digits=args.digits,
        normals=args.normals,
        max_seconds=args.max_seconds,
    )
    if args.out is not None:
        if result.schemes:
            result.write_scheme(args.out)
        else:
            warn(f"no scheme was found, so {args.out} was not written")
    print_result(result, as_json=args.json)
    return 1 if result.status == "undecided" else 0
