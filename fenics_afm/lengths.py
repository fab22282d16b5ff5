"""A material's characteristic lengths, and whether the mesh resolves them and the state."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from . import observables, parallel
from .discretization.sample import Sample
from .terms.base import Term

# The longest mean edge that resolves each length, as a fraction of it. The other lengths matter only
# in some textures, so they are shown, and the angles in the state decide.
_RESOLVED = {"wall width": 1.0, "DMI period": 1 / 8}
_EDGE_PER_SIZE = 1.4  # a mesher's mean edge may exceed its `size` by this much
_WIDEST_ANGLE = 1.3  # radians. A vortex's frequency is right to 4 % up to here, and at 2.3 its core is pinned
_NOISY = 0.1  # radians from the mean of the neighbours


class Length(NamedTuple):
    shortest: float
    """In mesh units."""
    resolved: bool


def characteristic_lengths(sample: Sample, terms: Iterable[Term]) -> dict[str, Length]:
    scales: dict[str, np.ndarray] = {}
    for term in terms:
        for name, value in term._scales(sample).items():
            scales[name] = scales.get(name, 0) + value
    if "A" not in scales:
        return {}
    A, zero = scales["A"], np.zeros(())
    with np.errstate(divide="ignore"):
        in_metres = {
            "wall width": np.sqrt(A / scales.get("K", zero)),
            "vortex core width": np.sqrt(A / scales.get("easy plane", zero)),
            "DMI period": 4 * np.pi * A / scales.get("D", zero),
            "exchange length": np.sqrt(A / scales.get("Km", zero)),
        }
    lengths = {}
    for name, values in in_metres.items():
        values = values / sample._units.length
        if np.isfinite(shortest := parallel.smallest(sample._comm, values)):
            coarse = sample.mesh._cell_sizes > _RESOLVED.get(name, np.inf) * values
            lengths[name] = Length(shortest, not parallel.anywhere(sample._comm, coarse))
    return lengths


def coarseness(sample: Sample, lengths: dict[str, Length]) -> str | None:
    """What to tell the user if the mesh is too coarse."""
    missed = {name: length.shortest for name, length in lengths.items() if not length.resolved}
    if not missed:
        return None
    needed = min(_RESOLVED[name] * length for name, length in missed.items()) / _EDGE_PER_SIZE
    named = " and ".join(f"the {name} of {length:.3g}" for name, length in missed.items())
    return (
        f"The mesh is too coarse for {named} mesh units: its cells reach "
        f"{parallel.largest(sample._comm, sample.mesh._cell_sizes):.3g}. Unless the state stays uniform, "
        f"mesh it with size = {needed:.2g} or less."
    )


def _is_noisy(sample: Sample, m: np.ndarray) -> bool:
    """Whether most vertices stand out from their neighbours, as in a random or hot state and in no texture."""
    stiffness = sample._assembler.stiffness
    diagonal = np.einsum("ill->il", stiffness.at_vertices(summed=False))
    deviations = np.linalg.norm(stiffness.apply(m), axis=2) / diagonal
    return parallel.total(sample._comm, np.sign(deviations - _NOISY).sum()) > 0


def unresolved_texture(sample: Sample, m: np.ndarray, excused_by: Iterable[np.ndarray]) -> str | None:
    """What to tell the user if neighbours are too far apart, unless one of the other states is noise."""
    angles = observables.cell_angles(sample, m)
    widest = parallel.largest(sample._comm, angles)
    if widest <= _WIDEST_ANGLE or any(_is_noisy(sample, state) for state in excused_by):
        return None
    places = sample.mesh._cell_centres()[: len(angles)][angles == widest][:1]
    place = np.concatenate(sample._comm.allgather(places))[0]
    return (
        f"The mesh does not resolve this state: neighbours differ by {np.degrees(widest):.0f}° near "
        f"({', '.join(f'{x:.4g}' for x in place)}), so its energy and motion there are the mesh's, not the material's. "
        "Refine the mesh until magnet.max_angle() is below about 0.5. If the start had a sharp jump, on which "
        "there is no torque, start from a smooth wall."
    )
