"""Runs one Gmsh job as a script of its own, so it imports nothing from the package.

A separate process leaves the user's models and options alone, and survives the files that crash Gmsh.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np


def extract(gmsh: Any) -> dict[str, Any]:
    """The current model's mesh, with Gmsh's node numbers."""
    cells, spans, others, curved, count = [np.zeros((0, 4), dtype=np.uint64)], {}, [], False, 0
    for _, volume in gmsh.model.getEntities(3):
        start = count
        for kind in gmsh.model.mesh.getElementTypes(3, volume):
            name, _, order, nodes = gmsh.model.mesh.getElementProperties(kind)[:4]
            if not name.startswith("Tetrahedron"):
                others.append(name.split()[0].lower())
                continue
            cells.append(gmsh.model.mesh.getElementsByType(kind, volume)[1].reshape(-1, nodes)[:, :4])
            count, curved = count + len(cells[-1]), curved or order > 1
        spans[volume] = (start, count)
    groups = [
        (
            number,
            gmsh.model.getPhysicalName(3, number),
            [spans[abs(v)] for v in gmsh.model.getEntitiesForPhysicalGroup(3, number)],
        )
        for _, number in gmsh.model.getPhysicalGroups(3)
    ]
    numbers, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    return {
        "numbers": np.asarray(numbers, dtype=np.int64),
        "points": np.reshape(coordinates, (-1, 3)),
        "cells": np.concatenate(cells).astype(np.int64),
        "notes": json.dumps({"groups": groups, "others": others, "curved": curved}),
    }


def generate(gmsh: Any, size: float | None) -> None:
    if size is not None:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(3)


def _size_points(gmsh: Any, size: float) -> None:
    """A point with no size of its own would get a tenth of the model's diagonal, however large `size` is."""
    points = gmsh.model.getEntities(0)
    sizes = gmsh.model.mesh.getSizes(points)
    gmsh.model.mesh.setSize([point for point, own in zip(points, sizes, strict=True) if not own], size)


def layers(gmsh: Any, footprint: dict[str, list[float]], slabs: list[tuple[float, int]]) -> None:
    """Extruding a surface mesh gives thin films cells of even quality, and so long time steps."""
    geo = gmsh.model.geo
    if "rectangle" in footprint:
        width, depth, *counts = footprint["rectangle"]
        corners = [geo.addPoint(x, y, 0) for x, y in ((0, 0), (width, 0), (width, depth), (0, depth))]
        edges = [geo.addLine(corners[i], corners[(i + 1) % 4]) for i in range(4)]
        for i, edge in enumerate(edges):
            geo.mesh.setTransfiniteCurve(edge, int(counts[i % 2]) + 1)
        surface = geo.addPlaneSurface([geo.addCurveLoop(edges)])
        geo.mesh.setTransfiniteSurface(surface)
    else:
        centre, loops = geo.addPoint(0, 0, 0), []
        for radius in footprint["radii"]:
            size = min(1, np.pi * radius / 6)
            rim = [geo.addPoint(radius * x, radius * y, 0, size) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))]
            loops.append(geo.addCurveLoop([geo.addCircleArc(rim[i], centre, rim[(i + 1) % 4]) for i in range(4)]))
        surface = geo.addPlaneSurface(loops)
    volumes = []
    for thickness, count in slabs:
        (_, surface), (_, volume), *_ = geo.extrude([(2, surface)], 0, 0, thickness, [count])
        volumes.append(volume)
    geo.synchronize()
    for number, volume in enumerate(volumes, start=1):
        gmsh.model.addPhysicalGroup(3, [volume], number)
    generate(gmsh, None if "rectangle" in footprint else 1)


def ellipsoid(gmsh: Any, radii: list[float]) -> None:
    ball = gmsh.model.occ.addSphere(0, 0, 0, min(radii))
    if len(set(radii)) > 1:
        gmsh.model.occ.dilate([(3, ball)], 0, 0, 0, *(radius / min(radii) for radius in radii))
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", min(1, min(radii)))
    generate(gmsh, 1)


def mesh_file(gmsh: Any, path: str) -> None:
    gmsh.logger.start()
    gmsh.open(path)
    for line in gmsh.logger.get():
        if re.match(r"(Warning|Error).*(nknown|nsupported|kipping).*element", line):
            raise ValueError(f"it would leave out part of the mesh ({line})")


def script(gmsh: Any, path: str, size: float | None) -> None:
    gmsh.open(path)
    if size is not None:
        gmsh.model.mesh.clear()
        _size_points(gmsh, size)
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(size, gmsh.option.getNumber("Mesh.MeshSizeMin")))
    if not len(gmsh.model.mesh.getElementTypes(3)):
        generate(gmsh, size)
    # What Gmsh does only when it saves a mesh.
    groups = gmsh.model.getPhysicalGroups(3)
    if groups and not gmsh.option.getNumber("Mesh.SaveAll"):
        saved = {abs(volume) for group in groups for volume in gmsh.model.getEntitiesForPhysicalGroup(*group)}
        if others := [entity for entity in gmsh.model.getEntities(3) if entity[1] not in saved]:
            gmsh.model.mesh.clear(others)
    if (factor := gmsh.option.getNumber("Mesh.ScalingFactor")) != 1:
        gmsh.model.mesh.affineTransform((factor * np.eye(3, 4)).ravel())


def cad(gmsh: Any, path: str, size: float) -> None:
    occ = gmsh.model.occ
    solids = [entity for entity in occ.importShapes(path) if entity[0] == 3]
    # Solids that touch must share their vertices, or there is no exchange between them.
    pieces = occ.fragment(solids, [])[1] if len(solids) > 1 else [[solid] for solid in solids]
    occ.synchronize()
    for number, parts in enumerate(pieces, start=1):
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in parts], number)
    _size_points(gmsh, size)
    generate(gmsh, size)


def _main(folder: Path) -> None:
    job, arguments = json.loads((folder / "job.json").read_text())
    try:
        import gmsh
    except (ImportError, OSError) as error:
        sys.exit(
            f"Gmsh cannot be loaded ({error}). Install it with `pip install gmsh`, and its libraries with "
            "`sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1`."
        )
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        globals()[job](gmsh, **arguments)
        np.savez(folder / "mesh.npz", **extract(gmsh))
    except Exception as error:
        sys.exit(str(error) or "no reason given")
    gmsh.finalize()


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
