"""The functions of `lanes` as LLVM vector instructions, through Numba's extension API."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from trbu_cli.runtime.compiled import lanes

_VECTOR = ir.VectorType(ir.FloatType(), lanes.LANES)
_FLAGS = ("contract", "reassoc", "nsz")


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()
_FLOATS = types.Array(types.float32, 1, "C")  # stands for any number of axes


def _define(function: Any, result: Any, parameters: list[Any], emit: Callable[..., Any]) -> None:
    """`emit(builder, *values)` gets an array as the address of its data."""

    def accepts(wanted: Any, given: Any) -> bool:
        if wanted is _FLOATS:
            return isinstance(given, types.Array) and given.copy(ndim=1, readonly=False) == wanted
        return bool(given == _LANES) if wanted is _LANES else isinstance(given, types.Number)

    def typed(*given: Any) -> Any:
        pairs = list(zip(parameters, given, strict=True))
        if not all(accepts(*pair) for pair in pairs):
            return None
        return result(*(actual if wanted is _FLOATS else wanted for wanted, actual in pairs))

    def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        answer = emit(builder, *values)
        return context.get_dummy_value() if result is types.void else answer

    # Numba reads the typer's parameters, and refuses `*given`.
    typers = [lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c)]
    type_callable(function)(lambda _: typers[len(parameters) - 1])
    lower_builtin(function, *(types.Array if p is _FLOATS else p for p in parameters))(lowered)


def _lanes_at(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(_lanes_at(builder, data, index), align=4)


def _store(builder: Any, data: Any, index: Any, value: Any) -> None:
    builder.store(value, _lanes_at(builder, data, index), align=4)


def _splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.LANES)(None))


def _load_splat(builder: Any, data: Any, index: Any) -> Any:
    return _splat(builder, builder.load(builder.gep(data, [index])))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _total(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
    name = f"llvm.vector.reduce.fadd.v{lanes.LANES}f32"
    reduce = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(reduce, [ir.FloatType()(0), value], fastmath=_FLAGS)


_define(lanes.load, _LANES, [_FLOATS, types.intp], _load)
_define(lanes.store, types.void, [_FLOATS, types.intp, _LANES], _store)
_define(lanes.splat, _LANES, [types.float32], _splat)
_define(lanes.load_splat, _LANES, [_FLOATS, types.intp], _load_splat)
_define(lanes.larger, _LANES, [_LANES, _LANES], _larger)
_define(lanes.total, types.float32, [_LANES], _total)
_define(operator.add, _LANES, [_LANES, _LANES], lambda b, x, y: b.fadd(x, y, flags=_FLAGS))
_define(operator.sub, _LANES, [_LANES, _LANES], lambda b, x, y: b.fsub(x, y, flags=_FLAGS))
_define(operator.mul, _LANES, [_LANES, _LANES], lambda b, x, y: b.fmul(x, y, flags=_FLAGS))
_define(operator.truediv, _LANES, [_LANES, _LANES], lambda b, x, y: b.fdiv(x, y))
