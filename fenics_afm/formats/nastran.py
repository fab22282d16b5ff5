"""Nastran bulk data. meshio skips includes, coordinate systems and elements in large fields without a word."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..plumbing.errors import Truncated, Unsupported
from ..plumbing.text import decode
from .raw_mesh import RawMesh, groups_of, rows_of

_SOLIDS = {"CHEXA": "hexahedron", "CPENTA": "prism", "CPYRA": "pyramid", "CPYRAM": "pyramid"}


def _text(path: Path) -> str:
    def included(found: re.Match) -> str:
        if not (file := path.parent / "".join(line.strip() for line in found[1].split("\n"))).is_file():
            raise Unsupported(f"it includes {file}, which is missing. Copy that file too")
        return _text(file)

    return re.sub(r"""(?im)^ *include\s+['"]?((?<=['"])[^'"]+|\S+).*""", included, decode(path.read_bytes()))


def _entries(text: str) -> Iterator[list[str]]:
    """The name and fields of each entry, in free, small or large format."""
    entry: list[str] = []
    for line in (line.partition("$")[0].expandtabs(8).rstrip() for line in text.split("\n")):
        if not line:
            continue
        name = (line.partition(",")[0] if "," in line else line[:8]).strip()
        count = 4 if "*" in name else 8
        fields = [line[start : start + 64 // count] for start in range(8, 72, 64 // count)]
        if "," in line:
            fields = line.split(",")[1:]
            fields = fields if len(fields) > count + 1 else (fields + count * [""])[:count]
        if name and name[0] not in "+*":
            yield from [entry] if entry else []
            entry = [name.rstrip("*")]
        entry += [each.strip() for each in fields] if entry else []
    yield from [entry] if entry else []


def _real(text: str) -> float:
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", text.replace("D", "E")) or 0)  # 1.5-3 is 1.5E-3


def read(path: Path) -> RawMesh:
    *before, bulk = re.split(r"(?m)^ *BEGIN +BULK.*", _text(path).upper(), maxsplit=1)
    bulk, end, _ = bulk.partition("ENDDATA")
    if before and not end:
        raise Truncated("it has no ENDDATA line")
    numbers, points, cells, others, curved = [], [], [], [], False
    for name, *fields in _entries(bulk):
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise Unsupported(f"it has nodes in the coordinate system {fields[1]}. Export them in the basic system")
        if name.startswith(("=", "BEGIN")) or name in ("CTETRA4", "CTETRA10", "CIHEX1", "CIHEX2", "CHEXA1", "CHEXA2"):
            raise Unsupported(f"it has the entry {name!r}, which is not read. Export it as plain GRID and CTETRA")
        if name == "GRID":
            numbers.append(int(fields[0]))
            points.append([_real(x) for x in (*fields, "")[2:5]])
        elif name == "CTETRA":
            cells.append([int(number) for number in (fields[1] or fields[0], *fields[2:6])])
            curved = curved or any(fields[6:])
        elif name in _SOLIDS:
            others.append(_SOLIDS[name])
    table = np.array(cells, dtype=np.int64).reshape(-1, 5)
    corners = rows_of(np.array(numbers), table[:, 1:])
    return RawMesh(np.reshape(points, (-1, 3)), corners, groups_of(table[:, 0], {}), others, curved)
