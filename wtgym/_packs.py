"""Packs: eight numbers that compiled code treats as one, in whatever vector registers the processor has.

A loop over 30 clients is too short for LLVM to vectorise well: it spends more on checks and remainders than
on the work. With packs, one pass states all the arithmetic. Operators act on each number and round as they do
on scalars, a scalar stands for eight of itself in the pack's type, and nothing converts unasked.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from wtgym._numba import array_of, array_parts, cgutils

PACK, STRIP = 8, 32
Pack: TypeAlias = Any
"""What `load` returns. The functions that the simulator needs also work in Python, on arrays."""

_INDEX = ir.IntType(32)


def padded(count: int) -> int:
    """The room that whole packs need for `count` numbers."""
    return -(-count // PACK) * PACK


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line. A pack that lies across two takes twice as long to load."""
    room = np.zeros(math.prod(shape) + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][: math.prod(shape)].reshape(shape)


class _PackType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int = PACK) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Pack({dtype}, {count})")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count)
        )


class _Code:
    """Emits the instructions of one call."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds, self.values = context, builder, signature.args, values
        self.result = signature.return_type
        packs = (kind for kind in (self.result, *self.kinds) if isinstance(kind, _PackType))
        self.count = max((pack.count for pack in packs), default=PACK)

    def vector(self, dtype: Any) -> Any:
        return self.context.get_value_type(_PackType(dtype, self.count))

    def pack(self, index: int, dtype: Any) -> Any:
        """An argument as a pack of `dtype`."""
        kind, value, b = self.kinds[index], self.values[index], self.builder
        if not isinstance(kind, _PackType):
            empty = self.vector(dtype)(ir.Undefined)
            first = b.insert_element(empty, self.context.cast(b, value, kind, dtype), _INDEX(0))
            return b.shuffle_vector(first, empty, ir.VectorType(_INDEX, self.count)(None))
        old, signed = kind.dtype, getattr(kind.dtype, "signed", False)
        wider = getattr(dtype, "bitwidth", 1) - getattr(old, "bitwidth", 1)
        if dtype == types.boolean and old != dtype:
            return b.icmp_unsigned("!=", value, value.type(None))
        if isinstance(dtype, types.Float) != isinstance(old, types.Float):
            convert = b.fptosi if isinstance(old, types.Float) else b.sitofp if signed else b.uitofp
        elif not wider:
            return value
        elif isinstance(dtype, types.Float):
            convert = b.fpext if wider > 0 else b.fptrunc
        else:
            convert = b.trunc if wider < 0 else b.sext if signed else b.zext
        return convert(value, self.vector(dtype))

    def array(self) -> Any:
        """The parts of the first argument."""
        return array_parts(self.context, self.builder, self.kinds[0], self.values[0])

    def place(self) -> tuple[Any, Any]:
        """For arguments (array, start): the address there, and how many numbers are left."""
        array = self.array()
        start = self.context.cast(self.builder, self.values[1], self.kinds[1], types.intp)
        left = self.builder.sub(self.builder.extract_value(array.shape, 0), start)
        return self.builder.gep(array.data, [start]), left

    def llvm(self, name: str, *packs: Any) -> Any:
        kind = packs[0].type
        signature = ir.FunctionType(kind, [kind] * len(packs))
        name = f"llvm.{name}.v{PACK}f{self.result.dtype.bitwidth}"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), packs)


def _define(function: Any, typer: Callable[..., Any], emit: Callable[[_Code], Any], *kinds: Any) -> None:
    type_callable(function)(lambda context: typer)
    for signature in kinds or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *signature)(lambda *given: emit(_Code(*given)))


def _builtin(
    typer: Callable[..., Any], in_python: Callable[..., Any] | None = None
) -> Callable[[Callable[[_Code], Any]], Callable[..., Pack]]:
    """Turn what emits a function's code into that function. `typer` gives its result's type, or None.

    `in_python` is what it does when Python calls it. There, a pack is an array.
    """

    def decorate(emit: Callable[[_Code], Any]) -> Callable[..., Pack]:
        def function(*arguments: Any) -> Pack:
            if in_python is None:
                raise TypeError(f"{emit.__name__} works only in compiled code")
            return in_python(*arguments)

        function.__name__ = emit.__name__
        function.__qualname__ = emit.__name__
        function.__doc__ = emit.__doc__
        _define(function, typer, emit)
        return function

    return decorate


def _common(*kinds: Any) -> _PackType | None:
    """The one type of pack among packs and scalars."""
    packs = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    return pack if len(packs) == 1 and isinstance(pack := packs.pop(), _PackType) else None


def _row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"


def loader(count: int) -> Callable[..., Pack]:
    """`load` for that many numbers. The processor overlaps several packs, which hides their delays."""

    def typer(row: Any, start: Any) -> _PackType | None:
        return (
            _PackType(types.uint8 if row.dtype == types.boolean else row.dtype, count) if _row(row) else None
        )

    def load(code: _Code) -> Any:
        """`load(row, n)` is `row[n : n + PACK]`, all of which must exist. Booleans come as 0 and 1."""
        pointer = code.builder.bitcast(code.place()[0], code.vector(code.result.dtype).as_pointer())
        return code.builder.load(pointer, align=1)

    return _builtin(typer, lambda row, start: row[int(start) : int(start) + count].reshape(count).copy())(
        load
    )


load, load_strip = loader(PACK), loader(STRIP)


def _stored(code: _Code) -> Any:
    pack = code.pack(2, code.kinds[0].dtype)
    return code.builder.zext(pack, code.vector(types.uint8)) if code.kinds[0].dtype == types.boolean else pack


def _store_first(row: NDArray[Any], start: int, pack: Pack, count: int = 1 << 30) -> None:
    numbers = (pack if np.ndim(pack) else np.full(PACK, pack))[:count]
    row[int(start) : int(start) + len(numbers)] = numbers


@_builtin(lambda row, start, pack: types.none if _row(row) else None, _store_first)
def store(code: _Code) -> Any:
    """`store(row, n, pack)` is `row[n : n + PACK] = pack`, in the row's type. All of that must exist."""
    pack = _stored(code)
    code.builder.store(pack, code.builder.bitcast(code.place()[0], pack.type.as_pointer()), align=1)
    return code.context.get_dummy_value()


