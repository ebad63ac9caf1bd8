"""Pointers, bit operations and vectors for numba kernels.

All but `permute` is plain LLVM IR, so the same source becomes AVX-512, AVX2, SSE or NEON code.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.registry import cpu_target
from numba.core.typing import Context, Signature
from numba.extending import models, register_model

from gpudep.backends.cpu.jit import Compiled

_, TARGET, _features = cpu_target.target_context.codegen().magic_tuple()
_FEATURES = _features.split(",")

LANES = int(os.environ.get("GPUDEP_LANES", 16 if "+avx512bw" in _FEATURES else 8))
"""32-bit values in a vector. The variable lets tests try each width on any processor."""

_PERMUTES = {8: ("+avx2", "avx2.permd"), 16: ("+avx512f", "avx512.permvar.si.512")}

Values = Sequence[ir.Value]
Emit = Callable[..., ir.Value]
Typed = tuple[Signature, Emit] | None
"""What an intrinsic gives for the types of its arguments: its signature, and what writes it.
None refuses those types."""

_I32, _I64 = ir.IntType(32), ir.IntType(64)
# Callers omit the first parameter of an intrinsic, which no type checker can know.
intrinsic: Any = extending.intrinsic
_intrinsic: Any = intrinsic(prefer_literal=True)


class Vector(types.Type):
    def __init__(self, dtype: types.Type, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _from_lanes(builder: ir.IRBuilder, lanes: list[ir.Value]) -> ir.Value:
    vector = ir.Constant(ir.VectorType(lanes[0].type, len(lanes)), ir.Undefined)
    for at, lane in enumerate(lanes):
        vector = builder.insert_element(vector, lane, _I32(at))
    return vector


def _spread(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type, like: Vector
) -> ir.Value:
    """`value` as a vector: itself, or a scalar in every lane."""
    if isinstance(kind, Vector):
        return value
    first = _from_lanes(builder, [context.cast(builder, value, kind, like.dtype)])
    zeros = ir.Constant(ir.VectorType(_I32, like.width), None)
    return builder.shuffle_vector(first, first, zeros)


@intrinsic
def pointer(_: Context, array: types.Array) -> Typed:
    """The start of a contiguous array. Indexing a pointer skips the test for negative indices."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def advance(_: Context, base: types.CPointer, steps: types.Type) -> Typed:
    return base(base, types.int64), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@intrinsic
def at_address(_: Context, address: types.Type, like: types.CPointer) -> Typed:
    """A pointer of the type of `like`, to memory that the caller keeps alive."""
    return like(types.int64, like), lambda _, builder, __, args: builder.inttoptr(
        args[0], args[1].type
    )


@intrinsic
def narrow(_: Context, value: types.Type, like: types.CPointer) -> Typed:
    """`value` wrapped into the type that the pointer `like` holds."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return context.cast(builder, arguments[0], types.int64, like.dtype)

    return like.dtype(types.int64, like), emit


def _bit_function(name: str, *flags: bool) -> Compiled:
    def typed(_: Context, word: types.Type) -> Typed:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
        ) -> ir.Value:
            constants = [ir.IntType(1)(flag) for flag in flags]
            return _call(builder, f"llvm.{name}.i64", _I64, arguments[0], *constants)

        return types.int64(types.int64), emit

    typed.__name__ = name
    return intrinsic(typed)


# Bit sets are int64 throughout: numba turns a mix of signed and unsigned into floats.
popcount = _bit_function("ctpop")
trailing_zeros = _bit_function("cttz", False)
leading_zeros = _bit_function("ctlz", False)
reverse_bits = _bit_function("bitreverse")


@intrinsic
def shift_right(_: Context, word: types.Type, steps: types.Type) -> Typed:
    """A shift that brings in zeros."""
    signature = types.int64(types.int64, types.int64)
    return signature, lambda _, builder, __, args: builder.lshr(*args)


@intrinsic
def divide(_: Context, top: types.Type, bottom: types.Type) -> Typed:
    """The quotient of two numbers below 2^32, without Python's care for signs and zero."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return builder.zext(builder.udiv(*(builder.trunc(a, _I32) for a in arguments)), _I64)

    return types.int64(types.int64, types.int64), emit


