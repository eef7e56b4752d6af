"""A digest of everything that a compiled function is made from.

Numba builds the functions and constants that a loop names into its machine code, but
watches only the loop's own file. This follows the names instead. It reads the code that
was imported and not the files, which may have been edited since, and it leaves out line
numbers, so that an edit elsewhere in a file costs no compilation.
"""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from functools import cached_property, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_IMPORT_NAME = dis.opmap["IMPORT_NAME"]


class Untraceable(Exception):
    """A function depends on something whose changes could not be noticed."""


def fingerprint(function: Any, *others: object) -> bytes:
    """Return a digest of `function`, of `others`, and of all that they refer to.

    Functions and classes of other packages count by name alone, so the caller must
    account for those packages' versions.
    """
    tracer = _Tracer(function.__module__.partition(".")[0])
    return hashlib.sha256(repr(tracer.describe([function, *others])).encode()).digest()


class _Tracer:
    def __init__(self, package: str) -> None:
        self._packages = {package, __name__.partition(".")[0]}
        self._visited: dict[object, int] = {}

    def describe(self, value: Any) -> object:
        """Return nested plain data that differs whenever `value` behaves differently."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic):
            content = hashlib.sha256(value.tobytes()).hexdigest()
            return str(value.dtype), value.shape, value.strides, content
        if isinstance(value, tuple | list):
            return getattr(value, "_fields", ()), [*map(self.describe, value)]
        if isinstance(value, set | frozenset):
            return [self.describe(each) for each in sorted(value, key=repr)]
        if isinstance(value, dict):
            return self.describe([*value.items()])
        if isinstance(value, partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, property):
            return self.describe(value.fget)
        if isinstance(value, cached_property):
            return self.describe(value.func)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, FunctionType | type) and self._is_traced(value.__module__):
            return self._definition(value)
        if hasattr(value, "__wrapped__"):  # a compiled loop, an intrinsic, a decorator
            options = getattr(value, "targetoptions", None)
            return self.describe([value.__wrapped__, options])
        return self._foreign(value)

    def _is_traced(self, module: str) -> bool:
        return module.partition(".")[0] in self._packages

    def _foreign(self, value: Any) -> object:
        if not self._is_traced(type(value).__module__):
            if hasattr(value, "__qualname__"):
                return getattr(value, "__module__", None), value.__qualname__
            if " at 0x" not in (text := repr(value)):
                return text
        raise Untraceable(f"cannot tell when {value!r} changes")

    def _definition(self, value: Any) -> object:
        if value in self._visited:
            return self._visited[value]
        self._visited[value] = len(self._visited)
        if isinstance(value, type):
            members = {
                name: member
                for name, member in vars(value).items()
                if isinstance(member, FunctionType) or not name.startswith("__")
                if name != "_abc_impl"
            }
            return self.describe([value.__qualname__, value.__bases__, members])
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        names = sorted(
            {name for code in _nested(value.__code__) for name in code.co_names}
        )
        return (
            self._code(value.__code__),
            self.describe([value.__defaults__, value.__kwdefaults__, cells]),
            self._named(value.__globals__, names, set()),
        )

    def _code(self, code: CodeType) -> object:
        if _IMPORT_NAME in code.co_code[::2]:
            raise Untraceable(f"{code.co_qualname} imports a module as it runs")
        constants = [
            self._code(each) if inspect.iscode(each) else self.describe(each)
            for each in code.co_consts
        ]
        arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
        return code.co_code, code.co_exceptiontable, code.co_names, arguments, constants

    def _named(
        self, namespace: dict[str, Any], names: list[str], entered: set[ModuleType]
    ) -> object:
        """Describe what `names` mean in a module, and in the modules that they name."""
        found = []
        for name in names:
            if name not in namespace:
                continue
            value = namespace[name]
            if (
                isinstance(value, ModuleType)
                and self._is_traced(value.__name__)
                and value not in entered
            ):
                found.append((name, self._named(vars(value), names, entered | {value})))
            else:
                found.append((name, self.describe(value)))
        return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _nested(constant)
