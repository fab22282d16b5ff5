"""How a magnet's vertices are tied and linked, and which facets are its true surface."""

from collections.abc import Sequence
from functools import cached_property

import dolfinx
import numpy as np

from ..meshes.cuts import Contact
from ..meshes.domain import Domain
from ..meshes.geometry import distinct, places
from ..plumbing import parallel
from .boundary import Facets, exterior_facets
from .links import Links, find_links
from .periodic import Periodicity
from .space import Space
from .tied_space import TiedSpace, pairs_within
from .uniform import Uniformity


class Layout:
    """The mesh has been cut at the contacts.

    Attributes:
        space: That of m. Its pattern includes the links.
    """

    def __init__(
        self, domain: Domain, uniform: str | None, periodicity: Periodicity, contacts: Sequence[Contact]
    ) -> None:
        self._untied, self._comm = Space(domain), parallel.lasting(domain.comm)
        self.periodicity, self.uniformity = periodicity, Uniformity(uniform, self._untied)
        sides = {contact: contact.side_of(domain) for contact in contacts}
        self._seams = periodicity.seams(self._untied)
        self.links = {contact: self._links(contact, side) for contact, side in sides.items()}
        self.space = self._tied(
            [self.uniformity.ties, self._seams.ties(list(sides.values()))], list(self.links.values())
        )

    def _tied(self, ties: list[np.ndarray], links: Sequence[Links] = ()) -> Space:
        pairs = np.concatenate(ties)
        if not links and not parallel.anywhere(self._comm, len(pairs)):
            return self._untied
        return TiedSpace(self._untied, pairs, [(own.first, own.second) for own in links])

    @cached_property
    def _exterior(self) -> Facets:
        return exterior_facets(self._untied.mesh, self._untied.V.dofmap.list, self._untied.local_points)

    @cached_property
    def _boundary(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The corners, their numbers and the label of the exterior facets of all ranks."""
        space, facets = self._untied, self._exterior
        own = (
            space.local_points[facets.triangles],
            space.corner_numbers[facets.triangles],
            space.domain.labels[facets.cells],
        )
        corners, numbers, labels = (parallel.whole(self._comm, each) for each in own)
        return corners, numbers, labels

    def _links(self, contact: Contact, side: np.ndarray) -> Links:
        corners, numbers, labels = self._boundary
        order = np.lexsort((labels, *np.sort(corners, axis=1).sum(axis=1).T))  # the same on any number of ranks
        moved = self.periodicity.facets_wrapped(corners)
        links = parallel.from_root(
            self._comm, lambda: find_links(moved[order], numbers[order], side[labels[order]], contact.grains)
        )
        if len(links.areas):
            return links
        if contact.grains:
            raise ValueError("No two grains of the magnet touch. Make the grains smaller, or the sample larger.")
        raise ValueError(
            f"The regions {list(contact.sides[0])} and {list(contact.sides[1])} neither touch nor face each other, so "
            "there is nothing to couple. If a spacer is meshed between them, leave it out with regions=..."
        )

    @cached_property
    def _places(self) -> np.ndarray:
        return places(self._boundary[0], 1e-9 * self._untied.domain.extent)

    @cached_property
    def continuous_space(self) -> Space:
        """For a field that repeats with the magnet, but is free along the ties of m and does not jump at contacts."""
        if not self.links:
            return self._tied([self._seams.ties()]) if self.uniformity.name else self.space
        twins = pairs_within(self._places.ravel(), self._boundary[1].ravel())
        return self._tied([self._seams.ties(), twins[: len(twins) * (self._comm.rank == 0)]])

    @cached_property
    def surface(self) -> Facets:
        """The boundary, less the faces across which the magnet goes on."""
        facets = self._exterior
        inner = self._seams.hold(self._untied.corner_numbers[facets.triangles])
        if self.links:
            same, first = distinct(*np.sort(self._places, axis=1).T), self._comm.exscan(len(inner)) or 0
            inner |= np.bincount(same)[same[first : first + len(inner)]] > 1
        return facets[~inner]

    @cached_property
    def surface_tags(self) -> dolfinx.mesh.MeshTags | None:
        """1 on the `surface`, or None if that is the whole boundary."""
        if not (self.periodicity.axes or self.links):
            return None
        numbers = self.surface.numbers
        return dolfinx.mesh.meshtags(self._untied.mesh, 2, numbers, np.ones(len(numbers), dtype=np.int32))
