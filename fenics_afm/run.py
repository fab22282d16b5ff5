"""`minimize` and `evolve`: the loop around a method, with progress, output and signals."""

import contextlib
import math
import sys
import time as clock
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from . import parallel
from ._compat import PETSc
from .errors import SolverError, finite, whole
from .interrupts import Interrupts, leave
from .io.output import Output
from .io.record import extend_history
from .io.recorder import Recorder
from .lengths import unresolved_texture
from .magnet import Magnet
from .model import Model
from .progress import Progress
from .solvers.base import SAME_TIME, Descent, Integrator, Marcher, Minimizer, Stepper
from .solvers.lbfgs import LBFGS
from .solvers.llg import LLG
from .solvers.runge_kutta import STABLE_PHASE, RungeKutta

_CHECKPOINT_SECONDS = 600.0
_LONGEST_RUN = 1e-2  # seconds of simulated time
_MOST_STEPS = 5e9  # a week or more on the smallest mesh

S = TypeVar("S", bound=Stepper)


@dataclass(frozen=True)
class MinimizeResult:
    """How `minimize` ended.

    Attributes:
        converged: Whether the method's stopping rule holds.
        reason: Why it stopped, in words.
        iterations: The number of updates applied, those before a resume included.
        energy: In joules.
        max_torque: In tesla.
    """

    converged: bool
    reason: str
    iterations: int
    energy: float
    max_torque: float


@dataclass(frozen=True)
class EvolveResult:
    """How `evolve` ended.

    Attributes:
        time: The magnet's time in seconds.
        steps: The number of steps that this call took.
    """

    time: float
    steps: int


class _Loop(Generic[S]):
    """A stepper at a position, which is a time or an iteration."""

    def __init__(
        self,
        magnet: Magnet,
        stepper: S,
        position: float,
        timed: bool,
        recorder: Recorder | None,
        interrupts: Interrupts,
    ) -> None:
        self.stepper, self.position, self._timed = stepper, position, timed
        self._magnet, self._recorder, self._interrupts = magnet, recorder, interrupts
        self._save_by = clock.monotonic() + _CHECKPOINT_SECONDS
        self.replayed, self.start = False, stepper.m.copy()
        self.next_output = recorder.next_stop() if recorder else math.inf

    def _now(self) -> tuple[float, np.ndarray, float, dict[str, float]]:
        return (
            self.position,
            self.stepper.m,
            self.position if self._timed else self._magnet.time,
            self.stepper.control(),
        )

    def arrive(self) -> None:
        """Do what is due between two steps."""
        recorder = self._recorder
        if recorder and self.position >= self.next_output - SAME_TIME * abs(self.position):
            recorder.write(*self._now())
            self.next_output = recorder.next_stop()
        # One reduction tells all ranks of a signal (its number) or of the clock (1).
        news = self._interrupts.received or (recorder is not None and clock.monotonic() > self._save_by)
        if news := int(parallel.largest(self._magnet.comm, float(news))):
            self.save("interrupted" if news > 1 else "running")
            if news > 1:
                if recorder and self._magnet.comm.rank == 0:
                    print(f"Stopped and saved at {self.position:g}. resume=True goes on from there.", file=sys.stderr)
                raise leave(news)

    def save(self, status: str) -> None:
        if self._recorder:
            self._recorder.save(*self._now())
            self._recorder.note(status)
        self._save_by = clock.monotonic() + _CHECKPOINT_SECONDS

    def finish(self, result: object) -> None:
        if self._recorder:
            self._recorder.write(*self._now(), final=True)
            self._recorder.note("finished", result)

    def hand_back(self) -> None:
        self._magnet._store(self.stepper.m)
        self._magnet.time = self._now()[2]


