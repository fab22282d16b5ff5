"""The facets on the mesh's boundary."""

from dataclasses import dataclass

import dolfinx
import numpy as np

_FACES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])  # face i lies opposite corner i


@dataclass(frozen=True)
class Facets:
    """Some of the facets that this rank owns."""

    numbers: np.ndarray
    """DOLFINx's."""
    cells: np.ndarray
    triangles: np.ndarray
    """Rows of the points, anticlockwise from outside."""

    def __getitem__(self, chosen: np.ndarray) -> "Facets":
        return Facets(self.numbers[chosen], self.cells[chosen], self.triangles[chosen])


def exterior_facets(mesh: dolfinx.mesh.Mesh, cell_corners: np.ndarray, points: np.ndarray) -> Facets:
    """`cell_corners` are rows of `points`, for all local cells."""
    topology = mesh.topology
    topology.create_connectivity(2, 3)
    topology.create_connectivity(3, 2)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    to_cell = topology.connectivity(2, 3)
    cells = to_cell.array[to_cell.offsets[facets]]
    opposite = (topology.connectivity(3, 2).array.reshape(-1, 4)[cells] == facets[:, None]).argmax(axis=1)
    corners = cell_corners[cells]
    triangles = np.take_along_axis(corners, _FACES[opposite], axis=1)
    inner = points[corners[np.arange(len(cells)), opposite]]
    inward = np.linalg.det(points[triangles] - inner[:, None]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return Facets(facets, cells, triangles)
