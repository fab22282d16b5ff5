"""What a run will cost, found before it is started."""

import contextlib
import time as clock
from dataclasses import dataclass, field

import numpy as np

from ..discretization.body import Body
from ..magnet import Magnet, system_of
from ..physics.llg import LLG
from ..physics.model import Model
from ..plumbing import parallel
from ..solvers.base import start_time_stepper
from ..solvers.kutta_rule import STABLE_PHASE
from ..solvers.runge_kutta import RungeKutta
from ..terms.base import DiscreteTerm

_SETTLING, _TIMED = 60, 60  # steps


@dataclass(frozen=True)
class Cost:
    """What explicit steps cost from the present state. `evolve` is quicker wherever it can change to `Implicit`.

    For a dimensionless magnet, read one unit of time for both the picosecond and the nanosecond.

    Attributes:
        steps_per_ps: The fewest steps that a picosecond takes, as it does once a start's fast waves have died away.
        seconds_per_ns: About how long a nanosecond then takes on these ranks.
        present_steps_per_ps: The number now, which is larger while m moves so fast that accuracy limits the step.
        limited_by: The name of the term that most stiffens the fastest wave, or "thermal_noise", "sound" or
            "an envelope" if that asks for shorter steps.
        position: Where that wave is strongest, in mesh units.
        cell_size: The mean edge of the smallest cell there, in mesh units.
    """

    steps_per_ps: float
    seconds_per_ns: float
    present_steps_per_ps: float
    limited_by: str
    position: tuple[float, float, float]
    cell_size: float
    _si: bool = field(default=True, repr=False)

    def __str__(self) -> str:
        short, long = ("a picosecond", "a nanosecond") if self._si else 2 * ("a unit of time",)
        hurried = self.present_steps_per_ps > 1.3 * self.steps_per_ps
        now = f"While m moves as fast as it does now, accuracy takes {self.present_steps_per_ps:.0f} steps.\n" * hurried
        return (
            f"Explicit steps: {self.steps_per_ps:.4g} in {short}, "
            f"and about {self.seconds_per_ns:.0f} s for {long}.\n{now}"
            f"The step is limited by {self.limited_by}. The fastest wave is strongest at "
            f"({', '.join(f'{x:.4g}' for x in self.position)}), where the smallest cell has size {self.cell_size:.3g}."
        )


def _stiffest_term(model: Model, m: np.ndarray, time: float, wave: np.ndarray) -> str:
    def stiffness(term: DiscreteTerm) -> float:
        gradient = term.contribution.gradient(m)
        bent = (term.contribution.gradient(m + 1e-4 * wave) - gradient) / 1e-4
        bent -= (gradient * m).sum(axis=2, keepdims=True) * wave
        return abs(model.amplitude(term, time) * model.space.dot(bent, wave))

    return max(model.named, key=lambda name: stiffness(model.named[name]), default="nothing")


def _peak(body: Body, wave: np.ndarray) -> tuple[np.ndarray, float]:
    """The place where the wave is largest, and the size of the smallest cell there."""
    space, sizes = body.space, np.abs(wave).max(axis=(1, 2))
    peaks = space.ids[sizes == parallel.largest(body.comm, sizes)]
    number = parallel.smallest(body.comm, peaks)
    around = (space.local_ids[space.cells] == number).any(axis=1)
    place = parallel.total(body.comm, space.points[space.ids == number].sum(axis=0))
    return place, parallel.smallest(body.comm, body.uniformity.cell_sizes[: len(around)][around])


def estimate_cost(magnet: Magnet) -> Cost:
    """Take 120 explicit steps on a copy of the state, and say what a long run would cost, and why."""
    system = system_of(magnet)
    model, time = system.model, system.time
    with (
        parallel.single_threaded(),
        model.solid.holding(model.solid.motion) if model.solid else contextlib.nullcontext(),
    ):
        m, llg = model.normalized(system.state()), LLG(model)
        highest, wave = llg.spectrum(m, time).highest, llg.fastest_wave(m, time)
        # A state at rest would take long steps until rounding had stirred up its waves, and no later one would.
        stepper = start_time_stepper(
            RungeKutta(max_dt=STABLE_PHASE / highest if highest else None), model, m.copy(), time
        )
        far, now, marks = time + 1e4 * model.units.time, time, []
        for count in (_SETTLING, _TIMED):
            for _ in range(count):
                now = stepper.step(now, stop := max(far, 2 * now - time), stop)
            marks.append((now, clock.perf_counter()))
        span, seconds = np.diff(marks, axis=0)[0]
        limits = {_stiffest_term(model, m, time, wave): STABLE_PHASE / highest if highest else span / _TIMED}
    limits |= {"an envelope": model.max_step(now)} | ({"thermal_noise": span / _TIMED} if model.noises else {})
    if model.has_sound and span / _TIMED < 0.8 * min(limits.values()):
        limits["sound"] = span / _TIMED
    cause = min(limits, key=limits.__getitem__)
    picosecond, nanosecond = (1e-12, 1e-9) if model.units.si else (1, 1)
    place, size = _peak(system.body, wave)
    return Cost(
        steps_per_ps=float(picosecond / limits[cause]),
        seconds_per_ns=float(parallel.largest(model.comm, seconds) / _TIMED * nanosecond / limits[cause]),
        present_steps_per_ps=float(picosecond * _TIMED / span),
        limited_by=cause,
        position=tuple(place.tolist()),
        cell_size=size,
        _si=model.units.si,
    )
