"""The package's exceptions, and checks of plain numbers."""

import math
import re
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike


class SolverError(RuntimeError):
    """A method could not go on. The magnet keeps the last good state."""


class CheckpointError(ValueError):
    """A saved state or run cannot be used. Nothing was changed."""


class Truncated(ValueError):
    """For readers: the file ends before its contents do."""


class Unsupported(ValueError):
    """For readers: the file is sound, but has something that we cannot use. The message gives the remedy."""


def unreadable(path: object, kind: str, error: Exception) -> ValueError:
    """The message for what a reader has raised."""
    reason = (str(error) or type(error).__name__).rstrip(".")
    if isinstance(error, Unsupported):
        return ValueError(f"{path} cannot be used: {reason}.")
    # What the XML parser, gzip, HDF5 and NumPy say when their input runs out.
    ran_out = re.search(r"no element found|unclosed token|end-of-stream|truncated file|cannot reshape", reason)
    remedy = (
        "It is truncated: copy or save it again"
        if isinstance(error, Truncated) or ran_out
        else "Check or export it again"
    )
    return ValueError(f"{path} cannot be read as {kind}: {reason}. {remedy}.")


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} = {value!r} must be a finite number.")
    return float(value)


def positive(name: str, value: object, *, zero: bool = False) -> float:
    number = finite(name, value)
    if number < 0 or (number == 0 and not zero):
        raise ValueError(f"{name} = {value!r} must be {'zero or ' if zero else ''}positive.")
    return number


def whole(name: str, value: object, least: int = 1) -> int:
    number = finite(name, value)
    if number != int(number) or number < least:
        raise ValueError(f"{name} = {value!r} must be a whole number, {least} or more.")
    return int(value) if isinstance(value, Integral) else int(number)


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        raise ValueError(f"{name} = {value!r} is not known. Use one of {', '.join(map(repr, choices))}.")


def vector(name: str, value: ArrayLike, size: int = 3) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise ValueError(f"{name} = {value!r} must be {size} finite numbers.")
    return array


def direction(name: str, value: ArrayLike) -> np.ndarray:
    array = vector(name, value)
    if not array.any():
        raise ValueError(f"{name} = {value!r} has no direction. Give a vector that is not zero.")
    return array / np.linalg.norm(array)
