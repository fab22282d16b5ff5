"""A whole state as plain arrays."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A state on one process, with the vertices in the mesh's original order.

    Attributes:
        points: Positions in mesh units, of shape (vertices, 3).
        cells: Rows of `points`, of shape (tetrahedra, 4).
        m: Of shape (vertices, sublattices, 3).
        Ms: In A/m, of shape (vertices, sublattices). It is averaged where materials meet.
        time: In seconds.
        length_unit: In metres, or None for a dimensionless magnet.
    """

    points: np.ndarray
    cells: np.ndarray
    m: np.ndarray
    Ms: np.ndarray
    time: float
    length_unit: float | None

    def fields(self) -> dict[str, np.ndarray]:
        """The vector fields "m1", "m2", ..., "magnetization" in A/m, and for two sublattices "neel"."""
        fields = {f"m{index + 1}": self.m[:, index] for index in range(self.m.shape[1])}
        moments = self.Ms[..., None] * self.m
        fields["magnetization"] = moments.sum(axis=1)
        if self.m.shape[1] == 2:
            fields["neel"] = neel(moments, self.Ms)
        return fields

    def field(self, name: str) -> np.ndarray:
        """One of `fields`, of shape (vertices, 3)."""
        fields = self.fields()
        if name not in fields:
            raise ValueError(f"There is no field {name!r}. Use one of {list(fields)}.")
        return fields[name]


def neel(moments: np.ndarray, Ms: np.ndarray) -> np.ndarray:
    """(M₁m₁ − M₂m₂)/(M₁ + M₂), from arrays that are indexed by sublattice and component last."""
    if Ms.shape[-1] != 2:
        raise ValueError(f"The Néel vector needs two sublattices, and there are {Ms.shape[-1]}. Use m itself.")
    return (moments[..., 0, :] - moments[..., 1, :]) / Ms.sum(axis=-1)[..., None]
