"""`freelie tableau`: the order of a Runge-Kutta method, and its likely misprints."""

from argparse import ArgumentParser, Namespace

from freelie_cli.emit_options import add_emit_options, check_emit_options, print_emitted
from freelie_cli.output import print_json, warn

EXAMPLES = (
    "freelie tableau rk4 --show",
    "freelie tableau dormand_prince --json",
    "freelie tableau gauss6 --emit c --precision 20",
    "freelie tableau butcher7_printed  # exits 1",
)


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "method",
        metavar="NAME_OR_FILE",
        help="see `freelie list`; or a table, a list or source code",
    )
    add("--order", type=int, metavar="P", help="the order to expect, instead of the file's claim")
    add("--embedded-order", type=int, metavar="Q", help="the same for the embedded weights")
    add("--digits", type=int, metavar="N", help="the entries are right to only N digits")
    add("--show", action="store_true", help="print the tableau as it was read")
    add_emit_options(parser)


def run(args: Namespace) -> int:
    from verify.tableaux import check_tableau

    check_emit_options(args)
    verdict = check_tableau(
        args.method, order=args.order, embedded_order=args.embedded_order, digits=args.digits
    )
    if args.emit:
        args.precision = args.precision or args.digits
        print_emitted(verdict, args)
        if verdict.holds and not args.json and (verdict.repairs or verdict.tableau.remarks):
            warn(f"this was emitted:\n{verdict}")
    elif args.json:
        print_json(verdict.to_json())
    else:
        show = args.show or verdict.repairs or not verdict.holds  # the fault may be in the reading
        print(f"{verdict.tableau}\n\n{verdict}" if show else verdict)
    return 0 if verdict.holds else 1
