"""The few questions on which the languages disagree, answered from what the text shows."""

import re
from dataclasses import dataclass

_FORTRAN = re.compile(
    r"^[ \t]*(?:real *[(*,:]|real +\w+ *[(=,]|double +precision\b|parameter *\(|subroutine +\w"
    r"|data +\w[\w(), ]{0,200}/)|(?<![\w.])[\d.]{1,200}(?:d[-+]?\d|_[a-z]p\b)",
    re.I | re.M,
)
_TYPED = re.compile(
    r"^[ \t]*(?:[a-z]+ +){0,4}(?:double|float)(?! +precision)[ \[*]+[\w\[\] ]{1,80}[=;,\[{]"
    r"|^[ \t]*# *(?:define|include) |<(?:double|float)\b|^[ \t]*\w+\[\d+\]\[\d+\] *=.*;",
    re.M,
)
_SLASH_COMMENT = re.compile(r"^[ \t]*//|[;,{] *//|\d\.\d*\)? +//", re.M)
_RUST = re.compile(r"f(?:32|64) *[;\]]")
_PYTHON = re.compile(r"\b(?:np|numpy|jnp|torch|sympy|sp|self)\.\w|^[ \t]*(?:def|from) \w", re.M)
_ZERO_TARGET = re.compile(r"\w(?:\[\w+\])?[\[(](?:[\w ]+,)? *0 *[\]),:][\]\[\w,:) ]{0,20}=(?!=)")
_FROM_ONE = re.compile(
    r"\d ?// ?\d|:=|<- |\bend\b|Float64|(?<![.\w])zeros\(\w+,|\[ *-?[\d./]+ +-?[\d.]|\d *; *-?\d"
)
_FIXED_FORM_LINE = re.compile(r"[cC*!#\t]|[ \d]{5}|\s*$")


@dataclass(frozen=True)
class Dialect:
    """What the text shows of its language.

    `origin` is the index of the first entry of a list in square brackets, or None if nothing
    shows it. `typed` is C and its relatives, where a short initialiser ends in zeros.
    """

    fortran: bool
    fixed_form: bool
    typed: bool
    rust: bool
    slash_comments: bool
    origin: int | None

    @property
    def divides_integers(self) -> bool:
        """Whether 1/2 is 0 to the compiler."""
        return self.fortran or self.typed


def dialect_of(text: str) -> Dialect:
    """Recognise a language by its declarations and its literals.

    >>> dialect_of("b = [1//2, 1//2]").origin, dialect_of("b = np.ones(2) / 2").origin
    (1, 0)
    """
    code = re.sub(r"(?m)(?:#(?! *(?:define|include))|%(?!\w)|!).*", "", text)
    typed, rust = bool(_TYPED.search(code)), bool(_RUST.search(code))
    fortran = not typed and bool(_FORTRAN.search(code))
    slash_comments = typed or rust or bool(_SLASH_COMMENT.search(code))
    origin = None
    if _ZERO_TARGET.search(code) or slash_comments or _PYTHON.search(code):
        origin = 0
    elif fortran or _FROM_ONE.search(code):
        origin = 1
    fixed_form = (
        fortran
        and all(_FIXED_FORM_LINE.match(line) for line in text.split("\n")[1:])
        and not re.search(r"(?m)\S *& *$", code)
    )
    return Dialect(fortran, fixed_form, typed, rust, slash_comments, origin)
