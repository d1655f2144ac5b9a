"""Draws and runs in files, as one line of JSON each."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeVar

from freelie.errors import InputError
from judge.draws import Draw

Record = TypeVar("Record", bound=Draw)
#: What JSON may hold for a field of each numeric type.
NUMBERS: dict[Any, Any] = {int: int, float: int | float, float | None: int | float | None}


def append(path: Path, record: Draw) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(asdict(record), allow_nan=False) + "\n")


def read(path: Path, kind: type[Record]) -> list[Record]:
    data, records = path.read_bytes(), []
    lines = data.decode(json.detect_encoding(data), "replace").splitlines()
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                records.append(_checked(kind(**json.loads(line))))
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{path}, line {number}: this is not a {kind.__name__.lower()} as calibration.py "
                f"writes it ({error}). Delete the line, or name another file."
            ) from None
    return records


def _checked(record: Record) -> Record:
    for field in fields(record):
        if not isinstance(getattr(record, field.name), NUMBERS.get(field.type, object)):
            raise TypeError(f"{field.name} is not a number")
    return record
