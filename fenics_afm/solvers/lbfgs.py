"""The default minimiser."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from ..linalg.preconditioner import Motions, Preconditioner
from ..physics.model import Model
from ..plumbing.checks import positive, whole
from ..plumbing.descriptions import recorded_as
from ..plumbing.errors import SolverError
from .base import Descent, Minimizer


@recorded_as("LBFGS")
@dataclass(frozen=True)
class LBFGS(Minimizer):
    """Preconditioned L-BFGS on the spheres. m keeps unit length, and the energy falls in every step.

    Args:
        tol: The largest torque |m × B| to accept, in tesla. The default is 1e-7 T, or less in a material so
            soft that this would not settle it, and always well above the rounding error of the field.
        max_angle: The most that m turns in one step, in radians, so that a metastable texture is not jumped over.
        memory: The number of earlier steps that shape the next.
    """

    tol: float | None = None
    _: KW_ONLY
    max_angle: float = 0.3
    memory: int = 10

    def __post_init__(self) -> None:
        if self.tol is not None:
            positive("tol", self.tol)
        if positive("max_angle", self.max_angle) > 1.5:
            raise ValueError(f"max_angle = {self.max_angle!r} must be in radians, and at most 1.5.")
        whole("memory", self.memory)

    def _descent(self, model: Model, m: np.ndarray, time: float) -> Descent:
        return Search(model, m, time, self)


class Search(Descent):
    quantity, max_iterations = "torque", 10_000

    def __init__(self, model: Model, m: np.ndarray, time: float, method: LBFGS) -> None:
        self._model, self._time, self._method = model, time, method
        self.tolerance = method.tol or model.default_tolerance
        self.m = model.normalized(m)
        self._gradient = model.gradient(m, time)
        self._slope = self._reduced(m, self._gradient)
        self._pairs: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._best, self._idle = math.inf, 0
        self._motions, self._gains, self._capped = Motions.CANTING, list[float](), False

    @cached_property
    def _precondition(self) -> Preconditioner:
        return Preconditioner(self._model, self.m, self._time)

    def _reduced(self, m: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The part of the gradient that m is free to follow."""
        return self._model.tangential(m, gradient.copy())

    def _free(self, direction: np.ndarray) -> np.ndarray:
        return self._model.tangential(self.m, direction)

    def _change(self, new: np.ndarray, gradient: np.ndarray) -> float:
        return self._model.work(self.m, self._gradient, new, gradient)

    def residual(self) -> float:
        torque = self._model.field_strength(self._slope)
        if not math.isfinite(torque):
            raise SolverError("The field is NaN or infinite in this state. Check the terms' forms and coefficients.")
        at_floor = self._best <= torque < self._model.least_torque
        self._best, self._idle = min(torque, self._best), self._idle + 1 if at_floor else 0
        return torque

    def _direction(self) -> np.ndarray:
        model, dot, axpy = self._model, self._model.space.dot, self._model.space.kernels.axpy
        q, weights = self._slope.copy(), []
        for s, y, curvature in reversed(self._pairs):
            weights.append(dot(s, q) / curvature)
            axpy(q.size, -weights[-1], y, q)
        q = self._precondition(self.m, model.tangential(self.m, q), self._motions)
        for (s, y, curvature), weight in zip(self._pairs, reversed(weights), strict=True):
            axpy(q.size, weight - dot(y, q) / curvature, s, q)
        return self._free(np.negative(q, out=q))

    def _admit_softer_motions(self) -> None:
        """Relax the stiff motions first, each for as long as that goes quickly.

        Noise in the start pushes on the softest modes, to second order. The whole preconditioner would amplify that
        push enough to move or destroy a wall or skyrmion, which damping the noise first leaves in place.
        """
        if self._motions == Motions.ALL:
            return
        gains = self._gains
        gains.append(self._model.space.dot(self._slope, self._precondition(self.m, self._slope, self._motions)))
        slowed = len(gains) > 2 and not self._capped and gains[-1] > gains[-3] / 2
        if slowed or len(gains) > 20:
            self._motions, self._gains, self._pairs = Motions(self._motions + 1), [], []

    def step(self) -> bool:
        if self._idle > 20:
            return False
        self._admit_softer_motions()
        if self._search():
            return True
        self._motions, self._pairs = Motions.ALL, []
        return self._search()

    def _search(self) -> bool:
        model, m, dot = self._model, self.m, self._model.space.dot
        direction = self._direction()
        slope = dot(self._slope, direction)
        if not slope < 0:
            return False
        farthest = math.tan(self._method.max_angle) / model.longest(direction)
        length, may_grow = min(1.0, farthest), True
        for _ in range(30):
            new = model.normalized(m + length * direction)
            gradient = model.gradient(new, self._time)
            change = self._change(new, gradient)
            if not change <= 1e-4 * length * slope:
                best = -slope * length / (2 * (change - length * slope)) if math.isfinite(change) else 0
                length, may_grow = length * min(max(best, 0.1), 0.5), False
            elif may_grow and length < farthest and change < 0.95 * length * slope:
                length = min(4 * length, farthest)  # still straight, as on leaving a saddle
            else:
                break
        else:
            return False
        self._capped = length == farthest
        new_slope = self._reduced(new, gradient)
        s, y = model.tangential(new, new - m), model.tangential(new, new_slope - self._slope)
        if (curvature := dot(s, y)) > 0:
            self._pairs = [*self._pairs, (s, y, curvature)][-int(self._method.memory) :]
        self.m, self._gradient, self._slope = new, gradient, new_slope
        return True


