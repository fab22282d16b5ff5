"""Tables of numbers, in memory and as CSV files."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..text import read_table
from .files import naming, replace

_FORMULA = re.compile(r"'*[=+\-@\t\r]")  # what a spreadsheet would run


def split_heading(heading: str) -> tuple[str, str]:
    """ "time (s)" is the column "time" in the unit "s"."""
    found = re.fullmatch(r"(.*\S) \(([^()]*)\)", heading, re.DOTALL)
    return (found[1], found[2]) if found else (heading, "")


class Table(Mapping[str, np.ndarray]):
    """Columns as NumPy arrays, by name without the unit, as in `table["time"]`.

    Attributes:
        units: The unit of each column.
    """

    def __init__(self, headings: Sequence[str], rows: np.ndarray) -> None:
        self.units = dict(map(split_heading, headings))
        self._columns = dict(zip(self.units, rows.T, strict=True))

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            raise KeyError(f"The table has no column {name!r}. It has {list(self._columns)}.")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"Table of {len(next(iter(self.values())))} rows: {', '.join(self)}"


def read(path: Path, limit: int | None = None) -> tuple[list[str], np.ndarray]:
    headings, rows = read_table(path, limit)
    return [name[1:] if name.startswith("'") and _FORMULA.match(name) else name for name in headings], rows


def _line(row: Iterable[float]) -> bytes:
    return (",".join([repr(value if isinstance(value, int) else float(value)) for value in row]) + "\n").encode()


class TableWriter:
    """Starts the file anew with `rows`, and then appends one whole line at a time."""

    def __init__(self, path: Path, headings: Sequence[str], rows: Iterable[Iterable[float]] = ()) -> None:
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow("'" + h if _FORMULA.match(h) else h for h in headings)
        # Without the mark, Excel reads UTF-8 in a local code page.
        encoding = "ascii" if header.getvalue().isascii() else "utf-8-sig"
        replace(path, header.getvalue().encode(encoding) + b"".join(map(_line, rows)))
        self._path, self._descriptor = path, os.open(path, os.O_WRONLY | os.O_APPEND)

    def append(self, row: Iterable[float]) -> None:
        line = _line(row)
        with naming(self._path):
            while line:
                line = line[os.write(self._descriptor, line) :]

    def sync(self) -> None:
        with naming(self._path):
            os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)
