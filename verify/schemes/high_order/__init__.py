"""Schemes of weak orders 3 and 4: a search, a rigorous proof, and the shipped `nn3` and `nn4`.

The proof is `patterns`, `signature`, `equations`, `reduction` and `enclosure`, in integers and
fractions. The other modules only find its input.
"""

from typing import TYPE_CHECKING

from freelie._lazy import lazy_exports

if TYPE_CHECKING:
    from verify.schemes.high_order.enclosure import Enclosure, check_enclosure
    from verify.schemes.high_order.search import search_schemes
    from verify.schemes.high_order.shipped import shipped_scheme
    from verify.schemes.high_order.witness import enclose

__all__ = ["Enclosure", "check_enclosure", "enclose", "search_schemes", "shipped_scheme"]

__getattr__ = lazy_exports(
    __name__,
    {
        "enclosure": ["Enclosure", "check_enclosure"],
        "search": ["search_schemes"],
        "shipped": ["shipped_scheme"],
        "witness": ["enclose"],
    },
)
