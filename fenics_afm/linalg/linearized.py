"""The LLG system linearised about an equilibrium, and its eigenvalues by SLEPc.

In tangent coordinates it is B dy/dt = −H y, where B holds the friction and gyration of each vertex.
"""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from ..discretization import krylov
from ..physics.model import Model
from ..plumbing import parallel
from ..plumbing.errors import SolverError
from ..plumbing.interrupts import Interrupts
from ..plumbing.stack import PETSc
from .curvature import Curvature
from .tangent import TangentSpace

_ALL_AT_ONCE = 400  # unknowns
_LIBRARY_ERROR = 76  # PETSC_ERR_LIB


def _iterate(operator: PETSc.Mat, start: PETSc.Vec, known: list[PETSc.Vec], count: int) -> list[PETSc.Vec] | None:
    """An invariant subspace beyond the `known` one, or None if this start was unlucky."""
    from slepc4py import SLEPc

    eps = SLEPc.EPS().create(operator.comm)
    eps.setOptionsPrefix("afm_eigenmodes_")
    eps.setOperators(operator)
    eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    eps.setDimensions(count)
    eps.setTolerances(1e-9, 300)
    eps.setInitialSpace([start])
    eps.setDeflationSpace(known)
    eps.setFromOptions()
    try:
        eps.solve()
        return eps.getInvariantSubspace() if eps.getConverged() else []
    except (PETSc.Error, SystemError) as error:
        # LAPACK may fail to sort two equal complex pairs, alike on all ranks. Some builds wrap the error.
        if getattr(error.__cause__ or error, "ierr", None) == _LIBRARY_ERROR:
            return None
        raise
    finally:
        eps.destroy()


