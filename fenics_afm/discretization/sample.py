"""The mesh with its sublattices: what a term needs to state its form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from .. import parallel
from ..meshes.mesh import Mesh, Regions
from ..units import Units
from .coefficients import Coefficient, cell_values, evaluate
from .operator import Assembler
from .space import Space

_REFERENCE_GAMMA = 2.21e5


@dataclass(frozen=True)
class Sublattice:
    """One sublattice. Each value may vary by region or position.

    Args:
        Ms: Saturation magnetisation in A/m.
        alpha: Gilbert damping, which may be zero.
        gamma: Gyromagnetic ratio in m/(A s): μ₀ times the value in rad/(s T).
    """

    Ms: Coefficient
    alpha: Coefficient = 0.0
    gamma: Coefficient = _REFERENCE_GAMMA


class Sample:
    """What a term's `energy` or `field` method is given.

    Attributes:
        mesh: The mesh.
        Ms, alpha, gamma: One UFL coefficient for each sublattice.
        mu0: The vacuum permeability, which is 1 in a dimensionless magnet.
        nodal_dx: Nodal quadrature, to use in place of `ufl.dx` for large terms without derivatives.
    """

    def __init__(
        self, mesh: Mesh, sublattices: Sequence[Sublattice], units: Units, pinned: Regions | Callable | None
    ) -> None:
        self.mesh, self._comm, self._count = mesh, parallel.lasting(mesh.comm), len(sublattices)
        Ms, alpha, gamma = (
            self.values([getattr(sublattice, name) for sublattice in sublattices], name)
            for name in ("Ms", "alpha", "gamma")
        )
        for M, a, g in zip(Ms, alpha, gamma, strict=True):
            name = "Ms" if units.si else "eta_s"
            self.require(M > 0, f"{name} = {{}} must be positive. Name the magnetic regions with regions=...", M)
            self.require(a >= 0, "alpha = {} must be zero or positive.", a)
            if units.si:
                message = (
                    "gamma = {} must be positive and in m/(A s), about 2.21e5. Multiply a value in rad/(s T) by mu0."
                )
                self.require((g > 1e3) & (g < 1e8), message, g)
            self.require(g > 0, "eta = {} must be positive.", g / M)
        if units.si:
            units = replace(units, magnetization=parallel.largest(self._comm, Ms[0]), gamma=_REFERENCE_GAMMA)
        self._units, self.mu0, self._cell_Ms = units, units.mu0, Ms
        self._space = space = Space(mesh)
        self._assembler = Assembler(space, self._count)
        self.Ms, self.alpha, self.gamma = (tuple(map(self.function, values)) for values in (Ms, alpha, gamma))
        self.nodal_dx = ufl.dx(domain=mesh, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})

        # At a vertex the LLG equation is: friction v + gyration m x v = -dE/dm. Lumping these products,
        # not their factors, conserves angular momentum where materials meet.
        spin = [self.mu0 * M / g for M, g in zip(Ms, gamma, strict=True)]
        self._moment, self._gyration = self._lump(Ms), self._lump(spin)
        self._cell_friction = [a * s for a, s in zip(alpha, spin, strict=True)]
        self._friction = self._lump(self._cell_friction)
        self._mobile = np.repeat(1.0 - self._pinned(pinned)[:, None], self._count, axis=1)

    def values(self, value: Coefficient, name: str, shape: tuple[int, ...] = ()) -> list[np.ndarray]:
        """A coefficient as numbers, for each sublattice: one value of `shape`, or one for each cell."""
        return [cell_values(value, name, shape, self.mesh, (index, self._count)) for index in range(self._count)]

    def coefficient(self, value: Coefficient, name: str, shape: tuple[int, ...] = ()) -> tuple[Any, ...]:
        """A coefficient as UFL, for each sublattice. `name` is for error messages."""
        return tuple(self.function(values, shape) for values in self.values(value, name, shape))

    def direction(self, value: Coefficient, name: str) -> tuple[Any, ...]:
        """The same for a vector that is normalised."""
        return tuple(self.function(values, (3,)) for values in self._directions(value, name))

    def function(self, values: np.ndarray | float, shape: tuple[int, ...] = ()) -> Any:
        """UFL for one entry of `values`. The numbers stay out of the form, so new ones need no compiling."""
        values = np.asarray(values, dtype=float)
        if values.shape == shape:
            return dolfinx.fem.Constant(self.mesh, values)
        if shape not in self._cell_spaces:
            self._cell_spaces[shape] = dolfinx.fem.functionspace(self.mesh, ("DG", 0, shape) if shape else ("DG", 0))
        function = dolfinx.fem.Function(self._cell_spaces[shape])
        function.x.array.reshape(-1, *shape)[function.function_space.dofmap.list[:, 0]] = values
        return function

    def require(self, condition: np.ndarray, message: str, *values: np.ndarray) -> None:
        """Raise a ValueError on all ranks unless `condition` holds in every cell.

        The values in the first cell that fails fill the braces of `message`.
        """
        with parallel.collective(self._comm):
            if not np.all(condition):
                first = np.argmin(condition)
                shown = (f"{np.broadcast_to(value, np.shape(condition)).flat[first]:g}" for value in values)
                raise ValueError(message.format(*shown))

    @cached_property
    def _cell_spaces(self) -> dict[tuple[int, ...], dolfinx.fem.FunctionSpace]:
        return {}

    @cached_property
    def _m(self) -> tuple[dolfinx.fem.Function, ...]:
        """The functions in the terms' forms. They hold trial states, so they are not the magnet's."""
        return tuple(dolfinx.fem.Function(self._space.V) for _ in range(self._count))

    def _directions(self, value: Coefficient, name: str) -> list[np.ndarray]:
        directions = []
        for values in self.values(value, name, (3,)):
            length = np.linalg.norm(values, axis=-1, keepdims=True)
            self.require(length > 0, f"{name} has length {{}}. Give a vector that is not zero.", length)
            directions.append(values / length)
        return directions

    def _lump(self, densities: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([self._space.lump(density) for density in densities], axis=1) * self._units.length**3

    def _pinned(self, pinned: Regions | Callable | None) -> np.ndarray:
        if pinned is None:
            return np.zeros(self._space.size, dtype=bool)
        if not callable(pinned):
            return self._space.lump(self.mesh._cells_in(pinned).astype(float)) > 0
        with parallel.collective(self._comm):
            mask = evaluate(pinned, self._space.points, (), "pinned") != 0
        if not parallel.anywhere(self._comm, mask):
            raise ValueError("The function for pinned is true at no vertex. It gets positions in mesh units.")
        return mask
