"""Emits LLVM code for the rare arguments that the formulas in ``elementary`` do not cover."""

from llvmlite import ir
from numba.core import cgutils

from ulamgraph.compiler.arithmetic import Real
from ulamgraph.compiler.elementary import HALF_PI

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
#: How many bits of 2/π we compute. They cover the largest float64 exponent, and a 192-bit window.
_BITS = 1200


def fallback(name: str, *arguments: Real) -> Real:
    """Return the elementary function ``name`` of scalar ``arguments``, from the C library.

    sin, cos and tan are corrected where the library loses digits.
    """
    if name == "remainder":
        return _remainder(*arguments)
    x, kind = arguments[0], ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
    function = cgutils.get_or_insert_function(x.builder.module, kind, name)
    value = Real(x.builder, x.builder.call(function, [given.value for given in arguments]))
    if name not in ("sin", "cos", "tan"):
        return value
    # For a huge argument next to a zero or a pole, glibc is wrong by several ulp. There the size
    # of the value is the distance to that zero, or one over the distance to that pole.
    distance = _distance_to_quarter_turn(x)
    size = distance.where(abs(value) < 2.0**-27, abs(value))
    return (x.constant(1) / distance).where(abs(value) > 2.0**27, size).with_sign_of(value)


def _remainder(x: Real, period: Real) -> Real:
    """Return Python's ``x % period`` for any two floats. The result has the sign of ``period``."""
    builder = x.builder
    rest = Real(builder, builder.frem(x.value, period.value))
    same_side = (rest + period).where(builder.xor(rest < 0, period < 0), rest)
    is_zero = builder.fcmp_ordered("==", rest.value, _DOUBLE(0))
    return rest.with_sign_of(period).where(is_zero, same_side)


def _two_over_pi() -> int:
    """Return 2/π times 2^_BITS as an integer, from Machin's π/4 = 4 atan(1/5) - atan(1/239)."""
    one = 1 << _BITS + 32

    def arctangent(n: int) -> int:
        """Return atan(1/n) in fixed point, from its Taylor series."""
        return sum((-1) ** k * (one // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(300))

    return (one << _BITS) // (8 * arctangent(5) - 2 * arctangent(239))


def _distance_to_quarter_turn(x: Real) -> Real:
    """Return the distance from a large x to the nearest multiple of π/2.

    This is Payne and Hanek's range reduction. x is an integer times 2^e, so only the bits of 2/π
    from the e-th on contribute to the fractional part of x 2/π.
    """
    builder, long, window = x.builder, ir.IntType(1280), ir.IntType(192)
    bits = builder.bitcast(abs(x).where(abs(x).between(1, float("inf")), 1).value, _WORD)
    mantissa = builder.or_(builder.and_(bits, _WORD(2**52 - 1)), _WORD(2**52))
    shift = builder.sub(_WORD(_BITS - 192 + 1075), builder.lshr(bits, _WORD(52)))
    digits = builder.trunc(builder.lshr(long(_two_over_pi()), builder.zext(shift, long)), window)
    fraction = builder.mul(builder.zext(mantissa, window), digits)
    fraction = builder.select(
        builder.icmp_signed("<", fraction, window(0)), builder.neg(fraction), fraction
    )
    high, low = (
        Real(
            builder,
            builder.uitofp(builder.trunc(builder.lshr(fraction, window(n)), _WORD), _DOUBLE),
        )
        * 2.0 ** (n - 192)
        for n in (128, 64)
    )
    return high.fma(HALF_PI[0], high.fma(HALF_PI[1], low * HALF_PI[0]))
