"""Tables for pandas, which is no dependency."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from freelie import InputError


def data_frame(data: Any, warnings: Iterable[str], floats: Iterable[str] = ()) -> Any:
    """`pandas.DataFrame(data)`, with NaN for None in the columns `floats`, and the warnings."""
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise InputError("to_pandas needs pandas. Install it: pip install pandas.") from None
    frame = pandas.DataFrame(data)
    frame = frame.astype({name: float for name in floats if name in frame})
    frame.attrs["warnings"] = list(warnings)
    return frame
