"""What an elementary function does with the rare arguments that its formula does not cover."""

from llvmlite import ir
from numba.core import cgutils

from ulamgraph.compiler.arithmetic import Real
from ulamgraph.compiler.elementary import HALF_PI

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
#: Bits of 2/π: enough for the largest float64, and 192 more.
_BITS = 1200


def fallback(name: str, *arguments: Real) -> Real:
    """For single numbers. It is the C library's value, mended where that loses digits."""
    if name == "remainder":
        return _remainder(*arguments)
    x, kind = arguments[0], ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
    function = cgutils.get_or_insert_function(x.builder.module, kind, name)
    value = Real(x.builder, x.builder.call(function, [given.value for given in arguments]))
    if name not in ("sin", "cos", "tan"):
        return value
    # Next to a zero or a pole of a huge argument, glibc is several ulp out.
    distance = _from_a_quarter_turn(x)
    size = distance.where(abs(value) < 2.0**-27, abs(value))
    return (x.constant(1) / distance).where(abs(value) > 2.0**27, size).with_sign_of(value)


def _remainder(x: Real, period: Real) -> Real:
    builder = x.builder
    rest = Real(builder, builder.frem(x.value, period.value))
    same_side = (rest + period).where(builder.xor(rest < 0, period < 0), rest)
    is_zero = builder.fcmp_ordered("==", rest.value, _DOUBLE(0))
    return rest.with_sign_of(period).where(is_zero, same_side)


def _two_over_pi() -> int:
    """Times 2^_BITS, from Machin's formula π/4 = 4 atan(1/5) - atan(1/239)."""
    one = 1 << _BITS + 32

    def arctangent(n: int) -> int:
        return sum((-1) ** k * (one // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(300))

    return (one << _BITS) // (8 * arctangent(5) - 2 * arctangent(239))


def _from_a_quarter_turn(x: Real) -> Real:
    """The distance from a large x to the nearest multiple of π/2, by Payne and Hanek's method.

    x is a whole number times 2^e, so only the bits of 2/π from the e-th on give x 2/π a fraction.
    """
    builder, long, window = x.builder, ir.IntType(1280), ir.IntType(192)
    bits = builder.bitcast(abs(x).where(abs(x).between(1, float("inf")), 1).value, _WORD)
    whole = builder.or_(builder.and_(bits, _WORD(2**52 - 1)), _WORD(2**52))
    shift = builder.sub(_WORD(_BITS - 192 + 1075), builder.lshr(bits, _WORD(52)))
    digits = builder.trunc(builder.lshr(long(_two_over_pi()), builder.zext(shift, long)), window)
    part = builder.mul(builder.zext(whole, window), digits)
    part = builder.select(builder.icmp_signed("<", part, window(0)), builder.neg(part), part)
    high, low = (
        Real(builder, builder.uitofp(builder.trunc(builder.lshr(part, window(n)), _WORD), _DOUBLE))
        * 2.0 ** (n - 192)
        for n in (128, 64)
    )
    return high.fma(HALF_PI[0], high.fma(HALF_PI[1], low * HALF_PI[0]))
