"""Fit Heston's five parameters to six prices, with derivatives from the simulator."""

from functools import cache

import numpy as np
from scipy.optimize import least_squares

from numerics import Problem, simulate

NAMES = "v", "kappa", "theta", "xi", "rho"
STRIKES = 85, 100, 115
# Calls by maturity, from Heston's formula with (0.04, 1.5, 0.06, 0.5, -0.6).
QUOTES = {0.5: (16.4454, 5.5876, 0.7910), 2.0: (20.9675, 11.8069, 5.6805)}

heston = Problem(
    equations={"dS": "sqrt(v)*S*dW1", "dv": "kappa*(theta - v)*dt + xi*sqrt(v)*dW2"},
    correlation="rho",
    initial={"S": 100, "v": 0.05},
    parameters={"kappa": 1, "theta": 0.05, "xi": 0.4, "rho": -0.4},
    T=1,
    calculus="ito",
    expectations={f"call{K}": f"max(S - {K}, 0)" for K in STRIKES},
)
CALLS = list(heston.expectations)
# The prices decide where the fit ends. The derivatives only lead the way, and may be rough.
TOLERANCES = {"tol": dict.fromkeys(CALLS, 0.01) | {"*": 0.05}, "rtol": {"*": 0.05}}


@cache
def runs_at(point):
    problem = heston.with_values(dict(zip(NAMES, point, strict=True)))
    return [simulate(problem.with_values(T=T), wrt=NAMES, **TOLERANCES) for T in QUOTES]


def residuals(x):
    prices = [[run[call].value for call in CALLS] for run in runs_at(tuple(x))]
    return np.ravel(np.subtract(prices, list(QUOTES.values())))


def jacobian(x):
    runs = runs_at(tuple(x))
    return [[run[f"d{call}/d{name}"].value for name in NAMES] for run in runs for call in CALLS]


def stop_within_tolerance(x):
    return residuals(x) if np.abs(residuals(x)).max() > 0.01 else 0 * residuals(x)


fit = least_squares(
    stop_within_tolerance,
    [0.05, 1, 0.05, 0.4, -0.4],
    jacobian,
    bounds=([0.001, 0.1, 0.001, 0.05, -0.95], [0.5, 5, 0.5, 1.5, 0.95]),
    x_scale=[0.01, 1, 0.01, 0.2, 0.2],
    max_nfev=12,
)
print(", ".join(f"{name} = {value:.3f}" for name, value in zip(NAMES, fit.x, strict=True)))
print(f"{fit.nfev} evaluations; the largest misfit is {np.abs(residuals(fit.x)).max():.4f}")
print("converged" if fit.cost == 0 else "NOT converged")