@intrinsic
def choose(_: Context, condition: types.Type, yes: types.Type, no: types.Type) -> Typed:
    """A choice with no branch, for conditions that no processor can predict."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), emit


@_intrinsic
def load(_: Context, base: types.CPointer, at: types.Type, width: types.IntegerLiteral) -> Typed:
    if not isinstance(width, types.IntegerLiteral):
        return None
    kind = Vector(base.dtype, width.literal_value)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        vector = context.get_value_type(kind)
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), vector.as_pointer())
        return builder.load(address, align=1, typ=vector)

    return kind(base, types.int64, width), emit


@intrinsic
def store(_: Context, base: types.CPointer, at: types.Type, vector: Vector) -> Typed:
    if vector.dtype != base.dtype:
        return None

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> None:
        address = builder.gep(arguments[0], [arguments[1]])
        builder.store(arguments[2], builder.bitcast(address, arguments[2].type.as_pointer()), 1)

    return types.void(base, types.int64, vector), emit


@_intrinsic
def load_indices(
    _: Context, base: types.CPointer, at: types.Type, width: types.IntegerLiteral
) -> Typed:
    """Indices for `gather`, held in scalar registers."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    kind = types.UniTuple(types.int64, width.literal_value)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        first = builder.gep(arguments[0], [arguments[1]])
        loaded = [builder.load(builder.gep(first, [_I64(lane)])) for lane in range(kind.count)]
        wide = [context.cast(builder, index, base.dtype, types.int64) for index in loaded]
        return context.make_tuple(builder, kind, wide)

    return kind(base, types.int64, width), emit


