"""The applied field."""

from dataclasses import dataclass

import ufl

from ..discretization.coefficients import Coefficient
from ..plumbing.descriptions import recorded_as
from ..sample import Sample
from ..waveforms import Envelope
from .base import EnergyTerm, Magnetization


@recorded_as("Zeeman")
@dataclass(frozen=True)
class Zeeman(EnergyTerm):
    """−Σ Mₛ B·m.

    Args:
        B: μ₀H in tesla, or h in a dimensionless magnet. One for each sublattice makes a staggered field.
        envelope: A waveform or any function of time, which multiplies B.
    """

    B: Coefficient
    envelope: Envelope | None = None

    def energy(self, m: Magnetization, sample: Sample) -> ufl.Form:
        each = zip(sample.Ms, sample.coefficient(self.B, "B", (3,)), m, strict=True)
        return -sum(Ms * ufl.dot(B, own) for Ms, B, own in each) * ufl.dx
