"""Uniaxial anisotropy."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import ufl

from ..discretization.body import Body
from ..discretization.coefficients import Coefficient
from ..plumbing.checks import one_of
from ..plumbing.descriptions import recorded_as
from ..sample import Sample
from .base import EnergyTerm, Magnetization, measure


@recorded_as("UniaxialAnisotropy")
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

    def _scales(self, body: Body) -> dict[str, np.ndarray]:
        # Walls turn within an easy plane, which only a vortex core has to leave.
        constants = body.values(self.K, "K")
        return {
            "K": np.asarray(sum(np.maximum(K, 0) for K in constants)),
            "easy plane": np.asarray(sum(np.maximum(-K, 0) for K in constants)),
        }
