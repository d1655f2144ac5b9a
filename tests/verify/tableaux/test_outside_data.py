import json

import pytest

from freelie.errors import InputError
from verify.tableaux import check_tableau

FAULTS = {
    "cash_karp_embedded_typo": {"b_embedded[3]": "18575/48384"},
    "fehlberg_typo": {"A[6,3]": "-3544/2565"},
    "prince_dormand_lost_digit": {"A[10,6]": "-12992083/490766935"},
    "rk4_diagonal": {"A[4,4]": "0"},
    "irk3_wrong_c": {"c[1]": "1/2 - sqrt(3)/6", "c[2]": "sqrt(3)/6 + 1/2"},
}


def verdicts(shared, folder):
    for name, expected in json.loads((shared / f"data/{folder}_expected.json").read_text()).items():
        verdict = check_tableau(shared / f"data/{folder}/{name}.json")
        orders = verdict.order, verdict.embedded_order
        assert orders == (expected["order"], expected.get("embedded_order")), name
        yield name, verdict, expected


def test_published_tableaux(shared):
    for name, verdict, expected in verdicts(shared, "tableaux"):
        assert verdict.exact == expected["exact"], name
        residual = float(expected["max_residual"])
        assert verdict.max_residual == pytest.approx(residual, rel=0.02, abs=0), name
        assert [x.entry for x in verdict.suggestions] == ["c[14]"] * (name == "feagin14")
        assert verdict.holds == verdict.row_sums_match == (name != "feagin14")


def test_faulty_tableaux_from_bug_reports(shared):
    for name, verdict, _ in verdicts(shared, "tableaux_faulty"):
        assert not verdict.holds, name
        if name in FAULTS:
            assert {x.entry: x.value for x in verdict.suggestions} == FAULTS[name]


def test_pasted_tableaux(shared):
    for name, expected in json.loads((shared / "data/pasted_expected.json").read_text()).items():
        path = shared / "data/pasted" / name
        if expected.get("refused"):
            with pytest.raises(InputError):
                check_tableau(path)
            continue
        verdict = check_tableau(path)
        for key in expected.keys() & {"order", "embedded_order"}:
            assert getattr(verdict, key) == expected[key], name
        assert verdict.row_sums_match != expected.get("wrong_c", False), name
        assert not (expected.get("no_suggestions") and verdict.suggestions), name
