"""A ferrimagnetic disk on both sides of its compensation point, with and without the stray field.

Its weak perpendicular anisotropy wins only near compensation. Away from it the net moment makes a vortex.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/compensation", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

mesh = afm.meshes.disk(diameter=160, thickness=20, size=14 if args.quick else 5)
M1, K = 1000e3, 8e3
seconds = np.array([400, 1000, 1600] if args.quick else [400, 550, 700, 850, 1000, 1150, 1300, 1450, 1600]) * 1e3

rows = []
for M2 in seconds:  # as when cooling raises the rare earth's moment past the iron's
    terms = [afm.Exchange(A=3e-12, A0=-2e-12, lattice_constant=0.4e-9), afm.UniaxialAnisotropy(K / 2, axis=(0, 0, 1))]
    magnet = afm.Magnet(mesh, 1e-9, [afm.Sublattice(M1), afm.Sublattice(M2)], terms)
    rows.append([(M1 - M2) / 1e3])
    for added in ([], [afm.StrayField()]):
        magnet.add(*added)
        magnet.set_m(*afm.states.vortex(core_radius=60))
        afm.minimize(magnet)
        rows[-1] += [magnet.mean_neel()[2], magnet.mean_magnetization()[2] / 1e3]
    if M2 in (400e3, 1600e3):
        afm.plot.slice(magnet, args.output / f"M2_{M2 / 1e3:.0f}.png", field="magnetization")
    say(
        "M1 - M2 = {:4.0f} kA/m: Néel z {:.3f}, Mz {:4.0f} kA/m. With the stray field: {:.3f}, {:.0f} kA/m".format(
            *rows[-1]
        )
    )

net, neel, Mz, stray_neel, stray_Mz = np.transpose(rows)
figure = Figure(figsize=(10.6, 4.2), layout="constrained")
both = figure.subplots(1, 2)
for axes, without, with_stray, label in zip(
    both, (neel, Mz), (stray_neel, stray_Mz), ("Néel z", "Mz (kA/m)"), strict=True
):
    axes.plot(net, without, "o-", label="no stray field")
    axes.plot(net, with_stray, "s-", label="stray field")
    axes.set(xlabel="M₁ − M₂ (kA/m)", ylabel=f"mean {label}")
    axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "compensation.png", dpi=150)
    print("Picture:", args.output / "compensation.png")
