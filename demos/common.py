"""What the demos share: their options, and printing and plotting on rank 0."""

import argparse
from pathlib import Path

import fenics_afm as afm

# isort: split
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
MESHES = Path(__file__).parent / "meshes"


def options(description, name, **switches):
    """Every demo has --quick and --output. `switches` maps further flags to their help."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
    parser.add_argument("--output", type=Path, default=Path("results", name), help="the folder (default: %(default)s)")
    for flag, text in switches.items():
        parser.add_argument(f"--{flag}", action="store_true", help=text)
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    return chosen


def say(*words):
    if ROOT:
        print(*words, flush=True)


def show_table(title, header, rows):
    cells = [header, *([f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    say(f"\n{title}")
    for row in cells:
        say("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def panels(count=1):
    figure = Figure(figsize=(1.4 + 4.6 * count, 4.2), layout="constrained")
    return figure, figure.subplots(1, count)


def save(figure, path):
    if ROOT:
        figure.savefig(path, dpi=150)
    say(f"Picture: {path}")


def require(condition, what):
    """The full demos double as checks: `make verify` fails if one misses its figure."""
    if not np.all(condition):
        raise SystemExit(f"Missed: {what}" if ROOT else 1)


def cube(mesh, alpha=1):
    """The paper's first experiment. Its minimum is E = -100."""
    return afm.dimensionless(
        mesh, a11=2, a22=1, a12=-0.5, a0=-100, q=(5, 10), axis=(1, 1, 1), alpha=alpha, quadrature="exact"
    )


def nanodisk(quadrature="nodal", mesh=None):
    """The paper's disk, 60 nm across and 1 nm thick."""
    return afm.Magnet(
        mesh or afm.meshes.read(MESHES / "nanodisk.vol"),
        length_unit=1e-9,
        sublattices=2 * [afm.Sublattice(Ms=376e3, alpha=5e-3, gamma=2.21e5)],
        terms=[
            afm.Exchange(A=6.59e-12, A12=0, A0=-6.59e-12, lattice_constant=1e-9, quadrature=quadrature),
            afm.UniaxialAnisotropy(K=0.15e6, axis=(0, 0, 1)),
            afm.DMI.interfacial(3e-3),
        ],
    )


def antiferromagnet(mesh, alpha=0.0):
    """The material of the closed forms. Its constants are below."""
    terms = [
        afm.Exchange(A=10e-12, A12=-5e-12, A0=-25e-12, lattice_constant=0.35e-9),
        afm.UniaxialAnisotropy(64e3, (0, 0, 1)),
    ]
    return afm.Magnet(mesh, 1e-9, 2 * [afm.Sublattice(Ms=400e3, alpha=alpha, gamma=GAMMA * afm.MU0)], terms)


GAMMA = 1.7595e11  # rad/(s T)
B_E, B_A = 4 * 25e-12 / (0.35e-9**2 * 400e3), 2 * 64e3 / 400e3  # the exchange and anisotropy fields
SOFT, STIFF = (20e-12 + 5e-12) / 400e3, (20e-12 - 5e-12) / 400e3  # (2A - A12)/M and (2A + A12)/M
