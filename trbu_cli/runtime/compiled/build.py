"""Compiling a kernel to an object file that runs without Numba. This uses Numba's private API."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from trbu_cli.runtime.compiled.link import ENTRY, Code, target_machine
from trbu_cli.runtime.compiled.reference import OPTIONS, compile_callees_with

# No reference counts and no Python wrappers, so that the code runs without Numba's runtime.
_STANDALONE = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORD, _WORDS = ir.IntType(64), types.CPointer(types.int64)


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """Numba would optimise and assemble each function again for every caller above it.

    Once, at the end, is enough.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        whole: Any = self._final_module
        self._final_module: Any = whole.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # no machine code is made for it
        super()._finalize_final_module()
        self._assembled, self._final_module = self._final_module, whole


class _UnoptimisedCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen(), "kernel"), *rest)


def build(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Code:
    """An object file whose `ENTRY` unpacks the arguments from words, and calls `function`."""
    compile_callees_with(_jitted)
    body, unpack = _jitted(function), _unpacker(numba.typeof(arguments))
    entry = _jitted(lambda words: body(*unpack(words)))
    entry.compile((_WORDS,))
    compiled = entry.overloads[(_WORDS,)]
    module = _optimised(entry.inspect_llvm((_WORDS,)), compiled.fndesc.llvm_func_name)
    return Code(target_machine().emit_object(module), _layout(compiled.signature.return_type))


@cache
def _jitted(function: Callable[..., Any]) -> Any:
    return numba.njit(pipeline_class=_UnoptimisedCompiler, **OPTIONS, **_STANDALONE)(function)


def _optimised(assembly: str, symbol: str) -> Any:
    """A module of the function `symbol`, as `ENTRY`, and of what it calls."""
    module = llvm.parse_assembly(assembly)
    for value in (*module.functions, *module.global_variables):
        if value.name == symbol:
            value.name = ENTRY
        elif not value.is_declaration:
            value.linkage = "internal"
    machine, options = target_machine(), llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = True
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


def _layout(result: Any) -> str:
    if result is types.none:
        return ""
    items = result if isinstance(result, types.BaseTuple) else [result]
    return "".join(np.dtype(str(types.unliteral(item))).char for item in items)


def _unpacker(kind: Any) -> Any:
    """The inverse of `signature.pack`, for use in compiled code."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        words = (_word(builder, arguments[0], index) for index in count())
        return _unpack(context, builder, kind, words)

    return intrinsic(lambda _, words: (kind(_WORDS), emit))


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
