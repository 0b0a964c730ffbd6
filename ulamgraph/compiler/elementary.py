"""Elementary functions with no branch, so that they vectorise. Each is good to 2 ulp.

A formula returns its value, and where that holds. Elsewhere (huge, tiny or infinite arguments)
``fallbacks`` takes over. The series are Taylor's. A number named ``x, x_low`` is the sum
of the two, which carries twice the digits.
"""

import math

from llvmlite import ir

from ulamgraph.compiler.arithmetic import Real

Double = tuple[Real, Real]

HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LN_2 = (0.6931471805599453, 2.3190468138462996e-17)
_LOG2_E = (1.4426950408889634, 2.0355273740931033e-17)
_LOG10_E = (0.4342944819032518, 1.098319650216765e-17)
#: Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]
_EXPONENTIAL = [1 / math.factorial(k) for k in range(2, 14)]
_LOGARITHM = [2 / (2 * k + 1) for k in range(1, 11)]
_ARCTANGENT = [(-1) ** k / (2 * k + 1) for k in range(1, 21)]


def _sum(large: Real, small: Real) -> Double:
    """Exactly, if ``large`` is the larger."""
    total = large + small
    return total, (large - total) + small


def _quotient(top: Double, bottom: Double) -> Double:
    inverse = top[0].constant(1) / bottom[0]
    ratio = top[0] * inverse
    return ratio, (-ratio).fma(bottom[1], (-ratio).fma(bottom[0], top[0]) + top[1]) * inverse


def _quarter_turns(x: Real) -> tuple[Real, Double, Double]:
    """The nearest k with x = k π/2 + r, in the lowest bits of a float; and sin r and cos r."""
    turns = x.fma(2 / math.pi, _ROUNDER)
    back = _ROUNDER - turns
    correction = back * HALF_PI[1]
    r, r_low = _sum(back.fma(HALF_PI[0], x), correction)
    r_low = back.fma(HALF_PI[2], r_low + back.fma(HALF_PI[1], -correction))
    square = r * r
    sine = r, (r * square).fma(square.series(_SINE), r_low)
    return turns, sine, (x.constant(1), square.fma(square.series(_COSINE), -(r * r_low)))


def _sine(x: Real, later: int) -> tuple[Real, ir.Value]:
    """Of x plus ``later`` quarter turns."""
    turns, sine, cosine = _quarter_turns(x)
    turns = turns + later if later else turns
    is_odd = turns.on_bits("shl", 63).has_sign_bit()
    sign = turns.on_bits("lshr", 1).on_bits("shl", 63)
    value = (cosine[0] + cosine[1]).where(is_odd, sine[0] + sine[1])
    return value.on_bits("xor", sign), abs(x) < 2.0**30


def sin(x: Real) -> tuple[Real, ir.Value]:
    return _sine(x, 0)


def cos(x: Real) -> tuple[Real, ir.Value]:
    return _sine(x, 1)


def tan(x: Real) -> tuple[Real, ir.Value]:
    turns, sine, cosine = _quarter_turns(x)
    is_odd, pairs = (
        turns.on_bits("shl", 63).has_sign_bit(),
        zip(_sum(*sine), _sum(*cosine), strict=True),
    )
    high, low = (((-c).where(is_odd, s), s.where(is_odd, c)) for s, c in pairs)
    ratio, ratio_low = _quotient((high[0], low[0]), (high[1], low[1]))
    return ratio + ratio_low, abs(x) < 2.0**30


def _doublings(x: Real) -> tuple[Real, Double]:
    """2^k for the nearest k with x = k ln 2 + r; and exp(r) - 1."""
    doublings = x.fma(_LOG2_E[0], _ROUNDER)
    back = _ROUNDER - doublings
    r, r_low = _sum(back.fma(_LN_2[0], x), back * _LN_2[1])
    power = doublings.on_bits("add", 1023).on_bits("shl", 52)
    return power, (r, (r * r).fma(r.series(_EXPONENTIAL), r_low.fma(r, r_low)))


def _exp_less_one(x: Real) -> Double:
    power, (r, r_low) = _doublings(x)
    total, total_low = _sum(power - 1, power * r)
    return _sum(total, power.fma(r_low, total_low))


def exp(x: Real) -> tuple[Real, ir.Value]:
    power, (r, r_low) = _doublings(x)
    return ((r + r_low) + 1) * power, abs(x) < 700


def expm1(x: Real) -> tuple[Real, ir.Value]:
    return _exp_less_one(x)[0], abs(x) < 36


def sinh(x: Real) -> tuple[Real, ir.Value]:
    rise, rise_low = _exp_less_one(abs(x))
    whole, whole_low = _sum(x.constant(1), rise)
    fall, fall_low = _quotient((rise, rise_low), (whole, whole_low + rise_low))
    return ((rise + (fall + (rise_low + fall_low))) * 0.5).with_sign_of(x), abs(x) < 36


