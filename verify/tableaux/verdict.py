"""What the checker found out about a tableau, for a terminal, a notebook or a program."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from freelie.trees import Tree
from verify.tableaux.conditions import MAX_WRITTEN_ORDER, OrderCondition
from verify.tableaux.misprints import Repair, Suggestion
from verify.tableaux.tableau import Tableau


@dataclass(frozen=True)
class Failure:
    """A condition that does not hold: the value of its left side, and that minus 1/γ."""

    tree: Tree
    value: str
    residual: float

    @property
    def condition(self) -> str:
        """The equation that should hold."""
        if self.tree.order > MAX_WRITTEN_ORDER:
            return f"Φ(t) = 1/{self.tree.density}"
        return str(OrderCondition(self.tree))

    def __str__(self) -> str:
        actual = f"it is {self.value}, off by {self.residual:.3g}"
        return f"{self.condition} for the tree {self.tree}: {actual}"


@dataclass(frozen=True)
class WeightsVerdict:
    """The order of one row of weights.

    Every condition up to `order_at_least` holds: exactly if `exact`, and else within rounding, to
    `max_residual`. `failure` is the first that does not. `error_norm` is the 2-norm of
    (Φ(t) - 1/γ(t)) / σ(t) over the trees of the next order. `decided` is False if that order is
    neither confirmed nor refuted, because the entries are too coarse or it is beyond the limit.
    """

    order_at_least: int
    claimed: int | None
    exact: bool
    max_residual: float
    decided: bool
    failure: Failure | None
    error_norm: float | None

    @property
    def order(self) -> int | None:
        """The order; None if no condition within the checker's limit fails."""
        return self.order_at_least if self.failure else None

    @property
    def holds(self) -> bool:
        """Whether the claimed order is reached; without a claim, whether the weights sum to 1."""
        return self.order_at_least >= (1 if self.claimed is None else self.claimed)

    def to_json(self) -> dict[str, object]:
        """The verdict as plain data."""
        failure = self.failure
        return {
            "order": self.order,
            "order_at_least": self.order_at_least,
            "decided": self.decided,
            "claimed_order": self.claimed,
            "exact": self.exact,
            "max_residual": self.max_residual,
            "error_norm": self.error_norm,
            "failing_tree": failure and str(failure.tree),
            "failing_condition": failure and failure.condition,
            "failing_residual": failure and failure.residual,
        }


