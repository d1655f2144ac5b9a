"""From stored c and R to the evidence for an enclosure.

Nothing here needs to be trusted: whatever it finds goes through `prove_enclosure`.
"""

from collections.abc import Iterator, Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from itertools import accumulate, islice
from operator import mul

import numpy as np

from verify.schemes.exact import max_digits
from verify.schemes.high_order.enclosure import (
    MAX_RADIUS,
    Enclosure,
    differences,
    is_in_reach,
    prove_enclosure,
    residual_column,
    rounded_jacobian,
)
from verify.schemes.high_order.equations import System, balances, systems
from verify.schemes.high_order.family import Equations
from verify.schemes.high_order.quadrature import Array
from verify.schemes.high_order.signature import Matrix

# A solver that stops at a residual of one unit in the last place is off by the condition number.
SLACK = 10**6
_GUARD_PLACES = 4
_LEAST_PLACES = 30


def enclose(
    c: Sequence[Fraction], R: Sequence[Sequence[Fraction]], degree: int, ulp: Fraction
) -> Enclosure | None:
    """Prove that an exact scheme of this degree lies next to c and R, whose precision is `ulp`.

    None if no proof was found with a radius of at most `SLACK` · ulp, and at most `MAX_RADIUS`.
    That is so for a wrong scheme, but also for a degree above 9, for one in which c is not R·1,
    and where both systems are singular.
    """
    if not (systems(degree) and is_in_reach(c, R)) or ulp <= 0:
        return None
    ulp = max(ulp, Fraction(1, 10 ** max_digits(len(c))))
    tolerance = min(SLACK * ulp, MAX_RADIUS)
    if max(abs(entry) for row in (c, *R) for entry in row) > 10**6:
        return None  # the floating-point steps would overflow
    places = max(len(str(int(1 / ulp))) + _GUARD_PLACES, _LEAST_PLACES)
    scale = 10**places
    rough = 100 * tolerance  # Cholesky's method amplifies the rounding
    for L in islice(factors(R, places), systems(degree)[0].max_normals):
        misfit = max(map(abs, differences(c, R, L, scale)))
        if misfit > rough:
            continue
        for system in systems_at(degree, L, scale, rough):
            if nearest := _nearest_solution(c, R, system, L, scale):
                start, unknowns = nearest
                centre = refine(system, start, places, unknowns, places)
                enclosure = centre and prove_enclosure(c, R, system, centre, places, unknowns)
                if enclosure and enclosure.radius <= tolerance:
                    return enclosure
        if misfit <= tolerance:
            break  # a further column would be made of rounding errors
    return None


def systems_at(degree: int, L: Matrix, scale: int, tolerance: Fraction) -> list[System]:
    """The systems that L/scale may solve. The general one is singular where L is balanced."""
    if all(abs(balance) <= tolerance for balance in balances(L, scale)):
        return systems(degree)[::-1]
    return systems(degree)[:1]


def factors(R: Sequence[Sequence[Fraction]], places: int) -> Iterator[list[list[int]]]:
    """Cholesky's factors of R with 1, 2, ... columns, in units of 10^-places.

    The pivots are combinations of flows, so that the early normals matter most, as quasi-random
    points need: first the whole increment, then its integral over time, and then always the
    intermediate point with the most variance left.
    """
    flows = len(R)
    context = Context(prec=places + _GUARD_PLACES)
    rest = [[context.divide(*entry.as_integer_ratio()) for entry in row] for row in R]
    columns: list[list[Decimal]] = []
    for _ in range(flows):
        with localcontext(context):
            pivots = [[Decimal(j <= k) for j in range(flows)] for k in range(flows)]
            if not columns:
                pivots = pivots[-1:]
            elif len(columns) == 1:
                c = columns[0]
                pivots = [[end - part / 2 for end, part in zip(accumulate(c), c, strict=True)]]
            images = [[sum(map(mul, row, pivot), Decimal(0)) for row in rest] for pivot in pivots]
            variances = [
                sum(map(mul, *pair), Decimal(0)) for pair in zip(pivots, images, strict=True)
            ]
            if max(variances) <= 0:
                return
            best = _first_of_largest([float(value / max(variances)) for value in variances])
            column = [entry / variances[best].sqrt() for entry in images[best]]
            rest = [
                [entry - column[j] * column[k] for k, entry in enumerate(row)]
                for j, row in enumerate(rest)
            ]
            columns.append(column)
            factor = [[round(part[j].scaleb(places)) for part in columns] for j in range(flows)]
        yield factor


