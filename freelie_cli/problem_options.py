"""The arguments that the commands which simulate have in common."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from freelie.errors import InputError

if TYPE_CHECKING:
    from numerics import Problem, Progress


def count(text: str) -> int:
    """A whole number, also written as 1e6, 1_000_000 or 2^20."""
    base, power, exponent = text.replace("**", "^").partition("^")
    try:
        if text.isdecimal():
            return int(text)
        number = float(base) ** float(exponent) if power else float(text)
        if number.is_integer():
            return int(number)
    except (ValueError, ArithmeticError, AttributeError):
        pass
    raise argparse.ArgumentTypeError(f"{text[:40]!r} is not a whole number such as 8, 1e6 or 2^20")


def add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file, or a built-in name")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter, an initial value or T; may be repeated",
    )


def add_machine(parser: argparse.ArgumentParser, *, threads: bool = True) -> None:
    parser.add_argument("--seed", type=count, default=0, help="0 by default")
    parser.add_argument(
        "--backend",
        default="auto",
        metavar="auto|numpy|compiled",
        help="compiled needs the extra `fast`",
    )
    if threads:
        parser.add_argument("--threads", type=count, help="all available by default")


def problem_of(args: argparse.Namespace) -> "Problem":
    from numerics import load_problem

    changes = {}
    for setting in args.set:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, such as K=1.1, not {setting!r}.")
        changes[name.strip()] = value
    problem = load_problem(args.problem)
    return problem.with_values(changes) if changes else problem


@contextmanager
def progress_line() -> Iterator[Callable[["Progress"], None]]:
    """After two seconds, progress on standard error: one line on a terminal, a few in a log."""
    terminal = sys.stderr.isatty()
    due, shown = 2.0, False

    def show(progress: "Progress") -> None:
        nonlocal due, shown
        if progress.seconds < due:
            return
        due, shown = progress.seconds + (0.2 if terminal else 5.0), True
        text = f"{progress.seconds:.0f} s, {progress.paths:,} paths"
        if progress.phase == "compiling":
            text = f"{progress.seconds:.0f} s, compiling"
        elif progress.fraction is not None:
            text += f", {progress.fraction:.0%}"
        elif errors := [e.error for e in progress.results.values() if e.error is not None]:
            text += f", error {max(errors):.2g}"
        print(f"\r{text}\x1b[K" if terminal else f"{text}\n", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if shown and terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
