"""The paper's two tables and two figures, measured again, with its claims and its misprints."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from freelie import InputError
from freelie.shared import columns
from numerics.backends.choice import canonical
from numerics.estimation.result import Simulation
from numerics.studies import paper
from numerics.studies.convergence import sampling_curve, uninterrupted
from numerics.studies.curves import Curve, curve_rows
from numerics.studies.plots import Panel, save_figure
from verify import check_tableau
from verify.parsing import write_text
from verify.simulator import butcher7_as_printed, printed_equations

_MOST_STEPS = 32
#: The most paths behind one point of a figure.
_EFFORT = {"compiled": 1 << 22, "numpy": 1 << 17}
_FIGURES = "discretisation.png", "sampling.png"


@dataclass(frozen=True)
class Measurement:
    """One of the paper's rows, run here on one thread."""

    row: paper.Row
    dimensions: int
    #: The value minus the true one; in a row that was only sampled, the bias of Euler's C/n.
    error: float
    standard_error: float
    seconds: float
    extrapolated: bool

    @property
    def bounds(self) -> str:
        return f"{self.error:+.1e} ± {2 * self.standard_error:.0e}"

    @property
    def accurate(self) -> bool:
        return abs(self.error) <= paper.ACCURACY and 2 * self.standard_error <= paper.ACCURACY


