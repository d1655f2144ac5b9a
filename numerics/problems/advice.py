"""What to do instead, for things that people write and that a problem cannot hold."""

import re

from freelie.shared import did_you_mean
from numerics.problems.scope import Names, Place
from verify.parsing import COMPLEX, describe, fold_key

DELAY = (
    "Delays are not supported. A delay that is spread out can be a further state: "
    'dY = "(X - Y)/tau*dt" follows X with the mean lag tau, and a chain of n such states with '
    "tau/n each comes near to a fixed lag."
)
WHITE_NOISE = (
    "Write an equation with white noise in differentials: dX/dt = a + b*xi(t) is "
    'dX = "a*dt + b*dW". If the noise stands for a fast, smooth one, set calculus = "stratonovich".'
)
EARLY_EXERCISE = (
    "Early exercise (American or Bermudan) is not supported, since it needs the best stopping "
    'rule. Any given rule, such as stop = "S <= 85", gives a lower bound.'
)
STATE_RATE = (
    "A jump rate that depends on the state is not supported. If it has an upper bound M, thin the "
    'jumps: set rate = "M" and U = "uniform(0, 1)", and multiply dN by (U < your rate/M).'
)
_DRAWDOWN = (
    'For a drawdown or a trailing stop, add a state with dD = "-dS" and reflect = "D >= 0". It is '
    "the running maximum of S less S."
)
_JUMPS = (
    '{name} looks like jumps. Declare them under [jumps], as in {process} = {{ rate = "2", '
    'J = "normal(0, 0.1)" }}, and write J*{name}.'
)
_NOISE_NAMES = {"xi", "ξ", "eta", "η", "zeta", "ζ", "noise", "whitenoise", "randn", "wdot"}
_EXERCISE = re.compile("american|bermudan|exercise|^sup$|^snell|optimalstop")


def about_key(key: object) -> str:
    """For a key of a problem file, or of its equations."""
    if _EXERCISE.search(fold_key(key)):
        return EARLY_EXERCISE
    if re.fullmatch(r"d\w+ */ *dt|\w+'+|\w+[\u0307\u0308]", str(key)):
        return WHITE_NOISE
    return DELAY if fold_key(key) in ("delay", "delays", "lag", "history") else ""


def about_name(name: str, *, in_equation: bool, called: bool) -> str:
    """For a name or a function that was not declared."""
    folded = fold_key(name)
    if name in ("i", "j", "im") or (called and folded in ("re", "im", "real", "imag", "conj")):
        return COMPLEX
    if in_equation and re.fullmatch(r"d(N|J|Poisson|P|q)(_?t|_?\d+|_\w+)?", name):
        return _JUMPS.format(name=name, process=name[1:])
    if in_equation and called and folded in _NOISE_NAMES:
        return WHITE_NOISE
    if called and folded in ("delay", "lag", "past"):
        return DELAY
    return EARLY_EXERCISE if called and _EXERCISE.search(folded) else ""


def about_unknown(name: str, scope: Names, place: Place, is_function: bool) -> str:
    """The whole message for a name that stands for nothing."""
    told = about_name(name, in_equation=place is Place.EQUATION, called=False)
    if told and not scope.is_differential(name):
        declare = "" if name[0] == "d" else " Declare parameters under [parameters]."
        return f"unknown name {describe(name)}. {told}{declare}"
    if name == "dt" and place is Place.EQUATION:
        return f"dt is inside a power, a denominator or a function. {WHITE_NOISE}"
    if scope.is_differential(name) and place is Place.EQUATION:
        return (
            f"{name} is inside a power, a denominator or a function. Each term must be a "
            "coefficient times one of dt and dW; dW already has the size sqrt(dt)."
        )
    if scope.is_differential(name):
        return f"{name} can stand only in an equation. Add a state that accumulates it."
    if name in ("e", "E"):
        hint = "Write exp(1) for Euler's number."
    elif name.removesuffix("T").removesuffix("_") in scope.states:
        hint = "In an expectation, a state's own name means its value at T."
    elif name.startswith(("dw", "db", "dz")):
        hint = "The names of Brownian differentials start with dW, dB or dZ."
    elif is_function:
        hint = f"The function needs brackets: {name}(x)."
    elif (factors := _run_together(name, scope)) is not None:
        hint = f"Did you mean {factors}?"
    else:
        hint = did_you_mean(name, [*scope.states, *scope.parameters, *scope.definitions])
    return f"unknown name {describe(name)}. {hint} Declare parameters under [parameters]."


def about_nesting(functional: str) -> str:
    """For a function of the path that stands inside another."""
    instead = {
        "at": "For the value at the start, use a parameter: S0 under [parameters], and "
        'S = "S0" under [initial]. For a later one, use previous(...), or in Python a function of '
        "`path`.",
        **dict.fromkeys(("running_max", "running_min"), _DRAWDOWN),
    }.get(functional, "Use previous(...), add a state, or in Python give a function of `path`.")
    return (
        "sum, mean, prod, maximum, minimum, at, S(time), ever, running_max, running_min and "
        f"integral cannot be inside one another. {instead}"
    )


def about_looking_back(functional: str) -> str:
    """For a function of the path that stands outside the expectations."""
    instead = {
        "integral": ' Add a state, as in dI = "r*dt".',
        "mean": " It is the mean over the dates. A mean over the paths, as in a mean-field model, "
        "is not supported; simulate several coupled copies as states.",
        **dict.fromkeys(("running_max", "running_min"), f" {_DRAWDOWN}"),
    }.get(functional, "")
    return f"{functional}(...) looks along the path, so only an expectation can use it.{instead}"


def _run_together(name: str, scope: Names) -> str | None:
    """The product that a name such as `Sdt` may stand for."""
    for cut in range(1, min(len(name), 40)):
        left, right = name[:cut], name[cut:]
        if left in scope and (right in scope or scope.is_differential(right)):
            return f"{left}*{right}"
    return None
