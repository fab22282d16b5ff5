"""Folders of compiled code, which any number of ranks and jobs may share.

An entry is built aside, and its files appear whole, by renames. So a job that is killed while it compiles
leaves nothing that the next one would wait for or load.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

_ABANDONED = 86400  # seconds after which a half-built entry is taken to be a killed job's


@functools.cache
def _private() -> Path:
    """Code is loaded from here, so it must not be a folder that another user could have prepared."""
    folder = Path(tempfile.mkdtemp(prefix="fenics-afm-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def name_for(kind: str, key: object) -> str:
    return f"{kind}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"


def find(usual: Path, is_whole: Callable[[Path], bool], build: Callable[[Path], Sequence[Path]]) -> Path:
    """The folder that has an entry: the usual one, or if that is read-only one that lasts for this process.

    `build` fills an empty folder and returns the files to keep, which are moved in that order.
    """
    if is_whole(usual):
        return usual
    with contextlib.suppress(OSError):
        usual.mkdir(parents=True, exist_ok=True)
    folder = usual if usual.is_dir() and os.access(usual, os.W_OK | os.X_OK) else _private()
    if is_whole(folder):
        return folder
    for leftover in folder.glob(".partial-*"):
        with contextlib.suppress(OSError):
            if leftover.stat().st_mtime < time.time() - _ABANDONED:
                shutil.rmtree(leftover)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder, ignore_cleanup_errors=True) as scratch:
        for file in build(Path(scratch)):
            file.replace(folder / file.name)
    return folder
