"""Elementary functions in vector instructions.

The C library's functions take one number at a time, so a single exp in a field would undo the
vectorisation of its whole flow. The common functions are therefore written out here, and the rest
go to the C library lane by lane. All treat signs, zeros, infinities and NaN as C does. Their
errors are tabulated in docs/pricing.md.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from statistics import NormalDist

import mpmath
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from numerics.backends.ir import Code, Memory, Register
from numerics.core.lanes import Value

#: Adding this rounds to an integer, which then stands in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
#: Further calls of the functions below share one copy of each. That costs a few nanoseconds a call,
#: but the time to compile grows faster than the code.
_MOST_INLINE = 64
_LEAST_NORMAL = 2.0**-1022
#: 2^e is a normal float if |e| is below the first, and is 0 or infinite beyond the second.
_NORMAL_REACH, _FINITE_REACH = 1021.0, 1076.0
#: A context of our own, since the precision of mpmath's global one is the user's to set.
_MP = mpmath.MPContext()
_MP.prec = 160


class VectorLanes(Code):
    """`Lanes` in which a value is a register of a kernel that is being written."""

    _calls = 0
    _written: frozenset[str] = frozenset()

    def call(self, name: str, *arguments: Value) -> Value:
        x, *others = registers = self.alike(*arguments)
        if name in ("sqrt", "fabs", "floor"):
            return self.intrinsic(name, x)
        if name == "divide":
            return x / others[0]
        if name in ("maximum", "minimum"):
            (y,) = others
            wins = x > y if name == "maximum" else x < y
            return self.where(wins | x.differs(x), x, y)
        if name == "ndtri":  # which the C library lacks
            x = registers[0] = self.lift(x, wide=True)
        if not x.wide:
            return self.external(name, *registers)
        if name in _FUNCTIONS:
            self._calls += 1
            inline = self._calls <= _MOST_INLINE
            return _FUNCTIONS[name](*registers) if inline else self._shared(name, registers)
        return _lane_by_lane(name, *registers)

    def _shared(self, name: str, registers: Sequence[Register]) -> Register:
        """Call one copy of the function, which is written at its first use."""
        head = f"{registers[0].type} @vector_{name}"
        if name not in self._written:
            self._written |= {name}
            own = VectorLanes(self.width, [])
            own.arguments = [Register(own, "double", True, f"%a{i}") for i in range(len(registers))]
            result = _FUNCTIONS[name](*own.arguments)
            text = own.definition(f"internal {head}", str(result)).replace("#0", "noinline #0", 1)
            self.declarations |= {**own.declarations, text: None}
        return self.emit("double", True, f"call {head}({', '.join(map(str, registers))})")


def _lane_by_lane(name: str, *arguments: Register) -> Register:
    code = arguments[0].code
    cells = [code.variable(argument) for argument in arguments]
    lanes = [Memory(cell.pointer, "double") for cell in cells]
    with code.loop(0, code.width) as i:
        lanes[0][i] = code.external(name, *(argument[i] for argument in lanes))
    return cells[0][0]


def _polynomial(x: Register, coefficients: Sequence[float]) -> Value:
    """Horner's rule on the even and the odd part, which halves the chain of dependencies."""
    square = x * x
    parts = []
    for part in (coefficients[0::2], coefficients[1::2]):
        total: Value = part[-1]
        for coefficient in part[-2::-1]:
            total = total * square + coefficient
        parts.append(total)
    return parts[0] + x * parts[1]


@cache
def _fit(f: Callable[[float], float], low: float, high: float, degree: int) -> list[float]:
    """The interpolant at Chebyshev's nodes. NumPy's, by a recurrence, loses a digit."""
    n = degree + 1

    def cosine(k: int, node: int) -> float:
        angle = k * (2 * node + 1) % (4 * n)
        return math.sin(math.pi * (abs(angle - 2 * n) - n) / (2 * n))

    values = [f((high + low) / 2 + (high - low) / 2 * cosine(1, j)) for j in range(n)]
    series = [2 / n * math.fsum(v * cosine(k, j) for j, v in enumerate(values)) for k in range(n)]
    return [float(c) for c in chebyshev.cheb2poly([series[0] / 2, *series[1:]])]


def _interpolate(
    f: Callable[[float], float], x: Register, low: float, high: float, degree: int
) -> Value:
    """f(x), by its Chebyshev interpolant on [low, high]."""
    unit = x * (2 / (high - low)) - (high + low) / (high - low)
    return _polynomial(unit, _fit(f, low, high, degree))


def _pieces(constant: str, *cuts: int) -> tuple[float, ...]:
    """The constant as a sum of floats, all but the last so short that multiples are exact."""
    rest, pieces = +getattr(_MP, constant), []
    for bits in cuts:
        pieces.append(float(_MP.floor(rest * 2**bits) / 2**bits))
        rest -= pieces[-1]
    return (*pieces, float(rest))


