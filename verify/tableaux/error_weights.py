"""Error weights E = ±(b - b̂), which most solvers store instead of the embedded weights b̂."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from verify.reading import read_constant
from verify.tableaux.evidence import NEAR, moment, signed_sum
from verify.tableaux.tableau import Entry, ErrorWeights, Tableau

if TYPE_CHECKING:
    from verify.tableaux.misprints import Repair

# Moments of embedded weights are 1, 1/2 and 1/3. One misprint can cancel one of them, not all.
_SMALL_MOMENT = 0.05


def with_embedded_weights(tableau: Tableau, name: str = "", declared: bool = False) -> Tableau:
    """The tableau with b - E as its second row, if that row holds error weights E.

    They are known by their sum, or are `declared` by their name, which a sum of 1 overrules.

    >>> pair = with_embedded_weights(Tableau([[1]], ["1/2", "1/2"], b_embedded=["-1/2", "1/2"]))
    >>> print(*pair.b_embedded)
    1 0
    """
    E = tableau.b_embedded
    if E is None or tableau.error_weights:
        return tableau
    if not (abs(moment(E, tableau.A, 0) - 1) > _SMALL_MOMENT if declared else _cancel(tableau)):
        return tableau
    minus, plus = (
        replace(
            tableau,
            b_embedded=tuple(
                signed_sum([(1, x), (-sign, e)]) for x, e in zip(tableau.b, E, strict=True)
            ),
            error_weights=ErrorWeights(name or "E", E, sign),
        )
        for sign in (1, -1)
    )
    # Both signs give the same order, unless b is the row of the lower one.
    chosen = plus if _quadrature_order(plus) > _quadrature_order(minus) else minus
    formula = f"b {'+' if chosen is plus else '-'} {name or 'E'}"
    row = name or "the second row of weights"
    remark = f"{row} holds error weights, so the embedded weights are {formula}"
    return replace(chosen, remarks=(*tableau.remarks, remark))


def _cancel(tableau: Tableau) -> bool:
    """Whether the moments of the second row are those of a difference of two rows of weights."""
    E = tableau.vector("b_embedded")
    size = sum(abs(float(x)) for x in E)
    moments = [abs(moment(E, tableau.A, power)) for power in range(3)]
    vanish = max(moments[: tableau.embedded_order or 1]) < NEAR * min(size, 1)
    return size > 0 and (vanish or max(moments) < _SMALL_MOMENT)


def _quadrature_order(tableau: Tableau) -> int:
    """The first power whose moment is off by more than a small part of the error estimate."""
    assert tableau.error_weights
    weights, E = tableau.vector("b_embedded"), tableau.error_weights.row
    for power in range(2 * tableau.stages):
        estimate = abs(moment(E, tableau.A, power))
        if estimate > 1e-7:  # the first power at which the two rows differ beyond rounding
            return power + (
                abs(moment(weights, tableau.A, power) - 1 / (power + 1)) < estimate * NEAR
            )
    return 0


def in_error_weights(repair: Repair, tableau: Tableau) -> Repair:
    """A repair in terms of the row that the user holds. What follows from a new b is left out."""
    from verify.tableaux.misprints import Suggestion

    if tableau.error_weights is None:
        return repair
    name, E, sign = tableau.error_weights
    new = {x.entry: read_constant(x.value, x.entry) for x in repair.suggestions}
    suggestions = [x for x in repair.suggestions if not x.entry.startswith("b_embedded")]
    for i, old in enumerate(E):
        places = Entry("b", i), Entry("b_embedded", i)
        if any(str(place) in new for place in places):
            b, embedded = (new.get(str(place), tableau.at(place)) for place in places)
            value = signed_sum([(sign, b), (-sign, embedded)])
            # Two values that were fitted apart may differ in their last digit or so.
            noise = 20 * max(b.ulp, embedded.ulp) * all(str(place) in new for place in places)
            if abs(float(value.value - old.value)) > noise:
                suggestions.append(Suggestion(f"{name}[{i + 1}]", value.text, old.text))
    return replace(repair, suggestions=tuple(suggestions))
