"""The file that holds a state, and with it all that a run needs to go on. docs/output.md describes the format."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import CheckpointError
from ..snapshot import Snapshot
from .files import read_hdf5, write_hdf5

VERSION = 1
_FORMAT = b"fenics-afm checkpoint"
_ARRAYS = {"vertex_ids": "<i8", "points": "<f8", "cells": "<i8", "m": "<f8", "Ms": "<f8", "metadata": "u1"}


@dataclass(frozen=True)
class Checkpoint:
    state: Snapshot
    vertex_ids: np.ndarray
    run: dict[str, Any] | None = None
    """None for a state that was saved by itself."""

    def shares_mesh_with(self, ids: np.ndarray, points: np.ndarray, cells: np.ndarray) -> bool:
        state = self.state
        return (
            np.array_equal(self.vertex_ids, ids)
            and np.array_equal(np.sort(state.cells, axis=1), np.sort(cells, axis=1))
            and np.allclose(state.points, points, rtol=0, atol=1e-9 * np.ptp(points, axis=0).max())
        )


def _checksum(arrays: dict[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256()
    for name, dtype in _ARRAYS.items():
        digest.update(np.ascontiguousarray(arrays[name], dtype=dtype).data)
    return digest.hexdigest().encode()


def write(path: Path, checkpoint: Checkpoint) -> None:
    state = checkpoint.state
    metadata = json.dumps({"time": state.time, "length_unit": state.length_unit, "run": checkpoint.run})
    values = checkpoint.vertex_ids, state.points, state.cells, state.m, state.Ms, np.frombuffer(metadata.encode(), "u1")
    arrays = {name: np.asarray(value, dtype) for (name, dtype), value in zip(_ARRAYS.items(), values, strict=True)}
    write_hdf5(path, arrays, {"format": np.bytes_(_FORMAT), "version": VERSION, "sha256": np.bytes_(_checksum(arrays))})


def read(path: Path) -> Checkpoint:
    if not path.is_file():
        raise FileNotFoundError(f"There is no saved state {path}.")
    try:
        with read_hdf5(path) as file:
            if file.attrs.get("format") != _FORMAT:
                raise ValueError("it has no mark of a fenics-afm checkpoint")
            if (version := int(file.attrs["version"])) > VERSION:
                raise CheckpointError(
                    f"{path} has format version {version}, newer than this release's {VERSION}. Upgrade fenics-afm."
                )
            arrays = {name: file[name][()] for name in _ARRAYS}
            if file.attrs["sha256"] != _checksum(arrays):
                raise ValueError("its checksum does not match")
    except (CheckpointError, PermissionError):
        raise
    except Exception as error:
        raise CheckpointError(f"{path} is damaged, or is no checkpoint: {error}. Restore it from a copy.") from None
    metadata = json.loads(arrays["metadata"].tobytes())
    state = Snapshot(
        arrays["points"], arrays["cells"], arrays["m"], arrays["Ms"], metadata["time"], metadata["length_unit"]
    )
    return Checkpoint(state, arrays["vertex_ids"], metadata["run"])
