"""A material's characteristic lengths, and whether the mesh resolves them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from . import parallel
from .discretization.sample import Sample
from .terms.base import Term

# The longest mean edge that resolves each length, as a fraction of it. The other lengths matter only
# in some textures, so they are shown, and the angles in the state decide.
_RESOLVED = {"wall width": 1.0, "DMI period": 1 / 8}
_EDGE_PER_SIZE = 1.4  # a mesher's mean edge may exceed its `size` by this much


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
