"""What `verify` exports for the simulator, which imports none of its other modules.

These names are no part of the public interface.
"""

from typing import TYPE_CHECKING

from freelie._lazy import lazy_exports

if TYPE_CHECKING:
    from verify.boundary import verified_boundary_step
    from verify.methods.symmetric import symmetric_splitting
    from verify.schemes.coefficients import EulerStep, GaussianFlows, Splitting
    from verify.schemes.paper import printed_equations
    from verify.schemes.verified import VerifiedScheme, verified_scheme
    from verify.square_root import SquareRootStep, verified_square_root_step
    from verify.tableaux.catalogue import butcher7_as_printed
    from verify.tableaux.extrapolated import extrapolated_midpoint
    from verify.tableaux.verified import VerifiedTableau, verified_tableau

__all__ = [
    "EulerStep",
    "GaussianFlows",
    "Splitting",
    "SquareRootStep",
    "VerifiedScheme",
    "VerifiedTableau",
    "butcher7_as_printed",
    "extrapolated_midpoint",
    "printed_equations",
    "symmetric_splitting",
    "verified_boundary_step",
    "verified_scheme",
    "verified_square_root_step",
    "verified_tableau",
]

__getattr__ = lazy_exports(
    "verify",
    {
        "boundary": ["verified_boundary_step"],
        "methods.symmetric": ["symmetric_splitting"],
        "schemes.coefficients": ["EulerStep", "GaussianFlows", "Splitting"],
        "schemes.paper": ["printed_equations"],
        "schemes.verified": ["VerifiedScheme", "verified_scheme"],
        "square_root": ["SquareRootStep", "verified_square_root_step"],
        "tableaux.catalogue": ["butcher7_as_printed"],
        "tableaux.extrapolated": ["extrapolated_midpoint"],
        "tableaux.verified": ["VerifiedTableau", "verified_tableau"],
    },
)
