"""Pictures, made without a display. Each function saves to `path` if given, and returns the Matplotlib figure.

With a `Magnet` all ranks must make the call, and only rank 0 gets the figure. With any other source there is no
communication, so one rank may call alone.
"""

import io
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .formats.files import replace_file
from .formats.table import Table
from .magnet import Magnet, system_of
from .output.results import Run, load_run
from .plumbing import parallel
from .plumbing.checks import direction, finite, one_of, positive, whole
from .plumbing.units import Units
from .snapshot import Snapshot
from .studies.barrier import EnergyPath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["animation", "energy_path", "slice", "spectrum", "stray_field", "table"]

FilePath = str | os.PathLike
_AXES = ("x", "y", "z")
_PREFIXES = {-5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def _axes(width: float = 6.4, height: float = 4.2) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot()


def _write(path: FilePath, data: bytes) -> None:
    file = Path(path).expanduser()
    file.parent.mkdir(parents=True, exist_ok=True)
    replace_file(file, data)


def _saved(figure: "Figure", path: FilePath | None) -> "Figure":
    if path is not None:
        image = io.BytesIO()
        figure.savefig(image, format=Path(path).suffix[1:].lower() or "png", dpi=150)
        _write(path, image.getvalue())
    return figure


def _scaled(name: str, values: np.ndarray, unit: str) -> tuple[float, str]:
    """A divisor that makes `values` readable, and the axis label to go with it."""
    name, largest = name.replace("$", r"\$"), np.nanmax(np.abs(values), initial=0)
    if unit in ("", "1"):
        return 1.0, name
    power = int(np.floor(np.log10(largest) / 3 + 1e-9)) if 0 < largest < np.inf else 0
    if unit not in ("s", "m", "T", "Hz", "A/m") or power not in _PREFIXES:
        return 1.0, f"{name} ({unit})"
    return 1e3**power, f"{name} ({_PREFIXES[power]}{unit})"


def _cut(state: Snapshot, normal: int, at: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Where a plane meets the cells: for each corner of each triangle, the two ends of an edge and their weights."""
    heights = state.points[:, normal]
    if not len(state.cells):
        raise ValueError("No part of the magnet has all the sublattices of this field. Draw one of them, such as 'm1'.")
    low, high = heights[state.cells].min(), heights[state.cells].max()
    level = (low + high) / 2 if at is None else finite("at", at)
    if not low - 1e-9 * (high - low) <= level <= high + 1e-9 * (high - low):
        raise ValueError(f"at = {at!r} misses the magnet, which spans {_AXES[normal]} = {low:g} to {high:g}.")
    heights = heights - np.clip(level, low + 1e-9 * (high - low), high - 1e-9 * (high - low))
    above = heights[state.cells] > 0
    cut = above.any(axis=1) & ~above.all(axis=1)
    if not cut.any():
        raise ValueError(f"The plane {_AXES[normal]} = {level:g} passes between the bodies. Choose another with at=...")
    edges = state.cells[cut][:, list(combinations(range(4), 2))]
    crossed = (heights[edges[..., 0]] > 0) != (heights[edges[..., 1]] > 0)
    edges = np.take_along_axis(edges, np.argsort(~crossed, axis=1, kind="stable")[..., None], axis=1)
    # In this order of the edges, the first and the last of four crossings are opposite corners.
    ends = np.concatenate([edges[:, :3], edges[crossed.sum(axis=1) == 4, 1:4]]).reshape(-1, 2)
    distances = np.abs(heights[ends])[:, ::-1]
    return ends, distances / distances.sum(axis=1, keepdims=True)


def _draw(
    state: Snapshot, field: str, component: str, normal: str, at: float | None, arrows: int, limit: float | None
) -> "Figure":
    one_of("component", component, (*_AXES, "norm"))
    one_of("normal", normal, _AXES)
    plane = [index for index in range(3) if _AXES[index] != normal]
    nodal = state.field(field)
    if field[1:].isdigit() or field in ("neel", "octupole"):  # these show only where their sublattices are present
        present = state.Ms[:, int(field[1:]) - 1] > 0 if field[1:].isdigit() else (state.Ms > 0).all(axis=1)
        state = replace(state, cells=state.cells[present[state.cells].all(axis=1)])
    ends, weights = _cut(state, _AXES.index(normal), at)
    points, vectors = (np.einsum("pk,pkc->pc", weights, array[ends]) for array in (state.points, nodal))
    points = points[:, plane] * (state.length_unit or 1)
    length = np.linalg.norm(nodal, axis=1).max() or 1.0
    limit = length if limit is None else positive("limit", limit)
    unit = Units(si=bool(state.length_unit)).of_field(field)
    divisor, label = _scaled(f"|{field}|" if component == "norm" else f"{field}, {component}", np.array(limit), unit)
    colours = np.linalg.norm(vectors, axis=1) if component == "norm" else vectors[:, _AXES.index(component)]
    scale, x_label = _scaled(_AXES[plane[0]], points, "m" if state.length_unit else "")
    points /= scale

    spans = np.ptp(points, axis=0)
    figure, axes = _axes(6.4, float(np.clip(4.8 * spans[1] / spans[0] + 0.6, 2.2, 6.4)))
    style = {"cmap": "viridis", "vmin": 0} if component == "norm" else {"cmap": "RdBu_r", "vmin": -limit / divisor}
    triangles = np.arange(len(points)).reshape(-1, 3)
    image = axes.tripcolor(*points.T, triangles, colours / divisor, shading="gouraud", vmax=limit / divisor, **style)
    figure.colorbar(image, label=label)
    if whole("arrows", arrows, 0):
        # The point nearest the centre of each square of a grid.
        spacing = spans.max() / arrows
        counts = np.maximum(1, np.round(spans / spacing))
        grid = (points - points.min(axis=0)) / spans * counts
        squares = np.minimum(np.floor(grid), counts - 1)
        order = np.argsort(np.linalg.norm(grid - squares - 0.5, axis=1))
        chosen = order[np.unique(squares[order], axis=0, return_index=True)[1]]
        axes.quiver(
            *points[chosen].T, *vectors[chosen][:, plane].T, pivot="mid", angles="xy", scale_units="xy",
            scale=length / (0.9 * spacing), minlength=0, edgecolor="white", linewidth=0.3,
        )  # fmt: skip
    axes.set(xlabel=x_label, ylabel=_AXES[plane[1]] + x_label[1:], aspect="equal")
    return figure


def slice(
    source: Magnet | Snapshot,
    path: FilePath | None = None,
    *,
    field: str = "m1",
    component: str = "z",
    normal: str = "z",
    at: float | None = None,
    arrows: int = 24,
    limit: float | None = None,
) -> "Figure | None":
    """A field in a plane: one component in colour, and arrows for those in the plane.

    Args:
        source: A magnet, a frame of a run, or the snapshot of a mode.
        path: The picture's file.
        field: "m1", "m2", ..., "magnetization", "neel" or "octupole".
        component: "x", "y", "z" or "norm".
        normal: The axis across the plane.
        at: The plane's place on that axis in mesh units, by default the middle.
        arrows: How many along the longer side, or 0 for none.
        limit: The end of the colour scale, by default the longest vector.
    """

    def draw(state: Snapshot) -> "Figure":
        return _saved(_draw(state, field, component, normal, at, arrows, limit), path)

    if isinstance(source, Snapshot):
        return draw(source)
    system = system_of(source)
    state = system.gather(system.state(), system.time)
    return parallel.on_root(source.comm, lambda: draw(state))


def stray_field(
    magnet: Magnet,
    path: FilePath | None = None,
    *,
    height: float,
    microscope: str = "nv",
    axis: ArrayLike = (0, 0, 1),
    pixels: int = 96,
) -> "Figure | None":
    """What a scanning probe sees in a plane above the magnet.

    Args:
        magnet: The magnet.
        path: The picture's file.
        height: Of the plane above the magnet's top, in mesh units.
        microscope: "nv" for the field along `axis`. "mfm" for that field's second derivative along z, to which the
            phase shift of a magnetic force microscope is proportional.
        axis: That of the NV centre, or of the tip's moment.
        pixels: How many along the longer side.
    """
    one_of("microscope", microscope, ("nv", "mfm"))
    body, along, step = system_of(magnet).body, direction("axis", axis), positive("height", height) / 10
    lower, upper = body.domain.bounds
    margins = np.where(body.periodicity.periods > 0, 0, 2 * height)[:2]
    sides = (upper - lower)[:2] + 2 * margins
    counts = np.maximum(np.round(whole("pixels", pixels, 2) * sides / sides.max()), 2).astype(int)
    x, y = map(np.linspace, lower[:2] - margins, upper[:2] + margins, counts)
    weights = np.array([1.0]) if microscope == "nv" else np.array([1, -2, 1]) / (step * body.units.length) ** 2
    z = upper[2] + height + step * (np.arange(len(weights)) - len(weights) // 2)
    values = magnet.stray_field(np.stack(np.meshgrid(x, y, z), axis=-1)) @ along @ weights

    def draw() -> "Figure":
        name, unit = ("B along the axis", "T") if microscope == "nv" else ("∂²B/∂z² along the axis", "T/m²")
        divisor, label = _scaled(name, values, unit * body.units.si)
        scale, x_label = _scaled("x", np.append(x, y) * body.units.length, "m" * body.units.si)
        figure, axes = _axes(6.4, float(np.clip(4.8 * sides[1] / sides[0] + 0.6, 2.2, 6.4)))
        limit, grid = np.abs(values).max() / divisor, (own * body.units.length / scale for own in (x, y))
        image = axes.pcolormesh(*grid, values / divisor, shading="gouraud", cmap="RdBu_r", vmin=-limit, vmax=limit)
        figure.colorbar(image, label=label)
        axes.set(xlabel=x_label, ylabel="y" + x_label[1:], aspect="equal")
        return _saved(figure, path)

    return parallel.on_root(magnet.comm, draw)


def _run(source: Run | FilePath) -> Run:
    return source if isinstance(source, Run) else load_run(source)


def _table(source: Table | Run | FilePath) -> Table:
    return source if isinstance(source, Table) else _run(source).table


def table(
    source: Table | Run | FilePath,
    path: FilePath | None = None,
    *,
    columns: str | Sequence[str] = "energy",
    x: str | None = None,
) -> "Figure":
    """Columns of a table, a run or a run's folder, against the column `x`, by default the first."""
    data, names = _table(source), [columns] if isinstance(columns, str) else list(columns)
    x = x or next(iter(data))
    values = np.array([data[name] for name in names])
    if len(units := {data.units[name] for name in names}) != 1:
        raise ValueError(f"The columns {names} have the units {sorted(units)}. Give columns of one unit.")
    x_scale, x_label = _scaled(x, data[x], data.units[x])
    y_scale, y_label = _scaled(names[0] if len(names) == 1 else "value", values, units.pop())
    figure, axes = _axes()
    lines = axes.plot(data[x] / x_scale, values.T / y_scale)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.legend(lines, [name.replace("$", r"\$") for name in names])
    return _saved(figure, path)


def energy_path(source: EnergyPath, path: FilePath | None = None) -> "Figure":
    """The energy along a minimum energy path, with its saddle marked."""
    figure, axes = _axes()
    top, unit = np.argmax(source.energies), source.table.units["energy"]
    axes.plot(source.distances, source.energies, "o-", markersize=4)
    axes.plot(
        source.distances[top],
        source.barrier,
        "*",
        markersize=14,
        label=f"barrier {source.barrier:.4g}{' J' * (unit == 'J')}",
    )
    axes.set(xlabel="distance along the path (rad)", ylabel=_scaled("energy above the start", source.energies, unit)[1])
    axes.legend()
    return _saved(figure, path)


def spectrum(
    source: Table | Run | FilePath,
    path: FilePath | None = None,
    *,
    column: str = "m1_x",
    max_frequency: float | None = None,
) -> "Figure":
    """The amplitude spectrum of a column, less its mean, under a Hann window. `max_frequency` is in Hz."""
    data = _table(source)
    times, values = data["time"], data[column]
    steps = np.diff(times)
    if len(steps) > 1 and steps[-1] < 0.999 * steps[0]:  # the run's end need not lie on the table's grid
        steps, values = steps[:-1], values[:-1]
    if len(steps) < 3 or np.ptp(steps) > 1e-6 * steps[0]:
        raise ValueError(
            f"A spectrum needs evenly spaced times, and the table has {len(times)} that are not. Set table_every."
        )
    window = np.hanning(len(values))
    frequencies = np.fft.rfftfreq(8 * len(values), steps[0])
    amplitudes = 2 * np.abs(np.fft.rfft((values - values.mean()) * window, 8 * len(values))) / window.sum()
    shown = frequencies <= (np.inf if max_frequency is None else positive("max_frequency", max_frequency))
    x_scale, x_label = _scaled("frequency", frequencies[shown], "Hz" if data.units["time"] == "s" else "")
    y_scale, y_label = _scaled(f"amplitude of {column}", amplitudes[shown], data.units[column])
    figure, axes = _axes()
    axes.plot(frequencies[shown] / x_scale, amplitudes[shown] / y_scale)
    axes.set(xlabel=x_label, ylabel=y_label)
    return _saved(figure, path)


def animation(
    source: Run | EnergyPath | FilePath,
    path: FilePath,
    *,
    field: str = "m1",
    component: str = "z",
    normal: str = "z",
    at: float | None = None,
    arrows: int = 24,
    limit: float | None = None,
    fps: float = 10,
) -> None:
    """A GIF of a run's frames or a path's states, on one colour scale. The settings are those of `slice`."""
    from PIL import Image

    images, duration = [], 1000 / positive("fps", fps)
    frame: Callable[[int], Snapshot]
    if isinstance(source, EnergyPath):
        data, positions, frame = source.table, source.table["image"], source.states.__getitem__
    else:
        run = _run(source)
        data, positions, frame = run.table, run.frame_times, run.frame
    if Path(path).suffix.lower() != ".gif" or not len(positions):
        raise ValueError(f"An animation needs frames ({len(positions)} here) and a path ending in .gif, not {path}.")
    numbers, position = range(len(positions)), next(iter(data))
    limit = limit or max(np.linalg.norm(frame(number).field(field), axis=1).max() for number in numbers) or None
    scale, label = _scaled(position, positions, data.units[position])
    for number in numbers:
        figure = _draw(frame(number), field, component, normal, at, arrows, limit)
        figure.suptitle(f"{label} = {positions[number] / scale:.4g}")
        figure.savefig(picture := io.BytesIO(), format="png", dpi=90)
        images.append(Image.open(picture).convert("RGB"))
    images[0].save(movie := io.BytesIO(), "GIF", save_all=True, append_images=images[1:], duration=duration, loop=0)
    _write(path, movie.getvalue())
