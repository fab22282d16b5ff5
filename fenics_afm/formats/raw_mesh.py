"""A mesh as a file or mesher gives it."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

Region: TypeAlias = str | int


@dataclass
class RawMesh:
    points: np.ndarray
    cells: np.ndarray
    """Rows of `points`, four for each tetrahedron, or three in a surface. A cell may be listed more than once."""
    groups: dict[Region, np.ndarray] = field(default_factory=dict)
    """Rows of `cells`."""
    other_solids: list[str] = field(default_factory=list)
    curved: bool = False


def rows_of(numbers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` stands in `numbers`, which may have gaps and any order. Missing ones give -1."""
    if len(numbers) == 0:
        return np.full(wanted.shape, -1)
    order = np.argsort(numbers, kind="stable")
    rows = order[np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)]
    return np.where(numbers[rows] == wanted, rows, -1)


def groups_of(tags: np.ndarray, names: dict[int, str]) -> dict[Region, np.ndarray]:
    """A region for each tag, under its number and under its name if it has one."""
    order = np.argsort(tags, kind="stable")
    numbers, starts = np.unique(tags[order], return_index=True)
    groups: dict[Region, np.ndarray] = {}
    for number, rows in zip(numbers.astype(int).tolist(), np.split(order, starts[1:]), strict=False):
        if name := names.get(number):
            groups[name] = np.concatenate([groups.get(name, rows[:0]), rows])
        groups[number] = rows
    return groups
