"""Exchange across an interface or a spacer."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..discretization.body import Body
from ..discretization.coefficients import Coefficient
from ..discretization.forms import Contribution
from ..discretization.operator import Operator
from ..formats.raw_mesh import rows_of
from ..meshes.cuts import Contact
from ..meshes.domain import Regions
from ..meshes.mesh import Mesh
from ..plumbing import parallel
from ..plumbing.descriptions import recorded_as
from ..waveforms import Envelope
from .base import Term


@recorded_as("InterlayerExchange")
@dataclass(frozen=True)
class InterlayerExchange(Term):
    """−J₁ m·m′ − J₂(m·m′)² + D·(m × m′) for each area, where m is in the first region and m′ in the second.

    The regions may touch, and m then jumps there. Or they face each other across a gap, whose two meshes need not
    match. What faces nothing is not coupled.

    Args:
        first, second: Each a region, or a list of them.
        J1, J2: In J/m². A negative J₁ favours antiparallel layers, and a negative J₂ a right angle.
        D: A vector in J/m². Coefficients that vary are read on the first side.
        sublattices: The one that is coupled on each side, such as (0, 1), or a list of such pairs. By default each
            is coupled to itself, where both sides have it.
        envelope: A function of time that multiplies the term.
    """

    first: Regions
    second: Regions
    J1: Coefficient = 0.0
    J2: Coefficient = 0.0
    D: Coefficient = (0.0, 0.0, 0.0)
    _: KW_ONLY
    sublattices: Sequence[Any] | None = None
    envelope: Envelope | None = None

    @staticmethod
    def between_grains(
        J1: Coefficient, J2: Coefficient = 0.0, *, envelope: Envelope | None = None
    ) -> "InterlayerExchange":
        """In place of the full exchange at every boundary between the grains of `meshes.with_grains`.

        A boundary follows the cells, but counts with the area of the flat face that it stands for.
        """
        return _BetweenGrains((), (), J1, J2, envelope=envelope)

    def _contacts(self, mesh: Mesh) -> Sequence[Contact]:
        def listed(regions: Regions) -> tuple:
            return tuple(regions) if isinstance(regions, Iterable) and not isinstance(regions, str) else (regions,)

        return [Contact((listed(self.first), listed(self.second)))]

    def _pairs(self, count: int) -> list[list[int]]:
        if self.sublattices is None:
            return [[index, index] for index in range(count)]
        pairs = np.atleast_2d(np.array(self.sublattices, dtype=object))
        if pairs.shape[1:] != (2,) or not all(np.ndim(own) == 0 and own in range(count) for own in pairs.flat):
            raise ValueError(
                f"sublattices = {self.sublattices!r} must be a pair such as (0, 0), or a list of pairs, of numbers "
                f"from 0 to {count - 1}."
            )
        return pairs.astype(int).tolist()

    def _discretize(self, body: Body) -> Contribution:
        coupling = _Coupling(body, self, self._contacts(body.mesh)[0], self._pairs(body.count))
        nonlinear = parallel.anywhere(body.comm, coupling.biquadratic)
        return Contribution(
            coupling.matrix(),
            actions=[coupling.add] * nonlinear,
            action_jacobian=coupling.jacobian if nonlinear else None,
            energy=coupling.energy,
            regional_energy=coupling.energy,
            nodal_energies=coupling.nodal_energies,
        )


@recorded_as("BetweenGrains")
@dataclass(frozen=True)
class _BetweenGrains(InterlayerExchange):
    name = "intergrain_exchange"

    def _contacts(self, mesh: Mesh) -> Sequence[Contact]:
        if not mesh.grains:
            raise ValueError("The mesh has no grains. meshes.with_grains adds some.")
        return [Contact(tuple((grain,) for grain in mesh.grains), grains=True)]


class _Coupling:
    """Each link is held twice, by the rank of either end. An end is a row times the sublattices, plus its own."""

    def __init__(self, body: Body, term: InterlayerExchange, contact: Contact, pairs: list[list[int]]) -> None:
        self._body, self._space, links, count = body, body.space, body.layout.links[contact], body.count
        space, untied = body.space, body.space.untied

        def whole(own: np.ndarray) -> np.ndarray:
            return parallel.whole(body.comm, own)

        values = body.shared(term.J1, "J1"), body.shared(term.J2, "J2"), *body.shared(term.D, "D", (3,)).T
        # A number stays one to the last digit, so that the operator's parts share their matrix.
        at_first = [whole(untied.lump(own) / untied.weights)[links.first] if own.ndim else own for own in values]
        strengths = np.column_stack([own * links.areas * body.units.length**2 for own in at_first])
        rows, present = whole(space.corner_numbers[: untied.size]), whole(body.vertex_Ms > 0)
        ends, chosen = [], []
        for a, b in pairs:
            chosen.append(np.flatnonzero(present[links.first, a] & present[links.second, b]))
            ends.append(count * rows[np.array([links.first, links.second])[:, chosen[-1]]] + [[a], [b]])
        if not any(map(len, chosen)):
            raise ValueError(
                f"The sublattices {pairs} do not exist on both sides of {term.name}. Choose others with sublattices=..."
            )
        (first, second), strengths = np.hstack(ends), strengths[np.concatenate(chosen)]
        own, other = np.append(first, second), np.append(second, first)
        strengths = np.vstack([strengths, strengths * (1, 1, -1, -1, -1)])
        low, high = space.index_map.local_range
        mine = (count * low <= own) & (own < count * high)
        self._own = own[mine] - count * low
        self._other = count * rows_of(space.global_columns, other[mine] // count) + other[mine] % count
        self._bilinear, self.biquadratic, self._chiral = (
            -strengths[mine, 0],
            -2 * strengths[mine, 1],
            strengths[mine, 2:],
        )
        columns = len(space.global_columns)
        keys = space.rows().astype(np.int64) * columns + space.indices
        self._entries = rows_of(keys, self._own // count * columns + self._other // count)
        self._blocks = sorted({(a, b) for pair in pairs for a, b in (pair, pair[::-1])})

    def _operator(self, across: np.ndarray, on_diagonal: np.ndarray | None = None) -> Operator:
        """From a 3 x 3 block for each link."""
        space, count = self._space, self._body.count
        rows, columns = self._own % count, self._other % count

        def entries(block: tuple[int, int], diagonal: bool) -> tuple[tuple[int, int], np.ndarray]:
            values, chosen = (
                np.zeros((len(space.indices), 3, 3)),
                (rows == block[0]) & (diagonal | (columns == block[1])),
            )
            if diagonal and on_diagonal is not None:
                np.add.at(values, space.diagonal[self._own[chosen] // count], on_diagonal[chosen])
            else:
                np.add.at(values, self._entries[chosen], across[chosen])
            return block, values

        wanted = [(block, False) for block in self._blocks]
        wanted += [((row, row), True) for row in sorted({row for row, _ in self._blocks}) if on_diagonal is not None]
        return self._body.assembler.from_entries(entries(*each) for each in wanted)

    def matrix(self) -> Operator:
        return self._operator(self._bilinear[:, None, None] * np.eye(3) - np.cross(np.eye(3), self._chiral[:, None]))

    def _ends(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        vectors = self._space.with_halo(m).reshape(-1, 3)
        a, b = vectors[self._own], vectors[self._other]
        return a, b, (a * b).sum(axis=1)

    def add(self, m: np.ndarray, factor: float, out: np.ndarray) -> None:
        space = self._space
        space.kernels.biquadratic(
            len(self._own), self._own, self._other, self.biquadratic, space.with_halo(m), factor, out
        )

    def jacobian(self, m: np.ndarray) -> Operator:
        (a, b, cosines), weights = self._ends(m), self.biquadratic[:, None, None]
        across = b[:, :, None] * a[:, None] + cosines[:, None, None] * np.eye(3)
        return self._operator(weights * across, weights * b[:, :, None] * b[:, None])

    def nodal_energies(self, m: np.ndarray) -> np.ndarray:
        """Half of a link's energy lies at each end."""
        space, (a, b, cosines) = self._space, self._ends(m)
        energies = (self._bilinear + self.biquadratic / 2 * cosines) * cosines + (self._chiral * np.cross(a, b)).sum(
            axis=1
        )
        return np.bincount(self._own // self._body.count, energies / 2, space.size)

    def energy(self, m: np.ndarray, cells: np.ndarray | None = None) -> float:
        space = self._space
        shares = np.ones(space.size) if cells is None else space.lump(1.0 * cells) / space.weights
        return space.dot(self.nodal_energies(m), shares)
