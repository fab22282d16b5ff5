"""The linearised system of m, the displacement and the velocity together."""

from typing import Any

import numpy as np

from ..physics.model import Model
from ..plumbing import parallel, random_numbers
from .curvature import Curvature
from .linearized import Linearized, block_diagonal
from .pencil import Pencil


class WithSound(Linearized):
    """After m's coordinates come six for each node that is not clamped: u, and its velocity over a `rate`.

    Both are scaled so that a wave of that rate has entries of the size that a magnon of the same energy has.
    """

    def __init__(self, model: Model, m: np.ndarray, time: float, rate: float) -> None:
        from scipy.sparse import block_diag

        solid, comm = model.solid, model.comm
        assert solid and solid.medium.masses is not None
        model.bring_to(time)
        with solid.holding(solid.state(m)):
            super().__init__(model, m, Curvature(model, m, time))
        medium, magnetic, self._solid = solid.medium, self.pencil, solid
        self._moves, self._size = medium.stiffness.free[:, 0] > 0, len(self.weights)
        gyration, mass = (parallel.largest(comm, own) for own in (model.body.gyration, solid.medium.masses))
        self._unit = np.sqrt(gyration / (rate * mass))
        inertia, friction = (
            self._unit**2 * own[self._moves, None, None] for own in (rate * solid.medium.masses, medium.frictions)
        )
        B = np.kron(friction * [[1, 0], [0, 0]] + inertia * [[0, 1], [1, 0]], np.eye(3))
        keys = random_numbers.digest(
            *np.floor((solid.nodes.points[self._moves] / solid.nodes.tolerance) * 0.0314).astype(np.int64).T
        )
        self.pencil = Pencil(
            comm,
            self._coupled(m, magnetic.H, -rate * inertia[:, 0, 0]),
            (lambda z: np.append(magnetic.dense(z[: self._size]), np.zeros(6 * len(B)))) if magnetic.dense else None,  # type: ignore[misc]
            block_diag([magnetic.B, block_diagonal(B)], format="csr"),
            block_diag([magnetic.B_inverse, block_diagonal(np.linalg.inv(B))], format="csr"),
            np.append(magnetic.moving, np.ones(6 * len(B))),
            lambda seed: np.append(magnetic.random(seed), random_numbers.normal(6, seed, keys)),
        )
        self._signs = np.append(np.ones(self._size), np.tile(np.repeat([1, -1], 3), len(B)))
        gamma = parallel.largest(comm, model.body.moment) / gyration
        self.weights = np.append(self.weights, gamma * np.repeat(inertia, 6))

    def _coupled(self, m: np.ndarray, H: Any, kinetic: np.ndarray) -> Any:
        """Entries get the global numbers of the joint system, and go to the rank of their row."""
        from scipy.sparse import coo_matrix, csr_matrix

        comm, solid, count = self._model.comm, self._solid, self._model.count
        sizes = np.array(comm.allgather(self._size + 6 * len(kinetic)))
        ends, first = np.cumsum(sizes), sizes[: comm.rank].sum()
        of_y = parallel.whole(comm, first + np.arange(self._size))
        places = parallel.whole(comm, self.numbers)[:, None]
        of_m = np.append(of_y, -1)[np.where(places >= 0, 2 * count * places + np.arange(2 * count), -1)].ravel()
        own_u = np.where(
            self._moves[:, None], first + self._size + 6 * (np.cumsum(self._moves) - 1)[:, None] + np.arange(3), -1
        ).ravel()
        of_u, stiffness = parallel.whole(comm, own_u), solid.medium.stiffness
        K = csr_matrix(stiffness.matrix.getValuesCSR()[::-1], shape=(len(own_u), len(of_u))).tocoo()
        H, velocities, scale = H.tocoo(), own_u[own_u >= 0] + 3, solid.medium.energy_unit * self._unit**2
        entries = [
            (first + H.row, of_y[H.col], H.data),
            (own_u[K.row], of_u[K.col], scale * K.data),
            (own_u, own_u, -scale * stiffness.springs.ravel()),
            (velocities, velocities, np.repeat(kinetic, 3)),
        ]
        for coupling, amplitude in solid.couplings:
            C = (amplitude() * self._unit * coupling.mixed_derivatives(m, self.bases)).tocoo()
            entries += [(of_u[C.row], of_m[C.col], C.data), (of_m[C.col], of_u[C.row], C.data)]
        table = np.hstack([np.array(own) for own in entries])
        table = table[:, (table[:2] >= 0).all(axis=0)]
        owners = np.searchsorted(ends, table[0], side="right")
        rows, columns, values = np.hstack(comm.alltoall([table[:, owners == rank] for rank in range(comm.size)]))
        return coo_matrix(
            (values, (rows.astype(int) - first, columns.astype(int))), shape=(sizes[comm.rank], ends[-1])
        ).tocsr()

    def energy(self, z: np.ndarray) -> float:
        return self._model.comm.allreduce(np.vdot(self._signs * z, self.pencil(z))).real

    def magnetic(self, z: np.ndarray) -> np.ndarray:
        return z[: self._size]

    def displacement(self, z: np.ndarray) -> np.ndarray:
        """At all nodes, in mesh units."""
        u = np.zeros((len(self._moves), 3), dtype=complex)
        u[self._moves] = self._unit * z[self._size :].reshape(-1, 2, 3)[:, 0]
        return u

    def sound_share(self, z: np.ndarray) -> float:
        """Of a mode's energy: twice the kinetic part."""
        return 2 * self.energy(z * (self._signs < 0)) / self.energy(z)

    def is_rigid(self, z: np.ndarray) -> bool:
        """Whether it is mostly a motion of a body as a whole."""
        u, rigid, total = self.displacement(z), self._solid.medium.stiffness.rigid, self._model.comm.allreduce
        whole = rigid.of_displacement(u.real) + 1j * rigid.of_displacement(u.imag)
        return total(np.vdot(whole, whole).real) > 0.9 * total(
            np.vdot(u, u).real + self._unit**2 * np.vdot(self.magnetic(z), self.magnetic(z)).real
        )
