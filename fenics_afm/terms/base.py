"""What every term has in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from ..discretization.forms import Contribution, from_energy, from_gradient, in_si
from ..discretization.sample import Sample

Magnetization = Sequence[Any]
"""One UFL vector for each sublattice."""


class Term(ABC):
    """A part of the model. If it has an `envelope`, a function of time, that multiplies the whole term."""

    _stiff: int | None = None
    """For the parts of the exchange, which of the θ weights makes them implicit."""

    @property
    def name(self) -> str:
        """The key in `Magnet.energies` and in tables. A subclass may set its own."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(self).__name__).lower().strip("_")

    def _parts(self, sample: Sample) -> Sequence["Term"]:
        return (self,)

    @abstractmethod
    def _discretize(self, sample: Sample) -> Contribution: ...

    def _scales(self, sample: Sample) -> dict[str, np.ndarray]:
        """Shares of the material's effective constants, from which its characteristic lengths follow."""
        return {}


class EnergyTerm(Term):
    """Subclass this and write `energy` to add an energy. Its field and Hessian follow by differentiation."""

    @abstractmethod
    def energy(self, m: Magnetization, sample: Sample) -> ufl.Form:
        """The energy in joules, as a UFL form in `m`. Derivatives are per metre and measures are in metres."""

    def _discretize(self, sample: Sample) -> Contribution:
        form = self.energy(sample._m, sample)
        if not isinstance(form, ufl.Form) or form.arguments() or not set(sample._m) & set(form.coefficients()):
            raise TypeError(
                f"{type(self).__name__}.energy must return a UFL form that depends on m, such as "
                f"density * ufl.dx, not {type(form).__name__} {str(form)[:80]}."
            )
        return from_energy(form, sample)


class TorqueTerm(Term):
    """Subclass this and write `field` to add a torque that has no energy."""

    @abstractmethod
    def field(self, m: Magnetization, sample: Sample) -> Sequence[Any]:
        """For each sublattice, a UFL vector B in tesla. It adds −γ m × B to the Gilbert equation."""

    def _discretize(self, sample: Sample) -> Contribution:
        test, fields = ufl.TestFunction(sample._space.V), self.field(sample._m, sample)
        if len(fields) != sample._count or any(getattr(B, "ufl_shape", None) != (3,) for B in fields):
            raise TypeError(f"{type(self).__name__}.field must return a list of {sample._count} UFL vectors.")
        forms = [-Ms * ufl.dot(B, test) * sample.nodal_dx for Ms, B in zip(sample.Ms, fields, strict=True)]
        return from_gradient([form if form.empty() else in_si(form, sample) for form in forms], sample)


def measure(quadrature: str, sample: Sample) -> ufl.Measure:
    return sample.nodal_dx if quadrature == "nodal" else ufl.dx(domain=sample.mesh)


def require_si(sample: Sample, what: str, remedy: str) -> None:
    if not sample._units.si:
        raise ValueError(f"{what} needs SI units, and this magnet is dimensionless. {remedy}")
