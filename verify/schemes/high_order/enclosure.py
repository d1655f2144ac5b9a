"""The proof that a true scheme lies within a tiny distance of stored digits.

The evidence is a factor L in decimals and a list of its entries, the unknowns, as many as there
are reduced equations. The other entries are frozen at their written values. Krawczyk's test shows
that the equations have a solution next to L, and `reduction` that it solves all the moment
equations. Its R = L Lᵀ is positive semidefinite by construction.

Only integers and fractions decide the verdict, so it is the same on every machine.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from operator import mul
from typing import Any

from flint import arb_mat, ctx, fmpq, fmpq_mat

from verify.number_field import as_fraction
from verify.schemes.exact import max_digits
from verify.schemes.high_order.equations import System, systems
from verify.schemes.high_order.reduction import reduction_holds
from verify.schemes.high_order.signature import Matrix
from verify.schemes.scheme import MAX_DIGITS, MAX_FLOWS

MAX_RADIUS = Fraction(1, 10**9)
SPARE_PLACES = 20  # of the factor, beyond the limit on those of c and R

# The half-width of Krawczyk's box in units of the last decimal place. It is just above 1/2, so
# that the test accepts the rounded solution and none of its neighbours.
_BOX = Fraction(501, 1000)
_JACOBIAN_BITS = 80
_JACOBIAN_PLACES = 30  # of the point at which it is taken
_INVERSE_BITS = 256  # far more than the Jacobian's, so that they never decide
_DECIMAL = re.compile(rf"-?[0-9]{{1,6}}\.([0-9]{{1,{MAX_DIGITS + SPARE_PLACES}}})")


@dataclass(frozen=True)
class Enclosure:
    """An exact admissible solution lies within `radius` of every stored entry of c and R."""

    radius: Fraction
    system: System
    centre: tuple[tuple[int, ...], ...]  # L, in units of the last decimal place
    places: int
    unknowns: tuple[int, ...]  # positions in L, counted from 0 row after row

    @property
    def rank(self) -> int:
        """The number of normals for each Brownian motion and step: the columns of L."""
        return len(self.centre[0])

    @property
    def factor(self) -> tuple[tuple[float, ...], ...]:
        """The solution's L in floats: R = L Lᵀ, and the first column is c."""
        return tuple(tuple(entry / 10**self.places for entry in row) for row in self.centre)

    def to_json(self) -> dict[str, Any]:
        """The evidence that `check_enclosure` reads."""
        return {
            "method": "krawczyk",
            "system": _name(self.system),
            "radius": _rounded_up(self.radius),
            "factor": [[decimal_text(entry, self.places) for entry in row] for row in self.centre],
            "unknowns": list(self.unknowns),
        }

    def __str__(self) -> str:
        return f"an exact solution with {self.rank} normals lies within {_rounded_up(self.radius)}"


def check_enclosure(
    c: Sequence[Fraction], R: Sequence[Sequence[Fraction]], degree: int, evidence: Mapping[str, Any]
) -> Enclosure | None:
    """Prove the enclosure again from its evidence. None if that fails or states anything else."""
    if not isinstance(evidence, Mapping):
        return None
    factor, unknowns = evidence.get("factor"), evidence.get("unknowns")
    if not (_is_list_of(list, factor) and _is_list_of(int, unknowns)):
        return None
    assert isinstance(factor, list) and isinstance(unknowns, list)
    if not (factor and all(row and _is_list_of(str, row) for row in factor)):
        return None
    if not all(_DECIMAL.fullmatch(entry) for row in factor for entry in row):
        return None
    centre = [[int(entry.replace(".", "")) for entry in row] for row in factor]
    places = len(factor[0][0].split(".")[1])
    for system in systems(degree):
        if _name(system) == evidence.get("system"):
            enclosure = prove_enclosure(c, R, system, centre, places, unknowns)
            if enclosure and enclosure.to_json() == dict(evidence):
                return enclosure
    return None


def prove_enclosure(
    c: Sequence[Fraction],
    R: Sequence[Sequence[Fraction]],
    system: System,
    centre: Matrix,
    places: int,
    unknowns: Sequence[int],
) -> Enclosure | None:
    """The enclosure that the factor centre/10^places proves, if it proves one."""
    flows, normals, scale = len(c), len(centre[0]), 10**places
    if not (
        is_in_reach(c, R)
        and [len(row) for row in centre] == [normals] * flows
        and normals <= min(flows, system.max_normals)
        and places <= max_digits(flows) + SPARE_PLACES
        and len(unknowns) == system.size(flows, normals)
        and list(unknowns) == sorted(set(unknowns) & set(range(flows * normals)))
    ):
        return None
    box = _BOX / scale
    length = sum(abs(entry) + _BOX for row in centre for entry in row) / Fraction(scale)
    # Within the box, cj moves by at most `box` and Lj·Lk by at most 2 · length · box.
    distance = max(map(abs, differences(c, R, centre, scale))) + (1 + 2 * length) * box
    if not (
        distance <= MAX_RADIUS
        and _passes_krawczyk(system, centre, places, unknowns, length)
        and reduction_holds(system, normals)
    ):
        return None
    radius = Fraction(_rounded_up(distance))
    return Enclosure(radius, system, tuple(map(tuple, centre)), places, tuple(unknowns))


