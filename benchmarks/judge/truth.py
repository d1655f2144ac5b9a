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


def exact(value: float) -> Truth:
    """The value of a closed form."""
    return Truth(float(value), ROUNDING * abs(float(value)))
