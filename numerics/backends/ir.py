"""Writing LLVM's intermediate representation with Python's operators.

A value is a scalar or a vector of fixed width. Scalars are broadcast only when they meet a
vector, so whatever depends on time and parameters alone is computed once for all lanes. The
vectors are explicit: nothing depends on a compiler's willingness to vectorise a loop.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numerics.core.arrays import Floats
from numerics.core.lanes import Body, State, Test, Value

_SUFFIXES = {"double": "f64", "i64": "i64", "i32": "i32", "i1": "i1"}
#: The label at which a kernel returns.
END = "end"


def _binary(on_floats: str, on_integers: str, *, swap: bool = False) -> Callable[..., "Register"]:
    def operator(self: "Register", other: Value) -> "Register":
        a, b = self.code.alike(*((other, self) if swap else (self, other)))
        opcode = on_floats if a.kind == "double" else on_integers
        kind = "i1" if "cmp" in opcode else a.kind
        return self.code.emit(kind, a.wide, f"{opcode} {a}, {b.name}")

    return operator


@dataclass(frozen=True, eq=False)
class Register:
    """The result of an instruction. Integers wrap, compare as signed and shift as unsigned."""

    code: "Code"
    kind: str
    wide: bool
    name: str

    __array_ufunc__ = None  # a NumPy scalar on the left must defer to the operators below

    # "contract" permits fused multiply-adds and nothing else: NaN and infinity keep their meaning.
    __add__ = __radd__ = _binary("fadd contract", "add")
    __mul__ = __rmul__ = _binary("fmul contract", "mul")
    __sub__ = _binary("fsub contract", "sub")
    __rsub__ = _binary("fsub contract", "sub", swap=True)
    __truediv__ = _binary("fdiv", "")
    __rtruediv__ = _binary("fdiv", "", swap=True)
    __and__ = __rand__ = _binary("", "and")
    __or__ = __ror__ = _binary("", "or")
    __xor__ = _binary("", "xor")
    __lshift__ = _binary("", "shl")
    __rshift__ = _binary("", "lshr")
    __lt__ = _binary("fcmp olt", "icmp slt")
    __le__ = _binary("fcmp ole", "icmp sle")
    __gt__ = _binary("fcmp ogt", "icmp sgt")
    __ge__ = _binary("fcmp oge", "icmp sge")
    differs = _binary("fcmp une", "icmp ne")

    def __neg__(self) -> "Register":
        return self.code.emit(self.kind, self.wide, f"fneg {self}")

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def type(self) -> str:
        return self.code.type(self.kind, self.wide)

    def cast(self, opcode: str, kind: str) -> "Register":
        target = self.code.type(kind, self.wide)
        return self.code.emit(kind, self.wide, f"{opcode} {self} to {target}")


@dataclass(frozen=True)
class Memory:
    """An array of scalars or of vectors."""

    pointer: Register
    kind: str
    wide: bool = False
    stride: int = 1

    def every(self, stride: int, first: Value) -> "Memory":
        """The elements `first::stride`."""
        return Memory(self._address(first), self.kind, self.wide, stride)

    def _address(self, index: Value) -> Register:
        code = self.pointer.code
        element = code.type(self.kind, self.wide)
        offset = code.lift(index * self.stride, "i64")
        return code.emit("ptr", False, f"getelementptr {element}, {self.pointer}, {offset}")

    def __getitem__(self, index: Value) -> Register:
        code = self.pointer.code
        element = code.type(self.kind, self.wide)
        return code.emit(self.kind, self.wide, f"load {element}, {self._address(index)}, align 4")

    def volatile(self, index: Value) -> Register:
        """An element that another thread may change, and so is read anew each time."""
        code = self.pointer.code
        element = code.type(self.kind, self.wide)
        return code.emit(self.kind, self.wide, f"load volatile {element}, {self._address(index)}")

    def __setitem__(self, index: Value, value: Value) -> None:
        code = self.pointer.code
        stored = code.lift(value, self.kind, self.wide)
        code.lines.append(f"store {stored}, {self._address(index)}, align 4")


class Code:
    """One LLVM function, `kernel`, in the writing."""

    def __init__(self, width: int, arguments: Sequence[str]) -> None:
        self.width = width
        self.arguments = [Register(self, k, False, f"%a{i}") for i, k in enumerate(arguments)]
        self.declarations: dict[str, None] = {}
        self.allocations: list[str] = []
        self.lines: list[str] = []
        self.count = 0
        self._tables: dict[bytes, Memory] = {}

    def definition(self, head: str, result: str = "void") -> str:
        """The function's text, given what stands before its arguments."""
        opening = [f"define {head}({', '.join(map(str, self.arguments))}) #0 {{", "entry:"]
        closing = [f"br label %{END}", f"{END}:", f"ret {result}", "}"]
        return "\n".join([*opening, *self.allocations, *self.lines, *closing])

    def __str__(self) -> str:
        # Without these attributes LLVM spills registers across cache lines, and splits 512-bit
        # vectors on some processors that have them.
        attributes = (
            '{ nounwind alignstack=64 "prefer-vector-width"="512" "min-legal-vector-width"="512" }'
        )
        kernel = self.definition("void @kernel")
        return "\n".join([*self.declarations, kernel, f"attributes #0 = {attributes}"])

    def type(self, kind: str, wide: bool) -> str:
        return f"<{self.width} x {kind}>" if wide else kind

    def _fresh(self, prefix: str) -> str:
        self.count += 1
        return f"{prefix}{self.count}"

    def emit(self, kind: str, wide: bool, instruction: str) -> Register:
        name = self._fresh("%r")
        self.lines.append(f"{name} = {instruction}")
        return Register(self, kind, wide, name)

    def lift(self, value: Value, kind: str = "double", wide: bool = False) -> Register:
        """A Python number or a register as a register, broadcast if `wide`."""
        if not isinstance(value, Register):
            if kind == "double":
                literal = "0x" + struct.pack(">d", value).hex().upper()
            else:
                literal = str(int(value))
            return Register(self, kind, wide, f"splat ({kind} {literal})" if wide else literal)
        if value.wide or not wide:
            return value
        vector = self.type(value.kind, True)
        one = self.emit(value.kind, True, f"insertelement {vector} poison, {value}, i32 0")
        zeros = f"{self.type('i32', True)} zeroinitializer"
        return self.emit(value.kind, True, f"shufflevector {one}, {vector} poison, {zeros}")

    def alike(self, *values: Value, wide: bool = False) -> list[Register]:
        registers = [value for value in values if isinstance(value, Register)]
        kind = registers[0].kind if registers else "double"
        wide = wide or any(register.wide for register in registers)
        return [self.lift(value, kind, wide) for value in values]

    def lane_numbers(self) -> Register:
        numbers = ", ".join(f"i32 {i}" for i in range(self.width))
        return Register(self, "i32", True, f"<{numbers}>")

    def external(self, name: str, *arguments: Register) -> Register:
        """Call a pure function whose result has the type of its first argument."""
        first = arguments[0]
        types = ", ".join(argument.type for argument in arguments)
        pure = "nounwind willreturn memory(none) speculatable"
        self.declarations[f"declare {first.type} @{name}({types}) {pure}"] = None
        call = f"call {first.type} @{name}({', '.join(map(str, arguments))})"
        return self.emit(first.kind, first.wide, call)

    def intrinsic(self, name: str, *values: Value) -> Register:
        arguments = self.alike(*values)
        shape = f"v{self.width}" if arguments[0].wide else ""
        return self.external(f"llvm.{name}.{shape}{_SUFFIXES[arguments[0].kind]}", *arguments)

    def where(self, mask: Value, then: Value, otherwise: Value) -> Value:
        if not isinstance(mask, Register):
            return then if mask else otherwise
        a, b = self.alike(then, otherwise, wide=mask.wide)
        return self.emit(a.kind, a.wide, f"select {mask}, {a}, {b}")

    def table(self, numbers: Sequence[float] | Floats) -> Memory:
        key = struct.pack(f"{len(numbers)}d", *numbers)
        if key not in self._tables:
            name = self._fresh("@table")
            entries = ", ".join(str(self.lift(number)) for number in numbers)
            text = f"{name} = private constant [{len(numbers)} x double] [{entries}]"
            self.declarations[text] = None
            self._tables[key] = Memory(Register(self, "ptr", False, name), "double")
        return self._tables[key]

    def gather(self, table: Memory, index: Value, first: Value = 0) -> Register:
        places = self.lift(index).cast("fptosi", "i32")
        if not places.wide:
            return table[places.cast("sext", "i64") + first]
        places = places * (table.stride * (self.width if table.wide else 1))
        places = places + self.lane_numbers() if table.wide else places
        start = table.every(1, first).pointer
        pointers = self.emit("ptr", True, f"getelementptr double, {start}, {places}")
        result, mask = self.type("double", True), self.lift(1, "i1", True)
        name = f"@llvm.masked.gather.v{self.width}f64.v{self.width}p0"
        signature = f"{pointers.type}, i32, {mask.type}, {result}"
        self.declarations[f"declare {result} {name}({signature})"] = None
        call = f"call {result} {name}({pointers}, i32 8, {mask}, {result} zeroinitializer)"
        return self.emit("double", True, call)

    def variable(self, value: Register) -> Memory:
        """A cell that starts as `value`. LLVM turns it back into a register."""
        name = self._fresh("%cell")
        self.allocations.append(f"{name} = alloca {value.type}, align 64")
        cell = Memory(Register(self, "ptr", False, name), value.kind, value.wide)
        cell[0] = value
        return cell

    def _label(self) -> str:
        label = self._fresh("block")
        self.lines += [f"br label %{label}", f"{label}:"]
        return label

    @contextmanager
    def when(
        self, condition: Register, *, then: str | None = None, rare: bool = False
    ) -> Iterator[None]:
        """Run the block if the scalar condition holds, and go on at the label `then`, or below."""
        inside, after = self._fresh("block"), self._fresh("block")
        # Without the hint, LLVM would compute a rare block always, to save the branch.
        hint = ', !prof !{!"branch_weights", i32 1, i32 1000}' if rare else ""
        self.lines += [f"br {condition}, label %{inside}, label %{after}{hint}", f"{inside}:"]
        yield
        self.lines += [f"br label %{then or after}", f"{after}:"]

    @contextmanager
    def loop(
        self, start: Value, stop: Value, going: Callable[[], Register] | None = None
    ) -> Iterator[Register]:
        counter = self.variable(self.lift(start, "i64"))
        top = self._label()
        i = counter[0]
        with self.when((i < stop) & going() if going else i < stop, then=top):
            yield i
            counter[0] = i + 1

    def _update(self, cells: Sequence[Memory], values: State) -> None:
        for cell, value in zip(cells, values, strict=True):
            cell[0] = value

    def _any(self, mask: Value) -> Register:
        mask = self.lift(mask, "i1", wide=True)
        return self.emit(f"i{self.width}", False, f"bitcast {mask} to i{self.width}").differs(0)

    def repeat(self, count: Value, body: Body, state: State, needed: Test | None = None) -> State:
        cells = [self.variable(self.lift(value, wide=True)) for value in state]

        def going() -> Register:
            assert needed is not None
            return self._any(needed([cell[0] for cell in cells]))

        with self.loop(0, count, going if needed else None) as i:
            self._update(cells, body(i, [cell[0] for cell in cells]))
        return [cell[0] for cell in cells]

    def rarely(self, mask: Any, then: Callable[[], State], otherwise: State) -> State:
        cells = [self.variable(self.lift(value, wide=True)) for value in otherwise]
        with self.when(self._any(mask), rare=True):
            pairs = zip(then(), otherwise, strict=True)
            self._update(cells, [self.where(mask, a, b) for a, b in pairs])
        return [cell[0] for cell in cells]
