"""Every use of Numba's private API, each with a fallback to stock Numba.

=================  ==========================================  =========================
Feature            Purpose                                     Without it
=================  ==========================================  =========================
Compile shortcuts  No machine code for loops that only other   Compiling is slower
                   loops call, and no unneeded passes
Private options    No reference counting, forced inlining      The loops are slower
Cache hook         Compiled code is kept by `cache.py`         Each process compiles
Compile events     The progress bar can say "Compiling"        It does not say so
Bounds checks      ``NUMBA_BOUNDSCHECK=1`` covers vector code  It covers scalar code only
=================  ==========================================  =========================

The shortcuts depend on how Numba behaves as well as on its names, so they are tried on
a small function before the first real one is compiled.
"""

import gc
import logging
import pickle
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, cached_property
from importlib import import_module
from typing import Any, Protocol

import numba
from numba import types
from numba.extending import lower_builtin

_log = logging.getLogger(__name__)


def _find(module: str, name: str, missing: Any = None) -> Any:
    """Return ``numba.core.<module>.<name>``, or `missing` if this Numba lacks it."""
    try:
        return getattr(import_module(f"numba.core.{module}"), name)
    except (ImportError, AttributeError):
        _log.info("This Numba has no numba.core.%s.%s", module, name)
        return missing


# A subclass of a missing base can still be defined, and fails where it is first used.
_AbstractTemplate = _find("typing.templates", "AbstractTemplate", object)
_CPUDispatcher = _find("registry", "CPUDispatcher", object)
_Compiler = _find("compiler", "Compiler", object)
_JITCodeLibrary = _find("codegen", "JITCodeLibrary", object)
_Listener = _find("event", "Listener", object)
_compiler_lock = _find("compiler_lock", "global_compiler_lock", nullcontext())

PRIVATE_OPTIONS = frozenset({"_nrt", "forceinline", "no_cfunc_wrapper"})

#: No loop has a closure, a `with`, an array expression or Numba's own inlining.
UNNEEDED_PASSES = frozenset(
    {
        "inline_closure_likes",
        "inline_inlinables",
        "inline_overloads",
        "nopython_rewrites",
        "with_lifting",
    }
)

#: Why compiled code could not be saved, in this process.
cache_failures: set[str] = set()


class Storage(Protocol):
    """Where the compiled versions of one function are kept."""

    def load(self, variant: str) -> bytes | None:
        """Return what was saved for a signature and a processor, if it is current."""

    def save(self, variant: str, payload: bytes) -> None:
        """Keep `payload` for later processes."""


def dispatcher(
    function: Callable[..., Any],
    options: dict[str, object],
    storage: Storage | None = None,
) -> Any:
    """Do as ``numba.jit(**options)(function)``, with whatever this Numba allows."""
    options = {name: value for name, value in options.items() if _accepts(name)}
    try:
        if _Compiler is object:
            raise TypeError("there is no Compiler to extend")
        loop = _Dispatcher(function, targetoptions=options, pipeline_class=_Pipeline)
    except (AttributeError, TypeError):
        loop = numba.jit(**options)(function)
    if storage is not None:
        if hasattr(loop, "_cache"):
            loop._cache = _CacheHook(storage, loop._cache)
        else:
            cache_failures.add("this version of Numba does not take our cache")
    return loop


@cache
def _accepts(option: str) -> bool:
    return option not in PRIVATE_OPTIONS or hasattr(
        _find("cpu", "CPUTargetOptions"), option
    )


def on_compile(start: Callable[[], None], end: Callable[[], None]) -> None:
    """Call `start` and `end` around each compilation, on the thread that compiles."""

    class Listener(_Listener):  # type: ignore[misc, valid-type]
        def on_start(self, event: object) -> None:
            start()

        def on_end(self, event: object) -> None:
            end()

    try:
        _find("event", "register")("numba:compile", Listener())
    except (AssertionError, TypeError, ValueError):
        _log.info("This Numba does not report its compilations", exc_info=True)


