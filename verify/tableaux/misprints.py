"""The smallest change to a tableau that makes its claims true.

The weights b are mended first (by one weight, one entry of A, or several weights), then the
embedded weights in the same way, then c. Every candidate is written out as text, read back and
checked in full, exactly as if the user had made the change.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from time import process_time
from typing import NamedTuple, TypeVar

from freelie.errors import InputError
from freelie.trees import Tree, rooted_trees
from verify.judging.suggestions import Suggestion as Suggestion
from verify.reading import Constant
from verify.tableaux.orders import Examination, Order, order_barrier
from verify.tableaux.spelling import edit_distance, spell_exact, spell_rounded
from verify.tableaux.tableau import MAX_ORDER, Entry

MAX_SECONDS = 30.0
MAX_REPAIRS = 4
# Beyond these, a tableau is searched only if it has a claim or shows a fault.
SUSPECT_ORDER, SUSPECT_STAGES = 6, 17
CONVINCING_GAIN = 4  # a change that gains so many orders is the repair, and ends the search
SLIGHT = 1e-6  # a condition that is missed by less than this share was meant to hold

Changes = dict[Entry, str]
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Repair:
    """Changes that belong together, and the orders that they were verified to give."""

    suggestions: tuple[Suggestion, ...]
    order: int
    embedded_order: int | None


class _Draft(NamedTuple):
    """The changes so far, the tableau with them made, and the orders already known for it."""

    changes: Changes
    examination: Examination
    orders: dict[str, Order]


class MisprintSearch:
    """The search for repairs of one tableau. `complete` is False if it ran out of time."""

    def __init__(self, examination: Examination, orders: Mapping[str, Order]) -> None:
        self._start = _Draft({}, examination, dict(orders))
        self._tableau = examination.tableau
        self._claims = {"b": self._tableau.order, "b_embedded": self._tableau.embedded_order}
        self._deadline = process_time() + MAX_SECONDS
        self.complete = True

    def repairs(self) -> list[Repair]:
        """The verified repairs, smallest first; none if nothing is wrong or nothing was found."""
        drafts = [self._start]
        for part in self._start.orders:
            mended = [new for draft in drafts for new in self._mend(draft, part)]
            # A repair of b is worth having even if the embedded weights are beyond help.
            drafts = sorted(mended, key=self._size)[:MAX_REPAIRS] or drafts
        drafts = sorted(map(self._mend_nodes, drafts), key=self._size)
        fewest = len(drafts[0].changes)
        return [self._repair(d) for d in drafts if d.changes and len(d.changes) == fewest]

    def _size(self, draft: _Draft) -> tuple[float, ...]:
        """Highest order if none is claimed; then fewest entries, keystrokes, and best fit."""
        orders = [self._order(draft, part) for part in self._start.orders]
        unmet = sum(
            found.order < (self._claims[part] or 1)
            for part, found in zip(self._start.orders, orders, strict=True)
        )
        entries = len(draft.changes) + len(draft.examination.wrong_nodes()) + unmet
        typed = sum(edit_distance(self._tableau.at(e).text, x) for e, x in draft.changes.items())
        unclaimed = sum(
            found.order
            for part, found in zip(self._start.orders, orders, strict=True)
            if self._claims[part] is None
        )
        return -unclaimed, entries, typed, max(found.max_residual for found in orders)

    def _order(self, draft: _Draft, part: str) -> Order:
        if part not in draft.orders:
            draft.orders[part] = draft.examination.order(part, self._claims[part] or MAX_ORDER)
        return draft.orders[part]

    def _mend(self, draft: _Draft, part: str) -> list[_Draft]:
        found, claim = self._order(draft, part), self._claims[part]
        if found.failing_tree is None or not found.refuted:
            return [draft]
        if claim is not None:
            return [draft] if found.order >= claim else self._reach(draft, part, claim)
        return self._guess(draft, part, found.order, found.failing_tree)

    def _guess(self, draft: _Draft, part: str, order: int, failing: Tree) -> list[_Draft]:
        """Repairs without a claim to aim at: the highest order that a small change reaches.

        One free entry can always meet one more condition, so a change is evidence only if it meets
        many, or if the tableau is plainly wrong.
        """
        slight = abs(draft.examination.fixed(part)(failing)) * failing.density < SLIGHT
        broken, nodes = order == 0 or slight, len(draft.examination.wrong_nodes())
        limit = min(order_barrier(self._tableau), MAX_ORDER)
        if not broken and part != "b":
            limit = self._order(draft, "b").order - 1
        suspect = order <= SUSPECT_ORDER and self._tableau.stages <= SUSPECT_STAGES
        if not (broken or nodes or suspect):
            return [draft]
        best, target = [draft], order + (1 if broken or nodes or order >= 3 else 2)
        while target <= limit and self._order(best[0], part).order < order + CONVINCING_GAIN:
            conditions = sum(len(rooted_trees(n)) for n in range(1, min(target, 8) + 1))
            better = [
                new
                for new in self._reach(draft, part, target, several=broken)
                if broken or len(new.examination.wrong_nodes()) < max(nodes, 1)
            ]
            if not better:
                break
            if len(better[0].changes) - len(draft.changes) < max(conditions / 2, 2):
                target = max(self._order(new, part).order for new in better)
                best = [new for new in better if self._order(new, part).order == target]
            target += 1
        return best

    def _reach(self, draft: _Draft, part: str, target: int, several: bool = True) -> list[_Draft]:
        """The ways to give `part` the order `target` that change the fewest entries."""
        from verify.tableaux.fitting import Fit

        failing = self._order(draft, part).failing_tree
        if failing is None or target > order_barrier(self._tableau):
            return []
        fit = Fit(draft.examination, part, failing, target)
        for entries in self._suspects(draft, part):
            found = [
                new
                for entry in self._in_time(entries)
                for new in islice(self._verified(draft, part, target, fit.one_entry(entry)), 1)
            ]
            if found:
                return found
        found = []
        for new in self._verified(draft, part, target, fit.several_weights() if several else ()):
            if len(found) == 3 * MAX_REPAIRS or (
                found and len(new.changes) > len(found[0].changes)
            ):
                break
            if all(new.changes.keys() != other.changes.keys() for other in found):
                found.append(new)
        return found

    def _suspects(self, draft: _Draft, part: str) -> Iterator[list[Entry]]:
        """The entries to try: first the rows that disagree with c, and then all the others."""
        tableau, stages = draft.examination.tableau, range(self._tableau.stages)
        above = sum(x.value != 0 for i in stages for x in tableau.A[i][i + 1 :])
        diagonal = sum(tableau.A[i][i].value != 0 for i in stages)
        matrix = [  # a repair must not make an explicit method implicit
            Entry("A", i, j)
            for i in stages
            for j in stages
            if j < i or tableau.A[i][j].value != 0 or above or (j == i and diagonal)
        ]
        rows = draft.examination.wrong_nodes()
        yield [entry for entry in matrix if entry.row in rows]
        yield [Entry(part, i) for i in stages] + [
            entry for entry in matrix if entry.row not in rows
        ]

    def _verified(
        self, draft: _Draft, part: str, target: int, candidates: Iterable[Changes]
    ) -> Iterator[_Draft]:
        before = draft.examination
        # What is far longer than every entry was not misprinted as one of them.
        longest = max(len(x.text) for _, x in before.tableau.entries())
        room = 2 * longest + 8 if before.rounding.digits else 4 * longest + 200
        for changes in self._in_time(candidates):
            if any(len(text) > room for text in changes.values()):
                continue
            try:
                tableau = before.tableau.replaced(changes)
            except InputError:  # too large or too long to be an entry
                continue
            if tableau.b_embedded and _same(tableau.b, tableau.b_embedded):
                continue
            after = Examination(tableau, before.digits)
            # An exact table gets an exact repair, and a rounded one keeps its precision.
            coarser = (
                after.rounding.digits < before.rounding.digits - 2 or not before.rounding.digits
            )
            found = after.order(part, target)
            if found.order < target or (coarser and not found.exact):
                continue
            if self._claims[part] is None:
                found = after.order(part)
            kept = dict(draft.orders) if all(entry.part != "A" for entry in changes) else {}
            new = _Draft(draft.changes | changes, after, kept | {part: found})
            if part == "b" or self._order(new, "b").order >= self._order(draft, "b").order:
                yield new

    def _mend_nodes(self, draft: _Draft) -> _Draft:
        """Set c to the row sums, unless the order fails: then A is as likely to be at fault."""
        examination, changes = draft.examination, {}
        if self._order(draft, "b").order < (self._tableau.order or 1):
            return draft
        for row in examination.wrong_nodes():
            entry, (near, slack) = Entry("c", row), examination.row_sum(row)
            wrong, field = self._tableau.at(entry), examination.field
            decimal = wrong.digits > 3 or any(x.ulp for x in examination.tableau.A[row])
            if field and (not slack or (self._order(draft, "b").exact and not decimal)):
                total = sum(field.element(x.value) for x in examination.tableau.A[row])
                changes[entry] = spell_exact(field.number(total), wrong)
            else:
                changes[entry] = spell_rounded(near, slack or 1e-90, wrong, examination.rounding)
        if changes:
            after = Examination(examination.tableau.replaced(changes), examination.digits)
            if not after.wrong_nodes():
                return _Draft(draft.changes | changes, after, draft.orders)
        return draft

    def _repair(self, draft: _Draft) -> Repair:
        suggestions = tuple(
            Suggestion(str(entry), text, self._tableau.at(entry).text)
            for entry, text in draft.changes.items()
        )
        order, *embedded = (self._order(draft, part).order for part in self._start.orders)
        return Repair(suggestions, order, embedded[0] if embedded else None)

    def _in_time(self, items: Iterable[_Item]) -> Iterator[_Item]:
        for item in items:
            if process_time() > self._deadline:
                self.complete = False
                return
            yield item


def _same(first: Iterable[Constant], second: Iterable[Constant]) -> bool:
    """Whether two rows of weights agree: b itself is no repair for the embedded weights."""
    return all(abs(float(x) - float(y)) < 1e-9 for x, y in zip(first, second, strict=True))
