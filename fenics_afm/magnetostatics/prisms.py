"""A magnet that is tied along an axis, as upright prisms between a few flat levels. Every rank holds them all."""

from dataclasses import dataclass

import numpy as np

from ..discretization.body import Body
from ..meshes.geometry import distinct, levels, places
from ..plumbing import parallel

_MOST_SLABS = 12


@dataclass(frozen=True)
class Prisms:
    axes: list[int]
    """The two in the plane, and then the one across it."""
    corners: np.ndarray
    """In the plane, anticlockwise, of shape (prisms, 3, 2)."""
    rows: np.ndarray
    """The global row of m at each corner."""
    Ms: np.ndarray
    """Of shape (prisms, sublattices)."""
    slab: np.ndarray
    heights: np.ndarray
    """The bottom and top of each slab."""
    tolerance: float
    unit: float
    """That of the lengths here, in mesh units. In metres the matrix would be below single precision's range."""

    @property
    def areas(self) -> np.ndarray:
        return np.linalg.det(self.corners[:, 1:] - self.corners[:, :1]) / 2


def find_prisms(body: Body) -> Prisms | None:
    """None if the magnet has another shape."""
    space, owned = body.space, body.domain.owned_cells
    candidates = [axis for axis in reversed(body.uniformity.axes) if not body.periodicity.periods[axis]]
    if not candidates:
        return None
    Ms = np.column_stack([np.broadcast_to(own, body.domain.cell_volumes.shape) for own in body.cell_Ms])[:owned]
    cells = space.local_points[space.cells], space.corner_numbers[space.cells], Ms
    x, rows, Ms = (parallel.whole(body.comm, own) for own in cells)
    unit = 2.0 ** np.round(np.log2(np.ptp(x, axis=1).max()))
    x = x / unit
    tolerance = 1e-4 * np.ptp(x, axis=1).min()
    found = (_across([(axis + 1) % 3, (axis + 2) % 3, axis], x, rows, Ms, tolerance, unit) for axis in candidates)
    return next((prisms for prisms in found if prisms), None)


def _least(numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each number. Unlike the first, it does not depend on the order of the cells."""
    least = np.full(numbers.max() + 1, np.inf)
    np.minimum.at(least, numbers.ravel(), values.ravel())
    return least


def _across(
    axes: list[int], x: np.ndarray, rows: np.ndarray, Ms: np.ndarray, tolerance: float, unit: float
) -> Prisms | None:
    columns, level = places(x[..., axes[:2]], tolerance), levels(x[..., axes[2]], tolerance)
    footprint = np.column_stack([_least(columns, x[..., axis]) for axis in axes[:2]])
    heights, low, high = _least(level, x[..., axes[2]]), level.min(axis=1), level.max(axis=1)
    order = np.argsort(columns, axis=1)
    columns, rows = np.take_along_axis(columns, order, axis=1), np.take_along_axis(rows, order, axis=1)
    is_new = np.diff(columns, axis=1, prepend=-1) > 0
    if (is_new.sum(axis=1) != 3).any() or ((level != low[:, None]) & (level != high[:, None])).any():
        return None
    columns, rows = columns[is_new].reshape(-1, 3), rows[is_new].reshape(-1, 3)
    _, first, prism, counts = np.unique(
        distinct(*columns.T, low, high), return_index=True, return_inverse=True, return_counts=True
    )
    if (counts != 3).any():
        return None
    Ms = np.sort(Ms[np.argsort(prism)].reshape(len(first), 3, -1), axis=1).mean(axis=1)
    columns, rows, low, high = columns[first], rows[first], low[first], high[first]

    # A prism that only continues the one below it is joined to that.
    alike = (columns[1:] == columns[:-1]) & (rows[1:] == rows[:-1])
    continues = alike.all(axis=1) & (low[1:] == high[:-1]) & np.isclose(Ms[1:], Ms[:-1], 1e-9, 0).all(axis=1)
    bottoms, tops = np.append(True, ~continues), np.append(~continues, True)
    slabs, slab = np.unique(np.column_stack([low[bottoms], high[tops]]), axis=0, return_inverse=True)
    if len(slabs) > _MOST_SLABS:
        return None
    prisms = Prisms(
        axes, footprint[columns[bottoms]], rows[bottoms], Ms[bottoms], slab.ravel(), heights[slabs], tolerance, unit
    )
    clockwise = prisms.areas < 0
    for array in (prisms.corners, prisms.rows):
        array[clockwise] = array[clockwise, ::-1]
    return prisms
