"""The scheme of Ninomiya and Victoir, which runs only when it is asked for."""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from numerics.analysis.equations import Equations
from numerics.core.lanes import State, Value
from numerics.stepping.fields import Butcher, Field
from numerics.stepping.method import Family, Method, butcher_of, with_tableau
from numerics.stepping.situation import Situation
from numerics.stepping.stepper import Step, Stepper
from verify.simulator import Splitting, VerifiedScheme


@dataclass(frozen=True)
class NinomiyaVictoir(Stepper):
    """Part of the drift, then each independent noise in an order set by a coin, then the rest.

    With one coin for the whole path, the error has even powers of the step only (Fujiwara).
    The step's constants are a square root of the correlation matrix, row by row.
    """

    drift: Field
    diffusion: Field
    method: Butcher
    scheme: Splitting
    noises: int
    #: The quantile of a standard normal below which the order is reversed.
    threshold: float
    coin_per_path: bool

    def __call__(self, step: Step, x: State) -> State:
        lanes, d = step.lanes, self.noises
        before, after = self.scheme.drift_before, self.scheme.drift_after
        coin = step.noise[d] if self.coin_per_path else step.normal(d)
        backwards = coin < self.threshold

        def flow(k: Value, x: State) -> State:
            def amount(i: int, letter: Value) -> Value:
                return step.scale * step.constants[i * d + letter] * step.normal(letter)

            amounts = [lanes.where(backwards, amount(i, d - 1 - k), amount(i, k)) for i in range(d)]
            return step.flow(self.diffusion, self.method, x, amounts, before, 0.0)

        x = step.flow(self.drift, self.method, x, [before * step.length], 0.0, before)
        x = lanes.repeat(d, flow, x)
        return step.flow(self.drift, self.method, x, [after * step.length], before, after)

    @property
    def cost(self) -> int:
        return 2 * self.drift.cost(self.method) + self.noises * self.diffusion.cost(self.method)


@lru_cache(maxsize=64)
def _stepper(
    equations: Equations, scheme: Splitting, method: Butcher, coin_per_path: bool
) -> NinomiyaVictoir:
    drift, diffusion = (
        Field.of(columns, equations.states, equations.parameters)
        for columns in ([equations.drift_in("stratonovich")], equations.columns)
    )
    threshold = NormalDist().inv_cdf(scheme.reversed_probability)
    return NinomiyaVictoir(
        drift, diffusion, method, scheme, equations.noises, threshold, coin_per_path
    )


class NinomiyaVictoirFamily(Family):
    def asked_for(self, situation: Situation, scheme: str | VerifiedScheme) -> Method | None:
        if isinstance(scheme, str) or not isinstance(scheme.coefficients, Splitting):
            return None
        equations, root, one_coin = situation.equations, situation.root, situation.coin_per_path
        tableau, order, warnings = with_tableau(scheme, situation.tableau)
        directions = np.zeros((equations.noises, equations.noises))
        directions[:, : root.shape[1]] = root
        return Method(
            name=scheme.name,
            stepper=_stepper(equations, scheme.coefficients, butcher_of(tableau), one_coin),
            system=situation.system,
            layout=situation.layout(1, coins=1 if one_coin else None),
            mixing=None,
            weak_order=order,
            proof=scheme.proof,
            tableau=tableau,
            rates=situation.rates(order),
            survey=situation.survey,
            least_steps=situation.least_steps,
            constants=directions.ravel(),
            even_until=tableau.order // 2 if one_coin else None,
            warnings=warnings,
        ).unsound_if(situation.stratonovich_flaw)
