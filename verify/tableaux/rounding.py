"""How far each entry of a tableau may be from the number that it stands for."""

from verify.judging.rounding import COMPUTED_DIGITS, MAX_DIGITS, Rounding, rounding_of
from verify.tableaux.tableau import Tableau

__all__ = ["COMPUTED_DIGITS", "MAX_DIGITS", "Rounding", "infer_rounding"]


def infer_rounding(tableau: Tableau, digits: int | None = None) -> Rounding:
    """The rounding that a tableau shows, or that of a stated number of significant digits.

    >>> rounding = infer_rounding(Tableau([["0.6667"]], ["0.25", "3/4"]))
    >>> {str(entry): size for entry, size in rounding.uncertainty.items()}
    {'A[2,1]': 0.0001, 'b[1]': 0.0001}
    """
    *parts, nodes = (
        {e: x for e, x in tableau.entries() if e.part == part}
        for part in ("A", "b", "b_embedded", "c")
    )
    return rounding_of(parts, nodes, digits)
