"""Logarithms and exponentials of vectors, by polynomials."""

import math
from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from gpudep.backends.cpu.simd import Typed, Values, Vector, fused, intrinsic

_plus, _times = fused("fadd"), fused("fmul")

LOG2_ERROR = 7e-4
# The cubic nearest to log2 on [1, 2], less the exponent's bias.
_LOG2 = (0.15824870, -1.05187502, 3.04788415, -2.15362071 - 127)
_EXP2 = [math.log(2) ** power / math.factorial(power) for power in range(6, -1, -1)]


def _each(like: ir.Value, value: float) -> ir.Constant:
    return ir.Constant(like, [value] * like.count)


def _polynomial(builder: ir.IRBuilder, terms: Sequence[float], x: ir.Value) -> ir.Value:
    total = _each(x.type, terms[0])
    for term in terms[1:]:
        total = _plus(builder, _times(builder, total, x), _each(x.type, term))
    return total


@intrinsic
def a_log2_a(_: Context, counts: Vector) -> Typed:
    """a log2 a in float32 for 32-bit counts. The logarithm is right to `LOG2_ERROR`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        whole, real = arguments[0].type, ir.VectorType(ir.FloatType(), counts.width)
        a = builder.sitofp(arguments[0], real)
        bits = builder.bitcast(a, whole)
        fraction = builder.or_(builder.and_(bits, _each(whole, 2**23 - 1)), _each(whole, 127 << 23))
        log = _polynomial(builder, _LOG2, builder.bitcast(fraction, real))
        exponent = builder.sitofp(builder.lshr(bits, _each(whole, 23)), real)
        return _times(builder, a, _plus(builder, log, exponent))

    return Vector(types.float32, counts.width)(counts), emit


@intrinsic
def falling_exp(_: Context, vector: Vector) -> Typed:
    """exp of float32 values up to 0. It never falls below 2^-100."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        real, whole = arguments[0].type, ir.VectorType(ir.IntType(32), vector.width)
        x, lowest = builder.fmul(arguments[0], _each(real, 1 / math.log(2))), _each(real, -100.0)
        x = builder.select(builder.fcmp_ordered(">", x, lowest), x, lowest)
        nearest = builder.fptosi(builder.fsub(x, _each(real, 0.5)), whole)
        rest = _polynomial(builder, _EXP2, builder.fsub(x, builder.sitofp(nearest, real)))
        raised = builder.add(builder.bitcast(rest, whole), builder.shl(nearest, _each(whole, 23)))
        return builder.bitcast(raised, real)

    return vector(vector), emit
