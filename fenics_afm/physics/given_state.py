"""From what `set_m` takes to values at the vertices."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import dolfinx
import numpy as np

from ..discretization.body import Body
from ..discretization.coefficients import cover, evaluate
from ..plumbing import parallel
from ..plumbing.checks import direction
from ..plumbing.stack import same_mesh


def split_by_sublattice(mapping: Mapping[Any, Any], count: int) -> list[dict[Any, Any]]:
    """From one mapping, whose entries hold a state for each sublattice. One state alone is the first sublattice's."""

    def own(entry: Any, index: int) -> Any:
        several = isinstance(entry, list | tuple | np.ndarray) and len(entry) and not isinstance(entry[0], Real)
        states = entry if several else [entry]
        if len(states) > count:
            raise ValueError(
                f"set_m got {len(states)} states in a region, for {count} sublattice(s). Give one for each."
            )
        return states[index] if index < len(states) else None

    return [{region: own(entry, index) for region, entry in mapping.items()} for index in range(count)]


def nodal_state(body: Body, state: Any, index: int) -> np.ndarray:
    """Where regions share vertices, the smaller or else the later one has them."""
    space, name = body.space, f"m{index + 1}"
    if not isinstance(state, Mapping):
        return _values(body, state, name, body.present[:, index] > 0)
    m, present = np.zeros((space.size, 3)), body.cell_present[index] > 0
    for cells, entry in cover(state, name, body.domain, needed=present):
        here = space.lump(1.0 * (cells & present)) > 0
        if entry is not None and parallel.anywhere(body.comm, here):
            m[here] = _values(body, entry, name, here)[here]
    return m


def _values(body: Body, state: Any, name: str, wanted: np.ndarray) -> np.ndarray:
    space = body.space
    if isinstance(state, dolfinx.fem.Function):
        if not same_mesh(state.function_space.mesh, body.mesh) or state.ufl_shape != (3,):
            raise ValueError(
                f"The function for {name} must have 3 components and live on magnet.mesh. "
                "To come from another mesh, use save_state and load_state."
            )
        own = dolfinx.fem.Function(space.V)
        own.interpolate(state)
        return space.read((own,))[:, 0]
    m = np.zeros((space.size, 3))
    with parallel.collective(body.comm):
        m[wanted] = evaluate(state, space.points[wanted], (3,), name) if callable(state) else direction(name, state)
    return m
