"""A hash table from random 64-bit keys to their rows, which takes whole arrays at once."""

import numpy as np

from numerics.core.arrays import Integers
from numerics.noise.hermite_blocks import Keys

#: With at least this many slots for each key, nine searches in ten end at their first slot.
_SPARE = 8
#: A table starts with 2 to this power of slots, which is room for a small grid.
_FIRST_BITS = 15


class KeyTable:
    """Rows count the keys in the order in which they were added.

    >>> table = KeyTable()
    >>> table.add(np.array([7, 2**40], np.uint64))
    >>> table.rows_of(np.array([2**40, 8, 7], np.uint64)).tolist()
    [1, -1, 0]
    """

    def __init__(self) -> None:
        self.keys: Keys = np.zeros(0, np.uint64)
        self._slots = np.full(1 << _FIRST_BITS, -1, np.int32)

    def _slot(self, keys: Keys, probe: int) -> Integers:
        return np.asarray((keys.view(np.int64) + probe) & (len(self._slots) - 1))

    def add(self, keys: Keys) -> None:
        """They must differ from each other and from those that are here."""
        first, self.keys = len(self.keys), np.concatenate([self.keys, keys])
        if _SPARE * len(self.keys) > len(self._slots):
            first = 0
            self._slots = np.full(1 << (_SPARE * len(self.keys)).bit_length(), -1, np.int32)
        rows, probe = np.arange(first, len(self.keys)), 0
        while len(rows):
            slots = self._slot(self.keys[rows], probe)
            free = self._slots[slots] < 0
            self._slots[slots[free]] = rows[free]
            rows, probe = rows[self._slots[slots] != rows], probe + 1

    def rows_of(self, keys: Keys) -> Integers:
        """-1 for a key that is not here. The table must not be empty."""
        rows, probe = self._slots[self._slot(keys, 0)].astype(np.int64), 1
        rest = ((self.keys[rows] != keys) & (rows >= 0)).nonzero()[0]
        while len(rest):
            own = keys[rest]
            rows[rest] = found = self._slots[self._slot(own, probe)]
            rest, probe = rest[(self.keys[found] != own) & (found >= 0)], probe + 1
        return rows
