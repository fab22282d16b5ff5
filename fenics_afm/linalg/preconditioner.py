"""An approximate inverse of the energy's Hessian, for the minimiser and the stability test."""

from enum import IntEnum

import numpy as np

from ..discretization.krylov import ScalarSolver
from ..discretization.operator import Operator
from ..physics.model import Model
from ..plumbing import parallel

_LARGEST_DIRECT = 20_000  # vertices


class Motions(IntEnum):
    """What a step is allowed to relax, from the stiffest motion to the softest."""

    CANTING = 0
    SHORT_WAVES = 1
    ALL = 2


class Preconditioner:
    """Inverts (exchange + c mass) separately for each normal mode of the sublattices.

    For two these are about m₁ − m₂, which is soft, and m₁ + m₂, which the homogeneous exchange makes stiffer by
    orders of magnitude. Keeping them apart makes the iteration count independent of A₀ and of the mesh.
    """

    def __init__(self, model: Model, m: np.ndarray, time: float) -> None:
        self._model = model
        space, count, comm = model.space, model.count, model.comm
        gradients = model.gradient_exchange
        # On the spheres, a coupling adds its own strength to the diagonal.
        local = model.exchange(homogeneous=1).row_sums()
        local += np.abs(local).sum(axis=2)[..., None] * np.eye(count)
        stiffness = parallel.total(comm, gradients.diagonal().sum(axis=0))
        # The ridge serves a sublattice that is tied into a single spin.
        root = np.linalg.inv(np.linalg.cholesky(stiffness / (stiffness.max() or 1) + 1e-12 * np.eye(count)))
        coupling = root @ parallel.total(comm, local.sum(axis=0)) @ root.T
        modes = root.T @ np.linalg.eigh(coupling)[1] if coupling.any() else np.eye(count)
        self._modes = modes = comm.bcast(modes / np.linalg.norm(modes, axis=0))

        # The longest wave's exchange keeps the matrix regular where no other term does.
        extent = space.domain.extent
        cell = (space.volume / space.index_map.size_global) ** (1 / 3)
        floor = stiffness.max() * (cell / extent) ** 2 or model.units.energy * space.volume * 1e-6
        fixed, direct = model.body.pinned, space.index_map.size_global <= _LARGEST_DIRECT
        self._solvers, self._diagonals = [], []
        for mode, curvature in zip(modes.T, uniform_curvatures(model, m, time, modes), strict=True):
            values = gradients.between(mode, mode).values()
            values[space.diagonal] += local @ mode @ mode + (curvature + floor) * space.weights / space.volume
            values[space.diagonal[fixed]] *= 1e6
            self._diagonals.append(values[space.diagonal])
            self._solvers.append(ScalarSolver(space, values, "afm_minimize_", direct))

    def __call__(self, m: np.ndarray, gradient: np.ndarray, motions: Motions = Motions.ALL) -> np.ndarray:
        mixed = np.tensordot(self._modes, gradient, axes=(0, 1))
        if motions == Motions.ALL:
            for solve, components in zip(self._solvers, mixed, strict=True):
                for axis in range(3):
                    components[:, axis] = solve(components[:, axis])
        else:
            diagonals = np.array(self._diagonals)[..., None]
            mixed /= diagonals.max(axis=0) if motions == Motions.CANTING else diagonals
        unmixed = np.tensordot(self._modes, mixed, axes=(1, 0)).transpose(1, 0, 2).copy()
        return self._model.tangential(m, unmixed)


def uniform_curvatures(model: Model, m: np.ndarray, time: float, modes: np.ndarray) -> np.ndarray:
    """How strongly the terms beside the exchange resist a uniform turn of each column of `modes`."""
    others = Model(model.body, [term for term in model.terms if term.exchange is None])
    hessian = others.hessian(m, time)
    force = parallel.total(model.comm, others.gradient(np.zeros_like(m), time).sum(axis=0))
    curvatures = []
    for mode in modes.T:
        turns = [np.broadcast_to(np.outer(mode, axis), m.shape).copy() for axis in np.eye(3)]
        responses = [mode @ hessian(v).sum(axis=0) for v in turns]
        matrix = np.nan_to_num(parallel.total(model.comm, np.array(responses)))
        values = np.linalg.eigvalsh(matrix + matrix.T) / 2
        # Of the two directions in which m can turn from the easiest one, take the geometric mean.
        soft, hard = values[1] - values[0], values[2] - values[0]
        turning = max(np.sqrt(soft * hard), hard / 30, _twisting(model, hessian.sparse, mode))
        curvatures.append(turning + np.nan_to_num(np.linalg.norm(mode @ force)))
    return np.array(curvatures)


def _twisting(model: Model, hessian: Operator, mode: np.ndarray) -> float:
    """D²/2A, the exchange's curvature in the spiral that terms linear in the gradient favour."""
    space, strongest = model.space, 0.0
    exchange, centre = (
        model.gradient_exchange,
        parallel.total(model.comm, space.weights @ space.points) / space.volume,
    )
    diagonal = exchange.diagonal() @ mode @ mode
    for coordinate, period in zip((space.points - centre).T, model.body.periodicity.periods, strict=True):
        slope = np.ones(space.size)
        if period:  # a straight ramp would have a step
            phase = 2 * np.pi * coordinate / period
            coordinate, slope = period / (2 * np.pi) * np.sin(phase), np.cos(phase)
        ramps = [coordinate[:, None, None] * np.outer(mode, axis) for axis in np.eye(3)]
        # Along a tie the ramp is flat in each body, and its stiffness is rounding.
        if (stiffness := space.dot(ramps[0], exchange.apply(ramps[0]))) > 1e-12 * space.dot(diagonal, coordinate**2):
            D = parallel.total(
                model.comm, np.array([mode @ np.tensordot(slope, hessian.apply(ramp), 1) for ramp in ramps])
            )
            strongest = max(strongest, np.abs(np.nan_to_num(D - D.T)).max() ** 2 / (4 * stiffness))
    return strongest
