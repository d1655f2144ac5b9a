"""The `freelie` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from freelie._ascii import spell_out
from freelie._clashes import NameClashError, only_ours
from freelie.errors import InputError
from freelie_cli.output import print_json

# Each command lives in the module of its name, which is imported only when it is asked for.
COMMANDS = {
    "demo": "derive, solve, prove and price: the whole chain on the paper's problem",
    "simulate": "expectations of an SDE, with their errors",
    "converge": "error against steps and against paths, for several schemes",
    "paths": "sample paths of an SDE, as CSV or as a figure",
    "reproduce": "the paper's tables, figures and misprints",
    "expand": "coefficients of E[exp(Z1)...exp(ZM)] beside their targets",
    "solve": "the schemes of a given degree, or a proof that there are none",
    "prove": "the order of a scheme, splitting, stochastic Runge-Kutta method or cubature",
    "check": "check a certificate from scratch",
    "tableau": "the order of a Runge-Kutta method, and its likely misprints",
    "conditions": "Butcher's order conditions as text, LaTeX or SymPy",
    "bch": "log(exp(X) exp(Y)) in the Lyndon basis",
    "list": "the catalogue of schemes, other methods, tableaux and problems",
}


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="freelie",
        description="Derive, prove and run high-order weak approximation schemes for SDEs.",
        epilog="example:\n  freelie demo\n\n"
        "exit codes: 0 done, and the claim holds; 1 the claim is false or undecided,\n"
        "or the tolerance was not met; 2 bad input",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if name == chosen:
            module = import_module(f"freelie_cli.commands.{name}")
            command.epilog = "examples:\n" + "\n".join(f"  {line}" for line in module.EXAMPLES)
            module.configure(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        spell_out(stream, always=True)
    try:
        with only_ours():
            return _run(words)
    except NameClashError as error:  # met while the command's module was imported
        return _refuse(error, as_json="--json" in words)


def _refuse(error: InputError, *, as_json: bool) -> int:
    print(f"freelie: {error}", file=sys.stderr)
    if as_json:
        print_json({"error": str(error)})
    return 2


def _run(words: list[str]) -> int:
    parser = _parser(words[0] if words else None)
    args = parser.parse_args(words)
    if args.version:
        from importlib.metadata import version

        print(f"freelie {version('freelie')}")
        return 0
    if args.command is None:
        parser.print_help()
        return 2
    try:
        return int(args.run(args))
    except InputError as error:
        return _refuse(error, as_json=args.json)
    except KeyboardInterrupt:
        print("freelie: interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader has gone; without this the interpreter complains again as it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
