"""`freelie prove`."""

import argparse

from freelie.errors import InputError
from freelie_cli.emit_options import add_emit_options, check_emit_options, print_emitted
from freelie_cli.output import print_result, warn

EXAMPLES = (
    "freelie prove nn -o certificate.json",
    "freelie prove nn --u 1 --sign +",
    "freelie prove nn:c1=1/3 --json",
    "freelie prove nn3 --emit c",
    "freelie prove yoshida4 --emit julia --precision 30",
    "freelie prove platen --order 3  # exits 1",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scheme",
        metavar="SCHEME",
        help="a name from `freelie list`, nn:c1=1/3, or a JSON or TOML file",
    )
    parser.add_argument("-o", "--out", metavar="FILE", help="write the certificate")
    parser.add_argument("--degree", type=int, help="a claim to check: at least this degree")
    parser.add_argument("--order", type=int, help="a claim to check: at least this (weak) order")
    kinds = parser.add_argument_group("splittings, stochastic Runge-Kutta methods and cubature")
    kinds.add_argument("--digits", type=int, metavar="N", help="the entries are right to N digits")
    kinds.add_argument("--noises", type=int, metavar="M", help="at most M noises (default: any)")
    kinds.add_argument(
        "--quadratic-kinetic",
        nargs="?",
        const="A",
        metavar="KICK",
        help="only for H = p^2/2 + V(q), with the operator A (default) or B as the kick",
    )
    member = parser.add_argument_group("another member of the family of nn")
    member.add_argument("--c1", help="the first drift; write a negative one as --c1=-1/3")
    member.add_argument("--u", help="the paper's u = R11, at least 1/2")
    member.add_argument("--sign", help="with --u, the paper's ±: + (upper) or - (lower, default)")
    add_emit_options(parser)


def run(args: argparse.Namespace) -> int:
    from verify import family_member, prove

    check_emit_options(args)
    scheme = args.scheme
    if (args.c1, args.u, args.sign) != (None, None, None):
        if scheme.lower() != "nn":
            raise InputError("--c1, --u and --sign choose a member of nn: freelie prove nn --u 1")
        scheme = family_member(c1=args.c1, u=args.u, sign=args.sign)
    verdict = prove(
        scheme,
        degree=args.degree,
        order=args.order,
        digits=args.digits,
        noises=args.noises,
        quadratic_kinetic=args.quadratic_kinetic,
    )
    if args.out is not None:
        if verdict.holds:
            verdict.write_certificate(args.out)
        else:
            warn(f"the claim does not hold, so {args.out} was not written")
    if args.emit:
        print_emitted(verdict, args)
    else:
        print_result(verdict, as_json=args.json)
    return 0 if verdict.holds else 1
