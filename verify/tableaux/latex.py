"""A LaTeX array as plain rows. Each cell is read on its own, by TeX's rule for arguments."""

import re
from typing import NamedTuple

from freelie.errors import InputError

_MAX_DEPTH = 40
_BEGIN = re.compile(
    r"\\begin\{(?:(?:array|tabular)\}(?:\[\w\])?\s*\{(?:[^{}]|\{[^{}]*\})*\}|\w*matrix\})"
)
_RULE = re.compile(r"\\(?:hline|toprule|midrule|bottomrule|hdashline|cline\{[^}]*\})")
_COMMENT = re.compile(r"(?<!\\)%.*")
_ROW_END = re.compile(r"\\\\(?:\[[^\]]{0,20}\])?")
_MATRIX = re.compile(
    r"=\s*(?:\\left\s*[(\[]\s*)?(?:\\begin\{array\}\s*\{[lcr ]*\}|\\begin\{\w*matrix\})"
    r"((?:(?!\\end\{|\\begin\{).)*+)\\end\{\w+\}(?:\s*\\right\s*[)\]])?",
    re.DOTALL,
)
# Their numbers are no coefficients.
_SETTINGS = re.compile(
    r"\\(?:label|ref|cite|[hv]space|usepackage|documentclass|(?:re)?newcommand|setlength|def)"
    r"(?:\\\w+|\[[^\]]*\]|\{[^{}]*\})*"
)
_LABEL = re.compile(r"(?:\{?\\(?:math|text|bold|wide|over|hat|tilde|bar|check|bm|vec)|[A-Za-z])")
_LAYOUT = re.compile(
    r"\\(?:displaystyle|textstyle|left|right|[bB]igg?[lr]?|q?quad|bf|rm)(?![a-zA-Z])"
    r"|\\[hv]?phantom\{[^}]*\}|\\multicolumn\{1\}\{[^}]*\}|\\[,;:! \[\]]|[$~]"
)
_TOKEN = re.compile(r"\s*(\\[a-zA-Z]+|[\d.]+(?:[eE][-+]?\d+)?|[a-zA-Z]+|\S|$)")
_ARGUMENT = re.compile(r"\s*(\\[a-zA-Z]+|\S|$)")  # \frac12 takes one digit each
_FRACTIONS = {r"\frac", r"\dfrac", r"\tfrac", r"\cfrac", r"\nicefrac", r"\sfrac"}
_STYLES = {r"\mathbf", r"\mathrm", r"\textbf", r"\text", r"\mbox", r"\boldsymbol", r"\num"}
_FUNCTIONS = {r"\cos", r"\sin", r"\tan"}
_SYMBOLS = {r"\pi": "pi", r"\cdot": "*", r"\times": "*", r"\over": r"\over", r"\top": "T"}
_ACCENTS = {r"\hat", r"\widehat", r"\tilde", r"\bar"}


class _Piece(NamedTuple):
    text: str
    fraction: bool = False  # it is typeset as one, so it binds tighter than its text shows


def plain_rows(text: str) -> tuple[str, list[str]]:
    r"""The body of an array or tabular with semicolons between its cells, and remarks on the rest.

    >>> print(plain_rows(r"\frac1{10} & \cos\frac\pi9 \\ 2\sqrt3 & {1 \over 2}")[0])
    1/10;cos(pi/9)
    2*sqrt(3);1/2
    """
    text, remarks = _COMMENT.sub("", text), []
    if begin := _BEGIN.search(text):
        body, _, after = text[begin.end() :].partition("\\end{")
        if (other := _BEGIN.search(after)) and re.search(r"\d.*&|&.*\d", after[other.end() :]):
            raise InputError("there are several arrays. Keep that of one method")
        around = _SETTINGS.sub("", f"{text[: begin.start()]}\n{after.partition('}')[2]}")
        lines = [line.strip() for line in around.split("\n") if re.search(r"\d", line)]
        text, remarks = body, [f"taken for text: {line[:80]!r}" for line in lines[:12]]
    text = _RULE.sub(r"\\\\---\\\\", text)
    rows = [_LAYOUT.sub("", row).split("&") for row in _ROW_END.split(text)]
    rule = next((i for i, row in enumerate(rows) if row == ["---"] and i > 1), len(rows))
    lines = [
        ";".join([_first_cell(row[0], i > rule), *map(_cell, row[1:])])
        for i, row in enumerate(rows)
    ]
    return "\n".join(lines), remarks


