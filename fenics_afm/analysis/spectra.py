"""Spectra in time, and in time and space."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..formats.table import Table
from ..meshes.geometry import show_point
from ..output.results import Run
from ..plumbing.checks import vector
from .positions import Line
from .sources import FilePath, as_run, as_table, periodic_axes

_PADDING = 8  # the spectrum is sampled this much finer than it is resolved


def _evenly_spaced(times: np.ndarray, window: ArrayLike | None, setting: str) -> np.ndarray:
    """The rows to use."""
    start, end = (-np.inf, np.inf) if window is None else vector("window", window, 2)
    rows = np.flatnonzero((times >= start - 1e-9 * abs(start)) & (times <= end + 1e-9 * abs(end)))
    steps = np.diff(times[rows])
    if len(steps) > 1 and steps[-1] < 0.999 * steps[0]:  # the run's end need not lie on the grid
        rows, steps = rows[:-1], steps[:-1]
    if len(steps) < 3 or np.ptp(steps) > 1e-6 * steps[0]:
        where = "the run has" if window is None else f"window = {window!r} holds"
        raise ValueError(f"A spectrum needs evenly spaced times, and {where} {len(rows)} that are not. Set {setting}.")
    return rows


def _in_time(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and complex amplitudes along the first axis, less the mean and under a Hann window."""
    window, count = np.hanning(len(times)), _PADDING * len(times)
    tapered = ((values - values.mean(axis=0)).T * window).T
    return np.fft.rfftfreq(count, times[1] - times[0]), 2 * np.fft.rfft(tapered, count, axis=0) / window.sum()


def spectrum(source: Table | Run | FilePath, column: str = "m1_x", *, window: ArrayLike | None = None) -> Table:
    """The columns "frequency" and "amplitude" of a column of a run's table, less its mean and under a Hann window.

    `window` is the first and last time to use, in seconds.
    """
    data = as_table(source)
    rows = _evenly_spaced(data["time"], window, "table_every")
    frequencies, amplitudes = _in_time(data["time"][rows], data[column][rows])
    headings = [f"frequency ({'Hz' if data.units['time'] == 's' else '1'})", f"amplitude ({data.units[column] or '1'})"]
    return Table(headings, np.column_stack([frequencies, np.abs(amplitudes)]))


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The waves along a line. One with a positive wave number runs from its start to its end.

    Attributes:
        wavenumbers: k in rad/m, ascending.
        frequencies: In Hz.
        amplitudes: Of shape (frequencies, wave numbers), with the three components summed in squares.
        length_unit: In metres, or None for a dimensionless magnet.
    """

    wavenumbers: np.ndarray = field(repr=False)
    frequencies: np.ndarray = field(repr=False)
    amplitudes: np.ndarray = field(repr=False)
    length_unit: float | None

    def ridge(self) -> np.ndarray:
        """f(k): the strongest frequency at each wave number, from a parabola through the peak."""
        peak = self.amplitudes[1:-1].argmax(axis=0) + 1
        low, top, high = (np.take_along_axis(self.amplitudes, peak[None] + side, axis=0)[0] for side in (-1, 0, 1))
        bend = np.minimum(low - 2 * top + high, -1e-300)
        return self.frequencies[peak] + self.frequencies[1] * ((low - high) / (2 * bend)).clip(-1, 1)

    def __repr__(self) -> str:
        return f"Dispersion of {len(self.wavenumbers)} wave numbers, at frequencies up to {self.frequencies[-1]:.4g}"


def dispersion(
    source: Run | FilePath,
    start: ArrayLike | None = None,
    end: ArrayLike | None = None,
    *,
    field: str = "m1",
    window: ArrayLike | None = None,
) -> Dispersion:
    """The Fourier transform of a run's frames along a line and in time.

    Args:
        source: A run with evenly spaced frames.
        start, end: The line. By default it runs along x through the middle.
        field: "m1", "neel", "displacement" and so on.
        window: The first and last time to use, in seconds.
    """
    run = as_run(source)
    rows, mesh = _evenly_spaced(run.frame_times, window, "fields_every"), run.frame(0)
    lower, sides = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    first = lower + sides * (0, 0.5, 0.5) if start is None else vector("start", start)
    span = (lower + sides * (1, 0.5, 0.5) if end is None else vector("end", end)) - first
    along = mesh.points[mesh.cells] @ span / (span @ span or 1)
    line = Line(mesh, first, first + span, max(round(1 / np.median(np.ptp(along, axis=1) + 1e-9)), 4), closed=False)
    values = np.array([line(run.frame(int(row)), field) for row in rows])
    if np.isnan(values).any():
        place = show_point(line.points[np.isnan(values).any(axis=(0, 2))][0])
        raise ValueError(f"The line leaves the magnet at {place}. Give a start and an end that keep it inside.")
    whole_period = any(
        np.allclose(abs(span), sides * np.eye(3)["xyz".index(axis)], 0, 1e-6 * sides.max())
        for axis in periodic_axes(run)
    )
    taper = np.ones(len(line.points)) if whole_period else np.hanning(len(line.points))
    frequencies, amplitudes = _in_time(run.frame_times[rows], values * taper[:, None] / taper.mean())
    waves = np.fft.fftshift(np.linalg.norm(np.fft.ifft(amplitudes, axis=1), axis=2), axes=1)
    step = line.distances[1] * (mesh.length_unit or 1)
    return Dispersion(
        2 * np.pi * np.fft.fftshift(np.fft.fftfreq(len(taper), step)), frequencies, waves, mesh.length_unit
    )
