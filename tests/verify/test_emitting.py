import ast
import shutil
import subprocess
from decimal import Decimal
from fractions import Fraction

import pytest
import sympy

from freelie.errors import InputError
from verify.emitting import LANGUAGES, comment, emit, literal
from verify.reading import read_constant

ROOT = sympy.sqrt(2) / 2
VALUES = {"order": 3, "λ": ROOT, "b": [Fraction(1, 3), 1], "L": [[1], [Fraction(-1, 10**9), ROOT]]}
NAMES = [
    "*/ int x = y; /*",
    "ends in a backslash \\",
    "trigraph ??/",
    "two\nlines = (\r(\u2028(\x0c(\x00",
    "-*- coding: rot13 -*-",
    "=# #= \\end{align*} ^^M\\input{x}",
]


def run_python(text):
    names = {}
    exec(compile(text.encode(), "emitted", "exec"), names)
    return names


def test_python_gets_the_nearest_doubles():
    names = run_python(emit(VALUES, "python"))
    assert names["order"] == 3 and names["lambda_"] == 0.5**0.5
    assert names["b"] == [1 / 3, 1.0] and names["L"] == [[1.0, 0.0], [-1e-9, 0.5**0.5]]


def test_more_digits_than_a_double_has_get_a_wider_type():
    root = run_python(emit(VALUES, "python", precision=60))["lambda_"]
    assert isinstance(root, Decimal) and abs(Fraction(root) ** 2 - Fraction(1, 2)) < 1e-60
    assert "const b = [big" in emit(VALUES, "julia", precision=18)
    assert "long double b[2] = {0.333333333333333333L, 1.0L};" in emit(VALUES, "c", precision=18)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_compiles_and_holds_the_values(tmp_path):
    source = emit(VALUES | {"int": 1, "x); y(": 2, "none": []}, "c", comments=NAMES)
    test = "L[1][0] == -1e-9 && b[0] == 1.0 / 3 && order + int_ + x_y == 6 && lambda_ == L[1][1]"
    (tmp_path / "a.c").write_text(f"{source}\nint main(void) {{ return !({test}); }}\n")
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "a.c"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"]).returncode == 0


@pytest.mark.parametrize("name", NAMES)
def test_comments_stay_comments(name):
    assert ast.parse(comment(name, "python").encode()).body == []
    for language in LANGUAGES:
        assert len(comment(name, language).splitlines()) == 1
    assert comment(name, "julia").startswith("# ") and "^^" not in comment(name, "latex")


@pytest.mark.parametrize(
    ("value", "language", "precision", "text"),
    [
        (Fraction(1, 2), "c", 10, "0.5"),
        (Fraction(100), "c", 10, "100.0"),
        (Fraction(10001, 100000), "c", 3, "0.100"),
        (Fraction(1, 3 * 10**9), "c", 3, "3.33e-10"),
        (Fraction(1, 3 * 10**9), "latex", 3, r"3.33 \times 10^{-10}"),
        (read_constant("0.1666667", "b"), "latex", None, "0.1666667"),
        (ROOT, "latex", None, r"\frac{\sqrt{2}}{2}"),
        ((1 + ROOT) ** 2 - 2 * ROOT - sympy.Rational(3, 2), "c", 8, "0.0"),
        (sympy.CRootOf(sympy.Symbol("x") ** 5 - sympy.Symbol("x") - 1, 0), "c", 6, "1.16730"),
    ],
)
def test_literals(value, language, precision, text):
    assert literal(value, language, precision) == text


@pytest.mark.parametrize(("language", "precision"), [("fortran", None), ("c", 1), ("c", 10**6)])
def test_refusals(language, precision):
    with pytest.raises(InputError):
        emit(VALUES, language, precision=precision)
