"""`python -m verify.schemes.high_order nn4` prints the data of a scheme, found and proved anew."""

import json
from argparse import SUPPRESS, ArgumentParser

from freelie.errors import InputError
from verify.schemes.high_order.shipped import RECIPES, regenerate


def main(module: str) -> None:
    """Run the command, as `python -m module`."""
    parser = ArgumentParser(
        prog=f"python -m {module}",
        description="Find and prove nn3 or nn4 anew. The options give others of the same order.",
    )
    parser.add_argument("name", nargs="?", choices=list(RECIPES), default="nn3")
    for option in ("--flows", "--normals", "--seed", "--tries"):
        parser.add_argument(option, type=int, default=SUPPRESS)
    options = vars(parser.parse_args())
    recipe = RECIPES[options.pop("name")]
    try:
        print(json.dumps(regenerate(**recipe | options), indent=1))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main("verify.schemes.high_order")
