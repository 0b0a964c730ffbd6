"""Emits LLVM code for the elementary functions. It has no branches, so that it vectorises.

Each public function returns its value, and the condition under which that value is accurate to 2
ulp. For other arguments (huge, tiny or infinite), ``elementary_fallbacks`` takes over. A pair of
variables named ``x, x_low`` is a double-double number, whose value is their sum.
"""

import math

from llvmlite import ir

from ulamgraph.compiler.arithmetic import Real

#: A double-double number: the unevaluated sum of a high part and a much smaller low part.
Double = tuple[Real, Real]

# Each of these constants is the sum of its parts, which has more digits than one float64.
HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LN_2 = (0.6931471805599453, 2.3190468138462996e-17)
_LOG2_E = (1.4426950408889634, 2.0355273740931033e-17)
_LOG10_E = (0.4342944819032518, 1.098319650216765e-17)
#: Adding this rounds a float to an integer, and leaves that integer in the float's lowest bits.
_ROUNDER = 1.5 * 2.0**52

#: Taylor coefficients of (sin r - r) / r³, in powers of r².
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
#: Taylor coefficients of (cos r - 1) / r², in powers of r².
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]
#: Taylor coefficients of (exp r - 1 - r) / r², in powers of r.
_EXPONENTIAL = [1 / math.factorial(k) for k in range(2, 14)]
#: Taylor coefficients of 2 (atanh s - s) / s³, in powers of s².
_LOGARITHM = [2 / (2 * k + 1) for k in range(1, 11)]
#: Taylor coefficients of (atan t - t) / t³, in powers of t².
_ARCTANGENT = [(-1) ** k / (2 * k + 1) for k in range(1, 21)]


def _two_sum(large: Real, small: Real) -> Double:
    """Return the rounded sum and its rounding error, which is exact if |large| ≥ |small|."""
    total = large + small
    return total, (large - total) + small


def _quotient(numerator: Double, denominator: Double) -> Double:
    """Divide one double-double number by another."""
    inverse = numerator[0].constant(1) / denominator[0]
    ratio = numerator[0] * inverse
    return ratio, (-ratio).fma(
        denominator[1], (-ratio).fma(denominator[0], numerator[0]) + numerator[1]
    ) * inverse


def _reduced_sin_cos(x: Real) -> tuple[Real, Double, Double]:
    """Write x = k π/2 + r with the nearest integer k, and return k, sin r and cos r.

    k comes as the float k + ``_ROUNDER``, whose lowest bits hold the integer.
    """
    turns = x.fma(2 / math.pi, _ROUNDER)
    minus_k = _ROUNDER - turns
    correction = minus_k * HALF_PI[1]
    r, r_low = _two_sum(minus_k.fma(HALF_PI[0], x), correction)
    r_low = minus_k.fma(HALF_PI[2], r_low + minus_k.fma(HALF_PI[1], -correction))
    square = r * r
    sine = r, (r * square).fma(square.polynomial(_SINE), r_low)
    return turns, sine, (x.constant(1), square.fma(square.polynomial(_COSINE), -(r * r_low)))


def _shifted_sine(x: Real, quarter_turns: int) -> tuple[Real, ir.Value]:
    """Return sin(x + quarter_turns π/2), and the condition under which it is accurate."""
    turns, sine, cosine = _reduced_sin_cos(x)
    turns = turns + quarter_turns if quarter_turns else turns
    is_odd = turns.on_bits("shl", 63).has_sign_bit()
    sign = turns.on_bits("lshr", 1).on_bits("shl", 63)
    value = (cosine[0] + cosine[1]).where(is_odd, sine[0] + sine[1])
    return value.on_bits("xor", sign), abs(x) < 2.0**30


def sin(x: Real) -> tuple[Real, ir.Value]:
    return _shifted_sine(x, 0)


def cos(x: Real) -> tuple[Real, ir.Value]:
    return _shifted_sine(x, 1)


def tan(x: Real) -> tuple[Real, ir.Value]:
    turns, sine, cosine = _reduced_sin_cos(x)
    is_odd = turns.on_bits("shl", 63).has_sign_bit()
    pairs = zip(_two_sum(*sine), _two_sum(*cosine), strict=True)
    high, low = (((-c).where(is_odd, s), s.where(is_odd, c)) for s, c in pairs)
    ratio, ratio_low = _quotient((high[0], low[0]), (high[1], low[1]))
    return ratio + ratio_low, abs(x) < 2.0**30


def _reduced_exp(x: Real) -> tuple[Real, Double]:
    """Write x = k ln 2 + r with the nearest integer k, and return 2^k and exp(r) - 1."""
    rounded = x.fma(_LOG2_E[0], _ROUNDER)
    minus_k = _ROUNDER - rounded
    r, r_low = _two_sum(minus_k.fma(_LN_2[0], x), minus_k * _LN_2[1])
    power = rounded.on_bits("add", 1023).on_bits("shl", 52)
    return power, (r, (r * r).fma(r.polynomial(_EXPONENTIAL), r_low.fma(r, r_low)))


def _exp_minus_one(x: Real) -> Double:
    """Return exp(x) - 1 as a double-double number."""
    power, (r, r_low) = _reduced_exp(x)
    total, total_low = _two_sum(power - 1, power * r)
    return _two_sum(total, power.fma(r_low, total_low))


def exp(x: Real) -> tuple[Real, ir.Value]:
    power, (r, r_low) = _reduced_exp(x)
    return ((r + r_low) + 1) * power, abs(x) < 700


