"""Loads a run's folder for analysis."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..formats import checkpoint, frames, table
from ..plumbing.stack import optional
from ..plumbing.units import Units
from ..snapshot import Snapshot
from .folder import CHECKPOINT, RECORD, TABLE
from .grids import GridSampler


class Run:
    """A run's results as NumPy arrays. `load_run` makes one.

    Attributes:
        folder: Where it is.
        table: The table.
        record: The parameters, method, versions and ranks.
        frame_times: The time of each frame, or its iteration for `minimize`.
    """

    def __init__(self, folder: Path) -> None:
        if not (folder / TABLE).is_file():
            raise FileNotFoundError(f"{folder} holds no run, since it has no {TABLE}. Give the folder of an Output.")
        self.record: dict[str, Any] = json.loads((folder / RECORD).read_bytes()) if (folder / RECORD).exists() else {}
        contents = table.read(folder / TABLE, self.record.get("columns", ()))
        self.folder, self.table = folder, table.Table(contents.headings, contents.rows)
        self.frame_times = frames.read_positions(folder)

    def frame(self, number: int) -> Snapshot:
        """One frame. Negative numbers count from the end."""
        count = len(self.frame_times)
        if not -count <= number < count:
            raise IndexError(f"There is no frame {number}: {self.folder} has {count}, numbered from 0.")
        return frames.read_frame(self.folder, number % count)

    def field(self, name: str) -> np.ndarray:
        """A field such as "m1" or "neel" in all frames, of shape (frames, vertices, 3)."""
        return np.array([self.frame(number).field(name) for number in range(len(self.frame_times))])

    def to_xarray(self, cell_size: ArrayLike, fields: Sequence[str] | None = None) -> Any:
        """The frames on a grid, as a Dataset with units. Cells outside the magnet are NaN.

        Args:
            cell_size: One length or three, in mesh units. They are adjusted to divide the bounding box.
            fields: Their names. The default is all.
        """
        xarray, first, position = optional("xarray"), self.frame(0), next(iter(self.table))
        sampler, units = GridSampler(first, cell_size), Units(first.length_unit or 1, si=bool(first.length_unit))
        values: dict[str, list] = {
            name: [] for name in ([fields] if isinstance(fields, str) else fields or first.fields())
        }
        for frame in map(self.frame, range(len(self.frame_times))):
            for name, frames_so_far in values.items():
                frames_so_far.append(sampler(frame, name, np.nan))
        axes = {
            name: (name, x * units.length, {"units": units.symbol("length")})
            for name, x in zip("xyz", sampler.axes, strict=True)
        }
        coordinates = {
            position: (position, self.frame_times, {"units": self.table.units[position]}),
            **axes,
            "component": list("xyz"),
        }
        variables = {
            name: (list(coordinates), np.array(own), {"units": units.of_field(name)}) for name, own in values.items()
        }
        return xarray.Dataset(variables, coordinates)

    def __repr__(self) -> str:
        status = self.record.get("status", "no record")
        return f"Run in {self.folder} ({status}), with {len(self.frame_times)} frames\n  {self.table!r}"

    def state(self) -> Snapshot:
        """The checkpoint's state, which is the final one if the run has finished."""
        return checkpoint.read(self.folder / CHECKPOINT).state


def load_run(folder: str | os.PathLike) -> Run:
    """Open the folder of an `Output`, finished or not. It needs no magnet, and any rank may call it alone."""
    return Run(Path(folder).expanduser())
