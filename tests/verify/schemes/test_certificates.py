"""`check` accepts what `prove` wrote, in this release or an earlier one, and nothing else."""

import copy
import json
from pathlib import Path

import pytest

from freelie.errors import InputError
from verify import check, prove, verified_scheme
from verify.schemes import high_order
from verify.schemes.certificate import seal

STORED = Path(__file__).with_name("certificates")
# These files stand for certificates in users' hands. Never regenerate them.
EXPECTED = {
    "euler": (1, "exact"),
    "nv": (2, "exact"),
    "nn": (2, "exact"),
    "algebraic": (2, "exact"),
    "rounded": (2, "numerical"),
    "six_flows": (3, "interval"),
    "balanced": (3, "interval"),
}


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    else:
        yield path, value


def changed(certificate, path, value):
    result = parent = copy.deepcopy(certificate)
    for key in path[:-1]:
        parent = parent[key]
    if value is ...:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return result


def resealed(certificate):
    """With a checksum that fits, so that only the mathematics can refuse it."""
    parts = (certificate[key] for key in ("scheme", "claim", "evidence"))
    return {**certificate, "sha256": seal(*parts)["sha256"]}


@pytest.fixture
def same_enclosure_once(monkeypatch):
    """Spare repeating the interval proof when its input has not changed."""
    real, known = high_order.check_enclosure, {}

    def remembering(*arguments):
        if repr(arguments) not in known:
            known[repr(arguments)] = real(*arguments)
        return known[repr(arguments)]

    monkeypatch.setattr(high_order, "check_enclosure", remembering)


@pytest.mark.parametrize("name", EXPECTED)
def test_certificates_of_format_one_still_hold(name):
    verdict = check(STORED / f"{name}.json")
    assert verdict.holds and (verdict.weak_order, verdict.proof) == EXPECTED[name]
    assert verified_scheme(STORED / f"{name}.json").weak_order == EXPECTED[name][0]


@pytest.mark.parametrize("name", ["euler", "nv", "nn", "nn:u=2,sign=+", "nn:c1=pi/4", "nn3"])
def test_a_written_certificate_checks(name, tmp_path):
    verdict = prove(name)
    verdict.write_certificate(tmp_path / "c.json")
    assert check(tmp_path / "c.json") == verdict == prove(tmp_path / "c.json")


def test_the_layout_of_the_file_does_not_matter(tmp_path):
    text = json.dumps(stored("nn"), sort_keys=True, indent="\t").replace("\n", "\r\n")
    (tmp_path / "c.json").write_bytes(text.encode("utf-16"))
    assert check(tmp_path / "c.json").holds


@pytest.mark.parametrize("name", EXPECTED)
def test_every_altered_leaf_is_refused_even_with_a_fitting_checksum(name, same_enclosure_once):
    certificate = stored(name)
    for path, value in leaves(certificate):
        if isinstance(value, int):
            other = value + 1
        elif path[:3] == ("evidence", "enclosure", "factor"):
            other = value[:-1] + str((int(value[-1]) + 1) % 10)
        else:
            other = f"{value} + 1/10000"
        altered = changed(certificate, path, other)
        if path in (("sha256",), ("scheme", "name")):
            assert "checksum" in check(altered).reason
        else:
            assert not check(resealed(altered)).holds, path


@pytest.mark.parametrize("name", ["euler", "nv", "nn"])
@pytest.mark.parametrize("junk", [..., None, True, 1.0, [], {"a": 1}, "9^9^9^9", 10**400])
def test_junk_in_any_place_is_refused_without_an_error(name, junk):
    certificate = stored(name)
    for path in {path[:depth] for path, _ in leaves(certificate) for depth in (1, 2, 3, 4)}:
        verdict = check(changed(certificate, path, junk))
        assert not verdict.holds and json.dumps(verdict.summary), path


@pytest.mark.parametrize(
    ("name", "claim"),
    [
        ("nn", {"degree": 7, "weak_order": 3}),
        ("nn", {"degree": 3, "weak_order": 1}),
        ("nn", {"proof": "interval"}),
        ("rounded", {"proof": "exact"}),
        ("six_flows", {"proof": "exact"}),
        ("six_flows", {"degree": 9, "weak_order": 4}),
        ("euler", {"degree": 5, "weak_order": 2}),
    ],
)
def test_a_consistent_but_wrong_claim_is_refused(name, claim):
    certificate = stored(name)
    certificate["claim"] |= claim
    assert not check(resealed(certificate)).holds
    with pytest.raises(InputError, match="cannot be used"):
        verified_scheme(resealed(certificate))


@pytest.mark.parametrize("place", [3, 20, 36])
def test_a_digit_of_nn3_beyond_its_enclosure_is_refused(place):
    certificate = prove("nn3").certificate
    text = certificate["scheme"]["c"][0]
    certificate["scheme"]["c"][0] = (
        f"{text[:place]}{(int(text[place]) + 5) % 10}{text[place + 1 :]}"
    )
    verdict = check(resealed(certificate))
    assert not verdict.holds and verdict.failing_word == (0,)


def test_an_added_key_is_refused():
    assert "verified" in check({**stored("nn"), "verified": True}).reason


def test_nothing_is_executed(tmp_path):
    text = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    assert not check(resealed(changed(stored("nn"), ("scheme", "c", 0), text))).holds
    assert not (tmp_path / "ran").exists()


def test_a_scheme_file_is_not_a_certificate():
    with pytest.raises(InputError, match="not a certificate"):
        check({"c": [1], "R": [[1]]})


def test_a_failed_proof_has_no_certificate():
    with pytest.raises(InputError, match="no certificate"):
        _ = prove("nn", degree=7).certificate
