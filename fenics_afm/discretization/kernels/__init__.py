"""Compiles the C files beside this one on first use, and calls them with NumPy arrays.

FFCx needs a C compiler anyway. Libraries are cached outside the package, which may be read-only.
"""

import functools
import os
import platform
import re
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cffi
import numpy as np

from ... import cache

_FLAGS = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-shared", "-fPIC")
_DTYPES = {"double": np.float64, "float": np.float32, "int32_t": np.int32, "int64_t": np.int64, "uintptr_t": np.uintp}


@functools.cache
def _processor() -> str:
    """Part of the cache key, since a cluster's nodes share a home folder but not an instruction set."""
    try:
        with open("/proc/cpuinfo") as info:
            return next(line for line in info if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return platform.node()


def _compile(source: Path, flags: list[str], target: Path) -> None:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    for tuning in (["-march=native"], []):
        try:
            command = [*compiler, *flags, *tuning, str(source), "-o", str(target), "-lm"]
            done = subprocess.run(command, capture_output=True, text=True)
        except FileNotFoundError:
            raise RuntimeError(
                f"The C compiler {compiler[0]!r} was not found. Install one (`sudo apt-get install gcc`) or set CC."
            ) from None
        if done.returncode == 0:
            return
    raise RuntimeError(f"Compiling {source.name} failed:\n{done.stderr}")


def _wrap(ffi: cffi.FFI, function: Any) -> Callable[..., Any]:
    arrays = [
        (position, ffi.typeof(f"{kind.item.cname}[]"), np.dtype(_DTYPES[kind.item.cname]))
        for position, kind in enumerate(ffi.typeof(function).args)
        if kind.kind == "pointer"
    ]

    def call(*arguments: Any) -> Any:
        converted = list(arguments)
        for position, ctype, dtype in arrays:
            array = arguments[position]
            if array.dtype != dtype:
                raise TypeError(f"Kernel argument {position} holds {array.dtype}, not {dtype}.")
            converted[position] = ffi.from_buffer(ctype, array)  # refuses what is not contiguous
        return function(*converted)

    return call


@functools.cache
def _interface(name: str) -> tuple[Path, str, cffi.FFI, list[str]]:
    source, ffi = Path(__file__).with_name(f"{name}.c"), cffi.FFI()
    code = source.read_text(encoding="utf-8")
    prototypes = re.findall(r"^EXPORT (\w+ (\w+)\([^)]*\))", code, flags=re.MULTILINE)
    ffi.cdef("".join(f"{prototype};" for prototype, _ in prototypes))
    return source, code, ffi, [function for _, function in prototypes]


@functools.cache
def load(name: str, **macros: int | str) -> SimpleNamespace:
    """The functions marked EXPORT in `name`.c."""
    source, code, ffi, names = _interface(name)
    flags = [*_FLAGS, "-DEXPORT=", *(f"-D{macro}={value}" for macro, value in macros.items())]
    folder = cache.entry(name, (code, flags, _processor()), lambda new: _compile(source, flags, new / "kernel.so"))
    library = ffi.dlopen(str(folder / "kernel.so"))
    functions = {function: _wrap(ffi, getattr(library, function)) for function in names}
    return SimpleNamespace(library=library, **functions)
