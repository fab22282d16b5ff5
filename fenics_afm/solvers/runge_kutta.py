"""The default integrator."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..physics.heat_bath import HeatBath
from ..physics.llg import LLG, Spectrum
from ..physics.model import Model
from ..plumbing import parallel
from ..plumbing.checks import positive
from ..plumbing.descriptions import recorded_as
from ..plumbing.errors import SolverError
from .base import Integrator, TimeStepper, even_step, inside

# Kutta's 3/8 rule. Magnons limit the step, and four stages of order four reach further along the imaginary axis
# for each evaluation than Dormand–Prince. Unlike the classical rule's, its error estimate sees the drive change.
_NODES = (1 / 3, 2 / 3, 1.0)
_WEIGHTS = np.array([[1 / 3, 0, 0, 0], [-1 / 3, 1, 0, 0], [1, -1, 1, 0], [1 / 8, 3 / 8, 3 / 8, 1 / 8]])
_ERROR = np.array([1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6])
_REVIEW_EVERY = 500  # steps of a thermal run between estimates of its spectrum
STABLE_PHASE = 2.83  # the largest step, in radians of an undamped oscillation


@recorded_as("RungeKutta")
@dataclass(frozen=True)
class RungeKutta(Integrator):
    """An explicit method of order 4 on the mass-lumped LLG equation, with m normalised after each step.

    With thermal noise the step is the longest that keeps the temperature right and follows the drives.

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

    def _time_stepper(self, model: Model, m: np.ndarray, time: float) -> TimeStepper:
        if model.noises:
            return _Thermal(model, m, self)
        return _Adaptive(model, m, self) if self.dt is None else _Fixed(model, m, self, time)


class _Stages(TimeStepper):
    def __init__(self, model: Model, m: np.ndarray, method: RungeKutta) -> None:
        self._model, self._kernels, self._method = model, model.space.kernels, method
        self.m, self._new, self._gradient = model.normalized(m), np.empty_like(m), np.empty_like(m)
        self._rates = np.empty((5, *m.shape))
        self._rate, self._rows = list(self._rates), list(_WEIGHTS)
        self._llg = LLG(model)

    def _evaluate(self, m: np.ndarray, time: float, stage: int) -> None:
        self._llg.rate(m, self._model.gradient(m, time, self._gradient), self._rate[stage])

    def _attempt(self, m: np.ndarray, time: float, h: float, end: float) -> None:
        """Fill `_new`, given the first rate."""
        new, combine = self._new, self._kernels.combine
        for stage, node in enumerate(_NODES, start=1):
            combine(m.size, m, h, stage, self._rows[stage - 1], self._rates, new)
            self._evaluate(new, time + node * h if node < 1 else inside(end, time, end), stage)
        combine(m.size, m, h, 4, self._rows[3], self._rates, new)
        self._model.normalized(new)

    def _advance(self, start: np.ndarray, time: float, h: float, end: float) -> float:
        """Fill `_new` with no error control, and return the largest speed."""
        self._evaluate(start, inside(time, time, end), 0)
        self._attempt(start, time, h, end)
        speed = self._model.longest(self._rate[3])
        if not speed * h < 2:
            raise SolverError(f"At time {time:g}, m is NaN or turns by radians in one step. Take dt well below {h:g}.")
        return speed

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
            speed = max(model.longest(self._rate[0]) * 100, model.stiffest_field * self._llg.gamma)
            self.next_step = 1 / speed if 0 < speed < math.inf else 1e-3 * model.units.time
        longest = self._longest(time)
        for _ in range(60):
            h, end = even_step(time, stop, min(self.next_step, longest))
            if end == time:
                break
            self._attempt(self.m, time, h, end)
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
        self._dt, frequency = method.dt or math.inf, self._llg.frequency_bound(self.m, time)
        if self._dt * frequency > STABLE_PHASE:
            bound = STABLE_PHASE / frequency
            message = f"dt = {self._dt:g} is beyond about {bound:.2g}, below which it is sure to be stable."
            parallel.warn(model.comm, message)

    def step(self, time: float, stop: float) -> float:
        h, end = even_step(time, stop, min(self._dt, self._longest(time)))
        self._advance(self.m, time, h, end)
        self.m, self._new = self._new, self.m
        return end


