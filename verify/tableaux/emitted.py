"""A verified tableau as source text, in a form that is read back with its claims."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from freelie.errors import InputError
from verify.emitting import check_options, comment, emit, literal
from verify.tableaux.evidence import signed_sum

if TYPE_CHECKING:
    from verify.tableaux.verdict import TableauVerdict


def emitted(verdict: TableauVerdict, language: str, precision: int | None) -> str:
    """The arrays A, b, c and b_embedded; in LaTeX, the Butcher array."""
    check_options(language, precision)
    tableau = verdict.tableau
    if not verdict.holds:
        raise InputError(f"the claims do not hold, so nothing is emitted:\n{verdict}")
    how = "proved exactly" if verdict.exact else f"checked to about {verdict.digits} digits"
    comments = [f"Runge-Kutta method {tableau.name}".strip() + f", {how}"]
    comments += [f"Written to {precision} digits"] * bool(precision)
    comments += [f"Likely misprint: {x}" for x in verdict.suggestions]
    comments += [f"Source: {tableau.source}"] * bool(tableau.source)
    comments.append(f"order: {verdict.weights.order_at_least}")
    if verdict.embedded:
        comments.append(f"embedded order: {verdict.embedded.order_at_least}")
    nodes = tableau.c or [signed_sum((1, x) for x in row) for row in tableau.A]
    if language == "latex":
        array = replace(tableau, c=tuple(nodes)).latex_array(
            lambda x: literal(x, "latex", precision)
        )
        return "\n".join([*(comment(line, language) for line in comments), array])
    values = {"A": tableau.A, "b": tableau.b, "c": nodes, "b_embedded": tableau.b_embedded}
    present = {name: value for name, value in values.items() if value}
    return emit(present, language, precision=precision, comments=comments)
