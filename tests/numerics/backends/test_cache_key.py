"""A cached kernel is used only if nothing that its machine code depends on has changed."""

import pytest

pytest.importorskip("llvmlite")

import llvmlite
import llvmlite.binding as llvm

from numerics.backends import jit
from numerics.backends.ir import Code

TEXT = str(Code(4, ["ptr"]))


@pytest.fixture
def recompiles(tmp_path, monkeypatch):
    """Whether a kernel is compiled afresh, after `TEXT` has been cached."""
    monkeypatch.setenv("FREELIE_CACHE", str(tmp_path))
    jit.compile_kernel(TEXT)
    # Only the key is to see a change: code for another machine could not be loaded here.
    machines = [jit._machine()]
    monkeypatch.setattr(jit, "_machine", machines.pop)

    def compile_again(text=TEXT):
        jit.compile_kernel(text)
        return len(list(tmp_path.iterdir())) == 2

    return compile_again


def test_the_same_kernel_is_reused(recompiles):
    assert not recompiles()


def test_another_text(recompiles):
    assert recompiles(str(Code(4, ["ptr", "i64"])))


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (llvmlite, "__version__", "0.0.1"),
        (llvm, "llvm_version_info", (1, 0, 0)),
        (llvm, "get_process_triple", lambda: "sparc-sun-solaris"),
    ],
)
def test_another_compiler_or_system(recompiles, monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    assert recompiles()


@pytest.mark.parametrize("changed", ["name", "features"])
def test_another_processor(recompiles, monkeypatch, changed):
    name, features = jit.processor()
    other = ("other", features) if changed == "name" else (name, "+other")
    monkeypatch.setattr(jit, "processor", lambda: other)
    assert recompiles()


@pytest.mark.parametrize("table", ["_GENERATOR", "_OPTIMISER"])
def test_other_settings(recompiles, monkeypatch, table):
    settings = getattr(jit, table)
    keys = {jit.cache_key(TEXT)}
    for name, value in list(settings.items()):
        monkeypatch.setitem(settings, name, type(value)(not value))
        keys.add(jit.cache_key(TEXT))
    assert len(keys) == len(settings) + 1
    assert recompiles()
