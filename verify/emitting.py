"""Named scalars, vectors and matrices as C, Python, Julia or LaTeX, so that nobody retypes them.

Only digits, made-over names and comments reach the output, so no text from a user can act in it.
"""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from freelie.errors import InputError, did_you_mean
from verify.reading import Constant

LANGUAGES = ("c", "python", "julia", "latex")
DOUBLE_DIGITS = 17  # so many digits fix a double, and more need a wider type
MAX_PRECISION = 1000

_GUARD_DIGITS = 20
_LINE = 100
_COMMENT = {"c": "/* {} */", "python": "# {}", "julia": "# {}", "latex": "% {}"}
# Pairs of characters that end, nest or continue a comment, or that make it a directive.
_ACTIVE = re.compile(r"\*(?=/)|/(?=\*)|\?(?=\?)|\^(?=\^)|coding(?=[:=])|^type(?=:)|!(?=(?i:tex))")
_RESERVED = re.compile(
    "auto|bool|case|char|const|default|do|double|enum|extern|float|goto|inline|int|long|register"
    "|restrict|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void|volatile"
    "|baremodule|begin|catch|elseif|end|export|false|function|let|local|macro|module|quote|true"
    "|using|Decimal|BigFloat"
)
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|psi"
    "|omega"
)


def emit(
    values: Mapping[str, Any],
    language: str,
    *,
    precision: int | None = None,
    comments: Iterable[str] = (),
) -> str:
    """Source text that defines each value under its name, below some lines of comment.

    A value is a number, a list of numbers or a list of rows, where short rows end in zeros. A
    number is a `Fraction`, a `Constant`, a `Decimal`, a float or a real SymPy number; a lone `int`
    stays an integer. `precision` counts significant digits. Without it, code gets the nearest
    doubles and LaTeX the exact values.

    >>> values = {"order": 2, "b": [Fraction(1, 3), Fraction(1, 4)]}
    >>> print(emit(values, "c", precision=5, comments=["Nobody's */ method"]))
    /* Nobody's * / method */
    static const int order = 2;
    static const double b[2] = {0.33333, 0.25};
    """
    check_options(language, precision)
    lines = [comment(text, language) for text in comments]
    if language == "python" and _is_wide(precision):
        lines += ["from decimal import Decimal", ""]
    write = {"c": _c, "python": _python, "julia": _julia, "latex": _latex}[language]
    definitions = []
    for name, value in zip(_identifiers(values), values.values(), strict=True):
        whole = type(value) is int
        written = str(value) if whole else _written(value, language, precision)
        definitions.append(write(name, written, "int" if whole else _real_type(precision)))
    if language == "latex":
        definitions = [r"\begin{align*}", " \\\\\n".join(definitions), r"\end{align*}"]
    return "\n".join(lines + definitions)


def check_options(language: str, precision: int | None) -> None:
    """Refuse a language or a precision that cannot be written."""
    if language not in LANGUAGES:
        hint = did_you_mean(str(language), LANGUAGES)
        raise InputError(f"cannot emit {str(language)[:40]!r}. {hint}")
    if precision is not None and not (type(precision) is int and 2 <= precision <= MAX_PRECISION):
        raise InputError(f"precision must be from 2 to {MAX_PRECISION} digits, not {precision!r}")


def comment(text: str, language: str) -> str:
    r"""One line of comment, which no character of `text` can leave.

    >>> comment("two\nlines", "python")
    '# two lines'
    """
    text = " ".join("".join(x if x.isprintable() else " " for x in text).split())
    return _COMMENT[language].format(_ACTIVE.sub(r"\g<0> ", text))


def literal(value: Any, language: str, precision: int | None = None) -> str:
    r"""One real number in a language.

    >>> literal(Fraction(-2, 3), "latex"), literal(Fraction(-2, 3), "julia", 20)
    ('-\\frac{2}{3}', 'big"-0.66666666666666666667"')
    """
    if language == "latex" and precision is None and (exact := _exact_latex(value)):
        return exact
    if language == "latex":
        mantissa, _, exponent = _decimal(value, precision or _own_digits(value)).partition("e")
        mantissa = mantissa.removesuffix(".0") if re.fullmatch(r"-?\d\.0", mantissa) else mantissa
        return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
    text = _decimal(value, precision)
    if not _is_wide(precision):
        return text
    return {"c": f"{text}L", "python": f'Decimal("{text}")', "julia": f'big"{text}"'}[language]


def _is_wide(precision: int | None) -> bool:
    return precision is not None and precision > DOUBLE_DIGITS


def _real_type(precision: int | None) -> str:
    return "long double" if _is_wide(precision) else "double"


def _own_digits(value: Any) -> int | None:
    """The digits that a decimal was written with."""
    if isinstance(value, Decimal):
        return len(value.as_tuple().digits)
    return value.digits or None if isinstance(value, Constant) else None


def _exact_latex(value: Any) -> str | None:
    """None for a decimal, and for a root of a polynomial, which has no formula."""
    if _own_digits(value) or isinstance(value, float):
        return None
    value = value.value if isinstance(value, Constant) else value
    if isinstance(value, Fraction | int):
        top, bottom = value.as_integer_ratio()
        return str(top) if bottom == 1 else rf"{'-' * (top < 0)}\frac{{{abs(top)}}}{{{bottom}}}"
    import sympy

    return None if value.has(sympy.CRootOf, sympy.Float) else str(sympy.latex(value))


