"""The earlier name of `verify.schemes.high_order`, for programs and commands that use it."""

from typing import TYPE_CHECKING, Any

from verify.schemes import high_order

if TYPE_CHECKING:
    from verify.schemes.high_order import (
        Enclosure,
        check_enclosure,
        enclose,
        search_schemes,
        shipped_scheme,
    )

__all__ = ["Enclosure", "check_enclosure", "enclose", "search_schemes", "shipped_scheme"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(high_order, name)


if __name__ == "__main__":
    from verify.schemes.high_order.__main__ import main

    main("verify.schemes.third_order")
