"""Explicit vector arithmetic for kernels.

A value of type `Lanes` is an LLVM vector, which becomes AVX2, AVX-512 or NEON instructions as the CPU
allows. The usual operators work on it lane by lane, and a scalar operand is cast to the lanes' type.
There is no scalar remainder loop, so a lane's result never depends on its position or its companions.

`load`, `store`, `at` and `put` index the flat memory of a C-contiguous array, and check nothing.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, lower_builtin, models, overload, register_model, type_callable

LANES = 8
WIDE = 32  # Four registers at once, to hide the latency of long chains of arithmetic.
FULL = 16 if "+avx512f" in binding.get_host_cpu_features().flatten() else 8  # One register of float32.
# Two registers, for a matrix product that must keep eight sums in registers on any CPU.
DOUBLE = 2 * FULL
GROUP = 16  # The most targets that are kriged jointly, one in each lane.

Vector = Any  # How kernels annotate a value of type Lanes.
_I32 = ir.IntType(32)


class Lanes(types.Type):
    """The numba type of a SIMD vector that holds `width` numbers of one `dtype`."""

    def __init__(self, dtype: Any, width: int):
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}x{width})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    """The data model that tells numba to hold `Lanes` as an LLVM vector."""

    def __init__(self, manager: Any, lanes: Lanes):
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    """Emit code that copies a scalar into all lanes of the type `wanted`. Lanes are passed on unchanged."""
    if isinstance(given, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, wanted.width), None))


def _common(*operands: Any) -> Lanes | None:
    """Return the one `Lanes` type among the operands' types, or None if there is none or several."""
    vectors = {operand for operand in operands if isinstance(operand, Lanes)}
    return vectors.pop() if len(vectors) == 1 else None


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, list[Any]]:
    """Return the lanes' element type, and the operands with any scalars spread over the lanes."""
    lanes: Any = _common(*kinds)
    return lanes.dtype, [_spread(context, builder, *pair, lanes) for pair in zip(values, kinds, strict=True)]


def _call(builder: Any, name: str, values: list[Any]) -> Any:
    """Emit a call of the LLVM intrinsic `name` on vectors of one type."""
    vector = values[0].type
    signature = ir.FunctionType(vector, [vector] * len(values))
    full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), values)


def _compare(builder: Any, dtype: Any, symbol: str, a: Any, b: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(symbol, a, b)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, a, b)


def _define(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    """Teach numba a function of two operands, at least one of them lanes."""

    def typer(a: Any, b: Any) -> Lanes | None:
        lanes = _common(a, b)
        return Lanes(types.boolean, lanes.width) if lanes and gives_mask else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype, (a, b) = _operands(context, builder, signature.args, values)
        return emit(builder, dtype, a, b)

    type_callable(function)(lambda context: typer)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lower)


def _instruction(real: str, whole: str) -> Callable[..., Any]:
    """Return an emitter of the LLVM instruction `real` for floats, or `whole` for integers."""
    return lambda builder, dtype, a, b: getattr(builder, real if dtype in types.real_domain else whole)(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, dtype, a, b: _compare(builder, dtype, symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    """Return an emitter that takes, lane by lane, a where the comparison `a symbol b` holds, and else b."""
    return lambda builder, dtype, a, b: builder.select(_compare(builder, dtype, symbol, a, b), a, b)


for _name, _real, _whole in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),  # Zeros come in from the left, whatever the sign.
):
    for _prefix in ("", "i"):
        _define(getattr(operator, f"__{_prefix}{_name}__"), _instruction(_real, _whole))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _comparison(_symbol), gives_mask=True)


def minimum(a: Vector, b: Vector) -> Vector:
    """Return the smaller of `a` and `b` in each lane. Only kernels can call this."""
    raise TypeError("only kernels can call this")


def maximum(a: Vector, b: Vector) -> Vector:
    """Return the larger of `a` and `b` in each lane. Only kernels can call this."""
    raise TypeError("only kernels can call this")


_define(minimum, _choice("<"))
_define(maximum, _choice(">"))


@overload(maximum)
def _of_scalars(a, b):  # type: ignore[no-untyped-def]  # numba wants the very signature of the lambda.
    """Let kernels call `maximum` on two scalars too, so that one function serves lanes and scalars."""
    return None if _common(a, b) else lambda a, b: max(a, b)


def _pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Emit the address of an item, where `values` start with an array and a flat index."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    return builder.gep(array.data, [context.cast(builder, values[1], kinds[1], types.intp)])


