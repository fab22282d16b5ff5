"""An Mn₂Au-like antiferromagnet: a staggered field of a few millitesla turns its Néel vector by 90°."""

import argparse
from pathlib import Path

import numpy as np

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/mn2au_switching", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

magnet = afm.Magnet(
    afm.meshes.box((0, 0, 0), (2, 2, 2), size=2, right_angled=True),
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms=784e3)],
    terms=[
        afm.Exchange(A=10e-12, A0=-28.22e-12, lattice_constant=0.3328e-9),
        afm.UniaxialAnisotropy(-2.75e6, (0, 0, 1)),
        afm.CubicAnisotropy(3.92e3),
    ],
    uniform="xyz",  # a single domain
)
magnet.set_m(*afm.states.uniform((1, 0, 0)))
up = np.linspace(0, 3.6e-3, 19 if args.quick else 361)
vary = {"staggered field (T)": lambda B: afm.Zeeman([(0, B, 0), (0, -B, 0)])}
table = afm.sweep(magnet, np.append(up, up[::-1]), vary=vary)
threshold = up[np.argmax(table["neel_y"] > 0.9)] - up[1] / 2
say(f"It switches at {threshold * 1e3:.3f} mT (closed form 2.722), and stays at {table['neel_y'][-1]:.3f} along y.")
if MPI.COMM_WORLD.rank == 0:
    afm.plot.table(table, args.output / "switching.png", columns=["neel_x", "neel_y"])
    print("Picture:", args.output / "switching.png")
