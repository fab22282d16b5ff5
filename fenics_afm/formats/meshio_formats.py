"""The formats that meshio reads: MSH 2, VTK, XDMF, MED, Medit and AVS-UCD, with guards for what it would skip."""

import contextlib
import importlib
import io
import re
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

import numpy as np

from ..plumbing.errors import Truncated, Unsupported
from ..plumbing.text import decode
from .raw_mesh import RawMesh, Region, groups_of

_TAG_NAMES = ("gmsh:physical", "cell_tags", "region", "regions", "material", "materialid", "cellentityids", "medit:ref")
_FLAT_VTK_TYPES = {0, 2, 4, 6, 8}  # those that meshio skips and that have no volume
_MOST_TAGS = 1000  # an unknown array with more values numbers the cells, not regions


def _is_tetrahedron(block: Any) -> bool:
    return "tetra" in block.type.lower()


def _tags(mesh: Any, wanted: str | None) -> np.ndarray | None:
    arrays = {
        name: np.concatenate([values for block, values in zip(mesh.cells, data, strict=True) if _is_tetrahedron(block)])
        for name, data in mesh.cell_data.items()
        if name not in ("gmsh:geometrical", "vtkGhostType")
    }
    tags = {name: a.ravel() for name, a in arrays.items() if a.size == len(a) and np.array_equal(a, np.round(a))}
    if wanted is not None:
        if wanted not in tags:
            raise Unsupported(f"it has no whole-numbered cell data {wanted!r}. Choose tags from {list(tags)}")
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


def _load(path: Path, kind: str) -> Any:
    with contextlib.redirect_stderr(io.StringIO()) as said:
        mesh = importlib.import_module(f"meshio.{kind}").read(str(path))  # meshio.read would end the process
    words = " ".join(re.sub(r"\x1b\[[\d;]*m", "", said.getvalue()).split())
    if skipped := set(map(int, re.findall(r"cannot handle \(type (\d+)", words))) - _FLAT_VTK_TYPES:
        raise Unsupported(f"it has cells of VTK type {min(skipped)}. Apply ParaView's Tetrahedralize filter")
    if unknown := re.search(r"doesn't know Gmf((?:Tetra|Hexa|Prism|Pyram)\w*)", words):
        raise Unsupported(f"it has {unknown[1]}, which are not read. Export first-order tetrahedra")
    return mesh


def _joined(pieces: list[Any]) -> Any:
    """One mesh, in which a point that an earlier piece has is that piece's."""
    import meshio

    pieces = [piece for piece in pieces if piece.cells] or pieces[:1]
    if len(pieces) == 1:
        return pieces[0]
    points = np.concatenate([piece.points for piece in pieces]) + 0.0
    _, first, alike = np.unique(points, axis=0, return_index=True, return_inverse=True)
    earliest, blocks, start = first[alike.ravel()], [], 0
    for piece in pieces:
        rows = start + np.arange(len(piece.points))
        rows = np.where(earliest[rows] < start, earliest[rows], rows)
        blocks += [(block.type, rows[block.data]) for block in piece.cells]
        start += len(rows)
    names = [name for name in pieces[0].cell_data if all(name in piece.cell_data for piece in pieces)]
    data = {name: [values for piece in pieces for values in piece.cell_data[name]] for name in names}
    return meshio.Mesh(points, blocks, cell_data=data, field_data=pieces[0].field_data)


def read(path: Path, kind: str, tags: str | None = None) -> RawMesh:
    return _to_raw(_load(path, kind), tags)


def read_vtk(path: Path, tags: str | None, scratch: Path) -> RawMesh:
    data = path.read_bytes()
    binary = re.search(rb"(?im)^BINARY\s*$", data[:600])
    clean = scratch / "mesh.vtk"
    clean.write_bytes(data + b"\n" if binary else (decode(data).lstrip() + "\n").encode())
    return read(clean, "vtk", tags)


def _vtu_pieces(path: Path, scratch: Path) -> list[Any]:
    """meshio keeps only the last piece of a file, so it is given them one by one."""
    from meshio.vtu._vtu import _parse_raw_binary

    try:
        root = ET.parse(path).getroot()
    except ET.ParseError:
        if b"</AppendedData>" not in path.read_bytes():
            raise
        root = _parse_raw_binary(str(path))
    if root.get("type") == "PUnstructuredGrid":
        files = [path.parent / piece.attrib["Source"] for piece in root.iter("Piece")]
        if missing := [file for file in files if not file.is_file()]:
            raise Unsupported(f"its piece {missing[0]} is missing. Copy that file too")
        return [mesh for file in files for mesh in _vtu_pieces(file, scratch)]
    if (grid := root.find("UnstructuredGrid")) is None:
        raise Unsupported(f"it holds a {root.get('type')}. Apply ParaView's Tetrahedralize filter, and save a .vtu")
    root.attrib.pop("version", None)  # meshio refuses later ones, which differ only in ghost and higher-order cells
    pieces, meshes = [piece for piece in grid.findall("Piece") if int(piece.attrib["NumberOfCells"])], []
    for piece in pieces:
        grid[:] = [*grid.findall("FieldData"), piece]
        ET.ElementTree(root).write(scratch / "piece.vtu")
        meshes.append(_load(scratch / "piece.vtu", "vtu"))
    return meshes


def read_vtu(path: Path, tags: str | None, scratch: Path) -> RawMesh:
    pieces = _vtu_pieces(path, scratch)
    return _to_raw(_joined(pieces), tags) if pieces else RawMesh(np.zeros((0, 3)), np.zeros((0, 4), np.int64))


