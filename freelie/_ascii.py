"""Readable ASCII for the symbols that a stream's encoding lacks.

This is an error handler of the stream, and so covers whatever is printed: a verdict, one of its
sentences, or a table. The strings themselves, and what is written to files, stay as they are.
"""

import codecs
import unicodedata
from typing import Any

_HANDLER = "freelie.ascii"
#: Each spelling, and the symbols that have it. Letters and digits are spelt from Unicode's tables.
_SYMBOLS = {
    "-": "−‐‑‒–—─━",
    "*": "·⋅∗∙•",
    "x": "×",
    "/": "÷⁄∕",
    "+/-": "±",
    "-/+": "∓",
    "<=": "≤≦⩽",
    ">=": "≥≧⩾",
    "<<": "≪",
    ">>": "≫",
    "!=": "≠",
    "==": "≡",
    "~": "≈∼≃",
    "->": "→↦",
    "<-": "←",
    "=>": "⇒",
    "<=>": "⇔",
    "<": "⟨",
    ">": "⟩",
    "|": "│┃║∣¦",
    "||": "‖",
    "+": "┌┐└┘├┤┬┴┼╋╬",
    "=": "═",
    "'": "‘’‚′",
    '"': "“”„",
    "(x)": "⊗",
    "sum": "Σ∑",
    "prod": "Π∏",
    "integral": "∫",
    "sqrt": "√",
    "inf": "∞",
    "in": "∈",
    "o": "∘",
    "d": "∂",
    "grad": "∇",
    "...": "⋯",
    "ss": "ß",
}
_SPELLINGS = {symbol: text for text, symbols in _SYMBOLS.items() for symbol in symbols}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


def _script(character: str) -> str:
    """^ for a superscript, _ for a subscript, and else nothing."""
    return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")


def _word(character: str) -> str | None:
    """The name of a symbol or of a Greek letter."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    match unicodedata.name(unicodedata.normalize("NFKD", character)[0], "").split():
        case ["GREEK", case, "LETTER", *_, name]:
            name = name.replace("LAMDA", "LAMBDA")
            return name.lower() if case == "SMALL" else name.capitalize()
    return None


def _is_word(character: str) -> bool:
    return bool(character) and (_word(character) or "").isalpha()


def _plain(text: str) -> str:
    """Without accents and typography, as Ito for Itô and 1/2 for ½, or else as escapes."""
    parts = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = "".join(_SPELLINGS.get(c, c) for c in parts)
    return plain if plain.isascii() else text.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    r"""What stands for the first character that cannot be encoded, and where to go on.

    >>> "2κθ ≥ ξ², Σb ± 10⁻¹², 1½ Itô, 価".encode("ascii", _HANDLER)
    b'2 kappa theta >= xi^2, sum b +/- 10^-12, 1 1/2 Ito, \\u4fa1'
    """
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, start = error.object, error.start
    character, end = text[start], start + 1
    if mark := _script(character):
        while end < len(text) and _script(text[end]) == mark:
            end += 1
        return mark + _plain(text[start:end]), end
    before, after = text[start - 1 : start], text[end : end + 1]
    word = _word(character)
    if word is None:
        mixed = before.isdigit() and unicodedata.decomposition(character).startswith("<fraction>")
        return " " * mixed + _plain(character), end
    if word.isalpha():  # it must not run into its neighbours
        left = before.isalnum() and not _is_word(before)  # which has left a space already
        right = _is_word(after) or (after.isalnum() and not _script(after))
        word = " " * left + word + " " * right
    return word, end


codecs.register_error(_HANDLER, _spell)


def spell_out(stream: Any, *, always: bool = False) -> None:
    """Make a text stream spell what it cannot encode.

    Unless `always`, only a stream that is not Unicode and that would otherwise raise is changed.
    """
    try:
        unicode = codecs.lookup(stream.encoding).name.startswith("utf")
        if always or (not unicode and stream.errors in ("strict", "surrogateescape")):
            stream.reconfigure(errors=_HANDLER)
    except (AttributeError, LookupError, TypeError, ValueError, OSError):
        pass  # there is no stream, or it is closed, or it is a notebook's or a StringIO
