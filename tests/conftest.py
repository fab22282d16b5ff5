import shutil
import tempfile
from pathlib import Path

import pytest
from helpers import COMM


def pytest_collection_modifyitems(config, items):
    if COMM.size > 1:
        config.hook.pytest_deselected(items=[item for item in items if "launches" in item.keywords])
        items[:] = [item for item in items if "launches" not in item.keywords]


@pytest.fixture
def folder():
    """One empty folder for all ranks."""
    path = COMM.bcast(Path(tempfile.mkdtemp()) if COMM.rank == 0 else None)
    yield path
    COMM.barrier()
    if COMM.rank == 0:
        shutil.rmtree(path)
