"""Which entries of a method could be the wrong one, and what values would mend them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq_mat

from verify.judging.fitting import EntryFit
from verify.methods.arithmetic import Suspect
from verify.methods.examination import Examination
from verify.methods.method import Condition
from verify.methods.sensitivity import responses
from verify.number_field import as_fraction
from verify.reading import Constant

PLAINLY = 1000  # so many times larger is plainly larger
_TRIAL_STEPS = 0.37, -0.61  # no simple numbers, which could be roots
_FLOAT_NOISE = 1e-11
_SIMPLE = 10**7  # the largest denominator of a value, or of its square, that is recognised


class Fit(EntryFit[Suspect, Condition]):
    """Candidates for the text of one entry. The first of the `probes` fails."""

    def __init__(self, examination: Examination, probes: Sequence[Condition]) -> None:
        self._examination, self._constants = examination, examination.method.table.constants
        super().__init__(examination.fixed, examination.exact, examination.rounding, probes)
        del self._witnesses[2:]  # `texts` tries every root of the first, so more only cost time

    def _written(self, entry: Suspect) -> Constant:
        return self._constants[entry.entry]

    def _degree(self, condition: Condition) -> int:
        return condition.degree

    def likeliest(self, suspects: Sequence[Suspect]) -> list[Suspect]:
        """The suspects that two trial steps in floats do not clear, the likeliest first.

        A suspect is cleared if a failing probe does not depend on it, or if a probe that holds is
        linear in it. The likeliest moves the probes most nearly along their residuals.
        """
        method, values = self._examination.method, self._examination.fixed.floats()
        misses, limits = np.array(self._before), np.array(self._tolerances)
        shares = [suspect.shares() for suspect in suspects]
        near, far = (responses(method, values, shares, x, self._probes) for x in _TRIAL_STEPS)
        with np.errstate(all="ignore"):
            failing = np.abs(misses) > PLAINLY * limits
            idle = np.abs(near) + np.abs(far) < _FLOAT_NOISE * np.abs(misses)
            bend = np.abs(far / near - _TRIAL_STEPS[1] / _TRIAL_STEPS[0])
            # No step below this size could mend the worst probe, so a larger one must be taken.
            least = np.abs(misses).max() / (PLAINLY * (1 + np.abs(near).max(axis=1, keepdims=True)))
            moved = (np.abs(near) > 1 / PLAINLY) & (np.abs(near) * least > PLAINLY * limits)
            broken = (bend < _FLOAT_NOISE) & moved & (np.abs(misses) <= limits)
            along = np.abs(near @ (misses / np.abs(misses).max())) / np.linalg.norm(near, axis=1)
        cleared = ((idle & failing) | broken).any(axis=1)
        return [
            suspects[i] for i in np.argsort(-np.nan_to_num(along), kind="stable") if not cleared[i]
        ]

    def texts(self, suspect: Suspect) -> Iterator[str]:
        """Values for a suspect: by iteration from where it stands, or else from every root.

        Noise enters a mean in even powers, so a condition often has two roots of which either, or
        only the farther, suits all the others.
        """
        nearest = [changes[suspect] for changes in self.one_entry(suspect)]
        yield from nearest
        failing, residuals = self._probes[0], self._residuals
        for start in () if nearest else self._real_roots(suspect, failing):
            step = self._root(suspect, failing, self._tolerances[0], start)
            if step is not None and self._promising(moved := residuals.moved({suspect: step})):
                yield from (x[suspect] for x in self._to_precision({suspect: step}, self._probes))
                yield from _recognised(moved.fraction(suspect))

    def _real_roots(self, suspect: Suspect, condition: Condition) -> list[int]:
        """The steps that meet one condition roughly, the shortest first."""
        residuals, one = self._residuals, self._residuals.one
        steps = range(-(condition.degree // 2), (condition.degree + 3) // 2)
        values = fmpq_mat([[residuals.moved({suspect: k * one}).fixed(condition)] for k in steps])
        powers = fmpq_mat([[k**n for n in reversed(range(len(steps)))] for k in steps])
        coefficients = np.array(
            [float(as_fraction(x) / one) for x in powers.solve(values).entries()]
        )
        coefficients[np.abs(coefficients) < _FLOAT_NOISE * np.abs(coefficients).max()] = 0
        # Floats split a double root into two that are not quite real.
        roots = [x.real for x in np.roots(coefficients) if PLAINLY * abs(x.imag) <= abs(x)]
        return [int(Fraction(float(x)) * one) for x in sorted(roots, key=abs)]


def _recognised(value: Fraction) -> Iterator[str]:
    """A number of many digits as the simple fraction, or the root of one, that it seems to be."""
    for power in (1, 2):
        simple = (value**power).limit_denominator(_SIMPLE)
        if abs(simple - value**power) * PLAINLY * _SIMPLE**2 < 1:
            if power == 1:
                yield str(simple)
            else:
                import sympy

                yield str(sympy.sqrt(sympy.Rational(simple)) * (1 if value > 0 else -1))
            return
