"""The inverse of `signature.pack`, as compiled code."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD, WORDS = ir.IntType(64), types.CPointer(types.int64)


def unpacker(kind: Any) -> Any:
    """A function for compiled code, from the words to a value of this Numba type."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        words = (_word(builder, arguments[0], index) for index in count())
        return _unpack(context, builder, kind, words)

    return intrinsic(lambda _, words: (kind(WORDS), emit))


def _unpack(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        items = [_unpack(context, builder, item, words) for item in kind]
        return context.make_tuple(builder, kind, items)
    if isinstance(kind, types.Array):
        return _array_at(context, builder, kind, next(words))
    if isinstance(kind, types.Float):
        return context.cast(
            builder, builder.bitcast(next(words), ir.DoubleType()), types.float64, kind
        )
    return context.cast(builder, next(words), types.int64, kind)


def _array_at(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    """Read as NumPy's C macros do: after the object's header come data, ndim, shape and strides."""

    def words_at(place: Any, first: int, length: int) -> list[Any]:
        words = builder.inttoptr(place, _WORD.as_pointer())
        return [_word(builder, words, first + index) for index in range(length)]

    data, _, shape, strides = words_at(address, object.__basicsize__ // 8, 4)
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(data, array.data.type),
        shape=words_at(shape, 0, kind.ndim),
        strides=words_at(strides, 0, kind.ndim),
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return array._getvalue()


def _word(builder: Any, words: Any, index: int) -> Any:
    return builder.load(builder.gep(words, [_WORD(index)]))
