"""A ferromagnet on an antiferromagnet: a wall winds up in the antiferromagnet, and shifts the loop."""

import argparse
from pathlib import Path

import numpy as np

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/exchange_bias", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

A, A12, K, J = 10e-12, -5e-12, 64e3, 1e-3
# Both layers are uniform in their plane, so this is a problem in z alone.
mesh = afm.meshes.stack({"pinning": 100, "free": 2}, size=4 if args.quick else 2, sides=(2, 2), right_angled=True)
magnet = afm.Magnet(
    mesh,
    length_unit=1e-9,
    sublattices=[
        afm.Sublattice(Ms={"pinning": 400e3, "free": 800e3}),
        afm.Sublattice(Ms={"pinning": 400e3, "free": 0}),
    ],
    terms=[
        afm.Exchange(A={"pinning": A, "free": 100e-12}, A12=A12, A0=-25e-12, lattice_constant=0.35e-9),
        afm.UniaxialAnisotropy(K={"pinning": K, "free": 60e3}, axis=(1, 0, 0)),
        afm.InterlayerExchange("free", "pinning", J1=J),
    ],
    uniform="xy",
)
magnet.set_m({"pinning": afm.states.uniform((1, 0, 0)), "free": (1, 0, 0)})

down = np.linspace(0.2, -1.2, 15 if args.quick else 141)
columns = {"free layer's mx (1)": lambda magnet: magnet.mean_m("free")[0, 0]}
table = afm.sweep(magnet, np.outer(np.append(down, down[::-1]), (1, 0, 0)), columns=columns)
mx = table["free layer's mx"]
jumps = [down[np.argmax(branch < 0)] - (down[1] - down[0]) / 2 for branch in (mx[: len(down)], mx[len(down) :][::-1])]

wall = 2 * np.sqrt(2 * K * (2 * A - A12))
bias, mauri = np.mean(jumps), -wall * J / (800e3 * 2e-9 * np.hypot(wall, J))
say(f"The layer switches at {jumps[0]:.3f} T and back at {jumps[1]:.3f} T, so the bias is {bias:.3f} T.")
say(f"Mauri's formula, for a rigid layer with no anisotropy of its own, gives {mauri:.3f} T.")
if MPI.COMM_WORLD.rank == 0:
    afm.plot.table(table, args.output / "loop.png", x="B_x", columns="free layer's mx")
    print("Picture:", args.output / "loop.png")
