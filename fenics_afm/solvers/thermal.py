"""The explicit method with thermal noise."""

import math

import numpy as np

from ..physics.heat_bath import HeatBath
from ..physics.llg import LLG, Spectrum
from ..physics.model import Model
from ..plumbing import parallel
from ..plumbing.errors import SolverError
from .base import TimeStepper, even_step, inside
from .kutta_rule import KuttaRule

_REVIEW_EVERY = 500  # steps between estimates of the spectrum


class ThermalStepper(TimeStepper):
    """The step is chosen before its noise is drawn, since rejecting steps would bias the noise."""

    def __init__(self, model: Model, m: np.ndarray, tol: float, dt: float | None, max_dt: float) -> None:
        super().__init__()
        self._model, self._llg, self.m = model, LLG(model), model.normalized(m)
        self._rule, self._tol, self._dt, self._max_dt = KuttaRule(model, self._llg, m), tol, dt, max_dt
        self._bath, self._drive_rates = HeatBath(model, self._llg), np.array(self._llg.drive_rates())
        self._kicked, self._warned = np.empty_like(m), False
        self.highest = self.typical = self.stiffest = self.speed = self.review_time = self.steps_to_review = 0.0

    def control(self) -> dict[str, float]:
        names = (*Spectrum._fields, "speed", "review_time", "steps_to_review")
        return {name: getattr(self, name) for name in names}

    def _review(self, time: float) -> None:
        self.highest, self.typical, self.stiffest = spectrum = self._llg.spectrum(self.m, time)
        self._rule.evaluate(self._model.gradient, self.m, time, 0)
        self.speed, self.review_time, self.steps_to_review = (
            self._model.longest(self._rule.rates[0]),
            time,
            _REVIEW_EVERY,
        )
        if not math.isfinite(sum(spectrum) + self.speed):
            raise SolverError(f"At time {time:g} the field is NaN or infinite. Check the terms.")

    def _ahead(self, time: float, end: float) -> tuple[Spectrum, float]:
        """The spectrum and the speed in a step, with what the drives have added since the last review."""
        model, spectrum = self._model, Spectrum(self.highest, self.typical, self.stiffest)
        if not model.driven:
            return spectrum, self.speed
        times = self.review_time, *(inside(t, time, end) for t in (time, (time + end) / 2, end))
        amplitudes = np.array([[model.drive(term, t) for term in model.driven] for t in times])
        added = float(np.abs(amplitudes[1:] - amplitudes[0]).max(axis=0) @ self._drive_rates)
        drive = float(np.abs(amplitudes[1:]).max(axis=0) @ self._drive_rates)
        # In an antiferromagnet the exchange multiplies what a drive adds to the square of a frequency.
        highest, typical = (math.sqrt(rate**2 + added * self.stiffest) + added for rate in spectrum[:2])
        return Spectrum(highest, typical, self.stiffest + added), max(self.speed, drive)

    def _safe_step(self, spectrum: Spectrum, speed: float) -> float:
        h = 1 / max(self._bath.steps_per_second(spectrum), 0.1 / self._model.units.time)
        # A turn by φ errs by φ⁵/120. That must be within the tolerance, or lost in the noise of the same step.
        turn = (120 * max(self._tol / 10, 1e-3 * self._bath.angle(h))) ** 0.2
        h = min(h, turn / speed) if speed else h
        # The noise depends on the steps' times, so a coarse ladder keeps these clear of rounding.
        return 2 ** (math.floor(8 * math.log2(h)) / 8)

    def _choose(self, time: float, longest: float) -> float:
        dt = self._dt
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

    def step(self, time: float, stop: float, horizon: float) -> float:
        if self.steps_to_review <= 0:
            self._review(inside(time, time, stop))
        longest = min(self._model.max_step(time), self._max_dt)
        self._bath.look_ahead(inside(time, time, stop), inside(time + longest, time, stop))
        h, end = even_step(time, stop, min(self._choose(time, min(longest, stop - time)), longest))
        self._kicked[:] = self.m
        self._bath.kick(self._kicked, time, 0, h)
        self.speed = self._rule.advance(self._kicked, time, h, end)
        self._bath.kick(self._rule.new, time, 1, h)
        self.m = self._rule.exchange(self.m)
        self.steps_to_review -= 1
        self.steps["RungeKutta"] += 1
        return end
