"""A few paths of each state, over the quantiles of all of them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from numerics.core.arrays import Flags, Floats
from numerics.exports.figures import figure_file, plain

MOST_PANELS = 12
_INVALID_DRAWN = 3
#: With fewer paths, not even one is expected beyond the 5% quantile.
_PATHS_FOR_BANDS = 20
#: Matplotlib overflows when it places ticks near the largest float.
_LARGEST = 1e300
#: One for each valid path that is drawn.
_COLOURS = ("C1", "C2", "C4", "C5", "C6")
_LETTERS_PER_INCH = 14


def save_fan_charts(
    path: str | PathLike[str],
    times: Floats,
    states: Mapping[str, Floats],
    valid: Flags,
    stopped: Floats | None,
    title: str,
    warnings: Sequence[str],
) -> None:
    """One panel for each state, with the warnings under the title."""
    names = list(states)[:MOST_PANELS]
    across = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 3
    down = math.ceil(len(names) / across)
    width = max(8.0, 5.0 * across)
    notes = [f"warning: {warning}" for warning in warnings]
    if len(names) < len(states):
        notes.append(f"Only the first {len(names)} of {len(states):,} states are drawn.")
    if valid.sum() < _PATHS_FOR_BANDS:
        notes.append(f"Quantiles need at least {_PATHS_FOR_BANDS} valid paths.")
    elif not valid.all():
        notes.append("The quantiles are those of the valid paths alone.")
    lines = [
        line
        for text in (title, *notes)
        for line in textwrap.wrap(text, int(_LETTERS_PER_INCH * width * 0.85))
    ]
    with figure_file(path, (width, 1.0 + 3.3 * down + 0.2 * len(lines))) as figure:
        for k, name in enumerate(names, 1):
            axes = figure.add_subplot(down, across, k)
            values = np.where(np.abs(states[name]) < _LARGEST, states[name], np.nan)
            _draw_bands(axes, times, values[valid])
            _draw_paths(axes, times, values, valid, stopped)
            axes.set(title=plain(name), xlabel="t", xlim=(times[0], times[-1]))
            axes.grid(alpha=0.3)
        figure.suptitle(plain("\n".join(lines)), fontsize=10)
        handles, labels = axes.get_legend_handles_labels()
        legend = dict(zip(labels, handles, strict=True))
        figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=6, frameon=False, fontsize=9
        )


def _draw_bands(axes: Any, times: Floats, values: Floats) -> None:
    if len(values) < _PATHS_FOR_BANDS:
        return
    lowest, low, median, high, highest = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.fill_between(times, lowest, highest, color="C0", alpha=0.15, lw=0, label="5% to 95%")
    axes.fill_between(times, low, high, color="C0", alpha=0.3, lw=0, label="25% to 75%")
    axes.plot(times, median, color="navy", lw=1.6, label="median", zorder=3)


def _draw_paths(
    axes: Any, times: Floats, values: Floats, valid: Flags, stopped: Floats | None
) -> None:
    for colour, i in zip(_COLOURS, np.flatnonzero(valid), strict=False):
        axes.plot(times, values[i], color=colour, lw=0.8, label="sample paths")
        if stopped is not None and stopped[i] < times[-1]:
            axes.plot(stopped[i], values[i, -1], "ko", markersize=4, label="stopped", zorder=4)
    if valid.any():
        axes.set_ylim(axes.get_ylim())  # a path that explodes must not flatten the others
    for i in np.flatnonzero(~valid)[:_INVALID_DRAWN]:
        axes.plot(times, values[i], color="red", lw=1, ls="--", label="invalid paths")