@_builtin(lambda row, start, pack: types.none if _row(row) else None)
def store_some(code: _Code) -> Any:
    """`store`, but only as far as the row goes."""
    b, (address, left), pack = code.builder, code.place(), _stored(code)
    with b.if_else(b.icmp_signed(">=", left, left.type(PACK)), likely=True) as (whole, part):
        with whole:
            b.store(pack, b.bitcast(address, pack.type.as_pointer()), align=1)
        with part:
            b.store(pack, spare := cgutils.alloca_once(b, pack.type))
            cgutils.raw_memcpy(b, address, spare, left, code.context.get_abi_sizeof(pack.type.element))
    return code.context.get_dummy_value()


@_builtin(lambda row, start, pack, count: types.none if _row(row) else None, _store_first)
def store_first(code: _Code) -> Any:
    """`store_first(row, n, pack, count)` is `store` for just so many of the pack's numbers."""
    b, pack = code.builder, _stored(code)
    mask = b.icmp_signed("<", code.vector(types.int32)(list(range(PACK))), code.pack(3, types.int32))
    arguments = pack, b.bitcast(code.place()[0], pack.type.as_pointer()), _INDEX(1), mask
    signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    name = f"llvm.masked.store.v{PACK}{pack.type.element.intrinsic_name}.p0"
    b.call(cgutils.get_or_insert_function(b.module, signature, name), arguments)
    return code.context.get_dummy_value()


@_builtin(
    lambda table, indices: _PackType(table.dtype, indices.count) if _row(table) else None, operator.getitem
)
def take(code: _Code) -> Any:
    """`take(table, indices)` is `table[indices]`, for a pack of whole numbers."""
    b, table = (
        code.builder,
        code.array(),
    )
    indices, taken = code.pack(1, types.int32), code.vector(code.result.dtype)(ir.Undefined)
    for place in map(_INDEX, range(code.count)):  # Quicker than the processor's own instruction for it.
        index = b.zext(b.extract_element(indices, place), ir.IntType(64))
        taken = b.insert_element(taken, b.load(b.gep(table.data, [index])), place)
    return taken


@_builtin(lambda array, index: types.none, lambda array, index: None)
def prefetch(code: _Code) -> Any:
    """`prefetch(array, i)` starts to bring `array[i]` into the processor's cache. It need not exist."""
    context, b = code.context, code.builder
    array = code.array()
    size, index = (
        b.extract_value(array.strides, 0),
        context.cast(b, code.values[1], code.kinds[1], types.intp),
    )
    start = b.gep(b.bitcast(array.data, cgutils.voidptr_t), [b.mul(index, size)])
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    fetch = cgutils.get_or_insert_function(b.module, signature, "llvm.prefetch.p0")
    with cgutils.for_range_slice(b, size.type(0), size, size.type(64)) as (offset, _):
        b.call(fetch, [b.gep(start, [offset]), _INDEX(1), _INDEX(3), _INDEX(1)])
    return context.get_dummy_value()


@_builtin(lambda array, shape: array, lambda array, shape: array)
def shaped(code: _Code) -> Any:
    """`shaped(array, (rows, room))` is that array, whose last axes the compiler now knows to be so long."""
    context, b, kind = code.context, code.builder, code.kinds[0]
    array = code.array()
    given = [
        context.cast(b, *each, types.intp)
        for each in zip(cgutils.unpack_tuple(b, code.values[1]), code.kinds[1], strict=True)
    ]
    shape = [*cgutils.unpack_tuple(b, array.shape)[: kind.ndim - len(given)], *given]
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, b.mul(strides[0], length))
    array.shape, array.strides = cgutils.pack_array(b, shape), cgutils.pack_array(b, strides)
    return array_of(context, b, kind, array)


