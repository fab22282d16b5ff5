"""A sweep's table, and the checkpoint beside it from which the sweep can go on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import checkpoint, table
from ..formats.files import Lock, remove_partial
from ..physics.system import System
from ..plumbing import parallel
from ..plumbing.errors import CheckpointError
from .continuation import Continuation


class SweepFile:
    """Each row is on disk before the checkpoint that counts it, so a kill loses at most the field in hand."""

    def __init__(self, path: Path, system: System) -> None:
        self._path, self._saved = path, path.with_name(f"{path.name}.checkpoint.h5")
        self._system, self._comm = system, system.comm
        self._lock: Lock | None = None
        self._writer: table.TableWriter | None = None

    def _earlier(self, resume: bool, overwrite: bool) -> checkpoint.Checkpoint | None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = Lock(self._path.with_name(f".{self._path.name}.lock"), self._path)
        if resume and self._saved.exists():
            return checkpoint.read(self._saved)
        if self._path.exists() and resume:
            raise CheckpointError(
                f"{self._path} has no {self._saved.name} beside it. Restore it, or choose another name."
            )
        if self._path.exists() and not overwrite:
            raise FileExistsError(
                f"{self._path} exists. Pass resume=True to continue its sweep or overwrite=True to replace it, "
                "or choose another name."
            )
        return None

    def open(
        self, fields: np.ndarray, headings: list[str], settings: dict[str, object], resume: bool, overwrite: bool
    ) -> list[list[float]]:
        """The rows that are already known. The magnet gets the state of the last."""
        system, comm = self._system, self._comm
        saved = parallel.on_root(comm, lambda: self._earlier(resume, overwrite))
        self._continuation = Continuation(system, saved, self._path, {"command": "sweep", **settings})
        rows: list[list[float]] = []
        if run := comm.bcast(saved and saved.run):
            self._run: dict[str, Any] = run
            self._start = saved.start if saved else None
            time = comm.bcast(saved and saved.state.time) if "duration" in settings else system.time
            self._continuation.check(run, time, headings, False, "or choose another name")
            rows = parallel.from_root(comm, lambda: table.stored_rows(self._path, headings, run["rows"]))
            self._check_fields(np.reshape(rows, (-1, len(headings)))[:, : fields.shape[1]], fields)
            last = saved.state.m if saved else None
            if system.has_state() and not (
                self._continuation.starts_like(run, self._start) or self._continuation.is_at(last)
            ):
                self._continuation.warn_of_stale_start()
            system.store(self._continuation.scatter(last))
            system.set_motion(saved.motion if saved else None)
            system.time = time
        else:
            self._run = {"columns": headings, "rows": 0, "history": system.history}
            self._start = self._continuation.gather(system.state(), system.time).m
            self._save()
        with parallel.collective(comm):
            if comm.rank == 0:
                self._writer = table.TableWriter(self._path, headings, rows)
                remove_partial(self._path.parent, self._path.name)
        return rows

    def _check_fields(self, done: np.ndarray, fields: np.ndarray) -> None:
        if len(done) > len(fields) or not np.allclose(done, fields[: len(done)], 1e-9, 1e-14 * np.abs(fields).max()):
            raise CheckpointError(
                f"The {len(done)} fields in {self._path} are not the first of the {len(fields)} given now. "
                "A sweep can only go on to more fields. Restore them, or choose another name."
            )

    def _save(self) -> None:
        made = self._continuation.checkpoint(self._run, self._system.state(), self._system.time)
        parallel.on_root(self._comm, lambda: checkpoint.write(self._saved, replace(made, start=self._start)))

    def append(self, row: list[float]) -> None:
        with parallel.collective(self._comm):
            if self._writer:
                self._writer.append(row)
                self._writer.sync()
        self._run["rows"] += 1
        self._save()

    def close(self) -> None:
        for file in (self._writer, self._lock):
            if file:
                file.close()
