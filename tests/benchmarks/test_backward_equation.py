"""The solver against closed forms. It must be accurate, and know how accurate it is."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from judge import closed_forms, transforms
from judge.backward import half_line, interval, line
from judge.questions import Model
from judge.truth import exact
from scipy.special import eval_legendre, hyp1f1
from scipy.stats import ncx2


def scalar(equation, start, horizon, **more):
    return Model({"X": equation}, {"X": start}, horizon, **more)


def agree(question, other, within=1e-6):
    found = question.truth
    assert abs(found.value - other.value) <= found.accuracy + other.accuracy
    assert found.accuracy + other.accuracy < within * abs(other.value)


def agree_on_options(model, axis, strike, options, breaks=()):
    payoffs = {"max(X - K, 0)": options.call, "max(K - X, 0)": options.put}
    for payoff, truth in (payoffs | {"X > K": options.digital}).items():
        agree(model.solved(payoff, axis, breaks, K=strike), truth, 1e-5)


def test_ornstein_uhlenbeck():
    options = closed_forms.normal(exp(-2), 0.25 * (1 - exp(-4)) / 4, 0.3)
    agree_on_options(scalar("-2*X*dt + dW/2", 1, 1), line(-3, 4), 0.3, options)


def test_black_scholes_in_stratonovich_form():
    model = scalar("0.005*X*dt + 0.3*X*dW", 100, 2, calculus="stratonovich")
    options = closed_forms.lognormal(100 * exp(0.1), 0.18, 100)
    agree_on_options(model, half_line(20, 5000), 100, options)


@pytest.mark.parametrize("beta", [0.1, 0.5, 0.8])
def test_cev_is_absorbed(beta):
    model, axis = scalar("0.03*X*dt + 0.8*X^b*dW", 1, 5, b=beta), half_line(1, 3000)
    law = closed_forms.CEV(1, 0.03, 0.8, beta, 5)
    agree_on_options(model, axis, 1.2, law.options(1.2))
    # Near an exponent of 1, absorption converges at an order below 1, and the accuracy must say so.
    agree(model.solved("X <= 0", axis), exact(law.absorbed), 1e-5 if beta <= 0.5 else 0.02)


def test_cev_above_one_loses_mean():
    law = closed_forms.CEV(1, 0.03, 0.8, 2, 2)
    assert law.mean < 0.7 * law.forward
    # 1/X is a Bessel process of dimension 3, so 1/X² has polynomial coefficients.
    model, axis = scalar("(3*0.64 - 0.06*X)*dt + 1.6*sqrt(X)*dW", 1, 2), half_line(1, 150)
    options = law.options(0.5)
    agree(model.solved("X < K", axis, K=4), options.digital)
    agree(model.solved("(X > K)*(0.5 - 1/sqrt(max(X, K)))", axis, K=4), options.put)
    mean = ncx2.expect(lambda y: y**-0.5, (3, 1 / 1.28))
    assert closed_forms.CEV(1, 0, 0.8, 2, 2).mean == pytest.approx(mean / sqrt(1.28), rel=1e-6)


@pytest.mark.parametrize("feller", [0.1, 0.5, 1, 5])
def test_cir_is_pushed_back(feller):
    kappa, theta, start, horizon = 0.7, 0.05, 0.02, 3
    variance = 2 * kappa * theta / feller
    model = scalar("k*(m - X)*dt + sqrt(v*X)*dW", start, horizon, k=kappa, m=theta, v=variance)
    axis, scale = half_line(theta, 30), variance * (1 - exp(-kappa * horizon)) / (4 * kappa)
    law = ncx2(2 * feller, start * exp(-kappa * horizon) / scale, scale=scale)
    agree(model.solved("X > K", axis, K=0.03), exact(law.sf(0.03)), 1e-5)
    agree(model.solved("sqrt(X)", axis), exact(law.expect(sqrt, epsabs=1e-12)), 1e-4)
    h = sqrt(kappa**2 + 2 * variance)
    below = 2 * h + (kappa + h) * (exp(h * horizon) - 1)
    level = (2 * h * exp((kappa + h) * horizon / 2) / below) ** feller
    agree(model.bond(axis), exact(level * exp(-2 * (exp(h * horizon) - 1) / below * start)))


def test_vasicek_bond():
    bond = scalar("0.3*(0.05 - X)*dt + 0.02*dW", 0.01, 10).bond(line(-0.3, 0.4))
    agree(bond, closed_forms.vasicek_bond(0.01, 0.3, 0.05, 0.02, 10))


def test_fixation_follows_kimuras_series():
    p, n = 0.3, np.arange(1, 30)
    terms = (eval_legendre(n - 1, 1 - 2 * p) - eval_legendre(n + 1, 1 - 2 * p)) / 2
    fixed = p + np.sum((-1.0) ** n * terms * np.exp(-n * (n + 1) / 2))
    agree(scalar("sqrt(X*(1 - X))*dW", p, 1).solved("X >= 1", interval(0, 1)), exact(fixed))


def test_fixation_under_selection():
    model = scalar("3*X*(1 - X)*dt + sqrt(X*(1 - X))*dW", 0.05, 30)
    agree(model.solved("X >= 1", interval(0, 1)), exact((1 - exp(-0.3)) / (1 - exp(-6))))


def test_a_frozen_process_leaves_by_the_scale_function():
    model = scalar("(abs(X) < 1)*(dt/2 + dW)", 0, 30)
    agree(model.solved("X >= 1", interval(-1, 1)), exact(1 / (1 + exp(-1))))


def test_oscillating_brownian_motion():
    """From the switch, X is above it with chance a/(a + b), and then half normal."""
    model, axis = scalar("if(X < 0, a, b)*dW", 0, 2, a=0.4, b=1.3), line(-6, 16)
    agree(model.solved("X > 0", axis), exact(0.4 / 1.7))
    agree(model.solved("max(X, 0)", axis), exact(0.4 / 1.7 * 1.3 * sqrt(4 / pi)))


@pytest.mark.parametrize(("above", "sigma"), [(0.4, 0.5), (2, 0.15)])
def test_a_drift_that_switches_agrees_with_its_laplace_transform(above, sigma):
    model, axis = scalar("if(X < 1, 1, b)*dt + s*dW", 0, 2, b=above, s=sigma), line(-3, 8)
    mean, options = transforms.switched_drift(1, above, sigma, 1, 2, 1 + above)
    agree(model.solved("X", axis, [1]), mean)
    agree(model.solved("max(X - K, 0)", axis, [1], K=1 + above), options.call, 1e-3)
    agree(model.solved("max(K - X, 0)", axis, [1], K=1 + above), options.put, 1e-3)
    agree(model.solved("X > K", axis, [1], K=1 + above), options.digital, 1e-3)


def test_a_cut_that_is_too_close_counts_against_the_accuracy():
    found = scalar("dW", 0, 1).solved("X^2", line(-2.5, 2.5)).truth
    assert 1e-3 < abs(found.value - 1) <= found.accuracy


def test_a_grid_that_is_too_coarse_counts_against_the_accuracy():
    found = scalar("dt + 0.003*dW", 0, 1).solved("X > K", line(-1, 2), K=1.003).truth
    truth = closed_forms.normal(1, 0.003**2, 1.003).digital
    assert 1e-4 < abs(found.value - truth.value) <= found.accuracy


def test_weak_mutation_leads_to_wrights_stationary_law():
    """Its density is exp(2sx) x^(2u - 1) (1 - x)^(2v - 1), infinite at both ends."""
    equation = "(4*X*(1 - X) + 0.06*(1 - X) - 0.25*X)*dt + sqrt(X*(1 - X))*dW"
    mean = 0.12 / 0.62 * hyp1f1(1.12, 1.62, 8) / hyp1f1(0.12, 0.62, 8)
    agree(scalar(equation, 0.05, 100).solved("X", interval(0, 1)), exact(mean))
