"""Measures of tetrahedra."""

from collections.abc import Callable
from itertools import combinations

import numpy as np


def _in_chunks(measure: Callable[[np.ndarray], np.ndarray], points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Keeps the temporaries of a large mesh in cache. `measure` gets corners indexed by (corner, axis, cell)."""
    chunks = np.array_split(cells, len(cells) // 8192 + 1)
    return np.concatenate([measure(points[chunk].transpose(1, 2, 0).copy()) for chunk in chunks])


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    def volume(corners: np.ndarray) -> np.ndarray:
        a, b, c = corners[1:] - corners[0]
        return (a * np.cross(b, c, axis=0)).sum(axis=0) / 6

    return _in_chunks(volume, points, cells)


def mean_edges(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    def length(corners: np.ndarray) -> np.ndarray:
        return np.mean([np.linalg.norm(a - b, axis=0) for a, b in combinations(corners, 2)], axis=0)

    return _in_chunks(length, points, cells)


def centres(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return _in_chunks(lambda corners: corners.mean(axis=0).T, points, cells)
