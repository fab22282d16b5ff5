"""The default integrator."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .. import parallel
from ..errors import SolverError, positive
from ..model import Model
from .base import Integrator, Marcher, even_step, inside

# Kutta's 3/8 rule. Magnons limit the step, and four stages of order four reach further along the imaginary axis
# for each evaluation than Dormand–Prince. Unlike the classical rule's, its error estimate sees the drive change.
_NODES = (1 / 3, 2 / 3, 1.0)
_WEIGHTS = np.array([[1 / 3, 0, 0, 0], [-1 / 3, 1, 0, 0], [1, -1, 1, 0], [1 / 8, 3 / 8, 3 / 8, 1 / 8]])
_ERROR = np.array([1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6])
_STABLE = 2.83  # the largest step, in radians of an undamped oscillation


@dataclass(frozen=True)
class RungeKutta(Integrator):
    """An explicit method of order 4 on the mass-lumped LLG equation, with m normalised after each step.

    With thermal noise, which it holds constant during each step, the step is fixed. The default is then half
    the stability limit, or less if the noise would turn m by more than a tenth of a radian.

    Args:
        tol: The largest error in a component of m in one step. While m moves by less than 0.01 in a step the
            bound tightens in proportion, up to 1000-fold, so that small oscillations stay accurate.
        dt: A fixed step in seconds, in place of error control.
        max_dt: The longest step in seconds.
    """

    tol: float = 1e-6
    _: KW_ONLY
    dt: float | None = None
    max_dt: float | None = None

    def __post_init__(self) -> None:
        if not 1e-14 <= positive("tol", self.tol) <= 0.1:
            raise ValueError(f"tol = {self.tol!r} must be from 1e-14 to 0.1.")
        for name in ("dt", "max_dt"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))

    def _march(self, model: Model, m: np.ndarray, time: float) -> Marcher:
        if self.dt is None and not model.noises:
            return _Adaptive(model, m, self)
        return _Fixed(model, m, self, time)


class _Stages(Marcher):
    def __init__(self, model: Model, m: np.ndarray, method: RungeKutta) -> None:
        sample = model.sample
        self._model, self._kernels, self._method = model, model.space.kernels, method
        self.m, self._new, self._gradient = model.normalized(m), np.empty_like(m), np.empty_like(m)
        self._rates = np.empty((5, *m.shape))
        self._rate, self._rows = list(self._rates), list(_WEIGHTS)
        scale = sample._mobile / (sample._friction**2 + sample._gyration**2)
        self._precession, self._damping = scale * sample._gyration, scale * sample._friction
        self._mobility = np.sqrt(scale)
        self._fastest = parallel.largest(model.comm, self._mobility * sample._moment)  # radians per second and tesla

    def _evaluate(self, m: np.ndarray, time: float, stage: int, noise: np.ndarray | None = None) -> None:
        gradient = self._model.gradient(m, time, self._gradient)
        if noise is not None:
            gradient += noise
        self._kernels.llg(m.size // 3, m, gradient, self._precession, self._damping, self._rate[stage])

    def _attempt(self, time: float, h: float, end: float, noise: np.ndarray | None = None) -> None:
        """Fill `_new`, given the first rate."""
        m, new, combine = self.m, self._new, self._kernels.combine
        for stage, node in enumerate(_NODES, start=1):
            combine(m.size, m, h, stage, self._rows[stage - 1], self._rates, new)
            self._evaluate(new, time + node * h if node < 1 else inside(end, time, end), stage, noise)
        combine(m.size, m, h, 4, self._rows[3], self._rates, new)
        self._model.normalized(new)

    def _longest(self, time: float) -> float:
        return min(self._model.max_step(time), self._method.max_dt or math.inf)


class _Adaptive(_Stages):
    def __init__(self, model: Model, m: np.ndarray, method: RungeKutta) -> None:
        super().__init__(model, m, method)
        self.next_step, self.last_error = 0.0, 1.0
        self._rate_time, self._sizes = math.nan, np.zeros(2)

    def control(self) -> dict[str, float]:
        return {"next_step": self.next_step, "last_error": self.last_error}

    def step(self, time: float, stop: float) -> float:
        model, tol = self._model, self._method.tol
        if self._rate_time != time:
            self._evaluate(self.m, inside(time, time, stop), 0)
        if not self.next_step:
            speed = max(model.longest(self._rate[0]) * 100, model.stiffest_field * self._fastest)
            self.next_step = 1 / speed if 0 < speed < math.inf else 1e-3 * model.units.time
        longest = self._longest(time)
        for _ in range(60):
            h, end = even_step(time, stop, min(self.next_step, longest))
            if end == time:
                break
            self._attempt(time, h, end)
            self._evaluate(self._new, inside(end, time, end), 4)
            self._kernels.step_error(self.m.size, _ERROR, self._rates, self._sizes)
            error, motion = (h * parallel.largest(model.comm, size) for size in self._sizes.tolist())
            error /= max(tol * min(max(100 * motion, 1e-3), 1), 1e-15)
            if error <= 1:
                # A PI controller settles at the stability limit where a plain one would keep overshooting.
                error = max(error, 1e-4)
                factor = min(0.9 * error**-0.17 * self.last_error**0.08, 3)
                if factor < 1 or h > self.next_step / 2:  # a step cut short to land says little
                    self.next_step, self.last_error = h * factor, error
                self.m, self._new = self._new, self.m
                self._rate[0][:] = self._rate[4]
                self._rate_time = math.nan if end == stop else end  # the drive may jump at a stop
                return end
            self.next_step = h * max(0.9 * error**-0.25, 0.1)
        raise SolverError(
            f"At time {time:g} no step is small enough, so the field is NaN, infinite or very rough there. "
            "Check the terms. If an envelope jumps, use a waveform that has a corner at the jump."
        )


class _Fixed(_Stages):
    def __init__(self, model: Model, m: np.ndarray, method: RungeKutta, time: float) -> None:
        super().__init__(model, m, method)
        self._noises = [share.noise for share in model.noises if share.noise]
        frequency = max(self._frequency(time), 1e-300)
        self.dt = method.dt or self._safe_step(frequency)
        if self.dt * frequency > _STABLE:
            message = (
                f"dt = {self.dt:g} is beyond about {_STABLE / frequency:.2g}, below which it is sure to be stable."
            )
            parallel.warn(model.comm, message)

    def control(self) -> dict[str, float]:
        return {} if self._method.dt else {"dt": self.dt}

    def _frequency(self, time: float) -> float:
        """About the highest angular frequency that any state can have, by power iteration on the Hessian."""
        model, moment = self._model, self._model.sample._moment[..., None]
        hessian = model.hessian(self.m, time)
        v, field = model.space.random(self.m.shape[1:], seed=0), 0.0
        for _ in range(30):
            v = hessian(v) / moment
            if not (field := math.sqrt(model.space.dot(v, v))):
                break
            v /= field
        smooth = np.broadcast_to(np.eye(3)[0], self.m.shape).copy()  # its field has no share of the mesh's waves
        return self._fastest * (field + model.field_strength(model.gradient(smooth, time)))

    def _safe_step(self, frequency: float) -> float:
        model = self._model
        kick = sum(parallel.largest(model.comm, share.noise_strength * self._mobility) ** 2 for share in model.noises)
        step = 1 / max(2 * frequency / _STABLE, 2 * kick / 0.1**2, 0.1 / model.units.time)
        # One digit, since the noise depends on the times and these must not depend on rounding.
        unit = math.floor(math.log10(step))
        return float(f"{math.floor(step / 10**unit + 1e-6)}e{unit}")

    def step(self, time: float, stop: float) -> float:
        h, end = even_step(time, stop, min(self.dt, self._longest(time)))
        noise = np.sum([draw(time) for draw in self._noises], axis=0) / math.sqrt(h) if self._noises else None
        self._evaluate(self.m, inside(time, time, end), 0, noise)
        self._attempt(time, h, end, noise)
        if not self._model.longest(self._rate[3]) * h < 2:
            raise SolverError(f"At time {time:g}, m is NaN or turns by radians in one step. Take dt well below {h:g}.")
        self.m, self._new = self._new, self.m
        return end
