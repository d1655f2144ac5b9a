"""The families of problems.

A family is a function from `Dice` to a `Question`, in one of `MODULES`, whose name does not start
with an underscore. It need not check its result: `draws` asks again if that is unfit. The other
modules here hold variants and parts of these families.
"""

from inspect import isfunction

from judge.families import (
    barriers,
    dated,
    extremes,
    jumps,
    populations,
    prices,
    rates,
    reflection,
    regular,
    sensitivities,
    stopping,
    surfaces,
    switches,
    tight,
)
from judge.questions import Family

MODULES = (
    *(regular, tight, rates, prices, populations, switches),
    *(barriers, dated, extremes, stopping, reflection, jumps, surfaces, sensitivities),
)
FAMILIES: dict[str, Family] = {
    name: member
    for module in MODULES
    for name, member in vars(module).items()
    if isfunction(member) and member.__module__ == module.__name__ and not name.startswith("_")
}