@contextlib.contextmanager
def _running(
    magnet: Magnet,
    method: object,
    start: Callable[[Model, np.ndarray, float], S],
    output: Output | None,
    until: float | None,
    idle: Callable[[Recorder, S], bool],
) -> Iterator[_Loop[S]]:
    """`idle` tells whether there is nothing to do and the folder must stay as it is."""
    comm, timed = magnet.comm, until is not None
    position, control = magnet.time if timed else 0, dict[str, float]()
    with contextlib.ExitStack() as stack:
        stack.enter_context(parallel.single_threaded())
        interrupts, recorder = stack.enter_context(Interrupts()), None
        if output is not None:
            recorder = Recorder(output, magnet, "evolve" if timed else "minimize", method)
            stack.callback(recorder.close)
            position, control = recorder.open(position, math.inf if until is None else until)
        if until is not None and until < position - SAME_TIME * abs(position):
            raise ValueError(
                f"until = {until:g} is before the magnet's time, {position:g}. It is a time, not a duration."
            )
        stepper = start(magnet._model, magnet._state(), magnet.time)
        stepper.restore(control)
        replayed = bool(recorder and recorder.replayed)
        if recorder and (replayed or idle(recorder, stepper)):
            recorder = None
        if recorder:
            recorder.begin()
        loop = _Loop(magnet, stepper, position, timed, recorder, interrupts)
        loop.replayed = replayed
        stack.callback(loop.hand_back)
        try:
            with parallel.collective(comm):
                yield loop
        except Exception as error:
            with contextlib.suppress(Exception):
                if not isinstance(error, SolverError):  # then the last checkpoint is the better one
                    loop.save(f"failed: {error}")
                elif recorder:
                    recorder.note(f"failed: {error}")
            raise
    PETSc.garbage_cleanup(comm)
    interrupts.check(comm)  # a signal may have come during the last write


def _check_resolution(magnet: Magnet, start: np.ndarray, at_rest: bool) -> None:
    """Warn once, until the state has been resolved again."""
    model, m = magnet._model, magnet._state()
    if model.noises or not model.stiff(1, 0, 0):
        return
    message = unresolved_texture(model.sample, m, excused_by=() if at_rest else (start, m))
    new, magnet._warned_of_angle = not magnet._warned_of_angle, message is not None
    if message and new:
        parallel.warn(magnet.comm, message)


def _check_duration(magnet: Magnet, until: float, method: Integrator) -> None:
    model, duration, dt = magnet._model, until - magnet.time, getattr(method, "dt", None)
    unit = " in seconds, such as 1e-9" if model.units.si else ""
    if model.units.si and duration > _LONGEST_RUN:
        raise ValueError(f"until = {until:g} would never be reached. Give it{unit}.")
    if dt is not None and duration / dt > _MOST_STEPS:
        raise ValueError(f"until = {until:g} with dt = {dt:g} would take {duration / dt:.0e} steps. Check both{unit}.")
    if dt is None and duration > 1e4 * model.units.time and magnet._has_state():
        steps = duration * LLG(model).spectrum(model.normalized(magnet._state()), magnet.time).highest / STABLE_PHASE
        if _MOST_STEPS < steps < math.inf:
            raise ValueError(
                f"until = {until:g} would take about {steps:.0e} steps, since the fastest magnon limits each to "
                f"{model.units.show(duration / steps, 'time')}. Give a shorter time{unit}, or use minimize."
            )


