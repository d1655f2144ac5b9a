"""Someone else's `verify` or `numerics` is named, and never run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python(folder, *words, path=()):
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*path, ROOT]))}
    command = [sys.executable, *words]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)


def plant(file):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("import freelie\nprint('it was run')\n")


@pytest.mark.parametrize("file", ["verify.py", "verify/__init__.py"])
def test_a_users_verify_beside_the_script(tmp_path, file):
    plant(tmp_path / file)
    (tmp_path / "price.py").write_text("from numerics import simulate\n")
    run = python(tmp_path, "price.py")
    assert run.stdout == ""
    name = Path(file).parts[0]
    assert f"{name} hides freelie's own package `verify`" in run.stderr
    assert f"Rename it, for example to my_{name}" in run.stderr


def test_an_installed_verify(tmp_path):
    plant(tmp_path / "site-packages/verify/__init__.py")
    run = python(tmp_path, "-c", "import numerics", path=[tmp_path / "site-packages"])
    assert run.stdout == ""
    assert "pip uninstall verify" in run.stderr


def test_one_that_was_imported_before(tmp_path):
    plant(tmp_path / "verify.py")
    script = "import verify\ntry: import numerics\nexcept ImportError as error: print(error)"
    assert "Rename it" in python(tmp_path, "-c", script).stdout


def test_a_folder_of_data_is_no_clash(tmp_path):
    plant(tmp_path / "verify/notes.py")
    assert python(tmp_path, "-c", "import numerics").returncode == 0


@pytest.mark.parametrize(
    ("file", "command"),
    [("verify.py", "tableau rk4"), ("verify.py", "simulate cir"), ("numerics.py", "simulate cir")],
)
def test_a_command_says_what_to_rename(tmp_path, file, command):
    plant(tmp_path / file)
    run = python(tmp_path, "-m", "freelie_cli", *command.split(), "--json")
    assert run.returncode == 2
    assert f"my_{file}" in json.loads(run.stdout)["error"]
    assert "Traceback" not in run.stderr


def test_a_command_that_does_not_need_the_package_runs(tmp_path):
    plant(tmp_path / "numerics.py")
    run = python(tmp_path, "-m", "freelie_cli", "tableau", "rk4")
    assert run.returncode == 0
    assert "it was run" not in run.stdout
