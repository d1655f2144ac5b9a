"""`verify` and `numerics` are common names. Another module of either name must not be run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from freelie.errors import InputError

_PACKAGES = ("verify", "numerics")
#: Both have this in their `__init__.py`. The folder proves nothing, since installing another
#: project's package of the same name overwrites that file in place.
_SIGNATURE = "__getattr__ = lazy_exports("


class NameClashError(ImportError, InputError):
    """Python finds someone else's module under the name of one of ours."""


def _is_ours(spec: ModuleSpec) -> bool:
    if spec.submodule_search_locations is None or spec.origin is None:
        return False  # a single file, or a folder with no __init__.py
    try:
        source = spec.loader.get_source(spec.name)  # type: ignore[union-attr]
    except (AttributeError, ImportError):
        source = None
    except (SyntaxError, ValueError):  # it cannot even be decoded
        return False
    return source is None or _SIGNATURE in source  # a frozen application keeps no source


def _find(name: str) -> ModuleSpec | None:
    """What `import name` has loaded, or would load."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    finders = (f for f in sys.meta_path if hasattr(f, "find_spec") and not isinstance(f, _Guard))
    return next(filter(None, (finder.find_spec(name, None) for finder in finders)), None)


def require_ours(name: str) -> None:
    """Raise unless `import name` would give freelie's package. Nothing is executed."""
    spec = _find(name)
    if spec is None or _is_ours(spec):
        return
    place = Path(next(iter(spec.submodule_search_locations or ()), spec.origin or name))
    if {"site-packages", "dist-packages"} & set(place.parts):
        fix = (
            f"Uninstall the project that it belongs to (perhaps pip uninstall {name}) and install "
            "freelie again, or give freelie an environment of its own."
        )
    else:
        fix = f"Rename it, for example to my_{place.name}."
    raise NameClashError(f"{place} hides freelie's own package `{name}`. {fix}", name=name)


class _Guard:
    """A finder that finds nothing, but objects before the others find the wrong thing."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name in _PACKAGES:
            require_ours(name)


@contextmanager
def only_ours() -> Iterator[None]:
    """Meanwhile, check each of the packages when it is first imported."""
    guard = _Guard()
    sys.meta_path.insert(0, guard)
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.meta_path.remove(guard)
