"""The Dzyaloshinskii–Moriya interaction within each sublattice."""

from dataclasses import dataclass

import numpy as np
import ufl

from ..discretization.coefficients import Coefficient
from ..discretization.sample import Sample
from .base import EnergyTerm, Magnetization


@dataclass(frozen=True)
class DMI(EnergyTerm):
    """Σ Σᵢⱼ Dᵢⱼ (∂ⱼm × m)ᵢ.

    Args:
        D: The 3 x 3 tensor, in J/m². `interfacial` and `bulk` make the common ones from one number.
    """

    D: Coefficient
    name = "dmi"

    @staticmethod
    def interfacial(D: Coefficient, normal: Coefficient = (0, 0, 1)) -> "DMI":
        """D (m·∇mₙ − mₙ ∇·m). With D > 0 a skyrmion whose core is along `normal` points outward.

        mumax's interfacial D has the opposite sign.
        """
        return _Interfacial(D, normal)

    @staticmethod
    def bulk(D: Coefficient) -> "DMI":
        """D m·curl m."""
        return _Bulk(D)

    def _tensors(self, sample: Sample) -> list[np.ndarray]:
        return sample.values(self.D, "D", (3, 3))

    def energy(self, m: Magnetization, sample: Sample) -> ufl.Form:
        tensors = (sample.function(D, (3, 3)) for D in self._tensors(sample))
        each = zip(tensors, m, strict=True)
        return sum(ufl.dot(D[:, j], ufl.cross(own.dx(j), own)) for D, own in each for j in range(3)) * ufl.dx

    def _scales(self, sample: Sample) -> dict[str, np.ndarray]:
        return {"D": np.asarray(sum(np.linalg.norm(D, axis=-2).max(axis=-1) for D in self._tensors(sample)))}


@dataclass(frozen=True)
class _Interfacial(DMI):
    normal: Coefficient

    def _tensors(self, sample: Sample) -> list[np.ndarray]:
        each = zip(sample.values(self.D, "D"), sample._directions(self.normal, "normal"), strict=True)
        return [D[..., None, None] * np.cross(np.eye(3), normal[..., None, :]) for D, normal in each]


@dataclass(frozen=True)
class _Bulk(DMI):
    def _tensors(self, sample: Sample) -> list[np.ndarray]:
        return [D[..., None, None] * np.eye(3) for D in sample.values(self.D, "D")]
