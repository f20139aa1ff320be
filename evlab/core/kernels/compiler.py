"""numba's compiler, less the work that it would repeat or throw away. The machine code is no different."""

import gc
from collections.abc import Callable
from operator import getitem, setitem
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_type_function, _type_kernel = types.Function.get_call_type, types.Dispatcher.get_call_type
_signatures: dict[Any, Any] = {}  # by operator or built-in function, and the types of its arguments


class KernelCompiler(Compiler):
    """Types each plain operation once, and pauses the garbage collector, which would scan in vain.

    numba holds a global lock while it compiles, so no other code meets the two methods that are replaced.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        before = types.Function.get_call_type, types.Dispatcher.get_call_type
        types.Function.get_call_type, types.Dispatcher.get_call_type = _remembered, _widened
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            types.Function.get_call_type, types.Dispatcher.get_call_type = before
            if collecting:
                gc.enable()


class LeafCompiler(KernelCompiler):
    """Stops at LLVM's code, since each caller of a leaf optimises and assembles its own copy."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LeafLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _LeafLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # sets the callers' copy aside
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


def _remembered(function: Any, context: Any, arguments: Any, named: Any) -> Any:
    """The signature of a call to an operator or a built-in function."""
    # A function of arrays may be compiled for each caller, with or without its reference counts.
    on_numbers = all(isinstance(kind, types.Number | types.Boolean) for kind in arguments)
    if named or not (on_numbers or function.typing_key in (getitem, setitem)):
        return _type_function(function, context, arguments, named)
    key = function, *arguments
    if key not in _signatures:
        _signatures[key] = _type_function(function, context, arguments, named)
    return _signatures[key]


def _widened(kernel: Any, context: Any, arguments: Any, named: Any) -> Any:
    """The signature of a call to a kernel, which numba would compile again for each constant and width."""
    if kernel.dispatcher.py_func.__module__.startswith("evlab."):  # numba's own functions need their widths
        plain = map(types.unliteral, arguments)
        arguments = tuple(types.int64 if kind in (types.int32, types.uint32) else kind for kind in plain)
    return _type_kernel(kernel, context, arguments, named)
