"""All coefficients of one weight in floats, for error terms too costly to compute exactly."""

from collections.abc import Sequence

import numpy as np

from freelie.words import Word
from verify.schemes.high_order.patterns import Pattern, patterns_of
from verify.schemes.high_order.quadrature import FloatPatterns

# A word with p pairs of Brownian letters has up to rank^p states in each flow. This allows weight
# 8 with 16 flows of full rank, and takes a few seconds.
_MAX_STATES = 16**5
_BATCH = 64  # patterns at a time, which limits the memory
_ROUND_OFF = 1e-14  # eigenvalues of R below this share of the largest count as 0


def floating_coefficients(
    words: Sequence[Word], c: Sequence[float], R: Sequence[Sequence[float]]
) -> list[float] | None:
    """C(w) for each word, as the sum of its patterns. None if that is too much work.

    >>> [round(x, 12) for x in floating_coefficients([(0, 1, 1)], [1], [[3]])]
    [0.5]
    """
    variances, directions = np.linalg.eigh(R)
    kept = abs(variances) >= _ROUND_OFF * abs(variances).max()
    # The factor is complex if R is not semidefinite.
    L = np.column_stack([directions[:, kept] * np.emath.sqrt(variances[kept]), c])
    rank = int(kept.sum())
    if len(c) * rank ** max((len(word) - word.count(0)) // 2 for word in words) > _MAX_STATES:
        return None
    terms = [list(patterns_of(word)) for word in words]
    patterns = sorted(set().union(*terms))
    values: dict[Pattern, float] = {}
    for start in range(0, len(patterns), _BATCH):
        batch = patterns[start : start + _BATCH]
        drift_last = [tuple(a or -rank for a in pattern) for pattern in batch]
        found = FloatPatterns(drift_last, len(c), rank).values(L)
        values.update(zip(batch, found.real.tolist(), strict=True))
    return [sum(values[pattern] for pattern in each) for each in terms]
