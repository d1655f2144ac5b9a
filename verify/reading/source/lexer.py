"""Source text as tokens, without its comments, continuation marks and type suffixes."""

import re
import unicodedata
from typing import NamedTuple

from freelie.errors import InputError
from verify.reading.source.dialect import Dialect

MAX_TOKENS = 500_000  # a full matrix of 200 rows, with a dozen tokens to an entry
BRACKETS = {"(": ")", "[": "]", "{": "}"}

_DIGITS = r"[0-9]+(?:(?:_(?=[0-9]{3}(?![0-9]))|\\\n[ \t]*)[0-9]+)*"
_NUMBER = rf"""(?P<number>(?:{_DIGITS}(?:\.(?!\.)(?:{_DIGITS})?)?|(?<!\.)\.{_DIGITS})
    (?:(?:[eEdDqQ]|f(?!32|64))[-+]?[0-9]+)?) (?:(?:_\w+|f32|f64|[fFlLqQuUdD]{{1,3}})(?!\w))?"""
_COMMENTS = (
    r"/\*[\s\S]*?\*/ | \#=[\s\S]*?=\# | %\{[ ]*\n[\s\S]*?%\} | \(\*\s[\s\S]*?\*\)"
    r"| (?P<unclosed>/\* | %\{[ ]*\n | \(\*\s)"
    r"""| \"\"\"[\s\S]*?\"\"\" | '''[\s\S]*?''' | \#.* | !(?![=\[(]).* | (?<![\w])![=\[(].*"""
    r"| (?!(?<=\d)%[ ]*\n)(?:(?<![^\W\d])%|%(?![^\W\d][\w%]*[ ]*[=(])).*"
)
_CONTINUATIONS = r"\.\.\..*\n | \\[ ]*\n | &[ ]*(?:!.*)?\n(?:[ \t]*(?:!.*)?\n){0,40}(?:[ \t]*&)?"
_FIXED_CONTINUATION = r"\n(?:[ \t]*(?:!.*)?\n){0,40}[ ]{5}[^\s0a-zA-Z!]"
_REST = r"""
  | (?P<newline>\n)
  | (?P<name>[^\W\d][\w\u0300-\u036f]*)
  | (?P<string>"[^"\n]*" | (?<![\w\])}.'])'[^'\n]*')
  | (?P<operator>:= | :: | <-(?=[ ]) | -> | => | << | [<>=~]= | \.?[-+*/]= | \.=
      | \.?(?:\*\*|//|[*/^']) | \.[-+](?=[ ]) | \S)
"""
_SPELLINGS = {"**": "^", ":=": "=", "<-": "=", "=>": "=", "×": "*", "·": "*", "⋅": "*", "%": "."}
_TYPE_WORD = (
    r"float|int\b|ndarray|array|list|tuple|f32|f64|number|final|classvar|tensor|double|real|vec"
    r"|matrix|sequence|rational|fraction|usize|T\b"
)
_C_CAST = r"(?<![\w)])\( *(?:long double|double|float|(?i:real)\w*) *\)"


def _maple_brackets(match: re.Match[str]) -> str:
    """Maple's <1, 2>, and its matrices of rows <<1|2>, <3|4>> or of columns <<1, 3>|<2, 4>>."""
    columns = bool(re.search(r">\s*\|", match[0]))
    return match[0].translate(str.maketrans("<>|", "[],")) + "'" * columns


# Other ways to write an assignment, each put as `name = value` on the same line.
_REWRITES = [
    (re.compile(pattern, re.M), replacement)
    for pattern, replacement in (
        (r"^[ \t]*#[ \t]*define[ \t]+(\w+)[ \t]+(?=\S)", r"\1 = "),
        (r"^(?:>>>|>>|julia>|\.\.\.)(?= )", ""),  # prompts
        (r"`(\w+[*^]?)`", r"\1"),
        (r"(?<![\w.])([A-Za-z]{1,5}\d{1,2}),(\d{1,2})(?= *:?=(?!=))", r"\1_\2"),
        (r"\bb['′](?=(?:_?\d+|[\[(] *\d+ *[\])]) *:?=(?!=))", "bprime"),
        (r"^[ \t]*[-=_*~]{3,}[ \t]*$", ""),
        (r"(?<=\w)_\{ *(\d+) *,? *(\d*) *\}", lambda m: "_" + "_".join(filter(None, m.groups()))),
        (r"\b([bBcC]\d*)(?:\^?\*|\^)(?=(?:_?\d+|[\[(] *\d+ *[\])])? *:?= )", r"\1star"),
        (r"(?:^|(?<=[,;]))([ \t]*[bBcC]\d*)(?:\^?\*|\^)(?=(?:_?\d+|[\[(]\d+[\])])?:?=)", r"\1star"),
        (
            rf"^([ \t]*(?:(?:pub|export|const|let|static|val|var|mut) +)*\w+)(?<!(?i:real))"
            rf"(?:: *(?=[^=\n]{{0,40}}?\b(?i:{_TYPE_WORD}))(?!:)|::(?=S?(?:{_TYPE_WORD}|Matrix|Vec"
            r"|Array|Float|Rational|NTuple)))[^=\n]{1,120}=(?!=)",
            r"\1 =",
        ),
        (r"\bnew +\w+(?: *\[\w*\])+ *(?=\{)|(?:\[[\w.]*\])+float\d\d(?=\{)|\bvec!|&(?=\[)", ""),
        (r"@S(?:Matrix|Vector|Array)\b", ""),
        (
            r"(?<![\w.])[¼-¾⅐-⅞]",
            lambda m: f"({unicodedata.normalize('NFKC', m[0])})".replace("⁄", "/"),
        ),
        (r"[²³]", lambda m: f"^{unicodedata.normalize('NFKC', m[0])}"),
        (r"(?<=\w)<(?:[\w:, ]|<[\w:, ]*>){1,80}>(?= *[({])", ""),
        (rf"{_C_CAST} *(-?\d+)(?![\w.])", r"\1.0"),
        (rf"{_C_CAST}(?= *[-\w(.])", ""),
        (r"(?<=:=) *<[^:=]*>(?=\s*(?:[:;]|$))", _maple_brackets),
    )
]
_DATA = re.compile(r"^([ \t]*)data\b((?:[^/=]{1,2000}/[^/]*/[ ,]*(?:&\s*&?|\n {5}\S)?)+?) *$", re.M)


