"""A shortcut through numba's compiler for the functions that only kernels call.

Numba optimises every function that a kernel calls and makes machine code of it, and does so again
for each function on the way up to the kernel. Here that is done once, for the whole kernel, which
saves over a second of the first solve. It rests on numba's internals, so it is tried out first.
"""

import functools
from typing import Any

import numba
from numba.core.compiler import Compiler


def _shortcut() -> Any:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler_machinery import LoweringPass, register_pass
    from numba.core.typed_passes import NativeLowering

    class CalleeLibrary(JITCodeLibrary):
        """Code that is only ever copied into its callers."""

        def _optimize_final_module(self) -> None: ...

        def _finalize_final_module(self) -> None:
            self._finalized = True

    @register_pass(mutates_CFG=False, analysis_only=True)
    class RegisterCallee(LoweringPass):
        _name = "pyomo_cbs_register_callee"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            # Callers look the code up by its entry point. Any built-in method of its own will do.
            state.cr = state.cr._replace(cfunc=object().__sizeof__)
            state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
            return False

    class CalleeCompiler(Compiler):
        def define_pipelines(self) -> list[Any]:
            state = self.state
            state.flags.no_compile = True
            state.library = CalleeLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
            (manager,) = super().define_pipelines()
            manager.add_pass_after(RegisterCallee, NativeLowering)
            manager.finalize()
            return [manager]

    return CalleeCompiler


@functools.cache
def compiler_class() -> Any:
    """The shortcut if it compiles a small example rightly, and otherwise numba's own compiler."""
    try:
        shortcut = _shortcut()
        wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
        triple = numba.njit(pipeline_class=shortcut, **wrappers)(lambda x: 3 * x)
        return shortcut if numba.njit(lambda x: triple(x) + 1)(2) == 7 else Compiler
    except Exception:
        return Compiler


def callee_compiler(*arguments: Any, **keywords: Any) -> Any:
    """Numba calls this as it would a compiler's class."""
    return compiler_class()(*arguments, **keywords)
