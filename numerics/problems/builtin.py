"""The built-in problems. Each is an ordinary problem file, with its known value in a comment."""

import os
from pathlib import Path

from freelie import InputError
from freelie.shared import did_you_mean
from verify.parsing import fold_key, read_document


def _files() -> dict[str, Path]:
    folder = Path(__file__).with_name("builtin_problems")
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def problem_names() -> dict[str, str]:
    """The names of the built-in problems, each with a line that describes it."""
    return {name: read_document(file).require("description") for name, file in _files().items()}


def problem_file(name: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """The file to read: the user's own if it exists, else that of the built-in problem."""
    text = os.fspath(name)
    if os.path.exists(text) and not os.path.isdir(text):  # noqa: PTH110, PTH112 (these never raise)
        return name
    files = _files()
    for known, file in files.items():
        if fold_key(known) == fold_key(text):
            return file
    if Path(text).suffix or Path(text).name != text or os.path.isdir(text):  # noqa: PTH112
        return name  # meant as a path, so the reader says what is wrong with it
    local = [file.name for file in Path().glob("*.toml") if file.stem == text]
    raise InputError(
        f"{text!r} is neither a file nor a built-in problem. {did_you_mean(text, local or files)}"
    )