def cosh(x: Real) -> tuple[Real, ir.Value]:
    rise, holds = exp(abs(x))
    return rise.fma(0.5, x.constant(0.5) / rise), holds


def tanh(x: Real) -> tuple[Real, ir.Value]:
    rise, rise_low = _exp_less_one((abs(x) * 2).where(abs(x) < 20, 40))
    whole, whole_low = _sum(x.constant(2), rise)
    ratio, ratio_low = _quotient((rise, rise_low), (whole, whole_low + rise_low))
    value = ratio + ratio_low
    return value.with_sign_of(x), abs(x) < math.inf


def _logarithm(x: Real) -> Double:
    """With x = 2^k (1 + f) and s = f / (2 + f), it is k ln 2 + 2 atanh s."""
    root_half = x.constant(math.sqrt(0.5))
    exponent = x.on_bits("sub", root_half).on_bits("ashr", 52)
    k = exponent.on_bits("add", x.constant(_ROUNDER)) - _ROUNDER
    f = x.on_bits("sub", exponent.on_bits("shl", 52)) - 1
    s = f / (f + 2)
    half_square, tail = f * f * 0.5, s * s * (s * s).series(_LOGARITHM)
    whole = k * _LN_2[0]
    total, total_low = _sum(whole, f)
    small = k.fma(_LN_2[1], k.fma(_LN_2[0], -whole)) + total_low
    return total, s.fma(half_square + tail, small) - half_square


def _is_normal(x: Real) -> ir.Value:
    return x.between(2.3e-308, math.inf)


def log(x: Real) -> tuple[Real, ir.Value]:
    value, low = _logarithm(x)
    return value + low, _is_normal(x)


def _in_base(x: Real, factor: tuple[float, float]) -> tuple[Real, ir.Value]:
    value, low = _sum(*_logarithm(x))
    return value.fma(factor[0], low.fma(factor[0], value * factor[1])), _is_normal(x)


def log2(x: Real) -> tuple[Real, ir.Value]:
    return _in_base(x, _LOG2_E)


def log10(x: Real) -> tuple[Real, ir.Value]:
    return _in_base(x, _LOG10_E)


def log1p(x: Real) -> tuple[Real, ir.Value]:
    whole, whole_low = _sum(x.constant(1), x)
    value, low = _logarithm(whole)
    return value + (low + whole_low / whole), x.between(-1, 2.0**52)


def atan2(y: Real, x: Real) -> tuple[Real, ir.Value]:
    """The angle is folded into the first sixteenth of a turn, and measured from there."""
    is_steep = abs(y) > abs(x)
    small, large = abs(x).where(is_steep, abs(y)), abs(y).where(is_steep, abs(x))
    is_diagonal, zero = small > large * math.tan(math.pi / 8), x.constant(0)
    top, bottom = _sum(-large, small), _sum(large, small)
    t, t_low = _quotient(
        (top[0].where(is_diagonal, small), top[1].where(is_diagonal, 0)),
        (bottom[0].where(is_diagonal, large), bottom[1].where(is_diagonal, 0)),
    )
    square = t * t
    t_low = (t * square).fma(square.series(_ARCTANGENT), (-t_low).fma(square, t_low))
    quarters, sign = x.constant(0.5).where(is_diagonal, zero), x.constant(1)
    for is_mirrored, mirror in (is_steep, 1), (x.has_sign_bit(), 2):
        quarters, sign = (
            (mirror - quarters).where(is_mirrored, quarters),
            (-sign).where(is_mirrored, sign),
        )
    base = quarters * HALF_PI[0]
    angle, angle_low = _sum(base, t * sign)
    angle_low = quarters.fma(HALF_PI[1], quarters.fma(HALF_PI[0], -base)) + angle_low
    holds = x.builder.and_(
        (large + small).between(1e-150, 1e150),
        x.builder.or_(small > 1e-150, x.builder.not_(small > 0)),
    )
    return (angle + t_low.fma(sign, angle_low)).with_sign_of(y), holds


def atan(x: Real) -> tuple[Real, ir.Value]:
    return atan2(x, x.constant(1))


def remainder(x: Real, period: Real) -> tuple[Real, ir.Value]:
    """Python's ``x % period``, to the last bit."""
    turns = (x / period).floor()
    rest = (-turns).fma(period, x)
    rest = (1 - turns).fma(period, x).where(rest < 0, rest)  # The quotient was rounded up.
    return rest + 0.0, x.builder.and_(abs(turns) < 2.0**50, period.between(1e-290, math.inf))
