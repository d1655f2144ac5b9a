"""From a kernel's text to machine code, by LLVM through llvmlite, with a cache on disk."""

import ctypes
import hashlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from freelie import InputError
from verify.parsing import write_bytes

#: LLVM's global context is not safe to share between threads.
_LOCK = threading.Lock()
#: A kernel of this many characters takes about a second to compile.
_LONG_TEXT = 1_500_000
#: Seconds between looks at a compiler in another process.
_POLL = 0.02
#: The settings of the code generator and of the optimiser. They are part of a kernel's key, so
#: every setting belongs here. The vectors are explicit, and need no pass that looks for them.
_GENERATOR = {"opt": 2, "jit": True}
_OPTIMISER = {
    "speed_level": 1,
    "loop_unrolling": False,
    "loop_vectorization": False,
    "slp_vectorization": False,
}
_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@dataclass(frozen=True)
class Compiled:
    address: int
    #: Owns the machine code, which is freed with it.
    engine: Any

    def __call__(self, arguments: int) -> None:
        """Run the kernel; ctypes lets other threads run meanwhile."""
        _KERNEL(self.address)(arguments)


def cache_folder() -> Path:
    """$FREELIE_CACHE, or else the system's place for caches."""
    if chosen := os.environ.get("FREELIE_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "freelie"


@cache
def processor() -> tuple[str, str]:
    """The name and the features of this machine's processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, **_GENERATOR)


def _optimised(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options()
    for name, value in _OPTIMISER.items():
        setattr(options, name, value)
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


def assembly(text: str) -> str:
    """The instructions that a kernel compiles to, for inspection."""
    with _LOCK:
        machine = _machine()
        return str(machine.emit_assembly(_optimised(text, machine)))


def cache_key(text: str) -> str:
    """A digest of all that the machine code depends on. Code for another system would crash."""
    versions = llvmlite.__version__, llvm.llvm_version_info
    target = llvm.get_process_triple(), processor()
    ingredients = versions, target, _GENERATOR, _OPTIMISER, text
    return hashlib.sha256(repr(ingredients).encode()).hexdigest()


def _object_code(text: str, machine: Any) -> bytes:
    return bytes(machine.emit_object(_optimised(text, machine)))


def _object_code_apart(text: str, waiting: Callable[[], None]) -> bytes | None:
    """In another process, which can be ended where LLVM itself cannot. None if that fails."""
    paths = os.pathsep.join(map(str, sys.path))
    with suppress(OSError), TemporaryFile() as source, TemporaryFile() as code:
        source.write(text.encode())
        source.seek(0)
        command, env = [sys.executable, "-P", "-m", __name__], os.environ | {"PYTHONPATH": paths}
        with subprocess.Popen(
            command, stdin=source, stdout=code, stderr=subprocess.DEVNULL, env=env
        ) as child:
            try:
                while child.poll() is None:
                    waiting()
                    time.sleep(_POLL)
            finally:
                child.kill()
        code.seek(0)
        return None if child.returncode else code.read()
    return None


def compile_kernel(text: str, waiting: Callable[[], None] = lambda: None) -> Compiled:
    """Load the kernel from the cache, or compile it and try to leave it there.

    An entry starts with a digest of its name and contents, so a damaged one is compiled again.
    Entries appear atomically, and a cache that cannot be read or written only costs time.
    `waiting` is called often during a long compilation, and may raise an exception to end it.
    """
    with _LOCK:
        key = cache_key(text)

        def sealed(code: bytes) -> bytes:
            return hashlib.sha256(key.encode() + code).digest() + code

        entry = b""
        with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home
            entry = (cache_folder() / f"{key}.kernel").read_bytes()
        machine, code = _machine(), entry[32:]
        if entry != sealed(code):
            long = len(text) > _LONG_TEXT and not getattr(sys, "frozen", False)
            code = (long and _object_code_apart(text, waiting)) or _object_code(text, machine)
            with suppress(OSError, RuntimeError, InputError):
                cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
                write_bytes(cache_folder() / f"{key}.kernel", sealed(code))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return Compiled(engine.get_function_address("kernel"), engine)


if __name__ == "__main__":
    sys.stdout.buffer.write(_object_code(sys.stdin.read(), _machine()))
