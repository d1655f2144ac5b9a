"""Drawing curves of errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from numerics.exports.figures import figure_file, plain
from numerics.studies.curves import Curve

_MARKERS = "osD^Pp*Xh"


@dataclass(frozen=True)
class Panel:
    title: str
    x: str
    y: str
    curves: Sequence[Curve]
    #: A level to mark, such as the accuracy aimed at.
    level: float | None = None


def save_figure(panels: Sequence[Panel], path: str | PathLike[str]) -> None:
    """The panels side by side, on logarithmic axes."""
    with figure_file(path, (1 + 6 * len(panels), 5.6)) as figure:
        for k, panel in enumerate(panels, 1):
            _draw(figure.add_subplot(1, len(panels), k), panel)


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
    labels = [plain(f"{curve.label}: {curve.fitted}") for curve in panel.curves]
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
    axes.set(title=plain(panel.title), xlabel=panel.x, ylabel=panel.y)
    if any(e + s > 0 for c in panel.curves for e, s in zip(np.abs(c.errors), c.noise, strict=True)):
        axes.set_yscale("log")
        axes.set_xscale("log", base=2)
    axes.grid(alpha=0.3)
