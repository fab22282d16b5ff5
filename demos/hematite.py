"""A hematite-like weak ferromagnet: its canting, and its two modes in a field."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/hematite", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

Ms, d = 900e3, 1.98e6
magnet = afm.Magnet(
    afm.meshes.box((0, 0, 0), (2, 2, 2), size=2, right_angled=True),
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms, alpha=1e-5)],
    terms=[
        afm.Exchange(A=10e-12, A0=-59.32e-12, lattice_constant=0.5035e-9),
        afm.UniaxialAnisotropy(-9e3, (0, 0, 1)),
        afm.UniaxialAnisotropy(27, (1, 0, 0)),
        afm.HomogeneousDMI((0, 0, d)),
    ],
    uniform="xyz",  # a single domain
)
magnet.set_m(*afm.states.uniform((1, 0, 0)))
afm.minimize(magnet)
moment = magnet.mean_magnetization()
canting = np.linalg.norm(moment) / (2 * Ms)

fields, frequencies = np.linspace(0, 1, 2 if args.quick else 21), []
for B in fields:
    magnet.add(field := afm.Zeeman(B * moment / np.linalg.norm(moment)))
    afm.minimize(magnet)
    frequencies.append(afm.eigenmodes(magnet, 2).frequencies)
    magnet.remove(field)
say(f"The sublattices cant by {canting * 1e3:.3f} mrad.")
say(f"At zero field the modes lie at {np.round(frequencies[0] / 1e9, 2)} GHz.")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
axes.plot(fields, np.array(frequencies) / 1e9, "o-", label=["in the easy plane", "out of it"])
axes.set(xlabel="field along the weak moment (T)", ylabel="frequency (GHz)", ylim=(0, None))
axes.legend(loc="center right")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "modes.png", dpi=150)
    print("Picture:", args.output / "modes.png")
