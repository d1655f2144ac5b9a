"""Slips that would otherwise give the answer to another problem."""

import pytest
import sympy

from freelie import InputError


@pytest.mark.parametrize(
    ("payoff", "more", "message"),
    [
        ("max(S - 4,500, 0)", {}, "a comma"),
        ("S(1 - fee)", {"parameters": {"fee": 0.02}}, r"S\*\(...\) or at"),
        ("S(1e-12) > 0", {}, "too close to 0"),
        ("E[S]", {}, "Leave E"),
        ("S_T", {}, "own name means its value at T"),
        ("integrate(S)", {}, "add a state"),
        ("E", {"dE": sympy.sympify("-E*dt + dW")}, "SymPy's constant E"),
        (
            "S",
            {"dv": "dW_v", "dr": "dW_r", "correlation": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]},
            "could be in any order",
        ),
    ],
)
def test_a_slip_is_refused_with_its_fix(sde, payoff, more, message):
    with pytest.raises(InputError, match=message):
        sde(payoff, dS="S*dW", **more)
