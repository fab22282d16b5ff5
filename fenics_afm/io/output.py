"""What a run writes, and when."""

import contextlib
import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import parallel
from ..errors import CheckpointError, positive, vector, whole
from ..magnet import Magnet
from ..snapshot import gather, gatherer
from ..solvers.base import SAME_TIME
from . import checkpoint, frames, record
from .columns import Columns, UserColumns, check_names
from .folder import CHECKPOINT, Folder

_INTERVALS = ("table_every", "fields_every", "checkpoint_every")


@dataclass(frozen=True)
class Output:
    """One folder for one run: table.csv, fields.xdmf, run.json and checkpoint.h5.

    Intervals are in seconds for `evolve`, and in iterations for `minimize`. The start and the end are always
    written, and a checkpoint also every ten minutes, on Ctrl-C and on SIGTERM.

    Args:
        folder: Made if need be. One that holds a run is refused, unless `resume` or `overwrite` is set.
        table_every, fields_every, checkpoint_every: The intervals.
        columns: More columns, from a heading such as "charge (1)" to a function of the magnet. All ranks call it.
        probes: From a name to a point, at which the table gets m.
        resume: Continue the folder's run, or start it if there is none.
        overwrite: Replace the folder's run. Other files in it stay.
        allow_changes: Resume although parameters have changed, with a warning that names them.
    """

    folder: str | os.PathLike
    _: KW_ONLY
    table_every: float | None = None
    fields_every: float | None = None
    checkpoint_every: float | None = None
    columns: UserColumns | None = None
    probes: Mapping[str, ArrayLike] | None = None
    resume: bool = False
    overwrite: bool = False
    allow_changes: bool = False

    def __post_init__(self) -> None:
        for name in _INTERVALS:
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        check_names("columns", self.columns)
        check_names("probes", self.probes)
        for name, point in (self.probes or {}).items():
            vector(f"The probe {name!r}", point)
        if self.resume and self.overwrite:
            raise ValueError("resume=True keeps the folder's run and overwrite=True deletes it. Pass only one.")


