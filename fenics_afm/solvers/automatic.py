"""The default integrator, which changes between the explicit and the implicit method."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.stage import rung_below
from ..physics.llg import LLG
from ..physics.model import Model
from ..physics.subspace_model import PacedGradient
from ..plumbing.descriptions import recorded_as
from .base import Integrator, TimeStepper, start_time_stepper
from .implicit import Implicit, ImplicitStepper
from .runge_kutta import ExplicitStepper, RungeKutta

# Costs, in evaluations of the field. They are counted and never timed, so that runs repeat.
# The stray field is left out, since its pace is that of the motion with either method.
_ITERATIONS = 15  # of an implicit step
_FIRST_TRIAL = 1000
_PATIENCE = 8  # explicit work between two trials, in units of what the last one cost


@recorded_as("Automatic")
@dataclass(frozen=True)
class Automatic(Integrator):
    def _time_stepper(self, model: Model, m: np.ndarray, time: float) -> TimeStepper:
        return start_time_stepper(RungeKutta(), model, m, time) if model.noises else _Switching(model, m, time)


class _Switching(TimeStepper):
    """It starts explicitly, and now and then tries an implicit step that is just long enough to pay.

    If that meets the tolerance it goes on implicitly, for as long as that is the cheaper.
    """

    def __init__(self, model: Model, m: np.ndarray, time: float) -> None:
        super().__init__()
        self._model, self._llg = model, LLG(model)
        self._paced, self._start = PacedGradient(model, self._llg.mobility), model.normalized(m).copy()
        self._explicit = ExplicitStepper(model, self._llg, self._paced, m, RungeKutta.tol, math.inf)
        self._explicit.steps, self.m = self.steps, self._explicit.m
        self.waited, self.waited_since, self.wait = 0.0, time, float(_PATIENCE * _FIRST_TRIAL)
        self.explicit_rate = self.savings = self.is_implicit = 0.0

    @cached_property
    def _implicit(self) -> ImplicitStepper:
        stepper = ImplicitStepper(self._model, self._llg, self._paced, self._start, Implicit.tol, math.inf)
        stepper.steps = self.steps
        return stepper

    def control(self) -> dict[str, float]:
        names = ("waited", "waited_since", "wait", "explicit_rate", "savings", "is_implicit")
        implicit = self._implicit.control() if self.is_implicit else {}
        return self._explicit.control() | implicit | {name: getattr(self, name) for name in names}

    def restore(self, control: dict[str, float]) -> None:
        self._explicit.restore(control)
        for name in control.keys() & vars(self).keys():
            setattr(self, name, control[name])
        if self.is_implicit:
            self._implicit.restore(control)

    def _work(self, implicit: bool) -> float:
        return self._implicit.stages.work if implicit else self._explicit.evaluations

    def _go_on_explicitly(self, time: float, wait: float) -> None:
        self.is_implicit, self.waited, self.waited_since, self.wait = 0.0, 0.0, time, wait

    def _try_implicit(self, time: float, horizon: float) -> None:
        model, implicit = self._model, self._implicit
        self.explicit_rate = self.waited / (time - self.waited_since)
        cost = _ITERATIONS * implicit.stages.iteration_cost
        h = rung_below(4 * cost / self.explicit_rate)
        implicit.excursion.visit(self.m)
        if h > model.max_step(time) or (horizon - time) * self.explicit_rate < max(3 * _FIRST_TRIAL, 10 * cost):
            return self._go_on_explicitly(time, _FIRST_TRIAL)
        before, implicit.implicit_step = self._work(True), h
        implicit.restart(self.m.copy())
        if not implicit.attempt(time, horizon):
            return self._go_on_explicitly(time, _PATIENCE * max(self._work(True) - before, 2 * cost))
        self.is_implicit, self.savings = 1.0, max(_FIRST_TRIAL, 5 * cost)
        return None

    def step(self, time: float, stop: float, horizon: float) -> float:
        if not self.is_implicit and self.waited >= self.wait:
            self._try_implicit(time, horizon)
        implicit = bool(self.is_implicit)
        stepper, before = self._implicit if implicit else self._explicit, self._work(implicit)
        end = stepper.step(time, stop, horizon)
        self.m, work = stepper.m, self._work(implicit) - before
        if not implicit:
            self.waited += work
            return end
        # Old savings are forgotten, so that a new burst of fast motion is soon left to the explicit method.
        self.savings = min(self.savings + (end - time) * self.explicit_rate - work, 5 * _FIRST_TRIAL + 2 * work)
        if self.savings < 0 and not self._implicit.is_ahead_of(end):
            self._explicit.restart(self.m.copy())
            self._go_on_explicitly(end, 2 * max(self.wait, _PATIENCE * _FIRST_TRIAL))
        return end
