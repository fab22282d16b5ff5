"""Writes files so that a kill or a full disk leaves the old version whole."""

import contextlib
import io
import os
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._compat import h5py

PARTIAL = ".partial"


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Failed writes do not say which file they were for."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def replace(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with naming(path), open(partial, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
    path.parent.mkdir(parents=True, exist_ok=True)


def write_hdf5(path: Path, arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> None:
    """The file is made in memory, since HDF5 does not survive a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:  # from 1.8 on, the structure has checksums
        file.attrs.update(attributes)
        for name, array in arrays.items():
            file[name] = array
    replace(path, image.getvalue())


@contextlib.contextmanager
def read_hdf5(path: Path) -> Iterator[Any]:
    """Through Python's file, so that HDF5 takes no lock."""
    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        yield file
