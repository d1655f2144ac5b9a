"""Finding a tableau by its name, or reading it from a file of any format or from an object."""

import re
from contextlib import suppress
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path

from freelie.errors import InputError, did_you_mean
from verify.reading import parse_document, read_text
from verify.reading.messages import located
from verify.tableaux.catalogue import (
    MISPRINTED,
    butcher7_as_printed,
    catalogue_tableau,
    tableau_names,
)
from verify.tableaux.claims import split_claims
from verify.tableaux.error_weights import with_embedded_weights
from verify.tableaux.tableau import Tableau

_JSON = re.compile(r"""\s*\{\s*(?:["“]|\}|$)""")
_DOCUMENT = re.compile(r"""\A\s*[{]|^[ \t]*["']?A["']?[ \t]*=[ \t]*\[""", re.I | re.M)
_HEADING = re.compile(r"(?im)^ *a *[:=] *$")
_BARE_ROW = re.compile(r"(?m)^[^\w\n=\[]*\d[^=\[\]{}\n]*$|&.*\\\\")


def load_tableau(source: str | PathLike[str] | Tableau | object) -> Tableau:
    """A method of the catalogue, one in a file, or one that a Python object holds.

    A file may be JSON, TOML, a Butcher array, an indexed list or source code. An object may be a
    dictionary, a solver such as `scipy.integrate.RK45`, or a method of nodepy.

    >>> load_tableau("rk4").stages
    4
    """
    if isinstance(source, Tableau):
        return with_embedded_weights(source)
    if not isinstance(source, str | PathLike):
        from verify.tableaux.objects import object_tableau

        return object_tableau(source)
    path, names = fspath(source), tableau_names()
    if isinstance(source, str):
        bare = re.fullmatch(r"[\w -]{0,100}", source) and not Path(path).is_file()
        name = re.sub("[ -]", "_", source.lower()) if bare else source
        if name in names:
            return catalogue_tableau(name)
        if name == MISPRINTED:
            return butcher7_as_printed()
        if bare:
            raise InputError(
                f"no tableau or file is called {source!r}. {did_you_mean(name, names)}"
            )
    tableau = _from_text(read_text(path), path)
    return tableau if tableau.name else replace(tableau, name=Path(path).stem)


def _from_text(text: str, path: str) -> Tableau:
    from verify.tableaux.objects import document_tableau, plain_tableau

    if Path(path).suffix.lower() in (".json", ".toml"):
        return document_tableau(parse_document(text, path))
    if _JSON.match(text):
        try:
            document = parse_document(text, path)
        except InputError:
            if "(" not in text:  # else it may be a dictionary in Python, with calls in it
                raise
        else:
            return document_tableau(document)
    elif _DOCUMENT.search(text):
        with suppress(InputError):  # much source code starts like TOML
            document = parse_document(text, path)
            claims = {
                k: x for k, x in split_claims(text, code=True)[0].items() if k not in document
            }
            return plain_tableau(replace(document, data={**document.data, **claims}))
    with located(path):
        return _from_source_or_array(text)


def _from_source_or_array(text: str) -> Tableau:
    """Text that assigns a matrix is source code, unless that is only a word beside an array."""
    from verify.tableaux.array_text import array_tableau
    from verify.tableaux.parts import NoMatrix
    from verify.tableaux.source_text import source_tableau

    if _HEADING.search(text):  # the rows below may start with their nodes
        with suppress(InputError):
            return array_tableau(text)
    try:
        return source_tableau(text)
    except InputError as error:
        refusal = error
    rows = len(_BARE_ROW.findall(text))
    assignments = sum("=" in line.strip("= ") for line in text.split("\n"))
    has_matrix = not isinstance(refusal, NoMatrix)
    if has_matrix and (assignments > rows or not rows):
        raise refusal
    try:
        return array_tableau(text)
    except InputError:
        if assignments > rows or (assignments and has_matrix):
            raise refusal from None
        raise
