"""Uniaxial anisotropy."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import ufl

from ..discretization.coefficients import Coefficient
from ..discretization.sample import Sample
from ..errors import one_of
from .base import EnergyTerm, Magnetization, measure


@dataclass(frozen=True)
class UniaxialAnisotropy(EnergyTerm):
    """Σ K [1 − (e·m)²]. Add several for a biaxial material.

    Args:
        K: In J/m³. A negative K makes the plane across the axis easy.
        axis: e, which is normalised.
        quadrature: "exact", or "nodal" for a K so large that a cell is wider than the wall.
    """

    K: Coefficient
    axis: Coefficient
    _: KW_ONLY
    quadrature: str = "exact"
    name = "anisotropy"

    def __post_init__(self) -> None:
        one_of("quadrature", self.quadrature, ("nodal", "exact"))

    def energy(self, m: Magnetization, sample: Sample) -> ufl.Form:
        each = zip(sample.coefficient(self.K, "K"), sample.direction(self.axis, "axis"), m, strict=True)
        return sum(K * (1 - ufl.dot(e, own) ** 2) for K, e, own in each) * measure(self.quadrature, sample)

    def _scales(self, sample: Sample) -> dict[str, np.ndarray]:
        # Walls turn within an easy plane, which only a vortex core has to leave.
        constants = sample.values(self.K, "K")
        return {
            "K": np.asarray(sum(np.maximum(K, 0) for K in constants)),
            "easy plane": np.asarray(sum(np.maximum(-K, 0) for K in constants)),
        }
