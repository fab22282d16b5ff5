"""The files of one run. Only rank 0 uses this."""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import CheckpointError
from ..snapshot import Snapshot
from . import checkpoint, frames, table
from .files import PARTIAL, replace

CHECKPOINT, TABLE, RECORD = "checkpoint.h5", "table.csv", "run.json"


class Folder:
    def __init__(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        self.path, self._lock = path, os.open(path, os.O_RDONLY)
        self.table: table.TableWriter | None = None
        self._starts: list[Any] = []

    def lock(self) -> None:
        """The lock ends with the process, however that ends."""
        for _ in range(30):  # a job that was just killed needs a moment to die
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.1)
                continue
            except OSError:  # some cluster file systems have no locks
                pass
            return
        raise FileExistsError(f"Another process is writing to {self.path}. Wait for it, or choose another folder.")

    def _results(self) -> list[Path]:
        names = [self.path / name for name in (TABLE, RECORD, frames.INDEX)]
        return [path for path in names if path.exists()] + sorted((self.path / frames.FOLDER).glob("*.h5"))

    def earlier_run(self, resume: bool, overwrite: bool) -> checkpoint.Checkpoint | None:
        """The checkpoint to go on from, if there is one. Nothing is changed."""
        saved = (self.path / CHECKPOINT).exists()
        if overwrite or not (saved or self._results()):
            return None
        if not resume:
            raise FileExistsError(
                f"{self.path} already holds a run. Pass resume=True to continue it or overwrite=True to replace it, "
                "or choose another folder."
            )
        if not saved:
            raise CheckpointError(
                f"{self.path} holds results but no {CHECKPOINT}. Restore it, or choose another folder."
            )
        return checkpoint.read(self.path / CHECKPOINT)

    def clear(self) -> None:
        # The checkpoint goes first: a kill must not leave it claiming results that are gone.
        for path in [self.path / CHECKPOINT, *self._results()]:
            path.unlink(missing_ok=True)

    def rewind(self, headings: Sequence[str], count: int, positions: Sequence[float], state: Snapshot) -> None:
        """Drop what was written after the checkpoint, since the run will write it again."""
        rows = []
        if count:
            try:
                found, values = table.read(self.path / TABLE, count)
                if found != list(headings) or len(values) < count:
                    raise ValueError(f"it has {len(values)} of the {count} rows written, or other columns.")
            except (ValueError, FileNotFoundError) as error:
                raise CheckpointError(f"{self.path / TABLE} does not fit the checkpoint: {error} Restore it.") from None
            rows = values.tolist()
        for name in map(frames.frame_name, range(len(positions))):
            if not (self.path / name).exists():
                raise CheckpointError(f"The frame {self.path / name} is missing. Restore it to go on.")
        self.table = table.TableWriter(self.path / TABLE, headings, rows)
        frames.write_index(self.path, positions, state)
        frames.remove_frames(self.path, len(positions))
        for leftover in [*self.path.glob(f".*{PARTIAL}"), *self.path.glob(f"{frames.FOLDER}/.*{PARTIAL}")]:
            leftover.unlink()
        with contextlib.suppress(OSError, ValueError, KeyError):
            self._starts = json.loads((self.path / RECORD).read_bytes())["starts"]

    def write_record(self, record: dict[str, Any], start: dict[str, Any]) -> None:
        text = json.dumps(record | {"starts": [*self._starts, start]}, indent=2, ensure_ascii=False)
        replace(self.path / RECORD, text.encode() + b"\n")

    def close(self) -> None:
        if self.table:
            self.table.close()
        os.close(self._lock)
