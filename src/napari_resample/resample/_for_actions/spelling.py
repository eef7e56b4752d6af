"""Kernels and lattices as text, and back. Nothing that is read is ever run."""

import ast
import dataclasses
from typing import Any

from napari_resample import _record, resample


def spelled(kernel: Any) -> Any:
    """Return a kernel's name or call, or ``{"missing": why}`` if it is code."""
    kernels, kind = resample.kernels, type(kernel).__name__
    if kind not in kernels.__all__ or kind == "Custom":
        named = [name for name in kernels.names() if kernels.get(name) == kernel]
        return (
            named[0]
            if named
            else {"missing": f"{kernel!r} is code, which a record does not hold"}
        )
    values = {
        each.name: getattr(kernel, each.name) for each in dataclasses.fields(kernel)
    }
    return f"{kind}({', '.join(f'{n}={_argument(v)}' for n, v in values.items())})"


def _argument(value: Any) -> str:
    if not isinstance(value, resample.kernels.Kernel):
        return repr(_record.plain(value))
    text = spelled(value)
    return text if "(" in text else repr(text)


def built(text: str) -> Any:
    """Make a kernel or a lattice from its call, which may hold only literals."""
    return _called(ast.parse(text, mode="eval").body)


def _called(node: ast.expr) -> Any:
    if not isinstance(node, ast.Call):
        return ast.literal_eval(node)
    kernels, name = resample.kernels, ast.unparse(node.func)
    makers: dict[str, Any] = {
        n: getattr(kernels, n) for n in kernels.__all__ if n[0].isupper()
    }
    if name.startswith("Lattice"):
        makers = {
            "Lattice": resample.Lattice,
            "Lattice.hexagonal": resample.Lattice.hexagonal,
        }
    if name not in makers or name in ("Custom", "Kernel"):
        raise ValueError(
            f"{ast.unparse(node)[:60]} is no kernel or lattice that a record can hold"
        )
    keywords = {str(each.arg): _called(each.value) for each in node.keywords}
    return makers[name](*map(_called, node.args), **keywords)
