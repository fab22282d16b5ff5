"""The potential u with H = −∇u, as u₁ + u₂.

u₁ solves a Neumann problem in the magnet and is zero outside. u₂ is harmonic, and its surface values are the
double layer of u₁, which closes u₁'s jump.

That map from charges to u₂ is symmetric only up to the mesh's error, and the rest would feed energy to the magnet.
So u₂ is the mean of the map and its transpose, which has the same energy and is that energy's exact derivative.
"""

import hashlib
import weakref

import numpy as np
import ufl

from ..discretization.body import Body
from ..discretization.krylov import ScalarSolver
from ..formats.raw_mesh import rows_of
from ..plumbing import parallel
from .double_layer import DoubleLayer
from .surface import Surface, find_surface

_LARGEST_DIRECT = (30_000, 400_000)  # vertices of a bulky body, and of a film, whose factors stay sparser
_LARGEST_REPLICATED = 15_000
_built: weakref.WeakKeyDictionary[ufl.Mesh, dict[bytes, DoubleLayer]] = weakref.WeakKeyDictionary()


def _double_layer(body: Body, surface: Surface, tolerance: float, progress: bool) -> DoubleLayer:
    """Magnets on the same mesh share it."""
    known = _built.setdefault(body.mesh.ufl_domain(), {})
    key = hashlib.sha256(surface.points.tobytes() + np.float64(tolerance).tobytes()).digest()
    if key not in known:
        known[key] = DoubleLayer(surface, body.comm, tolerance, progress)
    return known[key]


class Potential:
    """Works in mesh units."""

    def __init__(self, body: Body, tolerance: float, progress: bool) -> None:
        self._space = space = body.space
        surface = find_surface(space)
        self.double_layer = _double_layer(body, surface, tolerance, progress)
        rows = rows_of(surface.ids, space.ids)
        self._own, self._rows, self._size = np.flatnonzero(rows >= 0), rows[rows >= 0], len(surface.ids)

        self._laplacian = body.assembler.laplacian.apply
        values, vertices = body.assembler.laplacian.values(), space.index_map.size_global
        direct = vertices <= _LARGEST_DIRECT[self._size > 0.3 * vertices]

        def solver(free: np.ndarray) -> ScalarSolver:
            kept = values * free[space.rows()] * space.with_halo(free)[space.indices]
            kept[space.diagonal] = values[space.diagonal]
            return ScalarSolver(
                space, kept, "afm_stray_", direct, rtol=1e-12, replicate=vertices <= _LARGEST_REPLICATED
            )

        # u₁ is free to shift by a constant in each body, so one vertex of each is held at zero.
        self._unanchored = 1.0 - np.isin(space.ids, surface.ids[surface.anchors()])
        self._interior = (rows < 0).astype(float)
        self._neumann = solver(self._unanchored)
        self._dirichlet = solver(self._interior) if self._size < vertices else None

    def __call__(self, charges: np.ndarray) -> np.ndarray:
        """u at the vertices, from (M, ∇φ) for each hat function φ."""
        first, swept = self._neumann(charges * self._unanchored), charges
        if self._dirichlet:  # the transpose of the harmonic extension sweeps the charges onto the surface
            swept = charges - self._laplacian(self._dirichlet(charges * self._interior))
        on_surface, images = np.zeros((2, self._size)), np.zeros((2, len(charges)))
        on_surface[:, self._rows] = first[self._own], swept[self._own]
        images[:, self._own] = self.double_layer.with_transpose(parallel.total(self._space.comm, on_surface))[
            :, self._rows
        ]
        second, transposed = images
        if self._dirichlet:
            second -= self._dirichlet(self._laplacian(second) * self._interior)
        return first + (second + self._neumann(transposed * self._unanchored)) / 2
