"""Rough Euler paths, which find where a solution goes. Nothing of them enters an estimate."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from sympy import Expr, Symbol

from numerics.analysis.equations import Equations, System
from numerics.analysis.formulas import Formulas
from numerics.analysis.singularities import truncated
from numerics.core.arrays import Flags, Floats
from numerics.core.bases import square_root
from numerics.core.lanes import ARRAYS
from numerics.problems.laws import in_normals
from numerics.problems.symbols import TIME

PATHS = 16
#: Twice as many more have this multiple of the noise, and go where one path in millions would.
_HEAT = 2.5
#: A step has up to this many jumps of one process.
_MOST_JUMPS = 4
#: A move through a wall is halved up to this often.
_RETREATS = 8


@lru_cache(maxsize=256)
def drawn_formulas(equations: Equations, laws: tuple[Expr, ...]) -> tuple[Formulas, int]:
    """From the parameters, the time, the state and some normals; and the number of those."""
    plain, normals = in_normals(laws)
    inputs: Sequence[Symbol] = [*equations.parameters, TIME, *equations.states, *normals]
    return Formulas.of(inputs, [truncated(e, equations) for e in plain]), len(normals)


class Scouts:
    """States are by state and path. Hot paths follow the others."""

    def __init__(self, system: System, paths: int = PATHS) -> None:
        self.system, self.paths = system, paths
        self.equations = equations = system.equations
        self.rng = np.random.default_rng(0)
        terms = (*equations.drift_in("ito"), *equations.noise_terms)
        self.terms = tuple(truncated(term, equations) for term in terms)
        entries = np.array([[e != 0 for e in row] for row in equations.diffusion], bool)
        self.rows, self.letters = np.nonzero(entries)

    def _normals(self, *shape: int) -> Floats:
        normals = self.rng.standard_normal((*shape, self.paths))
        return np.concatenate([normals, _HEAT * normals, -_HEAT * normals], -1)

    def _drawn(self, laws: tuple[Expr, ...], time: float, x: Floats) -> Floats:
        formulas, count = drawn_formulas(self.equations, laws)
        values = formulas(ARRAYS, *self.system.numbers, time, *x, *self._normals(count))
        return np.array(np.broadcast_arrays(x[0], *values))[1:]

    def start(self) -> Floats:
        x = np.repeat(self.system.initial[:, None], 3 * self.paths, 1)
        if starts := dict(self.equations.starts):
            x[[*starts]] = self._drawn(tuple(starts.values()), 0.0, x)
        return x

    def holds(self, conditions: Sequence[Expr], time: float, x: Floats) -> Flags:
        """Whether any of them does."""
        return np.asarray((self.system.at(conditions, time, x) > 0).any(0))

    def walk(self, times: Floats, walls: Sequence[Expr]) -> Iterator[Floats]:
        """The states at each time. They keep out of where the conditions in `walls` hold."""
        system, x, count = self.system, self.start(), len(self.system.initial)
        root, lengths = square_root(system.correlation), np.diff(times)
        normals = root @ self._normals(len(lengths), root.shape[1])
        yield x
        for time, h, z in zip(times[:-1] + lengths / 2, lengths, normals, strict=True):
            values = system.at(self.terms, time, x)
            y = x + h * values[:count]
            np.add.at(y, self.rows, values[count:] * (z * h**0.5)[self.letters])
            for jump in self.equations.jumps:
                (rate,) = system.at([jump.rate], time, system.initial)
                mean = np.repeat([1, _HEAT, _HEAT], self.paths) * np.nan_to_num(rate) * h
                counts = self.rng.poisson(np.clip(mean, 0, 1e9))
                for k in range(min(counts.max(), _MOST_JUMPS)):
                    y = np.where(counts > k, y + self._drawn(jump.drawn_sizes, time, y), y)
            for retreat in range(_RETREATS + 1 if walls else 0):
                if not (outside := self.holds(walls, time + h / 2, y)).any():
                    break
                y = np.where(outside, x + (y - x) / 2 if retreat < _RETREATS else x, y)
            x = y
            yield x
