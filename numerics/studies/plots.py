"""Drawing curves of errors, with Matplotlib from the extra `plot`."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from freelie import InputError
from numerics.studies.curves import Curve
from verify.parsing import write_bytes

_FORMATS = ("png", "pdf", "svg")
_MARKERS = "osD^Pp*Xh"


@dataclass(frozen=True)
class Panel:
    title: str
    x: str
    y: str
    curves: Sequence[Curve]
    #: A level to mark, such as the accuracy aimed at.
    level: float | None = None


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


def save_figure(panels: Sequence[Panel], path: str | PathLike[str]) -> None:
    """The panels side by side, on logarithmic axes."""
    require_plotting(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1 + 6 * len(panels), 5.6), dpi=110, layout="constrained")
    for k, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(1, len(panels), k), panel)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=Path(path).suffix[1:].lower(), metadata={"Date": None})
    write_bytes(path, buffer.getvalue())


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # users' names are not mathematics


def _draw(axes: Any, panel: Panel) -> None:
    handles = []
    for k, curve in enumerate(panel.curves):
        sizes, errors, noise = np.array([curve.sizes, np.abs(curve.errors), curve.noise])
        clear, style = np.array(curve.resolved, bool), {"color": f"C{k}", "markersize": 5}
        marker = _MARKERS[k % len(_MARKERS)]
        handles.append(
            axes.errorbar(sizes[clear], errors[clear], 2 * noise[clear], marker=marker, **style)
        )
        bound = (errors + 2 * noise)[~clear]
        axes.plot(sizes[~clear], bound, "v", fillstyle="none", **style)
    if panel.level:
        axes.axhline(panel.level, color="0.4", linestyle=":", linewidth=1)
    labels = [_plain(f"{curve.label}: {curve.fitted}") for curve in panel.curves]
    if not all(all(curve.resolved) for curve in panel.curves):
        handles += axes.plot([], [], "v", color="0.3", fillstyle="none")
        labels.append("upper bound: lost in the noise")
    axes.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.13),
        ncols=2,
        frameon=False,
        fontsize=9,
    )
    axes.set(title=_plain(panel.title), xlabel=panel.x, ylabel=panel.y)
    if any(e + s > 0 for c in panel.curves for e, s in zip(np.abs(c.errors), c.noise, strict=True)):
        axes.set_yscale("log")
        axes.set_xscale("log", base=2)
    axes.grid(alpha=0.3)
