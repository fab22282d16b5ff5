"""Where a wall or a skyrmion is, and the profile along a line."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.gathering import Locator, gatherer
from ..formats.table import Table
from ..magnet import Magnet, system_of
from ..meshes.domain import Regions
from ..meshes.geometry import connected, show_point, signed_volumes
from ..plumbing.checks import axes, finite, one_of, vector, whole
from ..plumbing.units import Units
from ..snapshot import Snapshot
from .sources import States, is_single, periodic_axes, snapshots

_EDGES = np.array(list(combinations(range(4), 2)))


def _axis(name: str, letter: str) -> int:
    one_of(name, letter, ("x", "y", "z"))
    return "xyz".index(letter)


def _periods(state: Snapshot, periodic: str) -> np.ndarray:
    return np.ptp(state.points, axis=0) * np.isin(range(3), axes("periodic", periodic))


def _nearest_image(offsets: np.ndarray, periods: np.ndarray) -> np.ndarray:
    return offsets - periods * np.round(offsets / np.where(periods > 0, periods, np.inf))


def _walls(state: Snapshot, field: str, component: int, axis: int) -> np.ndarray:
    """For each sheet on which the component vanishes, its mean position over the cross-section."""
    values = state.field(field)[:, component]
    cells = state.cells[state.support(field)[state.cells].all(axis=1)]
    above = values[cells] > 0
    cells = cells[above.any(axis=1) & ~above.all(axis=1)]
    if not len(cells):
        return np.zeros(0)
    ends = cells[:, _EDGES]
    crossed = np.diff(values[ends] > 0, axis=2)[..., 0]
    ends = np.take_along_axis(ends, np.argsort(~crossed, axis=1, kind="stable")[..., None], axis=1)
    # Four crossings make two triangles, as the first and the last are opposite corners.
    square = crossed.sum(axis=1) == 4
    ends, cell = (
        np.concatenate([ends[:, :3], ends[square, 1:4]]),
        np.append(np.arange(len(cells)), np.flatnonzero(square)),
    )
    weights = np.abs(values[ends])[..., ::-1]
    corners = np.einsum("tke,tkec->tkc", weights / weights.sum(axis=2, keepdims=True), state.points[ends])
    areas = np.abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, axis])
    sheet = connected(len(values), np.repeat(cells[:, 0], 3), cells[:, 1:].ravel())[cells[cell, 0]]
    totals, moments = (np.bincount(sheet, areas * own) for own in (1, corners[..., axis].mean(axis=1)))
    return moments[totals > 1e-6 * totals.max()] / totals[totals > 1e-6 * totals.max()]


def wall_position(
    source: States, *, axis: str = "x", component: str = "z", field: str = "m1", near: float | None = None
) -> float | np.ndarray:
    """Where a component changes its sign along an axis, averaged over the cross-section. It is NaN with no wall.

    Args:
        source: A magnet, a snapshot or a run.
        axis: That of the track.
        component: That of the easy axis.
        field: "m1", "neel" and so on.
        near: Chooses among several walls. In a run that wall is then followed, also across a period.
    """
    along, easy, found = _axis("axis", axis), _axis("component", component), []
    last, periodic = None if near is None else finite("near", near), periodic_axes(source)
    for state in snapshots(source):
        walls, period = _walls(state, field, easy, along), _periods(state, periodic)[along]
        if last is None and len(walls) > 1:
            raise ValueError(f"There are walls at {axis} = {show_point(np.sort(walls))}. Choose one with near=...")
        if len(walls):
            offsets = _nearest_image(walls - (last or 0), np.asarray(period * (last is not None)))
            last = float((last or 0) + offsets[np.abs(offsets).argmin()])
        found.append(last if len(walls) else np.nan)
    return float(found[0] or 0) if is_single(source) else np.array(found, dtype=float)


def _share_in(source: States, region: Regions) -> np.ndarray:
    """How much of each vertex lies in a region."""
    if not isinstance(source, Magnet):
        raise TypeError("Only a magnet knows its regions. Call this in a column of the run's Output.")
    body = system_of(source).body
    untied = body.space.untied
    return body.comm.bcast(
        gatherer(body.space).from_untied(untied.lump(1.0 * body.domain.cells_in(region)) / untied.weights)
    )


def skyrmion_position(
    source: States, *, field: str = "m1", region: Regions | None = None, periodic: str | None = None
) -> np.ndarray:
    """The centre (x, y) of the one core that points against the background along z. It is NaN with no core.

    In a run it is followed across a period. Only a snapshot needs to be told which axes are `periodic`.
    For a magnet, `region` chooses one layer of a stack.
    """
    found, last, periodic = [], None, periodic or periodic_axes(source)
    inside = 1.0 if region is None else _share_in(source, region)
    for state in snapshots(source):
        vectors, periods = state.field(field), _periods(state, periodic)
        volumes = np.bincount(state.cells.ravel(), np.repeat(np.abs(signed_volumes(state.points, state.cells)), 4))
        z = inside * vectors[:, 2] / np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)
        against = -np.sign(volumes @ z) * z
        # The weight fades smoothly toward the background, and is zero in the tilt of an edge.
        weights = volumes * (against + 0.3).clip(min=0) ** 2 * state.support(field) * inside
        if not (against > 0).any():
            found.append(np.full(3, np.nan))
            continue
        peak = state.points[against.argmax()]
        offsets = _nearest_image(state.points - peak, periods)
        core = state.cells[(against[state.cells] > 0).any(axis=1)]
        pieces = connected(len(z), np.repeat(core[:, 0], 3), core[:, 1:].ravel())[against > 0]
        if not periods.any() and len(np.unique(pieces)) > 1:
            raise ValueError(f"{field} has {len(np.unique(pieces))} separate cores, and a position needs one alone.")
        centre = peak + weights @ offsets / weights.sum()
        lower = state.points.min(axis=0)
        reference = lower + periods / 2 if last is None else last
        found.append(last := reference + _nearest_image(centre - reference, periods))
    return found[0][:2] if is_single(source) else np.reshape(found, (-1, 3))[:, :2]


class Line:
    """Even points from one place to another."""

    def __init__(self, mesh: Snapshot, start: ArrayLike, end: ArrayLike, count: int, closed: bool = True) -> None:
        first, last = vector("start", start), vector("end", end)
        if (first == last).all():
            raise ValueError(f"start and end are both {show_point(first)}. Give the two ends of a line.")
        self.points = np.linspace(first, last, whole("points", count, 2), endpoint=closed)
        self.distances = np.linalg.norm(self.points - first, axis=1)
        self._corners, self._weights, gap = Locator(mesh.points, mesh.cells)(self.points)
        self.inside = gap <= 0.25
        if not self.inside.any():
            raise ValueError(
                f"The line from {show_point(first)} to {show_point(last)} misses the magnet. Use mesh units."
            )

    def __call__(self, state: Snapshot, field: str) -> np.ndarray:
        present = (self._weights * state.support(field)[self._corners]).sum(axis=1) > 1 - 1e-6
        values = np.einsum("pk,pkc->pc", self._weights, state.field(field)[self._corners])
        return np.where((self.inside & present)[:, None], values, np.nan)


def profile(source: Magnet | Snapshot, start: ArrayLike, end: ArrayLike, *, points: int = 200) -> Table:
    """Every field along a straight line, in columns such as "m1_z" after "distance", "x", "y" and "z".

    Outside the magnet the fields are NaN.
    """
    if not is_single(source):
        raise TypeError("A profile is of one state. Give a magnet, or a snapshot such as run.frame(-1).")
    (state,) = snapshots(source)
    line, units, names = Line(state, start, end, points), Units(si=bool(state.length_unit)), list(state.fields())
    headings = [f"{name} (mesh units)" for name in ("distance", *"xyz")]
    headings += [f"{name}_{axis} ({units.of_field(name)})" for name in names for axis in "xyz"]
    return Table(headings, np.column_stack([line.distances, line.points, *(line(state, name) for name in names)]))
