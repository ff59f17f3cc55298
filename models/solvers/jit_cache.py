"""Has numba compile a function once, and from then on loads its machine code without numba.

Even with its own cache warm, numba has to be imported and start its compiler. Every run would wait for that, and every
fork would copy its page tables. The performance page has the measurements.
"""

import ctypes
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeAlias

from ...base.record import Array

Routine: TypeAlias = Callable[[Array, Array], None]
"""Works in place on two contiguous vectors. It allocates nothing and cannot raise."""
Binder: TypeAlias = Callable[[Array, Array], Callable[[], None]]
"""Gives the routine's call on these two vectors, which the caller keeps alive."""

_ENTRY = "gridlet_routine"
_CHECKSUM_BYTES = 32
# Holding the interpreter's lock is quicker than releasing it for a few microseconds.
_SIGNATURE = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_ssize_t)


def interpreted(routine: Routine) -> Binder:
    return lambda first, second: partial(routine, first, second)


def compiled(routine: Routine, helpers: Sequence[Callable[..., Any]]) -> Binder:
    """Raises `ImportError` without numba. The routine and its `helpers` stand in one file.

    With `NUMBA_DISABLE_JIT` set, nothing is compiled: a routine that is not in the cache runs as plain Python.
    """
    from llvmlite import __version__, binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor, features = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(processor, features, opt=3, jit=True)
    source = Path(inspect.getfile(routine))
    recipe = source.read_bytes() + Path(__file__).read_bytes() + f"{__version__} {machine.triple} {features}".encode()
    paths = [folder / f"{source.stem}.{sha256(recipe).hexdigest()[:16]}.o" for folder in _cache_folders(source)]
    code = next(filter(None, map(_read, paths)), None)
    if code is None:
        from numba import config

        if config.DISABLE_JIT:
            return interpreted(routine)
        owner = _compile(routine, helpers)
        if code := _standing_alone(owner, machine):
            any(_write(path, code) for path in paths)
    if code:
        owner = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        owner.add_object_file(binding.ObjectFileRef.from_data(code))
        owner.finalize_object()
    call = _SIGNATURE(owner.get_function_address(_ENTRY) if code else owner.address)
    call.owner = owner  # type: ignore[attr-defined]  # The code lives as long as its owner.

    def bind(first: Array, second: Array) -> Callable[[], None]:
        (first_at, second_at), size = (
            (ctypes.c_void_p(array.ctypes.data) for array in (first, second)),
            ctypes.c_ssize_t,
        )
        return partial(call, first_at, size(len(first)), second_at, size(len(second)))

    return bind


def _compile(routine: Routine, helpers: Sequence[Callable[..., Any]]) -> Any:
    from numba import carray, cfunc, types
    from numba.extending import register_jitable

    for function in (*helpers, routine):
        register_jitable(error_model="numpy", forceinline=True)(function)

    def entry(first: Any, first_size: int, second: Any, second_size: int) -> None:
        routine(carray(first, first_size), carray(second, second_size))

    vector = (types.CPointer(types.float64), types.intp)
    return cfunc(types.void(*vector, *vector), error_model="numpy")(entry)


def _standing_alone(made: Any, machine: Any) -> bytes | None:
    """The object code, unless it would call into numba's runtime."""
    from llvmlite import binding

    module = binding.parse_assembly(made.inspect_llvm())
    module.get_function(made.native_name).name = _ENTRY
    # With the rest private, the optimiser sees that the routine never fails, and drops numba's error handling.
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != _ENTRY:
            symbol.linkage = "internal"
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    needed = [symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration]
    return bytes(machine.emit_object(module)) if all(name.startswith("llvm.") for name in needed) else None


def _cache_folders(source: Path) -> list[Path]:
    """Beside the code, else in the user's own cache. Never a shared folder, where others could plant code."""
    folders = [source.with_name("__pycache__")]
    with suppress(RuntimeError):
        variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
        folders.append(Path(os.environ.get(variable) or Path.home() / ".cache") / "gridlet")
    return folders


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if sha256(code).digest() == checksum else None


def _write(path: Path, code: bytes) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(sha256(code).digest() + code)
        Path(draft.name).chmod(0o644)
        Path(draft.name).replace(path)
    except OSError:
        return False
    return True
