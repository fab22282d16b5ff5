"""The magnetostatic energy."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import ufl

from ..discretization.body import Body
from ..discretization.forms import Contribution, integrate
from ..magnetostatics.potential import Potential
from ..plumbing import parallel
from ..plumbing.checks import positive
from ..plumbing.descriptions import recorded_as
from .base import Term


@recorded_as("StrayField")
@dataclass(frozen=True)
class StrayField(Term):
    """−(μ₀/2) Hₛ·Σ Mₛm, where curl Hₛ = 0 and div(Hₛ + Σ Mₛm) = 0 in all space. No air mesh is needed.

    Args:
        tol: The relative error allowed in each compressed block of the boundary matrix. Zero keeps it dense.
        progress: Show progress while that matrix is built, which happens once for each mesh.
    """

    tol: float = 1e-5
    _: KW_ONLY
    progress: bool = field(default=True, compare=False)

    def __post_init__(self) -> None:
        if positive("tol", self.tol, zero=True) > 1e-2:
            raise ValueError(f"tol = {self.tol!r} would spoil the field. Take 1e-2 or less.")

    def _discretize(self, body: Body) -> Contribution:
        space, assemble = body.space, body.assembler
        with parallel.single_threaded():
            potential = Potential(body, self.tol, self.progress)
        scale, shape = body.mu0 * body.units.length**3, assemble.shape
        u, v = ufl.TrialFunction(space.scalars), ufl.TestFunction(space.scalars)
        components = list(enumerate((Ms, body.function(axis, (3,))) for Ms in body.Ms for axis in np.eye(3)))
        charges = {(0, k): Ms * u * ufl.dot(axis, ufl.grad(v)) * ufl.dx for k, (Ms, axis) in components}
        forces = {(k, 0): Ms * ufl.dot(axis, ufl.grad(u)) * v * ufl.dx for k, (Ms, axis) in components}
        charge, force = assemble(charges, ((), shape)), scale * assemble(forces, (shape, ()))

        def gradient(m: np.ndarray) -> np.ndarray:
            return force.apply(potential(charge.apply(m)))

        def energy(m: np.ndarray) -> float:
            return space.dot(gradient(m), m) / 2

        def regional_energy(m: np.ndarray, cells: np.ndarray) -> float:
            u = space.scalar_function(potential(charge.apply(m)))
            space.write(m, body.m)
            total = sum(Ms * own for Ms, own in zip(body.Ms, body.m, strict=True))
            return scale / 2 * integrate(ufl.dot(total, ufl.grad(u)) * ufl.dx, body, cells)

        def add(m: np.ndarray, factor: float, out: np.ndarray) -> None:
            space.kernels.axpy(out.size, factor, gradient(m), out)

        # No demagnetising factor exceeds 1, so the energy is at most μ₀/2 times the integral of M².
        bound = body.mu0 * np.stack([body.lump([Ms * other for other in body.cell_Ms]) for Ms in body.cell_Ms], axis=1)
        return Contribution(assemble.zero, actions=[add], bound=bound, energy=energy, regional_energy=regional_energy)

    def _scales(self, body: Body) -> dict[str, np.ndarray]:
        net = sum((-1) ** index * Ms for index, Ms in enumerate(body.cell_Ms))
        return {"Km": np.asarray(body.mu0 * net**2 / 2)}
