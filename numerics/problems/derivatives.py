"""The derivatives that are asked of a problem, and what each of them depends on."""

from collections.abc import Iterable
from dataclasses import dataclass

from sympy import Expr, Symbol

from freelie import InputError
from numerics.problems.definition import Payoff, one_or_many
from numerics.problems.printing import format_expression
from numerics.problems.problem import Problem, scope_of, settings_of, with_payoffs
from numerics.problems.symbols import HORIZON, DateFunctional, Sensitivity
from numerics.problems.tables import name_of
from verify.parsing import describe, located


@dataclass(frozen=True)
class Request:
    """One result: the mean of a payoff, differentiated by up to two variables."""

    name: str
    payoff: Payoff
    by: tuple[Symbol, ...]


def requests_of(problem: Problem, wrt: object = None) -> list[Request]:
    """The problem's expectations, and then the derivative of each by each name in `wrt`."""
    own = [
        Request(name, e.args[0], e.args[1:]) if isinstance(e, Sensitivity) else Request(name, e, ())
        for name, e in problem.expectations.items()
    ]
    more = []
    with located("wrt"):
        for given in dict.fromkeys([] if wrt is None else one_or_many(wrt)):
            if (name := name_of(given)) is None:
                raise InputError(f"expected the name of a parameter, not {describe(given)}.")
            variable = scope_of(problem).variable(name)
            more += [Request(f"d{r.name}/d{name}", r.payoff, (*r.by, variable)) for r in own]
        for request in more:
            if request.name in problem.expectations:
                raise InputError(f"{request.name} is also the name of an expectation. Rename that.")
            if len(request.by) > 2:
                raise InputError(f"{request.name} would be a third derivative, and there are none.")
    for request in (*own, *more):
        for x in (x for x in request.by if x in problem.random_initial):
            raise InputError(
                f"{request.name}: the initial value of {format_expression(x)} is random. "
                "Differentiate by a parameter of its law."
            )
    return [*own, *more]


def undifferentiated(problem: Problem, requests: Iterable[Request]) -> Problem:
    """With each request's payoff under its name."""
    return with_payoffs(problem, {request.name: request.payoff for request in requests})


def without_derivatives(problem: Problem) -> Problem:
    return undifferentiated(problem, requests_of(problem))


def influences(problem: Problem, payoff: Payoff) -> set[Symbol]:
    """The parameters, initial values and horizon on which a payoff's mean can depend."""
    sde, settings = problem.sde, settings_of(problem)
    if not isinstance(payoff, Expr):
        return {*sde.states, *problem.values}
    needs = {symbol: [formula] for symbol, formula in settings.parameters.items()}
    for row, x in enumerate(sde.states):
        jumps = [e for j in sde.jumps if j.sizes[row] != 0 for e in (j.rate, j.drawn_sizes[row])]
        needs[x] = [settings.initial[x], sde.drift[row], *sde.diffusion[row], *jumps]
        needs[x] += [e for *_, e in settings.correlation if any(sde.diffusion[row])]
    dates = settings.dates if isinstance(settings.dates, tuple) else (settings.dates,)
    pending = [payoff, HORIZON, *sde.reflect, *([] if sde.stop is None else [sde.stop])]
    pending += dates if payoff.has(DateFunctional) else ()
    found: set[Symbol] = set()
    while pending:
        for symbol in pending.pop().free_symbols - found:
            found.add(symbol)
            pending += needs.get(symbol, ())
    return found
