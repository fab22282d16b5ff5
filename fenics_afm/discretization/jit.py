"""Compiles UFL forms into FFCx's cache. Left to itself, an FFCx that is killed blocks every later job."""

import functools
import os
import sysconfig
from pathlib import Path

import basix
import dolfinx
import dolfinx.jit
import ffcx
import numpy as np
import ufl

from ..plumbing import cache, parallel
from ..plumbing.stack import MPI


@functools.cache
def _toolchain() -> tuple[object, ...]:
    """All that FFCx's name for a module depends on, beside the form."""
    options = ffcx.get_options(), dolfinx.jit.get_options() | {"cache_dir": None}
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    return ffcx.__version__, basix.__version__, python, *(sorted(each.items()) for each in options)


def compile_form(form: ufl.Form, comm: MPI.Comm) -> dolfinx.fem.Form:
    note = cache.name_for("fenics-afm", (form.signature(), _toolchain()))  # a file with FFCx's name for the module

    def is_whole(folder: Path) -> bool:
        return os.path.isfile(folder / note) and (folder / f"{(folder / note).read_text()}.cached").exists()

    def build(scratch: Path) -> list[Path]:
        options = {"form_compiler_options": {"scalar_type": np.float64}, "jit_options": {"cache_dir": scratch}}
        library = Path(dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, **options)[1].__file__)
        (source,) = scratch.glob("*.c")
        (scratch / note).write_text(source.name)
        # FFCx takes a source file for a claim, and waits for the mark that it has been compiled.
        return [library, source.with_suffix(".c.cached"), source, scratch / note]

    def find() -> Path:
        return cache.find(Path(dolfinx.jit.get_options()["cache_dir"]), is_whole, build)

    parallel.on_root(comm, find)
    with parallel.collective(comm):
        folder = find()  # ranks that do not share rank 0's cache compile now
    return dolfinx.fem.form(form, dtype=np.float64, jit_options={"cache_dir": folder})