def expm1(x: Real) -> tuple[Real, ir.Value]:
    return _exp_minus_one(x)[0], abs(x) < 36


def sinh(x: Real) -> tuple[Real, ir.Value]:
    growth, growth_low = _exp_minus_one(abs(x))
    total, total_low = _two_sum(x.constant(1), growth)
    decay, decay_low = _quotient((growth, growth_low), (total, total_low + growth_low))
    return ((growth + (decay + (growth_low + decay_low))) * 0.5).with_sign_of(x), abs(x) < 36


def cosh(x: Real) -> tuple[Real, ir.Value]:
    growth, is_valid = exp(abs(x))
    return growth.fma(0.5, x.constant(0.5) / growth), is_valid


def tanh(x: Real) -> tuple[Real, ir.Value]:
    growth, growth_low = _exp_minus_one((abs(x) * 2).where(abs(x) < 20, 40))
    total, total_low = _two_sum(x.constant(2), growth)
    ratio, ratio_low = _quotient((growth, growth_low), (total, total_low + growth_low))
    return (ratio + ratio_low).with_sign_of(x), abs(x) < math.inf


def _logarithm(x: Real) -> Double:
    """Return ln x as a leading term and a correction, which add up to it.

    With x = 2^k (1 + f) and s = f / (2 + f), ln x = k ln 2 + 2 atanh s.
    """
    root_half = x.constant(math.sqrt(0.5))
    exponent = x.on_bits("sub", root_half).on_bits("ashr", 52)
    k = exponent.on_bits("add", x.constant(_ROUNDER)) - _ROUNDER
    f = x.on_bits("sub", exponent.on_bits("shl", 52)) - 1
    s = f / (f + 2)
    half_square, tail = f * f * 0.5, s * s * (s * s).polynomial(_LOGARITHM)
    k_ln_2 = k * _LN_2[0]
    total, total_low = _two_sum(k_ln_2, f)
    small = k.fma(_LN_2[1], k.fma(_LN_2[0], -k_ln_2)) + total_low
    return total, s.fma(half_square + tail, small) - half_square


def _is_normal(x: Real) -> ir.Value:
    """Return the condition that x is positive, finite, and above the subnormal range."""
    return x.between(2.3e-308, math.inf)


def log(x: Real) -> tuple[Real, ir.Value]:
    value, low = _logarithm(x)
    return value + low, _is_normal(x)


def _scaled_logarithm(x: Real, factor: tuple[float, float]) -> tuple[Real, ir.Value]:
    """Return ln x times the double-double ``factor``, and the condition that it is accurate."""
    value, low = _two_sum(*_logarithm(x))
    return value.fma(factor[0], low.fma(factor[0], value * factor[1])), _is_normal(x)


def log2(x: Real) -> tuple[Real, ir.Value]:
    return _scaled_logarithm(x, _LOG2_E)


def log10(x: Real) -> tuple[Real, ir.Value]:
    return _scaled_logarithm(x, _LOG10_E)


def log1p(x: Real) -> tuple[Real, ir.Value]:
    total, total_low = _two_sum(x.constant(1), x)
    value, low = _logarithm(total)
    return value + (low + total_low / total), x.between(-1, 2.0**52)


def atan2(y: Real, x: Real) -> tuple[Real, ir.Value]:
    """Return the angle of the point (x, y), and the condition under which it is accurate.

    The angle is measured from the nearest multiple of π/4, so the series sees at most tan(π/8).
    """
    is_steep = abs(y) > abs(x)
    small, large = abs(x).where(is_steep, abs(y)), abs(y).where(is_steep, abs(x))
    is_diagonal, zero = small > large * math.tan(math.pi / 8), x.constant(0)
    top, bottom = _two_sum(-large, small), _two_sum(large, small)
    t, t_low = _quotient(
        (top[0].where(is_diagonal, small), top[1].where(is_diagonal, 0)),
        (bottom[0].where(is_diagonal, large), bottom[1].where(is_diagonal, 0)),
    )
    square = t * t
    t_low = (t * square).fma(square.polynomial(_ARCTANGENT), (-t_low).fma(square, t_low))
    quarters, sign = x.constant(0.5).where(is_diagonal, zero), x.constant(1)
    for is_mirrored, mirror in (is_steep, 1), (x.has_sign_bit(), 2):
        quarters = (mirror - quarters).where(is_mirrored, quarters)
        sign = (-sign).where(is_mirrored, sign)
    base = quarters * HALF_PI[0]
    angle, angle_low = _two_sum(base, t * sign)
    angle_low = quarters.fma(HALF_PI[1], quarters.fma(HALF_PI[0], -base)) + angle_low
    is_valid = x.builder.and_(
        (large + small).between(1e-150, 1e150),
        x.builder.or_(small > 1e-150, x.builder.not_(small > 0)),
    )
    return (angle + t_low.fma(sign, angle_low)).with_sign_of(y), is_valid


def atan(x: Real) -> tuple[Real, ir.Value]:
    return atan2(x, x.constant(1))


def remainder(x: Real, period: Real) -> tuple[Real, ir.Value]:
    """Return Python's ``x % period`` to the last bit, and the condition under which that holds."""
    turns = (x / period).floor()
    rest = (-turns).fma(period, x)
    rest = (1 - turns).fma(period, x).where(rest < 0, rest)  # The quotient was rounded up.
    return rest + 0.0, x.builder.and_(abs(turns) < 2.0**50, period.between(1e-290, math.inf))