def plain_assignments(text: str) -> str:
    r"""Equations and matrices as assignments, each on its own line.

    >>> plain_assignments(r"a_{21} &= \tfrac12, & \hat{b} &= \begin{pmatrix}0 & 1\end{pmatrix}")
    'a_{21} = 1/2; bhat = [0, 1]'
    """
    text = _MATRIX.sub(_bracketed_matrix, _COMMENT.sub("", text))
    text = re.sub(r"\\(?:begin|end|label)\{[^}]*\}(?:\{\d+\})?|\\nonumber|\\notag", "", text)
    text = re.sub(r"&\s*=\s*&?|=\s*&", "=", text)
    text = re.sub(r"\\q?quad|\\\\(?:\[\w+\])?|&|\\[\[\]]|\$", "\0", text)
    # A comma parts two equations if a name and an equals sign follow it.
    text = re.sub(r"[,;](?=[^,=\0\n{}]*(?:\{[^{}=]*\}[^,=\0\n{}]*)*=)(?![^{]*\})", "\0", text)
    lines = (filter(None, map(_equation, line.split("\0"))) for line in text.split("\n"))
    return "\n".join("; ".join(equations) for equations in lines)


def _bracketed_matrix(match: re.Match[str]) -> str:
    rows = [_LAYOUT.sub("", row).split("&") for row in _ROW_END.split(match[1]) if row.strip()]
    body = "; ".join(", ".join(_cell(x, symbols=True) or "0" for x in row) for row in rows)
    return f"= \1{body.replace(';', chr(2)).replace(',', chr(3))}\4" + "\n" * match[0].count("\n")


def _equation(text: str) -> str:
    *names, value = (_LAYOUT.sub("", part).strip().rstrip(",;") for part in text.split("="))
    if not names:
        return re.sub(r"\\[a-zA-Z]+", " text ", value).strip()
    names = [re.sub(r"\\(?:wide)?(hat|tilde|bar) *\{? *(\w) *\}?", r"\2\1", name) for name in names]
    names = [re.sub(r"\^\{?(?:\*|\\ast|\\star)\}?", "star", name) for name in names]
    names = [re.sub(r"\^\{?(?:T|\\top)\}?|\\(?:math|text)\w*|\\", "", name) for name in names]
    names = [re.sub(r"(?<!_)\{(\w+)\}", r"\1", re.sub(r"\{\{(.*?)\}\}", r"{\1}", x)) for x in names]
    names = [re.sub(r"_\{([^\W\d]\w*)\}", r"_\1", name) for name in names]
    value = re.sub(r"\^\{?(?:T|\\top)\}?$", "'", value.removesuffix("."))
    if value.startswith("\1"):
        value = value.translate(str.maketrans("\1\2\3\4", "[;,]"))
    elif "," in value.replace("{,}", ""):  # a list in round brackets
        entries = value.removesuffix("'").strip().removeprefix("(").removesuffix(")").split(",")
        value = f"[{', '.join(_cell(x, symbols=True) for x in entries)}]"
    else:
        value = _cell(value, symbols=True)
    return " = ".join([*names, value])


def _first_cell(text: str, below_rule: bool) -> str:
    """A node, or a label with any markup in it."""
    try:
        return _cell(text)
    except InputError:
        if not (
            _LABEL.match(text.strip()) or (below_rule and re.match(r"\s*\\(?!\w*frac|sqrt)", text))
        ):
            raise
    return re.sub(r"[\\{};]", "", re.sub(r"\\(?:math|text)\w*", "", text)).strip()


def _cell(text: str, symbols: bool = False) -> str:
    """One expression. With `symbols`, Greek letters are names that an equation may define."""
    if symbols:
        text = re.sub(r"(?<=[\d}])\s*(?=\\(?:alpha|beta|gamma|delta|theta|lambda))", "*", text)
        text = re.sub(r"\\(?=alpha|beta|gamma|delta|theta|lambda)", "", text)
    try:
        return _Reader(text).sequence(until="").text
    except InputError as error:
        raise InputError(f"in the cell {text.strip()[:60]!r}, {error}") from None


