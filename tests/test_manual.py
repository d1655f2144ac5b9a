"""The README, the manual and the help texts run as written, and name things that exist."""

import re
import runpy
import shlex
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

from freelie_cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    from numerics.studies import reproduction

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reproduction, "_EFFORT", {"compiled": 1 << 14, "numpy": 1 << 14})


def run_line(cli, line):
    program, *words = shlex.split(line, comments=True)
    assert program == "freelie"
    run = cli(*words)
    assert run.code == (1 if line.endswith("# exits 1") else 0), (line, run.err)
    assert run.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_runs(page, cli):
    names = {}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in filter(None, text.splitlines()):
                run_line(cli, line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_tests_and_functions_exist(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for link in re.findall(r"\]\(([\w./-]+\.\w+|docs/\w+)(?:#[\w-]+)?\)", text):
        assert (page.parent / link).exists()
    for file in re.findall(r"`((?:verify|numerics|tests|benchmarks)/[\w./]*)`", text):
        assert (ROOT / file).exists()
    tests = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "tests").rglob("*.py"))
    for test in re.findall(r"`(test_\w+)`", text):
        assert f"def {test}(" in tests
    for package, name in re.findall(r"`(freelie|verify|numerics)\.(\w+)`", text):
        assert name in import_module(package).__all__ or find_spec(f"{package}.{name}")


def test_the_reference_lists_exactly_the_public_names():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for package in ("freelie", "verify", "numerics"):
        rows = re.findall(rf"^\| `{package}`: .*? \| (.*) \|$", text, re.MULTILINE)
        module = import_module(package)
        assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(module.__all__)
        assert all(getattr(module, name).__doc__ for name in module.__all__)


@pytest.mark.parametrize("script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=str)
def test_the_examples_converge(script, capsys):
    runpy.run_path(str(script))
    assert "\nconverged" in capsys.readouterr().out


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_examples_that_run(command, cli):
    examples = import_module(f"freelie_cli.commands.{command}").EXAMPLES
    assert examples[0] in cli(command, "--help").out
    for line in examples:
        run_line(cli, line)


GALLERY = BLOCK.findall((ROOT / "docs" / "gallery.md").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("title", "text"), [block[1:] for block in GALLERY], ids=[b[1] for b in GALLERY]
)
def test_the_gallery_has_its_known_answers(title, text, cli):
    Path(title).write_text(text, encoding="utf-8")
    results = cli("simulate", title, "--rtol", 2e-2, "--json").json["results"]
    truths = dict(re.findall(r"^(\w+) = .*# (\S+)$", text, re.MULTILINE))
    assert truths.keys() == results.keys()
    for name, found in results.items():
        truth = float(truths[name])
        assert abs(found["value"] - truth) <= 2 * found["error"] + 2e-6 * abs(truth)
