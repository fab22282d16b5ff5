"""The inside of a magnet: its body, its terms, its state and its time."""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np

from ..discretization.body import Body
from ..discretization.coefficients import evaluate
from ..meshes.domain import Regions
from ..plumbing import parallel
from ..plumbing.checks import direction
from ..plumbing.stack import same_mesh
from ..terms.base import DiscreteTerm, Term, discretize
from . import observables
from .model import Model
from .resolution import Length, characteristic_lengths, coarseness, unresolved_texture


class System:
    """What studies and output work on.

    Attributes:
        functions: The state, as the DOLFINx functions that users see and may change.
        history: A digest of the calls that made the state.
        time_is_stale: Whether a state was set after the time last was.
    """

    def __init__(self, body: Body) -> None:
        self.body, self.space, self.comm, self.units = body, body.space, body.comm, body.units
        self.sublattices, self.model = body.blueprint.sublattices, Model(body, ())
        self.functions = self.new_functions("m")
        self.time, self.history = 0.0, ""
        self.lengths: dict[str, Length] = {}
        self._warned_of_cells = self._warned_of_angles = False

    def new_functions(self, name: str) -> tuple[dolfinx.fem.Function, ...]:
        return tuple(dolfinx.fem.Function(self.space.V, name=f"{name}{i + 1}") for i in range(self.body.count))

    @property
    def time(self) -> float:
        return self._time

    @time.setter
    def time(self, value: float) -> None:
        self._time, self.time_is_stale = value, False

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple({id(piece.term): piece.term for piece in self.model.terms}.values())

    def add(self, *terms: Term) -> None:
        if len({id(term) for term in (*self.terms, *terms)}) < len(self.terms) + len(terms):
            raise ValueError("The same term was added twice, which would double it. Add it once.")
        added = [piece for term in terms for piece in discretize(term, self.body)]
        self._rebuild([*self.model.terms, *added])

    def remove(self, term: Term) -> None:
        if not any(term is own for own in self.terms):
            raise ValueError(f"{term!r} is not a term of this magnet. Give one of the objects in magnet.terms.")
        self._rebuild([piece for piece in self.model.terms if piece.term is not term])

    def _rebuild(self, pieces: Sequence[DiscreteTerm]) -> None:
        self.model = Model(self.body, pieces)
        self.lengths = characteristic_lengths(self.body, self.terms)
        if not self._warned_of_cells and (message := coarseness(self.body, self.lengths)):
            self._warned_of_cells = True
            parallel.warn(self.comm, message)

    def check_resolution(self, start: np.ndarray, at_rest: bool) -> None:
        """After a run from `start`. It warns once, until the state has been resolved again."""
        if self.model.noises or not self.model.gradient_exchange:
            return
        m = self.state()
        message = unresolved_texture(self.body, m, excused_by=() if at_rest else (start, m))
        is_new, self._warned_of_angles = not self._warned_of_angles, message is not None
        if message and is_new:
            parallel.warn(self.comm, message)

    def has_state(self) -> bool:
        return parallel.anywhere(self.comm, self.space.read(self.functions))

    def state(self) -> np.ndarray:
        """A copy, of shape (vertices, sublattices, 3)."""
        m = self.space.read(self.functions)
        squares = np.einsum("ilc,ilc->il", m, m)
        if parallel.anywhere(self.comm, ~(np.isfinite(squares) & (squares > 0))):
            raise ValueError("The magnet has no state, or m is zero or NaN somewhere. Call set_m first.")
        return m

    def store(self, m: np.ndarray) -> None:
        self.space.write(m, self.functions)

    def set_state(self, states: Sequence[Any]) -> None:
        """From what `Magnet.set_m` takes."""
        if len(states) != self.body.count:
            raise ValueError(
                f"set_m got {len(states)} value(s) for {self.body.count} sublattice(s). Give one for each, "
                f"as in set_m(*states.uniform((0, 0, 1), sublattices={self.body.count}))."
            )
        m = np.stack([self._nodal(state, f"m{index + 1}") for index, state in enumerate(states)], axis=1)
        with parallel.collective(self.comm):
            largest = np.abs(m).max(axis=2, keepdims=True)
            for vertex, index, _ in np.argwhere(~(np.isfinite(largest) & (largest > 0)))[:1]:
                raise ValueError(
                    f"m{index + 1} is {m[vertex, index]} at {self.space.points[vertex]}, which has no direction. "
                    "Give a finite vector that is not zero at every vertex."
                )
        self.store(self.model.normalized(np.ascontiguousarray(m / largest)))
        computed = any(isinstance(state, dolfinx.fem.Function) for state in states)
        self.history = (
            "loaded" if computed else str((observables.means(self.body, self.state(), None)[0].round(9) + 0.0).tolist())
        )
        self.time_is_stale = self.time != 0

    def _nodal(self, state: Any, name: str) -> np.ndarray:
        space = self.space
        if isinstance(state, dolfinx.fem.Function):
            if not same_mesh(state.function_space.mesh, self.body.mesh) or state.ufl_shape != (3,):
                raise ValueError(
                    f"The function for {name} must have 3 components and live on magnet.mesh. "
                    "To come from another mesh, use save_state and load_state."
                )
            own = dolfinx.fem.Function(space.V)
            own.interpolate(state)
            return space.read((own,))[:, 0]
        if callable(state):
            with parallel.collective(self.comm):
                return evaluate(state, space.points, (3,), name)
        return np.tile(direction(name, state), (space.size, 1))

    def cells(self, region: Regions | None) -> np.ndarray | None:
        return None if region is None else self.body.domain.cells_in(region)