@_builtin(
    lambda value, kind: _PackType(kind.dtype, value.count if isinstance(value, _PackType) else PACK),
    lambda value, kind: np.asarray(value).astype(kind),
)
def pack_of(code: _Code) -> Any:
    """`pack_of(value, np.float32)` converts a pack, or repeats a scalar."""
    return code.pack(0, code.result.dtype)


@_builtin(lambda pack, kind: _PackType(kind.dtype, pack.count), np.ndarray.view)
def bits_as(code: _Code) -> Any:
    """`bits_as(pack, np.int64)` is NumPy's `view`."""
    return code.builder.bitcast(code.values[0], code.vector(code.result.dtype))


@_builtin(lambda start: _PackType(types.int64))
def counting(code: _Code) -> Any:
    """`counting(n)` is n, n + 1, …"""
    return code.builder.add(code.pack(0, types.int64), code.vector(types.int64)(list(range(PACK))))


@_builtin(lambda mask, yes, no: _common(yes, no), np.where)
def where(code: _Code) -> Any:
    """As in NumPy."""
    dtype = code.result.dtype
    return code.builder.select(code.pack(0, types.boolean), code.pack(1, dtype), code.pack(2, dtype))


@_builtin(lambda a, b, c: _common(a, b, c))
def times_plus(code: _Code) -> Any:
    """a · b + c, in one step where the processor has one. So its last digit depends on the processor."""
    return code.llvm("fmuladd", *(code.pack(index, code.result.dtype) for index in range(3)))


@_builtin(lambda pack: _common(pack))
def sqrt(code: _Code) -> Any:
    """As in NumPy."""
    return code.llvm("sqrt", code.values[0])


@_builtin(lambda pack: _common(pack), np.abs)
def magnitude(code: _Code) -> Any:
    """NumPy's `abs`, for floats."""
    return code.llvm("fabs", code.values[0])


@_builtin(lambda first, pack: pack.dtype, lambda first, pack: functools.reduce(operator.add, pack, first))
def add_in_order(code: _Code) -> Any:
    """`add_in_order(first, pack)` adds a pack of floats to a number, one after another."""
    parts = (code.builder.extract_element(code.values[1], _INDEX(index)) for index in range(code.count))
    return functools.reduce(code.builder.fadd, parts, code.values[0])


@_builtin(lambda pack: pack.dtype)
def total(code: _Code) -> Any:
    """The sum of a pack of floats, taken in pairs."""
    parts = [code.builder.extract_element(code.values[0], _INDEX(index)) for index in range(PACK)]
    while half := len(parts) // 2:
        parts = list(map(code.builder.fadd, parts[:half], parts[half:]))
    return parts[0]


@_builtin(lambda mask: types.int64, lambda mask: int(mask @ (1 << np.arange(len(mask)))))
def bit_mask(code: _Code) -> Any:
    """A comparison's results as the bits of one number, the first lowest."""
    return code.builder.zext(code.builder.bitcast(code.values[0], ir.IntType(code.count)), ir.IntType(64))


@_builtin(lambda bits: types.int64, lambda bits: (bits & -bits).bit_length() - 1)
def lowest_bit(code: _Code) -> Any:
    """The place of the lowest bit that is set in an int64, which is not 0."""
    return code.builder.cttz(code.values[0], cgutils.true_bit)


def smaller(a: Pack, b: Pack) -> Pack:
    """`min`, for packs in code that Python may run too."""
    return np.where(a < b, a, b)


def larger(a: Pack, b: Pack) -> Pack:
    """`max`, likewise."""
    return np.where(a > b, a, b)


def _operator(function: Any, on_floats: str, on_integers: str) -> None:
    comparing, choosing = on_floats in ("<", ">"), function in (min, max, smaller, larger)

    def typer(a: Any, b: Any) -> Any:
        kind = _common(a, b)
        return _PackType(types.boolean, kind.count) if kind and comparing and not choosing else kind

    def emit(code: _Code) -> Any:
        dtype = _common(*code.kinds).dtype  # type: ignore[union-attr]
        a, b, builder = code.pack(0, dtype), code.pack(1, dtype), code.builder
        floats = isinstance(dtype, types.Float)
        if not comparing:
            return getattr(builder, on_floats if floats else on_integers)(a, b)
        compare = (
            builder.fcmp_ordered if floats else builder.icmp_signed if dtype.signed else builder.icmp_unsigned
        )
        holds = compare(on_floats, a, b)
        return builder.select(holds, a, b) if choosing else holds

    scalar = types.Number
    _define(function, typer, emit, (_PackType, _PackType), (_PackType, scalar), (scalar, _PackType))


for _names in (
    (operator.add, "fadd", "add"),
    (operator.iadd, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", ""),
    (operator.lshift, "", "shl"),
    (operator.rshift, "", "lshr"),
    (operator.xor, "", "xor"),
    (operator.lt, "<", ""),
    (operator.gt, ">", ""),
    (min, "<", ""),
    (max, ">", ""),
    (smaller, "<", ""),
    (larger, ">", ""),
):
    _operator(*_names)