def _decimal(value: Any, precision: int | None) -> str:
    """So many digits, or fewer if they are exact; by default, the nearest double."""
    near, exact = _fraction(value, (precision or DOUBLE_DIGITS) + _GUARD_DIGITS)
    if precision is None or not near:
        try:
            return repr(float(near))
        except OverflowError:
            raise InputError("a coefficient is too large for a double. Give a precision") from None
    rounded = Context(prec=precision).divide(Decimal(near.numerator), near.denominator)
    if exact and rounded == near:
        rounded = rounded.normalize(Context(prec=precision))
    plain = -5 <= rounded.adjusted() < precision
    mantissa, e, exponent = format(rounded, "f" if plain else "e").partition("e")
    return f"{mantissa}{'' if '.' in mantissa else '.0'}{e}{exponent}"


def _fraction(value: Any, digits: int) -> tuple[Fraction, bool]:
    """A number to so many significant digits, and whether that is all of it."""
    value = value.value if isinstance(value, Constant) else value
    if isinstance(value, Fraction | int | Decimal | float):
        return Fraction(str(value) if isinstance(value, float) else value), True
    if value.is_Rational:
        return Fraction(value.p, value.q), True
    from sympy.core.evalf import PrecisionExhausted

    try:
        return Fraction(str(value.evalf(digits, maxn=digits + MAX_PRECISION, strict=True))), False
    except PrecisionExhausted:  # a zero in disguise, in the whole or in one of its terms
        near = Fraction(str(value.evalf(digits + MAX_PRECISION).round(digits + MAX_PRECISION // 2)))
        return near, False


_Written = str | list[str] | list[list[str]]


def _written(value: Any, language: str, precision: int | None) -> _Written:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, Sequence):
        return literal(value, language, precision)
    if not (value and isinstance(value[0], Sequence)):
        return [literal(x, language, precision) for x in value]
    width = max(map(len, value))
    rows = [[*row, *[0] * (width - len(row))] for row in value]
    return [[literal(x, language, precision) for x in row] for row in rows]


def _identifiers(names: Iterable[str]) -> Iterator[str]:
    """Distinct names in ASCII, which are keywords of none of the languages."""
    taken: set[str] = set()
    for name in names:
        spelt = "".join(map(_ascii, unicodedata.normalize("NFKD", name)))
        plain = re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_")[:60]
        plain = plain if plain[:1].isalpha() else f"x{plain}"
        while plain in taken or keyword.iskeyword(plain) or _RESERVED.fullmatch(plain):
            plain += "_"
        taken.add(plain)
        yield plain


def _ascii(character: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not greek:
        return "" if unicodedata.combining(character) else character
    name = greek[2].lower().replace("lamda", "lambda")
    return name if greek[1] == "SMALL" else name.title()


def _rows(written: _Written) -> list[list[str]]:
    """The rows of a matrix; none for anything else."""
    return [row for row in written if isinstance(row, list)]


def _listed(start: str, written: _Written, brackets: str) -> str:
    """A definition with commas and nested brackets, on one line if it is a short vector."""
    if isinstance(written, str):
        return start + written
    left, right = brackets[0], brackets[1]
    items = [x if isinstance(x, str) else left + ", ".join(x) + right for x in written]
    line = start + left + ", ".join(items) + right
    if len(line) < _LINE and not _rows(written):
        return line
    return "\n".join([start + left, *(f"    {item}," for item in items), right])


def _c(name: str, written: _Written, kind: str) -> str:
    rows = _rows(written)
    sizes = [] if isinstance(written, str) else [len(written)] + [len(row) for row in rows[:1]]
    if 0 in sizes:
        return comment(f"{name} is empty", "c")
    shape = "".join(f"[{size}]" for size in sizes)
    return _listed(f"static const {kind} {name}{shape} = ", written, "{}") + ";"


def _python(name: str, written: _Written, kind: str) -> str:
    return _listed(f"{name} = ", written, "[]")


def _julia(name: str, written: _Written, kind: str) -> str:
    if not (rows := _rows(written)):
        return _listed(f"const {name} = ", written, "[]")
    body = "\n".join(f"    {' '.join(row)}" for row in rows)
    return f"const {name} = [\n{body}{';;' * (len(rows[0]) == 1)}\n]"  # one column is no vector


def _latex(name: str, written: _Written, kind: str) -> str:
    head, tail = re.findall(r"([A-Za-z]+)_*(.*)", name.rstrip("_"))[0]
    if _GREEK.fullmatch(head):
        symbol = f"\\{head}"
    else:
        symbol = head if len(head) == 1 else rf"\mathrm{{{head}}}"
    if tail:
        symbol += rf"_{{\mathrm{{{tail.replace('_', ',')}}}}}"
    if isinstance(written, str):
        return f"{symbol} &= {written}"
    rows = _rows(written) or [[x for x in written if isinstance(x, str)]]
    body = " \\\\\n".join("  " + " & ".join(row) for row in rows)
    # An array, since amsmath's matrices stop at ten columns.
    columns = "c" * max(len(rows[0]), 1)
    return f"{symbol} &= \\left(\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}\\right)"
