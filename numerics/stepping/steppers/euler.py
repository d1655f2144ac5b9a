"""The Euler-Maruyama scheme with full truncation: slow, and the last resort."""

from dataclasses import dataclass, replace
from functools import lru_cache

from numerics.analysis.equations import Equations
from numerics.analysis.singularities import truncated
from numerics.core.lanes import State
from numerics.stepping.fields import Butcher, Field
from numerics.stepping.method import Family, Method
from numerics.stepping.rates import IRREGULAR, Rates
from numerics.stepping.situation import Situation
from numerics.stepping.stepper import Step, Stepper
from verify.simulator import EulerStep, VerifiedScheme, verified_scheme

_EULER = Butcher(((0.0,),), (1.0,), (0.0,))


@dataclass(frozen=True)
class EulerMaruyama(Stepper):
    """x + h·drift + Σ ΔW_i·diffusion_i, for the Itô form."""

    field: Field
    noises: int

    def __call__(self, step: Step, x: State) -> State:
        amounts = [step.length, *(step.scale * step.normal(i) for i in range(self.noises))]
        return step.flow(self.field, _EULER, x, amounts, 0.0, 1.0)

    @property
    def cost(self) -> int:
        return self.field.cost(_EULER)


@lru_cache(maxsize=64)
def _stepper(equations: Equations) -> EulerMaruyama:
    columns = [equations.drift_in("ito"), *equations.columns]
    safe = [[truncated(entry, equations) for entry in column] for column in columns]
    return EulerMaruyama(Field.of(safe, equations.states, equations.parameters), equations.noises)


class EulerFamily(Family):
    def asked_for(self, situation: Situation, scheme: str | VerifiedScheme) -> Method | None:
        if isinstance(scheme, str) or not isinstance(scheme.coefficients, EulerStep):
            return None
        equations, order = situation.equations, scheme.weak_order
        irregular = situation.irregular or situation.singular.partial or equations.stepwise
        method = Method(
            name=scheme.name,
            stepper=_stepper(equations),
            system=situation.system,
            layout=situation.layout(1),
            mixing=situation.mixing,
            weak_order=order,
            proof=scheme.proof,
            tableau=None,
            rates=IRREGULAR if irregular else Rates.smooth(order),
            survey=situation.survey,
            least_steps=situation.least_steps,
            truncates=True,
        )
        return method.doubted(situation.ambiguous)

    def offer(self, situation: Situation, obstacle: str) -> Method | str:
        if not (situation.unsmooth_noise or situation.singular.partial):
            return obstacle  # there is no boundary, so Euler's paths would go wrong too
        method = self.asked_for(situation, verified_scheme("euler"))
        assert method is not None
        warning = f"the slow, first-order scheme euler was used, because {obstacle}."
        return replace(method, reason=obstacle, warnings=(warning, *method.warnings))
