"""What is measured on a state. Every result is global."""

from typing import NamedTuple

import numpy as np

from ..discretization.body import Body
from ..plumbing import parallel


class ConstraintErrors(NamedTuple):
    """How far the state is from unit length, as the paper defines it, on the worst sublattice."""

    l1: float
    """∫|Iₕ(|m|²) − 1|, in mesh units of volume."""
    linf: float
    """The largest ||m| − 1| at a vertex."""


def means(body: Body, m: np.ndarray, cells: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sublattice, the volume means of m, of Ms m and of Ms."""
    space = body.space
    weights, moment = space.weights, body.moment
    if cells is not None:
        weights, moment = space.lump(cells.astype(float)), body.lump([Ms * cells for Ms in body.cell_Ms])
    factors = np.empty((1 + body.count, space.size))
    factors[0], factors[1:] = weights, moment.T
    sums = np.column_stack([factors @ m.reshape(space.size, 3 * body.count), factors.sum(axis=1)])
    sums = parallel.total(space.comm, sums)
    sums /= sums[0, -1]
    sums[1:] /= body.units.length**3
    own = np.arange(body.count)
    return sums[0, :-1].reshape(-1, 3), sums[1:, :-1].reshape(body.count, -1, 3)[own, own], sums[1:, -1]


def constraint_errors(body: Body, m: np.ndarray) -> ConstraintErrors:
    squares = (m**2).sum(axis=2)
    # No scheme shortens m, so the interpolant keeps its sign in each cell and nodal weights integrate it exactly.
    l1 = parallel.total(body.comm, body.space.weights @ np.abs(squares - 1)).max()
    return ConstraintErrors(float(l1), parallel.largest(body.comm, np.abs(np.sqrt(squares) - 1)))


def cell_angles(body: Body, m: np.ndarray) -> np.ndarray:
    """The largest angle between neighbours in each of this rank's cells."""
    space, unit = body.space, m.copy()
    space.kernels.normalize(unit.size // 3, unit)
    cosines, mobile = np.empty(len(space.cells)), space.at_corners(body.mobile)
    space.kernels.least_cosines(len(cosines), space.cells, body.count, space.at_corners(unit), mobile, cosines)
    return np.arccos(np.maximum(cosines, -1))


def topological_charge(body: Body, local_m: np.ndarray, normal: np.ndarray, cells: np.ndarray | None) -> float:
    """The charge of a slice, averaged over the slices that meet the magnet.

    The solid angle that m spans on a face is the flux of the charge density through it, so a closed texture
    gives a whole number on any mesh.
    """
    space = body.space
    corners = space.cells if cells is None else space.cells[cells[: len(space.cells)]]
    unit, x = local_m / np.linalg.norm(local_m, axis=1, keepdims=True), space.local_points[corners]
    heights = x @ normal
    orientation, flux = np.sign(np.linalg.det(x[:, 1:] - x[:, :1])), 0.0
    for face in ([1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]):
        a, b, c = (unit[corners[:, corner]] for corner in face)
        angle = 2 * np.arctan2((a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1))
        flux += np.sum(orientation * angle * (heights[:, face].mean(axis=1) - heights.mean(axis=1)))
    spans = _union(np.concatenate(space.comm.allgather(_union(np.column_stack([heights.min(1), heights.max(1)])))))
    return float(parallel.total(space.comm, flux) / (4 * np.pi * np.diff(spans).sum()))


def _union(spans: np.ndarray) -> np.ndarray:
    """Rows of (low, high), with those that overlap joined."""
    low, high = np.sort(spans, axis=0).T
    gaps = np.flatnonzero(low[1:] > high[:-1])
    return np.column_stack([np.r_[low[:1], low[gaps + 1]], np.r_[high[gaps], high[-1:]]])
