"""The elastic body with all that pushes on it, and its motion."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from ..discretization.body import Body
from ..plumbing import parallel
from .coupling import Constants, Coupling, outer
from .nodes import Nodes
from .stiffness import Stiffness

Amplitude = Callable[[], float]


@dataclass(frozen=True, eq=False)
class Medium:
    """What `Elasticity` fixes. Masses and frictions are such that forces are in joules for each mesh unit."""

    nodes: Nodes
    stiffness: Stiffness
    energy_unit: float
    """Of `stiffness`, in joules."""
    masses: np.ndarray | None
    frictions: np.ndarray
    sound_speed: float
    """The highest, in mesh units a second."""


class Solid:
    """Displacements are in mesh units.

    Attributes:
        motion: The displacement and velocity, of shape (nodes, 2, 3). With None the body is relaxed for each m.
        couplings, loads: Each with a function that gives its present amplitude.
    """

    def __init__(self, body: Body, medium: Medium) -> None:
        self._body, self.medium, self.nodes, self._comm = body, medium, medium.nodes, body.comm
        self.couplings: list[tuple[Coupling, Amplitude]] = []
        self.loads: list[tuple[np.ndarray, Amplitude]] = []
        self.motion: np.ndarray | None = None
        self._relaxed: tuple[np.ndarray, list[float], np.ndarray] | None = None
        zero = body.count * [np.zeros(())]
        self._vertices = Coupling(body, self.nodes, Constants(zero, zero, np.eye(3)))

    @property
    def has_inertia(self) -> bool:
        return self.medium.masses is not None

    @contextlib.contextmanager
    def holding(self, motion: np.ndarray | None) -> Iterator[None]:
        before, self.motion = self.motion, motion
        try:
            yield
        finally:
            self.motion = before

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(parallel.total(self._comm, np.vdot(a, b)))

    def _pushes(self, tensors: np.ndarray) -> np.ndarray:
        forces = np.zeros((self.nodes.size, 3))
        for coupling, amplitude in self.couplings:
            forces -= amplitude() * coupling.by_displacement(tensors)
        return forces

    def _forces(self, m: np.ndarray) -> np.ndarray:
        return sum((amplitude() * load for load, amplitude in self.loads), self._pushes(outer(m, m)))

    def _balance(self, forces: np.ndarray) -> np.ndarray:
        return self.medium.stiffness.solve(forces / self.medium.energy_unit)

    def displacement(self, m: np.ndarray) -> np.ndarray:
        if self.motion is not None:
            return np.ascontiguousarray(self.motion[:, 0])
        amplitudes, known = [amplitude() for _, amplitude in (*self.couplings, *self.loads)], self._relaxed
        if not known or known[1] != amplitudes or parallel.anywhere(self._comm, known[0] != m):
            self._relaxed = known = m.copy(), amplitudes, self._balance(self._forces(m))
        return known[2]

    def state(self, m: np.ndarray) -> np.ndarray:
        """As `motion`, but also for a relaxed body."""
        return (
            np.stack([self.displacement(m), np.zeros((self.nodes.size, 3))], axis=1)
            if self.motion is None
            else self.motion
        )

    def response(self, m: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The change of the relaxed displacement for a change of m."""
        return self._balance(self._pushes(2 * outer(m, v)))

    def rate(self, m: np.ndarray) -> np.ndarray:
        """That of `motion`."""
        medium = self.medium
        assert self.motion is not None and medium.masses is not None
        u, v = self.motion.transpose(1, 0, 2)
        forces = self._forces(m) - medium.energy_unit * medium.stiffness(u) - medium.frictions[:, None] * v
        return np.stack([v, medium.stiffness.free * forces / medium.masses[:, None]], axis=1)

    def kinetic_energy(self, cells: np.ndarray | None = None) -> float:
        if self.motion is None or self.medium.masses is None:
            return 0.0
        return self.dot((self.medium.masses * self.shares(cells))[:, None] * self.motion[:, 1], self.motion[:, 1]) / 2

    def cells_like(self, cells: np.ndarray | None) -> np.ndarray | None:
        """From a mask of some regions' cells in the magnet to the same in the elastic body."""
        if cells is None:
            return None
        return self.nodes.domain.cells_labelled(parallel.whole(self._comm, np.unique(self._body.domain.labels[cells])))

    def shares(self, cells: np.ndarray | None) -> np.ndarray:
        """How much of each node lies in a mask of the magnet's cells."""
        own = self.cells_like(cells)
        return np.ones(self.nodes.size) if own is None else self.nodes.lump(1.0 * own) / self.nodes.lump(1.0)

    def at_vertices(self, values: np.ndarray) -> np.ndarray:
        """From the nodes to the vertices of the magnet's mesh, and from mesh units to metres."""
        return self._vertices.at_vertices(values) * self._body.units.length

    def mean_strain(self, m: np.ndarray, regions: Any) -> np.ndarray:
        domain, strain = self.nodes.domain, ufl.sym(ufl.grad(self.nodes.function(self.displacement(m), "u")))
        cells = np.ones(len(domain.labels), dtype=bool) if regions is None else domain.cells_in(regions)
        parts = (ufl.inner(strain, domain.function(unit.reshape(3, 3), (3, 3))) for unit in np.eye(9))
        return np.reshape([self.medium.stiffness.integral(part, cells) for part in parts], (3, 3)) / domain.volume(
            regions
        )

    def fingerprints(self, m: np.ndarray) -> dict[str, float]:
        """Numbers that change with the body, its couplings or its loads."""
        medium, x = (
            self.medium,
            (self.nodes.periodicity.wrapped(self.nodes.points) - self.nodes.domain.bounds[0])
            / self.nodes.domain.extent,
        )
        u = medium.stiffness.free * (2 + np.sin(x @ np.array([[3, 5, 7], [11, 2, 4], [6, 9, 1]])))
        arrays = [
            medium.stiffness(u) * medium.energy_unit,
            medium.frictions[:, None],
            *(load for load, _ in self.loads),
        ]
        arrays += [coupling.by_displacement(outer(m, m)) for coupling, _ in self.couplings]
        arrays += [] if medium.masses is None else [medium.masses[:, None]]
        return {f"elasticity[{number}]": self.dot(own * u, own * u) ** 0.5 for number, own in enumerate(arrays)}
