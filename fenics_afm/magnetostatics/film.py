"""The stray field of flat films in which m is constant through the thickness, from the energy of their charges.

The integrals through the thickness are in closed form, so the layers of the mesh do not matter. With z across the
film, and ⟨a, b⟩ for the Coulomb energy of two densities, twice the energy is

    ⟨ρ, ρ⟩ + ∫ M_z² − ⟨∂ₓM_z, ∂ₓM_z⟩ − ⟨∂ᵧM_z, ∂ᵧM_z⟩ + 2⟨ρ, ∂_z M_z⟩,  where ρ = ∂ₓMₓ + ∂ᵧMᵧ.

The middle part holds since the demagnetising tensor has trace 1, and lets one matrix serve all but the last part. That
one vanishes unless there are slabs at different heights.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..discretization import kernels
from ..discretization.body import Body
from ..meshes.geometry import distinct, places
from ..plumbing import parallel
from ..plumbing.stack import MPI
from .hierarchical import Hierarchical, Submatrix, cluster, shared
from .images import Images
from .prisms import Prisms

_RULES = (4, 12)  # FEW and MANY of slab.c
_SHIFT = 1e-3  # of the thinner slab, for a derivative by the height


def _gauss(count: int) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.column_stack([nodes + 1, weights]) / 2


def _elements(triangles: np.ndarray, areas: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The rows of `element` in slab.c."""
    t, weights = _gauss(3).T
    along = edges[:, 1] - edges[:, 0]
    corners = np.concatenate([triangles, edges[:, [0, 1, 1]]])
    centres = np.concatenate([triangles.mean(axis=1), edges.mean(axis=1)])
    nodes = np.concatenate([(triangles + centres[: len(areas), None]) / 2, edges[:, :1] + t[:, None] * along[:, None]])
    weights = np.concatenate([np.outer(areas, 3 * [1 / 3]), np.outer(np.linalg.norm(along, axis=1), weights * (1 - t))])
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    is_edge = np.arange(len(corners)) >= len(areas)
    return np.column_stack([corners.reshape(-1, 6), nodes.reshape(-1, 6), weights, centres, radii, is_edge])


def _heights(first: np.ndarray, second: np.ndarray, derivative: bool) -> np.ndarray:
    """The `heights` of slab.c for two slabs, or for the derivative by the second one's height."""
    c, d = np.array([-1, 1, 1, -1]) / (4 * np.pi), np.subtract.outer(first, second).ravel()
    if derivative:
        step = _SHIFT * min(np.ptp(first), np.ptp(second))
        c, d = np.append(c, -c) / (2 * step), np.append(d - step, d + step)
    d, same = np.unique(np.abs(d), return_inverse=True)
    c, d = np.bincount(same, c)[d > 0], d[d > 0]
    return np.array([len(d), 10 * d.max(), c @ d**2 / 2, -c @ d**4 / 24, c @ d**6 / 80, *np.column_stack([c, d]).flat])


class _Coulomb:
    """The energies between the elements, which it puts in an `order` of its own."""

    def __init__(
        self,
        comm: MPI.Comm,
        elements: np.ndarray,
        slab: np.ndarray,
        heights: np.ndarray,
        periods: np.ndarray,
        tolerance: float,
        progress: bool,
    ) -> None:
        corners, orders, trees = elements[:, :6].reshape(-1, 3, 2), list[np.ndarray](), []
        for members in (np.flatnonzero(slab == number) for number in range(len(heights))):
            own = corners[members]
            order, tree = cluster(own.mean(axis=1), own.min(axis=1), own.max(axis=1), sum(map(len, orders)))
            orders.append(members[order])
            trees.append(tree)
        self.order = np.concatenate(orders)
        elements, rules = np.ascontiguousarray(elements[self.order]), np.concatenate([_gauss(n) for n in _RULES])
        spans = np.append(np.ptp(corners, axis=(0, 1)), 0)
        images = Images(periods, spans, 2 * elements[:, -2].max(), np.ptp(heights))
        with parallel.collective(comm):
            compiled = kernels.load("slab")

        def part(a: int, b: int, derivative: bool) -> Submatrix:
            terms = _heights(heights[a], heights[b], derivative)
            arrays = elements, terms, rules, images.layout, images.table(compiled.tabulate, 1, terms)
            return Submatrix(trees[a], trees[b], arrays, periods[:2].tolist(), halved=a == b)

        pairs = list(combinations_with_replacement(range(len(heights)), 2))
        self._even = Hierarchical(comm, compiled, [part(a, b, False) for a, b in pairs], tolerance, progress)
        odd = [part(a, b, True) for a, b in pairs if abs(heights[a].sum() - heights[b].sum()) > 1e-9 * np.ptp(heights)]
        self._odd = Hierarchical(comm, compiled, odd, tolerance, progress) if odd else None
        self.nbytes = self._even.nbytes + (self._odd.nbytes if self._odd else 0)

    def __call__(self, densities: np.ndarray) -> np.ndarray:
        """The energy's derivative by each of the rows ρ, ∂ₓM_z, ∂ᵧM_z and M_z, without the local part."""
        pairs, out = np.repeat(densities[:, None], 2, axis=1), np.zeros(densities.shape)
        out[:3] = self._even.with_transpose(pairs[:3]).sum(axis=1) * [[1], [-1], [-1]]
        if self._odd:
            products = self._odd.with_transpose(pairs[[3, 0]])
            out[[0, 3]] += (products[:, 1] - products[:, 0]) * [[1], [-1]]
        return out


