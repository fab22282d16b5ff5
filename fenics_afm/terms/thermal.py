"""Thermal fluctuations."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .. import parallel
from ..discretization.coefficients import Coefficient
from ..discretization.forms import Contribution
from ..discretization.operator import Operator
from ..discretization.sample import Sample
from ..errors import whole
from .base import Term


@dataclass(frozen=True)
class ThermalNoise(Term):
    """A white-noise field with ⟨B B⟩ = 2αk_BT/(γ Mₛ V) δ(t − t′), in the Stratonovich sense.

    It is independent for each component, sublattice and vertex, whose share of the volume is V. Each number is a
    function of the seed, the vertex's place and the time, so ranks and restarts do not change a run.

    Args:
        temperature: In kelvin, or k_BT in a dimensionless magnet.
        seed: A whole number. Give each member of an ensemble its own.
    """

    temperature: Coefficient
    _: KW_ONLY
    seed: int

    def __post_init__(self) -> None:
        if whole("seed", self.seed, 0) >= 2**64:
            raise ValueError(f"seed = {self.seed} must be below 2**64.")

    def _discretize(self, sample: Sample) -> Contribution:
        temperatures = sample.values(self.temperature, "temperature")
        for T in temperatures:
            sample.require(T >= 0, "temperature = {} must be zero or positive, in kelvin.", T)
        if not parallel.anywhere(sample._comm, sample._friction):
            raise ValueError("ThermalNoise acts through the damping, and alpha = 0. Give the sublattices an alpha.")
        heat = sample._lump([T * friction for T, friction in zip(temperatures, sample._cell_friction, strict=True)])
        strength = np.sqrt(2 * sample._units.boltzmann * heat)
        return Contribution(Operator(sample._space, sample._count), noise_strength=strength, noise_seed=int(self.seed))
