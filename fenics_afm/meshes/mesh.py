"""A DOLFINx mesh with regions."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any, TypeAlias

import dolfinx
import numpy as np

from .. import parallel
from .._compat import cell_nodes, submesh

Region: TypeAlias = str | int
Regions: TypeAlias = Region | Iterable[Region]


class Mesh(dolfinx.mesh.Mesh):
    """A tetrahedral DOLFINx mesh that knows its regions. The functions in `meshes` make these."""

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        labels: np.ndarray | None = None,
        regions: Mapping[Region, frozenset[int]] | None = None,
    ) -> None:
        if not isinstance(mesh, dolfinx.mesh.Mesh):
            raise TypeError(f"mesh = {mesh!r} is not a mesh. Use fenics_afm.meshes, which also reads files.")
        nodes, kind = cell_nodes(mesh).shape[1], mesh.topology.cell_type.name
        if kind != "tetrahedron" or nodes != 4 or mesh.geometry.x.dtype != np.float64:
            raise ValueError(
                f"The mesh has cells of type {kind} with {nodes} {mesh.geometry.x.dtype} nodes. "
                "Use first-order tetrahedra in float64."
            )
        super().__init__(mesh._cpp_object, mesh.ufl_domain())
        # Regions may overlap. Cells that are in the same regions share a label, and a region is a set of labels.
        self._labels = np.zeros(len(cell_nodes(mesh)), dtype=np.int32) if labels is None else labels
        self._regions = dict(regions or {})

    @property
    def regions(self) -> tuple[Region, ...]:
        """The regions' names and numbers. A region of a file may have both."""
        return tuple(self._regions)

    @property
    def num_vertices(self) -> int:
        """The number of vertices on all ranks."""
        return self.geometry.index_map().size_global

    @property
    def num_cells(self) -> int:
        """The number of tetrahedra on all ranks."""
        return self.topology.index_map(3).size_global

    def volume(self, region: Regions | None = None) -> float:
        """The volume of the mesh or of some regions, in mesh units."""
        volumes = np.abs(signed_volumes(self.geometry.x, cell_nodes(self))) * (
            1 if region is None else self._cells_in(region)
        )
        return float(parallel.total(self.comm, volumes[: self._owned_cells].sum()))

    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box, as two rows."""
        return np.array(
            [[end(self.comm, x) for x in self.geometry.x.T] for end in (parallel.smallest, parallel.largest)]
        )

    @property
    def _owned_cells(self) -> int:
        return self.topology.index_map(3).size_local

    @cached_property
    def _cell_volumes(self) -> np.ndarray:
        return np.abs(signed_volumes(self.geometry.x, cell_nodes(self)))

    def _cell_centres(self) -> np.ndarray:
        return _in_chunks(lambda corners: corners.mean(axis=0).T, self.geometry.x, cell_nodes(self))

    @cached_property
    def _cell_sizes(self) -> np.ndarray:
        return mean_edges(self.geometry.x, cell_nodes(self))

    @cached_property
    def _all_labels(self) -> frozenset[int]:
        return frozenset().union(*self.comm.allgather(np.unique(self._labels).tolist()))

    def _labels_of(self, region: Region) -> frozenset[int]:
        if region not in self._regions:
            known = f"It has {list(self._regions)}." if self._regions else "It has none; meshes.with_regions adds some."
            raise ValueError(f"The mesh has no region {region!r}. {known}")
        return self._regions[region]

    def _cells_labelled(self, labels: Iterable[int]) -> np.ndarray:
        return np.isin(self._labels, list(labels))

    def _cells_in(self, regions: Regions) -> np.ndarray:
        names = [regions] if isinstance(regions, str) or not isinstance(regions, Iterable) else list(regions)
        labels = frozenset().union(*map(self._labels_of, names))
        if not labels & self._all_labels:
            raise ValueError(f"No cell of this mesh is in the regions {names}. Name one that is part of the magnet.")
        return self._cells_labelled(labels)

    def _limited_to(self, regions: Regions) -> "Mesh":
        part, parents = submesh(self, np.flatnonzero(self._cells_in(regions)))
        return Mesh(part, self._labels[parents], self._regions)


def as_mesh(mesh: dolfinx.mesh.Mesh) -> Mesh:
    if not isinstance(mesh, Mesh):
        return Mesh(mesh)
    for measure in ("_cell_volumes", "_cell_sizes"):  # users may have moved the vertices since
        mesh.__dict__.pop(measure, None)
    return mesh


def _in_chunks(measure: Callable[[np.ndarray], np.ndarray], points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Keeps the temporaries of a large mesh in cache. `measure` gets corners indexed by (corner, axis, cell)."""
    chunks = np.array_split(cells, len(cells) // 8192 + 1)
    return np.concatenate([measure(points[chunk].transpose(1, 2, 0).copy()) for chunk in chunks])


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    def volume(corners: np.ndarray) -> np.ndarray:
        a, b, c = corners[1:] - corners[0]
        return (a * np.cross(b, c, axis=0)).sum(axis=0) / 6

    return _in_chunks(volume, points, cells)


def mean_edges(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    def length(corners: np.ndarray) -> np.ndarray:
        return np.mean([np.linalg.norm(a - b, axis=0) for a, b in combinations(corners, 2)], axis=0)

    return _in_chunks(length, points, cells)


def with_regions(mesh: dolfinx.mesh.Mesh, regions: Mapping[Region, Callable[[np.ndarray], Any]] | Any) -> Mesh:
    """The same mesh with more regions.

    Args:
        mesh: Any mesh.
        regions: A mapping from names to functions of a (3, n) array of cell centres that are true inside,
            or DOLFINx cell tags, whose values become the regions' numbers.
    """
    mesh = as_mesh(mesh)
    comm, labels, known = mesh.comm, mesh._labels.astype(np.int64), dict(mesh._regions)
    if not isinstance(regions, Mapping):
        regions = _from_tags(mesh, regions)
    centres = mesh._cell_centres().T
    for name, inside in regions.items():
        with parallel.collective(comm):
            mask = np.broadcast_to(np.asarray(inside(centres.copy()), dtype=bool), labels.shape)
        if not parallel.anywhere(comm, mask):
            raise ValueError(f"Region {name!r} holds no cell centre. The mesh spans {mesh.bounds().tolist()}.")
        split = 2 * labels + mask
        present = np.unique(np.concatenate(comm.allgather(np.unique(split))))
        known = {
            key: frozenset(np.flatnonzero(np.isin(present // 2, list(old))).tolist()) for key, old in known.items()
        }
        known[name] = frozenset(np.flatnonzero(present % 2).tolist())
        labels = np.searchsorted(present, split)
    return Mesh(mesh, labels.astype(np.int32), known)


def _from_tags(mesh: Mesh, tags: Any) -> dict[Region, Callable[[np.ndarray], np.ndarray]]:
    if getattr(tags, "dim", None) != 3:
        raise ValueError(f"regions = {tags!r} must be a mapping from names to functions, or tags on cells.")
    # Tags need not cover ghost cells, so these ask their owners.
    values = dolfinx.la.vector(mesh.topology.index_map(3))
    values.array[:] = np.nan
    values.array[tags.indices] = tags.values
    values.scatter_forward()
    numbers = np.unique(np.concatenate(mesh.comm.allgather(np.unique(tags.values))))

    def tagged(number: int) -> Callable[[np.ndarray], np.ndarray]:
        return lambda _: values.array == number

    return {int(number): tagged(number) for number in numbers}
