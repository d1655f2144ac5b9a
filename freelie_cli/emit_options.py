"""The flags with which `prove` and `tableau` hand a verified method back as source text."""

from argparse import ArgumentParser, Namespace
from typing import Any

from freelie.errors import InputError
from freelie_cli.output import print_json, warn


def add_emit_options(parser: ArgumentParser) -> None:
    """Add `--emit` and `--precision`."""
    group = parser.add_argument_group("hand the coefficients back")
    group.add_argument(
        "--emit",
        type=str.lower,
        choices=("c", "python", "julia", "latex"),
        help="print the verified method in this language, instead of the verdict",
    )
    group.add_argument(
        "--precision",
        type=int,
        metavar="N",
        help="with --emit, N significant digits (default: the nearest doubles; in LaTeX, exact)",
    )


def check_emit_options(args: Namespace) -> None:
    """Refuse flags that cannot be met, before any work is done."""
    if args.emit is None and args.precision is not None:
        raise InputError("--precision is the number of digits that --emit writes. Add --emit c")
    if args.emit is not None:
        from verify.emitting import check_options

        check_options(args.emit, args.precision)


def print_emitted(verdict: Any, args: Namespace) -> None:
    """Print `verdict.emit(language, precision)`, which JSON holds under the key `emitted`.

    A method whose claims fail is not emitted. Its verdict goes to standard error, so that the
    file which was to receive the code stays empty.
    """
    text = verdict.emit(args.emit, args.precision) if verdict.holds else None
    if args.json:
        print_json({**verdict.to_json(), "emitted": text})
    elif text is None:
        warn(f"the claim does not hold, so nothing was emitted\n{verdict}")
    else:
        print(text)
