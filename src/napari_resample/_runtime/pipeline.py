"""Numba's compiler without the steps that our loops do not need.

With a Numba that names these steps otherwise, compiling is only slower.
"""

from typing import Any

from numba.core import codegen, compiler

# No loop has a closure, a `with`, an array expression or Numba's own inlining.
_IDLE_PASSES = {
    "inline_closure_likes",
    "inline_inlinables",
    "inline_overloads",
    "nopython_rewrites",
    "with_lifting",
}


class _Finished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that Python calls."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            # Unpacking the arguments is often more code than the loop, and runs once.
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)


class Compiler(compiler.Compiler):  # type: ignore[misc]
    """The `pipeline_class` of every loop."""

    def define_pipelines(self) -> list[Any]:
        """Return Numba's passes but for the idle ones."""
        state = self.state
        if state.library is None:
            name = state.func_id.func_qualname
            state.library = _Finished(state.targetctx.codegen(), name)
            state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [
            each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES
        ]
        return [pipeline]
