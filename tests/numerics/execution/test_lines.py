"""Integrating a payoff along a line, against quadrature by SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from numerics.execution.lines import integrate, rule_with
from numerics.execution.model import Model
from numerics.stepping.methods import methods_for

PAYOFFS = {
    "max(X - 1.1, 0)": (lambda x: max(x - 1.1, 0), [1.1]),
    "X > 0.7": (lambda x: x > 0.7, [0.7]),
    "X > -1": (lambda x: 1, []),
    "max(X - 500, 0)": (lambda x: 0, []),
    "max(X - 1, 0) - 2*max(X - 1.2, 0) + X^2": (
        lambda x: max(x - 1, 0) - 2 * max(x - 1.2, 0) + x * x,
        [1, 1.2],
    ),
    "X*(abs(X - 1) < 0.3)": (lambda x: x * (abs(x - 1) < 0.3), [0.7, 1.3]),
    "(X - 1)^2 > 0.09": (lambda x: (x - 1) ** 2 > 0.09, [0.7, 1.3]),
    "min(max(X, 0.9), 1.4)": (lambda x: min(max(x, 0.9), 1.4), [0.9, 1.4]),
}


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_no_root_several_roots_and_several_strikes(sde, payoff):
    problem, (f, kinks), rule = sde(payoff, dX="dW"), PAYOFFS[payoff], rule_with(14)
    method = next(methods_for(problem, "nn", None))
    (pieces,) = Model(problem, method, "sobol").observables.pieces
    means, z = np.array([-0.3, 0.0, 0.4]), np.array([0.2, -1.5, 2.0])
    final = np.exp(means + 0.25 * rule.nodes[:, None])[None]
    with np.errstate(all="ignore"):
        totals, values = integrate(rule, pieces, method.system.numbers, final, z)
    for mean, total in zip(means, totals, strict=True):
        breaks = [(np.log(kink) - mean) / 0.25 for kink in kinks] or None
        truth = quad(lambda u, m=mean: f(np.exp(m + u / 4)) * norm.pdf(u), -9, 9, points=breaks)[0]
        assert total == pytest.approx(truth, abs=1e-7)
    assert values == pytest.approx([float(f(x)) for x in np.exp(means + z / 4)], abs=1e-9)
