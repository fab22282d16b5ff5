"""Relaxes a magnet along a path of applied fields."""

import contextlib
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from . import parallel
from .io.columns import Columns, UserColumns
from .io.files import refuse_existing
from .io.table import Table, TableWriter
from .magnet import Magnet
from .progress import Progress
from .run import minimize
from .solvers.base import Minimizer
from .solvers.curvature import Curvature
from .terms.zeeman import Zeeman

_MOST_ESCAPES = 20


class _Swept(Zeeman):
    name = "sweep"


def _relax(magnet: Magnet, method: Minimizer | None) -> bool:
    """Minimise, and push the state off any saddle on which that ends."""
    model = magnet._model
    for _ in range(_MOST_ESCAPES):
        if not minimize(magnet, method, progress=False).converged:
            return False
        lower = Curvature(model, model.normalized(magnet._state()), magnet.time).escape()
        if lower is None:
            return True
        magnet._store(lower)
    parallel.warn(magnet.comm, f"sweep found no stable state after leaving {_MOST_ESCAPES} unstable ones.")
    return False


def sweep(
    magnet: Magnet,
    fields: ArrayLike,
    method: Minimizer | None = None,
    *,
    columns: UserColumns | None = None,
    path: str | os.PathLike | None = None,
    overwrite: bool = False,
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
        path: A CSV file that gets each row as soon as it is known.
        overwrite: Replace that file if it exists.
        progress: Show progress.
    """
    steps = np.asarray(fields, dtype=float)
    if steps.ndim != 2 or steps.shape[1:] != (3,) or not steps.size or not np.isfinite(steps).all():
        raise ValueError(
            f"fields has shape {steps.shape}, and must be finite with shape (steps, 3). "
            "np.outer(strengths, direction) makes one."
        )
    magnet._model.require_energy("sweep", magnet.time)
    leading = [*(f"B_{axis} ({magnet._model.units.symbol('field')})" for axis in "xyz"), "converged (1)"]
    rows: list[list[float]] = []
    measured, writer = None, None

    def status() -> tuple[float, str]:
        return len(rows) / len(steps), f"field {len(rows)} of {len(steps)}"

    with parallel.single_threaded(), Progress(magnet.comm, "sweep", progress) as shown, contextlib.ExitStack() as stack:
        for B in steps.tolist():
            magnet.add(term := _Swept(B))
            try:
                if measured is None:
                    measured = Columns(magnet, leading, columns, None)
                    with parallel.collective(magnet.comm):
                        if path is not None and magnet.comm.rank == 0:
                            refuse_existing(file := Path(path).expanduser(), overwrite)
                            writer = stack.enter_context(contextlib.closing(TableWriter(file, measured.headings)))
                converged = _relax(magnet, method)
                rows.append([*B, float(converged), *measured.measure(magnet._state(), magnet.time)])
            finally:
                magnet.remove(term)
            with parallel.collective(magnet.comm):
                if writer:
                    writer.append(rows[-1])
            shown.update(status)
    assert measured is not None
    return Table(measured.headings, np.array(rows))