class Film:
    """Works in mesh units, with μ₀ = 1. Only the matrix is shared out among the ranks."""

    def __init__(self, body: Body, prisms: Prisms, tolerance: float, progress: bool) -> None:
        from scipy.sparse import bmat, kron, vstack

        self._body, self._prisms, count, areas = body, prisms, len(prisms.slab), prisms.areas
        own = np.arange(3 * count)
        columns = (body.count * prisms.rows[..., None] + np.arange(body.count)).reshape(3 * count, -1)
        shape = 3 * count, body.count * body.space.index_map.size_global
        total = _sparse(np.repeat(prisms.Ms, 3, axis=0), own[:, None], columns, shape)  # M at each corner of each prism

        sides = np.roll(prisms.corners, -1, axis=1) - prisms.corners
        outward = sides[..., ::-1] * (1, -1)
        slopes = -np.roll(outward, -1, axis=1) / (2 * areas[:, None, None])
        inside = [
            _sparse(weights.ravel(), own // 3, own, (count, 3 * count)) @ total
            for weights in (*np.moveaxis(slopes, 2, 0), np.full(3 * count, 1 / 3))
        ]
        edges, edge_slab, jumps = self._jumps(outward / np.linalg.norm(outward, axis=2, keepdims=True), total)
        elements, slab = _elements(prisms.corners, areas, edges), np.append(prisms.slab, edge_slab)
        periods = body.periodicity.periods[prisms.axes] / prisms.unit
        self.matrix = shared(
            body.mesh,
            (elements, slab, prisms.heights, periods, tolerance),
            lambda: _Coulomb(body.comm, elements, slab, prisms.heights, periods, tolerance, progress),
        )
        x, y, z = (np.eye(3)[[axis]] for axis in prisms.axes)
        dx, dy, mean = (
            vstack(pair).tocsr()[self.matrix.order] for pair in zip(inside, (*jumps, 0 * jumps[0]), strict=True)
        )
        self._densities = bmat([[kron(dx, x) + kron(dy, y)], [kron(dx, z)], [kron(dy, z)], [kron(mean, z)]]).tocsr()
        self._densities.eliminate_zeros()
        volumes = areas * np.ptp(prisms.heights, axis=1)[prisms.slab]
        corner = own.reshape(-1, 3)
        mass = _sparse(
            volumes[:, None, None] * (1 + np.eye(3)) / 12, corner[..., None], corner[:, None], (3 * count, 3 * count)
        )
        rows = slice(*(3 * body.count * end for end in body.space.index_map.local_range))
        self._forces = self._densities.T.tocsr()[rows]
        self._local = kron(total.T @ mass @ total, z.T @ z, format="csr")[rows]

    def _jumps(self, normals: np.ndarray, total: Any) -> tuple[np.ndarray, np.ndarray, list[Any]]:
        """Where M jumps: each edge from either end, its slab, and for x and y the derivative's density at that end."""
        prisms, periodicity = self._prisms, self._body.periodicity
        corner = np.arange(3 * len(prisms.slab)).reshape(-1, 3)
        first, second = np.append(corner, np.roll(corner, -1, axis=1)), np.append(np.roll(corner, -1, axis=1), corner)
        points, slab = prisms.corners.reshape(-1, 2), prisms.slab[first // 3]
        in_space = np.full((len(points), 3), -np.inf)
        in_space[:, prisms.axes[:2]] = points * prisms.unit
        starts = places(periodicity.wrapped(in_space)[:, prisms.axes[:2]] / prisms.unit, prisms.tolerance)[first]
        same = distinct(slab, starts, places(points[second] - points[first], prisms.tolerance))
        shape = same.max() + 1, len(points)
        jumps = [
            _sparse(-np.tile(normal.ravel(), 2), same, first, shape) @ total for normal in np.moveaxis(normals, 2, 0)
        ]
        kept = np.flatnonzero(np.ravel((abs(jumps[0]) + abs(jumps[1])).sum(axis=1)) > 1e-6 * prisms.Ms.max())
        one = np.unique(same, return_index=True)[1][kept]
        return np.stack([points[first[one]], points[second[one]]], axis=1), slab[one], [jump[kept] for jump in jumps]

    def gradient(self, m: np.ndarray) -> np.ndarray:
        whole = parallel.whole(self._body.comm, m).ravel()
        potentials = self.matrix((self._densities @ whole).reshape(4, -1))
        return self._prisms.unit**3 * (self._forces @ potentials.ravel() + self._local @ whole).reshape(m.shape)

    def regional_energy(self, m: np.ndarray, cells: np.ndarray) -> float:
        """Each vertex's energy is shared out as its moment is."""
        body = self._body
        shares = body.lump([Ms * cells for Ms in body.cell_Ms]) * body.per_moment
        return body.space.dot(self.gradient(m), shares[..., None] * m) / 2


def _sparse(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_matrix

    values, rows, columns = (each.ravel() for each in np.broadcast_arrays(values, rows, columns))
    return csr_matrix((values, (rows, columns)), shape=shape)
