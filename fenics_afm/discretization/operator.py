"""Sparse operators on all sublattices at once, stored as a few scalar matrices.

An operator is Σ S ⊗ C. A channel S is a scalar matrix on the mesh's pattern, and its coupling C is a small
dense matrix that mixes the components at a vertex. Exchange, anisotropy and DMI on two sublattices need four
numbers for each pair of neighbours where 6 x 6 blocks need 36, and memory traffic is what limits the speed.
"""

import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np
import ufl

from .. import parallel
from . import kernels
from .jit import compile_form
from .space import Space

_ROUNDING = 1e-13


@dataclass(eq=False)
class Channel:
    """A scalar matrix of Frobenius norm 1. A nodal one is diagonal, and stores only that."""

    values: np.ndarray
    nodal: bool


class Operator:
    def __init__(self, space: Space, count: int, couplings: Iterable[tuple[Channel, np.ndarray]] = ()) -> None:
        self.space, self.count = space, count
        merged: dict[Channel, np.ndarray] = {}
        for channel, coupling in couplings:
            merged[channel] = merged.get(channel, 0) + coupling
        self.couplings = sorted((pair for pair in merged.items() if pair[1].any()), key=lambda pair: pair[0].nodal)

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(self.space, self.count, [*self.couplings, *other.couplings])

    def __rmul__(self, factor: float) -> "Operator":
        return Operator(self.space, self.count, [(channel, factor * C) for channel, C in self.couplings])

    def __bool__(self) -> bool:
        return bool(self.couplings)

    @property
    def nodal(self) -> bool:
        return all(channel.nodal for channel, _ in self.couplings)

    @cached_property
    def _call(self) -> tuple:
        space, width = self.space, 3 * self.count
        couplings = np.array([C for _, C in self.couplings]).reshape(-1, width, width)
        entries = "".join(f"ENTRY({n},{r},{row},{column})" for n, (r, row, column) in enumerate(np.argwhere(couplings)))
        nodal = sum(channel.nodal for channel, _ in self.couplings)
        with parallel.collective(space.comm):
            kernel = kernels.load("operator", WIDTH=width, SPARSE=len(couplings) - nodal, NODAL=nodal, ENTRIES=entries)
        addresses = np.array([channel.values.ctypes.data for channel, _ in self.couplings], dtype=np.uintp)
        return kernel.apply, (space.size, space.indptr, space.indices, addresses, couplings[couplings != 0])

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The product with `x`, of shape (vertices, sublattices, 3)."""
        kernel, arguments = self._call
        out = np.empty_like(x) if out is None else out
        kernel(*arguments, self.space.with_halo(x), out)
        return out

    def _isotropic(self) -> list[tuple[Channel, np.ndarray]]:
        n = self.count
        return [(channel, np.einsum("laka->lk", C.reshape(n, 3, n, 3)) / 3) for channel, C in self.couplings]

    def scalar(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The isotropic part between two mixtures of sublattices, as values on the pattern."""
        values = np.zeros(len(self.space.indices))
        for channel, C in self._isotropic():
            if factor := left @ C @ right:
                values[self.space.diagonal if channel.nodal else slice(None)] += factor * channel.values
        return values

    def at_vertices(self, *, summed: bool) -> np.ndarray:
        """The isotropic part's row sums or diagonal, of shape (vertices, sublattices, sublattices)."""
        space = self.space
        out = np.zeros((space.size, self.count, self.count))
        for channel, C in self._isotropic():
            values = channel.values
            if not channel.nodal:
                values = np.add.reduceat(values, space.indptr[:-1]) if summed else values[space.diagonal]
            out += values[:, None, None] * C
        return out


class Assembler:
    """Turns bilinear forms into operators that share their channels."""

    def __init__(self, space: Space, count: int) -> None:
        self.space, self.count = space, count
        self._channels: list[weakref.ref[Channel]] = []

    def __call__(self, blocks: Mapping[tuple[int, int], ufl.Form]) -> Operator:
        """`blocks[l, k]` has its test function on sublattice l and its trial function on sublattice k."""
        space, couplings = self.space, []
        for (row, column), form in blocks.items():
            matrix = space.matrix()
            dolfinx.fem.assemble_matrix(matrix, compile_form(form, space.comm))
            matrix.scatter_reverse()
            entries = matrix.data.reshape(-1, 9)[: len(space.indices)]
            norms = np.sqrt(parallel.total(space.comm, np.einsum("ij,ij->j", entries, entries)))
            if not np.isfinite(norms).all():
                raise ValueError("A term's form is infinite or NaN. Check its coefficients.")
            for component in np.flatnonzero(norms > 1e-15 * norms.max()):
                channel, sign = self._channel(entries[:, component] / norms[component])
                coupling = np.zeros((3 * self.count, 3 * self.count))
                coupling[3 * row + component // 3, 3 * column + component % 3] = sign * norms[component]
                couplings.append((channel, coupling))
            del matrix, entries
        return Operator(space, self.count, couplings)

    def _channel(self, values: np.ndarray) -> tuple[Channel, float]:
        space = self.space
        diagonal = values[space.diagonal]
        nodal = not parallel.anywhere(space.comm, np.count_nonzero(values) > np.count_nonzero(diagonal))
        values = diagonal if nodal else values
        # Garbage is collected at different moments on different ranks, so they agree on what is left.
        known = [reference() for reference in self._channels]
        gone = parallel.total(space.comm, np.array([channel is None for channel in known], dtype=float))
        channels = [channel for channel, lost in zip(known, gone, strict=True) if channel is not None and not lost]
        self._channels = [weakref.ref(channel) for channel in channels]
        for channel in channels:
            if channel.nodal == nodal and abs(overlap := space.dot(values, channel.values)) > 1 - 1e-9:
                difference = values - np.sign(overlap) * channel.values
                if space.dot(difference, difference) < _ROUNDING**2:
                    return channel, np.sign(overlap)
        channel = Channel(values, nodal)
        self._channels.append(weakref.ref(channel))
        return channel, 1.0

    def _on_each_sublattice(self, integrand: ufl.core.expr.Expr) -> Operator:
        first = self({(0, 0): integrand * ufl.dx})
        return Operator(
            self.space, self.count, [(S, np.kron(np.eye(self.count), C[:3, :3])) for S, C in first.couplings]
        )

    @cached_property
    def mass(self) -> Operator:
        """(u, v) in mesh units."""
        return self._on_each_sublattice(ufl.inner(ufl.TrialFunction(self.space.V), ufl.TestFunction(self.space.V)))

    @cached_property
    def lumped_mass(self) -> Operator:
        """(u, v)ₕ in mesh units."""
        norm = np.sqrt(self.space.dot(self.space.weights, self.space.weights))
        return Operator(
            self.space, self.count, [(Channel(self.space.weights / norm, True), norm * np.eye(3 * self.count))]
        )

    @cached_property
    def stiffness(self) -> Operator:
        """(∇u, ∇v) in mesh units."""
        V = self.space.V
        return self._on_each_sublattice(ufl.inner(ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V))))
