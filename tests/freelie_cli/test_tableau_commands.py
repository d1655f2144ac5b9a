import runpy
import subprocess
import sys

import pytest

from verify.tableaux import order_conditions


def test_a_sound_method(cli):
    run = cli("tableau", "dormand_prince", "--json")
    expected = {"order": 5, "exact": True, "embedded_order": 4, "max_residual": 0}
    assert run.code == 0
    assert run.json.items() >= (expected | {"row_sums_match": True, "suggestions": []}).items()


def test_the_printed_tableau_exits_1_with_its_misprints(cli):
    run = cli("tableau", "butcher7_printed", "--json")
    assert run.code == 1
    assert run.json["suggestions"] == [
        {"entry": "b[6]", "value": "243/2560"},
        {"entry": "b[9]", "value": "11/270"},
    ]
    assert "b[6] = 243/2560" in cli("tableau", "butcher7_printed").out


def test_exit_codes(cli, tmp_path):
    path = tmp_path / "heun.toml"
    path.write_text("A = [[1]]\nb = [0.5, 0.5]\nc = [0, 0.5]")
    run = cli("tableau", path, "--json")
    assert (run.code, run.json["order"], run.json["row_sums_match"]) == (1, 2, False)
    assert cli("tableau", "rk4", "--order", 5).code == 1
    assert cli("tableau", "rk4", "--order", 3, "--show").code == 0
    assert cli("tableau", tmp_path / "absent.json").code == 2
    assert cli("tableau", "rk4", "--digits", 0).code == 2


def test_rk4_needs_neither_sympy_nor_numpy():
    script = (
        "import sys; from freelie_cli.main import main; main(['tableau', 'rk4']);"
        "sys.exit('sympy' in sys.modules or 'numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_conditions_in_each_format(cli, tmp_path):
    assert cli("conditions", "--order", 4).out.splitlines()[-1].endswith("a_ij a_jk c_k = 1/24")
    latex = cli("conditions", "--order", 3, "--only", "--format", "latex").out
    assert r"\sum_{i} b_{i} c_{i}^{2} &= \frac{1}{3}" in latex
    assert len(cli("conditions", "--order", 8, "--json").json["conditions"]) == 200
    script = tmp_path / "conditions.py"
    script.write_text(cli("conditions", "--order", 5, "--format", "sympy").out)
    assert runpy.run_path(script)["conditions"] == [x.sympy() for x in order_conditions(5)]


@pytest.mark.parametrize("order", [0, 99])
def test_an_order_beyond_the_limit_is_refused(cli, order):
    run = cli("conditions", "--order", order)
    assert run.code == 2 and "from 1 to 16" in run.err


def test_a_failed_claim_shows_what_was_read(cli, tmp_path):
    path = tmp_path / "heun.f90"
    path.write_text("a21 = 1.0d0\nb1 = 0.5d0\nb2 = 0.6d0")
    assert "| 0.5  0.6" in cli("tableau", path).out
    assert cli("tableau", path, "--json").json["tableau"]["b"] == ["0.5", "0.6"]
    assert "|" not in cli("tableau", "heun").out


def test_emit(cli, tmp_path):
    script = tmp_path / "rk4.py"
    script.write_text(cli("tableau", "rk4", "--emit", "python").out)
    assert runpy.run_path(script)["b"] == [1 / 6, 1 / 3, 1 / 3, 1 / 6]
    assert "{0.16667, 0.33333," in cli("tableau", "rk4", "--emit", "c", "--precision", 5).out
    assert r"\frac{1}{6}" in cli("tableau", "rk4", "--emit", "latex", "--json").json["emitted"]
    refused = cli("tableau", "butcher7_printed", "--emit", "c")
    assert (refused.code, refused.out) == (1, "") and "243/2560" in refused.err
    assert cli("tableau", "rk4", "--precision", 5).code == 2
    assert cli("tableau", "rk4", "--emit", "c", "--precision", 0).code == 2
