"""Elementary functions in vector instructions.

The C library's functions take one number at a time, so a single exp in a field would undo the
vectorisation of its whole flow. The common functions are therefore written out here, accurate to
a few units in the last place. The rest go to the C library lane by lane.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from statistics import NormalDist

import mpmath
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from numerics.backends.ir import Code, Memory, Register
from numerics.core.lanes import Value

#: Adding this rounds to an integer, which then stands in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52


class VectorLanes(Code):
    """`Lanes` in which a value is a register of a kernel that is being written."""

    def call(self, name: str, *arguments: Value) -> Value:
        x, *others = registers = self.alike(*arguments)
        if name in ("sqrt", "fabs"):
            return self.intrinsic(name, x)
        if name == "divide":
            return x / others[0]
        if name in ("maximum", "minimum"):
            (y,) = others
            wins = x > y if name == "maximum" else x < y
            return self.where(wins | x.differs(x), x, y)
        if not x.wide:
            return self.external(name, *registers)
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*registers)
        return _lane_by_lane(name, x)


def _lane_by_lane(name: str, x: Register) -> Register:
    cell = x.code.variable(x)
    lanes = Memory(cell.pointer, "double")
    with x.code.loop(0, x.code.width) as i:
        lanes[i] = x.code.external(name, lanes[i])
    return cell[0]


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
    def scaled(nodes: Value) -> Value:
        return np.array([f((high + low) / 2 + (high - low) / 2 * node) for node in nodes])

    return [float(c) for c in chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, degree))]


def _interpolate(
    f: Callable[[float], float], x: Register, low: float, high: float, degree: int
) -> Value:
    """f(x), by its Chebyshev interpolant on [low, high]."""
    unit = x * (2 / (high - low)) - (high + low) / (high - low)
    return _polynomial(unit, _fit(f, low, high, degree))


def _pieces(constant: str) -> tuple[float, ...]:
    """The constant as a sum of floats, all but the last so short that multiples are exact."""
    with mpmath.workprec(160):
        rest, pieces = +getattr(mpmath, constant), []
        for bits in (28, 56):
            pieces.append(float(mpmath.floor(rest * 2**bits) / 2**bits))
            rest -= pieces[-1]
        return (*pieces, float(rest))


_LN2, _PI = _pieces("ln2"), _pieces("pi")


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


def _exp(x: Register) -> Value:
    code = x.code
    x = code.where(x < -746.0, -746.0, code.where(x > 710.0, 710.0, x))
    shifted = x * (1 / math.log(2)) + _ROUNDER
    r = _reduce(x, shifted - _ROUNDER, (_LN2[0], _LN2[1] + _LN2[2]))
    value = _polynomial(r, [1 / math.factorial(n) for n in range(14)])
    # Two factors make up the power of 2, so that overflow and underflow come out right.
    biased = (shifted.cast("bitcast", "i64") + 2 * 1023) & 0xFFF
    half = biased >> 1
    return (
        value
        * (half << 52).cast("bitcast", "double")
        * ((biased - half) << 52).cast("bitcast", "double")
    )


def _plain_log(x: Register, offset: Value = 0.0) -> Value:
    """log(x) - offset·log(2) for a normal, positive x, from x = 2^k m and 2 atanh((m-1)/(m+1))."""
    root_half = 0x3FE6A09E667F3BCD
    bits = x.cast("bitcast", "i64") + (0x3FF0000000000000 - root_half)
    m = ((bits & (2**52 - 1)) + root_half).cast("bitcast", "double")
    k = ((bits >> 52) | 0x4330000000000000).cast("bitcast", "double") - (2.0**52 + 1023 + offset)
    s = (m - 1.0) / (m + 1.0)
    return k * math.log(2) + s * _polynomial(s * s, _ATANH)


def _log(x: Register) -> Value:
    where = x.code.where
    tiny = x < 2.0**-1000
    value = _plain_log(where(tiny, x * 2.0**100, x), where(tiny, 100.0, 0.0))
    edge = where(x.differs(0.0), where(x > 0.0, math.inf, math.nan), -math.inf)
    return where((x > 0.0) & (x < math.inf), value, edge)


def _pow(x: Register, y: Register) -> Value:
    return x.code.where(y.differs(0.0), _exp(y * _log(x)), 1.0)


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
    a = mpmath.mpf(3 / t - 3)
    return float(mpmath.erfc(a) * mpmath.exp(a * a) / t)


def _erfc(x: Register) -> Value:
    t = 3.0 / (3.0 + x.code.intrinsic("fabs", x))
    tail = _exp(-(x * x)) * t * _interpolate(_scaled_erfc, t, 0.09, 1.0, 21)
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
    w = -_plain_log((1.0 - y) * (1.0 + y))
    (ratio,) = y.code.rarely(
        w > 6.25,
        lambda: [_interpolate(_quantile_ratio, w, 6.25, 21.5, 21)],
        [_interpolate(_quantile_ratio, w, 0.0, 6.25, 18)],
    )
    return y * ratio


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": _exp,
    "log": _log,
    "pow": _pow,
    "sin": lambda x: _sine("sin", x),
    "cos": lambda x: _sine("cos", x),
    "tanh": _tanh,
    "erfc": _erfc,
}
