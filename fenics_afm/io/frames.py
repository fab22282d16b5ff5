"""A series of fields for ParaView: an XDMF index, and one HDF5 file for each frame, so a kill harms no other."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..snapshot import Snapshot
from .files import read_hdf5, replace, write_hdf5

INDEX, FOLDER = "fields.xdmf", "fields"
_MESH = f"{FOLDER}/mesh.h5"


def frame_name(number: int) -> str:
    return f"{FOLDER}/{number:06d}.h5"


def _item(source: str, shape: tuple[int, ...], kind: str = "Float") -> str:
    layout = f'NumberType="{kind}" Precision="8" Dimensions="{shape[0]} {shape[1]}"'
    return f'<DataItem Format="HDF" {layout}>{source}</DataItem>'


def write_frame(folder: Path, number: int, state: Snapshot) -> None:
    if number == 0:
        (folder / FOLDER).mkdir(exist_ok=True)
        arrays = {"points": state.points, "cells": state.cells.astype(np.int64), "Ms": state.Ms}
        write_hdf5(folder / _MESH, arrays, {"length_unit": state.length_unit or 0.0})
    write_hdf5(folder / frame_name(number), state.fields(), {"time": state.time})


def write_index(folder: Path, positions: Sequence[float], state: Snapshot) -> None:
    """`positions` are what ParaView shows as time. `state` gives only the shapes."""
    if not positions:
        (folder / INDEX).unlink(missing_ok=True)
        return
    shape = state.points.shape
    mesh = (
        f'<Topology TopologyType="Tetrahedron" NumberOfElements="{len(state.cells)}">'
        f"{_item(f'{_MESH}:/cells', state.cells.shape, 'Int')}</Topology>\n"
        f'<Geometry GeometryType="XYZ">{_item(f"{_MESH}:/points", shape)}</Geometry>\n'
    )
    fields = "".join(
        f'<Attribute Name="{name}" AttributeType="Vector" Center="Node">{_item(f"{{0}}:/{name}", shape)}</Attribute>\n'
        for name in state.fields()
    )
    grids = "".join(
        f'<Grid Name="magnet" GridType="Uniform"><Time Value="{position!r}"/>\n'
        f"{mesh}{fields.format(frame_name(number))}</Grid>\n"
        for number, position in enumerate(positions)
    )
    collection = f'<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n{grids}</Grid>'
    replace(
        folder / INDEX, f'<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>{collection}</Domain></Xdmf>\n'.encode()
    )


def remove_frames(folder: Path, first: int) -> None:
    for path in (folder / FOLDER).glob("*.h5"):
        if path.stem.isdigit() and int(path.stem) >= first:
            path.unlink()


def read_positions(folder: Path) -> np.ndarray:
    if not (folder / INDEX).exists():
        return np.zeros(0)
    return np.array([float(time.attrib["Value"]) for time in ET.parse(folder / INDEX).iter("Time")])


def read_frame(folder: Path, number: int) -> Snapshot:
    with read_hdf5(folder / _MESH) as mesh, read_hdf5(folder / frame_name(number)) as frame:
        Ms = mesh["Ms"][()]
        m = np.stack([frame[f"m{index + 1}"][()] for index in range(Ms.shape[1])], axis=1)
        unit = float(mesh.attrs["length_unit"]) or None
        return Snapshot(mesh["points"][()], mesh["cells"][()], m, Ms, float(frame.attrs["time"]), unit)
