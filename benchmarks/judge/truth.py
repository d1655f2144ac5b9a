"""A true value, with how well it is known."""

from dataclasses import dataclass

#: The relative accuracy granted to a closed form: SciPy's distributions, and a few cancellations.
ROUNDING = 1e-10


@dataclass(frozen=True)
class Truth:
    value: float
    #: An estimate, from above, of the distance from `value` to the expectation.
    accuracy: float

    def times(self, factor: float) -> "Truth":
        return Truth(factor * self.value, abs(factor) * self.accuracy)

    def __add__(self, other: "Truth") -> "Truth":
        return Truth(self.value + other.value, self.accuracy + other.accuracy)

    def __sub__(self, other: "Truth") -> "Truth":
        return self + other.times(-1)


def exact(value: float) -> Truth:
    """The value of a closed form."""
    return Truth(float(value), ROUNDING * abs(float(value)))


def refined(coarse: Truth, fine: Truth) -> Truth:
    """The better of two approximations, whose error is at most half that of the other."""
    return Truth(fine.value, abs(fine.value - coarse.value) + fine.accuracy)


ZERO, ONE = exact(0), exact(1)