class Token(NamedTuple):
    """`kind` is "number", "name", "string", "newline", "end", or the operator itself."""

    kind: str
    text: str
    line: int
    spaced: bool  # white space stands before it, which parts the entries of a MATLAB row


def tokenize(text: str, dialect: Dialect) -> list[Token]:
    """The tokens of `text`, and a last one of kind "end".

    >>> from verify.reading.source.dialect import dialect_of
    >>> text = "a = 1.0_wp / &  ! why\\n 2.5D-1"
    >>> [token.text for token in tokenize(text, dialect_of(text))]
    ['a', '=', '1.0', '/', '2.5e-1', '']
    """
    skipped = [_COMMENTS, _CONTINUATIONS, r"[^\S\n]+"]
    skipped += [r"//.*"] * dialect.slash_comments + [_FIXED_CONTINUATION] * dialect.fixed_form
    pattern = re.compile(f"(?P<skipped>{'|'.join(skipped)}) | {_NUMBER} {_REST}", re.VERBOSE)
    tokens: list[Token] = []
    line, spaced = 1, False
    for match in pattern.finditer(_rewritten(text, dialect)):
        if match["unclosed"]:
            raise InputError(f"the comment on line {line} is not closed")
        if match.lastgroup and match.lastgroup != "skipped":
            tokens.append(Token(*_plain(match.lastgroup, match[match.lastgroup]), line, spaced))
        line += match[0].count("\n")
        spaced = match.lastgroup in ("skipped", "newline")
        if len(tokens) > MAX_TOKENS:
            raise InputError(f"the text has more than {MAX_TOKENS:,} numbers, names and operators")
    return [*tokens, Token("end", "", line, True)]


def partners(tokens: list[Token]) -> dict[int, int]:
    """The place of the closing bracket for that of each opening one, if it has one."""
    found: dict[int, int] = {}
    opened: list[int] = []
    for place, token in enumerate(tokens):
        if token.kind in BRACKETS:
            opened.append(place)
        elif opened and token.kind == BRACKETS[tokens[opened[-1]].kind]:
            found[opened.pop()] = place
    return found


def _plain(kind: str, text: str) -> tuple[str, str]:
    if kind == "number":
        return kind, re.sub("[dqf]", "e", re.sub(r"[_\\\s]", "", text.lower()))
    if kind == "name":
        return kind, unicodedata.normalize("NFKC", text)
    if kind == "string":
        return kind, text[1:-1]
    if kind == "operator":
        text = text.removeprefix(".") or text  # elementwise, which is all that lists can do here
        return _SPELLINGS.get(text, text), text
    return kind, text


def _rewritten(text: str, dialect: Dialect) -> str:
    text = re.sub("[−–]", "-", text)
    text = re.sub("[“”]", '"', text)
    if dialect.fixed_form:
        text = re.sub(r"(?m)^(?:\*|[cC](?!\w* *(?:\([\d, :]*\))? *=)).*", "", text)
    if dialect.fortran:
        text = _DATA.sub(_data_statement, text.lower()).replace("(/", "[").replace("/)", "]")
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text


def _data_statement(match: re.Match[str]) -> str:
    """`DATA x, y / 1, 2 /, z / 3*0 /` as `x, y = 1, 2; z = 0, 0, 0`."""
    body = re.sub(r"\b(\d{1,3})\*([-+\w.]+)", lambda m: ", ".join([m[2]] * int(m[1])), match[2])
    return match[1] + re.sub(r"/([^/]*)/[ ,]*", r" = \1; ", body)