class Recorder:
    """Writes one run. A position is a time under `evolve`, and an iteration under `minimize`.

    A checkpoint counts the rows and frames that precede it, and those are on disk before it is. So whenever the
    run is killed, cutting both back to those counts gives the folder as it was at the checkpoint.
    """

    def __init__(self, output: Output, magnet: Magnet, command: str, method: object) -> None:
        if not isinstance(output, Output):
            raise TypeError(f"output = {output!r} must be an Output, such as Output('folder').")
        self._output, self._magnet, self._comm, self._command = output, magnet, magnet.comm, command
        self._every = {name: getattr(output, name) and float(getattr(output, name)) for name in _INTERVALS}
        for name, every in self._every.items():
            if command == "minimize" and every is not None:
                whole(f"Under minimize, which counts iterations, {name}", every)
        leading = f"time ({magnet._model.units.symbol('time')})" if command == "evolve" else "iteration (1)"
        self._columns = Columns(magnet, [leading], output.columns, output.probes)
        settings = {"command": command, "method": record.describe(method), "probes": record.describe(output.probes)}
        self._run: dict[str, Any] = {
            "parameters": self._comm.bcast(record.parameters(magnet) | settings),
            "fingerprints": record.fingerprints(magnet),
            "columns": self._columns.headings,
        }
        self._folder: Folder | None = None
        self._start: dict[str, Any] = {}
        self._changes: list[str] = []

    def open(self, position: float, end: float) -> tuple[float, dict[str, float]]:
        """Start or resume. The magnet gets the checkpoint's state, and the position and step control are returned."""
        magnet, output, collect = self._magnet, self._output, gatherer(self._magnet._space)

        def look() -> checkpoint.Checkpoint | None:
            self._folder = Folder(Path(output.folder).expanduser())
            self._folder.lock()
            saved = self._folder.earlier_run(output.resume, output.overwrite)
            if saved and not saved.shares_mesh_with(collect.ids, collect.points, collect.cells):
                raise CheckpointError(
                    f"The run in {output.folder} belongs to another mesh, of {len(saved.vertex_ids)} vertices where "
                    f"this has {len(collect.ids)}. Use its mesh, or carry its state to a new run with load_state."
                )
            return saved

        saved = parallel.on_root(self._comm, look)
        earlier = self._comm.bcast(saved and (saved.run or {}, saved.state.time))
        if earlier:
            run, time = earlier
            self._compare(run, time, end)
            self._run = run | self._run
            m = collect.scatter(saved.state.m if saved else None)
        else:
            m, time = magnet._state(), magnet.time
            last = dict.fromkeys(_INTERVALS)
            self._run |= {
                "origin": position,
                "position": position,
                "control": {},
                "rows": 0,
                "frames": [],
                "last": last,
            }
        self._m, self._time, self._resumed = m, time, bool(earlier)
        if earlier:
            self._prepare()
            magnet._store(m)
            magnet.time = time
        return self._run["position"], self._run["control"]

    def begin(self) -> None:
        """Touch the folder of a new run only now, when the method has accepted its input."""
        if not self._resumed:
            parallel.on_root(self._comm, lambda: self._files.clear())
            self.save(self._run["position"], self._m, self._time, {})
            self._prepare()
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        self._start = {
            "date": now,
            "from": self._run["position"],
            "ranks": self._comm.size,
            "versions": record.versions(),
        }
        self.note("running")

    @property
    def _files(self) -> Folder:
        assert self._folder is not None
        return self._folder

    def _prepare(self) -> None:
        run, state = self._run, gather(self._magnet._sample, self._m, self._time)
        parallel.on_root(self._comm, lambda: self._files.rewind(run["columns"], run["rows"], run["frames"], state))

    def _amplitudes(self, time: float) -> dict[str, float]:
        model = self._magnet._model
        return {f"{name}.envelope": model.amplitude(part, time) for name, part in model.named.items() if part.envelope}

    def _compare(self, run: dict[str, Any], time: float, end: float) -> None:
        folder, own = self._output.folder, self._run
        if run.get("parameters", {}).get("command") != self._command:
            raise CheckpointError(f"{folder} holds no run of {self._command}. Give each run its own folder.")
        changes = [
            f"{name} was {old}, is {new}"
            for name, old, new in record.differences(run["parameters"], own["parameters"], 1e-12)
        ]
        if not changes:
            now = own["fingerprints"] | self._amplitudes(time)
            now = {name: value for name, value in now.items() if name in run["fingerprints"]}
            changes = [f"the values of {name}" for name, _, _ in record.differences(run["fingerprints"], now, 1e-7)]
        if run["columns"] != own["columns"]:
            changes.append(
                f"the table's columns, in {sorted(set(run['columns']) ^ set(own['columns'])) or 'their order'}"
            )
        message = f"The run in {folder} had other parameters: {'; '.join(changes)}."
        if run["columns"] != own["columns"]:
            raise CheckpointError(f"{message} Restore them, or carry its state to a new folder with load_state.")
        if changes and not self._output.allow_changes:
            raise CheckpointError(f"{message} Restore them, choose another folder, or pass allow_changes=True.")
        if self._command == "evolve" and time > end + SAME_TIME * abs(end):
            raise CheckpointError(
                f"The run in {folder} is at time {time:g}, past until = {end:g}. Raise until, or use load_run."
            )
        if changes:
            parallel.warn(self._comm, message)
        self._changes = changes

    def _next(self, name: str) -> float:
        """The first point of an interval's grid that has not been written."""
        origin, last, every = self._run["origin"], self._run["last"][name], self._every[name]
        if last is None or every is None:
            return origin if last is None else math.inf
        return origin + every * (math.floor((last - origin + 2 * SAME_TIME * abs(last)) / every) + 1)

    def next_stop(self) -> float:
        return min(map(self._next, _INTERVALS))

    def write(
        self, position: float, m: np.ndarray, time: float, control: dict[str, float], final: bool = False
    ) -> None:
        """Write what is due."""
        run, reach = self._run, position + SAME_TIME * abs(position)
        due = {name for name in _INTERVALS if self._next(name) <= reach or (final and run["last"][name] != position)}
        if "table_every" in due:
            row = [position, *self._columns.measure(m, time)]
            with parallel.collective(self._comm):
                if self._folder and self._folder.table:
                    self._folder.table.append(row)
            run["rows"], run["last"]["table_every"] = run["rows"] + 1, position
        if "fields_every" in due:
            state, positions = gather(self._magnet._sample, m, time), [*run["frames"], position]
            with parallel.collective(self._comm):
                if self._folder:
                    frames.write_frame(self._folder.path, len(positions) - 1, state)
                    frames.write_index(self._folder.path, positions, state)
            run["frames"], run["last"]["fields_every"] = positions, position
        if "checkpoint_every" in due or final:
            run["last"]["checkpoint_every"] = position
            self.save(position, m, time, control)

    def save(self, position: float, m: np.ndarray, time: float, control: dict[str, float]) -> None:
        """Write a checkpoint."""
        marks = dict(self._run["fingerprints"])
        with contextlib.suppress(Exception):  # an envelope that fails may be why the run is being saved
            marks |= self._amplitudes(time)
        run = self._run | {"position": position, "control": control, "fingerprints": marks}
        state, ids = gather(self._magnet._sample, m, time), gatherer(self._magnet._space).ids
        with parallel.collective(self._comm):
            if self._folder:
                if self._folder.table:
                    self._folder.table.sync()
                checkpoint.write(self._folder.path / CHECKPOINT, checkpoint.Checkpoint(state, ids, run))

    def note(self, status: str, result: object = None) -> None:
        """Write the record."""
        mesh = self._magnet.mesh
        summary = {
            "status": status,
            "result": record.describe(result),
            "parameters": self._run["parameters"],
            "mesh": {"vertices": mesh.num_vertices, "cells": mesh.num_cells, "regions": list(mesh.regions)},
            "output": record.describe(self._every),
        }
        start = self._start | {"changes": self._changes}
        parallel.on_root(self._comm, lambda: self._files.write_record(summary, start))

    def close(self) -> None:
        if self._folder:
            self._folder.close()
