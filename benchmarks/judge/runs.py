"""One run of the simulator on a drawn problem."""

import time
from dataclasses import dataclass
from functools import cache
from math import inf, isfinite

from judge.draws import Draw
from numerics import Problem, simulate


@dataclass(frozen=True)
class Run(Draw):
    #: That of the simulation, or `raised`, with the exception in `warnings`.
    status: str
    value: float | None
    error: float | None
    scheme: str | None
    #: The steps and the paths of each grid.
    levels: list[list[int]]
    warnings: list[str]
    #: From the problem's text to the result, with analysis and compilation.
    wall_seconds: float
    cpu_seconds: float
    quadrature: str = "sampling"

    @property
    def ratio(self) -> float | None:
        """The least distance to the truth that its accuracy allows, over `error` if that exists."""
        if self.error is None:
            return None
        if self.value is None:
            return inf
        distance = max(0.0, abs(self.value - self.truth) - self.accuracy)
        return distance / self.error if self.error else (inf if distance else 0.0)


def problem_of(drawn: Draw) -> Problem:
    """JSON has no tuples, and only a tuple tells the knots and values of a short curve apart."""
    tables = {name: tuple(table) for name, table in drawn.problem.get("tables", {}).items()}
    return Problem(**{**drawn.problem, "tables": tables})


def run(drawn: Draw, max_seconds: float = 10) -> Run:
    """Simulate on one thread. An exception is a result too, and must not end a long study."""
    _load_the_simulator()
    wall, cpu = time.perf_counter(), time.process_time()
    value = error = scheme = None
    quadrature = "sampling"
    try:
        result = simulate(
            problem_of(drawn),
            tol=drawn.tolerance.get("tol"),
            rtol=drawn.tolerance.get("rtol"),
            seed=drawn.simulation_seed,
            threads=1,
            max_seconds=max_seconds,
        )
    except Exception as exception:
        status, levels, warnings = "raised", [], [f"{type(exception).__name__}: {exception}"]
    else:
        if result.status == "interrupted":
            raise KeyboardInterrupt
        status, scheme, warnings = result.status, result.scheme, list(result.warnings)
        value, error = _finite(result["f"].value), _finite(result["f"].error)
        quadrature = result.quadrature
        levels = [[int(steps), int(paths)] for steps, paths in result.levels]
    return Run(
        **vars(drawn),
        status=status,
        value=value,
        error=error,
        scheme=scheme,
        levels=levels,
        warnings=warnings,
        quadrature=quadrature,
        wall_seconds=round(time.perf_counter() - wall, 4),
        cpu_seconds=round(time.process_time() - cpu, 4),
    )


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and isfinite(number) else None


@cache
def _load_the_simulator() -> None:
    """Keep imports and proofs out of the time of each process's first run."""
    simulate("heston", rtol=0.1, threads=1)
    simulate("heston_asian", rtol=0.1, threads=1)
