"""The bound on a value from sparse grids on ever finer time grids.

It is that of `numerics.estimation.bounds`, with each quadrature's estimated error E where that
has a quantile times a standard error. Let Y be the value with n steps, d its difference from that
with n/r, and p the order of the bias, so that k |d| is left, with k = 1/(r^p - 1). Perhaps a finer
grid gave the difference d'. The error is the larger of

    bias    E(Y) + k (|d| + E(d))
    check   (1 + k')/3 · (|d'| + E(d'))
"""

from dataclasses import dataclass, replace

import numpy as np

from numerics.core.arrays import Floats
from numerics.estimation.allocation import AS_PROVED
from numerics.estimation.bounds import GROSS

#: The orders among which the observed one is looked up. Below the first, the values have stalled.
_ORDERS = np.linspace(0.15, 8, 158)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One way to estimate the payoffs, which are the last axis of each array."""

    value: Floats
    #: As observed, or NaN.
    order: Floats
    bias: Floats
    #: The part of it that better quadratures would not explain away.
    certain_bias: Floats
    #: Of the two bounds: the fixed part, and by level the factor on its error E.
    fixed: Floats
    factors: Floats
    quadrature_error: Floats
    error: Floats


def candidates(
    steps: Floats, values: Floats, errors: Floats, prior: float, proved: int
) -> list[Candidate]:
    """From three levels or more, by level and payoff. `prior` is the order until one is seen."""
    plain = np.eye(len(values))
    found = _of_sequence(plain, steps, values, errors, prior, proved)
    if len(values) > 3 and (np.abs(found[0].order - proved) < AS_PROVED).all():
        gains = (steps[1:, None] / steps[:-1, None]) ** proved  # Romberg's step
        members = (gains * plain[1:] - plain[:-1]) / (gains - 1)
        middles = np.sqrt(steps[1:] * steps[:-1])
        extrapolated = _of_sequence(members, middles, values, errors, proved, proved + 1)
        found += [replace(candidate, order=found[0].order) for candidate in extrapolated]
    return found


def _order_of(steps: Floats, quotient: Floats) -> Floats:
    """The p for which C n^-p on three grids has this quotient of its differences; 0 if none."""
    coarse, middle, fine = steps[:, None] ** -_ORDERS
    return np.asarray(np.interp(quotient, (coarse - middle) / (middle - fine), _ORDERS, left=0))


def _of_sequence(
    members: Floats, steps: Floats, values: Floats, errors: Floats, prior: float, proved: int
) -> list[Candidate]:
    """The last member, and the one before with the last as a check."""
    changes = np.diff(members, axis=0)
    differences, doubts = changes @ values, np.abs(changes) @ errors
    sizes = np.abs(differences)
    least, most = np.maximum(sizes - doubts, 0), sizes + doubts
    slowest, fastest = (
        _order_of(steps[-3:], q) for q in (least[-2] / most[-1], most[-2] / least[-1])
    )
    steady = (least[-2:] > 0).all(0) & (differences[-1] * differences[-2] > 0)
    seen = np.where(steady, _order_of(steps[-3:], sizes[-2] / sizes[-1]), np.nan)
    # The prior holds unless the differences rule it out, or steadily show more.
    order = np.fmin(np.maximum(prior, steady * slowest), np.fmin(fastest, proved))
    ratios = steps[1:] / steps[:-1]
    k = 1 / (ratios[:, None] ** np.maximum(order, _ORDERS[0]) - 1)

    def candidate(m: int, floor: Floats, check: Floats) -> Candidate:
        bias, certain = (
            np.where(order > 0, np.maximum(k[m] * size[m], floor), np.inf)
            for size in (sizes, least)
        )
        own = np.abs(members[m])[:, None] + k[m] * np.abs(changes[m])[:, None]
        factors = np.array([own, check * np.abs(changes[-1])[:, None]])
        fixed = np.array([bias, check * sizes[-1]])
        error = (fixed + (factors * errors).sum(1)).max(0)
        quadrature = np.abs(members[m]) @ errors
        return Candidate(
            members[m] @ values, seen, bias, certain, fixed, factors, quadrature, error
        )

    # A difference can be small by luck, so the bias before it sets a floor.
    floors = np.vstack([0 * order, k[:-1] * least[:-1] / ratios[1:, None] ** proved])
    return [
        candidate(-1, floors[-1], 0 * order),
        candidate(-2, np.maximum(floors[-2], (1 + k[-1]) * least[-1]), (1 + k[-1]) / GROSS),
    ]
