"""Reads triangulated surfaces. meshio's STL reader fails on text that Windows tools save, so that one is here."""

import re
from pathlib import Path

import numpy as np

from ..plumbing.errors import Truncated, Unsupported, unreadable
from ..plumbing.text import decode
from .raw_mesh import RawMesh, groups_of

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def _stl_corners(data: bytes) -> np.ndarray:
    count, room = int.from_bytes(data[80:84], "little"), (len(data) - 84) / _RECORD.itemsize
    text = "" if count == room else decode(data)
    if not re.search(r"(?i)\bfacet\s+normal\b", text):  # a binary file's header may begin with "solid" too
        if count > room:
            raise Truncated(f"it holds {max(int(room), 0)} of its {count} triangles")
        return np.frombuffer(data, _RECORD, count, 84)["corners"].astype(float)
    if not re.search(r"(?i)\bend\s*solid\b.*\s*\Z", text.rstrip("\0\x1a")):
        raise Truncated("it does not end with endsolid")
    corners = re.findall(
        r"(?im)(?:^|\s)vertex\s+(\S+)\s+(\S+)\s+(\S+)", re.sub(r"(?im)^\s*(end)?solid\b.*", "", text).replace(",", ".")
    )
    if len(corners) != 3 * len(re.findall(r"(?i)\bend\s*loop\b", text)):
        raise Unsupported("some of its facets are no triangles. Export it again")
    return np.array(corners, dtype=float).reshape(-1, 3, 3)


def _by_meshio(path: Path) -> RawMesh:
    import meshio

    try:
        mesh = meshio.read(path, "gmsh" if path.suffix.lower() == ".msh" else None)
    except SystemExit:  # how meshio says that no reader took the file
        raise ValueError("meshio cannot read it") from None
    if others := {block.type for block in mesh.cells if block.dim >= 2 and not block.type.startswith("triangle")}:
        raise Unsupported(f"it has cells of type {', '.join(sorted(others))}. Save it with triangles alone")
    blocks = [number for number, block in enumerate(mesh.cells) if block.dim == 2]
    raw = RawMesh(mesh.points, np.concatenate([np.zeros((0, 3), int), *(mesh.cells[k].data[:, :3] for k in blocks)]))
    if tags := mesh.cell_data.get("gmsh:physical"):
        names = {int(number): name for name, (number, dim) in mesh.field_data.items() if dim == 2}
        raw.groups = groups_of(np.concatenate([tags[k] for k in blocks]), names)
    return raw


def read(path: Path) -> RawMesh:
    """In an STL file's mesh each triangle has corners of its own."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no surface file {path} (looked for {path.absolute()}).")
    try:
        if path.suffix.lower() != ".stl":
            return _by_meshio(path)
        points = _stl_corners(path.read_bytes()).reshape(-1, 3)
        return RawMesh(points, np.arange(len(points)).reshape(-1, 3))
    except (PermissionError, MemoryError):
        raise
    except Exception as error:
        raise unreadable(path, f"a {path.suffix} surface", error) from error
