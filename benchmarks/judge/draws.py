"""A problem, its tolerance and its truth, all determined by a family, a seed and an index."""

import re
from dataclasses import dataclass
from math import isfinite
from typing import Any

from judge.families import FAMILIES
from judge.questions import Dice, Question, rounded

#: What `simulate` aims at when it is given no tolerance.
DEFAULT_RTOL = 1e-3
#: Requests in twentieths, as (kind, relative size). The tightest is for smooth problems alone.
REQUESTS = (
    8 * [("rtol", 1e-3)]
    + 4 * [("rtol", 1e-2)]
    + 3 * [("rtol", 3e-3)]
    + 2 * [("tightest", 3e-3)]
    + [("default", DEFAULT_RTOL), ("tol", 1e-2), ("tol", 2e-3)]
)
TIGHTEST = 1e-4
#: The truth must be this many times more accurate than the tolerance.
MARGIN = 10
#: Rarer events, and their complements, call for importance sampling, which is another subject.
LEAST_PROBABILITY = 0.02
#: A mean below this share of its payoff's size is nearly zero, and gets an absolute tolerance.
#: An event of the least probability has √0.02 = 0.14.
NEARLY_ZERO = 0.14
#: Ample: no family needs more than two attempts on average.
ATTEMPTS = 100


@dataclass(frozen=True)
class Draw:
    family: str
    seed: int
    index: int
    #: The keyword arguments of `Problem`.
    problem: dict[str, Any]
    #: The keyword arguments of `simulate`: `tol`, `rtol` or none.
    tolerance: dict[str, float]
    simulation_seed: int
    truth: float
    accuracy: float


def draw(family: str, seed: int, index: int) -> Draw:
    """The first fit question of this stream. Asking again keeps the request, and so their mix."""
    dice = Dice(f"{family}/{seed}/{index}")
    (kind, relative), simulation_seed = dice.pick(*REQUESTS), int(2**31 * dice.unit())
    for _ in range(ATTEMPTS):
        question = FAMILIES[family](dice)
        truth = question.truth
        if not is_ordinary(question):
            continue
        tolerance = _tolerance(question, kind, relative)
        allowed = tolerance.get("tol") or tolerance.get("rtol", DEFAULT_RTOL) * abs(truth.value)
        if MARGIN * truth.accuracy <= allowed:
            answer = float(truth.value), float(truth.accuracy)
            return Draw(family, seed, index, question.problem, tolerance, simulation_seed, *answer)
    raise RuntimeError(f"{family} gave no ordinary problem with an accurate truth")


def is_ordinary(question: Question) -> bool:
    value = question.truth.value
    if question.probability:
        return LEAST_PROBABILITY <= value <= 1 - LEAST_PROBABILITY
    payoff = question.problem["expectations"]["f"]
    if re.search(r"\bmax\(", payoff) and not payoff.startswith("diff("):
        return value >= NEARLY_ZERO * question.size  # or else the option is almost never exercised
    return isfinite(value)


def _tolerance(question: Question, kind: str, relative: float) -> dict[str, float]:
    if question.rtol:
        kind, relative = "rtol", question.rtol
    elif kind == "tightest" and question.smooth:
        relative = TIGHTEST
    value = abs(question.truth.value)
    if value < NEARLY_ZERO * question.size:
        return {"tol": rounded(relative * question.size, 1)}
    if kind == "tol":
        return {"tol": rounded(relative * value, 1)}
    return {} if kind == "default" else {"rtol": relative}
