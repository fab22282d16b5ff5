"""Finds which vertices face each other across a contact, and over what area.

Each vertex owns the part of its facets that is nearest to it in barycentric terms. A link's area is the overlap of two
such parts, seen along the normal. So matching meshes link each vertex to its twin alone, and in others each vertex has
its own share of the area, which keeps a uniform state free of false torques.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..meshes.geometry import area_vectors, connected, distinct

_CANDIDATES = 24  # the nearest facets, among which those opposite are sought
_OPPOSED = -0.7  # the cosine between normals that face each other
_CONTACT = 0.25  # of a facet's size. Curved surfaces that touch cut through each other's facets
_CHUNK = 4000  # facets


@dataclass(frozen=True)
class Links:
    """On every rank. `first` and `second` are global numbers of the mesh's vertices, and areas are in mesh units."""

    first: np.ndarray
    second: np.ndarray
    areas: np.ndarray


def _samples(n: int = 3) -> np.ndarray:
    """Barycentric points that stand for equal areas, none of them on the border between two corners' parts."""
    centres = [(i + s, j + s) for s in (1 / 3, 2 / 3) for i in range(n) for j in range(n) if i + j + 2 * s < n]
    sixth = (
        np.array([(n - a - b, a, b) for a, b in centres]) / n @ np.array([[1, 0, 0], [1 / 2, 1 / 2, 0], 3 * [1 / 3]])
    )
    return np.concatenate([sixth[:, order] for order in permutations(range(3))])


def _overlaps(
    corners: np.ndarray, side: np.ndarray, own: np.ndarray, others: np.ndarray, touching: bool
) -> list[np.ndarray]:
    """For each point of the `own` facets that faces one of the `others`: both facets, their corners, and an area."""
    from scipy.spatial import KDTree

    vectors, samples = area_vectors(corners), _samples()
    areas, centres = np.linalg.norm(vectors, axis=1), corners.mean(axis=1)
    normals, tree, found = vectors / areas[:, None], KDTree(centres[others]), []
    for chunk in np.array_split(own, len(own) // _CHUNK + 1):
        b = others[tree.query(centres[chunk], range(1, min(_CANDIDATES, len(others)) + 1))[1]]
        a = np.broadcast_to(chunk[:, None], b.shape)
        opposed = (side[a] != side[b]) & ((normals[a] * normals[b]).sum(axis=2) < _OPPOSED)
        a, b = a[opposed], b[opposed]
        # Each corner of a, as two steps along the sides of b, less a distance along its own normal.
        frame = np.stack([corners[b, 1] - corners[b, 0], corners[b, 2] - corners[b, 0], -normals[a]], axis=2)
        steps = np.linalg.solve(frame, (corners[a] - corners[b, :1]).transpose(0, 2, 1))
        places = np.concatenate([1 - steps[:, :2].sum(axis=1, keepdims=True), steps], axis=1)
        near = (places[:, :3].max(axis=2) > 1e-6).all(axis=1)
        a, b, places = a[near], b[near], places[near] @ samples.T
        gaps = places[:, 3] / (_CONTACT * np.sqrt(np.maximum(areas[a], areas[b])))[:, None]
        hit = (places[:, :3].min(axis=1) > -1e-9) & (gaps > -1) & (gaps < (0.01 if touching else np.inf))
        pair, sample = np.nonzero(hit)
        nearest = np.argsort(places[pair, 3, sample], kind="stable")
        nearest = nearest[np.unique((a[pair] * len(samples) + sample)[nearest], return_index=True)[1]]
        pair, sample = pair[nearest], sample[nearest]
        a, b = a[pair], b[pair]
        # Each overlap is found from both sides. The smaller facet has the finer points, so it counts.
        share = np.where(np.isclose(areas[a], areas[b], 1e-4, 0), 0.5, areas[a] < areas[b])
        ends = samples.argmax(axis=1)[sample], places[pair, :3, sample].argmax(axis=1)
        found.append((a, b, *ends, share * areas[a] / len(samples)))
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def _flattening(corners: np.ndarray, numbers: np.ndarray, pairs: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """For each piece of a boundary, its face's true area over that of the staircase that stands for it."""
    nodes = distinct(np.repeat(pairs[:, None], 3, axis=1), numbers)
    face = connected(nodes.max() + 1, np.tile(nodes[:, 0], 2), nodes[:, 1:].T.ravel())[nodes[:, 0]]
    vectors = area_vectors(corners)
    vectors *= (areas / np.linalg.norm(vectors, axis=1))[:, None]
    return (np.linalg.norm([np.bincount(face, x) for x in vectors.T], axis=0) / np.bincount(face, areas))[face]


def find_links(corners: np.ndarray, numbers: np.ndarray, side: np.ndarray, grains: bool) -> Links:
    """From the boundary's facets, each with its corners' places and numbers, and its side of the contact or -1."""
    if grains:
        found = [_overlaps(corners, side, np.flatnonzero(side >= 0), np.flatnonzero(side >= 0), touching=True)]
    else:
        both = np.flatnonzero(side == 0), np.flatnonzero(side == 1)
        found = [
            _overlaps(corners, side, own, others, touching=False)
            for own, others in permutations(both)
            if all(map(len, both))
        ]
    if not any(own[-1].any() for own in found):
        return Links(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    a, b, at_a, at_b, areas = (column[columns[-1] > 0] for column in columns)
    swap = side[a] > side[b]
    (a, b), (at_a, at_b) = np.where(swap, (b, a), (a, b)), np.where(swap, (at_b, at_a), (at_a, at_b))
    if grains:
        _, one, piece = np.unique(distinct(a, b), return_index=True, return_inverse=True)
        pairs = distinct(side[a[one]], side[b[one]])
        areas = areas * _flattening(corners[a[one]], numbers[a[one]], pairs, np.bincount(piece, areas))[piece]
    first, second = numbers[a, at_a], numbers[b, at_b]
    _, one, link = np.unique(distinct(first, second), return_index=True, return_inverse=True)
    return Links(first[one], second[one], np.bincount(link, areas))
