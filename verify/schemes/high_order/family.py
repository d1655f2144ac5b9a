"""The solutions of the reduced equations in floating point, for searching. No proof rests on it."""

from collections.abc import Sequence
from math import factorial

import numpy as np

from verify.schemes.high_order.equations import System, balance_terms
from verify.schemes.high_order.quadrature import Array, FloatPatterns

# Newton's method gives up after a first step of twice _FARTHEST. It stops after one below _CLOSE,
# which is above the noise of doubles at the condition numbers of degree 9.
_FARTHEST, _CLOSE = 0.2, 1e-7
_NEWTON_STEPS = 8
_SHORTEST_STAGE = 1 / 256


class Equations:
    """A system for one shape of L, with its equations in the order of `System.residuals`."""

    def __init__(self, system: System, flows: int, normals: int) -> None:
        targets = system.targets(normals)
        self._patterns = FloatPatterns(list(targets), flows, normals)
        self._targets = np.array(list(targets.values()), dtype=float)
        self._balances = np.zeros((flows * system.balanced, flows, flows))  # as symmetric forms
        for j, form in enumerate(self._balances):
            for (i, k), n in balance_terms(j, flows).items():
                form[i, k] += n / 12
                form[k, i] += n / 12
        #: What would make the coefficients of each equation whole numbers.
        self.divisors = [factorial(len(each)) for each in targets] + [6] * len(self._balances)

    def residuals(self, L: Array) -> Array:
        balances = (self._balances @ L).reshape(-1, L.size) @ L.ravel()
        return np.concatenate([self._patterns.values(L) - self._targets, balances])

    def jacobian(self, L: Array) -> Array:
        """The derivatives by the entries of L, row after row."""
        return np.vstack([self._patterns.jacobian(L), 2 * (self._balances @ L).reshape(-1, L.size)])

    def follow(self, L: Array, unknowns: Sequence[int], goal: Array) -> Array | None:
        """From the solution L to the one whose other entries are those of `goal`, or None.

        Off the family the Jacobian soon says nothing about its smallest singular values. So each
        stage starts along the tangent, and the stages are halved until Newton's method converges.
        """
        way, done, stride = (goal - L).ravel(), 0.0, 1.0
        way[unknowns] = 0
        while done < 1:
            if stride < _SHORTEST_STAGE:
                return None
            trial, jacobian = L.ravel() + stride * way, self.jacobian(L)
            residuals = self.residuals(L) + stride * jacobian @ way
            for count in range(_NEWTON_STEPS):
                step = np.linalg.lstsq(jacobian[:, unknowns], residuals, rcond=1e-15)[0]
                trial[unknowns] -= step
                point, size = trial.reshape(L.shape), np.linalg.norm(step)
                if (count and size < _CLOSE) or not size < _FARTHEST:
                    break
                residuals, jacobian = self.residuals(point), self.jacobian(point)
            if size < _CLOSE:
                L, done = point, done + stride
            else:
                stride /= 2
        return L


class Family:
    """The solutions of a system for one shape of L, and the ways onto them."""

    def __init__(self, system: System, flows: int, normals: int) -> None:
        self.system, self.shape = system, (flows, normals)
        self._equations = Equations(system, flows, normals)
        # The equations are nearly dependent. Combining them so that their gradients are
        # orthonormal on average makes several times as many starts succeed.
        rng = np.random.default_rng(0)
        self._mixing: Array = np.diag(np.array(self._equations.divisors, dtype=float))
        gradients = np.hstack([self.jacobian(self.random_point(rng)) for _ in range(100)])
        directions, sizes, _ = np.linalg.svd(gradients / 10, full_matrices=False)
        self._mixing = (directions / np.maximum(sizes, 1e-8 * sizes[0])).T @ self._mixing

    def residuals(self, L: Array) -> Array:
        """Well-scaled combinations of the equations."""
        return self._mixing @ self._equations.residuals(L)

    def jacobian(self, L: Array) -> Array:
        """The derivatives of `residuals` by the entries of L, row after row."""
        return self._mixing @ self._equations.jacobian(L)

    def random_point(self, rng: np.random.Generator) -> Array:
        """A random walk from 0 to (1, 0, ..., 0).

        Its trace is 4, like that of a solution with few flows. At degree 9 it is 0.5, because a
        path that grows into a solution stays much shorter than one that shrinks into it.
        """
        flows, normals = self.shape
        trace = 4 if self.system.weight < 8 else 0.5
        L: Array = rng.normal(size=self.shape) * np.sqrt(trace) / np.sqrt(flows * normals)
        L += np.eye(1, normals) / flows - L.mean(axis=0)
        return L

    def solution_near(self, L: Array, damping: float = 1.0, patience: int = 15) -> Array | None:
        """Levenberg-Marquardt from L. None once `patience` steps gain too little."""
        residuals, jacobian = self.residuals(L), None
        history = [residuals @ residuals]
        while history[-1] > 1e-28:
            if len(history) > patience and history[-1] > 0.7 * history[-1 - patience]:
                return None
            jacobian = self.jacobian(L) if jacobian is None else jacobian
            normal = jacobian @ jacobian.T + damping * np.eye(len(residuals))
            inverse = np.linalg.solve(normal, jacobian).T
            step = inverse @ residuals
            # The valleys are curved, so correct the step for what the linear model missed.
            missed = self.residuals(L - step.reshape(self.shape)) - residuals + jacobian @ step
            bend = inverse @ missed
            if bend @ bend < step @ step:
                step += bend
            trial = L - step.reshape(self.shape)
            new = self.residuals(trial)
            if new @ new < history[-1]:
                L, residuals, jacobian = trial, new, None
                damping = max(damping / 4, 1e-13)
            else:
                damping *= 4
            history.append(residuals @ residuals)
        return L

    def project(self, L: Array) -> Array | None:
        """The solution next to a point that is close to the family, or None.

        A general system is singular where the solution is balanced, so its steps are damped. A
        balanced one takes Newton's shortest steps, by QR: normal equations would square a condition
        number that reaches 1e8.
        """
        if not self.system.balanced:
            return self.solution_near(L, 1e-10, patience=3)
        last = _FARTHEST
        for _ in range(_NEWTON_STEPS):
            Q, R = np.linalg.qr(self.jacobian(L).T)
            try:
                step: Array = Q @ np.linalg.solve(R.T, self.residuals(L))
            except np.linalg.LinAlgError:
                return None
            size = float(np.linalg.norm(step))
            if not size < 2 * last:
                return None
            L, last = L - step.reshape(self.shape), size
            if size < _CLOSE:
                return L
        return None
