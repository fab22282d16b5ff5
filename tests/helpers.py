import os
import shutil
import subprocess
import sys
import textwrap
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import fenics_afm as afm
from fenics_afm.plumbing.parallel import from_root
from fenics_afm.plumbing.stack import MPI, dolfinx

COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
NANODISK = ROOT / "demos/meshes/nanodisk.vol"
GAMMA = 2.21e5 / afm.MU0  # rad/(s T)


def once(work):
    return from_root(COMM, work)


def grid(sides, counts, centred=True):
    """A plain DOLFINx box, which has ghost cells."""
    upper = np.array(sides, dtype=float)
    corners = [-upper / 2, upper / 2] if centred else [0 * upper, upper]
    return dolfinx.mesh.create_box(COMM, corners, list(counts))


def crooked(side=1.0, count=3):
    """A cube with no two cells alike."""
    mesh = grid(3 * [side], 3 * [count])
    x = mesh.geometry.x / side
    mesh.geometry.x[:] += 0.15 * side / count * np.sin(7 * x[:, [1, 2, 0]] + 3 * x[:, [2, 0, 1]] + 1)
    return mesh


@contextmanager
def quietly(*messages):
    with warnings.catch_warnings():
        for message in messages or (".*too coarse", ".*sure to"):
            warnings.filterwarnings("ignore", message)
        yield


def antiferromagnet(mesh, *terms, A=10e-12, A12=-5e-12, A0=-25e-12, K=64e3, alpha=0.0, length_unit=1e-9, **settings):
    """With M = 400 kA/m and a = 0.35 nm. Its wall is 13.975 nm wide."""
    own = [afm.Exchange(A, A12, A0, 0.35e-9), afm.UniaxialAnisotropy(K, (0, 0, 1))]
    return afm.Magnet(mesh, length_unit, 2 * [afm.Sublattice(400e3, alpha)], [*own, *terms], **settings)


B_E, B_A = 4 * 25e-12 / (0.35e-9**2 * 400e3), 2 * 64e3 / 400e3
WALL_WIDTH = np.sqrt(25e-12 / (2 * 64e3)) * 1e9


def nanodisk(mesh=None, quadrature="nodal", **settings):
    terms = [
        afm.Exchange(A=6.59e-12, A12=0, A0=-6.59e-12, lattice_constant=1e-9, quadrature=quadrature),
        afm.UniaxialAnisotropy(K=0.15e6, axis=(0, 0, 1)),
        afm.DMI.interfacial(3e-3),
    ]
    sublattices = 2 * [afm.Sublattice(Ms=376e3, alpha=5e-3, gamma=2.21e5)]
    return afm.Magnet(mesh or afm.meshes.read(NANODISK), 1e-9, sublattices, terms, **settings)


def skyrmion_radius(magnet, largest):
    """Where a fit of r against m_z, over the vertices in the wall, has m_z = 0."""
    state = magnet.snapshot()
    r, z = np.hypot(*state.points[:, :2].T), state.m[:, 0, 2]
    wall = (np.abs(z) < 0.3) & (r < largest)
    return np.polyfit(z[wall], r[wall], 2)[-1]


def frequency(times, values):
    """From the times at which an oscillation crosses its mean."""
    y = values - (values.max() + values.min()) / 2
    i = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
    crossings = times[i] - y[i] * (times[i + 1] - times[i]) / (y[i + 1] - y[i])
    return 1 / np.polyfit(np.arange(len(i)), crossings, 1)[0]


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def command(ranks, *arguments):
    beside = Path(sys.executable).with_name("mpirun")
    launcher = [str(beside) if beside.exists() else shutil.which("mpirun"), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def environment(**more):
    paths = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": paths, "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"} | more


def launch(ranks, *arguments, cwd=None, check=True, timeout=300, **variables):
    done = subprocess.run(
        command(ranks, *arguments),
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def script(folder, text):
    path = folder / "script.py"
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path
