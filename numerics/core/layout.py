"""Where a step finds its normals."""

from dataclasses import dataclass

import numpy as np

from numerics.core.arrays import Integers


@dataclass(frozen=True)
class Layout:
    """The rows of noise that belong to one step: `components` rows of `letters`, then a coin."""

    components: int
    letters: int
    #: How many of the letters are drawn. The others are combinations of these.
    independent: int
    #: 0 for no coin, 1 for one coin in a path, or None for one in each step.
    coins: int | None = 0
    #: Whether the two components are the sum and the difference of the increments of the step's
    #: halves, rather than Legendre coefficients.
    halves: bool = False
    #: The normals that a path has once, whatever its steps: for initial values and jumps.
    once: int = 0
    #: Those of them that deserve good Sobol coordinates, best first: the ones on which a path
    #: depends smoothly, which may be turned with the leading normals, and then the others.
    smooth: tuple[int, ...] = ()
    abrupt: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return self.components * self.letters + (self.coins != 0)

    def rows(self, slots: Integers, letters: int) -> Integers:
        """The rows of the first `letters` letters, indexed by slot, component and letter."""
        within = np.arange(self.components)[:, None] * self.letters + np.arange(letters)
        return slots[:, None, None] * self.width + within
