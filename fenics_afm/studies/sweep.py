"""Relaxes a magnet along a path of applied fields."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..formats.table import Table
from ..linalg.curvature import Curvature
from ..magnet import Magnet, system_of
from ..output.columns import Columns, UserColumns
from ..output.record import extend_history
from ..output.sweep_file import SweepFile
from ..physics.system import System
from ..plumbing import parallel
from ..plumbing.descriptions import recorded_as
from ..plumbing.interrupts import Interrupts
from ..plumbing.progress import Progress
from ..solvers.base import Minimizer
from ..solvers.lbfgs import LBFGS
from ..terms.zeeman import Zeeman
from .minimize import minimize

_MOST_ESCAPES = 20


@recorded_as("Swept")
class _Swept(Zeeman):
    name = "sweep"


@contextlib.contextmanager
def _in_field(system: System, B: list[float]) -> Iterator[None]:
    system.add(term := _Swept(B))
    try:
        yield
    finally:
        system.remove(term)


def _relax(magnet: Magnet, method: Minimizer | None) -> bool:
    """Minimise, and push the state off any saddle on which that ends."""
    system = system_of(magnet)
    model = system.model
    for _ in range(_MOST_ESCAPES):
        if not minimize(magnet, method, progress=False).converged:
            return False
        lower = Curvature(model, model.normalized(system.state()), system.time).escape()
        if lower is None:
            return True
        system.store(lower)
    parallel.warn(system.comm, f"sweep found no stable state after leaving {_MOST_ESCAPES} unstable ones.")
    return False


def sweep(
    magnet: Magnet,
    fields: ArrayLike,
    method: Minimizer | None = None,
    *,
    columns: UserColumns | None = None,
    path: str | os.PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
) -> Table:
    """Relax to a stable state at each field in turn, and return one row for each.

    A state that has turned unstable is left, even where symmetry makes its torque zero. The field adds to the
    magnet's own terms. Afterwards it is removed, and the magnet keeps the last state.

    Args:
        magnet: Its state is the start.
        fields: μ₀H in tesla, of shape (steps, 3). They are the columns "B_x", "B_y" and "B_z".
        method: As for `minimize`.
        columns: More columns, as for `Output`.
        path: A CSV file that gets each row as soon as it is known. A checkpoint lies beside it.
        overwrite: Replace that file if it exists.
        resume: Continue that file's sweep, or start it if there is none. `fields` may have grown longer.
        progress: Show progress.
    """
    steps = np.asarray(fields, dtype=float)
    if steps.ndim != 2 or steps.shape[1:] != (3,) or not steps.size or not np.isfinite(steps).all():
        raise ValueError(
            f"fields has shape {steps.shape}, and must be finite with shape (steps, 3). "
            "np.outer(strengths, direction) makes one."
        )
    system = system_of(magnet)
    system.model.require_energy("sweep", system.time)
    if resume and (overwrite or path is None):
        raise ValueError("resume=True needs the sweep's file as path=..., and cannot go with overwrite=True.")
    leading = [*(f"B_{axis} ({system.model.units.symbol('field')})" for axis in "xyz"), "converged (1)"]
    with _in_field(system, steps[0].tolist()):
        measured = Columns(system, leading, columns, magnet, None)
    rows: list[list[float]] = []
    file, history = None, system.history

    def status() -> tuple[float, str]:
        return len(rows) / len(steps), f"field {len(rows)} of {len(steps)}"

    with contextlib.ExitStack() as stack:
        stack.enter_context(parallel.single_threaded())
        shown, interrupts = (
            stack.enter_context(Progress(system.comm, "sweep", progress)),
            stack.enter_context(Interrupts()),
        )
        if path is not None:
            file = stack.enter_context(contextlib.closing(SweepFile(Path(path).expanduser(), system)))
            rows = file.open(steps, measured.headings, method or LBFGS(), resume, overwrite)
        for B in steps[len(rows) :].tolist():
            with _in_field(system, B):
                converged = _relax(magnet, method)
                rows.append([*B, float(converged), *measured.measure(system.state(), system.time)])
            if file:
                file.append(rows[-1])
            shown.update(status)
            interrupts.check(system.comm)
    system.history = history  # the same whether or not it was resumed
    extend_history(system, method, steps.tolist())
    return Table(measured.headings, np.array(rows))
