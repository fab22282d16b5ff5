"""Loads a run's folder for analysis."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import checkpoint, frames, table
from ..snapshot import Snapshot
from .folder import CHECKPOINT, RECORD, TABLE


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

    def state(self) -> Snapshot:
        """The checkpoint's state, which is the final one if the run has finished."""
        return checkpoint.read(self.folder / CHECKPOINT).state


def load_run(folder: str | os.PathLike) -> Run:
    """Open the folder of an `Output`, finished or not. It needs no magnet, and any rank may call it alone."""
    return Run(Path(folder).expanduser())