class Linearized:
    """Coordinates have the shape (free vertices, 2 x sublattices), and may be complex."""

    def __init__(self, model: Model, m: np.ndarray, curvature: Curvature) -> None:
        self._model, self._curvature, body, count = model, curvature, model.body, model.count
        self._interrupts = Interrupts()
        tangent = TangentSpace(body)
        tangent.move_to(m)
        self._free = ~body.pinned
        self._present = np.repeat(body.present[self._free], 2, axis=1)
        """An absent sublattice keeps its coordinates, which stay zero."""
        each, turn = np.eye(count), np.array([[0.0, -1], [1, 0]])
        self._Z = np.einsum("lica,lk->ilcka", tangent.bases, each).reshape(len(m), 3 * count, 2 * count)
        nodal = body.friction[..., None, None] * np.eye(2) + body.gyration[..., None, None] * turn
        self._B = np.einsum("ilab,lk->ilakb", nodal, each).reshape(len(m), 2 * count, 2 * count)
        self._shape = (int(self._free.sum()), 2 * count)
        self.unknowns: int = model.comm.allreduce(self._shape[0]) * 2 * count

    def extend(self, y: np.ndarray) -> np.ndarray:
        v = np.zeros(self._Z.shape[:2], dtype=y.dtype)
        v[self._free] = (self._Z[self._free] @ y[..., None])[..., 0]
        return v.reshape(len(v), self._model.count, 3)

    def restrict(self, v: np.ndarray) -> np.ndarray:
        return (v.reshape(len(v), 1, 3 * self._model.count) @ self._Z)[self._free, 0]

    def _through(self, action: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
        v = self.extend(y)
        image = action(v.real.copy()) + 1j * action(v.imag.copy()) if np.iscomplexobj(v) else action(v)
        return self.restrict(image)

    def shifted(self, shift: np.ndarray) -> tuple[PETSc.Mat, float]:
        """The sparse part of H + shift B, scaled, and the scale. A complex shift is a real 2 x 2 matrix."""
        from scipy.sparse import bsr_array

        space, width, parts = self._model.space, self._shape[1], np.eye(len(shift))
        rows, neighbours = space.rows(), space.with_halo(self._Z)[space.indices]
        blocks: np.ndarray = np.zeros((len(rows), width, width))
        for channel, coupling in self._curvature.hessian.sparse.couplings:
            entries = space.diagonal if channel.nodal else slice(None)
            left = (self._Z.transpose(0, 2, 1) @ coupling)[rows[entries]]
            blocks[entries] += channel.values[:, None, None] * (left @ neighbours[entries])
        blocks[space.diagonal] -= np.repeat(self._curvature.multiplier, 2, axis=1)[..., None] * np.eye(width)
        blocks = np.kron(parts[None], blocks)
        blocks[space.diagonal] += np.kron(shift[None], self._B)
        scale = 1 / parallel.largest(space.comm, np.abs(blocks))

        first = space.comm.exscan(self._shape[0]) or 0
        numbers = space.with_halo(np.where(self._free, first + np.cumsum(self._free) - 1.0, -1))[space.indices]
        kept = self._free[rows] & (numbers >= 0)
        indptr = np.concatenate([[0], np.cumsum(np.bincount(rows[kept], minlength=space.size)[self._free])])
        shape = (self._shape[0] * blocks.shape[1], self.unknowns * len(shift))
        local = bsr_array((scale * blocks[kept], numbers[kept].astype(np.int64), indptr), shape=shape).tocsr()
        local.sort_indices()
        return krylov.petsc_matrix(space, local.indptr, local.indices, local.data, blocks.shape[1]), scale

    def _resolvent(self, pole: complex) -> tuple[PETSc.Mat, PETSc.KSP]:
        """|pole| (H + pole B)⁻¹ B, whose largest eigenvalues belong to the rates nearest `pole`, and its solver."""
        shift = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]] if pole.imag else [[pole.real]])
        matrix, scale = self.shifted(shift)
        layout, hessian, B = (
            (self._shape[0], len(shift), self._shape[1]),
            self._curvature.hessian,
            self._B[self._free] * self._present[..., None],
        )

        def shell(mult: Callable[[PETSc.Mat, PETSc.Vec, PETSc.Vec], None]) -> PETSc.Mat:
            python = PETSc.Mat().createPython(matrix.getSizes(), SimpleNamespace(mult=mult), comm=matrix.comm)
            return python.setUp()

        def with_dense(_: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
            matrix.mult(x, y)
            for part in range(len(shift)):
                image = self._through(hessian.dense, x.array_r.reshape(layout)[:, part])
                y.array.reshape(layout)[:, part] += scale * image

        ksp, right = PETSc.KSP().create(matrix.comm), matrix.createVecLeft()
        ksp.setOptionsPrefix("afm_eigenmodes_")
        ksp.setOperators(shell(with_dense) if hessian.actions else matrix, matrix)
        ksp.setType("gmres" if hessian.actions else "preonly")
        ksp.setGMRESRestart(300)
        ksp.setTolerances(rtol=1e-10, max_it=1500)
        krylov.factorize(ksp.pc, "lu")
        ksp.setFromOptions()

        def solve(_: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
            right.array_w[:] = abs(pole) * scale * (x.array_r.reshape(layout) @ B.transpose(0, 2, 1)).ravel()
            self._interrupts.check(self._model.comm)
            if ksp.getConvergedReason() >= 0:
                ksp.solve(right, y)
            if ksp.getConvergedReason() < 0:  # the identity lets SLEPc finish, and the failure is then reported
                x.copy(y)

        return shell(solve), ksp

    def search(self, pole: complex, batch: int, enough: Callable[[np.ndarray, np.ndarray], bool]) -> None:
        """Find ever more rates around `pole`, and offer them and their vectors to `enough` until it is content.

        A Krylov space holds only one vector of a repeated eigenvalue, and antiferromagnets have many. So each
        round starts afresh, with what was found before projected out.
        """
        space, size, found, operator = self._model.space, int(np.prod(self._shape)), list[PETSc.Vec](), None
        parts, moving = 2 if pole.imag else 1, space.comm.allreduce(int(self._present.sum()))
        for attempt in range(50):
            if moving <= max(_ALL_AT_ONCE, 3 * (len(found) + batch)):
                columns, own = np.zeros((size, moving)), np.flatnonzero(self._present)
                columns[own, (space.comm.exscan(len(own)) or 0) + np.arange(len(own))] = 1
                enough(*self._ritz(columns))
                return
            if operator is None:
                operator, ksp = self._resolvent(pole)
            start = operator.createVecRight()
            start.array_w[:] = (
                space.random((parts, self._shape[1]), seed=attempt)[self._free] * self._present[:, None]
            ).ravel()
            with Interrupts() as self._interrupts:
                try:
                    new = _iterate(operator, start, found, max(4, batch // 3) if found else batch)
                finally:  # SLEPc turns what is raised within it into another error
                    self._interrupts.check(space.comm)
            krylov.check(ksp, "Ask for modes near another frequency, or set PETSc options under 'afm_eigenmodes_'.")
            if new is None:
                continue
            if not new:
                break
            found += new
            columns = np.array([vector.array_r for vector in found]).reshape(
                len(found), self._shape[0], parts, self._shape[1]
            )
            columns = columns[:, :, 0] + 1j * columns[:, :, 1] if parts == 2 else columns[:, :, 0]
            if enough(*self._ritz(columns.reshape(len(found), size).T)):
                return
        raise SolverError("The eigenvalue solver did not converge. Ask for fewer modes, or for modes near a frequency.")

    def _ritz(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and vectors within an invariant subspace."""
        comm, inverse = self._model.comm, np.linalg.inv(self._B[self._free])
        # Two real vectors stand for one complex one, so half of the columns may be redundant.
        sizes, mixtures = np.linalg.eigh(comm.allreduce(columns.conj().T @ columns))
        sizes, mixtures = comm.bcast((sizes, mixtures))
        basis = columns @ (mixtures[:, sizes > 0.1] / np.sqrt(sizes[sizes > 0.1]))
        images = [
            -(inverse @ self._through(self._curvature, y.reshape(self._shape))[..., None]).ravel() for y in basis.T
        ]
        rates, vectors = comm.bcast(np.linalg.eig(comm.allreduce(basis.conj().T @ np.array(images).T)))
        return rates.astype(complex), (basis @ vectors).T.reshape(len(rates), *self._shape).astype(complex)