#: Near a zero of the sine all but the last digits of π cancel, so it needs more of them.
_LN2, _PI = _pieces("ln2", 28, 56), _pieces("pi", 28, 56, 84)
_EXP = [1 / math.factorial(n) for n in range(14)]


def _economised(series: Sequence[float], low: float, high: float, degree: int) -> list[float]:
    """A Taylor polynomial, shortened by dropping its last Chebyshev terms on [low, high]."""
    expansion = Polynomial(series).convert(kind=Chebyshev, domain=[low, high])
    dropped: Value = (expansion - expansion.cutdeg(degree)).convert(kind=Polynomial)
    return [float(a - b) for a, b in zip(series[: degree + 1], dropped.coef, strict=False)]


#: 2 atanh(s)/s as a polynomial in s², for |s| ≤ 3 - 2√2.
_ATANH = _economised([2 / (2 * n + 1) for n in range(12)], 0.0, 0.0295, 6)


def _reduce(x: Register, multiple: Register, pieces: Sequence[float]) -> Register:
    for piece in pieces:
        x = x - multiple * piece
    return x


def _leading(x: Register, bits: int) -> Register:
    """The first bits of x. A product of two floats with 53 bits between them is exact."""
    return (x.cast("bitcast", "i64") & -(1 << (53 - bits))).cast("bitcast", "double")


def _exp(x: Register, correction: Register | None = None) -> Value:
    """exp(x + correction), where the correction is small and would be lost in the sum."""
    code = x.code
    x = code.where(x < -746.0, -746.0, code.where(x > 710.0, 710.0, x))
    shifted = x * (1 / math.log(2)) + _ROUNDER
    r = _reduce(x, shifted - _ROUNDER, (_LN2[0], _LN2[1] + _LN2[2]))
    value = _polynomial(r if correction is None else r + correction, _EXP)
    # Two factors make up the power of 2, so that overflow and underflow come out right.
    biased = (shifted.cast("bitcast", "i64") + 2 * 1023) & 0xFFF
    half = biased >> 1
    return (
        value
        * (half << 52).cast("bitcast", "double")
        * ((biased - half) << 52).cast("bitcast", "double")
    )


def _log_parts(x: Register, offset: Value = 0.0) -> tuple[Register, Register, Value]:
    """k - offset, s and p, where a normal, positive x is 2^k m, and log(m) = 2 atanh(s) = s p."""
    root_half = 0x3FE6A09E667F3BCD
    bits = x.cast("bitcast", "i64") + (0x3FF0000000000000 - root_half)
    m = ((bits & (2**52 - 1)) + root_half).cast("bitcast", "double")
    k = ((bits >> 52) | 0x4330000000000000).cast("bitcast", "double") - (2.0**52 + 1023 + offset)
    s = (m - 1.0) / (m + 1.0)
    return k, s, _polynomial(s * s, _ATANH)


def _plain_log(x: Register, offset: Value = 0.0) -> Value:
    """log(x) - offset·log(2) for a normal, positive x."""
    k, s, p = _log_parts(x, offset)
    return k * math.log(2) + s * p


def _log(x: Register) -> Value:
    where = x.code.where
    tiny = x < 2.0**-1000
    value = _plain_log(where(tiny, x * 2.0**100, x), where(tiny, 100.0, 0.0))
    edge = where(x.differs(0.0), where(x > 0.0, math.inf, math.nan), -math.inf)
    return where((x > 0.0) & (x < math.inf), value, edge)


def _pow(x: Register, y: Register) -> Value:
    """From |x| = 2^k m and |x|^y = 2^(y k + y log₂ m).

    The large term y k is formed exactly, so the error grows with y but not with log |x|.
    """
    code = x.code
    k, s, p = _log_parts(code.intrinsic("fabs", x))
    head = _leading(y, 42)  # k has 11 bits
    exact, rest = head * k, (y - head) * k + (y * (1 / math.log(2))) * s * p
    exponent = exact + rest
    shifted = exponent + _ROUNDER
    fraction = _polynomial(((exact - (shifted - _ROUNDER)) + rest) * math.log(2), _EXP)
    scaled = fraction.cast("bitcast", "i64") + (shifted.cast("bitcast", "i64") << 52)
    value, reach = scaled.cast("bitcast", "double"), code.intrinsic("fabs", exponent)
    usual = (x >= _LEAST_NORMAL) & (x < math.inf) & (reach < _NORMAL_REACH)
    return code.rarely(usual ^ True, lambda: [_any_pow(x, y, value, reach)], [value])[0]


