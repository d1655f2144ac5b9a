"""What the numbers themselves say about the parts that they play, even with a misprint among them.

These tests are coarse. They choose between readings of a file, and never give a verdict.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from verify.reading import Constant, read_constant

# Tables are printed to three digits or more, and a wrong reading misses by far more than this.
NEAR = 0.01

Numbers = Sequence[Constant]


def total(row: Iterable[Constant]) -> float:
    """The sum of a row."""
    return sum(map(float, row))


def sums_to(row: Numbers, value: int) -> bool:
    """Whether a row has the sum of weights, 1, or that of error weights, 0."""
    size = sum(abs(float(x)) for x in row)
    return abs(total(row) - value) < NEAR * (1 if value else min(size, 1))


def nodes_agree(c: Numbers, A: Sequence[Numbers]) -> bool:
    """Whether most nodes are the sums of their rows, not counting those where both are 0."""
    pairs = [(float(node), total(row)) for node, row in zip(c, A, strict=False)]
    agree = [abs(node - found) < NEAR for node, found in pairs if node or found]
    return 2 * sum(agree) > len(agree) or not agree


def conditions_met(A: Sequence[Numbers], b: Numbers) -> int:
    """How many of the three conditions of orders 2 and 3 hold."""
    c = [total(row) for row in A]
    Ac = [_dot(row, c) for row in A]
    conditions = ((c, 1 / 2), ([x * x for x in c], 1 / 3), (Ac, 1 / 6))
    return sum(abs(_dot(b, vector) - value) < NEAR for vector, value in conditions)


def moment(weights: Numbers, A: Sequence[Numbers], power: int) -> float:
    """Σ w_i c_i^power."""
    return _dot(weights, [total(row) ** power for row in A])


def _dot(row: Numbers, vector: Sequence[float]) -> float:
    return sum(float(x) * y for x, y in zip(row, vector, strict=False))


def signed_sum(terms: Iterable[tuple[int, Constant]]) -> Constant:
    """Σ ±x as an entry that is exact, or rounded, as its terms are."""
    kept = [(sign, x) for sign, x in terms if x.value != 0]
    value = sum((sign * x.value for sign, x in kept), Fraction(0))
    if not any(x.ulp for _, x in kept):
        return read_constant(value, "a sum")
    if all(x.ulp or x.value == int(x.value) for _, x in kept) and isinstance(value, Fraction):
        places = next((n for n in range(300) if 10**n % value.denominator == 0), None)
        if places is not None:
            digits = str(abs(value * 10**places)).rjust(places + 1, "0")
            point = len(digits) - places
            text = f"{'-' * (value < 0)}{digits[:point]}.{digits[point:]}"
            # The sum is as good as its coarsest term, not counting short ones such as 0.25.
            longest = max(x.digits for _, x in kept)
            good = min(x.digits for _, x in kept if 2 * x.digits > longest)
            return Constant(value, text.rstrip("."), good, max(x.ulp for _, x in kept))
    text = " ".join(f"{'+' if sign > 0 else '-'} ({x.text})" for sign, x in kept)
    return read_constant(text.removeprefix("+ "), "a sum")
