"""Solving the order conditions for a few entries while all the others stay as they are."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from freelie.trees import Tree, rooted_trees
from verify.judging.fitting import EntryFit
from verify.reading import Constant
from verify.tableaux.exact_fit import solve_weights
from verify.tableaux.orders import Examination
from verify.tableaux.residuals import ExactResiduals, FixedResiduals
from verify.tableaux.tableau import Entry

Changes = dict[Entry, str]

MAX_SUBSETS = 8000
_PROBES_PER_ORDER = 12


class Fit(EntryFit[Entry, Tree]):
    """Candidates for making the weights `part` reach the order `target`. None is verified here."""

    _residuals: FixedResiduals
    _exact: ExactResiduals | None

    def __init__(self, examination: Examination, part: str, failing: Tree, target: int) -> None:
        self._examination, self._part, self._target = examination, part, target
        probes = [failing]
        for n in range(1, min(target, max(failing.order + 3, 10)) + 1):
            trees = rooted_trees(n)
            probes += trees[:: max(1, len(trees) // _PROBES_PER_ORDER)]
        residuals, exact = examination.fixed(part), examination.exact(part)
        super().__init__(residuals, exact, examination.rounding, probes)

    def _written(self, entry: Entry) -> Constant:
        return self._examination.tableau.at(entry)

    def _degree(self, condition: Tree) -> int:
        return condition.order

    def several_weights(self) -> Iterator[Changes]:
        """New values for two or more weights, fewest first. The conditions are linear in them."""
        trees = self._weight_probes
        residuals = self._residuals
        scale = np.array(residuals.tolerances(trees))
        misses = np.array([residuals(tree) for tree in trees]) / scale
        stage_weights = [
            [x / residuals.one for x in residuals.weights.stage_weights(t)] for t in trees
        ]
        slopes = np.array(stage_weights) * (scale.min() / scale)[:, None]
        size = np.abs(misses).max()
        # The triangular factor keeps all lengths and angles, in as many rows as there are stages.
        triangle = np.asarray(np.linalg.qr(np.column_stack([slopes, misses / size]), mode="r"))
        allowed = np.sqrt(len(trees)) * (1 / size + 1e-9)
        stages = range(len(residuals.b))
        subsets = (subset for k in range(2, len(stages) + 1) for subset in combinations(stages, k))
        in_use = tuple(i for i in stages if residuals.b[i])
        for subset in [*islice(subsets, MAX_SUBSETS), in_use, tuple(stages)]:
            columns = triangle[:, subset]
            fitted = columns @ np.linalg.lstsq(columns, triangle[:, -1], rcond=None)[0]
            if subset and np.linalg.norm(fitted - triangle[:, -1]) <= allowed:
                entries = [Entry(self._part, i) for i in subset]
                if self._exact:
                    yield from self._spelt(solve_weights(self._exact, entries, trees))
                yield from self._to_precision(dict.fromkeys(entries, 0), trees)

    @cached_property
    def _weight_probes(self) -> list[Tree]:
        low = [tree for n in range(1, min(self._target, 8) + 1) for tree in rooted_trees(n)]
        return list(dict.fromkeys(low + self._probes))
