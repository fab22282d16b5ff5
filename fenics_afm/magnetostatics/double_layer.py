"""The boundary matrix, stored as a hierarchical matrix whose blocks are dealt out among the ranks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..discretization import kernels
from ..plumbing import parallel
from ..plumbing.progress import Progress
from ..plumbing.stack import MPI
from .surface import Surface, facet_table

_LEAF = 64  # vertices
_ALL_DENSE = 500  # vertices
_SEPARATION = 3.0  # a block is compressed if its smaller cluster is at most this many distances across
_BATCH = 500  # blocks in one array, so that building never holds the matrix twice


@dataclass
class _Cluster:
    first: int
    size: int
    lower: list[float]
    upper: list[float]
    children: list["_Cluster"]

    def far_from(self, other: "_Cluster") -> bool:
        each = zip(self.lower, self.upper, other.lower, other.upper, strict=True)
        distance = math.hypot(*(max(0, low - top, bottom - high) for low, high, bottom, top in each))
        return min(math.dist(c.lower, c.upper) for c in (self, other)) <= _SEPARATION * distance


def _cluster(surface: Surface) -> tuple[np.ndarray, _Cluster]:
    """An order of the vertices in which each cluster is a range, and the tree of clusters."""
    points, corners = surface.points, surface.points[surface.triangles]
    lower, upper = points.copy(), points.copy()  # of each hat function's support
    np.minimum.at(lower, surface.triangles, corners.min(axis=1)[:, None])
    np.maximum.at(upper, surface.triangles, corners.max(axis=1)[:, None])
    order = np.arange(len(points))

    def split(first: int, size: int) -> _Cluster:
        members, children = order[first : first + size], []
        if size > _LEAF:
            members[:] = members[np.argsort(points[members, np.ptp(points[members], axis=0).argmax()], kind="stable")]
            half = 16 * max(1, round(size / 32))  # whole SIMD registers
            children = [split(first, half), split(first + half, size - half)]
        return _Cluster(first, size, lower[members].min(axis=0).tolist(), upper[members].max(axis=0).tolist(), children)

    return order, split(0, len(points))


def _blocks(rows: _Cluster, columns: _Cluster, compress: bool) -> Iterator[tuple[int, int, int, int, bool]]:
    far = compress and rows.far_from(columns)
    if far or not (rows.children or columns.children):
        yield rows.first, rows.size, columns.first, columns.size, far
        return
    for row in rows.children or [rows]:
        for column in columns.children or [columns]:
            yield from _blocks(row, column, compress)


class DoubleLayer:
    """Maps the surface values of the first potential to those of the second.

    The blocks do not depend on the number of ranks, so neither do the results.
    """

    def __init__(self, surface: Surface, comm: MPI.Comm, tolerance: float, progress: bool) -> None:
        self._comm, self._tolerance = comm, tolerance
        self._order, tree = _cluster(surface)
        points = np.ascontiguousarray(surface.points[self._order])
        triangles = np.argsort(self._order)[surface.triangles].astype(np.int32)
        fans = np.argsort(triangles.ravel(), kind="stable").astype(np.int32)
        starts = np.searchsorted(triangles.ravel()[fans], np.arange(len(points) + 1)).astype(np.int32)
        geometry = points, triangles, starts, fans, facet_table(points, triangles)

        everything = np.array(list(_blocks(tree, tree, compress=len(points) > _ALL_DENSE and tolerance > 0)))
        by_cost = np.argsort(-everything[:, 1] - everything[:, 3], kind="stable")
        own = everything[np.sort(by_cost[comm.rank :: comm.size])]
        self._batches = []
        with parallel.collective(comm), Progress(comm, "stray field", progress) as shown:
            self._kernels = kernels.load("double_layer")
            for start in range(0, len(own), _BATCH):
                batch = own[start : start + _BATCH].copy()
                numbers = [self._fill(geometry, block) for block in batch]
                self._batches.append((len(batch), batch, np.concatenate(numbers, dtype=np.float32)))
                shown.update(partial(_status, start + len(batch), len(own), len(points)))
        self.nbytes = int(parallel.total(comm, sum(numbers.nbytes for _, _, numbers in self._batches)))
        # A constant maps to its negative. That gives the solid angles, and cancels the compression's mean error.
        self._diagonal = np.zeros(len(points))
        self._diagonal = -1 - self(np.ones(len(points)))
        if not np.isfinite(self._diagonal).all():
            raise ValueError("The magnet's surface touches or crosses itself. Join bodies that touch, or leave a gap.")

    def _fill(self, geometry: tuple[np.ndarray, ...], block: np.ndarray) -> np.ndarray:
        """A block's numbers. Its last entry becomes its rank."""
        _, rows, _, columns, far = block.tolist()
        worthwhile = rows * columns // (rows + columns)
        most, rank = min(2 * worthwhile, 200), -1
        if far:
            U, V = np.empty((most, rows)), np.empty((most, columns))
            rank = self._kernels.cross(*geometry, block, self._tolerance / 3, most, U, V)
        if rank == 0:
            block[4] = 0
            return np.zeros(0)
        if rank > 0:
            # Cross approximation overshoots the rank that is needed by about a third.
            (left, first), (right, second) = np.linalg.qr(U[:rank].T), np.linalg.qr(V[:rank].T)
            a, values, b = np.linalg.svd(first @ second.T)
            tails = np.cumsum(values[::-1] ** 2)[::-1]
            block[4] = rank = int((tails > self._tolerance**2 * tails[0]).sum())
            if rank < worthwhile:
                return np.hstack([b[:rank] @ right.T, (left @ (a[:, :rank] * values[:rank])).T]).ravel()
        block[4], numbers = -1, np.empty(rows * columns)
        self._kernels.dense(*geometry, block, numbers)
        return numbers

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.with_transpose(np.array([values, values]))[0]

    def with_transpose(self, pair: np.ndarray) -> np.ndarray:
        """The matrix times the first row of `pair`, and its transpose times the second."""
        ordered, products, out = pair.take(self._order, axis=1), np.zeros(pair.shape), np.empty(pair.shape)
        for batch in self._batches:
            self._kernels.multiply(*batch, *ordered, *products)
        out[:, self._order] = parallel.total(self._comm, products)
        return out + self._diagonal * pair


def _status(done: int, blocks: int, vertices: int) -> tuple[float, str]:
    return done / blocks, f"of the matrix for {vertices} surface vertices"
