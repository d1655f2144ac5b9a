"""Writing figures, with Matplotlib from the extra `plot`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from freelie import InputError
from verify.parsing import write_bytes

_FORMATS = ("png", "pdf", "svg")


def require_plotting(path: str | PathLike[str]) -> None:
    """Refuse now, rather than after a long run, a figure that could not be written."""
    if find_spec("matplotlib") is None:
        raise InputError(
            "plots need Matplotlib. Install freelie's extra `plot` "
            "(pip install '.[plot]' in a checkout)."
        )
    if Path(path).suffix[1:].lower() not in _FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg.")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist.")


@contextmanager
def figure_file(path: str | PathLike[str], inches: tuple[float, float]) -> Iterator[Any]:
    """A figure to draw on, which is then written atomically."""
    require_plotting(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, dpi=110, layout="constrained")
    yield figure
    buffer = io.BytesIO()
    figure.savefig(buffer, format=Path(path).suffix[1:].lower(), metadata={"Date": None})
    write_bytes(path, buffer.getvalue())


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")
