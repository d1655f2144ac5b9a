"""A whole problem as text and in LaTeX."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

from sympy import Expr, Symbol

from numerics.problems.equations import SDE
from numerics.problems.printing import format_expression, latex_of, upright
from numerics.problems.settings import Matrix
from numerics.problems.symbols import HORIZON

_CALCULI = {"ito": "Itô", "stratonovich": "Stratonovich"}
_MOST_LISTED = 12


class Stated(Protocol):
    """What is shown of a `Problem`."""

    name: str
    sde: SDE
    horizon: float
    initial: tuple[float, ...]
    random_initial: Mapping[Symbol, Expr]
    correlation: Matrix
    timed_correlation: tuple[tuple[int, int, Expr], ...]
    dates: tuple[float, ...]

    @property
    def values(self) -> Mapping[Symbol, float]: ...

    @property
    def expectations(self) -> Mapping[str, Any]: ...


def _right_side(problem: Stated, row: int, term: Callable[[Expr, str], str]) -> str:
    sde = problem.sde
    parts = zip((sde.drift[row], *sde.diffusion[row]), ("t", *sde.noises), strict=True)
    jumps = [(jump.sizes[row], jump.name) for jump in sde.jumps]
    terms = [term(coefficient, name) for coefficient, name in (*parts, *jumps) if coefficient != 0]
    return " + ".join(terms).replace(" + -", " - ") or "0"


def _expectations(problem: Stated) -> Iterator[tuple[str, Expr | None, str]]:
    for label, payoff in problem.expectations.items():
        formula = payoff if isinstance(payoff, Expr) else None
        yield label, formula, f"{getattr(payoff, '__name__', 'function')}(...)"


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 2], "...", f"{items[-1]} ({len(items):,} in all)"]
    return ", ".join(items)


def _initial(problem: Stated, show: Callable[[Expr], str]) -> list[str]:
    drawn, pairs = problem.random_initial, zip(problem.sde.states, problem.initial, strict=True)
    return [show(drawn[x]) if x in drawn else f"{value:.12g}" for x, value in pairs]


def _events(sde: SDE, show: Callable[[Expr], str]) -> Iterator[tuple[str, list[str]]]:
    for jump in sde.jumps:
        marks = [f"{show(mark)} = {show(law)}" for mark, law in jump.marks]
        yield f"jumps of {jump.name}", [f"{show(Symbol('rate'))} = {show(jump.rate)}", *marks]
    yield "stop", [] if sde.stop is None else [show(sde.stop)]
    yield "reflect", [*map(show, sde.reflect)]


def _correlated(problem: Stated, show: Callable[[Expr], str]) -> list[tuple[str, str, str]]:
    noises = problem.sde.noises
    timed = {(min(i, j), max(i, j)): e for i, j, e in problem.timed_correlation if i != j}
    return [(noises[i], noises[j], show(e)) for (i, j), e in timed.items() if e != 0] or [
        (noises[i], noises[j], f"{rho:.12g}")
        for i, row in enumerate(problem.correlation)
        for j, rho in enumerate(row)
        if i < j and rho
    ]


def problem_text(problem: Stated) -> str:
    """The problem, for a terminal."""

    def term(coefficient: Expr, name: str) -> str:
        text = format_expression(coefficient)
        factor = f"({text})*" if coefficient.is_Add else {"1": "", "-1": "-"}.get(text, f"{text}*")
        return f"{factor}d{name}"

    sde = problem.sde
    lines = [f"{problem.name}: {_CALCULI[sde.calculus]} SDE up to T = {problem.horizon:.12g}"]
    lines += [f"  d{x.name} = {_right_side(problem, i, term)}" for i, x in enumerate(sde.states)]
    lists = {
        "initial": [
            f"{x.name} = {v}"
            for x, v in zip(sde.states, _initial(problem, format_expression), strict=True)
        ],
        "parameters": [f"{p.name} = {v:.12g}" for p, v in problem.values.items() if p != HORIZON],
        "correlation": [
            f"{a} and {b} {rho}" for a, b, rho in _correlated(problem, format_expression)
        ],
        **dict(_events(sde, format_expression)),
        "dates": [f"{date:.6g}" for date in problem.dates],
    }
    lines += [f"  {title}: {_listed(items)}" for title, items in lists.items() if items]
    for label, formula, call in _expectations(problem):
        lines.append(f"  {label} = E[{call if formula is None else format_expression(formula)}]")
    return "\n".join(lines)


def problem_latex(problem: Stated) -> str:
    """The problem, for a notebook."""
    sde = problem.sde

    def term(coefficient: Expr, name: str) -> str:
        text = latex_of(coefficient)
        if coefficient.is_Add:
            text = rf"\left({text}\right)"
        joint = r" \circ " if sde.calculus == "stratonovich" and name in sde.noises else r" \, "
        return {"1": "", "-1": "-"}.get(text, text + joint) + f"d{{{latex_of(Symbol(name))}}}"

    rows = [
        rf"d{{{latex_of(x)}}} &= {_right_side(problem, i, term)}, \quad "
        f"{latex_of(x)}(0) = {v}"
        for i, (x, v) in enumerate(zip(sde.states, _initial(problem, latex_of), strict=True))
    ]
    rows += [
        rf"d{{{latex_of(Symbol(a))}}} \, d{{{latex_of(Symbol(b))}}} &= {rho} \, dt"
        for a, b, rho in _correlated(problem, latex_of)[:_MOST_LISTED]
    ]
    rows += [f"{upright(k)} &: {', '.join(items)}" for k, items in _events(sde, latex_of) if items]
    for label, formula, call in _expectations(problem):
        payoff = upright(call) if formula is None else latex_of(formula)
        rows.append(rf"{upright(label)} &= \mathbb{{E}}\left[{payoff}\right]")
    rows.append("&" + r",\ ".join(f"{latex_of(p)} = {v:.12g}" for p, v in problem.values.items()))
    return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
