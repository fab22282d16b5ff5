"""Abaqus .inp files. meshio puts element sets on the wrong blocks, and refuses common surface elements."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..text import decode
from .mesh import Region
from .raw import RawMesh, rows_of

_SOLIDS = {5: "pyramid", 6: "prism", 15: "prism", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}


def _text(path: Path) -> str:
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", decode(path.read_bytes()))
    include = r"(?im)^\*include\s*,\s*input\s*=\s*(.+)$"
    return re.sub(include, lambda found: _text(path.parent / found[1].strip().strip('"')), text)


def _cards(path: Path) -> Iterator[tuple[str, dict[str, str], str]]:
    for card in re.split(r"\n[ \t]*\*", "\n" + _text(path))[1:]:
        head, _, body = card.partition("\n")
        keyword, *settings = re.findall(r'(?:"[^"]*"|[^,])+', head) or [""]
        pairs = (setting.partition("=") for setting in settings)
        yield keyword.strip().lower(), {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}, body


def _numbers(body: str, width: int, dtype: type) -> np.ndarray:
    text = body.replace(",", " ").lower().replace("d", "e").strip()
    numbers: np.ndarray = np.fromstring(text, dtype=dtype, sep=" ")
    if len(numbers) % width:
        raise ValueError(f"a block does not end on a whole row of {width} numbers")
    return numbers.reshape(-1, width)


def read(path: Path) -> RawMesh:
    nodes, elements, others, curved = [np.zeros((0, 4))], [np.zeros((0, 5), dtype=np.int64)], [], False
    sets: dict[str, list[np.ndarray]] = {}
    spelling: dict[str, str] = {}  # names ignore case
    instances, assembly = 0, False

    def extend(name: str, members: list[np.ndarray]) -> None:
        sets.setdefault(spelling.setdefault(name.lower(), name), []).extend(members)

    for keyword, settings, body in _cards(path):
        solid = re.search(r"C3D(\d+)", settings.get("type", "").upper()) if keyword == "element" else None
        if keyword == "instance":
            instances, assembly = instances + 1, True
            if instances > 1 or (body.strip() and _numbers(body, 1, float).any()):
                raise NotImplementedError(
                    "it has several instances, or a moved one. Write it with 'Do not use parts and assemblies'"
                )
        elif keyword == "node" and not (assembly and len(elements) > 1):  # later ones are reference points
            columns = len(body.strip().partition("\n")[0].replace(",", " ").split()) or 4
            table = _numbers(body, columns, float)[:, :4]
            nodes.append(np.pad(table, ((0, 0), (0, 4 - table.shape[1]))))
        elif solid and int(solid[1]) not in (4, 10):
            others.append(_SOLIDS.get(int(solid[1]), settings["type"]))
        elif solid:
            elements.append(_numbers(body, int(solid[1]) + 1, np.int64)[:, :5])
            curved = curved or solid[1] == "10"
            if "elset" in settings:
                extend(settings["elset"], [elements[-1][:, 0]])
        elif keyword == "elset" and "generate" in settings:
            ranges = (_numbers(line, 1, np.int64).ravel() for line in body.split("\n") if line.strip())
            extend(settings["elset"], [np.arange(first, last + 1, *step) for first, last, *step in ranges])
        elif keyword == "elset":
            words = [word.strip() for row in csv.reader(body.split("\n"), skipinitialspace=True) for word in row]
            named = [part for word in words if word.lower() in spelling for part in sets[spelling[word.lower()]]]
            extend(settings["elset"], [np.array([word for word in words if word.isdigit()], dtype=np.int64), *named])

    points, cells = np.concatenate(nodes), np.concatenate(elements)
    numbers = points[:, 0].astype(np.int64)
    if len(np.unique(numbers)) < len(numbers):
        raise NotImplementedError("it numbers the nodes of several parts alike. Write it without parts and assemblies")
    groups: dict[Region, np.ndarray] = {}
    for name, members in sets.items():
        rows = rows_of(cells[:, 0], np.concatenate([np.arange(0), *members]))
        groups[name] = rows[rows >= 0]
    return RawMesh(points[:, 1:], rows_of(numbers, cells[:, 1:]), groups, others, curved)
