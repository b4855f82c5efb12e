"""Compiling a kernel with Numba, into machine code that stands on its own."""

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
from numba.extending import intrinsic, typeof_impl

from trbu_cli.runtime.compiled import lanes_lowering  # noqa: F401  (registers its types)
from trbu_cli.runtime.compiled.forms import Form
from trbu_cli.runtime.compiled.link import ENTRY, Code, Routine, link, target_machine

_OPTIONS = {
    # Reordered sums and fused multiply-adds, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    # No reference counts and no ways in from Python, so nothing of Numba is needed to run it.
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_WORD, _WORDS = ir.IntType(64), types.CPointer(types.int64)


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """Numba would optimise and assemble each function again for every caller above it.

    Once, at the end, is enough. If Numba renames these steps, compiling only becomes slower.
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


class _Translator(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen(), "kernel"), *rest)


def build(function: Callable[..., Any], form: Form, kernel: type) -> tuple[Routine, Code | None]:
    """The routine, and its code if that can be linked on this system."""
    typeof_impl.register(kernel, lambda value, _: types.Dispatcher(_jitted(value.__wrapped__)))
    body, arguments = _jitted(function), _unpacker(form)
    entry = _jitted(lambda words: body(*arguments(words)))
    entry.compile((_WORDS,))
    compiled = entry.overloads[(_WORDS,)]
    returns = _layout(compiled.signature.return_type)
    module = _optimised(entry.inspect_llvm((_WORDS,)), compiled.fndesc.llvm_func_name)
    code = Code(target_machine().emit_object(module), returns)
    try:
        return link(code), code
    except RuntimeError:  # the linker that Numba uses serves as well, though only for this run
        engine = llvm.create_mcjit_compiler(module, target_machine())
        engine.finalize_object()
        return Routine(engine.get_function_address(ENTRY), returns, engine), None


@cache
def _jitted(function: Callable[..., Any]) -> Any:
    return numba.njit(pipeline_class=_Translator, **_OPTIONS)(function)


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


def _type_of(form: Form) -> Any:
    kind, *parts = form
    if kind is np.ndarray:
        dtype, order, is_contiguous, is_writeable = parts
        layout = "C" if is_contiguous else "A"
        return types.Array(numba.from_dtype(dtype), order, layout, readonly=not is_writeable)
    if issubclass(kind, tuple):
        return types.BaseTuple.from_types([_type_of(part) for part in parts], kind)
    return numba.from_dtype(np.dtype(kind))


def _unpacker(form: Form) -> Any:
    """The inverse of `forms.pack`, for use in compiled code."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        words = (_word(builder, arguments[0], index) for index in count())
        return _unpack(context, builder, _type_of(form), words)

    return intrinsic(lambda _, words: (_type_of(form)(_WORDS), emit))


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
