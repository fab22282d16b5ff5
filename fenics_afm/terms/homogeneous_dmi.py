"""The Dzyaloshinskii–Moriya interaction between two sublattices."""

from dataclasses import dataclass

import ufl

from ..discretization.coefficients import Coefficient
from ..plumbing.descriptions import recorded_as
from ..sample import Sample, body_of
from .base import EnergyTerm, Magnetization


@recorded_as("HomogeneousDMI")
@dataclass(frozen=True)
class HomogeneousDMI(EnergyTerm):
    """d·(m₁ × m₂), with nodal quadrature.

    Sublattices that lie across d cant by ½ arctan(|d| a²/4|A₀|) each, so that m₁ × m₂ is against d.

    Args:
        d: A vector in J/m³.
    """

    d: Coefficient

    def energy(self, m: Magnetization, sample: Sample) -> ufl.Form:
        if len(m) != 2:
            raise ValueError(f"HomogeneousDMI couples two sublattices, but the magnet has {len(m)}. Leave it out.")
        d = sample.function(body_of(sample).shared(self.d, "d", (3,)), (3,))
        return ufl.dot(d, ufl.cross(*m)) * sample.nodal_dx
