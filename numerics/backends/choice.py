"""The back ends' names, and the choice between them."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from freelie import InputError

NUMPY, COMPILED = "numpy", "compiled"
_MODULES = {NUMPY: "arrays", COMPILED: "compiled"}
#: An older name of the compiled back end.
_NUMBA = "numba"
# Rough times in seconds, which decide between the back ends and nothing else.
_NUMPY_OPERATION, _COMPILE_START, _COMPILE_OPERATION = 6e-10, 0.1, 5e-5


def choose_backend(asked: str, operations: float, step_cost: int) -> str:
    """`auto` compiles if NumPy would take longer than compiling.

    It does not look at the cache of kernels, or else one command could differ in its last bits
    from one run to the next.
    """
    asked = canonical(asked)
    available = find_spec("llvmlite") is not None
    if asked == COMPILED and not available:
        raise InputError(
            "the compiled back end is not installed. Install freelie's extra `fast` "
            "(pip install '.[fast]' in a checkout), or use the numpy back end."
        )
    if asked != "auto":
        return asked
    pays = operations * _NUMPY_OPERATION > _COMPILE_START + _COMPILE_OPERATION * step_cost / 8
    return COMPILED if available and pays else NUMPY


def canonical(name: str) -> str:
    return COMPILED if name == _NUMBA else name


def recorded_name(backend: str, asked: str) -> str:
    """The `backend` field of a result. Programs compare it with "numba" unless they know better."""
    return _NUMBA if backend == COMPILED and asked != COMPILED else backend


def backend_module(name: str) -> Any:
    return import_module(f"numerics.backends.{_MODULES[name]}")
