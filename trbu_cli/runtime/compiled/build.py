"""Compiling a kernel to object files that run without Numba. This uses Numba's private API."""

import hashlib
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from trbu_cli.runtime.compiled import Kernel, compilers
from trbu_cli.runtime.compiled.link import ENTRY, Code, target_machine
from trbu_cli.runtime.compiled.reference import OPTIONS, type_callees_with
from trbu_cli.runtime.compiled.unpacking import WORDS, unpacker

# No reference counts and no Python wrappers, so that the code runs without Numba's runtime.
_STANDALONE = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_RESULTS = {
    None: types.none,
    int: types.int64,
    float: types.float64,
}  # by a large kernel's annotation

# For features that no kernel uses. Each costs a new analysis of the whole function.
_UNUSED_PASSES = (
    "WithLifting",
    "InlineClosureLikes",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
    "DeadBranchPrune",
)


@dataclass(frozen=True)
class _LargeCallee:
    """A large kernel and its signature, in a form that another process can take."""

    module: str
    name: str
    source: str  # its digest
    signature: Any

    @property
    def symbol(self) -> str:
        return f"{self.name}_{hashlib.sha256(repr(self).encode()).hexdigest()[:16]}"

    def compile(self, function: Callable[..., Any] | None = None) -> bytes:
        """Its object file. Another process finds the function by its name."""
        if function is None:
            kernel = getattr(import_module(self.module), self.name)
            if not self.source or kernel.source != self.source:
                raise ImportError(f"{self.module} is not as the caller read it")
            function = kernel.__wrapped__
        return _object_file(_compiled(function, self.signature), self.symbol)


_started: dict[_LargeCallee, tuple[Callable[..., Any], Future[bytes]]] = {}


class _Unlinked(JITCodeLibrary):  # type: ignore[misc]
    """Numba would link, optimise and assemble each function again for every caller above it.

    Once, at the end, is enough.
    """

    def __init__(self, codegen: Any) -> None:
        super().__init__(codegen, "kernel")
        self.large_callees: list[_LargeCallee] = []

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self._codegen.target_data)

    @property
    def codegen(self) -> SimpleNamespace:
        """Asked only to tell the running code its Python globals, and no code runs here."""
        return SimpleNamespace(set_env=lambda *_: None)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0


class _KernelCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unlinked(target.codegen()), *rest)

    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("kernel")
        for step, text in DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if step.__name__ not in _UNUSED_PASSES:
                pipeline.add_pass(step, text)
        pipeline.finalize()
        return [pipeline]


def load_numba() -> None:
    cpu_target.target_context.refresh()


def build(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Code:
    """Object files whose `ENTRY` unpacks the arguments from words, and calls `function`."""
    body, unpack = _jitted(function), unpacker(numba.typeof(arguments))
    compiled = _compiled(lambda words: body(*unpack(words)), (WORDS,))
    images = [_object_file(compiled, ENTRY)]
    ours = (each for each in _libraries(compiled) if isinstance(each, _Unlinked))
    callees = dict.fromkeys(callee for each in ours for callee in each.large_callees)
    # From the last, since other processes take them from the first.
    images += map(_finished, reversed(callees))
    return Code(tuple(images), _layout(compiled.signature.return_type))


def _finished(callee: _LargeCallee) -> bytes:
    function, future = _started[callee]
    if not future.cancel():
        with suppress(Exception):  # an error in the code itself is raised again below
            return future.result()
    return callee.compile(function)


def _compiled(function: Callable[..., Any], signature: Any) -> Any:
    type_callees_with(_type_of)
    # Not `_jitted`: a large kernel gets the result type that it is annotated with.
    jitted = numba.njit(signature, pipeline_class=_KernelCompiler, **OPTIONS, **_STANDALONE)(
        function
    )
    (compiled,) = jitted.overloads.values()
    return compiled


def _type_of(callee: Kernel) -> Any:
    jitted = _call_to(callee) if callee.is_large else _jitted(callee.__wrapped__)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(jitted)


@cache
def _call_to(kernel: Kernel) -> Any:
    """For compiled code: a call of a large kernel by its symbol, which starts its compilation."""
    function = kernel.__wrapped__
    result = _RESULTS[function.__annotations__["return"]]

    def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        kinds, convention = tuple(signature.args[0]), context.call_conv
        callee = _LargeCallee(function.__module__, function.__name__, kernel.source, result(*kinds))
        context.active_code_library.large_callees.append(callee)
        if callee not in _started:
            _started[callee] = function, compilers.submit(callee.compile)
        prototype = convention.get_function_type(result, kinds)
        declared = cgutils.get_or_insert_function(builder.module, prototype, callee.symbol)
        values = cgutils.unpack_tuple(builder, packed[0])
        status, value = convention.call_function(builder, declared, result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return intrinsic(lambda _, *kinds: (result(types.StarArgTuple.from_types(kinds)), emit))


def _libraries(compiled: Any) -> list[Any]:
    """Those of a function and of all that it calls. Numba's own come with their callees."""
    libraries = [compiled.library]
    for each in libraries:
        if isinstance(each, _Unlinked):
            libraries += [c for c in dict.fromkeys(each._linking_libraries) if c not in libraries]
    return libraries


def _object_file(compiled: Any, symbol: str) -> bytes:
    first, *callees = _libraries(compiled)
    module = first._final_module.clone()
    for callee in callees:
        is_ours = isinstance(callee, _Unlinked)
        module.link_in(callee._final_module if is_ours else callee._get_module_for_linking(), True)
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.fndesc.llvm_func_name:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
    machine, options = target_machine(), llvm.create_pipeline_tuning_options(speed_level=2)
    # Large kernels are unrolled by hand. More of it takes longer to compile, and gains nothing.
    options.loop_vectorization, options.loop_unrolling = True, symbol == ENTRY
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


@cache
def _jitted(function: Callable[..., Any]) -> Any:
    return numba.njit(pipeline_class=_KernelCompiler, **OPTIONS, **_STANDALONE)(function)


def _layout(result: Any) -> str:
    if result is types.none:
        return ""
    items = result if isinstance(result, types.BaseTuple) else [result]
    return "".join(np.dtype(str(types.unliteral(item))).char for item in items)