def array_fields(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """Emit the address of an array's first element, and its number of elements."""
    make = getattr(context, "make_array", None) or _find(
        "cgutils", "create_struct_proxy"
    )
    array = make(kind)(context, builder, value)
    return array.data, array.nitems


def check_bounds(context: Any, builder: Any, index: Any, length: Any) -> None:
    """Emit code that raises `IndexError` unless ``0 <= index < length``."""
    if check := _find("cgutils", "do_boundscheck"):
        check(context, builder, index, length)


class _CacheHook:
    """The interface that a dispatcher expects of its cache. Any failure is a miss."""

    def __init__(self, storage: Storage, null_cache: object) -> None:
        self._storage, self._null_cache = storage, null_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._null_cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            context.refresh()
            payload = self._storage.load(_variant(signature, context))
            if payload is None:
                return None
            rebuild = _find("compiler", "CompileResult")._rebuild
            return rebuild(context, *pickle.loads(payload))
        except Exception:
            _log.info("Could not load compiled code", exc_info=True)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            # Addresses of this process mean nothing to another.
            if not result.library.has_dynamic_globals:
                payload = _find("serialize", "dumps")(result._reduce())
                self._storage.save(_variant(signature, result.target_context), payload)
        except Exception as error:
            _log.info("Could not save compiled code", exc_info=True)
            cache_failures.add(str(error))


def _variant(signature: Any, context: Any) -> str:
    arguments = getattr(signature, "args", signature)
    return repr(([*map(_describe, arguments)], context.codegen().magic_tuple()))


def _describe(kind: Any) -> object:
    """Name a type in full: the name of a named tuple's type omits its fields."""
    if isinstance(kind, types.BaseTuple):
        return str(kind), getattr(kind, "fields", ()), [*map(_describe, kind)]
    return str(kind)


_shortcuts_work: bool | None = None


def shortcuts_work() -> bool:
    """Tell whether one loop can call another through the compile shortcuts."""
    global _shortcuts_work
    with _compiler_lock:
        if _shortcuts_work is None:
            _shortcuts_work = True  # so that the trial takes them
            try:
                _shortcuts_work = _trial(20) == 41
            except Exception:
                _log.info("Compiling without shortcuts", exc_info=True)
                _shortcuts_work = False
        return _shortcuts_work


def _trial(value: int) -> int:
    options: dict[str, object] = {"nopython": True, "_nrt": False}
    inner = dispatcher(lambda number: number + number, options)
    outer = dispatcher(lambda number: inner(number) + 1, options)
    return int(outer(value)) if isinstance(outer, _Dispatcher) else 0


class _OuterLibrary(_JITCodeLibrary):  # type: ignore[misc, valid-type]
    """Code that Python calls."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            # Unpacking the arguments is often more code than the loop, and runs once.
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)


class _InnerLibrary(_JITCodeLibrary):  # type: ignore[misc, valid-type]
    """Code that is only ever linked into other code, and optimised there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(_Compiler):  # type: ignore[misc, valid-type]
    def define_pipelines(self) -> Any:
        if not shortcuts_work():
            return super().define_pipelines()
        state = self.state
        if state.library is None:
            name = state.func_id.func_qualname
            state.library = _OuterLibrary(state.targetctx.codegen(), name)
            state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [
            each for each in pipeline.passes if each[0].name() not in UNNEEDED_PASSES
        ]
        return [pipeline]


class _Dispatcher(_CPUDispatcher):  # type: ignore[misc, valid-type]
    """A stock dispatcher to Python, and unoptimised code to a compiled caller.

    Numba would optimise each inner loop, make machine code and a Python wrapper of it,
    and optimise it again inside every caller. That is over a quarter of a first call.
    """

    def compile(self, *arguments: Any, **keywords: Any) -> Any:
        # The garbage collector would search the growing code again and again.
        with _compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(*arguments, **keywords)
            finally:
                if collecting:
                    gc.enable()

    @cached_property
    def _numba_type_(self) -> Any:
        if not shortcuts_work():
            return super()._numba_type_
        return _function_type(self.py_func, cache(self._compile_inner))

    def _compile_inner(self, arguments: tuple[Any, ...]) -> Any:
        flags = _find("compiler", "Flags")()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _InnerLibrary(self.targetctx.codegen(), self.py_func.__qualname__)
        return _find("compiler", "compile_extra")(
            self.typingctx,
            self.targetctx,
            self.py_func,
            arguments,
            return_type=None,
            flags=flags,
            locals={},
            library=library,
            pipeline_class=_Pipeline,
        )


def _function_type(function: Any, compile_for: Callable[[tuple[Any, ...]], Any]) -> Any:
    """Make the Numba type of `function`, whose calls link in ``compile_for(types)``."""

    class Template(_AbstractTemplate):  # type: ignore[misc, valid-type]
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            assert not keywords
            # A constant argument gets no compiled version of its own.
            return compile_for(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compile_for(tuple(signature.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    lower_builtin(function, types.VarArg(types.Any))(call)
    return types.Function(Template)
