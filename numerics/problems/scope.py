"""The names that a problem declares, and the places where an expression can stand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum

from sympy import Symbol

from numerics.problems.lookups import TableAtom
from verify.parsing import Call, Name, Node, Operation

NOISE_PREFIXES = ("dW", "dB", "dZ")


class Place(Enum):
    """Where an expression stands, which decides what it may refer to."""

    SETTING = "parameters and T"
    INITIAL = "parameters, T and laws"
    CLOCK = "parameters, t and T"
    EQUATION = "states, parameters, t and T"
    MARK = "states, parameters, t, T and laws"
    EXPECTATION = "these, and the path at earlier times"
    DATE = "states and t at an earlier time, parameters and T"
    FOLD = "these, and their values on the date before"


@dataclass(frozen=True)
class Names:
    """The declared names. They come before the built-in t, T, pi and e."""

    states: Mapping[str, Symbol]
    parameters: Mapping[str, Symbol]
    #: Each is read anew wherever it is used, as if it stood there in brackets.
    definitions: Mapping[str, Node] = field(default_factory=dict)
    tables: Mapping[str, TableAtom] = field(default_factory=dict)
    #: The Poisson processes, and what is drawn at the jumps of any of them.
    jumps: tuple[str, ...] = ()
    marks: Mapping[str, Symbol] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        kinds = self.states, self.parameters, self.definitions, self.tables, self.marks
        return any(name in kind for kind in kinds)

    def is_differential(self, name: str) -> bool:
        """Whether this is dt, a Brownian or Poisson differential, or that of a state."""
        if name in self:
            return False
        return name == "dt" or self.is_noise(name) or self.is_increment(name)

    def is_noise(self, name: str) -> bool:
        return name.startswith(NOISE_PREFIXES) or (name[0] == "d" and name[1:] in self.jumps)

    def is_increment(self, name: str) -> bool:
        """Whether this is d followed by the name of a state."""
        return name.startswith("d") and name[1:] in self.states


def names_in(tree: Node) -> Iterator[str]:
    """Those that are used, and those that are called."""
    pending = [tree]
    while pending:
        match pending.pop():
            case Name(name):
                yield name
            case Call(function, arguments):
                yield function
                pending += arguments
            case Operation(_, operands):
                pending += operands
