"""Reads text and tables as editors and spreadsheets save them."""

import codecs
import csv
import io
from pathlib import Path

import numpy as np


def decode(data: bytes) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16 or UTF-32, or failing those Windows-1252."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif data[:4].count(0) == 2:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_table(path: Path, limit: int | None = None) -> tuple[list[str], np.ndarray]:
    """The header and the first `limit` rows of a CSV table of numbers."""
    text = decode(path.read_bytes()).lstrip("\n")
    if text.lower().startswith("sep="):
        text = text.partition("\n")[2]
    # The first column's name is ours, so the first of these marks is the separator.
    separator = next((mark for mark in text.partition("\n")[0] if mark in ",;\t"), ",")
    lines = [row for row in csv.reader(io.StringIO(text), delimiter=separator) if any(cell.strip() for cell in row)]
    if not lines:
        raise ValueError(f"{path} is empty.")
    header = [name.strip() for name in lines[0]]
    while not header[-1]:
        header.pop()
    rows = []
    for number, line in enumerate(lines[1:][:limit], start=2):
        try:
            row = [float(cell.replace(",", ".")) for cell in line if cell.strip()]
        except ValueError:
            row = []
        if len(row) == len(header):
            rows.append(row)
        elif number < len(lines) or text.endswith("\n"):  # a killed run may leave half a last line
            raise ValueError(f"Row {number} of {path} is not {len(header)} numbers: {separator.join(line)[:80]!r}.")
    return header, np.array(rows).reshape(-1, len(header))
