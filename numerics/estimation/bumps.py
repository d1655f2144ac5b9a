"""Choosing how far to move a variable, and bounding the error that this leaves.

A quotient D(ε) errs by about E = (D(2ε) - D(ε))/3, which falls like ε² if the mean is smooth. So a
small run measures E where it stands out from the noise, and confirms at a smaller ε that it has
fallen as it should. The largest ε that leaves room for the rest of the error is used. Where a
payoff jumps, that has the least variance, and many paths show the jump.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from numerics.core.arrays import Flags, Floats
from numerics.estimation.copies import Copies
from numerics.estimation.quotients import Bump, Formula, gaps, quotient, truncation
from numerics.problems.printing import format_expression
from numerics.variance.pilot import ROUNDING

#: The first bump, as a share of the variable's size. Twice this still keeps its sign.
_FIRST = 0.15
#: A bump that cannot run is divided by this, so often; and one that few paths feel is multiplied.
_STRIDE, _MOST_STRIDES = 4.0, 4
#: Few paths feel a bump if the deviation of their quotients is this many times their mean size.
_SPIKY = 5.0
#: Each further bump is between these shares of the last. The larger tells ε from a constant.
_LEAST_RATIO, _MOST_RATIO, _MOST_TRIES = 1 / 8, 0.4, 24
#: The bound is this many times the estimate, whose noise is counted with this many standard errors.
_MARGIN, _SIGMAS = 2.0, 2.0
#: Once E is this share of the derivative, it grows more slowly than ε², and understates the error
#: of a smaller bump by up to the second factor. E is also taken as no less than the third share of
#: a gap of higher order, or the fourth of a lower one's square over the derivative. With these, the
#: bound held for 99% of normal digitals and calls, at all strikes and with any width of the law.
_COARSE, _SATURATED, _OF_GAP, _OF_LOWER_GAP = 1 / 6, 4.0, 0.5, 0.25
#: A quantity has not fallen if it is this many times its forecast, by this many standard errors.
_EXCESS, _CLEAR = 1.5, 4.0
#: The share of the tolerance for this error, where a smaller bump adds noise and where not.
_SHARE, _FREE_SHARE = 0.25, 0.04
#: Noise that grew by less than this with the last step does not depend on the bump.
_SAME_NOISE = 1.25
#: A gap between the two sides below this share of the tolerance is of no consequence.
_SMALL_GAP = 0.05
#: A knot that this share of a bump does not pass is not on the variable's value, only near it.
_TINY = 1e-6
#: The error over E, where it falls only in proportion to the bump.
_ROUGH = 3.0
#: A variable below 1 whose first bump changes the payoffs by less than this share of their spread
#: is small by chance, and its size is raised until the change would be the second share.
_WEAK, _FELT = 1e-3, 0.03
#: A derivative below this share of payoff/variable is zero, as far as a relative error goes.
_NOTHING = 1e-3
#: The payoffs are good to this many units of rounding.
_ULPS = 16
#: Unless the tolerance is this many times the rounding, quotients of fourth order are used. They
#: take twice the copies, and allow far larger bumps.
_ROUNDED = 30


class NoDerivativeError(Exception):
    """The message says why there is none."""


class _Mean(NamedTuple):
    value: Floats
    noise: Floats

    @property
    def most(self) -> Floats:
        return np.abs(self.value) + _SIGMAS * self.noise

    def least(self, sigmas: float) -> Floats:
        return np.maximum(np.abs(self.value) - sigmas * self.noise, 0)


@dataclass(frozen=True, eq=False)
class Choice:
    """Arrays are by result, for all results."""

    formula: Formula
    #: Of the error that the bumps leave, and of the rounding that they magnify.
    bound: Floats
    centre: Floats
    spread: Floats
    deviation: Floats
    #: The size of the derivative if nothing cancelled, and roughly how much it magnifies a payoff.
    natural: Floats
    gain: float
    #: Where the quotients did not settle.
    unsettled: Flags


class _Trial:
    def __init__(self, copies: Copies, bumps: Sequence[Bump]) -> None:
        self.copies, self.bumps = copies, bumps
        self.samples = copies.applied(quotient(bumps))
        self.derivative = self._mean(quotient(bumps))
        self.errors = [self._mean(formula) for formula in truncation(bumps)]
        self.gaps = [(self._mean(formula), order) for formula, order in gaps(bumps)]
        self.spread = np.abs(self.samples - np.median(self.samples, 1, keepdims=True)).mean(1)
        implied = self._implied_by_gaps()
        seen = np.maximum(np.sum([error.least(_SIGMAS) for error in self.errors], 0), implied)
        #: From 0 to 1, how far the bump is from resolving the mean's curvature.
        self.coarseness = np.minimum(seen / (_COARSE * self.derivative.most + 1e-300), 1)
        #: What is believed of the size of E, and of each gap.
        self.error = np.maximum(np.sum([error.most for error in self.errors], 0), implied)
        self.error *= 1 + (_SATURATED - 1) * self.coarseness
        self.gap_sizes = [gap.most for gap, _ in self.gaps]
        self.factor = np.ones_like(self.error)
        #: The relative error of first order that a central second difference has on a kink.
        self.of_kinks = sum(
            copies.kink(b.variable, b.size) * b.size / 6
            for b in bumps
            if b.order == 2 and not b.side
        )
        #: Whether the quotient differs from path to path.
        self.sampled = self.samples.std(1) > self.rounding(quotient(bumps))
        #: What is believed of the size of the derivative.
        self.size = np.maximum(np.abs(self.derivative.value), self.derivative.noise / _SIGMAS)

    def rounding(self, formula: Formula) -> Floats:
        return np.asarray(_ULPS * ROUNDING * self.copies.scale * sum(map(abs, formula.values())))

    def _mean(self, formula: Formula) -> _Mean:
        samples, rounding = self.copies.applied(formula), self.rounding(formula)
        return _Mean(samples.mean(1), samples.std(1) / samples.shape[1] ** 0.5 + rounding)

    def _implied_by_gaps(self) -> Floats:
        """E can be small by luck, near an inflection. The gaps are its neighbours in Taylor's
        series, and do not vanish with it."""
        implied, size = np.zeros_like(self.spread), self.derivative.most + 1e-300
        for gap, order in self.gaps if self.bumps[0].accuracy == 2 else ():
            seen = gap.least(_SIGMAS)
            share = _OF_LOWER_GAP * np.minimum(seen / size, 1) if order == 1 else _OF_GAP
            implied = np.maximum(implied, share * seen)
        return np.asarray(implied)

    @property
    def spiky(self) -> Flags:
        return np.asarray(self.samples.std(1) > _SPIKY * np.abs(self.samples).mean(1))

    def follows(self, before: "_Trial", target: Floats) -> Flags:
        """Where all has fallen as it does for a smooth mean, which then sharpens the beliefs.

        A mean whose next derivative jumps has an error of first order, which is 3E.
        """
        ratio, smooth = self.bumps[0].size / before.bumps[0].size, np.zeros(len(target), bool)
        changes = self.samples - before.samples
        noise = changes.std(1) / changes.shape[1] ** 0.5 + self.errors[0].noise
        moved = _Mean(changes.mean(1), noise).least(_CLEAR)
        seen, clear = (np.sum([e.least(k) for e in self.errors], 0) for k in (_SIGMAS, _CLEAR))
        # Ever fewer paths feel a smaller bump, and in the end none.
        own_error = np.where(before.sampled & ~self.sampled, np.inf, self.error)
        for power, factor in ((self.bumps[0].accuracy, 1.0), (1, _ROUGH)):
            forecast = ratio**power * before.error
            holds = (
                ~smooth & (clear <= _EXCESS * forecast) & (moved <= _MARGIN * factor * before.error)
            )
            expected = [
                ratio ** min(order, power + 1) * size
                for (_, order), size in zip(self.gaps, before.gap_sizes, strict=True)
            ]
            for (gap, _), size, allowed in zip(self.gaps, before.gap_sizes, expected, strict=True):
                # A small gap that grows is a feature which the bumps have yet to resolve.
                harmless = np.minimum(_SMALL_GAP * target, _EXCESS * size)
                holds &= gap.least(_CLEAR) <= np.maximum(_EXCESS * allowed, harmless)
            self.gap_sizes = [
                np.where(holds, np.minimum(own, e), own)
                for own, e in zip(self.gap_sizes, expected, strict=True)
            ]
            self.error = np.where(
                holds, np.maximum(np.minimum(own_error, forecast), seen), self.error
            )
            self.factor, smooth = np.where(holds, factor, self.factor), smooth | holds
        noisy = _CLEAR * self.derivative.noise >= np.abs(self.derivative.value)
        self.size = np.where(smooth & noisy & before.sampled, before.size, self.size)
        self.sampled |= smooth & before.sampled
        return smooth

    @property
    def bound(self) -> Floats:
        return np.asarray(_MARGIN * self.factor * self.error + self.of_kinks * self.size)


def _can_run(copies: Copies, bumps: Sequence[Bump], aligned: bool) -> bool:
    needed = [*truncation(bumps), *(formula for formula, _ in gaps(bumps))]
    return copies.can_run(needed, aligned=aligned)


def _first(
    copies: Copies, accuracy: int, variable: Symbol, order: int, size: float
) -> tuple[Bump, bool]:
    """The largest bump that can run, both ways if possible; and whether it keeps the knots."""
    for aligned, sides in product((True, False), ((0,), (1, -1))):
        for strides, side in product(range(_MOST_STRIDES), sides):
            reach = (order + accuracy - 1) if side else accuracy // 2
            bump = Bump(variable, order, _FIRST * size / _STRIDE**strides / reach, side, accuracy)
            if _can_run(copies, [bump], aligned):
                return bump, aligned
    raise NoDerivativeError(
        f"the problem is undefined, or of another kind, as soon as {format_expression(variable)} "
        "is moved."
    )


def _felt_size(copies: Copies, variable: Symbol, size: float, rows: Flags) -> float:
    if size >= 1:
        return size
    bump = _first(copies, 2, variable, 1, size)[0]
    change = np.abs(copies.applied(bump.formula())).mean(1) * _FIRST * size
    response = float((change / (copies.spread + 1e-300))[rows].max())
    return size if response > _WEAK else min(1.0, size * _FELT / (response + 1e-300))


def _sides_differ(copies: Copies, trial: "_Trial") -> Flags:
    """For a bump that keeps to one side only for the sake of the grid, as at a knot on T."""
    differ = np.zeros(len(trial.error), bool)
    for bump in (bump for bump in trial.bumps if bump.side):
        mirrored = [replace(b, side=-b.side) if b is bump else b for b in trial.bumps]
        nearby = _can_run(copies, [b.scaled(_TINY) for b in mirrored], aligned=True)
        if not nearby and _can_run(copies, mirrored, aligned=False):
            other = _Trial(copies, mirrored)
            a, b = trial.derivative, other.derivative
            gap = _Mean(a.value - b.value, a.noise + b.noise).least(_CLEAR)
            differ |= gap > _ROUGH * (trial.bound + other.bound)
    return differ


def choose(
    copies: Copies,
    sizes: Sequence[tuple[Symbol, int, float]],
    rows: Flags,
    target_for: Callable[[Floats, Floats], Floats],
    accuracy: int = 2,
) -> Choice:
    """For the results in `rows`, by each variable to an order, given the variable's rough size.

    `target_for` gives the tolerances from the size of the derivatives and their natural size.
    """
    sizes = [(x, order, _felt_size(copies, x, size, rows)) for x, order, size in sizes]
    firsts = [_first(copies, accuracy, *own) for own in sizes]
    bumps, aligned = [bump for bump, _ in firsts], all(own for _, own in firsts)

    def attempt(factor: float, of: Sequence[Bump]) -> _Trial | None:
        scaled = [bump.scaled(factor) for bump in of]
        return _Trial(copies, scaled) if _can_run(copies, scaled, aligned) else None

    trials = (attempt(_STRIDE**-k, bumps) for k in range(_MOST_STRIDES))
    if not (trial := next(filter(None, trials), None)):
        raise NoDerivativeError("the problem is undefined when both variables are moved.")
    for _ in range(_MOST_STRIDES):
        if not (trial.spiky[rows].any() and (wider := attempt(_STRIDE, trial.bumps))):
            break
        trial = wider

    floor = _NOTHING * copies.sizes / prod(size**order for _, order, size in sizes)
    natural, reach = np.full(len(rows), np.inf), trial
    smooth, share = np.zeros(len(rows), bool), _SHARE

    def tolerances(own: _Trial) -> Floats:
        spread = np.minimum(natural, np.maximum(own.spread / 2, floor))
        return target_for(own.size, spread) + 1e-300

    for _ in range(_MOST_TRIES):
        # It aims a fifth lower, so that a slightly worse forecast needs no further try.
        room = (0.8 * share * tolerances(trial) / (trial.bound + 1e-300))[rows].min()
        ratio = float(np.clip(room ** (1 / accuracy), _LEAST_RATIO, _MOST_RATIO))
        # From a coarse bump, a long stride could pass over all that the noise lets show.
        if (trial.coarseness[rows] > 0.5).any():
            ratio = _MOST_RATIO
        if not (finer := attempt(ratio, trial.bumps)):
            break
        smooth, before, trial = finer.follows(trial, tolerances(finer)), trial, finer
        if not smooth[rows].all():
            natural, reach = np.full(len(rows), np.inf), trial
            continue
        natural = np.minimum(
            natural, np.maximum(np.minimum(before.spread, trial.spread) / 2, floor)
        )
        free = (trial.samples.std(1) <= _SAME_NOISE * before.samples.std(1))[rows].all()
        share = _FREE_SHARE if free and trial.spread[rows].any() else _SHARE
        if (trial.bound <= share * tolerances(trial))[rows].all():
            break
    rounding = trial.rounding(quotient(trial.bumps))
    if accuracy == 2 and (smooth & (_ROUNDED * rounding > tolerances(trial)))[rows].any():
        return choose(copies, sizes, rows, target_for, 4)
    return Choice(
        quotient(trial.bumps),
        trial.bound + rounding,
        np.median(trial.samples, 1),
        trial.spread,
        trial.samples.std(1),
        np.where(natural < np.inf, natural, np.maximum(trial.spread / 2, floor)),
        prod(bump.size**-bump.order for bump in reach.bumps),
        ~smooth | _sides_differ(copies, reach),
    )
