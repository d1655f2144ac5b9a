"""When the step for square-root states applies, and how it is fitted to a problem's noises."""

from dataclasses import replace
from functools import lru_cache
from math import sqrt

import numpy as np
from sympy import Add, Integer, Symbol, factor_terms

from freelie import InputError
from numerics.analysis.equations import MIDDLE, Equations
from numerics.analysis.formulas import Formulas
from numerics.analysis.square_roots import Factor, Shape, over_root
from numerics.core.arrays import Floats
from numerics.core.bases import square_root
from numerics.core.layout import Layout
from numerics.problems.problem import Problem
from numerics.problems.symbols import TIME
from numerics.stepping.fields import Butcher, Field
from numerics.stepping.method import BoundaryLayer, Family, Method, butcher_of, with_tableau
from numerics.stepping.rates import IRREGULAR, Rates
from numerics.stepping.situation import Situation
from numerics.stepping.steppers.gaussian_flows import NinomiyaNinomiya, aligned
from numerics.stepping.steppers.quadratic_exponential import SquareRootFactor, SquareRootSplitting
from verify.simulator import (
    GaussianFlows,
    VerifiedScheme,
    symmetric_splitting,
    verified_scheme,
    verified_square_root_step,
)

#: Measured on Heston's model: where the variance reaches zero, the order settles between 1 and 2.
_CEILING = 3.0


class SquareRootFamily(Family):
    name = "qe"

    def asked_for(self, situation: Situation, scheme: str | VerifiedScheme) -> Method | None:
        if scheme != self.name:
            return None
        if not (method := self._method(situation)):
            raise InputError(
                f"the scheme {self.name} needs a state with dv = (a - k*v)*dt + xi*sqrt(v)*dW "
                "that does not jump, and whose noise enters the others only as a multiple of "
                "sqrt(v). "
                "Leave the scheme out, and a suitable one is chosen."
            )
        return method.unsound_if(situation.rough)

    def offer(self, situation: Situation, obstacle: str) -> Method | str:
        """Its chance of absorption is only of order 1, so it is for states that are pushed back."""
        if situation.unsmooth_noise or not all(f.feller > 0 for f in situation.factors):
            return obstacle
        # Any other root that starts at zero would be stuck there under this step too.
        own = {situation.equations.states[factor.shape.row] for factor in situation.factors}
        if not own.issuperset(situation.vanishing_roots) or situation.near_a_wall:
            return obstacle
        method = self._method(situation)
        return replace(method, reason=obstacle) if method else obstacle

    def _method(self, situation: Situation) -> Method | None:
        problem, factors = situation.problem, situation.factors
        # The whole path of a factor is drawn first, so nothing else may move it.
        if not factors or any(f.shape.row in situation.equations.displaced for f in factors):
            return None
        scheme = verified_scheme("nn")
        assert isinstance(scheme.coefficients, GaussianFlows)
        tableau, order, warnings = with_tableau(scheme, situation.tableau)
        flows = aligned(scheme.coefficients)
        built = _split(problem, situation.equations, factors, flows, butcher_of(tableau))
        if built is None:
            return None
        stepper, equations, numbers, mixing = built
        return Method(
            name=self.name,
            stepper=stepper,
            system=replace(situation.system, equations=equations, numbers=numbers),
            layout=Layout(
                2,
                len(mixing) + len(factors),
                mixing.shape[1],
                halves=mixing.shape[1] == len(factors),
            ),
            mixing=mixing,
            weak_order=symmetric_splitting(len(factors) + 1, order).order,
            proof="moment conditions and splitting exact; order at zero unproved",
            tableau=tableau,
            rates=IRREGULAR
            if situation.irregular or equations.stepwise
            else Rates(2.0, sqrt(2), min(2.0**order, _CEILING)),
            survey=situation.survey,
            least_steps=situation.least_steps,
            layers=tuple(
                BoundaryLayer(f.shape.row, f.variance, f.feller, absorbing=f.feller <= 0)
                for f in factors
            ),
            warnings=warnings,
        )


def _split(
    problem: Problem,
    equations: Equations,
    factors: list[Factor],
    scheme: GaussianFlows,
    method: Butcher,
) -> tuple[SquareRootSplitting, Equations, Floats, Floats] | None:
    """The stepper, its equations, its parameters' values and the mixing of its normals.

    None if the factors are correlated with each other, or B moves some state by other than a
    multiple of √v, for the step knows ∫√v dB but not B itself.
    """
    betas = np.array([factor.beta for factor in factors])
    overlaps = betas @ np.array([factor.weights for factor in factors]).T
    if not np.allclose(overlaps, np.eye(len(factors)), rtol=0, atol=1e-12):
        return None
    shapes = tuple(factor.shape for factor in factors)
    # A correlation that the problem names counts even while it is zero, if the step allows it,
    # so that changing its value needs no new kernel.
    linked = np.eye(equations.noises, dtype=bool)
    for i, j in equations.correlated:
        linked[i, j] = linked[j, i] = True
    residual = np.array(problem.correlation) - betas.T @ betas
    timed = []
    moved, scaled = _scaled_noises(equations, shapes)
    for own in scaled:
        # Noises that are correlated with each other must change time together or not at all.
        others = [j for j in moved if j not in own]
        apart = np.abs(residual[np.ix_(own, others)]).max(initial=0) < 1e-14
        timed.append(own if apart else ())
    named = [linked @ np.array([w != 0 for w in shape.loadings]) for shape in shapes]
    for pattern in (named, np.abs(betas) > 1e-14):
        noises = tuple(tuple(np.flatnonzero(row).tolist()) for row in pattern)
        if built := _splitting(equations, shapes, noises, tuple(timed), scheme, method):
            used = [beta[list(own)] for beta, own in zip(betas, noises, strict=True)]
            rest = square_root(residual)
            mixing = np.zeros((equations.noises + len(factors), len(factors) + rest.shape[1]))
            mixing[: equations.noises, len(factors) :] = rest
            mixing[equations.noises :, : len(factors)] = np.eye(len(factors))
            return *built, np.concatenate([equations.numbers(problem), *used]), mixing
    return None


