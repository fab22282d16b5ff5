"""The magnet's whole surface, which every rank holds in the same order."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from ..discretization.space import Space

_FACES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])  # face i lies opposite corner i


@dataclass(frozen=True)
class Surface:
    ids: np.ndarray
    """The mesh's original vertex numbers, ascending."""
    points: np.ndarray
    triangles: np.ndarray
    """Rows of `points`, anticlockwise from outside."""

    def anchors(self) -> np.ndarray:
        """One row of `points` for each separate body."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        # SciPy before 1.11.3 takes only 32-bit indices here.
        size, (a, b, c) = len(self.ids), self.triangles.T.astype(np.int32)
        edges = coo_array((np.ones(2 * len(a)), (np.r_[a, a], np.r_[b, c])), shape=(size, size))
        _, shells = connected_components(edges, directed=False)
        first = np.unique(shells, return_index=True)[1]
        volumes = np.bincount(
            shells[a], np.linalg.det(self.points[self.triangles] - self.points[first[shells[a]], None])
        )
        return first[volumes > 0]  # the wall of a cavity encloses a negative volume


def find_surface(space: Space) -> Surface:
    topology = space.mesh.topology
    topology.create_connectivity(2, 3)
    topology.create_connectivity(3, 2)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    to_cell = topology.connectivity(2, 3)
    cells = to_cell.array[to_cell.offsets[facets]]
    opposite = (topology.connectivity(3, 2).array.reshape(-1, 4)[cells] == facets[:, None]).argmax(axis=1)
    corners = space.V.dofmap.list[cells]
    triangles = np.take_along_axis(corners, _FACES[opposite], axis=1)
    inner = space.local_points[corners[np.arange(len(cells)), opposite]]
    inward = np.linalg.det(space.local_points[triangles] - inner[:, None]) < 0
    triangles[inward] = triangles[inward, ::-1]

    used = np.unique(triangles)
    parts = space.local_ids[used], space.local_points[used], space.local_ids[triangles]
    ids, points, triangles = (np.concatenate(space.comm.allgather(part)) for part in parts)
    ids, first = np.unique(ids, return_index=True)
    triangles = np.searchsorted(ids, triangles)
    triangles = np.take_along_axis(triangles, (triangles.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    if len(np.unique(points[first], axis=0)) < len(ids):
        raise ValueError(
            "The stray field cannot be found for bodies that touch without sharing their vertices. "
            "Join them (BooleanFragments in Gmsh), or leave a gap."
        )
    return Surface(ids, points[first], triangles[np.lexsort(triangles.T[::-1])])


def facet_table(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """For each triangle, the `facet` of double_layer.c."""
    x = points[triangles]
    edges = np.roll(x, -1, axis=1) - x
    lengths = np.linalg.norm(edges, axis=2)
    normal = np.cross(edges[:, 0], edges[:, 1])
    twice_area = np.linalg.norm(normal, axis=1, keepdims=True)
    normal /= twice_area
    outward = np.cross(edges, normal[:, None])
    gradients = -np.roll(outward, -1, axis=1) / twice_area[..., None]
    flux = gradients @ (outward / lengths[..., None]).transpose(0, 2, 1)
    return np.column_stack([normal, gradients.reshape(-1, 9), lengths, flux.reshape(-1, 9)])