@dataclass(frozen=True, repr=False)
class TableauVerdict:
    """The orders of a tableau, whether its claims hold, and how to mend it if they do not.

    `digits` is the precision at which the entries were judged, or None if none was needed.
    `wrong_nodes` has (i, c_i - Σ_j a_ij) for each row, counted from 1, where c is not the row sum.
    """

    tableau: Tableau
    weights: WeightsVerdict
    embedded: WeightsVerdict | None
    digits: int | None
    wrong_nodes: tuple[tuple[int, float], ...]
    repairs: tuple[Repair, ...]
    notes: tuple[str, ...]

    @property
    def order(self) -> int | None:
        """The order of the method, to the precision of its entries."""
        return self.weights.order

    @property
    def embedded_order(self) -> int | None:
        """The order of the embedded weights, if there are any."""
        return self.embedded.order if self.embedded else None

    @property
    def exact(self) -> bool:
        """Whether the order holds exactly, and not only within rounding."""
        return self.weights.exact

    @property
    def max_residual(self) -> float:
        """The largest |Φ(t) - 1/γ(t)| up to the order of the method."""
        return self.weights.max_residual

    @property
    def row_sums_match(self) -> bool:
        """Whether c is the row sums of A; True if c was not given."""
        return not self.wrong_nodes

    @property
    def holds(self) -> bool:
        """Whether every claim is true, c included."""
        embedded = self.embedded is None or self.embedded.holds
        return self.weights.holds and embedded and self.row_sums_match

    @property
    def suggestions(self) -> tuple[Suggestion, ...]:
        """The changes of the smallest repair."""
        return self.repairs[0].suggestions if self.repairs else ()

    def emit(self, language: str, precision: int | None = None) -> str:
        """The coefficients in "c", "python", "julia" or "latex", if every claim holds.

        `precision` counts significant digits. Without it, code gets the nearest doubles, and LaTeX
        the entries as they are.
        """
        from verify.tableaux.emitted import emitted

        return emitted(self, language, precision)

    def to_json(self) -> dict[str, object]:
        """The verdict as plain data."""
        changes = [
            [{"entry": x.entry, "value": x.value} for x in repair.suggestions]
            for repair in self.repairs
        ]
        return {
            "name": self.tableau.name,
            "holds": self.holds,
            "stages": self.tableau.stages,
            "explicit": self.tableau.explicit,
            **self.weights.to_json(),
            "digits": self.digits,
            "embedded_order": self.embedded_order,
            "embedded": self.embedded and self.embedded.to_json(),
            "row_sums_match": self.row_sums_match,
            "wrong_nodes": [f"c[{row}]" for row, _ in self.wrong_nodes],
            "suggestions": changes[0] if changes else [],
            "alternatives": changes[1:],
            "notes": [*self.tableau.remarks, *self.notes],
            "tableau": self.tableau.to_json(),
        }

    def _lines(self) -> Iterator[tuple[str, str]]:
        stages = f"{self.tableau.stages} stage{'s' * (self.tableau.stages > 1)}"
        kind = "explicit" if self.tableau.explicit else "implicit"
        name = _printable(self.tableau.name)
        yield "tableau", f"{name}: {kind}, {stages}" if name else f"{kind}, {stages}"
        yield from (("  as read", _printable(remark)) for remark in self.tableau.remarks)
        for label, found in (("order", self.weights), ("embedded order", self.embedded)):
            if found:
                yield label, self._summary(found)
                if found.failure:
                    yield "  first failure", str(found.failure)
                if found.error_norm is not None:
                    yield (
                        "  error norm",
                        f"{found.error_norm:.4g} at order {found.order_at_least + 1}",
                    )
        if self.tableau.c and self.row_sums_match:
            yield "row sums", "match c"
        for row, gap in self.wrong_nodes:
            yield "row sums", f"WRONG: c[{row}] differs from the sum of row {row} of A by {gap:.3g}"
        for number, repair in enumerate(self.repairs):
            labels = ["or else" if number else "likely misprint"]
            labels += [""] * (len(repair.suggestions) - 1)
            yield from zip(labels, (_printable(str(x)) for x in repair.suggestions), strict=True)
            embedded = "" if repair.embedded_order is None else f"({repair.embedded_order})"
            yield "", f"verified to give order {repair.order}{embedded}"
        yield from (("note", note) for note in self.notes)

    def _summary(self, found: WeightsVerdict) -> str:
        order = f"{'' if found.decided else 'at least '}{found.order_at_least}"
        if found.order_at_least == 0:
            how = "the weights do not sum to 1"
        elif found.exact:
            how = "proved exactly"
        else:
            residuals = f"residuals up to {found.max_residual:.2g}"
            how = f"to about {self.digits} digits, not exactly ({residuals})"
        if found.claimed is None or found.claimed == found.order_at_least:
            return f"{order}, {how}"
        outcome = "holds" if found.holds else "is FALSE" if found.decided else "is UNDECIDED"
        return f"{order}, {how}; the claim of {found.claimed} {outcome}"

    def __str__(self) -> str:
        return "\n".join(f"{label:17}{text}" for label, text in self._lines())

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        rows = r" \\ ".join(
            f"{_as_text(label)} & {_as_text(text)}" for label, text in self._lines()
        )
        return rf"$$\begin{{array}}{{ll}} {rows} \end{{array}}$$"


def _printable(text: str) -> str:
    return "".join(x if x.isprintable() else " " for x in text)


_SYMBOLS = {
    "Σ": r"\Sigma",
    "Φ": r"\Phi",
    "τ": r"\tau",
    "\\": r"\backslash",
    "^": r"\hat{\ }",
    "~": r"\sim",
    "<": r"\lt",
    ">": r"\gt",
} | {x: "\\" + x for x in "{}$&#%_"}


def _as_text(text: str) -> str:
    """Text for LaTeX's mathematics mode, in which nothing from a user's file can act as markup."""
    pieces = re.split(f"([{re.escape(''.join(_SYMBOLS))}])", text)
    return " ".join(_SYMBOLS.get(piece, rf"\text{{{piece}}}") for piece in pieces if piece)
