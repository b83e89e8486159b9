"""LLVM, set up for the CPU that numba compiles for."""

import functools
from typing import Any

import llvmlite.binding as llvm
import numba


@functools.cache
def _cpu() -> tuple[str, str]:
    # NUMBA_CPU_NAME and NUMBA_CPU_FEATURES limit the kernels and the models alike.
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


def host_width() -> int:
    """How many points to evaluate at once. Narrower registers than four are used in pairs."""
    return 8 if "+avx512f" in _cpu()[1] else 4


class Library:
    """Machine code. It is freed with this object, as is all that LLVM made on the way."""

    def __init__(self, optimised: bool = True) -> None:
        self._level = int(optimised)
        self._context = llvm.create_context()
        self._engine: Any = None

    def add(self, text: str, name: str) -> int:
        """Compile a module, and give the address of one of its functions."""
        cpu, features = _cpu()
        module = llvm.parse_assembly(text, self._context)
        module.triple = llvm.get_process_triple()
        if self._engine is None:
            target = llvm.Target.from_triple(module.triple)
            machine = target.create_target_machine(cpu, features, self._level, jit=True)
            self._engine = llvm.create_mcjit_compiler(module, machine)
        else:
            self._engine.add_module(module)
        self._engine.finalize_object()
        return self._engine.get_function_address(name)

    def __del__(self) -> None:
        # The engine's modules live in the context, so it must go first.
        if self._engine is not None:
            self._engine.close()
