"""Saves and loads a state by itself, and exports it."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.gathering import Locator, gather, gatherer
from ..formats import checkpoint, ovf
from ..formats.files import refuse_existing, replace_file
from ..magnet import Magnet, system_of
from ..meshes.geometry import places
from ..plumbing import parallel
from ..plumbing.errors import CheckpointError
from .folder import CHECKPOINT
from .grids import GridSampler


def save_state(magnet: Magnet, path: str | os.PathLike, *, overwrite: bool = False) -> None:
    """Write the state as it is, with its time and its mesh, to one HDF5 file."""
    system = system_of(magnet)
    file = Path(path).expanduser()
    saved = checkpoint.Checkpoint(
        gather(system.body, system.state(), system.time), gatherer(system.space).ids, motion=system.whole_motion()
    )
    with parallel.collective(system.comm):
        if system.comm.rank == 0:
            refuse_existing(file, overwrite)
            checkpoint.write(file, saved)


def _nudged(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Those that are doubled move slightly into one of their cells, so that each finds its own side of a jump."""
    inward = np.zeros(points.shape)
    inward[cells] = points[cells].mean(axis=1, keepdims=True) - points[cells]
    same = places(points, 0)
    return points + 1e-5 * inward * (np.bincount(same)[same, None] > 1)


def load_state(magnet: Magnet, path: str | os.PathLike) -> None:
    """Give the magnet the state and time in a file from `save_state`, or in a run's checkpoint or folder.

    On the same mesh the state is restored exactly. On another mesh of the same shape it is interpolated and
    normalised, and an elastic body starts relaxed.
    """
    system = system_of(magnet)
    file, collect, units = Path(path).expanduser(), gatherer(system.space), system.model.units
    whole, motion, time = None, None, 0.0
    with parallel.collective(system.comm):
        if system.comm.rank == 0:
            saved = checkpoint.read(file / CHECKPOINT if file.is_dir() else file)
            state = saved.state
            whole, time = state.m, state.time
            if whole.shape[1] != system.body.count:
                raise CheckpointError(f"{file} has {whole.shape[1]} sublattice(s), and the magnet {system.body.count}.")
            points = collect.points * (units.length / state.length_unit if units.si and state.length_unit else 1)
            if (rows := saved.rows_for(points, collect.cells)) is not None:
                whole, motion = whole[rows], saved.motion
            else:
                corners, weights, gap = Locator(state.points, state.cells)(_nudged(points, collect.cells))
                if gap.max() > 0.5:
                    raise CheckpointError(
                        f"{file} has a mesh of another shape, which does not reach {collect.points[gap.argmax()]}. "
                        "Load it onto a mesh of the same sample."
                    )
                whole = np.einsum("pk,pklc->plc", weights, state.m[corners])
                cancelled = np.linalg.norm(whole, axis=2, keepdims=True) < 1e-8  # midway between opposite vectors
                whole = np.where(cancelled, state.m[corners[np.arange(len(points)), weights.argmax(axis=1)]], whole)
                whole /= np.maximum(np.linalg.norm(whole, axis=2, keepdims=True), 1e-300)
    m = system.body.filled(collect.scatter(whole))
    if parallel.anywhere(system.comm, ~m.any(axis=2)):
        raise CheckpointError(
            f"{file} lacks a sublattice in a place where this magnet has it. Give both the same regions."
        )
    system.store(m)
    system.set_motion(motion)
    system.time, system.history = system.comm.bcast(time), "loaded"


def write_ovf(
    magnet: Magnet,
    path: str | os.PathLike,
    cell_size: ArrayLike,
    *,
    field: str = "m1",
    binary: bool | int = True,
    overwrite: bool = False,
) -> None:
    """Export a field to OVF 2, sampled at the centres of a grid over the bounding box. Cells outside are zero.

    Args:
        magnet: The magnet.
        path: The file.
        cell_size: One length or three, in mesh units. They are adjusted to divide the box.
        field: "m1", "m2", ..., "magnetization", "neel" or "octupole".
        binary: True or 8 for eight-byte numbers, 4 for four-byte ones, or False for text. mumax+ reads only 4.
        overwrite: Replace the file if it exists.
    """
    system = system_of(magnet)
    state, file, length = system.gather(system.state(), system.time), Path(path).expanduser(), system.units.length
    with parallel.collective(system.comm):
        if system.comm.rank == 0:
            sampler = GridSampler(state, cell_size)
            grid = ovf.Grid(sampler.lower * length, sampler.step * length, sampler(state, field, 0))
            refuse_existing(file, overwrite)
            replace_file(
                file, ovf.to_bytes(grid, field, system.units.of_field(field), 4 if binary == 4 else 8 * bool(binary))
            )
