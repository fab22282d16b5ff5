"""The default integrator, which changes between the explicit and the implicit method."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..linalg.stage import rung_below
from ..physics.llg import LLG
from ..physics.model import Model
from ..physics.subspace_model import PacedGradient
from ..plumbing import parallel
from ..plumbing.descriptions import recorded_as
from .base import Integrator, TimeStepper, start_time_stepper
from .implicit import EXPLICIT_FLOOR, Implicit, ImplicitStepper
from .runge_kutta import ExplicitStepper, RungeKutta

# Costs, in evaluations of the field. They are counted and never timed, so that runs repeat.
# The stray field is left out, since its pace is that of the motion with either method.
_ITERATIONS = 15  # of an implicit step
_SET_UP = 1000  # the implicit method's, which a run must be long enough to repay
_PATIENCE = 8  # explicit work after a failure, in units of what that cost
# The fourth difference over a step is 10 to 100 times the implicit method's estimate of its error.
_ROUGHEST = 50


@recorded_as("Automatic")
@dataclass(frozen=True)
class Automatic(Integrator):
    def _time_stepper(self, model: Model, m: np.ndarray, time: float) -> TimeStepper:
        return (
            start_time_stepper(RungeKutta(), model, m, time)
            if model.noises or model.has_sound
            else _Switching(model, m, time)
        )


class _Switching(TimeStepper):
    """It starts explicitly, and watches whether m is smooth over an implicit step that is long enough to pay.

    If so it tries that step, and goes on implicitly for as long as that is the cheaper.
    """

    def __init__(self, model: Model, m: np.ndarray, time: float) -> None:
        super().__init__()
        self._model, self._llg = model, LLG(model)
        self._paced, self._start = PacedGradient(model, self._llg.mobility), model.normalized(m).copy()
        self._explicit = ExplicitStepper(model, self._llg, self._paced, m, RungeKutta.tol, math.inf)
        self._explicit.steps, self.m = self.steps, self._explicit.m
        self._samples: list[tuple[float, np.ndarray]] = []
        self._sampled_at, self._gap = 0, 100.0
        self.wait, self.failures, self.explicit_rate, self.savings, self.is_implicit = 0.0, 0.0, 0.0, 0.0, 0.0

    @cached_property
    def _implicit(self) -> ImplicitStepper:
        stepper = ImplicitStepper(self._model, self._llg, self._paced, self._start, Implicit.tol, math.inf)
        stepper.steps = self.steps
        return stepper

    def control(self) -> dict[str, float]:
        names = ("wait", "failures", "explicit_rate", "savings", "is_implicit")
        implicit = self._implicit.control() if self.is_implicit else {}
        return self._explicit.control() | implicit | {name: getattr(self, name) for name in names}

    def restore(self, control: dict[str, float]) -> None:
        self._explicit.restore(control)
        for name in control.keys() & vars(self).keys():
            setattr(self, name, control[name])
        if self.is_implicit:
            self._implicit.restore(control)

    def _back_off(self, cost: float) -> None:
        self.is_implicit, self.wait, self._samples = 0.0, _PATIENCE * cost * 1.5**self.failures, []
        self.failures += 1

    def _is_smooth(self) -> bool:
        """By the fourth difference of the five samples, which span about one implicit step."""
        times, states = zip(*self._samples, strict=True)
        spacing, largest = (times[-1] - times[0]) / 4, partial(parallel.largest, self._model.comm)
        weights = [24 / math.prod((own - other) / spacing for other in times if other != own) for own in times]
        difference = largest(np.abs(sum(weight * (m - states[0]) for weight, m in zip(weights, states, strict=True))))
        allowed = self._implicit.allowed(largest(np.abs(states[-1] - states[0])))
        return difference <= _ROUGHEST * max(allowed, EXPLICIT_FLOOR * Implicit.tol)

    def _consider_implicit(self, time: float, horizon: float) -> None:
        implicit, work = self._implicit, self._explicit.evaluations - self._sampled_at
        cost = _ITERATIONS * implicit.stages.iteration_cost
        self._samples = [*self._samples[-4:], (time, self.m.copy())]
        self._sampled_at, self._gap, self.wait = self._explicit.evaluations, 0.75 * cost, self.wait - work
        implicit.excursion.visit(self.m)
        if len(self._samples) < 5 or self.wait > 0:
            return
        self.explicit_rate = work / (time - self._samples[-2][0])
        h, left = rung_below(4 * cost / self.explicit_rate), (horizon - time) * self.explicit_rate
        if h > self._model.max_step(time) or left < max(3 * _SET_UP, 10 * cost) or not self._is_smooth():
            return
        before, implicit.implicit_step = implicit.stages.work, h
        implicit.restart(self.m.copy())
        if implicit.attempt(time, horizon):
            self.is_implicit, self.savings = 1.0, max(_SET_UP, 5 * cost)
        else:
            self._back_off(max(implicit.stages.work - before, cost))

    def step(self, time: float, stop: float, horizon: float) -> float:
        if not self.is_implicit and self._explicit.evaluations >= self._sampled_at + self._gap:
            self._consider_implicit(time, horizon)
        if not self.is_implicit:
            end, self.m = self._explicit.step(time, stop, horizon), self._explicit.m
            return end
        implicit, before = self._implicit, self._implicit.stages.work
        end, self.m = implicit.step(time, stop, horizon), implicit.m
        work = implicit.stages.work - before
        # Old savings are forgotten, so that a new burst of fast motion is soon left to the explicit method.
        most = 3 * _SET_UP + 10 * _ITERATIONS * implicit.stages.iteration_cost
        self.savings = min(self.savings + (end - time) * self.explicit_rate - work, most)
        if self.savings == most:
            self.failures = 0.0
        elif self.savings < 0 and not implicit.is_ahead_of(end):
            self._explicit.restart(self.m.copy())
            self._back_off(_SET_UP)
        return end
