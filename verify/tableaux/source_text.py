"""Tableaux in source code, and in the indexed lists that papers' supplements give."""

from __future__ import annotations

import re
from collections.abc import Iterator

from freelie.errors import InputError
from verify.reading.source import read_assignments
from verify.tableaux.claims import split_claims
from verify.tableaux.latex import plain_assignments
from verify.tableaux.parts import NoMatrix, listed, tableau_of
from verify.tableaux.tableau import Tableau

_INDEX = r"(?:[ijklmn]|stage|row|col|column|index)"
_HEADER = re.compile(rf"[#%!\s]*({_INDEX})[\s,;|]+(?:({_INDEX})[\s,;|]+)?([^\W\d][^=]*)", re.I)
_NAME_HEADER = re.compile(rf"\s*([^\W\d]+)[\[(]{_INDEX}(, ?{_INDEX})?[\])]:?\s*", re.I)
_SUBSCRIPT = re.compile(rf"[\[(][^\])]*[\])]|_\{{[^}}]*\}}|_{_INDEX}{{1,2}}\b")
_NUMBER = r"[-+−(]*(?:\.?\d|sqrt|√)\S*"
# As in "a 2 1 0.5", "b,1,1/6" and "a[2,1]  0.5".
_NAMED_ROW = re.compile(
    rf"\s*([^\W\d]+\*?)((?:[\s,;]+\d{{1,3}}){{1,2}}"
    rf"|\d{{1,4}}|_\d+(?:_\d+)?|(?:[\[(][\d, ]+[\])]){{1,2}})"
    rf"[\s,;]+({_NUMBER})\s*"
)


def source_tableau(text: str) -> Tableau:
    """The tableau that a text assigns. `NoMatrix` is raised if it does not look like one.

    >>> print(source_tableau("a21 = 1.0_wp; b1 = 0.5d0; b2 = b1"))
     |
     |   1
    -+---------
     | 0.5  0.5
    """
    claims, text = split_claims(text, code=True)
    if re.search(r"\\(?:[dt]?frac|begin|hat|sqrt|quad)", text):
        text = plain_assignments(text)
    found = read_assignments("\n".join(_as_assignments(text.split("\n"))))
    remarks = []
    if found.other_lines:
        remarks.append(f"not used: the numbers on line {listed(found.other_lines)}")
    if division := found.integer_division:
        remarks.append(
            f"WARNING: {division.text[:40]} on line {division.line} was read as a fraction, but "
            "C and Fortran round a quotient of integers"
        )
    try:
        tableau = tableau_of(found.variables, claims, remarks)
    except NoMatrix:
        raise
    except InputError:
        if not found.stray_lines or any(x.problem for x in found.variables):
            raise
    if found.stray_lines:
        raise InputError(
            f"the numbers on line {listed(found.stray_lines)} belong to no name. "
            "Join them to the line above, or put # before them"
        )
    return tableau


def _as_assignments(lines: list[str]) -> Iterator[str]:
    """Columns under a header such as `k j beta[k,j]` as assignments; other lines as they are."""
    indices, names = 0, list[str]()
    named = [_NAMED_ROW.fullmatch(line[:2000]) for line in lines]
    if sum(map(bool, named)) < 3 or "=" in "".join(lines):
        named = [None] * len(lines)
    for line, row in zip(lines, named, strict=True):
        cells = _cells(line)
        if row:
            index = re.findall(r"\d+", row[2]) if row[2][0] in " \t,;" else None
            subscript = f"[{','.join(index)}]" if index else row[2]
            yield f"{row[1]}{subscript} = {row[3]}"
        elif header := _NAME_HEADER.fullmatch(line[:200]):
            indices, names = 1 + bool(header[2]), [header[1]]
            yield ""
        elif header := _HEADER.fullmatch(line[:200]):
            indices, names = 1 + bool(header[2]), _cells(_SUBSCRIPT.sub("", header[3]))
            if names[0].lower() in ("value", "coefficient") or names[0] == "aij":
                names[0] = "a" if indices == 2 else names[0]
            yield ""
        elif names and len(cells) == indices + len(names) and "".join(cells[:indices]).isdecimal():
            index = cells[:indices]
            pairs = zip(names, cells[indices:], strict=True)
            yield "; ".join(f"{name}[{','.join(index)}] = {value}" for name, value in pairs)
        else:
            yield line


def _cells(line: str) -> list[str]:
    return re.sub(" ?/ ?", "/", " ".join(re.sub(r"[,;|]|[#%!].*", " ", line).split())).split()
