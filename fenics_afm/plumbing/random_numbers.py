"""Random numbers that are a function of their keys, so neither ranks nor restarts can change them."""

import numpy as np
from numpy.typing import ArrayLike


def _mix(state: np.ndarray) -> np.ndarray:
    """One step of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = state + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def digest(*keys: ArrayLike) -> np.ndarray:
    """64 mixed bits for each element of the keys, which are broadcast against each other."""
    state = np.zeros(1, dtype=np.uint64)
    for key in keys:
        array = np.atleast_1d(key)
        # Adding zero turns -0.0 into 0.0.
        bits = (array.astype(np.float64) + 0.0).view(np.uint64) if array.dtype.kind == "f" else array.astype(np.uint64)
        state = _mix(state ^ bits)
    return state


def uniform(count: int, *keys: ArrayLike) -> np.ndarray:
    """`count` numbers in (0, 1) for each element of the keys, along the last axis."""
    bits = _mix(digest(*keys)[..., None] ^ _mix(np.arange(count, dtype=np.uint64)))
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def normal(count: int, *keys: ArrayLike) -> np.ndarray:
    """The same for standard normal numbers, by the Box–Muller transform."""
    u = uniform(2 * count, *keys)
    return np.sqrt(-2 * np.log(u[..., :count])) * np.cos(2 * np.pi * u[..., count:])