def _read(context: Any, builder: Any, kind: Any, kinds: Any, values: Any) -> Any:
    """Emit a load of the type `kind`, where `values` start with an array and a flat index."""
    pointer = _pointer(context, builder, kinds, values)
    pointer = builder.bitcast(pointer, context.get_value_type(kind).as_pointer())
    return builder.load(pointer, align=kinds[0].dtype.bitwidth // 8)


def _loader(width: int) -> Any:
    """Return an intrinsic that loads `width` items from a flat index of an array, or a scalar for 1."""

    def typer(typing: Any, array: Any, index: Any) -> Any:
        kind = Lanes(array.dtype, width) if width > 1 else array.dtype

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _read(context, builder, kind, signature.args, values)

        return (kind(array, index), emit) if array.layout == "C" else None

    return intrinsic(typer)


at, load, load_wide = _loader(1), _loader(LANES), _loader(WIDE)
load_full, load_double, load_group = _loader(FULL), _loader(DOUBLE), _loader(GROUP)


@intrinsic
def load_like(typing: Any, lanes: Any, array: Any, index: Any) -> Any:
    """Load as many items as `lanes` has from a flat `index`, so that one function serves all widths."""
    kind = Lanes(array.dtype, lanes.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(context, builder, kind, signature.args[1:], values[1:])

    return (kind(lanes, array, index), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes of the array's type, or one scalar, at a flat index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        item = values[2] if isinstance(value, Lanes) else context.cast(builder, values[2], value, array.dtype)
        pointer = builder.bitcast(_pointer(context, builder, signature.args, values), item.type.as_pointer())
        builder.store(item, pointer, align=array.dtype.bitwidth // 8)

    fits = array.layout == "C" and (not isinstance(value, Lanes) or value.dtype == array.dtype)
    return (types.void(array, index, value), emit) if fits else None


put = store


@intrinsic
def like(typing: Any, lanes: Any, scalar: Any) -> Any:
    """Return lanes of the same type as `lanes`, with `scalar` in every one."""
    return lanes(lanes, scalar), lambda context, builder, _, v: _spread(context, builder, v[1], scalar, lanes)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return `a * b + c`, in one instruction where the CPU has it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fmuladd", _operands(context, builder, signature.args, values)[1])

    lanes = _common(a, b, c)
    return (lanes(a, b, c), emit) if lanes else None


@intrinsic
def less_product(typing: Any, c: Any, a: Any, b: Any) -> Any:
    """Return `c - a * b`, in one instruction where the CPU has it."""
    return c(c, a, b), lambda _, builder, __, v: _call(builder, "fmuladd", [builder.fneg(v[1]), v[2], v[0]])


def _unary(name: str) -> Any:
    """Return an intrinsic that applies the LLVM intrinsic `name` to each lane."""
    return intrinsic(lambda typing, a: (a(a), lambda _, builder, __, v: _call(builder, name, list(v))))


sqrt, floor, absolute, count_ones = _unary("sqrt"), _unary("floor"), _unary("fabs"), _unary("ctpop")


@intrinsic
def root(typing: Any, a: Any) -> Any:
    """Return the square root of finite lanes, to within a unit in the last place. It is exact at 0 and 1.

    AVX-512 can estimate it and take one step of Newton's method in a quarter of the time of `sqrt`.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, vector = values[0], values[0].type
        if a != Lanes(types.float32, 16) or "+avx512f" not in context.codegen().magic_tuple()[2]:
            return _call(builder, "sqrt", [x])
        every, half, tiny = ir.IntType(16)(-1), vector([0.5] * 16), vector([1e-30] * 16)
        kind = ir.FunctionType(vector, [vector, vector, every.type])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.rsqrt14.ps.512")
        inverse = builder.call(
            estimate, [builder.select(builder.fcmp_ordered(">", x, tiny), x, tiny), x, every]
        )
        guess = builder.fmul(x, inverse)
        misfit = _call(builder, "fmuladd", [builder.fneg(guess), guess, x])
        return _call(builder, "fmuladd", [misfit, builder.fmul(inverse, half), guess])

    return a(a), emit


@intrinsic
def is_single(typing: Any, lanes: Any) -> Any:
    """Say whether the lanes are float32. The compiler knows the answer, so a branch on it is free."""
    return types.boolean(lanes), lambda *_: ir.IntType(1)(lanes.dtype == types.float32)


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """Return `a` in the lanes where `mask` is true, and `b` in the others."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, signature.args[1:], values[1:])[1])

    lanes = _common(a, b)
    return (lanes(mask, a, b), emit) if lanes else None


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Say whether any lane of the `mask` is true."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(mask.width)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), emit


@intrinsic
def lane_bits(typing: Any, mask: Any) -> Any:
    """Return the mask as an integer, whose lowest bit is the first lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """Return the index, from 0, of an integer's lowest bit that is set."""
    return bits(bits), lambda _, builder, __, v: builder.cttz(v[0], ir.IntType(1)(0))


@intrinsic
def lane_numbers(typing: Any, lanes: Any) -> Any:
    """Return 0, 1, 2 and so on, in as many int32 lanes as `lanes` has."""
    result = Lanes(types.int32, lanes.width)
    return result(lanes), lambda context, *_: context.get_value_type(result)([*range(lanes.width)])


@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    """Return the scalar in the lane with this `index`."""
    return lanes.dtype(lanes, index), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def convert(typing: Any, lanes: Any, kind: Any) -> Any:
    """Return the lanes' numbers cast to a numpy type, or to the type of an array or of other lanes."""
    source, target = lanes.dtype, kind.dtype
    result = Lanes(target, lanes.width)
    real = source in types.real_domain, target in types.real_domain
    if real[0] != real[1]:
        name = "fptosi" if real[0] else "sitofp"
    elif source.bitwidth == target.bitwidth:
        name = "bitcast"
    elif source.bitwidth > target.bitwidth:
        name = "fptrunc" if real[0] else "trunc"
    else:
        name = "fpext" if real[0] else "sext" if source.signed else "zext"

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, name)(values[0], context.get_value_type(result))

    return result(lanes, kind), emit


@intrinsic
def reinterpret(typing: Any, lanes: Any, kind: Any) -> Any:
    """Return the lanes' bits unchanged, read as another numpy type of the same size."""
    result = Lanes(kind.dtype, lanes.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(lanes, kind), emit


@intrinsic
def gather(typing: Any, array: Any, indices: Any) -> Any:
    """Return lanes with the array's items at the flat `indices`, which are lanes too."""
    result = Lanes(array.dtype, indices.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        vector = ir.Constant(context.get_value_type(result), ir.Undefined)
        for position in map(_I32, range(indices.width)):
            item = builder.load(builder.gep(data, [builder.extract_element(values[1], position)]))
            vector = builder.insert_element(vector, item, position)
        return vector

    return (result(array, indices), emit) if array.layout == "C" else None


def _columns(builder: Any, rows: list[Any]) -> list[Any]:
    """Emit a transpose, and return the columns of a matrix whose `rows` are vectors.

    The number of rows is a power of two.
    """
    height, width = len(rows), rows[0].type.count

    def shuffle(a: Any, b: Any, places: range) -> Any:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(places)), list(places)))

    while len(rows) > 1:
        rows = [shuffle(a, b, range(2 * a.type.count)) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    return [shuffle(rows[0], rows[0], range(column, height * width, width)) for column in range(width)]


@intrinsic
def gather_fours(typing: Any, array: Any, indices: Any, start: Any) -> Any:
    """Return four vectors: the array's items at some flat indices, and at those plus 1, 2 and 3.

    The indices are the `LANES` entries of the array `indices` from `start` on.
    """
    result, four = UniTuple(Lanes(array.dtype, LANES), 4), Lanes(array.dtype, 4)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _pointer(context, builder, signature.args[1:], values[1:])
        places = [builder.load(builder.gep(first, [_I32(n)])) for n in range(LANES)]
        rows = [_read(context, builder, four, (array, indices.dtype), (values[0], each)) for each in places]
        return context.make_tuple(builder, result, _columns(builder, rows))

    return (result(array, indices, start), emit) if array.layout == indices.layout == "C" else None


@intrinsic
def load_columns(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """Load a square of `LANES` rows from an array, and return its columns as a tuple of vectors.

    The rows start at the flat `index`, and lie `stride` apart.
    """
    row = Lanes(array.dtype, LANES)
    result = UniTuple(row, LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [builder.add(values[1], builder.mul(values[2], values[2].type(n))) for n in range(LANES)]
        rows = [_read(context, builder, row, (array, types.intp), (values[0], each)) for each in places]
        return context.make_tuple(builder, result, _columns(builder, rows))

    return (result(array, types.intp, types.intp), emit) if array.layout == "C" else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an item into the cache. An index outside the array does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = builder.bitcast(_pointer(context, builder, signature.args, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [pointer, _I32(0), _I32(3), _I32(1)])

    return types.void(array, index), emit


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Return an array of zeros that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
