"""The catalogue, certificates, emitted coefficients and the commands, for methods of every kind."""

import json
import subprocess
import sys
from decimal import Decimal, localcontext
from functools import cache

import numpy as np
import pytest

from freelie import InputError
from verify import check, method_names, prove, verified_scheme
from verify.methods.catalogue import catalogue_method
from verify.schemes.certificate import seal

proved = cache(prove)
ONE_OF_EACH = ["blanes_moan4", "yoshida4", "sri1w1", "lyons_victoir5", "lyons_victoir5_paths"]


def emitted(verdict, precision=None):
    names = {}
    exec(verdict.emit("python", precision), names)
    return names


@pytest.mark.parametrize("name", method_names())
def test_the_catalogue_has_exactly_its_claims(name):
    verdict = proved(name)
    assert verdict.holds and verdict.decided
    assert getattr(verdict, verdict.measure) == catalogue_method(name)[verdict.measure]
    assert verdict.leading_error.norm > 0


def test_the_outside_data(shared):
    expected = json.loads((shared / "data" / "schemes_expected.json").read_text())
    for name, facts in expected.items():
        found = prove(shared / "data" / "schemes" / f"{name}.json").to_json()
        facts.pop("fault", None)
        assert {key: found[key] for key in facts} == facts, name
        misprints = [{"entry": "w[3]", "value": "1/4"}] if name == "platen_misprinted" else []
        assert found["suggestions"] == misprints, name


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_certificate_checks_and_cannot_be_altered(name, tmp_path):
    verdict, file = proved(name), tmp_path / "certificate.json"
    verdict.write_certificate(file)
    stored = json.loads(file.read_text())
    assert stored["format"] == 2 and check(file).certificate == stored
    assert check(json.loads(json.dumps(stored, sort_keys=True))).holds
    assert prove(file).holds and not prove(file, order=5).holds

    def resealed(part, **changes):
        parts = {**stored, part: {**stored[part], **changes}}
        return check(seal(parts["scheme"], parts["claim"], parts["evidence"], 2))

    reached = stored["claim"][verdict.measure]
    assert not resealed("claim", **{verdict.measure: reached + 1}).holds
    assert not resealed("claim", proof="interval").holds
    assert not resealed("evidence", conditions=0).holds
    assert "damaged" in resealed("scheme", kind="other").reason
    assert "checksum" in check({**stored, "scheme": {**stored["scheme"], "name": "x"}}).reason
    assert not check({**stored, "format": 1}).holds


def test_a_certificate_keeps_the_conditions_of_its_proof():
    data = catalogue_method("rs1") | {"area": "not_antisymmetric"}
    certificate = prove(data, noises=1).certificate
    assert check(certificate).holds and "1 noise" in certificate["evidence"]["scope"]
    del certificate["scheme"]["noises"]
    assert "only to weak order 1" in check(certificate).reason
    noisy = catalogue_method("kahan_li6")
    noisy["w"] = [x[:-12] + "739182645301" for x in noisy["w"]]
    assert check(prove(noisy).certificate).digits < 16


@pytest.mark.parametrize("name", ["nn", "nn:c1=1/3", "nn:u=1,sign=+", "nn3"])
def test_the_emitted_factor_gives_the_covariance(name):
    names = emitted(proved(name), 35)
    L, simulated = np.array(names["L"]), verified_scheme(name).coefficients
    with localcontext(prec=60):
        assert abs(L @ L.T - np.array(names["R"])).max() < Decimal("1e-32")
    assert L.astype(float) == pytest.approx(np.array(simulated.factor), abs=1e-15)
    assert np.array(names["c"], float) == pytest.approx(simulated.c, abs=1e-15)


def test_a_rounded_scheme_is_emitted_with_the_columns_of_its_rank():
    R = [["0.111111", "0.222222"], ["0.222222", "0.444444"]]
    L = emitted(prove({"c": ["0.333333", "0.666667"], "R": R}))["L"]
    assert np.array(L) == pytest.approx(np.array([[1 / 3], [2 / 3]]), abs=1e-6)


@pytest.mark.parametrize(("name", "precision"), [("yoshida4", 40), ("ruth3", None), ("sri1w1", 9)])
def test_emitted_coefficients_are_the_method_again(name, precision):
    data, names = catalogue_method(name), emitted(proved(name), precision)
    lists = [key for key, value in data.items() if isinstance(value, list)]
    again = prove(data | {key: names[key] for key in lists})
    assert (again.order, again.holds) == (proved(name).order, True)
    assert again.digits >= (precision or 16) - 1


@pytest.mark.parametrize("language", ["c", "python", "julia", "latex"])
def test_a_name_stays_text(language):
    name = "x */ \\end{document}\nimport os =#"
    text = prove(catalogue_method("strang") | {"name": name}).emit(language)
    (line,) = [line for line in text.splitlines() if "import os" in line]
    assert line[0] in "/#%" and line.count("*/") == (language == "c")
    assert all(proved(other).emit(language) for other in ["euler", "nv", "nn3", *ONE_OF_EACH])


def test_the_commands(cli, tmp_path):
    file, certificate = tmp_path / "method.toml", tmp_path / "certificate.json"
    file.write_text('Kind = "Splitting"\na = [0.5, 0.5]\nb = [1]\n')
    run = cli("prove", file, "-o", certificate, "--json")
    assert (run.code, run.json["order"], run.json["name"]) == (0, 2, "method.toml")
    assert cli("check", certificate).code == 0
    assert "a[2] = {0.5, 0.5}" in cli("prove", file, "--emit", "c").out
    refused = cli("prove", file, "--order", 3, "--emit", "c")
    assert (refused.code, refused.out) == (1, "")
    assert [cli("prove", "nn", "--order", p).code for p in (2, 3)] == [0, 1]
    assert [cli("prove", "ferrucci7", "--degree", m).code for m in (7, 8)] == [0, 1]
    assert set(method_names()) == set(cli("list", "--json").json["methods"])
    file.write_text("a = [0.5, 0.5]\nb = [1]\n")
    assert "'kind' is missing" in cli("prove", file).err


@pytest.mark.parametrize(
    "line",
    ["nn --noises 2", "strang --noises 2", "strang --degree 3", "strang --digits 1",
     "platen --quadratic-kinetic", "strang --precision 5", "strang --order 0", "strng"],
)  # fmt: skip
def test_flags_that_do_not_apply_are_refused(cli, line):
    assert cli("prove", *line.split()).code == 2


def test_the_simulator_refuses_other_kinds(cli):
    verdict = proved("strang")
    for source in ("strang", catalogue_method("platen"), verdict, verdict.certificate):
        with pytest.raises(InputError, match="the simulator cannot run"):
            verified_scheme(source)


def test_a_scheme_is_proved_without_loading_the_other_kinds():
    script = (
        "import sys, verify; verify.verified_scheme('nn');"
        "assert 'verify.methods.examination' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
