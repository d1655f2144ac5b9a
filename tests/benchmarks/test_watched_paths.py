"""True values for barriers, extremes, stops and reflecting walls, each found in two ways."""

from dataclasses import replace
from math import exp, inf, log, pi, sqrt

import numpy as np
import pytest
from judge import closed_forms, contracts, passage, transforms
from judge.backward import Wall
from judge.passage import Motion
from judge.questions import Model
from judge.scalar import Scalar
from judge.timed import Window
from judge.truth import ONE, Truth, exact


def agree(found, other, within=1e-5):
    """The two differ by no more than they admit, and they admit little."""
    gap = found - other
    assert abs(gap.value) <= gap.accuracy <= within * max(1, abs(found.value))


def brownian(mu=0.0, sigma=1.0, horizon=1.0, start=0.0):
    model = Model({"X": "mu*dt + sigma*dW"}, {"X": start}, horizon, mu=mu, sigma=sigma)
    return Scalar(model, sigma * sqrt(horizon))


PRICE = Scalar(Model({"S": "0.05*S*dt + 0.25*S*dW"}, {"S": 100}, 1, K=100), 0.25, positive=True)


def test_values_by_images_and_by_the_reflection_principle():
    call = contracts.barrier(S=100, K=100, T=1, r=0.05, sigma=0.25, U=130)
    agree(call, Truth(2.2235389914, 1e-9))
    touch = ONE - passage.knock_out(90, 0.04, 0.2, 1, 0, upper=100).digital
    agree(touch.times(exp(-0.04)), Truth(0.60495544911, 1e-9))


@pytest.mark.parametrize(("lower", "upper"), [(85, None), (None, 125), (80, 130), (92, 115)])
def test_images_agree_with_the_backward_equation(lower, upper):
    options, stopped = (
        passage.knock_out(100, 0.05, 0.25, 1, 100, lower, upper),
        PRICE.stopped(lower, upper),
    )
    inside = f"(S > {lower or -1})*(S < {upper or 1e9})"
    agree(options.call, stopped.mean(f"max(S - K, 0)*{inside}"), 1e-4)
    agree(options.put, stopped.mean(f"max(K - S, 0)*{inside}"), 1e-4)
    agree(options.digital, stopped.mean(f"(S > K)*{inside}"))


def test_hestons_down_and_out_call_by_one_image():
    moments = transforms.heston(0.0175, 1.5768, 0.0398, 0.5751, 0, 1)
    call = passage.mirrored(lambda s: transforms.fourier_options(moments, s, 100).call, 100, 90)
    agree(call, Truth(5.0171354597, 1e-9))


def test_a_late_window_is_a_barrier_from_a_random_start():
    def survival(z):
        x = 0.3 * 0.4 + sqrt(0.4) * z
        return exp(-z * z / 2) / sqrt(2 * pi) * Motion(0.3, 1, 0.6).surviving(-inf, 0.8 - x).value

    expected = transforms.integral(survival, -9, (0.8 - 0.12) / sqrt(0.4))
    agree(brownian(0.3).mean("1", window=Window(0.4, 1, -inf, 0.8)), expected, 1e-4)


def test_an_early_window_ignores_what_follows():
    found = brownian(0.3).mean("1", window=Window(0, 0.6, -1, 0.8))
    agree(found, Motion(0.3, 1, 0.6).surviving(-1, 0.8), 1e-4)


def test_a_wall_that_moves_is_a_drift():
    model = Model({"X": "2*t*dt + sqrt(2*t)*dW"}, {"X": 0}, 1)  # a drift of 1 on the clock t²
    agree(Scalar(model, 1).touches(None, 1.2), ONE - Motion(1, 1, 1).surviving(-inf, 1.2), 1e-4)


def test_the_mean_maximum_by_the_joint_law_and_by_levels():
    known = Truth(129.6224944, 1e-7)  # from the law of the maximum
    agree(Motion(0.005, 0.3, 1).with_maximum(lambda _, peak: 100 * np.exp(peak)), known)
    price = Scalar(Model({"S": "0.05*S*dt + 0.3*S*dW"}, {"S": 100}, 1), 0.3, positive=True)
    agree(price.highest(), known, 1e-4)


def test_the_joint_law_agrees_with_images():
    motion = Motion(-0.4, 0.7, 2)
    joint = motion.with_maximum(lambda end, peak: np.exp(end) * (peak < 0.5), [0.5])
    agree(joint, motion.surviving(-inf, 0.5, power=1))
    # Backwards in time, the fall from the peak is the maximum of a motion with the opposite drift.
    fall = motion.with_maximum(lambda end, peak: peak - end < 1, falls=[1])
    agree(fall, Motion(0.4, 0.7, 2).surviving(-inf, 1))


def test_the_exit_time_and_its_side():
    stopped = brownian(0.5, horizon=20).stopped(-1, 1)
    agree(stopped.mean(cost="1"), Truth(0.92423431452, 1e-9))  # 2 tanh(1/2)
    agree(stopped.mean("X > 0"), Truth(0.73105857863, 1e-9))  # 1/(1 + 1/e)


def test_discounting_ends_at_the_stop():
    agree(brownian(horizon=200).stopped(-1, 1).mean("1", discount="0.5"), exact(1 / np.cosh(1)))


def test_the_exit_time_of_a_ball():
    square = Scalar(Model({"Q": "3*dt + 2*sqrt(Q)*dW"}, {"Q": 0.25}, 50), 1, floor=(0, None))
    agree(square.stopped(None, 1).mean(cost="1"), exact(0.75 / 3))


def test_an_occupation_time():
    chances = transforms.integral(
        lambda t: closed_forms.normal(0.3 * t, t, 0.5).digital.value, 0, 1
    )
    agree(brownian(0.3).mean(cost="X > 0.5", breaks=[0.5]), chances)


def test_discounting_on_one_side_follows_the_arcsine_law():
    found = brownian().mean("1", discount="2*(X > 0)")
    agree(found, exact(exp(-1) * np.i0(1)))


def test_two_reflecting_walls():
    walls = {"floor": (0, Wall.REFLECTING), "ceiling": (2, Wall.REFLECTING)}
    agree(replace(brownian(start=0.2), **walls).mean("X"), Truth(0.77550391669, 1e-9))  # cosines


def test_reflection_with_drift_has_the_law_of_the_maximum():
    queue = replace(brownian(-0.8, 0.6, 2), floor=(0, Wall.REFLECTING))
    agree(queue.mean("X^2"), Motion(-0.8, 0.6, 2).with_maximum(lambda _, peak: peak**2))


def test_reflection_at_one_end_and_a_stop_at_the_other():
    scalar = replace(brownian(1, horizon=100), floor=(0, Wall.REFLECTING)).stopped(None, log(3))
    agree(scalar.mean(cost="1"), exact(log(3) - (1 - 1 / 9) / 2))