def minimize(
    magnet: Magnet,
    method: Minimizer | None = None,
    *,
    max_iterations: int | None = None,
    output: Output | None = None,
    progress: bool = True,
) -> MinimizeResult:
    """Relax the magnet to a nearby equilibrium at its present time. Not converging gives a warning.

    A state with no torque counts as converged even on a saddle. `sweep` leaves such states.

    Args:
        magnet: Its state is the start, and gets the result.
        method: `LBFGS()` by default, or the paper's `GradientFlow` or `TangentPlane`.
        max_iterations: By default 10,000 for `LBFGS` and a million for the others.
        output: Where to write the run.
        progress: Show progress once the run has lasted two seconds.
    """
    method = LBFGS() if method is None else method
    if not isinstance(method, Minimizer):
        raise TypeError(f"method = {method!r} cannot minimise. Use LBFGS(), GradientFlow(...) or TangentPlane(...).")
    limit = method._max_iterations if max_iterations is None else whole("max_iterations", max_iterations, 0)
    model = magnet._model
    model.require_energy("minimize", magnet.time)

    def idle(recorder: Recorder, descent: Descent) -> bool:
        return recorder.would_erase_own_result() and descent.residual() <= descent.tolerance

    with (
        _running(magnet, method, method._descend, output, None, idle) as loop,
        Progress(magnet.comm, "minimize", progress) as shown,
    ):
        descent = loop.stepper
        limit = int(loop.position) if loop.replayed else limit
        first = residual = descent.residual()
        unit = " T" if descent.quantity == "torque" and model.units.si else ""

        def status() -> tuple[float, str]:
            # The residual falls about geometrically.
            done = (
                1.0
                if residual <= descent.tolerance
                else math.log(first / residual) / math.log(first / descent.tolerance)
            )
            return max(
                done, loop.position / max(limit, 1)
            ), f"iteration {loop.position}, {descent.quantity} {residual:.1e}{unit}"

        loop.arrive()
        while residual > descent.tolerance and loop.position < limit and descent.step():
            loop.position += 1
            residual = descent.residual()
            shown.update(status)
            loop.arrive()

        converged = residual <= descent.tolerance
        reason = f"the {descent.quantity} is {residual:.2g}{unit} and the tolerance {descent.tolerance:.2g}{unit}"
        if not converged:
            stalled = "no step lowers the energy any further, so raise tol"
            reason = f"{f'max_iterations = {limit} was reached' if loop.position >= limit else stalled}; {reason}"
        energy = sum(model.energies(descent.m, magnet.time).values())
        result = MinimizeResult(
            converged, reason, int(loop.position), float(energy), model.torque(descent.m, magnet.time)
        )
        loop.finish(result)
    extend_history(magnet, method, max_iterations, magnet.time)
    if not converged:
        parallel.warn(magnet.comm, f"minimize did not converge: {reason}.")
    _check_resolution(magnet, loop.start, at_rest=converged and result.max_torque < 1e-3 * model.stiffest_field)
    return result


def evolve(
    magnet: Magnet,
    until: float,
    method: Integrator | None = None,
    *,
    output: Output | None = None,
    progress: bool = True,
) -> EvolveResult:
    """Integrate the Landau–Lifshitz–Gilbert system from the magnet's time to `until`.

    Steps land exactly on the output times and on the corners of waveforms.

    Args:
        magnet: Its state and time are the start, and get the result.
        until: The time to reach, in seconds.
        method: `RungeKutta()` by default, which chooses its own steps, or the paper's `TangentPlane`.
        output: Where to write the run.
        progress: Show progress once the run has lasted two seconds.
    """
    method = RungeKutta() if method is None else method
    if not isinstance(method, Integrator):
        raise TypeError(f"method = {method!r} cannot integrate in time. Use RungeKutta() or TangentPlane(...).")
    until, units = finite("until", until), magnet._model.units
    _check_duration(magnet, until, method)
    corners, steps, first = [*magnet._model.corners(), math.inf], 0, magnet.time
    there = abs(until - first) <= SAME_TIME * abs(until)
    no_step = (
        f"The magnet is already at until = {until:g}, so evolve would take no step. set_m leaves the time as it is: "
        "to run again, set magnet.time = 0 as well."
    )
    if (
        there
        and magnet._time_is_stale
        and not getattr(output, "resume", False)
        and not getattr(output, "overwrite", False)
    ):
        parallel.warn(magnet.comm, no_step)

    def idle(recorder: Recorder, _: Marcher) -> bool:
        if there and recorder.would_erase_steps():
            raise ValueError(f"{no_step} The run in {output and output.folder} has been kept.")
        return False

    with (
        _running(magnet, method, method._march, output, until, idle) as loop,
        Progress(magnet.comm, "evolve", progress) as shown,
    ):
        start, near_end = loop.position, until - SAME_TIME * abs(until)

        def status() -> tuple[float, str]:
            return (loop.position - start) / (until - start), f"at time {units.show(loop.position, 'time')}"

        loop.arrive()
        while loop.position < near_end:
            corner = corners[bisect_right(corners, loop.position + SAME_TIME * abs(loop.position))]
            stop = min(corner, loop.next_output)
            loop.position = loop.stepper.step(loop.position, stop if stop < near_end else until)
            steps += 1
            shown.update(status)
            loop.arrive()
        result = EvolveResult(loop.position, steps)
        loop.finish(result)
    extend_history(magnet, method, first, until)
    _check_resolution(magnet, loop.start, at_rest=False)
    return result
