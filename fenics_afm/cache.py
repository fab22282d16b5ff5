"""The folder of compiled code, which any number of ranks and jobs may share.

An entry is built under another name and appears whole, by a rename. So a job that is killed while it compiles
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
from collections.abc import Callable
from pathlib import Path

_ABANDONED = 86400  # seconds after which a half-built entry is taken to be a killed job's


def _usable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)


@functools.cache
def _folders() -> list[Path]:
    """Where entries may be found. New ones go into the last."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "fenics-afm")
    if _usable(usual):
        return [usual]
    # Code is loaded from here, so it must not be a folder that another user could have prepared.
    private = Path(tempfile.mkdtemp(prefix="fenics-afm-"))
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return [usual, private]


def entry(kind: str, key: object, build: Callable[[Path], object]) -> Path:
    """The folder that `build` has filled for this key, now or earlier."""
    name = f"{kind}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
    for folder in _folders():
        if os.path.isdir(folder / name):
            return folder / name
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in folder.glob(".partial-*"):
        with contextlib.suppress(OSError):
            if leftover.stat().st_mtime < time.time() - _ABANDONED:
                shutil.rmtree(leftover)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder, ignore_cleanup_errors=True) as scratch:
        built = Path(scratch, name)
        built.mkdir()
        build(built)
        try:
            built.rename(folder / name)
        except OSError:
            if not (folder / name).is_dir():  # if it is, another job was quicker
                raise
    return folder / name
