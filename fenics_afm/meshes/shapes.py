"""Common shapes. `size` is the edge length to aim for, in the same mesh units as the shape."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..formats import gmsh_jobs
from ..formats.raw_mesh import RawMesh
from ..plumbing.checks import positive, vector, whole
from ..plumbing.stack import MPI
from .distribute import distribute
from .mesh import Mesh
from .triangles import check_count, extruded, rectangle


def in_sizes(length: float, size: float) -> float:
    """Gmsh's tolerances are absolute, so it works in units of `size`. Rounding gives metres the mesh of nanometres."""
    return float(f"{length / positive('size', size):.13g}")


def steps(length: float, size: float) -> int:
    return max(1, math.ceil(in_sizes(length, size) - 1e-9))


def _make(
    comm: MPI.Comm,
    size: float,
    vertices: float,
    job: str,
    shift: ArrayLike = 0,
    names: Sequence[str] = (),
    **shape: Any,
) -> Mesh:
    check_count(size, vertices)

    def load() -> RawMesh:
        raw = gmsh_jobs.run(job, **shape)
        raw.points = raw.points * size + shift
        raw.groups = {name: raw.groups[number] for number, name in enumerate(names, start=1)}
        return raw

    return distribute(comm, load, "The shape")


def _slab(thickness: float, size: float, layers: int | None) -> tuple[float, int]:
    positive("thickness", thickness)
    return in_sizes(thickness, size), steps(thickness, size) if layers is None else whole("layers", layers)


def _right_angled(
    base: RawMesh, slabs: Sequence[tuple[float, int]], size: float, shift: ArrayLike, names: Sequence[str]
) -> RawMesh:
    layers = [count for _, count in slabs]
    heights = np.interp(range(sum(layers) + 1), np.cumsum([0, *layers]), size * np.cumsum([0, *(t for t, _ in slabs)]))
    raw = extruded(base, np.broadcast_to([0.0, 0, 1], base.points.shape), heights)
    raw.points += shift
    raw.groups = dict(
        zip(names, np.split(np.arange(len(raw.cells)), 3 * len(base.cells) * np.cumsum(layers)), strict=False)
    )
    return raw


def _extrude(
    comm: MPI.Comm,
    size: float,
    slabs: Sequence[tuple[float, int]],
    *,
    sides: Sequence[float] = (),
    diameters: Sequence[float] = (),
    shift: ArrayLike = 0,
    names: Sequence[str] = (),
    right_angled: bool = False,
) -> Mesh:
    if len(sides):
        counts = [steps(side, size) for side in sides]
        footprint, area = {"rectangle": [*(in_sizes(side, size) for side in sides), *counts]}, math.prod(counts)
    else:
        radii = [in_sizes(diameter / 2, size) for diameter in diameters]
        footprint, area = {"radii": radii}, round(3.6 * (radii[0] ** 2 - sum(radius**2 for radius in radii[1:])))
    vertices = area * (1 + sum(count for _, count in slabs))
    if right_angled:
        check_count(size, vertices)
        return distribute(comm, lambda: _right_angled(rectangle(sides, counts), slabs, size, shift, names), "The shape")
    return _make(comm, size, vertices, "layers", shift, names, footprint=footprint, slabs=slabs)


def box(
    lower: ArrayLike,
    upper: ArrayLike,
    size: float,
    *,
    layers: int | None = None,
    right_angled: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A box between two corners, on a regular grid. `layers` sets the number of cells along z.

    With `right_angled` no cell has an obtuse angle, so exchange joins a vertex only to its six neighbours along the
    axes. That is more accurate and takes fewer steps. The other cut is the default since stored runs depend on it.
    """
    corner = vector("lower", lower)
    sides = vector("upper", upper) - corner
    if not (sides > 0).all():
        raise ValueError(f"upper = {upper!r} must exceed lower = {lower!r} in every coordinate.")
    return _extrude(
        comm, size, [_slab(sides[2], size, layers)], sides=sides[:2].tolist(), shift=corner, right_angled=right_angled
    )


def disk(
    diameter: float, thickness: float, size: float, *, layers: int | None = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> Mesh:
    """A disk about the z axis, from z = 0 to `thickness`."""
    return _extrude(comm, size, [_slab(thickness, size, layers)], diameters=[positive("diameter", diameter)])


def ring(
    diameter: float,
    inner_diameter: float,
    thickness: float,
    size: float,
    *,
    layers: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A flat ring about the z axis, from z = 0 to `thickness`."""
    if positive("inner_diameter", inner_diameter) >= positive("diameter", diameter):
        raise ValueError(f"inner_diameter = {inner_diameter!r} must be less than diameter = {diameter!r}.")
    return _extrude(comm, size, [_slab(thickness, size, layers)], diameters=[diameter, inner_diameter])


def wire(diameter: float, length: float, size: float, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """A round wire along z, centred on the origin."""
    slab = _slab(positive("length", length), size, None)
    return _extrude(comm, size, [slab], diameters=[positive("diameter", diameter)], shift=(0, 0, -length / 2))


def stack(
    thicknesses: Mapping[str, float],
    size: float,
    *,
    diameter: float | None = None,
    sides: ArrayLike | None = None,
    right_angled: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """Layers about the z axis, from z = 0 upward, each a region of its name.

    Give `diameter` for a round stack, or `sides` = (x, y) for a rectangular one, which may be `right_angled` as a box.
    """
    if not isinstance(thicknesses, Mapping) or not thicknesses:
        raise ValueError(f"thicknesses = {thicknesses!r} must map the layers' names to their thicknesses.")
    slabs, names = [_slab(thickness, size, None) for thickness in thicknesses.values()], list(thicknesses)
    if right_angled and sides is None:
        raise ValueError("right_angled = True needs a rectangular stack. Give sides, or leave it out.")
    if diameter is not None and sides is None:
        return _extrude(comm, size, slabs, diameters=[positive("diameter", diameter)], names=names)
    if sides is None or diameter is not None:
        raise ValueError(f"Give either diameter or sides, not diameter = {diameter!r} and sides = {sides!r}.")
    x, y = (positive("sides", side) for side in vector("sides", sides, 2).tolist())
    return _extrude(comm, size, slabs, sides=(x, y), shift=(-x / 2, -y / 2, 0), names=names, right_angled=right_angled)


def ellipsoid(diameters: ArrayLike, size: float, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """An ellipsoid centred on the origin, with these diameters along x, y and z."""
    radii = [in_sizes(positive("diameter", d) / 2, size) for d in vector("diameters", diameters).tolist()]
    return _make(comm, size, 4 * np.prod(radii), "ellipsoid", radii=radii)


def sphere(diameter: float, size: float, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """A sphere centred on the origin."""
    return ellipsoid(3 * [positive("diameter", diameter)], size, comm=comm)