class _Reader:
    def __init__(self, text: str) -> None:
        self._text, self._at, self._depth = text, 0, 0

    def _take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self._text, self._at)
        assert match
        self._at = match.end()
        return match[1]

    def sequence(self, until: str) -> _Piece:
        """Everything up to a closing token, or to the end if that is empty."""
        pieces = []
        while (token := self._take(_TOKEN)) != until:
            pieces.append(self._piece(token))
        if (over := _Piece(r"\over")) in pieces:
            at = pieces.index(over)
            return _fraction(_joined(pieces[:at]), _joined(pieces[at + 1 :]))
        return _joined(pieces)

    def _argument(self) -> _Piece:
        return self._piece(self._take(_ARGUMENT), bare=True)

    def _piece(self, token: str, bare: bool = False) -> _Piece:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise InputError(f"the nesting is deeper than the limit of {_MAX_DEPTH}")
        if token in ("", "}"):
            raise InputError("a bracket or an argument is missing")
        if token == "{":
            piece = self.sequence("}")
            piece = piece if bare or piece.fraction else _Piece(_bracketed(piece))
        elif token == "(":
            piece = _Piece(f"({self.sequence(')').text})")
        elif token == "^":
            piece = _Piece(f"^{_bracketed(self._argument())}")
        elif token == "_":
            piece = _Piece(f"_{self._argument().text}")
        else:
            piece = self._command(token) if token.startswith("\\") else _Piece(token)
        self._depth -= 1
        return piece

    def _command(self, name: str) -> _Piece:
        if name in _FRACTIONS:
            return _fraction(self._argument(), self._argument())
        if name == r"\sqrt" and self._text.startswith("[", self._at):
            self._at += 1
            index = _bracketed(self.sequence("]"))
            return _Piece(f"({_bracketed(self._argument())}^(1/{index}))")
        if name == r"\sqrt":
            return _Piece(f"sqrt({self._argument().text})")
        if name in _FUNCTIONS:
            if not re.match(r"\s*([({]|\\\w*frac)", self._text[self._at :]):
                raise InputError(f"put the argument of {name} in brackets, straight after it")
            return _Piece(f"{name[1:]}({self._argument().text})")
        if name in _STYLES:
            return self._argument()
        if name in _ACCENTS:
            return _Piece(f"hat{self._argument().text}")
        if name not in _SYMBOLS:
            raise InputError(f"{name[:40]} is not understood. Write the value as a number")
        return _Piece(_SYMBOLS[name])


def _bracketed(piece: _Piece) -> str:
    simple = re.fullmatch(r"[\w.,]*|sqrt\(\d+\)", piece.text)
    return piece.text if simple else f"({piece.text})"


def _fraction(top: _Piece, bottom: _Piece) -> _Piece:
    return _Piece(f"{_bracketed(top)}/{_bracketed(bottom)}", fraction=True)


def _joined(pieces: list[_Piece]) -> _Piece:
    """The pieces as one expression, with the products that TeX leaves unwritten."""
    if len(pieces) == 1:
        return pieces[0]
    parts = []
    padded = [_Piece("+"), _Piece("+"), *pieces, _Piece("+")]
    for earlier, before, piece, after in zip(padded, padded[1:], pieces, padded[3:], strict=False):
        operand = piece.fraction or re.match(r"\(|sqrt|cos|sin|tan|pi$", piece.text)
        follows = before.fraction or re.search(r"[\d.)]$|^pi$", before.text)
        if follows and (operand or (re.match(r"[\d.]", piece.text) and before.fraction)):
            if before.text.isdigit() and re.fullmatch(r"\d+/\d+", piece.text):
                raise InputError("a mixed number could also be a product. Write one fraction")
            if earlier.text == "/":
                raise InputError("it is unclear where the denominator ends. Use \\frac")
            parts.append("*")
        elif before.text[-1:].isalnum() and piece.text[:1].isalnum():
            parts.append(" ")
        tight = piece.fraction and (before.text == "/" or after.text.startswith("^"))
        parts.append(f"({piece.text})" if tight else piece.text)
    return _Piece("".join(parts))
