"""The checker's entry point: from a tableau to a verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

from freelie.trees import Tree
from verify.tableaux import precision
from verify.tableaux.error_weights import in_error_weights
from verify.tableaux.files import load_tableau
from verify.tableaux.misprints import MisprintSearch
from verify.tableaux.orders import Examination, Order, order_barrier
from verify.tableaux.rounding import MAX_DIGITS
from verify.tableaux.tableau import MAX_ORDER, Tableau
from verify.tableaux.verdict import Failure, TableauVerdict, WeightsVerdict


class _Judgement(NamedTuple):
    """A verdict without repairs, and what the search for them starts from."""

    verdict: TableauVerdict
    examination: Examination
    orders: dict[str, Order]


def check_tableau(
    method: str | PathLike[str] | Tableau | object,
    *,
    order: int | None = None,
    embedded_order: int | None = None,
    digits: int | None = None,
    suggest: bool = True,
) -> TableauVerdict:
    """Find the order of a method, given as for `load_tableau`, and look for misprints.

    `order` and `embedded_order` replace the tableau's own claims. `digits` says to how many digits
    the entries are right, where the way that they are written would mislead.

    >>> verdict = check_tableau("butcher7_printed")
    >>> verdict.holds, verdict.order
    (False, 0)
    >>> print(*verdict.suggestions, sep="; ")
    b[6] = 243/2560 (not 243/1560); b[9] = 11/270 (not 11/70)
    """
    tableau = load_tableau(method)
    if order is not None:
        tableau = replace(tableau, order=order)
    if embedded_order is not None:
        tableau = replace(tableau, embedded_order=embedded_order)
    unpadded = precision.without_padding(tableau) if digits is None else None
    judgement = _judge(tableau, digits, unpadded)
    shown = judgement.examination.rounding.digits
    coarser = _coarser_reading(judgement.verdict, shown) if digits is None else None
    if coarser is None:
        return _with_repairs(judgement) if suggest else judgement.verdict

    fewer = coarser.examination.digits or 0
    noise = fewer >= precision.LEAST_DIGITS and 0 < shown - fewer <= precision.NOISY_DIGITS
    verdict = _with_repairs(judgement) if suggest or noise else judgement.verdict
    repaired = verdict.repairs and verdict.repairs[0].order >= min(
        coarser.verdict.weights.order_at_least, tableau.order or MAX_ORDER
    )
    if repaired and precision.is_credible(verdict, shown - fewer if noise else MAX_DIGITS):
        return verdict if suggest else judgement.verdict
    # Errors spread over all the entries explain more than an invented misprint does.
    if noise and _standing(coarser.verdict)[:2] > _standing(verdict)[:2]:
        verdict = _with_repairs(coarser) if suggest else coarser.verdict
        note = f"the entries show {shown} digits, but are right to only about {fewer}"
    else:
        verdict = judgement.verdict
        note = (
            f"{_gain(verdict, coarser.verdict)} if the entries are less accurate: --digits {fewer}"
        )
    return replace(verdict, notes=(*verdict.notes, note))


def _judge(tableau: Tableau, digits: int | None, unpadded: Tableau | None = None) -> _Judgement:
    """The verdict at one precision. That on b and c is what it would be without a second row."""
    judged = unpadded or tableau
    pair = main = Examination(judged, digits)
    if judged.b_embedded:
        alone = Examination(replace(judged, b_embedded=None, embedded_order=None), digits)
        shared = {e: x for e, x in pair.rounding.uncertainty.items() if e.part != "b_embedded"}
        if shared != alone.rounding.uncertainty or (alone.field and not pair.field):
            main = alone
    orders = {"b": main.order("b")}
    weights, embedded, start = _weights_verdict(main, "b", orders["b"]), None, main
    if judged.b_embedded:
        if main is not pair and not _agree(pair, main, orders["b"]) and main.rounding.digits > 1:
            pair = Examination(
                judged, min(main.rounding.digits, pair.rounding.digits or MAX_DIGITS)
            )
        found = pair.order("b_embedded")
        embedded = _weights_verdict(pair, "b_embedded", found)
        if main is pair or _agree(pair, main, orders["b"]):
            orders["b_embedded"], start = found, pair
    rounded = not weights.exact or (embedded is not None and not embedded.exact)
    verdict = TableauVerdict(
        tableau=tableau,
        weights=weights,
        embedded=embedded,
        digits=(main.rounding.digits or pair.rounding.digits) if rounded else None,
        wrong_nodes=tuple((row + 1, gap) for row, gap in main.wrong_nodes().items()),
        repairs=(),
        notes=(),
    )
    notes = list(_notes(main, verdict))
    if unpadded and rounded:
        notes.append("the decimals are padded with zeros, which were not counted as digits")
    return _Judgement(replace(verdict, notes=tuple(notes)), start, orders)


def _agree(pair: Examination, alone: Examination, found: Order) -> bool:
    """Whether the precision of the whole pair gives b and c the verdict that they have alone."""
    same_order = pair.order("b", min(found.order + 1, MAX_ORDER)).order == found.order
    return same_order and pair.wrong_nodes().keys() == alone.wrong_nodes().keys()


def _with_repairs(judgement: _Judgement) -> TableauVerdict:
    verdict, examination, orders = judgement
    tableau, weights, notes = verdict.tableau, verdict.weights, list(verdict.notes)
    search = MisprintSearch(examination, orders)
    repairs = tuple(in_error_weights(repair, tableau) for repair in search.repairs())
    if not weights.holds and weights.order_at_least + 1 == tableau.order and repairs:
        notes.append("the claim may also be simply one too high")
    if not search.complete:
        notes.append("the search for misprints was stopped at its time limit")
    elif not verdict.holds and not repairs and weights.decided:
        notes.append("no repair was found in one entry or in the weights")
    return replace(verdict, repairs=repairs, notes=tuple(notes))


def _standing(verdict: TableauVerdict) -> tuple[int, int, int]:
    """Larger is better: the order, the number of wrong nodes, and the embedded order."""
    embedded = verdict.embedded.order_at_least if verdict.embedded else 0
    return verdict.weights.order_at_least, -len(verdict.wrong_nodes), embedded


def _coarser_reading(verdict: TableauVerdict, shown: int) -> _Judgement | None:
    """The verdict at the most digits at which nothing fails slightly, if that is a better one."""
    best, latest = None, verdict
    for _ in range(precision.NOISY_DIGITS):
        if (digits := precision.digits_that_explain(latest)) is None:
            break
        # The estimate errs on the low side, so see first whether mere noise would do.
        if best is None and 0 < shown - precision.NOISY_DIGITS - digits <= 2:
            found = _judge(verdict.tableau, shown - precision.NOISY_DIGITS)
            if found.verdict.holds and _standing(found.verdict) > _standing(latest):
                best, latest = found, found.verdict
                continue
        found = _judge(verdict.tableau, min(digits, MAX_DIGITS))
        if _standing(found.verdict) <= _standing(latest):
            break
        best, latest = found, found.verdict
    return best


def _gain(verdict: TableauVerdict, coarser: TableauVerdict) -> str:
    before, (order, nodes, embedded) = _standing(verdict), _standing(coarser)
    if order > before[0]:
        return f"the order is {order}"
    if embedded > before[2]:
        return f"the embedded order is {embedded}"
    return "fewer nodes are wrong" if nodes else "c is the row sums"


def _weights_verdict(examination: Examination, part: str, found: Order) -> WeightsVerdict:
    tableau, tree = examination.tableau, found.failing_tree
    return WeightsVerdict(
        order_at_least=found.order,
        claimed=tableau.order if part == "b" else tableau.embedded_order,
        exact=found.exact,
        max_residual=found.max_residual,
        decided=found.refuted,
        failure=_failure(examination, part, tree) if tree else None,
        error_norm=examination.error_norm(part, tree) if found.order < MAX_ORDER and tree else None,
    )


def _failure(examination: Examination, part: str, tree: Tree) -> Failure:
    residual = examination.fixed(part)(tree)
    value = (
        f"{1 / tree.density + residual:.10g}" if abs(residual * tree.density + 1) > 1e-14 else "0"
    )
    exact = examination.exact(part)
    if exact and not any(x.ulp for _, x in examination.tableau.entries()):
        weight = exact.weights(tree)
        if (
            max(weight.denom().bit_length(), weight.numer().height_bits()) < 64
            and weight.degree() < 2
        ):
            value = str(exact.field.number(weight))
    return Failure(tree, value, residual)


def _notes(examination: Examination, verdict: TableauVerdict) -> Iterator[str]:
    tableau, weights = verdict.tableau, verdict.weights
    if examination.field is None:
        yield "some entries are not algebraic of a modest degree, so nothing was proved exactly"
    barrier = order_barrier(tableau)
    if (tableau.order or 0) > barrier:
        kind = "explicit method" if tableau.explicit else "method"
        yield f"no {kind} with {tableau.stages} stages has an order above {barrier}"
    if weights.failure is None:
        yield f"conditions beyond order {MAX_ORDER} are not checked"
    elif not weights.decided:
        yield "the entries have too few digits to confirm or refute the next order"
