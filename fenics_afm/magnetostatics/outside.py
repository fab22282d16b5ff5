"""The field outside the magnet. It is that of u₁'s double layer, and so of the surface current ∇u₁ × n."""

import weakref

import numpy as np
from numpy.typing import ArrayLike

from ..discretization import kernels
from ..discretization.body import Body
from ..meshes.geometry import show_point
from ..plumbing import parallel
from .images import Images
from .potential import InnerPotential
from .surface import facet_table

_potentials: weakref.WeakKeyDictionary[Body, InnerPotential] = weakref.WeakKeyDictionary()


def field_outside(body: Body, m: np.ndarray, points: ArrayLike) -> np.ndarray:
    x = np.asarray(points, dtype=float)
    if x.shape[-1:] != (3,) or not np.isfinite(x).all():
        raise ValueError(
            f"points has the shape {x.shape}. Give finite coordinates, with x, y and z along the last axis."
        )
    if len(body.periodicity.axes) == 3:
        raise ValueError("With periodic = 'xyz' the magnet has no outside. Repeat it in one or two directions.")
    if body not in _potentials:
        _potentials[body] = InnerPotential(body)
    inner, flat, comm = _potentials[body], x.reshape(-1, 3), body.comm
    surface, (u,) = inner.surface, inner.to_surface(inner(inner.charges(m)))
    facets = facet_table(surface.points, surface.triangles)
    slopes = np.einsum("tk,tkc->tc", u[surface.triangles], facets[:, 3:12].reshape(-1, 3, 3))
    with parallel.collective(comm):
        compiled = kernels.load("double_layer")
    images = Images(surface.periods, np.ptp(np.vstack([flat, surface.points]), axis=0), surface.longest_edge())
    arrays = surface.points[surface.triangles], facets, np.cross(slopes, facets[:, :3]), images.layout
    own = np.ascontiguousarray(np.array_split(flat, comm.size)[comm.rank])
    found, remainder = np.zeros((len(own), 4)), images.table(compiled.tabulate, 3, np.zeros(1))
    compiled.field(len(facets), *map(np.ascontiguousarray, arrays), remainder, len(own), own, found)
    found = parallel.whole(comm, found)
    if (inside := ~((found[:, 3] < 0.1) & np.isfinite(found).all(axis=1))).any():
        raise ValueError(
            f"The point {show_point(flat[inside][0])} is in or on the magnet. Give points outside it, in mesh units. "
            "Inside, effective_field has the field."
        )
    return body.mu0 * found[:, :3].reshape(x.shape)
