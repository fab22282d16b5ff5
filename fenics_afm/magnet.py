"""The sample, its state and its terms."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from . import observables, parallel
from ._compat import MPI
from .discretization.coefficients import evaluate
from .discretization.sample import Sample, Sublattice
from .errors import direction, finite, positive, whole
from .lengths import characteristic_lengths, coarseness
from .meshes.mesh import Mesh, Regions, as_mesh
from .model import Model, Part, discretize
from .snapshot import Probes, Snapshot, gather
from .terms.base import Term
from .units import Units

_PLAUSIBLE_SIZES = (2e-10, 1e-2)  # metres


class Magnet:
    """A sample: its mesh, sublattices, terms, state and time.

    All ranks must make every call, and all get the same numbers. Where a method takes a `region`, that is a
    region's name or number, or a list of them.

    Args:
        mesh: A mesh from `meshes`, or a plain DOLFINx mesh of tetrahedra.
        length_unit: The length of one mesh unit in metres.
        sublattices: One for a ferromagnet, two for an antiferromagnet or ferrimagnet, or more.
        terms: Energies and torques.
        regions: The magnetic regions, if the mesh has others.
        pinned: Regions, or a function of position that is true at some vertices, where m keeps its value.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        length_unit: float,
        sublattices: Sequence[Sublattice],
        terms: Iterable[Term] = (),
        *,
        regions: Regions | None = None,
        pinned: Regions | Callable[[np.ndarray], Any] | None = None,
    ) -> None:
        self._build(mesh, Units(positive("length_unit", length_unit), si=True), sublattices, terms, regions, pinned)

    def _build(
        self,
        mesh: dolfinx.mesh.Mesh,
        units: Units,
        sublattices: Sequence[Sublattice],
        terms: Iterable[Term],
        regions: Regions | None,
        pinned: Regions | Callable[[np.ndarray], Any] | None,
    ) -> None:
        if not (
            isinstance(sublattices, Sequence) and sublattices and all(isinstance(s, Sublattice) for s in sublattices)
        ):
            raise TypeError(
                f"sublattices = {sublattices!r} must be a list of Sublattice, such as 2 * [Sublattice(...)]."
            )
        if isinstance(terms, Term):
            raise TypeError(f"terms = {terms!r} must be a list of terms. Put it in square brackets.")
        mesh = as_mesh(mesh) if regions is None else as_mesh(mesh)._limited_to(regions)
        if mesh.comm.size == MPI.COMM_WORLD.size > 1:
            parallel.abort_on_lone_errors()
        extent = np.ptp(mesh.bounds(), axis=0).max()
        if units.si and not _PLAUSIBLE_SIZES[0] <= extent * units.length <= _PLAUSIBLE_SIZES[1]:
            raise ValueError(
                f"With length_unit = {units.length:g} the mesh, which spans {extent:g}, is {extent * units.length:g} m "
                "across. Give the length of one mesh unit in metres: 1e-9 for nanometres, or 1 for metres."
            )
        self._sublattices = tuple(sublattices)
        self._sample = Sample(mesh, sublattices, units, pinned)
        self._space, self._model = self._sample._space, Model(self._sample, ())
        self._m = tuple(dolfinx.fem.Function(self._space.V, name=f"m{i + 1}") for i in range(len(sublattices)))
        self._time, self._warned, self._warned_of_angle = 0.0, False, False
        self._history = ""  # a digest of the calls that made the state
        self._time_is_stale = False  # whether a state was set after the time last was
        self._mesh_summary = _summarize(mesh, units)
        self.add(*terms)

    @property
    def mesh(self) -> Mesh:
        """The mesh of the magnetic regions."""
        return self._sample.mesh

    @property
    def comm(self) -> MPI.Comm:
        """The ranks that share the magnet."""
        return self._space.comm

    @property
    def length_unit(self) -> float:
        """The length of one mesh unit in metres."""
        return self._sample._units.length

    @property
    def sublattices(self) -> tuple[Sublattice, ...]:
        """The sublattices as they were given."""
        return self._sublattices

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms, in the order in which they were added."""
        return tuple({id(part.term): part.term for part in self._model.parts}.values())

    @property
    def m(self) -> tuple[dolfinx.fem.Function, ...]:
        """The state: one function in a vector P1 space for each sublattice."""
        return self._m

    @property
    def time(self) -> float:
        """The time in seconds. `evolve` advances it, `minimize` does not, and it may be set."""
        return self._time

    @time.setter
    def time(self, value: float) -> None:
        self._time, self._time_is_stale = finite("time", value), False

    def add(self, *terms: Term) -> None:
        """Add terms. Their coefficients are read now: to change one, remove the term and add another."""
        if len({id(term) for term in (*self.terms, *terms)}) < len(self.terms) + len(terms):
            raise ValueError("The same term was added twice, which would double it. Add it once.")
        parts = [part for term in terms for part in discretize(term, self._sample)]
        self._set_parts([*self._model.parts, *parts])

    def remove(self, term: Term) -> None:
        """Remove a term that was added."""
        if not any(term is own for own in self.terms):
            raise ValueError(f"{term!r} is not a term of this magnet. Give one of the objects in magnet.terms.")
        self._set_parts([part for part in self._model.parts if part.term is not term])

    def _set_parts(self, parts: Sequence[Part]) -> None:
        self._model = Model(self._sample, parts)
        self._lengths = characteristic_lengths(self._sample, self.terms)
        if not self._warned and (message := coarseness(self._sample, self._lengths)):
            self._warned = True
            parallel.warn(self.comm, message)

    def set_m(self, *states: ArrayLike | dolfinx.fem.Function | Callable[[np.ndarray], Any]) -> None:
        """Set and normalise the state.

        Give for each sublattice a vector, a DOLFINx function on this mesh, or a function from a (3, n) array
        of positions to a (3, n) array.
        """
        if len(states) != len(self.m):
            raise ValueError(
                f"set_m got {len(states)} value(s) for {len(self.m)} sublattice(s). Give one for each, "
                f"as in set_m(*states.uniform((0, 0, 1), sublattices={len(self.m)}))."
            )
        m = np.stack([self._nodal(state, f"m{index + 1}") for index, state in enumerate(states)], axis=1)
        with parallel.collective(self.comm):
            largest = np.abs(m).max(axis=2, keepdims=True)
            for vertex, index, _ in np.argwhere(~(np.isfinite(largest) & (largest > 0)))[:1]:
                raise ValueError(
                    f"m{index + 1} is {m[vertex, index]} at {self._space.points[vertex]}, which has no direction. "
                    "Give a finite vector that is not zero at every vertex."
                )
        self._store(self._model.normalized(np.ascontiguousarray(m / largest)))
        computed = any(isinstance(state, dolfinx.fem.Function) for state in states)
        self._history = "loaded" if computed else str((self.mean_m().round(9) + 0.0).tolist())
        self._time_is_stale = self._time != 0

    def _nodal(self, state: Any, name: str) -> np.ndarray:
        space = self._space
        if isinstance(state, dolfinx.fem.Function):
            if state.function_space.mesh._cpp_object is not self.mesh._cpp_object or state.ufl_shape != (3,):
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

    def _state(self) -> np.ndarray:
        m = self._space.read(self.m)
        with np.errstate(divide="ignore"):
            if not np.isfinite(parallel.largest(self.comm, np.abs(np.log(np.einsum("ilc,ilc->il", m, m))))):
                raise ValueError("The magnet has no state, or m is zero or NaN somewhere. Call set_m first.")
        return m

    def _has_state(self) -> bool:
        return parallel.anywhere(self.comm, self._space.read(self.m))

    def _store(self, m: np.ndarray) -> None:
        self._space.write(m, self.m)

    def _cells(self, region: Regions | None) -> np.ndarray | None:
        return None if region is None else self.mesh._cells_in(region)

    def normalize(self) -> None:
        """Give m unit length at the vertices. The paper's schemes let it grow."""
        self._store(self._model.normalized(self._state()))

    def energy(self, region: Regions | None = None) -> float:
        """The energy in joules."""
        return float(sum(self.energies(region).values()))

    def energies(self, region: Regions | None = None) -> dict[str, float]:
        """The energy of each term in joules."""
        return self._model.energies(self._state(), self.time, self._cells(region))

    def projected_energy(self) -> float:
        """The energy that the state would have if it were normalised."""
        return float(sum(self._model.energies(self._model.normalized(self._state()), self.time).values()))

    def mean_m(self, region: Regions | None = None) -> np.ndarray:
        """The volume mean of m, with one row for each sublattice."""
        return observables.means(self._sample, self._state(), self._cells(region))[0]

    def mean_magnetization(self, region: Regions | None = None) -> np.ndarray:
        """The volume mean of the total magnetisation Σ Mₛm, in A/m."""
        return observables.means(self._sample, self._state(), self._cells(region))[1].sum(axis=0)

    def mean_neel(self, region: Regions | None = None) -> np.ndarray:
        """The Néel vector ⟨M₁m₁ − M₂m₂⟩/⟨M₁ + M₂⟩."""
        return observables.neel(*observables.means(self._sample, self._state(), self._cells(region))[1:])

    def max_torque(self) -> float:
        """The largest |m × B| at a vertex that is not pinned, in tesla. Torques count, and noise does not."""
        return self._model.torque(self._state(), self.time)

    def max_angle(self, region: Regions | None = None) -> float:
        """The largest angle between m at the two ends of an edge, in radians, unless both are pinned.

        It shows how well the mesh resolves the state: errors go as its square.
        """
        angles, cells = observables.cell_angles(self._sample, self._state()), self._cells(region)
        return parallel.largest(self.comm, angles if cells is None else angles[cells[: len(angles)]])

    def effective_field(self) -> tuple[dolfinx.fem.Function, ...]:
        """B = −δE/(Mₛ δm) for each sublattice, in tesla, with the fields of the torques."""
        fields = tuple(dolfinx.fem.Function(self._space.V, name=f"B{i + 1}") for i in range(len(self.m)))
        self._space.write(-self._model.gradient(self._state(), self.time) / self._sample._moment[..., None], fields)
        return fields

    def constraint_errors(self) -> observables.ConstraintErrors:
        """The paper's two measures of how far m is from unit length, as `l1` and `linf`."""
        return observables.constraint_errors(self._sample, self._state())

    def topological_charge(
        self, region: Regions | None = None, *, sublattice: int = 0, normal: ArrayLike = (0, 0, 1)
    ) -> float:
        """(1/4π) ∫ m·(∂ₓm × ∂ᵧm) dx dy in the planes across `normal`, averaged over the thickness."""
        if whole("sublattice", sublattice, 0) >= len(self.m):
            raise ValueError(f"sublattice = {sublattice} must be below {len(self.m)}, since they count from 0.")
        self._store(self._state())
        local = self.m[sublattice].x.array.reshape(-1, 3)
        return observables.topological_charge(self._sample, local, direction("normal", normal), self._cells(region))

    def probe(self, points: ArrayLike) -> np.ndarray:
        """m at one point, of shape (sublattices, 3), or at a list of points, of shape (points, sublattices, 3)."""
        values = Probes(self._sample, points)(self._state())
        return values[0] if np.ndim(points) == 1 else values

    def snapshot(self) -> Snapshot:
        """The whole state as NumPy arrays, on every rank. The vertices are in the mesh's original order."""
        return self.comm.bcast(gather(self._sample, self._state(), self.time))

    def __str__(self) -> str:
        """Needs no communication, so one rank may print it alone."""
        units = self._sample._units
        lines = [
            f"Magnet with {len(self.m)} sublattice(s) on {self.comm.size} rank(s)",
            f"time: {units.show(self.time, 'time')}",
            *self._mesh_summary,
            "terms: " + (", ".join(self._model.named) or "none"),
        ]
        for name, length in self._lengths.items():
            verdict = "" if length.resolved else ", which the mesh does not resolve"
            lines.append(f"{name}: {units.show(length.shortest * units.length, 'length')}{verdict}")
        return "\n  ".join(lines)


def _summarize(mesh: Mesh, units: Units) -> list[str]:
    sizes = parallel.smallest(mesh.comm, mesh._cell_sizes), parallel.largest(mesh.comm, mesh._cell_sizes)
    box = " x ".join(f"{side:.4g}" for side in np.ptp(mesh.bounds(), axis=0))
    regions = [repr(name) for name in mesh.regions if mesh._labels_of(name) & mesh._all_labels]
    return [
        f"mesh: {mesh.num_vertices} vertices, {mesh.num_cells} tetrahedra of size {sizes[0]:.3g} to {sizes[1]:.3g}",
        f"extent: {box}, " + (f"in units of {units.length:g} m" if units.si else "dimensionless"),
        "regions: " + (", ".join(regions) or "none"),
    ]