class _Thermal(_Stages):
    """The step is chosen before its noise is drawn, since rejecting steps would bias the noise."""

    def __init__(self, model: Model, m: np.ndarray, method: RungeKutta) -> None:
        super().__init__(model, m, method)
        self._bath, self._drive_rates = HeatBath(model, self._llg), np.array(self._llg.drive_rates())
        self._kicked, self._warned = np.empty_like(m), False
        self.highest = self.typical = self.stiffest = self.speed = self.review_time = self.steps_to_review = 0.0

    def control(self) -> dict[str, float]:
        names = (*Spectrum._fields, "speed", "review_time", "steps_to_review")
        return {name: getattr(self, name) for name in names}

    def _review(self, time: float) -> None:
        self.highest, self.typical, self.stiffest = spectrum = self._llg.spectrum(self.m, time)
        self._evaluate(self.m, time, 0)
        self.speed, self.review_time, self.steps_to_review = self._model.longest(self._rate[0]), time, _REVIEW_EVERY
        if not math.isfinite(sum(spectrum) + self.speed):
            raise SolverError(f"At time {time:g} the field is NaN or infinite. Check the terms.")

    def _ahead(self, time: float, end: float) -> tuple[Spectrum, float]:
        """The spectrum and the speed in a step, with what the drives have added since the last review."""
        model, spectrum = self._model, Spectrum(self.highest, self.typical, self.stiffest)
        if not model.driven:
            return spectrum, self.speed
        times = self.review_time, *(inside(t, time, end) for t in (time, (time + end) / 2, end))
        amplitudes = np.array([[model.amplitude(term, t) for term in model.driven] for t in times])
        added = float(np.abs(amplitudes[1:] - amplitudes[0]).max(axis=0) @ self._drive_rates)
        drive = float(np.abs(amplitudes[1:]).max(axis=0) @ self._drive_rates)
        # In an antiferromagnet the exchange multiplies what a drive adds to the square of a frequency.
        highest, typical = (math.sqrt(rate**2 + added * self.stiffest) + added for rate in spectrum[:2])
        return Spectrum(highest, typical, self.stiffest + added), max(self.speed, drive)

    def _safe_step(self, spectrum: Spectrum, speed: float) -> float:
        h = 1 / max(self._bath.steps_per_second(spectrum), 0.1 / self._model.units.time)
        # A turn by φ errs by φ⁵/120. That must be within the tolerance, or lost in the noise of the same step.
        turn = (120 * max(self._method.tol / 10, 1e-3 * self._bath.angle(h))) ** 0.2
        h = min(h, turn / speed) if speed else h
        # The noise depends on the steps' times, so a coarse ladder keeps these clear of rounding.
        return 2 ** (math.floor(8 * math.log2(h)) / 8)

    def _choose(self, time: float, stop: float) -> float:
        dt, longest = self._method.dt, min(self._longest(time), stop - time)
        if dt is None:
            undriven = self._safe_step(Spectrum(self.highest, self.typical, self.stiffest), self.speed)
            return (
                self._safe_step(*self._ahead(time, time + min(undriven, longest))) if self._model.driven else undriven
            )
        if not self._warned:
            spectrum, speed = self._ahead(time, time + min(dt, longest))
            if abs(error := self._bath.temperature_error(spectrum, min(dt, longest))) > 0.03:
                self._warned = True
                parallel.warn(
                    self._model.comm,
                    f"dt = {dt:g} would {'cool' if error < 0 else 'heat'} the sample by about {abs(error):.0%}, since "
                    "it is too long for the fastest magnons. "
                    f"Leave dt out, or take {self._safe_step(spectrum, speed):.1e}.",
                )
        return dt

    def step(self, time: float, stop: float) -> float:
        if self.steps_to_review <= 0:
            self._review(inside(time, time, stop))
        h, end = even_step(time, stop, min(self._choose(time, stop), self._longest(time)))
        self._kicked[:] = self.m
        self._bath.kick(self._kicked, time, 0, h)
        self.speed = self._advance(self._kicked, time, h, end)
        self._bath.kick(self._new, time, 1, h)
        self.m, self._new = self._new, self.m
        self.steps_to_review -= 1
        return end
