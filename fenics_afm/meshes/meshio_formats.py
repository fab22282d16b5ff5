"""The formats that meshio reads: MSH 2, VTK, VTU, XDMF and MED."""

import importlib
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

import numpy as np

from .mesh import Region
from .raw import RawMesh, groups_of

_TAG_NAMES = ("gmsh:physical", "cell_tags", "region", "regions", "material", "materialid", "cellentityids", "medit:ref")
_MOST_TAGS = 1000  # an unknown array with more values numbers the cells, not regions


def _is_tetrahedron(block: Any) -> bool:
    return "tetra" in block.type.lower()


def _tags(mesh: Any, wanted: str | None) -> np.ndarray | None:
    arrays = {
        name: np.concatenate([values for block, values in zip(mesh.cells, data, strict=True) if _is_tetrahedron(block)])
        for name, data in mesh.cell_data.items()
        if name != "gmsh:geometrical"
    }
    tags = {name: a.ravel() for name, a in arrays.items() if a.size == len(a) and np.array_equal(a, np.round(a))}
    if wanted is not None:
        if wanted not in tags:
            raise NotImplementedError(f"it has no whole-numbered cell data {wanted!r}. Choose tags from {list(tags)}")
        return tags[wanted]
    usual = [array for known in _TAG_NAMES for name, array in tags.items() if name.lower() == known]
    others = [array for array in tags.values() if not usual and len(np.unique(array)) <= _MOST_TAGS]
    return usual[0] if usual else others[0] if len(others) == 1 else None


def _to_raw(mesh: Any, tags: str | None) -> RawMesh:
    blocks = [block for block in mesh.cells if _is_tetrahedron(block)]
    others = [block.type for block in mesh.cells if block.dim == 3 and not _is_tetrahedron(block)]
    cells = np.concatenate([np.zeros((0, 4), dtype=np.int64), *(b.data[:, :4].astype(np.int64) for b in blocks)])
    groups: dict[Region, np.ndarray] = {}
    if blocks and (numbers := _tags(mesh, tags)) is not None:
        named = {name: np.ravel(value) for name, value in mesh.field_data.items()}
        groups = groups_of(numbers, {int(v[0]): name for name, v in named.items() if len(v) == 2 and v[1] == 3})
        if "gmsh:physical" in mesh.cell_data:
            groups.pop(0, None)  # Gmsh's mark for no group
        # A MED family is the cells that are in the same groups.
        families = getattr(mesh, "cell_tags", {})
        for name in {name for names in families.values() for name in names}:
            groups[name] = np.flatnonzero(np.isin(numbers, [key for key, names in families.items() if name in names]))
        groups = {key: rows for key, rows in groups.items() if not families or isinstance(key, str)}
    return RawMesh(
        np.asarray(mesh.points, dtype=float), cells, groups, others, any(b.data.shape[1] > 4 for b in blocks)
    )


def read(path: Path, kind: str, tags: str | None = None) -> RawMesh:
    # meshio.read would end the process on a bad file.
    return _to_raw(importlib.import_module(f"meshio.{kind}").read(str(path)), tags)


def read_xdmf(path: Path, tags: str | None) -> RawMesh:
    """meshio reads one grid. DOLFINx writes its cell tags as more grids, which list their cells again."""
    from meshio.xdmf.main import XdmfReader

    root = ET.parse(path).getroot()
    geometry = root.find(".//Geometry")
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if geometry is None or not grids or root.get("Version", "3").startswith("2"):
        return read(path, "xdmf", tags)

    def load(grid: ET.Element) -> Any:
        single = ET.Element("Xdmf")
        parts = [geometry, *grid.findall("Topology"), *grid.findall("Attribute[@Center='Cell']")]
        parts += [note for note in grid.findall("Information") if "<map" in (note.text or "")]
        ET.SubElement(ET.SubElement(single, "Domain"), "Grid").extend(parts)
        for topology in single.iter("Topology"):
            kind = topology.get("TopologyType", "")
            topology.attrib |= {"TopologyType": kind[0].upper() + kind[1:]} if kind else {}
        return XdmfReader(str(path)).read_xdmf3(single)

    own = [grid for grid in grids if grid.find("Geometry") in (None, geometry)]
    meshes = [load(grid) for grid in own]
    tagged = [mesh for mesh in meshes if mesh.cell_data and any(map(_is_tetrahedron, mesh.cells))]
    tagged = [mesh for mesh in tagged if tags in (None, *mesh.cell_data)]
    if len(tagged) != 1 or tagged[0] is meshes[0]:
        if len(tagged) > 1:
            names = [name for mesh in tagged for name in mesh.cell_data]
            raise NotImplementedError(f"it has several sets of cell tags. Choose one of {names} with tags=...")
        return _to_raw(meshes[0], tags)
    raw, marked = _to_raw(meshes[0], None), _to_raw(tagged[0], tags)
    raw.groups = {name: rows + len(raw.cells) for name, rows in marked.groups.items()}
    raw.cells = np.concatenate([raw.cells, marked.cells])
    return raw
