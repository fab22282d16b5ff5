"""muMAG standard problem 3: the size of cube at which the flower and the vortex have the same energy."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/mumag3", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

Ms, A = 8e5, 13e-12
Km = afm.MU0 * Ms**2 / 2
exchange_length = np.sqrt(A / Km)

# One unit cube serves every size, through length_unit, so its boundary matrix is built once.
mesh = afm.meshes.box((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5), size=1 / (6 if args.quick else 28))
starts = {"flower": (0, 0, 1), "vortex": lambda x: (0.1 * np.exp(-20 * (x[1] ** 2 + x[2] ** 2)), -x[2], x[1])}
sizes, energies = np.array([8.3, 8.45, 8.6]), {name: [] for name in starts}
for size in sizes:
    terms = [afm.Exchange(A), afm.UniaxialAnisotropy(0.1 * Km, axis=(0, 0, 1)), afm.StrayField()]
    magnet = afm.Magnet(mesh, size * exchange_length, [afm.Sublattice(Ms)], terms)
    for name, start in starts.items():
        magnet.set_m(start)
        result = afm.minimize(magnet, afm.LBFGS(tol=1e-4))
        energies[name].append(result.energy / (Km * magnet.length_unit**3))
        if size == sizes[-1]:
            afm.plot.slice(magnet, args.output / f"{name}.png", normal="x", component="x", at=0.3, arrows=14)

flower, vortex = (np.polynomial.Polynomial.fit(sizes, energies[name], 1) for name in starts)
crossing = (flower - vortex).roots()[0]
say(f"They cross at {crossing:.3f} exchange lengths (published 8.47),")
say(f"where the energy is {flower(crossing):.4f} Km V (published 0.3027).")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
for name, values in energies.items():
    axes.plot(sizes, values, "o-", label=name)
axes.plot(8.47, 0.3027, "k*", label="published crossing")
axes.set(xlabel="edge / exchange length", ylabel="energy / Kₘ V")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "crossing.png", dpi=150)
    print("Picture:", args.output / "crossing.png")
