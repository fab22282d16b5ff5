"""Voronoi grains as regions."""

import dolfinx
import numpy as np

from ..plumbing import parallel
from ..plumbing.checks import axes, positive, whole
from ..plumbing.stack import cell_nodes
from .domain import Domain
from .mesh import Mesh, as_mesh, domain_of

_MARGIN = 3  # grain sizes around the mesh in which there are centres too, so that its edges are like its middle
_MOST_GRAINS = 1e6


def _column_centres(domain: Domain) -> np.ndarray:
    """In the plane. A corner that lies above another is not counted, so the cells of a prism share their grain."""
    x = domain.mesh.geometry.x[:, :2][cell_nodes(domain.mesh)]
    weights = np.ones(x.shape[:2])
    for corner in range(1, 4):
        weights[:, corner] = (
            np.abs(x[:, :corner] - x[:, [corner]]).max(axis=2) > 1e-6 * domain.cell_sizes[:, None]
        ).all(axis=1)
    return np.einsum("ik,ikc->ic", weights, x) / weights.sum(axis=1, keepdims=True)


def with_grains(
    mesh: dolfinx.mesh.Mesh, size: float, *, seed: int, columnar: bool = True, periodic: str | None = None
) -> Mesh:
    """The same mesh with the regions "grain 0", "grain 1" and so on, which `mesh.grains` lists. They are whole cells.

    Args:
        mesh: Any mesh.
        size: g. The centres are a Poisson process, with one in each g² for columns, or in each g³.
        seed: A whole number. With the same bounding box, a finer mesh gets the same grains.
        columnar: Whether the grains are columns along z.
        periodic: The axes along which the pattern repeats with the bounding box.
    """
    from scipy.spatial import KDTree

    mesh, size, repeats = as_mesh(mesh), positive("size", size), np.isin(range(3), axes("periodic", periodic))
    domain, dim = domain_of(mesh), 2 if columnar else 3
    if mesh.grains:
        raise ValueError("The mesh has grains already. Start from the mesh without them.")
    margins = np.where(repeats, 0, _MARGIN * size)[:dim]
    lower, sides = domain.bounds[0, :dim] - margins, np.ptp(domain.bounds, axis=0)[:dim] + 2 * margins
    if (expected := (sides / size).prod()) > _MOST_GRAINS:
        raise ValueError(f"size = {size!r} would give about {expected:.0e} grains. Give it in mesh units.")
    generator = np.random.RandomState(np.random.MT19937(whole("seed", seed, 0)))  # its streams never change
    centres = sides * generator.uniform(size=(max(generator.poisson(float(f"{expected:.9g}")), 1), dim))
    tree = KDTree(centres, boxsize=np.where(repeats[:dim], sides, 3 * sides))
    grain = tree.query((_column_centres(domain) if columnar else domain.cell_centres()) - lower)[1]
    pairs = len(centres) * domain.labels.astype(np.int64) + grain
    present = np.unique(parallel.whole(mesh.comm, np.unique(pairs)))
    old, grains = np.divmod(present, len(centres))
    regions = {
        name: frozenset(np.flatnonzero(np.isin(old, list(own))).tolist()) for name, own in domain.regions.items()
    }
    for number, own in enumerate(np.unique(grains)):
        regions[f"grain {number}"] = frozenset(np.flatnonzero(grains == own).tolist())
    return Mesh(mesh, np.searchsorted(present, pairs).astype(np.int32), regions)
