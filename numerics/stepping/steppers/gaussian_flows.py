"""The paper's schemes: flows along Gaussian combinations of the Stratonovich fields."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from numerics.analysis.equations import Equations
from numerics.core.bases import gauss_rule, legendre, orthonormal
from numerics.core.lanes import State, Value
from numerics.stepping.fields import Butcher, Field
from numerics.stepping.method import Family, Method, butcher_of, with_tableau
from numerics.stepping.situation import Situation
from numerics.stepping.stepper import Step, Stepper
from verify.simulator import GaussianFlows, VerifiedScheme, verified_scheme

#: On a grid this fine from the start, the third order no longer pays for its extra flows.
_MANY_STEPS = 16


@dataclass(frozen=True)
class NinomiyaNinomiya(Stepper):
    """The flows of Z_j = c_j h V_0 + √h Σ_i S_j^i V_i in turn, Z_1 first."""

    field: Field
    method: Butcher
    scheme: GaussianFlows
    noises: int

    def __call__(self, step: Step, x: State) -> State:
        lanes, c, factor = step.lanes, self.scheme.c, self.scheme.factor
        scale, shares = step.scale, lanes.table(c)
        since = lanes.table([sum(c[:j]) for j in range(len(c))])
        columns = [lanes.table(column) for column in zip(*factor, strict=True)]

        def flow(j: Value, x: State) -> State:
            amounts = [shares[j] * step.length]
            for i in range(self.noises):
                first, *rest = (column[j] * step.normal(i, k) for k, column in enumerate(columns))
                amounts.append(scale * sum(rest, first))
            return step.flow(self.field, self.method, x, amounts, since[j], shares[j])

        return lanes.repeat(len(c), flow, x)

    @property
    def cost(self) -> int:
        mixing = 2 * self.noises * len(self.scheme.factor[0])
        return len(self.scheme.c) * (self.field.cost(self.method) + mixing)


@lru_cache(maxsize=16)
def aligned(scheme: GaussianFlows) -> GaussianFlows:
    """The same scheme, with a factor of R whose kth normal is nearest to Legendre coefficient k."""
    c, factor = np.array(scheme.c), np.array(scheme.factor)
    rank = factor.shape[1]
    t, weights = gauss_rule(rank)
    means = weights @ legendre((np.cumsum(c) - c)[:, None] + c[:, None] * t, rank)
    turned = factor @ orthonormal(factor.T @ means)
    return GaussianFlows(scheme.c, tuple(map(tuple, turned.tolist())))


@lru_cache(maxsize=64)
def _stepper(equations: Equations, scheme: GaussianFlows, method: Butcher) -> NinomiyaNinomiya:
    columns = [equations.drift_in("stratonovich"), *equations.columns]
    field = Field.of(columns, equations.states, equations.parameters)
    return NinomiyaNinomiya(field, method, aligned(scheme), equations.noises)


class GaussianFlowsFamily(Family):
    def asked_for(self, situation: Situation, scheme: str | VerifiedScheme) -> Method | None:
        if isinstance(scheme, str) or not isinstance(scheme.coefficients, GaussianFlows):
            return None
        tableau, order, warnings = with_tableau(scheme, situation.tableau)
        return Method(
            name=scheme.name,
            stepper=_stepper(situation.equations, scheme.coefficients, butcher_of(tableau)),
            system=situation.system,
            layout=situation.layout(len(scheme.coefficients.factor[0])),
            mixing=situation.mixing,
            weak_order=order,
            proof=scheme.proof,
            tableau=tableau,
            rates=situation.rates(order),
            survey=situation.survey,
            least_steps=situation.least_steps,
            warnings=warnings,
        ).unsound_if(situation.stratonovich_flaw)

    def offer(self, situation: Situation, obstacle: str) -> Method | str:
        if flaw := situation.unsmooth_noise or situation.near_zero or situation.stuck:
            return flaw
        if near := situation.near_a_wall:
            return near
        if situation.singular.kinked or situation.equations.stepwise:
            name, reason = "nn", "the coefficients are not smooth, so order 3 would gain nothing"
        elif situation.watched or situation.equations.jumps:
            name, reason = "nn", "with jumps or a watched path, order 3 would gain nothing"
        elif (situation.steps or situation.survey.grid(situation.least_steps).steps) >= _MANY_STEPS:
            name, reason = "nn", "the grid is fine enough for order 2"
        else:
            name, reason = "nn3", "the coefficients are smooth"
        method = self.asked_for(situation, verified_scheme(name))
        assert method is not None
        return replace(method, reason=reason)
