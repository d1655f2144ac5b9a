"""Tableaux that have passed the checker: the only kind that the simulator takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from os import PathLike
from typing import Literal, NoReturn

from freelie.errors import InputError
from verify.tableaux.catalogue import catalogue_tableau, tableau_names
from verify.tableaux.orders import Examination, Order
from verify.tableaux.tableau import MAX_ORDER, Tableau

# A residual in a condition is a bias that no number of steps removes, and no error bar shows.
MAX_RESIDUAL = 1e-10


@dataclass(frozen=True, init=False)
class VerifiedTableau:
    """A Runge-Kutta method in floats, with its checked order. Made by `verified_tableau` only."""

    name: str
    order: int
    proof: Literal["exact", "numerical"]
    explicit: bool
    stages: int
    A: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    c: tuple[float, ...]

    def __init__(self, *args: object, **fields: object) -> None:
        raise TypeError("a VerifiedTableau is made only by verified_tableau()")

    def __init_subclass__(cls) -> NoReturn:
        raise TypeError("VerifiedTableau cannot be subclassed")

    def __str__(self) -> str:
        return f"{self.name}: order {self.order} ({self.proof}), {self.stages} stages"


def verified_tableau(
    method: str | PathLike[str] | Tableau | VerifiedTableau | object,
) -> VerifiedTableau:
    """Check a method, given as for `load_tableau`, and refuse it unless its claims hold.

    >>> print(verified_tableau("butcher7"))
    butcher7: order 7 (exact), 9 stages
    """
    if isinstance(method, VerifiedTableau):
        return method
    if isinstance(method, str) and method in tableau_names():
        return _from_catalogue(method)
    from verify.tableaux.check import check_tableau

    verdict = check_tableau(method, suggest=False)
    weights, embedded = verdict.weights, verdict.embedded
    found = Order(weights.order_at_least, weights.exact, weights.max_residual, None, True)
    return _verify(
        verdict.tableau, found, verdict.row_sums_match, embedded.order_at_least if embedded else 0
    )


@cache
def _from_catalogue(name: str) -> VerifiedTableau:
    """Only the claims are checked, since finding the first failure would slow every start."""
    tableau = catalogue_tableau(name)
    examination, claim = Examination(tableau), tableau.embedded_order
    embedded = examination.order("b_embedded", claim).order if claim else 0
    found = examination.order("b", tableau.order or MAX_ORDER)
    return _verify(tableau, found, not examination.wrong_nodes(), embedded)


def _verify(tableau: Tableau, found: Order, nodes_match: bool, embedded: int) -> VerifiedTableau:
    name, needed = tableau.name or "the tableau", tableau.order or 1
    fault = None
    if found.order < needed:
        fault = f"it has order {found.order}, not {needed}"
    elif not nodes_match:
        fault = "c is not the row sums of A"
    elif embedded < (claim := tableau.embedded_order or 0):
        fault = f"its embedded weights do not have order {claim}"
    elif found.max_residual > MAX_RESIDUAL:
        fault = f"its conditions hold only to {found.max_residual:.1e}, so it needs more digits"
    if fault:
        raise InputError(f"{name} cannot be used: {fault}. `freelie tableau` gives the details.")
    verified = object.__new__(VerifiedTableau)
    verified.__dict__.update(
        name=name,
        order=found.order,
        proof="exact" if found.exact else "numerical",
        explicit=tableau.explicit,
        stages=tableau.stages,
        A=tuple(tuple(float(x.value) for x in row) for row in tableau.A),
        b=tuple(float(x.value) for x in tableau.b),
        c=tuple(float(sum(x.value for x in row)) for row in tableau.A),
    )
    return verified
