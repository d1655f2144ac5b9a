"""`freelie list`."""

import argparse

from freelie_cli.output import print_json, print_table

EXAMPLES = ("freelie list",)
_SQUARE_ROOT = "for CIR and Heston models: Andersen's step for the variance, and nn for the rest"
_BOUNDARY = "for CEV, SABR, populations and other models with boundaries: stays in the domain"


def configure(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments of its own."""


def run(args: argparse.Namespace) -> int:
    from numerics import problem_names
    from verify import method_names, scheme_names, tableau_names

    catalogue = {
        "schemes": {**scheme_names(), "qe": _SQUARE_ROOT, "boundary": _BOUNDARY},
        "methods": method_names(),
        "tableaux": tableau_names(),
        "problems": problem_names(),
    }
    if args.json:
        print_json({kind: dict(entries) for kind, entries in catalogue.items()})
        return 0
    for kind, entries in catalogue.items():
        print_table([kind, ""], entries.items())
        print()
    return 0