def _any_pow(x: Register, y: Register, value: Register, reach: Register) -> Value:
    """x^y, given |log₂ |x|^y| as `reach`, and |x|^y as `value` where it and x are normal."""
    code, where = x.code, x.code.where
    size = code.intrinsic("fabs", x)
    finite = (size > 0.0) & (size < math.inf)
    growth = (size - 1.0) * y
    limit = where(growth > 0.0, math.inf, where(growth < 0.0, 0.0, math.nan))
    limit = where(y.differs(0.0) & x.differs(1.0) & (size.differs(1.0) | y.differs(y)), limit, 1.0)
    power = where(finite & (reach < _NORMAL_REACH), value, limit)
    fractional = code.intrinsic("floor", y) < y
    odd = 2.0 * code.intrinsic("floor", 0.5 * y) < y
    signed = where(odd, code.intrinsic("copysign", power, x), power)
    power = where(fractional, where((x < 0.0) & finite, math.nan, power), signed)
    marginal = (size < _LEAST_NORMAL) | ((reach >= _NORMAL_REACH) & (reach < _FINITE_REACH))
    return code.rarely(finite & marginal, lambda: [_lane_by_lane("pow", x, y)], [power])[0]


def _sine(name: str, x: Register) -> Value:
    """From x = (k - phase) π + r with |r| ≤ π/2."""
    code = x.code
    phase = 0.5 if name == "cos" else 0.0
    shifted = (x * (1 / math.pi) + phase) + _ROUNDER
    r = _reduce(x, (shifted - _ROUNDER) - phase, _PI)
    value = r * _polynomial(r * r, [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)])
    sign = shifted.cast("bitcast", "i64") << 63
    value = (value.cast("bitcast", "i64") ^ sign).cast("bitcast", "double")
    huge = code.intrinsic("fabs", x) > 1e6
    return code.rarely(huge, lambda: [_lane_by_lane(name, x)], [value])[0]


def _tanh(x: Register) -> Value:
    code = x.code
    size = code.intrinsic("fabs", x)
    decay = _exp(-2.0 * size)
    square = x * x
    # Near 0, where 1 - decay cancels, Lambert's continued fraction takes over.
    small = size < 0.1
    above = code.where(small, size * _polynomial(square, [945.0, 105.0, 1.0]), 1.0 - decay)
    below = code.where(small, _polynomial(square, [945.0, 420.0, 15.0]), 1.0 + decay)
    return code.intrinsic("copysign", above / below, x)


def _scaled_erfc(t: float) -> float:
    a = 3 / _MP.mpf(t) - 3
    return float(_MP.erfc(a) * _MP.exp(a * a) / t)


def _erfc(x: Register) -> Value:
    size = x.code.intrinsic("fabs", x)
    size = x.code.where(size > 28.0, 28.0, size)  # where the tail has underflowed
    t, head = 3.0 / (3.0 + size), _leading(size, 26)
    # Rounding x² would cost x² units in the last place.
    gaussian = _exp(-(head * head), (head - size) * (head + size))
    tail = gaussian * (t * _interpolate(_scaled_erfc, t, 0.09, 1.0, 21))
    return x.code.where(x < 0.0, 2.0 - tail, tail)


def _quantile_ratio(w: float) -> float:
    y = math.sqrt(-math.expm1(-w))
    return -NormalDist().inv_cdf(math.exp(-w) / (2 + 2 * y)) / y


def centred(bits: Register) -> Value:
    """2u - 1 for u = (bits + 1/2)/2³², exactly."""
    return (bits ^ 0x80000000).cast("sitofp", "double") * 2.0**-31 + 2.0**-32


def normal_quantile(y: Register) -> Value:
    """The z with 2Φ(z) - 1 = y, for |y| ≤ 1 - 2⁻³².

    The ratio z/y is a slowly varying function of w = -log(1 - y²), as Giles (2011) observed. One
    polynomial covers all but one point in a thousand, and another the rest.
    """
    return y * _ratio_at(-_plain_log((1.0 - y) * (1.0 + y)))


def _ratio_at(w: Register) -> Value:
    return w.code.rarely(
        w > 6.25,
        lambda: [_interpolate(_quantile_ratio, w, 6.25, 21.5, 21)],
        [_interpolate(_quantile_ratio, w, 0.0, 6.25, 18)],
    )[0]


def _deep_ratio(root: float) -> float:
    return _quantile_ratio(root * root)


def _ndtri(u: Register) -> Value:
    """The normal quantile of any probability. Those of 0 and 1 are ∓26.4, and not infinite."""
    code = u.code
    w = -_log(4.0 * u * (1.0 - u))

    def deep() -> list[Value]:
        root = code.intrinsic("sqrt", code.where(w > 351.0, 351.0, w))
        return [_interpolate(_deep_ratio, root, 4.6, 18.75, 24)]

    return (2.0 * u - 1.0) * code.rarely(w > 21.5, deep, [_ratio_at(w)])[0]


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": _exp,
    "log": _log,
    "pow": _pow,
    "sin": lambda x: _sine("sin", x),
    "cos": lambda x: _sine("cos", x),
    "tanh": _tanh,
    "erfc": _erfc,
    "ndtri": _ndtri,
}
