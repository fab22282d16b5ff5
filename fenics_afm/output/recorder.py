"""Writes one run of `minimize` or `evolve`, and resumes it."""

import contextlib
import datetime
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import checkpoint
from ..physics.system import System
from ..plumbing import parallel
from ..plumbing.descriptions import describe
from ..plumbing.errors import CheckpointError
from ..solvers.base import SAME_TIME
from . import record
from .columns import Columns
from .continuation import Continuation
from .folder import CHECKPOINT, Folder
from .output import INTERVALS, Output, check_intervals


def _same(first: float, second: float) -> bool:
    return abs(first - second) <= SAME_TIME * abs(first)


class Recorder:
    """A position is a time under `evolve`, and an iteration under `minimize`.

    A checkpoint counts the rows and frames that precede it, and those are on disk before it is. So whenever the
    run is killed, cutting both back to those counts gives the folder as it was at the checkpoint.
    """

    def __init__(self, output: Output, system: System, magnet: object, command: str, method: object) -> None:
        """`magnet` is the public one, which is only passed on to the user's columns."""
        if not isinstance(output, Output):
            raise TypeError(f"output = {output!r} must be an Output, such as Output('folder').")
        self._output, self._system, self._comm, self._timed = output, system, system.comm, command == "evolve"
        self._path = Path(output.folder).expanduser()
        self._every = {name: getattr(output, name) and float(getattr(output, name)) for name in INTERVALS}
        leading = f"time ({system.model.units.symbol('time')})" if self._timed else "iteration (1)"
        self._columns = Columns(system, [leading], output.columns, magnet, output.probes)
        self._settings = {"command": command, "method": method, "probes": output.probes}
        self._folder: Folder | None = None
        self._start: dict[str, Any] = {}
        self._changes: list[str] = []
        self.replayed = False
        """Whether the folder's run has gone beyond this call, so that there is nothing to do or write."""

    def open(self, position: float, end: float) -> tuple[float, dict[str, float]]:
        """Start or resume. The magnet gets the stored state, and the position and step control are returned."""
        system, output = self._system, self._output
        check_intervals(output, system.model, end - position if self._timed else None)

        def look() -> checkpoint.Checkpoint | None:
            self._folder = Folder(self._path)
            return self._folder.earlier_run(output.resume, output.overwrite)

        saved = parallel.on_root(self._comm, look)
        self._continuation = Continuation(system, saved, output.folder, self._settings)
        earlier = self._comm.bcast(saved and (saved.run, saved.state.time))
        self._resumed = bool(earlier)
        if earlier:
            self._run: dict[str, Any] = earlier[0]
            found = self._resume(saved.state.m if saved else None, earlier[1], end)
            system.set_motion(saved.motion if saved and not self.replayed else None)
            return found
        self._m, self._time = system.state(), system.time
        self._run = {"origin": position, "position": position, "control": {}, "history": system.history, "stages": []}
        self._run |= {"columns": self._columns.headings, "rows": 0, "frames": [], "last": dict.fromkeys(INTERVALS)}
        return position, {}

    def _frame_at(self, position: float) -> int | None:
        return next((number for number, own in enumerate(self._run["frames"]) if _same(own, position)), None)

    def _frame(self, number: int) -> np.ndarray | None:
        return parallel.on_root(self._comm, lambda: self._files.frame(number).m)

    def _arrival(self, last: np.ndarray | None) -> float | None:
        """The position at which the stored run had the magnet's state, or None if it never did."""
        run, system, continuation = self._run, self._system, self._continuation
        if not system.has_state():
            return run["origin"]
        # A notebook's cell that is run again sets the first state, but leaves the time that it had reached.
        known_time = not self._timed or any(
            _same(system.time, own) for own in (run["origin"], run["position"], *run["frames"])
        )
        if continuation.is_at(last) and known_time:
            return run["position"]
        for position in [system.time] if self._timed else [stage["position"] for stage in run["stages"]]:
            if (number := self._frame_at(position)) is not None and continuation.is_at(self._frame(number)):
                return position
        start = self._frame(0) if run["frames"] else last
        return run["origin"] if known_time and continuation.starts_like(run, start) else None

    def _passed(self, arrival: float | None, time: float, end: float) -> float | None:
        """Where this call ended when the script first ran, if later calls have taken the run beyond that."""
        run, changes = self._run, self._continuation.changes
        if not self._timed:
            stage = next(
                (stage for stage in run["stages"] if arrival is not None and stage["position"] > arrival), None
            )
            done = stage and self._frame_at(stage["position"]) is not None and not changes(stage, stage["time"])
            return stage["position"] if stage and done else None
        stage = next(
            (stage for stage in run["stages"] if stage["position"] > end or _same(stage["position"], end)), None
        )
        beyond = time > end and not _same(time, end)
        if (
            (stage or beyond)
            and self._frame_at(end) is not None
            and not changes(stage or run, stage["time"] if stage else time)
        ):
            return end
        if beyond:
            raise CheckpointError(
                f"The run in {self._output.folder} is at time {time:g}, past until = {end:g}, and has no frame there "
                "with these parameters. Raise until, give each call its own folder, or use load_run."
            )
        return None

    def _resume(self, last: np.ndarray | None, time: float, end: float) -> tuple[float, dict[str, float]]:
        run, system, continuation = self._run, self._system, self._continuation
        stages = run.setdefault("stages", [])
        self._columns.follow(run["columns"])
        arrival = self._arrival(last)
        passed = self._passed(arrival, time, end)
        if passed is None:
            remedy = "choose another folder, or pass allow_changes=True"
            self._changes = continuation.check(run, time, self._columns.headings, self._output.allow_changes, remedy)
        skips_a_stage = passed is None and stages and arrival and run["origin"] < arrival < stages[-1]["position"]
        stale = [continuation.warn_of_stale_start()] if arrival is None or skips_a_stage else []
        if passed is not None:
            self.replayed, last, time = True, self._frame(self._frame_at(passed) or 0), end if self._timed else time
        elif self._changes:
            stages.append({"time": time} | {key: run[key] for key in ("position", "parameters", "fingerprints")})
        self._m, self._time, self._changes = continuation.scatter(last), time, self._changes + stale
        if passed is None:
            self._rewind()
        system.store(self._m)
        system.time = time
        return (run["position"], run["control"]) if passed is None else (passed, {})

    def _about_to_be_replaced(self) -> checkpoint.Checkpoint | None:
        """On rank 0, the checkpoint of a run that has taken steps, if `begin` would delete it."""
        if self._output.overwrite and self._comm.rank == 0:
            with contextlib.suppress(OSError, CheckpointError):
                saved = checkpoint.read(self._path / CHECKPOINT)
                return saved if saved.run and saved.run.get("position") != saved.run.get("origin") else None
        return None

    def would_erase_steps(self) -> bool:
        return self._comm.bcast(self._about_to_be_replaced() is not None)

    def would_erase_own_result(self) -> bool:
        """Whether the folder's run ended in the magnet's state, with the same parameters."""
        saved = self._about_to_be_replaced()
        if not (run := self._comm.bcast(saved and saved.run)):
            return False
        try:
            stored = Continuation(self._system, saved, self._path, self._settings)
        except CheckpointError:
            return False
        same = run["columns"] == self._columns.headings and not stored.changes(run, self._system.time)
        return same and stored.is_at(saved.state.m if saved else None)

    def begin(self) -> None:
        """Touch the folder of a new run only now, when the method has accepted its input."""
        if not self._resumed:
            parallel.on_root(self._comm, lambda: self._files.clear())
            self.save(self._run["position"], self._m, self._time, {})
            self._rewind()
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

    def _rewind(self) -> None:
        run, state = self._run, self._continuation.gather(self._m, self._time, elastic=True)
        parallel.on_root(self._comm, lambda: self._files.rewind(run["columns"], run["rows"], run["frames"], state))

    def _next(self, name: str) -> float:
        """The first point of an interval's grid that has not been written."""
        origin, last, every = self._run["origin"], self._run["last"][name], self._every[name]
        if last is None or every is None:
            return origin if last is None else math.inf
        return origin + every * (math.floor((last - origin + 2 * SAME_TIME * abs(last)) / every) + 1)

    def next_stop(self) -> float:
        return min(map(self._next, INTERVALS))

    def write(
        self, position: float, m: np.ndarray, time: float, control: dict[str, float], final: bool = False
    ) -> None:
        """Write what is due."""
        run, reach = self._run, position + SAME_TIME * abs(position)
        due = {name for name in INTERVALS if self._next(name) <= reach or (final and run["last"][name] != position)}
        if "table_every" in due:
            row = [position, *self._columns.measure(m, time)]
            with parallel.collective(self._comm):
                if self._folder and self._folder.table:
                    self._folder.table.append(row)
            run["rows"], run["last"]["table_every"] = run["rows"] + 1, position
        if "fields_every" in due:
            state = self._continuation.gather(m, time, elastic=True)
            parallel.on_root(self._comm, lambda: self._files.series.append(position, state))
            run["frames"].append(position)
            run["last"]["fields_every"] = position
        if "checkpoint_every" in due or final:
            run["last"]["checkpoint_every"] = position
            self.save(position, m, time, control)

    def save(self, position: float, m: np.ndarray, time: float, control: dict[str, float]) -> None:
        """Write a checkpoint."""
        made = self._continuation.checkpoint(self._run | {"position": position, "control": control}, m, time)
        with parallel.collective(self._comm):
            if self._folder:
                if self._folder.table:
                    self._folder.table.sync()
                checkpoint.write(self._folder.path / CHECKPOINT, made)

    def note(self, status: str, result: object = None) -> None:
        """Write the record."""
        mesh = self._system.body.mesh
        summary = {
            "status": status,
            "result": describe(result) | describe(vars(result)) if result else None,
            "parameters": self._continuation.parameters,
            "columns": self._run["columns"],
            "mesh": {"vertices": mesh.num_vertices, "cells": mesh.num_cells, "regions": list(mesh.regions)},
            "output": describe(self._every),
        }
        start = self._start | {"changes": self._changes}
        parallel.on_root(self._comm, lambda: self._files.write_record(summary, start))

    def close(self) -> None:
        if self._folder:
            self._folder.close()
