"""Output stays readable where it cannot be UTF-8, as when it is redirected on Windows."""

import ast
import contextlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from freelie._ascii import spell_out
from freelie_cli.main import COMMANDS, main

ROOT = Path(__file__).parents[1]
ENCODINGS = pytest.mark.parametrize("encoding", ["cp1252", "ascii"])


def stream(encoding, errors="strict"):
    return io.TextIOWrapper(io.BytesIO(), encoding, errors, newline="", write_through=True)


def written(text, encoding="ascii"):
    out = stream(encoding)
    spell_out(out)
    out.write(text)
    return out.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("text", "spelling"),
    [
        ("Σ b_i c_i² = 1/3", "sum b_i c_i^2 = 1/3"),
        ("Φ(τ) ≠ λ₁₂ − √2", "Phi(tau) != lambda_12 - sqrt 2"),
        ("8 × 1,024, Gröbner", "8 x 1,024, Grobner"),
        ("価\udcff", "\\u4fa1\\udcff"),
    ],
)
def test_spellings(text, spelling):
    assert written(text) == spelling


def test_what_the_encoding_has_is_kept():
    assert written("Itô ± σ", "cp1252") == "Itô ± sigma"


def test_unicode_streams_and_chosen_handlers_are_left_alone():
    for encoding, errors in [("utf-8", "strict"), ("ascii", "replace")]:
        out = stream(encoding, errors)
        spell_out(out)
        assert out.errors == errors
    for other in (None, io.StringIO()):
        spell_out(other, always=True)


def test_every_symbol_in_our_sentences_has_a_spelling():
    """Strings with no space, and patterns, are what the readers accept rather than what we say."""
    for package in ("freelie", "verify", "numerics", "freelie_cli"):
        for file in (ROOT / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in set(nodes) - docstrings:
                text = node.value if isinstance(node, ast.Constant) else None
                if isinstance(text, str) and " " in text and "\\" not in text:
                    visible = "".join(filter(str.isprintable, text))
                    assert "\\" not in written(visible), (file, text)


@ENCODINGS
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("conditions --order 3", "sum b"),
        ("tableau rk4 --order 5", "sum b"),
        ("prove nn", "nn"),
        ("solve", ">="),
        ("list", "rk4"),
        ("simulate cir --tol 0.01 --set κ=1", "kappa"),
        *((f"{command} --help", "usage") for command in COMMANDS),
    ],
)
def test_commands_print_no_escapes(line, expected, encoding, monkeypatch):
    out = stream(encoding)
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", out)
    with contextlib.suppress(SystemExit):
        main(line.split())
    text = out.buffer.getvalue().decode(encoding)
    assert expected in text
    assert not re.search(r"\\(u[0-9a-f]{4}|x[0-9a-f]{2})", text)


@ENCODINGS
def test_results_print_in_a_users_program(encoding):
    script = """if True:
        import numerics, verify
        print(verify.check_tableau("rk4"), verify.prove("nn"), *verify.order_conditions(3))
        print(f"{numerics.simulate('heston', tol=1.0, backend='numpy')}")
    """
    env = os.environ | {"PYTHONIOENCODING": encoding, "PYTHONPATH": str(ROOT)}
    text = subprocess.check_output([sys.executable, "-c", script], env=env).decode(encoding)
    assert "sum b" in text
    assert "converged" in text
    assert "\\" not in text
