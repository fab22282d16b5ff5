"""The explicit method for m, the displacement and the velocity together."""

import math

import numpy as np

from ..physics.llg import LLG
from ..physics.model import Model
from ..plumbing import parallel
from ..plumbing.errors import SolverError
from .base import TimeStepper, even_step, inside, no_step_is_small_enough
from .kutta_rule import ERROR, NODES, WEIGHTS, allowed_error, growth, shrinkage


class SoundStepper(TimeStepper):
    """The solid holds the motion of the last accepted step. Its errors count as strains, relative to those in play."""

    def __init__(self, model: Model, m: np.ndarray, time: float, tol: float, dt: float | None, max_dt: float) -> None:
        super().__init__()
        if model.noises:
            raise ValueError(
                "ThermalNoise cannot go with sound, which has no noise of its own. Give Elasticity no density."
            )
        assert model.solid
        self._model, self._solid, self._llg, self.m = model, model.solid, LLG(model), model.normalized(m)
        self._tol, self._dt, self._max_dt, medium = tol, dt, max_dt, model.solid.medium
        model.bring_to(time)
        self._solid.motion = self._solid.state(self.m)
        cell = parallel.smallest(model.comm, medium.nodes.domain.cell_sizes)
        self._crossing, self._to_strain = cell / medium.sound_speed, 1 / np.array([[cell], [medium.sound_speed]])
        self._magnetostriction = sum(own.strongest for own, _ in self._solid.couplings) / medium.stiffness.modulus
        self._first: tuple[float, np.ndarray, np.ndarray] | None = None
        self.next_step, self.last_error = 0.01 * self._crossing, 1.0

    def control(self) -> dict[str, float]:
        return {"next_step": self.next_step, "last_error": self.last_error}

    def _rates(self, m: np.ndarray, motion: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        with self._solid.holding(motion):
            return self._llg.rate(m, self._model.gradient(m, time), np.empty_like(m)), self._solid.rate(m)

    def _largest(self, values: np.ndarray) -> float:
        return parallel.largest(self._model.comm, np.abs(values))

    def _attempt(
        self, time: float, h: float, end: float
    ) -> tuple[float, np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The error in units of what is allowed, the new m and motion, and their rates."""
        start = self._solid.state(self.m)
        if not self._first or self._first[0] != time:
            self._first = time, *self._rates(self.m, start, inside(time, time, end))
        turns, moves = np.empty((5, *self.m.shape)), np.empty((5, *start.shape))
        turns[0], moves[0] = self._first[1:]
        for stage, (weights, node) in enumerate(zip(WEIGHTS, (*NODES[1:], 1), strict=True), start=1):
            m, motion = (
                own + np.tensordot(h * weights[:stage], rates[:stage], 1)
                for own, rates in ((self.m, turns), (start, moves))
            )
            m = self._model.normalized(m) if stage == 4 else m
            turns[stage], moves[stage] = self._rates(m, motion, inside(time + node * h, time, end))
        sound = self._largest(moves * self._to_strain) * self._crossing
        strain = max(self._magnetostriction, sound, 1e-12)
        errors = (
            h * self._largest(np.tensordot(ERROR, turns, 1)) / allowed_error(self._tol, h * self._largest(turns[4])),
            h
            * self._largest(np.tensordot(ERROR, moves, 1) * self._to_strain)
            / strain
            / allowed_error(self._tol, h / self._crossing * sound / strain),
        )
        return max(errors) if math.isfinite(sum(errors)) else math.inf, m, motion, (turns[4], moves[4])

    def step(self, time: float, stop: float, horizon: float) -> float:
        longest = min(self._model.max_step(time), self._max_dt)
        for _ in range(60):
            h, end = even_step(time, stop, min(self._dt or self.next_step, longest))
            if end == time:
                break
            with np.errstate(over="ignore", invalid="ignore"):
                error, m, motion, rates = self._attempt(time, h, end)
            if self._dt and not error * self._tol < 0.1:
                raise SolverError(
                    f"At time {time:g} the step is unstable for the sound or for m. Take dt well below {h:g}."
                )
            if self._dt or error <= 1:
                if (factor := growth(error, self.last_error)) < 1 or h > self.next_step / 2:
                    self.next_step, self.last_error = h * factor, error
                self.m, self._solid.motion, self._first = m, motion, None if end == stop else (end, *rates)
                self.steps["RungeKutta"] += 1
                return end
            self.next_step = h * shrinkage(error)
        raise no_step_is_small_enough(time)
