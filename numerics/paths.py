"""Sample paths, and the tables and figures that they turn into."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.core.arrays import Flags, Floats
from numerics.exports.csv_writing import csv_pieces, write_csv
from numerics.exports.fan_charts import save_fan_charts
from numerics.exports.frames import data_frame

#: Text is built in memory, at some 60 bytes a number.
_MOST_NUMBERS_AS_TEXT = 20_000_000
_MOST_NAMES_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Paths:
    """`paths["S"][i, k]` is the state S of path i at `paths.times[k]`."""

    times: Floats
    states: Mapping[str, Floats]
    #: False for each path that left the coefficients' domain or was not finite.
    valid: Flags
    scheme: str
    warnings: tuple[str, ...]
    #: Each path's stopping time, if the problem has `stop`.
    stopped: Floats | None = None

    def __getitem__(self, name: str) -> Floats:
        return self.states[name]

    def __repr__(self) -> str:
        names = ", ".join(self.states)
        if len(self.states) > _MOST_NAMES_SHOWN:
            names = f"{len(self.states):,} states"
        invalid = "" if self.valid.all() else f"; {(~self.valid).sum():,} INVALID"
        return (
            f"{len(self.valid):,} paths of {names} at {len(self.times):,} times, "
            f"by {self.scheme}{invalid}"
        )

    def select(self, *names: str) -> "Paths":
        """The same paths with only these states."""
        if not names:
            raise InputError("name at least one state.")
        for name in names:
            if name not in self.states:
                hint = did_you_mean(str(name), self.states)
                raise InputError(f"no state is called {name!r}. {hint}")
        return replace(self, states={name: self.states[name] for name in names})

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each path and time.

        The columns are `path` (from 0), `t`, the states, `valid`, and `stopped` if the problem has
        `stop`. If a state has one of these names it keeps it, and the other column gains a `_`.
        """
        return data_frame(self._columns(), self.warnings)

    def to_csv(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write the table of `to_pandas` to a file, atomically. Without a file, return the text."""
        self._require_small()
        if path is None:
            return "".join(csv_pieces(self._columns()))
        write_csv(path, self._columns())
        return None

    def to_json(self) -> dict[str, Any]:
        """Plain data for strict JSON, in which a number that is not finite is null."""
        self._require_small()
        return {
            "times": self.times.tolist(),
            "states": {name: _listed(values) for name, values in self.states.items()},
            "valid": self.valid.tolist(),
            "stopped": None if self.stopped is None else _listed(self.stopped),
            "invalid_paths": int((~self.valid).sum()),
            "scheme": self.scheme,
            "warnings": list(self.warnings),
        }

    def plot(self, path: str | PathLike[str], *, title: str = "") -> None:
        """Draw a few paths of each state over quantile bands, in a PNG, PDF or SVG file."""
        heading = f"{title}: {self}" if title else str(self)
        save_fan_charts(
            path, self.times, self.states, self.valid, self.stopped, heading, self.warnings
        )

    def _columns(self) -> dict[str, NDArray[Any]]:
        def free(name: str) -> str:
            return free(f"{name}_") if name in self.states else name

        paths, times = len(self.valid), len(self.times)
        columns: dict[str, NDArray[Any]] = {
            free("path"): np.repeat(np.arange(paths), times),
            free("t"): np.tile(self.times, paths),
            **{name: values.ravel() for name, values in self.states.items()},
            free("valid"): np.repeat(self.valid, times),
        }
        if self.stopped is not None:
            columns[free("stopped")] = np.repeat(self.stopped, times)
        return columns

    def _require_small(self) -> None:
        numbers = len(self.valid) * len(self.times) * (len(self.states) + 3)
        if numbers > _MOST_NUMBERS_AS_TEXT:
            raise InputError(
                f"{numbers:,} numbers are more than the {_MOST_NUMBERS_AS_TEXT:,} that can be "
                "written as text. Ask for fewer paths at a time, with different seeds."
            )


def _listed(values: Floats) -> Any:
    items = values.astype(object)
    items[~np.isfinite(values)] = None
    return items.tolist()
