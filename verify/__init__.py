"""Claims and their proofs: weak approximation schemes, Runge-Kutta tableaux and other methods."""

from typing import TYPE_CHECKING

from freelie._lazy import lazy_exports

if TYPE_CHECKING:
    from verify.methods.catalogue import method_names
    from verify.methods.symmetric import symmetric_splitting
    from verify.methods.verdict import MethodVerdict
    from verify.schemes import (
        Scheme,
        SchemeVerdict,
        Solutions,
        VerifiedScheme,
        check,
        family_member,
        prove,
        scheme_names,
        solve,
        verified_scheme,
    )
    from verify.tableaux import (
        Tableau,
        TableauVerdict,
        VerifiedTableau,
        check_tableau,
        load_tableau,
        order_conditions,
        tableau_names,
        verified_tableau,
    )

__all__ = [
    "MethodVerdict",
    "Scheme",
    "SchemeVerdict",
    "Solutions",
    "Tableau",
    "TableauVerdict",
    "VerifiedScheme",
    "VerifiedTableau",
    "check",
    "check_tableau",
    "family_member",
    "load_tableau",
    "method_names",
    "order_conditions",
    "prove",
    "scheme_names",
    "solve",
    "symmetric_splitting",
    "tableau_names",
    "verified_scheme",
    "verified_tableau",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "methods.catalogue": ["method_names"],
        "methods.symmetric": ["symmetric_splitting"],
        "methods.verdict": ["MethodVerdict"],
        "schemes": [
            "Scheme",
            "SchemeVerdict",
            "Solutions",
            "VerifiedScheme",
            "check",
            "family_member",
            "prove",
            "scheme_names",
            "solve",
            "verified_scheme",
        ],
        "tableaux": [
            "Tableau",
            "TableauVerdict",
            "VerifiedTableau",
            "check_tableau",
            "load_tableau",
            "order_conditions",
            "tableau_names",
            "verified_tableau",
        ],
    },
)


def __dir__() -> list[str]:
    return __all__