@dataclass(frozen=True)
class Reproduction:
    #: The scheme, the paper's formula, and the dimensions for d = 2, n = 10 by it and as counted.
    dimensions: tuple[tuple[str, str, int | None, int], ...]
    by_steps: tuple[Curve, ...]
    by_paths: tuple[Curve, ...]
    table: tuple[Measurement, ...]
    #: Each claim of the paper, whether it is confirmed, and the evidence.
    claims: tuple[tuple[str, bool, str], ...]
    misprints: tuple[str, ...]
    backend: str

    def to_json(self) -> dict[str, Any]:
        keys = "scheme", "formula", "by_formula", "counted"
        return {
            "dimensions": [dict(zip(keys, row, strict=True)) for row in self.dimensions],
            "by_steps": [curve.to_json() for curve in self.by_steps],
            "by_paths": [curve.to_json() for curve in self.by_paths],
            "table": [asdict(measurement) for measurement in self.table],
            "claims": [{"claim": c, "confirmed": ok, "evidence": e} for c, ok, e in self.claims],
            "misprints": list(self.misprints),
            "backend": self.backend,
        }

    def __str__(self) -> str:
        dimensions = [[str(cell or "-") for cell in row] for row in self.dimensions]
        table = [
            [
                m.row.label,
                f"{2 * m.row.steps}+{m.row.steps}" if m.row.romberg else str(m.row.steps),
                f"{m.dimensions} ({m.row.dimensions or '-'})",
                f"{m.row.paths:.2g}",
                m.bounds,
                f"{m.seconds:.2g}{' extrapolated' * m.extrapolated}",
                f"{m.row.seconds:g}" if m.row.seconds else "-",
            ]
            for m in self.table
        ]
        header = ["method", "steps", "dim. (paper)", "paths", "error", "seconds", "paper's seconds"]
        sections = {
            "Dimensions of the integral, for d = 2 and n = 10": columns(
                [["scheme", "paper", "by it", "counted"], *dimensions]
            ),
            "Figure 1: bias against steps (in brackets: lost in the noise)": columns(
                curve_rows("steps", self.by_steps)
            ),
            "Figure 2: standard error against paths": columns(curve_rows("paths", self.by_paths)),
            f"Accuracy {paper.ACCURACY:g}, with its settings "
            f"({canonical(self.backend)}, one thread)": (columns([header, *table])),
            "The paper's claims": "\n".join(
                f"{'confirmed' if ok else 'NOT confirmed'}: {claim}\n    {evidence}"
                for claim, ok, evidence in self.claims
            ),
            "Misprints in the preprint": "\n".join(self.misprints),
        }
        return "\n\n".join(f"== {title}\n{body}" for title, body in sections.items())

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the report as text and JSON and, if Matplotlib is there, the figures."""
        written = [make_folder(folder) / name for name in ("report.txt", "results.json")]
        write_text(written[0], f"{self}\n")
        write_text(written[1], json.dumps(self.to_json(), indent=2, allow_nan=False) + "\n")
        panels = (
            Panel(
                "Discretisation error",
                "steps (the larger count under Romberg)",
                "size of the bias",
                self.by_steps,
                paper.ACCURACY,
            ),
            Panel("Sampling error", "paths", "standard error", self.by_paths, paper.ACCURACY / 2),
        )
        for name, panel in zip(_FIGURES, panels, strict=True) if find_spec("matplotlib") else ():
            written.append(Path(folder, name))
            save_figure([panel], written[-1])
        return written


def make_folder(folder: str | PathLike[str]) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder ({error.strerror}).") from None
    return Path(folder)


def reproduce(
    *,
    full: bool = False,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Reproduction:
    """Repeat the paper's experiment. Only `full` runs Euler's 2,000 steps on all 1e8 paths."""
    if backend == "auto":
        backend = "numba" if find_spec("llvmlite") else "numpy"
    effort = _EFFORT.get(canonical(backend), 1 << 17)
    shared: dict[str, Any] = {"seed": seed, "backend": backend, "threads": threads}

    def run(**options: Any) -> Simulation:
        return uninterrupted(paper.OPTION, **shared | options)

    progress("bias against steps")
    by_steps = {}
    for row in paper.ROWS:
        points = []
        for n in (1 << k for k in range((_MOST_STEPS >> row.romberg).bit_length())):
            call = run(steps=n, paths=effort // min(n, 4), **row.method)["call"]
            points.append(
                (n << row.romberg, call.value - paper.TRUE_VALUE, call.standard_error or 0)
            )
        by_steps[row] = Curve.of(row.label.rsplit(",", 1)[0], points)

    progress("sampling error against paths")
    sizes = [1 << k for k in range(10, effort.bit_length() - 1, 2)]
    curves = [("nn, MC", paper.NN, "random"), *((r.label, r, "sobol") for r in paper.ROWS[1:])]
    by_paths = [
        sampling_curve(
            label, paper.OPTION, sizes, steps=row.steps, sampler=sampler, **row.method, **shared
        )
        for label, row, sampler in curves
    ]

    table = {}
    for row in paper.ROWS:
        progress(row.label)
        sampled = row is paper.EULER and not full
        paths = effort // 64 if sampled else row.paths
        result = run(steps=row.steps, paths=paths, sampler=row.sampler, threads=1, **row.method)
        error, noise = result["call"].value - paper.TRUE_VALUE, result["call"].standard_error or 0
        if sampled:
            error = by_steps[row].errors[-1] * by_steps[row].sizes[-1] / row.steps
        # The paper adds up the dimensions of the two grids; here they share their coordinates.
        dimensions = result.dimensions * 3 // 2 if row.romberg else result.dimensions
        share = paths / row.paths
        table[row] = Measurement(
            row, dimensions, error, noise * math.sqrt(share), result.seconds / share, sampled
        )

    counted = []
    for scheme in (*paper.DIMENSIONS, "nn3"):
        formula, count = paper.DIMENSIONS.get(scheme, ("-", lambda d, n: None))
        counted.append(
            (scheme, formula, count(2, 10), run(scheme=scheme, steps=10, paths=32).dimensions)
        )
    claims = _claims(table, by_steps)
    return Reproduction(
        tuple(counted),
        tuple(by_steps.values()),
        tuple(by_paths),
        tuple(table.values()),
        claims,
        _misprints(),
        backend,
    )


def _claims(
    table: dict[paper.Row, Measurement], by_steps: dict[paper.Row, Curve]
) -> tuple[tuple[str, bool, str], ...]:
    claims = [
        (
            f"{row.label} reaches {paper.ACCURACY:g} with its settings",
            m.accurate,
            f"the error is {m.bounds}{', extrapolated' * m.extrapolated}",
        )
        for row, m in table.items()
        if row.seconds
    ]
    for row, factor in paper.SPEED_UPS:
        ratio = table[paper.EULER_ROMBERG].seconds / table[row].seconds
        claim = f"{row.label} is about {factor} times as fast as {paper.EULER_ROMBERG.label}"
        claims.append(
            (claim, ratio > 0.7 * factor, f"{ratio:.0f} times here, with the paper's paths")
        )
    nv, nn = (abs(by_steps[row].errors[2]) for row in (paper.NV, paper.NN))
    claims.append(
        (
            "nv has a somewhat larger bias than nn",
            nv > nn,
            f"{nv:.1e} against {nn:.1e} with 4 steps",
        )
    )
    euler = table[paper.EULER_ROMBERG]
    needed = euler.row.paths * (2 * euler.standard_error / paper.ACCURACY) ** 2
    claims.append(
        (
            f"{euler.row.label} needs {euler.row.paths:.0e} paths, 25 times as many as nn",
            needed > euler.row.paths / 10,
            f"with the first coordinates given to the path's large-scale shape, they give a "
            f"standard error of {euler.standard_error:.0e}, so far fewer would do",
        )
    )
    off = paper.PRINTED_VALUE - paper.TRUE_VALUE
    claims.append(
        (
            f"the option is worth {paper.PRINTED_VALUE}, to all eleven digits",
            abs(off) < 1e-11,
            f"it is {abs(off):.1e} from the solution of the pricing equation, {paper.TRUE_VALUE}, "
            "which is quoted here and not recomputed",
        )
    )
    return tuple(claims)


def _misprints() -> tuple[str, ...]:
    wrong = [str(equation) for equation in printed_equations() if not equation.holds]
    tableau = check_tableau(butcher7_as_printed())
    return (
        "Of the five equations of degree 5:",
        *wrong,
        "The seventh-order tableau:",
        str(tableau),
    )
