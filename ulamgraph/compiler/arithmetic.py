"""Arithmetic on LLVM values, written once for a single float64 and for a vector of them.

Nothing is fused or reordered unless it is written so, which gives every width the same bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from llvmlite import ir
from numba.core import cgutils


@dataclass(frozen=True)
class Real:
    """A float64, or several. Comparisons give LLVM's truth values, for ``where``."""

    builder: ir.IRBuilder
    value: ir.Value

    def _typed(self, element: ir.Type) -> ir.Type:
        width = getattr(self.value.type, "count", None)
        return ir.VectorType(element, width) if width else element

    def _of(self, other: "Real | float") -> ir.Value:
        return other.value if isinstance(other, Real) else self.value.type(float(other))

    def _with(self, value: ir.Value) -> "Real":
        return Real(self.builder, value)

    def _call(self, name: str, *others: "Real | float") -> "Real":
        kind, width = self.value.type, getattr(self.value.type, "count", None)
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(kind, [kind] * (1 + len(others))),
            f"llvm.{name}.{f'v{width}' if width else ''}f64",
        )
        return self._with(self.builder.call(function, [self.value, *map(self._of, others)]))

    def __add__(self, other: "Real | float") -> "Real":
        return self._with(self.builder.fadd(self.value, self._of(other)))

    def __sub__(self, other: "Real | float") -> "Real":
        return self._with(self.builder.fsub(self.value, self._of(other)))

    def __rsub__(self, other: float) -> "Real":
        return self.constant(other) - self

    def __mul__(self, other: "Real | float") -> "Real":
        return self._with(self.builder.fmul(self.value, self._of(other)))

    def __truediv__(self, other: "Real | float") -> "Real":
        return self._with(self.builder.fdiv(self.value, self._of(other)))

    def __neg__(self) -> "Real":
        return self._with(self.builder.fneg(self.value))

    def __abs__(self) -> "Real":
        return self._call("fabs")

    def __lt__(self, other: "Real | float") -> ir.Value:
        return self.builder.fcmp_ordered("<", self.value, self._of(other))

    def __gt__(self, other: "Real | float") -> ir.Value:
        return self.builder.fcmp_ordered(">", self.value, self._of(other))

    def constant(self, number: float) -> "Real":
        return self._with(self._of(number))

    def between(self, low: float, high: float) -> ir.Value:
        return self.builder.and_(self > low, self < high)

    def fma(self, factor: "Real | float", addend: "Real | float") -> "Real":
        """``self * factor + addend``, rounded once."""
        return self._call("fma", factor, addend)

    def floor(self) -> "Real":
        return self._call("floor")

    def with_sign_of(self, other: "Real") -> "Real":
        return self._call("copysign", other)

    def where(self, condition: ir.Value, otherwise: "Real | float") -> "Real":
        return self._with(self.builder.select(condition, self.value, self._of(otherwise)))

    def series(self, coefficients: Sequence[float]) -> "Real":
        """c0 + c1 x + …, with the tail's even and odd terms apart so that neither waits."""
        square, chains = self * self, []
        for terms in coefficients[1::2], coefficients[2::2]:
            chains.append(self.constant(terms[-1]))
            for term in terms[-2::-1]:
                chains[-1] = chains[-1].fma(square, term)
        return chains[1].fma(self, chains[0]).fma(self, coefficients[0])

    def on_bits(self, operation: str, other: "Real | int") -> "Real":
        """One of LLVM's integer operations, such as ``"shl"``, on the bit patterns."""
        whole, build = self._typed(ir.IntType(64)), self.builder
        second = build.bitcast(other.value, whole) if isinstance(other, Real) else whole(other)
        result = getattr(build, operation)(build.bitcast(self.value, whole), second)
        return self._with(build.bitcast(result, self.value.type))

    def has_sign_bit(self) -> ir.Value:
        whole = self._typed(ir.IntType(64))
        return self.builder.icmp_signed("<", self.builder.bitcast(self.value, whole), whole(0))