def read_medit(path: Path, scratch: Path) -> RawMesh:
    text = re.sub(r"#.*", "", decode(path.read_bytes()))
    if "MeshVersionFormatted" not in text:
        raise Unsupported("it is not a Medit mesh. Save it as Gmsh's .msh or as .vtu")
    if unknown := re.search(r"(?:Tetra|Hexa|Prism|Pyram)\w*[PQ]\d", text):
        raise Unsupported(f"it has {unknown[0]}, which are not read. Export first-order tetrahedra")
    # Only the sections that matter, laid out as meshio needs them and in double precision.
    words = re.split(r"\b([A-Z][A-Za-z]{2}\w*)\b", text)[1:]
    clean = "MeshVersionFormatted 2\n"
    for keyword, body in zip(words[::2], words[1::2], strict=True):
        if keyword in ("Dimension", "Vertices", "Tetrahedra", "Prisms", "Pyramids", "Hexahedra", "Hexaedra"):
            clean += "\n".join([keyword, *body.split(maxsplit=1), ""])
    if "End" not in words and "Tetrahedra" not in words:
        raise Truncated("it ends before any cells")
    (scratch / "mesh.mesh").write_text(clean)
    return read(scratch / "mesh.mesh", "medit")


def read_avs(text: str, scratch: Path) -> RawMesh:
    lines = [line for line in re.sub(r"#.*", "", text).lower().split("\n") if line.strip()]
    nodes, cells = map(int, lines[0].split()[:2])
    if len(lines) <= nodes + cells:
        raise Truncated(f"it announces {nodes} nodes and {cells} cells, but has {len(lines) - 1} lines")
    kinds = {line.split()[2] for line in lines[1 + nodes : 1 + nodes + cells]}
    if unknown := kinds - {"pt", "line", "tri", "quad", "tet", "pyr", "prism", "hex"}:
        raise Unsupported(f"it has cells of type {min(unknown)}. Export first-order tetrahedra")
    (scratch / "mesh.avs").write_text("\n".join([f"{nodes} {cells} 0 0 0", *lines[1:], ""]))
    return read(scratch / "mesh.avs", "avsucd")


def read_xdmf(path: Path, tags: str | None) -> RawMesh:
    """meshio reads one grid. DOLFINx writes its cell tags as more grids, which list their cells again."""
    from meshio.xdmf.main import XdmfReader

    root = ET.parse(path).getroot()
    for parent in root.iter():
        if parent.get("CollectionType", "").lower() == "temporal":
            parent[:] = parent.findall("Grid")[:1] or parent[:]  # later times show the same sample
        holds_grids = parent.tag == "Domain" or parent.get("GridType", "").lower() in ("collection", "tree")
        if holds_grids and any(child.tag.endswith("include") for child in parent):
            raise Unsupported("it includes grids from other files. Open it in ParaView and save a .vtu")
    geometry = root.find(".//Geometry")
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if geometry is None or not grids or (root.get("Version", "3").startswith("2") and len(grids) == 1):
        return read(path, "xdmf", tags)

    def load(grid: ET.Element) -> Any:
        single = ET.Element("Xdmf")
        parts = [*(grid.findall("Geometry") or [geometry]), *grid.findall("Topology")]
        parts += grid.findall("Attribute[@Center='Cell']")
        parts += [note for note in grid.findall("Information") if "<map" in (note.text or "")]
        ET.SubElement(ET.SubElement(single, "Domain"), "Grid").extend(parts)
        parts[0].attrib.setdefault("GeometryType", parts[0].attrib.pop("Type", "XYZ"))
        for topology in single.iter("Topology"):
            kind = topology.get("TopologyType", "")
            topology.attrib |= {"TopologyType": kind[0].upper() + kind[1:]} if kind else {}
        return XdmfReader(str(path)).read_xdmf3(single)

    collections = [grid for grid in root.iter("Grid") if grid.get("GridType", "").lower() in ("collection", "tree")]
    blocks = [grid for grid in grids if any(grid in c and len(c.findall("Grid")) > 1 for c in collections)]
    loaded = zip(grids, map(load, grids), strict=True)
    solids = [(grid, mesh) for grid, mesh in loaded if any(block.dim == 3 for block in mesh.cells)]
    meshes = [_joined(found)] if (found := [mesh for grid, mesh in solids if grid in blocks]) else []
    meshes += [mesh for grid, mesh in solids if grid not in blocks] or ([] if meshes else [load(grids[0])])
    if not all(np.array_equal(mesh.points, meshes[0].points) for mesh in meshes):
        names = [grid.get("Name") for grid, _ in solids]
        raise Unsupported(f"it holds several meshes, {names}. Write the one that you want to a file of its own")
    for mesh in meshes[1:]:
        if not mesh.cell_data and not np.array_equal(mesh.cells[0].data, meshes[0].cells[0].data):
            raise Unsupported("it holds several grids of cells. Write them as one, or as a spatial collection")
    tagged = [mesh for mesh in meshes if mesh.cell_data and any(map(_is_tetrahedron, mesh.cells))]
    tagged = [mesh for mesh in tagged if tags in (None, *mesh.cell_data)]
    if len(tagged) != 1 or tagged[0] is meshes[0]:
        if len(tagged) > 1:
            names = [name for mesh in tagged for name in mesh.cell_data]
            raise Unsupported(f"it has several sets of cell tags. Choose one of {names} with tags=...")
        return _to_raw(meshes[0], tags)
    raw, marked = _to_raw(meshes[0], None), _to_raw(tagged[0], tags)
    raw.groups = {name: rows + len(raw.cells) for name, rows in marked.groups.items()}
    raw.cells = np.concatenate([raw.cells, marked.cells])
    raw.other_solids += marked.other_solids
    return raw
