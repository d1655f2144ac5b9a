"""What to do instead, for things that people write and that a problem cannot hold."""

import re

from verify.parsing import COMPLEX, fold_key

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
