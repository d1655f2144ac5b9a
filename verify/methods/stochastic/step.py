"""One step as its author wrote it: coefficients, random variables, definitions and a formula."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

from freelie.errors import did_you_mean
from verify.methods.formulas import Expression
from verify.methods.table import Entry, Path, Table
from verify.reading import fold_key
from verify.reading.messages import describe
from verify.reading.tokens import plain_name

KIND = "stochastic_runge_kutta"
COMMON_KEYS = ("noises", "additive")
WRITTEN_KEYS = ("calculus", "coefficients", "variables", "definitions", "step", *COMMON_KEYS)
RESERVED = ("Y", "h", "a", "b", "sum", "if", "normal", "uniform", "eq", "ne")
MAX_STAGES = 30
MAX_NAMES = 200
MAX_NOISES = 1000
STEP: Path = ("step",)

_HEAD = re.compile(r"\s*([^\s\[(]+)\s*(?:[\[(](.*)[\])])?\s*")


@cache
def families() -> dict[str, Any]:
    """The shipped formulas, by kind."""
    return tomllib.loads((files(__package__) / "families.toml").read_text(encoding="utf-8"))


def family_keys(kind: str) -> tuple[str, ...]:
    """The keys that a file of a shipped family may have."""
    family = families()[kind]
    return (*family["coefficients"], *COMMON_KEYS, *["area"] * ("areas" in family))


@dataclass(frozen=True)
class Array:
    """A named coefficient, or a list or a matrix of them, by indices from 1."""

    path: Path
    shape: tuple[int, ...]
    entries: Mapping[tuple[int, ...], Entry]


@dataclass(frozen=True)
class Definition:
    """A named formula in some indices: a stage, or a combination of random variables."""

    path: Path
    indices: tuple[str, ...]


@dataclass(frozen=True)
class Variable:
    """Independent copies of one law, one for each value of the indices.

    A finite law has the places of its `values` and of any `weights`. Any other is a formula.
    """

    path: Path
    indices: tuple[str, ...]
    values: list[Path] = field(default_factory=list)
    weights: list[Path] = field(default_factory=list)


class Step:
    """The parts of a step by name. `noises` is None if it is meant for any number."""

    def __init__(self, table: Table) -> None:
        self.table, self.names = table, dict[str, Array | Definition | Variable]()
        self.family = None if table.data["kind"] == KIND else families()[table.data["kind"]]
        self.additive = table.flag("additive")
        most = (self.family or {}).get("noises")
        self.noises = table.integer("noises", 1, most or MAX_NOISES) or most
        # The formulas are read from `source`, and their constants are entries of `table`.
        self._source = table if self.family is None else Table(self._chosen(self.family))
        self.stratonovich = self._calculus() == "stratonovich"

        if self.family:
            places: list[Path] = [(name,) for name in self.family["coefficients"]]
        else:
            places = self._places("coefficients")
        for path in places:
            name, _ = self._declare(path, indexed=False)
            self.names[name] = self._array(path)
        for path in self._places("variables"):
            name, indices = self._declare(path)
            self.names[name] = self._variable(path, indices)
        for path in self._places("definitions"):
            name, indices = self._declare(path)
            self.names[name] = Definition(path, indices)
        self._read_formulas()

    def expression(self, path: Path) -> Expression:
        """The formula at a place."""
        return self.table.formulas[path].expression

    def text(self, path: Path) -> str:
        """The formula at a place as it was written, on one line."""
        return " ".join(str(self._source.at(path)).split())

    def _chosen(self, family: Mapping[str, Any]) -> Mapping[str, Any]:
        """A family with its area J[k,l]. The first of its choices is the usual one."""
        if not (areas := family.get("areas")):
            return family
        given = self.table.data.get("area", next(iter(areas)))
        for name, formula in areas.items():
            if fold_key(name) == fold_key(given):
                return {**family, "definitions": {**family["definitions"], "J[k,l]": formula}}
        hint = did_you_mean(str(given), areas)
        raise self.table.error(("area",), f"unknown area {describe(given)}. {hint}")

    def _calculus(self) -> str:
        given = self._source.data.get("calculus")
        name = fold_key(given).replace("ô", "o").replace("ō", "o")
        if name not in ("ito", "stratonovich"):
            fix = f'expected "ito" or "stratonovich", not {describe(given)}.'
            raise self.table.error(("calculus",), fix)
        return name

    def _places(self, key: str) -> list[Path]:
        source = self._source
        return [(key, name) for name in source.mapping((key,))] if key in source.data else []

    def _declare(self, path: Path, indexed: bool = True) -> tuple[str, tuple[str, ...]]:
        """The name and the indices in a key such as H[k,i]."""
        head = _HEAD.fullmatch(str(path[-1]))
        parts = [head[1], *(head[2].split(",") if head[2] is not None else [])] if head else [""]
        name, *indices = names = [plain_name(part) or "" for part in parts]
        if not all(names) or len(set(indices)) < len(indices) or (indices and not indexed):
            example = "Z or H[k,i]" if indexed else "alpha, without indices"
            raise self.table.error(path, f"expected a name such as {example}.")
        if name in RESERVED or name in self.names:
            taken = "is declared twice" if name in self.names else "has a meaning of its own"
            raise self.table.error(path, f"the name {name} {taken}. Choose another.")
        if len(self.names) == MAX_NAMES:
            raise self.table.error(path, f"a step is limited to {MAX_NAMES} names.")
        return name, tuple(indices)

    def _array(self, path: Path) -> Array:
        table = self.table
        if not isinstance(rows := table.at(path), list):
            return Array(path, (), {(): table.number(path)})
        places = table.items(path)
        nested = all(isinstance(row, list) for row in rows)
        if max([len(rows), *(map(len, rows) if nested else ())]) > MAX_STAGES:
            raise table.error(path, f"a method is limited to {MAX_STAGES} stages.")
        if not nested:
            return Array(path, (len(rows),), {(i,): x for i, x in enumerate(table.vector(path), 1)})
        if [len(row) - i for i, row in enumerate(rows)] in ([0] * len(rows), [1] * len(rows)):
            for row in rows:  # a lower triangle, with or without its diagonal
                row += [0] * (len(rows) - len(row))
        width = max(map(len, rows))
        entries: dict[tuple[int, ...], Entry] = {
            (i, j): entry
            for i, place in enumerate(places, 1)
            for j, entry in enumerate(table.vector(place, width), 1)
        }
        return Array(path, (len(rows), width), entries)

    def _variable(self, path: Path, indices: tuple[str, ...]) -> Variable:
        source = self._source
        if not isinstance(source.at(path), dict):
            return Variable(path, indices)
        law = source.keys(path, "values", "weights")
        values = source.items((*path, "values"))
        weights = source.items((*path, "weights"), len(values)) if "weights" in law else []
        return Variable(path, indices, values, weights)

    def _read_formulas(self) -> None:
        paths, declared = [STEP], {*RESERVED, *self.names}
        for part in self.names.values():
            if isinstance(part, Variable) and part.values:
                paths += part.values + part.weights
            elif not isinstance(part, Array):
                paths.append(part.path)
        for path in paths:
            self.table.formula(path, declared, self._source.at(path) if self.family else None)