def is_in_reach(c: Sequence[Fraction], R: Sequence[Sequence[Fraction]]) -> bool:
    """Whether R is square, matches c, and is within the limit on flows."""
    return 1 <= len(c) <= MAX_FLOWS and [len(row) for row in R] == [len(c)] * len(c)


def differences(
    c: Sequence[Fraction], R: Sequence[Sequence[Fraction]], L: Matrix, scale: int
) -> list[Fraction]:
    """The entries of c and then of R that belong to the factor L/scale, minus the stored ones."""
    return [Fraction(row[0], scale) - stored for row, stored in zip(L, c, strict=True)] + [
        Fraction(sum(map(mul, u, v)), scale**2) - R[j][k]
        for j, u in enumerate(L)
        for k, v in enumerate(L)
    ]


def _passes_krawczyk(
    system: System, centre: Matrix, places: int, unknowns: Sequence[int], length: Fraction
) -> bool:
    """Whether x - Y F(x) is a contraction of the box into itself, so that F has one zero there.

    In the maximum norm, that follows from |Y F(centre)| + |I - Y F'(x)| · box < box for all x in
    the box, which also makes Y regular. Y is any matrix, here nearly the inverse of J, the Jacobian
    at a shortened centre cut to `_JACOBIAN_BITS`. And |I - Y F'(x)| <= |I - Y J| + |Y| |J - F'(x)|.

    A pattern of l letters sums distinct entries of one level of the signature. These have no
    negative coefficient, and the whole level adds up to (Σ L[j,a])^l / l!. So `length`, a bound
    for Σ |L[j,a]| on the box and at the shortened centre, bounds every second derivative by
    (1 + length)^(l - 2), where l is at most the weight. Those of βj are at most 1.
    """
    size, box = len(unknowns), _BOX / 10**places
    unit = 10 ** max(0, places - _JACOBIAN_PLACES)
    shortened = [[int(Fraction(entry, unit)) for entry in row] for row in centre]  # towards 0
    jacobian = rounded_jacobian(system, shortened, 10**places // unit, unknowns, _JACOBIAN_BITS)
    inverse = _near_inverse(jacobian)
    if inverse is None:
        return False
    curvature = (1 + length) ** (system.weight - 2)
    # A bound for Σ |x - shortened centre|: the unknowns move, and all entries were shortened.
    moved = size * box + len(centre) * len(centre[0]) * Fraction(unit - 1, 10**places)
    variation = size * (Fraction(1, 2**_JACOBIAN_BITS) + curvature * moved)
    contraction = _norm(_identity(size) - inverse * jacobian) + _norm(inverse) * variation
    step = _norm(inverse * residual_column(system, centre, 10**places))
    return bool(step + contraction * box < box)


def rounded_jacobian(
    system: System, L: Matrix, scale: int, unknowns: Sequence[int], bits: int
) -> Any:
    """The derivatives by the unknowns at L/scale, each rounded down to a multiple of 2^-bits."""
    rows = [
        [(row[at].numerator << bits) // row[at].denominator for at in unknowns]
        for row in system.jacobian(L, scale)
    ]
    return fmpq_mat(rows) / (1 << bits)


def residual_column(system: System, L: Matrix, scale: int) -> Any:
    """The residuals at L/scale as an exact column vector."""
    return fmpq_mat([[fmpq(*x.as_integer_ratio())] for x in system.residuals(L, scale)])


def _near_inverse(matrix: Any) -> Any:
    """An inverse in binary fractions, or None. The exact one would have thousands of digits."""
    before, ctx.prec = ctx.prec, _INVERSE_BITS
    try:
        found = arb_mat(matrix).solve(arb_mat(_identity(matrix.nrows())), algorithm="approx")
    except ZeroDivisionError:
        return None
    finally:
        ctx.prec = before
    parts = ([entry.mid().man_exp() for entry in row] for row in found.tolist())
    return fmpq_mat([[digits * fmpq(2) ** int(power) for digits, power in row] for row in parts])


def _identity(size: int) -> Any:
    return fmpq_mat([[int(j == k) for k in range(size)] for j in range(size)])


def decimal_text(units: int, places: int) -> str:
    """The number units/10^places with all its places.

    >>> decimal_text(-250, 4)
    '-0.0250'
    """
    whole, part = divmod(abs(units), 10**places)
    return f"{'-' if units < 0 else ''}{whole}.{part:0{places}d}"


def _name(system: System) -> str:
    return "balanced" if system.balanced else "general"


def _norm(matrix: Any) -> Fraction:
    return as_fraction(max(sum(map(abs, row), fmpq(0)) for row in matrix.tolist()))


def _rounded_up(value: Fraction) -> str:
    return f"{Context(prec=2, rounding=ROUND_CEILING).divide(*value.as_integer_ratio()):.1e}"


def _is_list_of(kind: type, value: object) -> bool:
    return isinstance(value, list) and all(type(item) is kind for item in value)
