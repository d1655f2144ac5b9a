"""The smallest change to a method that makes its claim true.

One entry is tried first, and then one number wherever it is repeated: the author of a symmetric
method types it once. Every candidate is written out as text, read back and checked in full,
exactly as if the user had made the change.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice
from time import process_time

from freelie.errors import InputError
from freelie.random_polynomials import BeyondReach
from verify.judging.suggestions import Suggestion
from verify.methods.arithmetic import Suspect
from verify.methods.examination import Examination, Finding
from verify.methods.fitting import PLAINLY, Fit
from verify.methods.kinds import read_method
from verify.methods.method import Condition
from verify.methods.table import Entry, constant, place_text
from verify.reading import Constant
from verify.tableaux.spelling import edit_distance, nearest_slip

MAX_SECONDS = 20.0
MAX_REPAIRS = 4
_PROBES_PER_BATCH = 8
_PROBED_BATCHES = 6  # of each order; the later ones cost most, and are left to the full check
_WITNESSES = 40
_LANES = 256  # suspects that take their trial steps at once
_SHORTEST_ECHO = 5  # a shorter text, such as 1/2, occurs inside other entries by chance

Changes = dict[Entry, str]


@dataclass(frozen=True)
class Repair:
    """Changes that belong together, the order that they were verified to give, and their size."""

    suggestions: tuple[Suggestion, ...]
    order: int
    keystrokes: int


class MisprintSearch:
    """The search for repairs of one method. `complete` is False if it ran out of time."""

    def __init__(self, examination: Examination, found: Finding, target: int) -> None:
        assert found.failing
        self._examination, self._target = examination, target
        self._failing, self._order = found.failing, found.order
        self._table = examination.method.table
        self._deadline = process_time() + MAX_SECONDS
        self.complete = True

    def repairs(self) -> list[Repair]:
        """The verified repairs of the fewest entries, fewest keystrokes first."""
        entries = self._examination.method.suspects()
        fit = Fit(self._examination, [*self._witnesses(), *self._probes()])
        for suspects in (map(Suspect, entries), self._repeated(entries)):
            candidates: list[list[Changes]] = []
            while self._in_time() and (batch := list(islice(suspects, _LANES))):
                likely = (suspect for suspect in fit.likeliest(batch) if self._in_time())
                candidates += [list(self._candidates(fit, suspect)) for suspect in likely]
            candidates = sorted(filter(None, candidates), key=lambda x: self._keystrokes(x[0]))
            # Candidates in hand are still tried when the time is up, but only the likeliest.
            tried = (x for i, x in enumerate(candidates) if i < MAX_REPAIRS or self._in_time())
            verified = (next(filter(None, map(self._verified, x)), None) for x in tried)
            if found := list(islice(filter(None, verified), MAX_REPAIRS)):
                return found
        return []

    def _in_time(self) -> bool:
        self.complete = self.complete and process_time() < self._deadline
        return self.complete

    def _witnesses(self) -> list[Condition]:
        """The first failing condition, and others that fail plainly beside it."""
        fixed, failing = self._examination.fixed, self._failing
        for batch in self._examination.batches(self._order + 1):
            if any(x.term == failing.term for x in batch):
                large = (x for x in batch if PLAINLY * abs(fixed(x)) > abs(fixed(failing)))
                return [failing, *islice(large, _WITNESSES)]
        return [failing]

    def _probes(self) -> Iterator[Condition]:
        for order in range(1, min(self._target, self._order + 4) + 1):
            try:
                for batch in islice(self._examination.batches(order), _PROBED_BATCHES):
                    yield from batch[:: max(1, len(batch) // _PROBES_PER_BATCH)]
            except BeyondReach:
                return

    def _repeated(self, entries: Sequence[Entry]) -> Iterator[Suspect]:
        """Each number that is repeated: in all its places, and in those under one key."""
        constants, seen = self._table.constants, set[object]()
        for lead in entries:
            if constants[lead].value in (0, 1) or not self._in_time():
                continue
            text = _unsigned(constants[lead])
            for key in (None, lead.path[:1]):
                if (text, key) not in seen:
                    seen.add((text, key))
                    others = (x for x in entries if x != lead and key in (None, x.path[:1]))
                    shares = ((x, _share(constants[x], constants[lead])) for x in others)
                    echoes = tuple((x, share) for x, share in shares if share)
                    if echoes and (text, echoes) not in seen:
                        seen.add((text, echoes))
                        yield Suspect(lead, echoes)

    def _candidates(self, fit: Fit, suspect: Suspect) -> Iterator[Changes]:
        constants = self._table.constants
        old = constants[suspect.entry]
        try:
            texts = list(fit.texts(suspect))
            for text in dict.fromkeys(chain.from_iterable(map(self._spellings, texts))):
                new = _negated(text) if _unsigned(old) != old.text.lstrip("+") else text
                echoes = {x: _respelt(constants[x], _unsigned(old), new) for x, _ in suspect.echoes}
                if constant(text).value != old.value:
                    yield dict(sorted({suspect.entry: text, **echoes}.items(), key=self._place))
        except (InputError, ZeroDivisionError, BeyondReach):  # the step left the method's domain
            return

    def _place(self, change: tuple[Entry, str]) -> int:
        return list(self._table.constants).index(change[0])

    def _spellings(self, text: str) -> Iterator[str]:
        """A new value as another entry has it, and then as it was computed, in lowest terms."""
        new = constant(text)
        within = max(float(new.ulp) * 100 * (new.digits > 3), 1e-15 * abs(float(new)))
        if not isinstance(new.value, Fraction) or new.digits > 3:
            for x in dict.fromkeys(self._table.entries.values()):
                if abs(abs(float(x)) - abs(float(new))) <= within and bool(x.ulp) == bool(new.ulp):
                    yield x.text if float(x) * float(new) > 0 else _negated(x.text)
                    break
        yield str(new.value) if isinstance(new.value, Fraction) and not new.ulp else text

    def _keystrokes(self, changes: Mapping[Entry, str]) -> int:
        """Of the number that takes fewest, since a repeated one is typed once."""
        pairs = [(self._table.constants[entry].text, constant(x)) for entry, x in changes.items()]
        return min(
            1
            if isinstance(new.value, Fraction) and nearest_slip(old, new.value, 0)
            else edit_distance(old, new.text)
            for old, new in pairs
        )

    def _verified(self, changes: Changes) -> Repair | None:
        before, table = self._examination, self._table
        # What is far longer than every entry was not misprinted as one of them.
        longest = max(len(x.text) for x in table.entries.values())
        if min(map(len, changes.values())) > 4 * longest + (8 if before.rounding.digits else 40):
            return None
        try:
            after = Examination(read_method(table.replaced(changes)), before.digits)
            found = after.order(self._target)
        except InputError:
            return None
        # An exact table gets an exact repair, and a rounded one keeps its precision.
        coarser = after.rounding.digits < before.rounding.digits - 2 or not before.rounding.digits
        if found.order < self._target or (coarser and not found.exact) or after.negative_weight():
            return None
        suggestions = (
            Suggestion(place_text(path), text, " ".join(str(table.at(path)).split()))
            for path, text in table.rewritten(changes).items()
        )
        return Repair(tuple(suggestions), found.order, self._keystrokes(changes))


def _unsigned(x: Constant) -> str:
    """An entry's text without a sign that applies to all of it."""
    rest = x.text.lstrip("+-−").strip()
    return rest if abs(float(constant(rest))) == abs(float(x)) else x.text


def _negated(text: str) -> str:
    plain = text[1:] if text.startswith("-") else f"-{text}"
    return plain if float(constant(plain)) == -float(constant(text)) else f"-({text})"


def _occurrences(number: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w.]){re.escape(number)}(?![\w.])")


def _respelt(entry: Constant, old: str, new: str) -> str:
    """An entry with another number in place of one that occurs in it."""
    if _unsigned(entry) == old:
        return new if entry.text.lstrip("+") == old else _negated(new)
    bare = re.fullmatch(r"[\d.]+", new)
    return _occurrences(old).sub(lambda _: new if bare else f"({new})", entry.text)


def _share(entry: Constant, lead: Constant) -> Fraction:
    """How far an entry moves for a unit step in `lead`, whose text it may hold, with any sign."""
    old = _unsigned(lead)
    if _unsigned(entry) != old and (len(old) < _SHORTEST_ECHO or old not in entry.text):
        return Fraction(0)
    try:
        low, high = (constant(_respelt(entry, old, x)).value for x in ("1", "2"))
    except InputError:
        return Fraction(0)
    sign = 1 if lead.text.lstrip("+") == old else -1
    return sign * Fraction(float(high - low)).limit_denominator(1000)