class HeldSearch(Search):
    """The same within a surface across a direction, which is measured by the moments.

    The surface is a plane, or with a `bend` a sphere, whose centre lies 1/bend behind m. A `leash`, in tesla for each
    radian, pulls the state back to where it began.
    """

    def __init__(
        self,
        model: Model,
        m: np.ndarray,
        time: float,
        precondition: Preconditioner,
        across: np.ndarray,
        bend: float = 0.0,
        leash: float = 0.0,
    ) -> None:
        self._start, self._across, self._bend, self._moment = m.copy(), across, bend, model.body.moment[..., None]
        self._leash = leash
        self._soft = precondition(m, model.tangential(m, self._normal(m)))
        super().__init__(model, m, time, LBFGS())
        self._precondition, self._motions = precondition, Motions.ALL

    def _normal(self, m: np.ndarray) -> np.ndarray:
        return self._moment * (self._across + self._bend * (m - self._start))

    def _force(self, m: np.ndarray, gradient: np.ndarray) -> float:
        dot, soft = self._model.space.dot, self._model.tangential(m, self._soft.copy())
        return dot(self._held(m, gradient, 0), soft) / dot(self._normal(m), soft)

    @property
    def force(self) -> float:
        """The Lagrange multiplier: the slope of the surface's least energy along the direction."""
        return self._force(self.m, self._gradient)

    def _held(self, m: np.ndarray, gradient: np.ndarray, force: float) -> np.ndarray:
        """The gradient of the Lagrangian."""
        pull = self._leash - force * self._bend
        return gradient + self._moment * (pull * (m - self._start) - force * self._across)

    def _reduced(self, m: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self._model.tangential(m, self._held(m, gradient, self._force(m, gradient)))

    def _free(self, direction: np.ndarray) -> np.ndarray:
        dot, direction, soft = self._model.space.dot, super()._free(direction), super()._free(self._soft.copy())
        normal = self._normal(self.m)
        return direction - dot(normal, direction) / dot(normal, soft) * soft

    def _change(self, new: np.ndarray, gradient: np.ndarray) -> float:
        """A step leaves the surface to second order, and what that gains does not count."""
        force = self.force
        return self._model.work(
            self.m, self._held(self.m, self._gradient, force), new, self._held(new, gradient, force)
        )

    def run(self, steps: int, tolerance: float, farthest: float) -> np.ndarray:
        """It stops once a vector has moved by `farthest`."""
        self._method = LBFGS(max_angle=min(farthest / 4 + 1e-6, LBFGS.max_angle))
        for _ in range(steps):
            if self.residual() <= tolerance or not self.step() or self._model.longest(self.m - self._start) > farthest:
                break
        return self.m
