"""Loops that other loops call, compiled only as far as their callers need.

Numba would optimise each one, make machine code and a Python wrapper of it, and then
optimise it again inside every caller. That is over a quarter of a first call.
"""

import gc
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

from numba import types
from numba.core import codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from .pipeline import Compiler


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Dispatcher(registry.CPUDispatcher):  # type: ignore[misc]
    """Numba's own to a caller in Python, and unfinished code to a compiled one."""

    def compile(self, sig: Any) -> Any:
        """Compile with the collector paused, since it would search the growing code."""
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(sig)
            finally:
                if collecting:
                    gc.enable()

    @cached_property
    def _numba_type_(self) -> Any:
        # With a Numba that is built otherwise, compiling is only slower.
        replaced = ("_optimize_final_module", "_finalize_final_module")
        if not all(hasattr(codegen.JITCodeLibrary, name) for name in replaced):
            return types.Dispatcher(self)
        return _as_function(self.py_func, cache(self._unfinished))

    def _unfinished(self, arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Unfinished(self.targetctx.codegen(), self.py_func.__qualname__)
        return compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, arguments, None, flags, {},
            library, Compiler,
        )  # fmt: skip


def _as_function(function: Any, build: Callable[[tuple[Any, ...]], Any]) -> Any:
    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            assert not keywords
            # A constant gets no version of its own.
            return build(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        built = build(tuple(signature.args))
        context.add_linking_libs([built.library])
        return context.call_internal(builder, built.fndesc, signature, arguments)

    lower_builtin(function, types.VarArg(types.Any))(call)
    return types.Function(Template)
