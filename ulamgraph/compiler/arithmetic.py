"""Emits LLVM arithmetic, with the same Python code for one float64 and for a vector of them.

No operation is fused or reordered unless the code says so. Every vector width therefore gives the
same bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from llvmlite import ir
from numba.core import cgutils


def call_llvm(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    """Emit a call to the intrinsic ``llvm.<name>``, whose arguments and result have one type."""
    kind = values[0].type
    prefix = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
    symbol = f"llvm.{name}.{prefix}{getattr(kind, 'element', kind).intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), values)


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, width: int) -> ir.Value:
    """Return an LLVM vector that holds ``width`` copies of ``scalar``."""
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(scalar.type, width)(None), scalar, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, width)(None))


@dataclass(frozen=True)
class Real:
    """An LLVM float64, or a vector of them, whose Python operators emit LLVM instructions.

    A comparison returns an LLVM boolean, or a vector of them, which ``where`` accepts.
    """

    builder: ir.IRBuilder
    value: ir.Value

    def _integer_type(self) -> ir.Type:
        """Return the 64-bit integer type that has as many lanes as this value."""
        width = getattr(self.value.type, "count", None)
        return ir.VectorType(ir.IntType(64), width) if width else ir.IntType(64)

    def _operand(self, other: "Real | float") -> ir.Value:
        """Return ``other`` as an LLVM value. A Python number is copied to every lane."""
        return other.value if isinstance(other, Real) else self.value.type(float(other))

    def _wrap(self, value: ir.Value) -> "Real":
        """Return the LLVM ``value`` as a ``Real`` with the same builder."""
        return Real(self.builder, value)

    def _call(self, name: str, *others: "Real | float") -> "Real":
        """Apply the LLVM intrinsic ``name``, such as ``"floor"``, to this value and ``others``."""
        return self._wrap(call_llvm(self.builder, name, self.value, *map(self._operand, others)))

    def __add__(self, other: "Real | float") -> "Real":
        return self._wrap(self.builder.fadd(self.value, self._operand(other)))

    def __sub__(self, other: "Real | float") -> "Real":
        return self._wrap(self.builder.fsub(self.value, self._operand(other)))

    def __rsub__(self, other: float) -> "Real":
        return self.constant(other) - self

    def __mul__(self, other: "Real | float") -> "Real":
        return self._wrap(self.builder.fmul(self.value, self._operand(other)))

    def __truediv__(self, other: "Real | float") -> "Real":
        return self._wrap(self.builder.fdiv(self.value, self._operand(other)))

    def __neg__(self) -> "Real":
        return self._wrap(self.builder.fneg(self.value))

    def __abs__(self) -> "Real":
        return self._call("fabs")

    def __lt__(self, other: "Real | float") -> ir.Value:
        return self.builder.fcmp_ordered("<", self.value, self._operand(other))

    def __gt__(self, other: "Real | float") -> ir.Value:
        return self.builder.fcmp_ordered(">", self.value, self._operand(other))

    def constant(self, number: float) -> "Real":
        """Return ``number`` as a constant that has as many lanes as this value."""
        return self._wrap(self._operand(number))

    def between(self, low: float, high: float) -> ir.Value:
        """Return the condition ``low < self < high``, which is false for NaN."""
        return self.builder.and_(self > low, self < high)

    def fma(self, factor: "Real | float", addend: "Real | float") -> "Real":
        """Return ``self * factor + addend`` as a fused multiply-add, which rounds once."""
        return self._call("fma", factor, addend)

    def floor(self) -> "Real":
        return self._call("floor")

    def with_sign_of(self, other: "Real") -> "Real":
        return self._call("copysign", other)

    def where(self, condition: ir.Value, otherwise: "Real | float") -> "Real":
        """Return this value where ``condition`` is true, and ``otherwise`` elsewhere."""
        return self._wrap(self.builder.select(condition, self.value, self._operand(otherwise)))

    def polynomial(self, coefficients: Sequence[float]) -> "Real":
        """Return c0 + c1 x + c2 x² + …, where x is this value and c the ``coefficients``.

        The odd and the even terms have separate Horner chains, which the processor can overlap.
        """
        square, chains = self * self, []
        for terms in coefficients[1::2], coefficients[2::2]:
            chains.append(self.constant(terms[-1]))
            for term in terms[-2::-1]:
                chains[-1] = chains[-1].fma(square, term)
        return chains[1].fma(self, chains[0]).fma(self, coefficients[0])

    def on_bits(self, operation: str, other: "Real | int") -> "Real":
        """Apply an LLVM integer operation, such as ``"shl"``, to the bit patterns of the floats."""
        integer, builder = self._integer_type(), self.builder
        second = (
            builder.bitcast(other.value, integer) if isinstance(other, Real) else integer(other)
        )
        result = getattr(builder, operation)(builder.bitcast(self.value, integer), second)
        return self._wrap(builder.bitcast(result, self.value.type))

    def has_sign_bit(self) -> ir.Value:
        """Return the condition that the top bit is set, as in a negative number or -0.0."""
        integer = self._integer_type()
        return self.builder.icmp_signed("<", self.builder.bitcast(self.value, integer), integer(0))