def choose_unknowns(jacobian: Array) -> list[int] | None:
    """Entries of L for which the Jacobian is square and regular, by pivoting, if there are any."""
    rest, chosen = jacobian.copy(), []
    for _ in range(len(rest)):
        sizes = np.linalg.norm(rest, axis=0)
        if sizes.max() <= 1e-12 * np.abs(jacobian).max():
            return None
        chosen.append(best := _first_of_largest(list(sizes)))
        direction = rest[:, best] / sizes[best]
        rest -= np.outer(direction, direction @ rest)
    return sorted(chosen)


def refine(
    system: System, L: Matrix, places: int, unknowns: Sequence[int], wanted: int
) -> list[list[int]] | None:
    """Newton's method for the unknowns, from L/10^places to `wanted` >= places decimal places."""
    normals = len(L[0])
    entries = [entry for row in L for entry in row]
    jacobian = None
    for _ in range(20):
        rows = [entries[at : at + normals] for at in range(0, len(entries), normals)]
        if jacobian is None:
            jacobian = rounded_jacobian(system, rows, 10**places, unknowns, 4 * places)
        try:
            step = jacobian.solve(residual_column(system, rows, 10**places)).entries()
        except ZeroDivisionError:
            return None
        if max(map(abs, step)) > 1:
            return None
        if max(map(abs, step)) * 10 ** (wanted // 3) > 1 or 3 * places < wanted:
            jacobian = None  # one that has a third of the digits serves for the remaining steps
        finer = min(2 * places, wanted)
        moves = [int((2 * move * 10**finer + 1).floor()) // 2 for move in step]
        if places == wanted and not any(moves):
            return rows
        entries = [entry * 10 ** (finer - places) for entry in entries]
        for at, move in zip(unknowns, moves, strict=True):
            entries[at] -= move
        places = finer
    return None


def _nearest_solution(
    c: Sequence[Fraction], R: Sequence[Sequence[Fraction]], system: System, L: Matrix, scale: int
) -> tuple[list[list[int]], list[int]] | None:
    """One Gauss-Newton step to the solution whose c and R are closest, and the unknowns there.

    Freezing the free parameters where Cholesky leaves them would multiply the rounding of the
    stored digits by the condition number.
    """
    factor = np.array([[entry / scale for entry in row] for row in L])
    jacobian = Equations(system, *factor.shape).jacobian(factor)
    unknowns = choose_unknowns(jacobian)
    if unknowns is None:
        return None
    errors = [*system.residuals(L, scale), *differences(c, R, L, scale)]
    unit = max(*map(abs, errors), Fraction(1, scale))  # the errors may be too small for floats
    residuals, misfit = np.split(
        np.array([float(error / unit) for error in errors]), [len(unknowns)]
    )
    moves = np.eye(factor.size).reshape(-1, *factor.shape)
    products = moves @ factor.T
    slopes = np.hstack(
        [moves[:, :, 0], (products + products.transpose(0, 2, 1)).reshape(factor.size, -1)]
    ).T
    step = np.linalg.lstsq(jacobian, -residuals, rcond=1e-15)[0]
    tangents = np.linalg.svd(jacobian)[2][len(unknowns) :].T
    if tangents.size:
        left, sizes, right = np.linalg.svd(slopes @ tangents, full_matrices=False)
        useful = sizes > 1e-5  # the others rotate the normals, which moves neither c nor R
        amounts = (misfit + slopes @ step) @ left[:, useful] / sizes[useful]
        step -= tangents @ (amounts @ right[useful])
    moved = [
        [entry + round(Fraction(move) * unit * scale) for entry, move in zip(*rows, strict=True)]
        for rows in zip(L, step.reshape(factor.shape), strict=True)
    ]
    return moved, unknowns


def _first_of_largest(sizes: Sequence[float]) -> int:
    """Symmetric schemes have ties, which round-off must not decide."""
    return next(at for at, size in enumerate(sizes) if size >= 0.99 * max(sizes))
