"""Spending a family's free parameters on a small leading error and on times inside the step."""

from dataclasses import dataclass
from time import monotonic

import numpy as np

from freelie.expectation import target_coefficient
from freelie.words import canonical_words, weight
from verify.schemes.high_order.equations import System
from verify.schemes.high_order.family import Family
from verify.schemes.high_order.patterns import patterns_of
from verify.schemes.high_order.quadrature import Array, FloatPatterns


@dataclass(frozen=True)
class Weights:
    """How the parts of a `Cost` count."""

    pairs: int  # the error counts the words with at most this many pairs of Brownian letters
    trace: float  # small enough that the error decides, unless the whole path is long
    time: float


TO_DEGREE_7 = Weights(pairs=4, trace=0.002, time=1.0)
# Of the 2,431 patterns of weight 10, three pairs leave 541 and two leave 121. Each pair fewer takes
# about a tenth of the work. Two guide a descent well, but a minimum would neglect the other words.
DEGREE_9 = Weights(pairs=3, trace=0.001, time=0.03)
DEGREE_9_ROUGHLY = Weights(pairs=2, trace=0.0006, time=0.02)
_MAX_STATES = 6**4  # normals^pairs, above which the error counts fewer pairs
_LENGTH_WEIGHT = 0.01
_MARGIN = 0.01  # the penalty on times starts inside the step, so that its minimum is inside too


class Cost:
    """What the choice minimises: a sum of squares with four parts.

    1. C(w) - target, for the canonical words of the first weight beyond the system's.
    2. The entries of L, whose squares add up to trace R: a long path enlarges all later terms.
    3. Each Rjj³, which is how the error of a sixth-order Runge-Kutta method grows on flow j.
    4. How far each time c1 + ... + cj lies outside the step, with a steep weight.
    """

    def __init__(self, system: System, flows: int, normals: int, weights: Weights) -> None:
        self.weights = weights
        pairs = max(n for n in range(self.weights.pairs + 1) if normals**n <= _MAX_STATES)
        beyond = system.weight + 2
        words = [
            list(patterns_of(word))
            for word in canonical_words(beyond)
            if weight(word) == beyond and len(word) - word.count(0) <= 2 * pairs
        ]
        patterns = sorted(set().union(*words))
        self._patterns = FloatPatterns(patterns, flows, normals)
        self._targets = np.array([float(target_coefficient(each)) for each in patterns])
        matrix = np.array([[each in word for each in patterns] for word in map(set, words)], float)
        self._words = np.linalg.qr(matrix, mode="r")  # same norm, fewer rows
        self._times = np.kron(np.tri(flows - 1, flows), np.eye(1, normals))

    def terms(self, L: Array) -> Array:
        """What is squared."""
        return np.concatenate(
            [
                self._words @ (self._patterns.values(L) - self._targets),
                self.weights.trace * L.ravel(),
                _LENGTH_WEIGHT * np.sum(L**2, axis=1) ** 3,
                self.weights.time * self._outside(L),
            ]
        )

    def jacobian(self, L: Array) -> Array:
        """The derivatives of `terms` by the entries of L, row after row."""
        rows = np.repeat(np.eye(len(L)), L.shape[1], axis=1) * L.ravel()
        return np.vstack(
            [
                self._words @ self._patterns.jacobian(L),
                self.weights.trace * np.eye(L.size),
                _LENGTH_WEIGHT * 6 * np.sum(L**2, axis=1, keepdims=True) ** 2 * rows,
                self.weights.time * self._times * (self._outside(L) != 0)[:, None],
            ]
        )

    def _outside(self, L: Array) -> Array:
        times = self._times @ L.ravel()
        return np.asarray(times - times.clip(_MARGIN, 1 - _MARGIN))


def improve(L: Array, family: Family, cost: Cost, deadline: float = np.inf) -> tuple[float, Array]:
    """Slide from the solution L along its family to a local minimum: its cost, and the point.

    Each step is a damped Gauss-Newton step in the tangent space, and a return to the family.
    """
    terms, tangents = cost.terms(L), None
    damping = float(terms @ terms)
    for _ in range(300):
        if tangents is None:
            jacobian = family.jacobian(L)
            tangents = np.linalg.qr(jacobian.T, mode="complete")[0][:, len(jacobian) :]
            along = cost.jacobian(L) @ tangents
        normal = along.T @ along + damping * np.eye(tangents.shape[1])
        move = np.linalg.solve(normal, along.T @ terms)
        predicted = terms @ terms - np.sum((terms - along @ move) ** 2)
        if np.linalg.norm(move) < 1e-7 or predicted <= 0 or monotonic() > deadline:
            break
        trial = family.project(L - (tangents @ move).reshape(L.shape))
        gain = 0.0
        if trial is not None:
            new_terms = cost.terms(trial)
            gain = float((terms @ terms - new_terms @ new_terms) / predicted)
            if gain > 0:
                L, terms, tangents = trial, new_terms, None
        damping *= 1 / 3 if gain > 0.7 else 1 if gain > 0.3 else 3
    return float(terms @ terms), L
