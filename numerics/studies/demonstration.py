"""The whole chain on the paper's problem: derive, solve, prove, price."""

from dataclasses import dataclass
from typing import Any

from freelie import Expansion, expand_words
from freelie.shared import columns
from numerics.estimation.result import Simulation
from numerics.simulation import simulate
from numerics.studies.paper import OPTION, TRUE_VALUE
from verify import SchemeVerdict, Solutions, TableauVerdict, check_tableau, prove, solve

_TOLERANCE = 1e-4
_SHOWN_EQUATIONS = 4


@dataclass(frozen=True)
class Demonstration:
    equations: Expansion
    solutions: Solutions
    schemes: dict[str, SchemeVerdict]
    tableaux: dict[str, TableauVerdict]
    prices: dict[str, Simulation]

    @property
    def holds(self) -> bool:
        verdicts: tuple[Any, ...] = (*self.schemes.values(), *self.tableaux.values())
        priced = all(price.converged for price in self.prices.values())
        return self.solutions.status == "solved" and all(v.holds for v in verdicts) and priced

    def to_json(self) -> dict[str, Any]:
        return {
            "holds": self.holds,
            "equations": self.equations.to_json(),
            "solutions": self.solutions.to_json(),
            **{
                part: {name: item.to_json() for name, item in getattr(self, part).items()}
                for part in ("schemes", "tableaux", "prices")
            },
        }

    def __str__(self) -> str:
        words = self.equations.words
        shown = [
            (" ".join(f"v{i}" for i in w.word), f"{w.coefficient} = {w.target}")
            for w in words[:_SHOWN_EQUATIONS]
        ]
        proofs = [
            (name, f"weak order {verdict.weak_order}", f"{verdict.proof} proof")
            for name, verdict in self.schemes.items()
        ] + [
            (
                name,
                f"Runge-Kutta order {verdict.order}",
                "exact proof" if verdict.exact else "rounded",
            )
            for name, verdict in self.tableaux.items()
        ]
        prices = [
            (
                f"{name} with {price.rk}",
                str(price["call"]),
                f"standard error {price['call'].standard_error:.1e}",
                f"{price.seconds:.2f} s",
            )
            for name, price in self.prices.items()
        ]
        sections = {
            "1. Derive E[exp(Z1) exp(Z2)] = exp(v0 + ½ Σ vi²), word by word to degree 5": (
                f"{columns(shown)}\n... {len(words)} equations, for any number of Brownian motions"
            ),
            f"2. Solve: {self.solutions.status}, with no other solution"
            if self.solutions.complete
            else f"2. Solve: {self.solutions.status}": "\n".join(
                f"{name} = {value}"
                for name, value in self.solutions.solutions[0].items()
                if str(value) != name
            ),
            "3. Prove the paper's scheme (nn: c1 = 1/2), a third-order one, and two tableaux": (
                columns(proofs)
            ),
            f"4. Price the paper's Asian call in the Heston model to {_TOLERANCE:g}": (
                f"{columns(prices)}\nthe pricing equation gives {TRUE_VALUE}"
            ),
        }
        return "\n\n".join(
            title + "\n   " + body.replace("\n", "\n   ") for title, body in sections.items()
        )


def demonstrate() -> Demonstration:
    """Everything is computed now; nothing is read from a stored result."""
    methods = {"nn": "butcher5", "nn3": "butcher6"}
    return Demonstration(
        expand_words(5, 2),
        solve(5, 2),
        {scheme: prove(scheme) for scheme in methods},
        {rk: check_tableau(rk) for rk in methods.values()},
        {
            scheme: simulate(OPTION, tol=_TOLERANCE, scheme=scheme, rk=rk)
            for scheme, rk in methods.items()
        },
    )
