"""A lower level L, an upper level U or both, and the ways in which people write of them."""

from dataclasses import dataclass

from judge.questions import Dice
from judge.scalar import Scalar


@dataclass(frozen=True)
class Levels:
    lower: float | None
    upper: float | None

    @property
    def parameters(self) -> dict[str, float]:
        return {name: at for name, at in (("L", self.lower), ("U", self.upper)) if at is not None}

    def _sides(self, below: str, above: str) -> list[str]:
        return [below if name == "L" else above for name in self.parameters]

    def reached(self, dice: Dice, x: str) -> str:
        """x is at a level or beyond it."""
        sides = dice.mostly((f"{x} <= L", f"{x} >= U"), (f"{x} < L", f"{x} > U"))
        if len(self.parameters) == 2 and dice.chance(0.15):
            return f"not (L < {x} < U)"
        return " or ".join(self._sides(*sides))

    def inside(self, x: str) -> str:
        """For the judge's own reader: x is strictly between the levels."""
        return "*".join(self._sides(f"({x} > L)", f"({x} < U)"))

    def touched(self, dice: Dice, x: str) -> str:
        extremes = self._sides(f"running_min({x}) <= L", f"running_max({x}) >= U")
        apart = self._sides(f"ever({x} <= L)", f"ever({x} >= U)")
        together = f"ever({self.reached(dice, x)})"
        return dice.pick(together, together, " or ".join(extremes), " or ".join(apart))

    def untouched(self, dice: Dice, x: str) -> str:
        extremes = self._sides(f"running_min({x}) > L", f"running_max({x}) < U")
        ever = f"ever({self.reached(dice, x)})"
        return dice.pick(f"not {ever}", f"not {ever}", f"1 - {ever}", " and ".join(extremes))


def around(dice: Dice, scalar: Scalar, two: float = 0.3) -> Levels:
    """With the chance `two` there are both levels. Now and then a single one is very near."""
    if dice.chance(two):
        return Levels(scalar.level(-dice.uniform(0.6, 2)), scalar.level(dice.uniform(0.6, 2)))
    distance = dice.uniform(0.1, 0.4) if dice.chance(0.15) else dice.uniform(0.4, 1.8)
    lower, upper = scalar.level(-distance), scalar.level(distance)
    return dice.pick(Levels(lower, None), Levels(None, upper))


def provided(dice: Dice, payoff: str, condition: str) -> str:
    """The payoff if the condition holds, and otherwise nothing."""
    if condition.startswith("1 - ") or dice.chance(0.75):
        return f"{payoff}*({condition})"
    return f"if({condition}, {payoff}, 0)"
