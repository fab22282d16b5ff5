"""Compiles UFL forms into the package's cache. In FFCx's own, a job that is killed blocks every later one."""

import functools
import sysconfig
from pathlib import Path

import basix
import dolfinx
import dolfinx.jit
import ffcx
import numpy as np
import ufl

from .. import cache, parallel
from .._compat import MPI


@functools.cache
def _toolchain() -> tuple[object, ...]:
    """All that FFCx's name for a module depends on, beside the form."""
    options = ffcx.get_options(), dolfinx.jit.get_options() | {"cache_dir": None}
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    return ffcx.__version__, basix.__version__, python, *(sorted(each.items()) for each in options)


def compile_form(form: ufl.Form, comm: MPI.Comm) -> dolfinx.fem.Form:
    def build(folder: Path) -> None:
        dolfinx.jit.ffcx_jit(
            MPI.COMM_SELF, form, form_compiler_options={"scalar_type": np.float64}, jit_options={"cache_dir": folder}
        )

    def find() -> Path:
        return cache.entry("form", (form.signature(), _toolchain()), build)

    parallel.on_root(comm, find)
    with parallel.collective(comm):
        folder = find()  # ranks that do not share rank 0's cache compile now
    return dolfinx.fem.form(form, dtype=np.float64, jit_options={"cache_dir": folder})