@intrinsic
def gather(_: Context, table: types.CPointer, indices: Vector, sign: types.IntegerLiteral) -> Typed:
    """`table[sign * indices[i]]` for each lane. Plain loads beat the gather instruction."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        places = [builder.mul(i, arguments[2]) for i in cgutils.unpack_tuple(builder, arguments[1])]
        return _from_lanes(builder, [builder.load(builder.gep(arguments[0], [p])) for p in places])

    return Vector(table.dtype, indices.count)(table, indices, types.int64), emit


@intrinsic
def look_up(_: Context, table: types.CPointer, indices: Vector) -> Typed:
    """`gather`, for indices that are in a vector."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        # Two indices leave the vector at a time.
        twos = builder.bitcast(arguments[1], ir.VectorType(_I64, indices.width // 2))
        places = []
        for at in range(indices.width // 2):
            both = builder.extract_element(twos, _I32(at))
            places += [builder.and_(both, _I64(2**32 - 1)), builder.lshr(both, _I64(32))]
        return _from_lanes(builder, [builder.load(builder.gep(arguments[0], [p])) for p in places])

    return Vector(table.dtype, indices.width)(table, indices), emit


def _permute_instruction(dtype: types.Integer, width: int) -> str | None:
    feature, name = _PERMUTES[width]
    return f"llvm.x86.{name}" if feature in _FEATURES and dtype.bitwidth == 32 else None


@intrinsic
def permutes_quickly(_: Context, base: types.CPointer) -> Typed:
    """Whether `permute` is one instruction, for a vector of what `base` points to."""
    quick = _permute_instruction(base.dtype, LANES) is not None
    return types.boolean(base), lambda *_: ir.IntType(1)(quick)


@intrinsic
def permute(_: Context, vector: Vector, indices: Vector) -> Typed:
    """`vector[indices[i] % width]` for each lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        if name := _permute_instruction(vector.dtype, vector.width):
            return _call(builder, name, arguments[0].type, *arguments)
        wrapped = builder.and_(
            arguments[1], ir.Constant(arguments[1].type, [vector.width - 1] * vector.width)
        )
        places = [builder.extract_element(wrapped, _I32(i)) for i in range(vector.width)]
        return _from_lanes(builder, [builder.extract_element(arguments[0], p) for p in places])

    return vector(vector, indices), emit


def _lanewise(name: str, on_integers: Emit, on_floats: Emit | None = None) -> Compiled:
    """An operation on a vector and another vector or a scalar."""

    def typed(_: Context, left: Vector, right: types.Type) -> Typed:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
        ) -> ir.Value:
            other = _spread(context, builder, arguments[1], right, left)
            operation = on_floats if isinstance(left.dtype, types.Float) else on_integers
            assert operation is not None
            return operation(builder, arguments[0], other)

        return left(left, right), emit

    typed.__name__ = name
    return intrinsic(typed)


def fused(name: str) -> Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


add = _lanewise("add", ir.IRBuilder.add, fused("fadd"))
subtract = _lanewise("subtract", ir.IRBuilder.sub, fused("fsub"))
multiply = _lanewise("multiply", ir.IRBuilder.mul, fused("fmul"))
mask = _lanewise("mask", ir.IRBuilder.and_)
either = _lanewise("either", ir.IRBuilder.or_)
toggle = _lanewise("toggle", ir.IRBuilder.xor)
shift_up = _lanewise("shift_up", ir.IRBuilder.shl)
shift_down = _lanewise("shift_down", ir.IRBuilder.lshr)
# These two give -1 in the lanes where they hold, and 0 in the others.
below = _lanewise(
    "below", lambda builder, a, b: builder.sext(builder.icmp_signed("<", a, b), a.type)
)
equal = _lanewise(
    "equal", lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), a.type)
)
maximum = _lanewise(
    "maximum",
    lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b),
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b),
)
fill = _lanewise("fill", lambda _, __, b: b, lambda _, __, b: b)
"""A vector like the first argument, with the second in every lane."""


def _of_each_lane(name: str, instruction: str) -> Compiled:
    def typed(_: Context, vector: Vector) -> Typed:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
        ) -> ir.Value:
            full_name = f"llvm.{instruction}.v{vector.width}i{vector.dtype.bitwidth}"
            return _call(builder, full_name, arguments[0].type, arguments[0])

        return vector(vector), emit

    typed.__name__ = name
    return intrinsic(typed)


popcounts = _of_each_lane("popcounts", "ctpop")
reversed_bits = _of_each_lane("reversed_bits", "bitreverse")


@intrinsic
def highest_bits(_: Context, vector: Vector) -> Typed:
    """The place of each 32-bit lane's highest bit, for lanes from 1 to 2^24."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        kind = arguments[0].type
        floats = builder.sitofp(arguments[0], ir.VectorType(ir.FloatType(), vector.width))
        biased = builder.lshr(builder.bitcast(floats, kind), ir.Constant(kind, [23] * vector.width))
        return builder.sub(biased, ir.Constant(kind, [127] * vector.width))

    return vector(vector), emit


@intrinsic
def where_below(
    _: Context, keys: Vector, bound: types.Type, yes: types.Type, no: types.Type
) -> Typed:
    """`yes` in the lanes whose key is below `bound`, and `no` in the others."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        limit = _spread(context, builder, arguments[1], bound, keys)
        return builder.select(builder.icmp_signed("<", arguments[0], limit), *arguments[2:])

    return yes(keys, bound, yes, no), emit


@intrinsic
def bits_below(_: Context, vector: Vector, bound: types.Type) -> Typed:
    """A bit for each lane, set where it is below `bound`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        limit = _spread(context, builder, arguments[1], bound, vector)
        floats = isinstance(vector.dtype, types.Float)
        below = (builder.fcmp_ordered if floats else builder.icmp_signed)("<", arguments[0], limit)
        return builder.zext(builder.bitcast(below, ir.IntType(vector.width)), _I64)

    return types.int64(vector, bound), emit


@intrinsic
def largest(_: Context, vector: Vector) -> Typed:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        name = f"llvm.vector.reduce.smax.v{vector.width}i{vector.dtype.bitwidth}"
        return _call(builder, name, arguments[0].type.element, arguments[0])

    return vector.dtype(vector), emit


def _folding(name: str, combine: Emit) -> Compiled:
    """Combines the lanes of a vector of floats, always in the same order."""

    def typed(_: Context, vector: Vector) -> Typed:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
        ) -> ir.Value:
            rest = arguments[0]
            while (half := rest.type.count // 2) > 0:
                parts = [
                    ir.Constant(ir.VectorType(_I32, half), list(range(at, at + half)))
                    for at in (0, half)
                ]
                rest = combine(
                    builder, *(builder.shuffle_vector(rest, rest, part) for part in parts)
                )
            return builder.extract_element(rest, _I32(0))

        return vector.dtype(vector), emit

    typed.__name__ = name
    return intrinsic(typed)


total = _folding("total", ir.IRBuilder.fadd)
product = _folding("product", ir.IRBuilder.fmul)
greatest = _folding(
    "greatest", lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)


@intrinsic
def hash32(_: Context, vector: Vector) -> Typed:
    """The finaliser of MurmurHash3, in each 32-bit lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        z = arguments[0]
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
            z = builder.xor(z, builder.lshr(z, ir.Constant(z.type, [shift] * vector.width)))
            z = builder.mul(z, ir.Constant(z.type, [factor] * vector.width))
        return z

    return vector(vector), emit


@intrinsic
def scale_down(_: Context, bits: Vector, ranges: Vector) -> Typed:
    """The high half of each unsigned 32-bit product: random bits scaled into [0, range)."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        wide = ir.VectorType(_I64, bits.width)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        high = builder.lshr(product, ir.Constant(wide, [32] * bits.width))
        return builder.trunc(high, arguments[0].type)

    return bits(bits, ranges), emit


@_intrinsic
def counting(_: Context, width: types.IntegerLiteral) -> Typed:
    """0, 1, 2, ... in 32-bit lanes."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = list(range(width.literal_value))
    constant = ir.Constant(ir.VectorType(_I32, len(lanes)), lanes)
    return Vector(types.int32, len(lanes))(width), lambda *_: constant
