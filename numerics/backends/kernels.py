"""The text of the two kernels: one makes the noise of a group of paths, and one walks them.

A group of 16 or 32 paths goes from its Sobol indices to its payoffs without leaving the
processor's cache. The noise kernel is the same for every problem.
"""

from numerics.backends.ir import END, Memory, Register
from numerics.backends.vectors import VectorLanes, centred, normal_quantile
from numerics.core.lanes import State, Value
from numerics.noise.points import BITS, random_word, scramble
from numerics.stepping.jumps import Arrivals
from numerics.stepping.program import Program, Stages, Tables
from numerics.stepping.walk import walk

#: Both kernels take one array of 64-bit words, which holds these numbers and addresses.
ARGUMENTS = (
    *("parameters", "initial", "constants", "steps", "times", "observed", "first_rows"),
    *("dimensions", "sobol_dimensions", "sobol_numbers", "memo", "rows"),
    *("stages", "maps", "matrices", "indices", "noise_kernel", "noise", "spare"),
    *("keys", "replicates", "start", "groups", "leading_count", "leading_rows", "leading"),
    *("record_slots", "record", "payoffs", "height", "widening", "halted", "stepwise"),
    *("copies", "nodes", "leading_direction", "moved_rows", "moved"),
    *("first_once", "stage_count", "remaining", "ends_early"),
    *(f"arrival_{name}" for name in Arrivals._fields),
)


class _Kernel(VectorLanes):
    def number(self, name: str) -> Register:
        return Memory(self.arguments[0], "i64")[ARGUMENTS.index(name)]

    def array(self, name: str, kind: str = "double", *, wide: bool = False) -> Memory:
        return Memory(Memory(self.arguments[0], "ptr")[ARGUMENTS.index(name)], kind, wide)


def noise_kernel(width: int) -> str:
    """kernel(arguments, replicate, group, stage) makes what `arrays` does, for one group."""
    code = _Kernel(width, ["ptr", "i64", "i64", "i64"])
    _, replicate, group, stage = code.arguments
    stages, opening = code.array("stages", "i64"), stage < 1
    begin = stages[3 * stage]
    end = code.where(opening, code.number("dimensions"), stages[3 * stage + 3])
    noise, rows = code.array("noise", wide=True), code.array("rows", "i64")
    key = code.array("keys", "i64")[replicate]
    first = code.number("start") + group * width
    sobol = code.where(opening, code.number("sobol_dimensions"), 0)

    # Each coordinate's four scrambling words and its group's digits are kept from group to group.
    memo, numbers = code.array("memo", "i32"), code.array("sobol_numbers", "i32")
    with code.when(group < 1), code.loop(0, sobol) as j:
        for k in range(4):
            memo[5 * j + k] = (random_word(random_word(key, j), k) >> 32).cast("trunc", "i32")
        memo[5 * j + 4] = 0
    with code.when(opening):
        _flip_bits(code, code.where(group < 1, first, first ^ (first - width)), memo, numbers)
    with code.loop(0, sobol) as j:
        digits: Value = memo[5 * j + 4]
        for bit in range(width.bit_length() - 1):
            digits = digits ^ ((0 - ((code.lane_numbers() >> bit) & 1)) & numbers[j * BITS + bit])
        digits = scramble(digits, *(memo[5 * j + k] for k in range(4)))
        noise[rows[j]] = centred(code.intrinsic("bitreverse", digits))
    with code.loop(begin + sobol, end) as j:
        stream = random_word(key, j - begin + (stage << BITS))
        word = random_word(stream, code.lane_numbers().cast("zext", "i64") + first)
        noise[rows[j]] = centred((word >> 32).cast("trunc", "i32"))
    # A loop of its own: the processor overlaps short chains of instructions better than long ones.
    with code.loop(begin, end) as j:
        noise[rows[j]] = normal_quantile(noise[rows[j]])
    with code.loop(0, code.where(opening, code.number("leading_count"), 0)) as j:
        place = (j * code.number("replicates") + replicate) * code.number("groups") + group
        noise[code.array("leading_rows", "i64")[j]] = code.array("leading", wide=True)[place]
    _apply_maps(code, noise, stages[3 * stage + 1], stages[3 * stage + 4])
    return str(code)


def _flip_bits(code: _Kernel, bits: Register, memo: Memory, numbers: Memory) -> None:
    """Move each coordinate's Sobol digits to the index that differs in these bits."""
    remaining = code.variable(bits)
    with code.loop(0, code.intrinsic("ctpop", bits)):
        index = remaining[0]
        lowest = code.intrinsic("ctpop", (index ^ (index - 1)) >> 1)
        with code.loop(0, code.number("sobol_dimensions")) as j:
            memo[5 * j + 4] = memo[5 * j + 4] ^ numbers[j * BITS + lowest]
        remaining[0] = index & (index - 1)


