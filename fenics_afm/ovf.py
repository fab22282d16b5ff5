"""OOMMF's vector field format, on rectangular grids. No reader that is packaged for both stacks covers OVF 1."""

import itertools
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .text import decode

_CHECK_VALUES = {4: 1234567.0, 8: 123456789012345.0}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9}


@dataclass(frozen=True)
class Grid:
    lower: np.ndarray
    """The lowest corner, in metres."""
    step: np.ndarray
    values: np.ndarray
    """Indexed by x, y, z and component."""

    def interpolate(self, points: np.ndarray, components: slice) -> np.ndarray:
        """Directions at `points`, in metres: trilinear among the filled cells, or else the nearest filled cell's."""
        values = self.values[..., components]
        lengths = np.linalg.norm(values, axis=-1, keepdims=True)
        values = values / np.where(lengths > 0, lengths, 1)
        last = np.array(values.shape[:3]) - 1
        exact = (points - self.lower) / self.step - 0.5
        position = exact.clip(0, last)
        base, out = np.floor(position).astype(int), np.zeros((len(points), 3))
        for corner in itertools.product((0, 1), repeat=3):
            weight = np.where(corner, position - base, 1 - position + base).prod(axis=1, keepdims=True)
            out += weight * values[tuple(np.minimum(base + corner, last).T)]
        # A staircase misses the curved surface by a cell or so. Any more and the sample is not the file's.
        far = np.abs(exact - position).max(axis=1) > 1.5
        if (empty := np.linalg.norm(out, axis=1) < 1e-9).any():
            from scipy.spatial import KDTree

            filled = np.argwhere(lengths[..., 0] > 0)
            distance, nearest = KDTree(filled).query(position[empty])
            far[empty] |= distance > 2.5
            out[empty] = values[tuple(filled[nearest].T)]
        if far.any():
            raise ValueError(
                f"The OVF file has no data at {points[far][0]} m. Its grid spans {self.lower} to "
                f"{self.lower + self.step * (last + 1)} m. Check length_unit, and line the two up with shift."
            )
        return out


def _values(data: bytes, encoding: list[str], count: int) -> np.ndarray:
    if encoding[0] == "text":
        body, *end = re.split(r"(?i)#\s*end\s*:\s*data", decode(data), maxsplit=1)
        values = np.array(re.sub(r"#.*", "", body).split(), dtype=float)
        if len(values) != count or not end:
            raise ValueError(f"its data has {len(values)} of {count} numbers, or no end mark")
        return values
    size = int(encoding[1])
    if len(data) < size * (count + 1):
        raise ValueError(f"its data ends after {len(data)} of {size * (count + 1)} bytes")
    # Version 1 is big-endian and version 2 little-endian, but writers differ, so the check value decides.
    for order in "<>":
        numbers = np.frombuffer(data, f"{order}f{size}", count + 1)
        if numbers[0] == _CHECK_VALUES[size]:
            if not re.match(rb"(?i)\s*#\s*end", data[size * (count + 1) :]):
                raise ValueError("its binary data is not as long as its header says")
            return numbers[1:].astype(float)
    raise ValueError("its binary data does not begin with the check value")


def _parse(data: bytes) -> Grid:
    if b"\0" in data[:4]:  # text that an editor saved as UTF-16
        data = decode(data).encode()
    start = re.search(rb"(?i)#\s*begin\s*:\s*data\s+(text|binary\s+[48])[ \t]*(\r\n|\n|\r)", data)
    if start is None:
        raise ValueError("it has no '# Begin: Data' line")
    lines = (
        line.partition("##")[0].strip().lstrip("#").partition(":") for line in decode(data[: start.start()]).split("\n")
    )
    header = {"".join(key.lower().split()): value.strip().lower() for key, _, value in lines}
    if header.get("meshtype", "rectangular") != "rectangular" or int(header.get("segmentcount", 1)) != 1:
        raise ValueError("only one segment on a rectangular grid is supported (OOMMF's avf2ovf converts others)")
    if (unit := header.get("meshunit", "m")) not in _METRES:
        raise ValueError(f"its meshunit {unit!r} is none of {list(_METRES)}")
    nodes = [int(header[f"{axis}nodes"]) for axis in "xyz"]
    step = np.array([float(header[f"{axis}stepsize"]) for axis in "xyz"])
    # Some writers leave the base at half a step wherever the box is, so the box comes first.
    lower = [
        float(header[f"{axis}min"]) if f"{axis}min" in header else float(header[f"{axis}base"]) - size / 2
        for axis, size in zip("xyz", step, strict=True)
    ]
    width = int(header.get("valuedim", 3))
    values = _values(data[start.end() :], start[1].decode().lower().split(), width * int(np.prod(nodes)))
    values = values.reshape(*nodes[::-1], width).transpose(2, 1, 0, 3) * float(header.get("valuemultiplier", 1))
    if not (np.isfinite(values).all() and values.any() and (step > 0).all()):
        raise ValueError("its values are all zero or not finite, or a step size is not positive")
    return Grid(np.array(lower) * _METRES[unit], step * _METRES[unit], values)


def read_ovf(path: str | os.PathLike) -> Grid:
    try:
        return _parse(Path(path).expanduser().read_bytes())
    except (ValueError, KeyError) as error:
        reason = f"its header has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} cannot be read as an OVF file: {reason}. If it is truncated, copy it again."
        ) from None


def to_bytes(grid: Grid, title: str, unit: str, binary: bool) -> bytes:
    """An OVF 2 file."""
    header: dict[str, object] = {"Title": title, "meshtype": "rectangular", "meshunit": "m"}
    nodes = np.array(grid.values.shape[:3])
    each = {"min": grid.lower, "max": grid.lower + nodes * grid.step, "base": grid.lower + grid.step / 2}
    for key, values in {**each, "nodes": nodes, "stepsize": grid.step}.items():
        header |= {axis + key: value for axis, value in zip("xyz", values.tolist(), strict=True)}
    header |= {
        "valuedim": 3,
        "valuelabels": " ".join(f"{title}_{axis}" for axis in "xyz"),
        "valueunits": " ".join(3 * [unit]),
    }
    rows, encoding = grid.values.transpose(2, 1, 0, 3).reshape(-1, 3), "Binary 8" if binary else "Text"
    lines = ["OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header"]
    lines += [f"{key}: {value}" for key, value in header.items()] + ["End: Header", f"Begin: Data {encoding}"]
    if binary:
        body = np.concatenate([[_CHECK_VALUES[8]], rows.ravel()]).astype("<f8").tobytes()
    else:
        body = "\n".join(" ".join(map(repr, row)) for row in rows.tolist()).encode()
    return (
        "".join(f"# {line}\n" for line in lines).encode()
        + body
        + f"\n# End: Data {encoding}\n# End: Segment\n".encode()
    )
