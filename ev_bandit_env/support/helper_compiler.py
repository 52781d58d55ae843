"""Compiling a helper, which only kernels call, no further than they need.

Numba would optimise each helper and make machine code of it, and then do both again in every kernel that calls it. It
would also compile a helper anew for each constant that is passed to it.

This is built on Numba's internals, so import it only in a `guarded` block.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral

_ENVIRONMENT = "NumbaEnv"  # in the name of the variable that Numba sets after compiling a function

# If Numba renamed one of these, nothing would raise until a kernel failed to compile.
for _name in ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking"):
    getattr(JITCodeLibrary, _name)


class _LinkedOnly(JITCodeLibrary):
    """Its code is kept for linking into kernels, and an empty module takes its place in the JIT engine."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        code = self._get_module_for_linking()  # which it keeps
        variables = [str(variable) for variable in code.global_variables if _ENVIRONMENT in variable.name]
        empty = self._codegen._create_empty_module(self.name)
        self._final_module = llvm.parse_assembly("\n".join([str(empty), *variables]))
        super()._finalize_final_module()


class HelperCompiler(Compiler):
    """For `numba.njit`'s `pipeline_class`."""

    def define_pipelines(self) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), "helper")
        return super().define_pipelines()


def ignore_constants(dispatcher: Any) -> None:
    """Let calls with a constant share the code of those with a variable. Inlining still makes use of the constant."""
    template_for = dispatcher.get_call_template

    def get_call_template(arguments: Any, keywords: Any) -> Any:
        return template_for(tuple(map(unliteral, arguments)), keywords)

    dispatcher.get_call_template = get_call_template
