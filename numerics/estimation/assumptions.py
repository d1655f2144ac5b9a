"""What may be assumed about the rate of convergence before it has been observed."""

import numpy as np

from numerics.core.arrays import Floats
from numerics.estimation.decay import Convergence
from numerics.execution.model import Model
from numerics.execution.sources import Source
from numerics.stepping.method import BoundaryLayer
from numerics.stepping.rates import Rates
from numerics.variance.pilot import Pilot, features_of

#: A payoff that is smooth at a boundary changes twice as much over twice the distance from it.
#: One that grows by less than this is taken to be singular there.
_SMOOTH_GROWTH = 1.8
#: Where paths meet walls or switches, their strong order is 1 at best.
_ROUGH_COUPLING = 4.0


def assumed_convergence(model: Model, pilot: Pilot, finest: Source) -> Convergence:
    """The rates that the method declares, lowered for payoffs that are singular at a boundary."""
    method, rates = model.method, model.method.rates
    ceiling = np.full_like(pilot.centre, rates.ceiling)
    for layer in method.layers:
        ceiling = np.minimum(ceiling, _in_layer(model, pilot, finest, layer))
    prior = np.where(pilot.discontinuous, rates.discontinuous, rates.continuous)
    nominal = 2.0**method.weak_order
    smooth = rates == Rates.smooth(method.weak_order) and not method.survey.parting
    coupling = nominal**2 if smooth else _ROUGH_COUPLING
    return Convergence(nominal, np.minimum(prior, ceiling), ceiling, coupling)


def _in_layer(model: Model, pilot: Pilot, finest: Source, layer: BoundaryLayer) -> Floats:
    """The best ratio for a payoff like x^α in the layer: the order is at most its exponent + α."""
    final = np.repeat(pilot.final[:, None], 3, axis=1)
    final[layer.row] = layer.points(np.diff(finest.plan.times).max(), [0, 1, 2])
    features = features_of(model, finest, final)
    ratios = np.full_like(pilot.centre, np.inf)
    for q, shape in enumerate(model.observables.shapes):
        if shape.value is not None:
            at_zero, once, twice = features[shape.value]
            growth = np.abs(twice - at_zero).sum() / np.abs(once - at_zero).sum()
            if growth < _SMOOTH_GROWTH and layer.exponent < np.inf:
                ratios[q] = 2**layer.exponent * max(growth, 1.0)
    return ratios
