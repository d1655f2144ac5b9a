import importlib.util
import os
import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "freelie_cli"]


def test_the_json_has_its_keys(cli):
    run = cli(
        "simulate", "black_scholes", "--tol", "1e-3", "--set", "K=90", "--seed", "4", "--json"
    )
    keys = {
        "results",
        "converged",
        "scheme",
        "steps",
        "paths",
        "seed",
        "backend",
        "seconds",
        "warnings",
    }
    assert (run.code, run.err) == (0, "")
    assert keys <= set(run.json)
    assert (run.json["converged"], run.json["seed"]) == (True, 4)
    call = run.json["results"]["call"]
    assert abs(call["value"] - 16.699448408) <= call["error"] <= 1e-3


def test_fixed_steps_claim_nothing_about_the_bias(cli):
    run = cli("simulate", "levy_area", "--steps", "2", "--paths", "1e3", "--json")
    assert (run.code, run.json["converged"], run.json["paths"]) == (0, False, 1000)
    assert run.json["results"]["variance"]["error"] is None


def test_an_unmet_tolerance_and_an_unsound_scheme_exit_with_one(cli):
    for words in (("--tol", "1e-9", "--max-seconds", "0.1"), ("--scheme", "nn", "--steps", "4")):
        run = cli("simulate", "heston", *words)
        assert run.code == 1
        assert "NOT converged" in run.out
        assert any(line.startswith("warning: ") for line in run.err.splitlines())


@pytest.mark.parametrize(
    "words",
    [
        ("hestn",),
        ("heston", "--set", "K"),
        ("heston", "--set", "kapa=1"),
        ("heston", "--set", "rho=2"),
        ("heston", "--steps", "1.5"),
        ("heston", "--steps", "9^9^9"),
        ("heston", "--tol", "0"),
        ("heston", "--rk", "rk5"),
    ],
)
def test_bad_input_exits_with_two(cli, words):
    run = cli("simulate", *words)
    assert (run.code, run.out) == (2, "")
    assert run.err


@pytest.mark.parametrize(
    ("missing", "words", "extra"),
    [
        ("llvmlite", ("simulate", "cir", "--backend", "numba"), "fast"),
        ("matplotlib", ("converge", "cir", "--plot", "f.png"), "plot"),
        ("distributed", ("simulate", "cir", "--cluster", "tcp://127.0.0.1:1"), "cluster"),
    ],
)
def test_a_missing_extra_is_named(cli, monkeypatch, missing, words, extra):
    monkeypatch.setitem(sys.modules, missing, None)
    assert importlib.util.find_spec(missing) is None
    run = cli(*words)
    assert run.code == 2
    assert f".[{extra}]" in run.err


def test_the_demo_fits_a_screen_and_needs_no_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    run = cli("demo")
    lines = run.out.splitlines()
    assert run.code == 0
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    for price in cli("demo", "--json").json["prices"].values():
        call = price["results"]["call"]
        assert abs(call["value"] - 0.06047364227) <= call["error"] <= 1e-4


def test_the_catalogue_lists_all_three_kinds(cli):
    found = cli("list", "--json").json
    assert {"nn3", "qe", "rk4", "heston"} <= {name for kind in found.values() for name in kind}


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_a_long_run_shows_progress_and_ctrl_c_returns_its_estimate():
    with subprocess.Popen(
        [*COMMAND, "simulate", "heston_asian", "--tol", "1e-10"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while "error" not in (line := process.stderr.readline()):
            assert line
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert process.returncode == 1
    assert out.startswith("call = 0.060")
    assert "interrupted" in err
    assert "Traceback" not in err
