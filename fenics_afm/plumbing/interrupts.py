"""Lets a run finish its step and save when it is told to stop."""

import signal
import threading
import time
from typing import Any

from . import parallel
from .stack import MPI


class Interrupts:
    """Within this context, Ctrl-C and SIGTERM only set `received` to their number. Nested contexts share it."""

    active: "Interrupts | None" = None

    def __init__(self) -> None:
        self.received, self._when = 0, 0.0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is not threading.main_thread():
            return self
        if Interrupts.active is None:
            self._previous = {number: signal.signal(number, self._note) for number in (signal.SIGINT, signal.SIGTERM)}
            Interrupts.active = self
        return Interrupts.active

    def check(self, comm: MPI.Comm) -> None:
        """Raise on all ranks if any has had a signal."""
        if number := int(parallel.largest(comm, float(self.received))):
            raise leave(number) from None

    def _note(self, number: int, frame: object) -> None:
        if not self.received:
            self.received, self._when = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self._when + 2:  # the step is stuck, and the user insists
            raise KeyboardInterrupt

    def __exit__(self, *error: object) -> None:
        if self._previous:
            Interrupts.active = None
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def leave(number: int) -> BaseException:
    """What to raise, once the work is safe, for the signal that asked to stop."""
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