def _apply_maps(code: _Kernel, noise: Memory, begin: Register, end: Register) -> None:
    maps, indices = code.array("maps", "i64"), code.array("indices", "i64")
    matrices, spare = code.array("matrices"), code.array("spare", wide=True)
    with code.loop(begin, end) as m:
        count, height, breadth, matrix, offset = (maps[5 * m + k] for k in range(5))
        with code.loop(0, count) as b:
            inputs = offset + b * (breadth + height)
            with code.loop(0, breadth) as i:
                spare[i] = noise[indices[inputs + i]]
            # Two rows at once share their loads. An odd last row is computed twice.
            with code.loop(0, (height + 1) >> 1) as pair:
                outputs = 2 * pair, code.where(2 * pair + 1 < height, 2 * pair + 1, 2 * pair)
                rows = [matrix + o * breadth for o in outputs]

                def add(i: Value, sums: State) -> State:
                    x = spare[i]
                    return [s + matrices[row + i] * x for s, row in zip(sums, rows, strict=True)]

                for o, total in zip(outputs, code.repeat(breadth, add, [0.0, 0.0]), strict=True):
                    noise[indices[inputs + breadth + o]] = total


def path_kernel(program: Program, width: int, parts: int) -> str:
    """kernel(arguments) computes a whole block, each group in `parts` vectors of this width.

    With no noise kernel it reuses the same noise, which is how the stepper alone is timed. It
    returns at the next step once another thread has set the word `halted`.
    """
    code = _Kernel(width, ["ptr"])
    groups, replicates = code.number("groups"), code.number("replicates")
    slots, record = code.array("record_slots", "i64"), code.array("record", wide=True)
    make_noise, copies = code.number("noise_kernel"), code.number("copies")
    made = code.variable(code.lift(0, "i64"))  # how many stages of the group's noise
    with (
        code.loop(0, replicates) as replicate,
        code.loop(0, groups) as group,
        code.loop(0, copies) as copy,
        code.loop(0, parts) as part,
    ):

        def store(into: Memory, first: Value, values: State) -> None:
            own = into.every(parts, part)
            for row, value in enumerate(values):
                place = ((first + row) * copies + copy) * replicates + replicate
                own[place * groups + group] = value

        def keep(k: Value, state: State) -> None:
            halted = Memory(code.arguments[0], "i64").volatile(ARGUMENTS.index("halted"))
            with code.when(halted.differs(0), then=END, rare=True):
                pass
            with code.when(slots[k] >= 0):
                store(record, slots[k] * program.size, state)

        def prepare(stage: Value) -> None:
            with code.when(make_noise.differs(0) & (made[0] <= stage)):
                target = make_noise.cast("inttoptr", "ptr")
                arguments = code.arguments[0], replicate, group, code.lift(stage, "i64")
                code.lines.append(f"call void {target.name}({', '.join(map(str, arguments))})")
                made[0] = stage + 1

        made[0] = code.where((part < 1) & (copy < 1), 0, made[0])
        prepare(0)
        drawn, noise = (
            code.array(name, wide=True).every(parts, part) for name in ("noise", "moved")
        )
        # Without nodes, no rows are moved and the two arrays are one.
        shift = code.array("nodes")[copy] - drawn[code.number("height") - 1]
        shift = code.where(shift.differs(shift), 0.0, shift)
        with code.loop(0, code.number("moved_rows")) as row:
            noise[row] = drawn[row] + code.array("leading_direction")[row] * shift
        tables = Tables(
            code.array("parameters"),
            code.array("stepwise"),
            code.array("initial"),
            code.array("constants"),
            code.number("steps"),
            code.array("times"),
            code.array("observed"),
            code.array("first_rows", "i64"),
            noise,
            (noise[code.number("height") - 1], code.array("widening")[0]),
            keep,
            code.number("first_once"),
            Arrivals(
                *(
                    code.array(f"arrival_{name}", "double" if name == "numbers" else "i64")
                    for name in Arrivals._fields
                )
            ),
            code.array("remaining", "i64"),
            Stages(
                code.number("stage_count"),
                code.array("stages", "i64").every(3, 2),
                prepare,
                code.number("ends_early").differs(0),
            ),
        )
        store(code.array("payoffs", wide=True), 0, walk(program, code, tables))
    return str(code)
