"""Payoffs that are Python functions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.core.arrays import Floats

_CONVENTION = (
    "It is called with arrays over paths, and its arguments are matched by name: a state (its "
    "value at T), a parameter, T, or `path`, where path['S'] has one column for each date."
)


@dataclass(frozen=True)
class CallablePayoff:
    """A vectorised function, and the name of what is passed for each of its arguments."""

    name: str
    function: Callable[..., Any]
    positional: tuple[str, ...]
    keywords: tuple[str, ...]

    @staticmethod
    def of(
        name: str, function: Callable[..., Any], states: list[str], constants: list[str]
    ) -> "CallablePayoff":
        """Match the arguments by name. A lone one of another name gets the state, or all states."""
        known = [*states, *constants, "path"]
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except ValueError:  # a built-in function
            return CallablePayoff(name, function, tuple(states), ())
        if any(a.kind == a.VAR_POSITIONAL for a in arguments):
            return CallablePayoff(name, function, tuple(states), ())
        # An argument with a default keeps it, so that `lambda S, K=K: ...` in a loop works.
        needed = [a for a in arguments if a.default is a.empty and a.kind != a.VAR_KEYWORD]
        unknown = [a.name for a in needed if a.name not in known]
        if not unknown:
            by_name = tuple(a.name for a in needed if a.kind == a.KEYWORD_ONLY)
            if not needed and arguments and arguments[-1].kind == arguments[-1].VAR_KEYWORD:
                by_name = tuple(states)
            positional = tuple(a.name for a in needed if a.kind != a.KEYWORD_ONLY)
            return CallablePayoff(name, function, positional, by_name)
        # With more than one, matching by position could pass a variance for a strike unnoticed.
        if len(needed) == 1:
            return CallablePayoff(
                name, function, (states[0] if len(states) == 1 else "@states",), ()
            )
        raise InputError(
            f"the function for {name!r} has an argument {unknown[0]!r}. "
            f"{did_you_mean(unknown[0], known)} {_CONVENTION}"
        )

    def uses(self, name: str) -> bool:
        return name in self.positional + self.keywords

    def __call__(self, available: Callable[[slice], Mapping[str, Any]], paths: int) -> Floats:
        """`available` gives the arguments by name for a range of the paths."""
        values = self._on(available(slice(None)), paths)
        few = min(paths, 7)
        again = self._on(available(slice(few)), few)
        if not np.allclose(again, values[:few], rtol=1e-9, atol=1e-12, equal_nan=True):
            raise InputError(
                f"the function for {self.name!r} gives a path a value that depends on the other "
                "paths, or on chance. Is axis=1 missing, as in path['S'].mean(axis=1)?"
            )
        return values

    def _on(self, available: Mapping[str, Any], paths: int) -> Floats:
        fix = "It must work on whole arrays, as np.maximum(S - K, 0) does."
        try:
            with np.errstate(all="ignore"):
                result = self.function(
                    *(available[name] for name in self.positional),
                    **{name: available[name] for name in self.keywords},
                )
            values = np.asarray(result).astype(float, casting="same_kind")
        except Exception as error:
            raise InputError(
                f"the function for {self.name!r} failed: {repr(error)[:200]}. {fix} {_CONVENTION}"
            ) from error
        if values.shape != (paths,):
            raise InputError(
                f"the function for {self.name!r} returned the shape {values.shape} for {paths} "
                f"paths, not one number for each path. {fix}"
            )
        return values
