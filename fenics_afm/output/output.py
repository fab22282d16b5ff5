"""What a run writes, and when."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from ..physics.model import Model
from ..plumbing import parallel
from ..plumbing.checks import positive, vector, whole
from .columns import UserColumns, check_names

INTERVALS = {"table_every": 1e9, "fields_every": 1e7, "checkpoint_every": 1e7}
"""Each with the most writes that are no mistake of scale."""
_LONGEST_INTERVAL = 1e-2  # seconds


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
        for name in INTERVALS:
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        check_names("columns", self.columns)
        check_names("probes", self.probes)
        for name, point in (self.probes or {}).items():
            vector(f"The probe {name!r}", point)
        if self.resume and self.overwrite:
            raise ValueError("resume=True keeps the folder's run and overwrite=True deletes it. Pass only one.")


def check_intervals(output: Output, model: Model, duration: float | None) -> None:
    """`duration` is None under `minimize`."""
    for name, most in INTERVALS.items():
        if (every := getattr(output, name)) is None:
            continue
        if duration is None:
            whole(f"Under minimize, which counts iterations, {name}", every)
        elif duration / every > most:
            raise ValueError(
                f"{name} = {every:g} would write {duration / every:.0e} times in a run of "
                f"{model.units.show(duration, 'time')}. Give it in the unit of until{', seconds' * model.units.si}."
            )
        elif model.units.si and every >= _LONGEST_INTERVAL:
            parallel.warn(model.comm, f"{name} = {every:g} is in seconds, so only the start and the end are written.")
