"""The families of problems.

A family is a function from `Dice` to a `Question`, in one of these modules, whose name does not
start with an underscore. It need not check its result: `draws` asks again if that is unfit.
"""

from inspect import isfunction

from judge.families import populations, prices, rates, regular, switches, tight
from judge.questions import Family

FAMILIES: dict[str, Family] = {
    name: member
    for module in (regular, tight, rates, prices, populations, switches)
    for name, member in vars(module).items()
    if isfunction(member) and member.__module__ == module.__name__ and not name.startswith("_")
}
