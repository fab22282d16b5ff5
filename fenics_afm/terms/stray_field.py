"""The magnetostatic energy."""

from dataclasses import KW_ONLY, dataclass, field

import dolfinx
import numpy as np
import ufl

from .. import parallel
from ..discretization.forms import Contribution, integrate
from ..discretization.operator import Operator
from ..discretization.sample import Sample
from ..errors import positive
from ..magnetostatics.potential import Potential
from .base import Term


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

    def _discretize(self, sample: Sample) -> Contribution:
        space, assemble = sample._space, sample._assembler
        with parallel.single_threaded():
            potential = Potential(sample, self.tol, self.progress)
        # The scalar u rides in the first component of the first sublattice, so the usual operators serve.
        trial, test, scale = ufl.TrialFunction(space.V), ufl.TestFunction(space.V), sample.mu0 * sample._units.length**3
        charge = assemble({(0, k): Ms * ufl.dot(trial, ufl.grad(test[0])) * ufl.dx for k, Ms in enumerate(sample.Ms)})
        force = assemble({(k, 0): Ms * ufl.dot(ufl.grad(trial[0]), test) * ufl.dx for k, Ms in enumerate(sample.Ms)})
        force = scale * force
        u = np.zeros((space.size, sample._count, 3))

        def gradient(m: np.ndarray) -> np.ndarray:
            u[:, 0, 0] = potential(charge.apply(m)[:, 0, 0])
            return force.apply(u)

        def energy(m: np.ndarray) -> float:
            return space.dot(gradient(m), m) / 2

        def regional_energy(m: np.ndarray, cells: np.ndarray) -> float:
            gradient(m)
            carrier = dolfinx.fem.Function(space.V)
            space.write(u, (carrier,))
            space.write(m, sample._m)
            total = sum(Ms * own for Ms, own in zip(sample.Ms, sample._m, strict=True))
            return scale / 2 * integrate(ufl.dot(total, ufl.grad(carrier[0])) * ufl.dx, sample, cells)

        return Contribution(
            Operator(space, sample._count), remainder=gradient, energy=energy, regional_energy=regional_energy
        )

    def _scales(self, sample: Sample) -> dict[str, np.ndarray]:
        net = sum((-1) ** index * Ms for index, Ms in enumerate(sample._cell_Ms))
        return {"Km": np.asarray(sample.mu0 * net**2 / 2)}