@lru_cache(maxsize=64)
def _scaled_noises(
    equations: Equations, shapes: tuple[Shape, ...]
) -> tuple[list[int], list[tuple[int, ...]]]:
    """The noises that move other states, and for each factor those that scale with its √v."""
    frozen = {shape.row for shape in shapes}
    entries = [
        [entry for i, entry in enumerate(column) if entry != 0 and i not in frozen]
        for column in equations.columns
    ]
    moved = [j for j, own in enumerate(entries) if own]
    free, scaled = moved, []
    for shape in shapes:
        v = equations.states[shape.row]
        scaled.append(
            tuple(j for j in free if all(over_root(e, v) is not None for e in entries[j]))
        )
        free = [j for j in free if j not in scaled[-1]]
    return moved, scaled


def _only_scales_time(rest: Equations, v: Symbol, timed: tuple[int, ...]) -> bool:
    """Whether v is the speed of a motion of the other states, or of their logarithms, that has
    constant coefficients.

    The generator is then L + v M, and M commutes with the flow that ∫√v dB drives. So the step
    keeps its order if v is frozen at its average, which follows a spiky path far better than its
    value in the middle. In any other case the average would lower the order to 1.
    """
    for x, drift, entries in zip(rest.states, rest.drift, rest.diffusion, strict=True):
        noises = [j for j, entry in enumerate(entries) if entry.has(v)]
        if not (noises or drift.has(v)):
            continue
        if not ({*noises} <= {*timed} and drift.is_polynomial(v)):
            return False
        slopes = [drift.diff(v), *(over_root(entries[j], v) for j in noises)]
        if all(any(rest.moves(factor_terms(e) / unit) for e in slopes) for unit in (1, x)):
            return False
    return True


@lru_cache(maxsize=64)
def _splitting(
    equations: Equations,
    shapes: tuple[Shape, ...],
    noises: tuple[tuple[int, ...], ...],
    timed: tuple[tuple[int, ...], ...],
    scheme: GaussianFlows,
    method: Butcher,
) -> tuple[SquareRootSplitting, Equations] | None:
    step = verified_square_root_step()
    states, zero = equations.states, Integer(0)
    betas = [{j: Symbol(f"@beta{f},{j}") for j in own} for f, own in enumerate(noises)]
    parameters = (*equations.parameters, *(b for beta in betas for b in beta.values()))
    frozen = {shape.row for shape in shapes}
    # With the factors frozen, the Stratonovich drift of what remains is that of the full
    # correlation matrix: the part along B is the correction for the flow that ∫√v dB drives.
    rest = replace(
        equations,
        calculus="ito",
        drift=tuple(zero if i in frozen else b for i, b in enumerate(equations.drift_in("ito"))),
        diffusion=tuple(
            (zero,) * len(row) if i in frozen else row for i, row in enumerate(equations.diffusion)
        ),
    )
    factors = []
    for letter, (shape, beta) in enumerate(zip(shapes, betas, strict=True), equations.noises):
        quotients = [[over_root(row[j], states[shape.row]) for j in beta] for row in rest.diffusion]
        if any(q is None for row in quotients for q in row):
            return None
        carried = [
            Add(*(b * q for b, q in zip(beta.values(), row, strict=True))) for row in quotients
        ]
        xi = Add(*(b * shape.loadings[j] for j, b in beta.items()))
        factors.append(
            SquareRootFactor(
                shape.row,
                letter,
                letter + len(shapes),
                timed[letter - equations.noises],
                _only_scales_time(rest, states[shape.row], timed[letter - equations.noises]),
                Formulas.of([*parameters, MIDDLE, TIME], [shape.a, shape.k, xi]),
                Formulas.of(
                    step.coefficients, [step.mean, step.variance, step.integral, step.weight]
                ),
                Formulas.of([step.psi, step.z], step.quadratic_branch),
                Formulas.of([step.psi], [1 / step.survival]),
                float(step.switch),
                Field.of([carried], states, parameters, logarithms=True),
                method,
            )
        )
    columns = [rest.drift_in("stratonovich"), *rest.columns]
    field = Field.of(columns, states, parameters, logarithms=True)
    stepper = SquareRootSplitting(
        tuple(factors),
        NinomiyaNinomiya(field, method, scheme, equations.noises),
        tuple(part for part, _ in symmetric_splitting(len(factors) + 1).factors),
    )
    return stepper, replace(equations, parameters=parameters)
