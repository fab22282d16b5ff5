"""What the functions of analysis and of pictures take."""

import os
from collections.abc import Iterator
from typing import TypeAlias

from ..formats.table import Table
from ..magnet import Magnet, system_of
from ..output.results import Run, load_run
from ..snapshot import Snapshot

FilePath: TypeAlias = str | os.PathLike
States: TypeAlias = Magnet | Snapshot | Run | FilePath


def as_run(source: Run | FilePath) -> Run:
    if not isinstance(source, Run | str | os.PathLike):
        raise TypeError(f"A {type(source).__name__} is not what this takes. Give a run, or its folder.")
    return source if isinstance(source, Run) else load_run(source)


def as_table(source: Table | Run | FilePath) -> Table:
    return source if isinstance(source, Table) else as_run(source).table


def is_single(source: States) -> bool:
    return isinstance(source, Magnet | Snapshot)


def snapshots(source: States) -> Iterator[Snapshot]:
    if isinstance(source, Magnet | Snapshot):
        return iter([source.snapshot() if isinstance(source, Magnet) else source])
    run = as_run(source)
    return map(run.frame, range(len(run.frame_times)))


def periodic_axes(source: States) -> str:
    """A snapshot does not know."""
    if isinstance(source, Magnet | Snapshot):
        return system_of(source).body.periodicity.name if isinstance(source, Magnet) else ""
    return as_run(source).record.get("parameters", {}).get("periodic", "")
