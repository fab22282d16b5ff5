"""A current drives a skyrmion along a track: straight in an antiferromagnet, and at an angle in a ferrimagnet."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/skyrmion_hall", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

edge = 50 if args.quick else 80  # edges repel the skyrmion, which Thiele's equation below leaves out
mesh = afm.meshes.box((-edge - 10, -edge, 0), (edge + 10, edge, 1), size=2.5 if args.quick else 1.25)
M1, alpha, A, until = 376e3, 0.1, 6.59e-12, 10e-12 if args.quick else 40e-12


def centre(magnet):
    state = magnet.snapshot()
    weights = (state.m[:, 0, 2] + 0.8).clip(0) ** 2
    return weights @ state.points[:, :2] / weights.sum()


figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
rows = []
for M2 in (376e3, 340e3, 300e3):
    terms = [
        afm.Exchange(A, 0, -6.59e-12, 1e-9),
        afm.UniaxialAnisotropy(0.15e6, (0, 0, 1)),
        afm.DMI.interfacial(1.1e-3),
    ]
    magnet = afm.Magnet(mesh, 1e-9, [afm.Sublattice(M1, alpha), afm.Sublattice(M2, alpha)], terms)
    magnet.set_m(*afm.states.skyrmion(radius=11))
    afm.minimize(magnet)

    # Thiele's equation: tan(angle) = 4 pi (M1 - M2) / (alpha (M1 + M2) d), where d is half the integral of |grad m|²
    # over the skyrmion. The tilted edge has exchange energy of its own, which is left out.
    near = afm.Magnet(
        afm.meshes.with_regions(mesh, {"near": lambda x: np.hypot(x[0], x[1]) < 35}), 1e-9, magnet.sublattices, terms
    )
    near.set_m(*magnet.m)
    d = near.energies("near")["exchange"] / (4 * A * 1e-9)
    thiele = -np.degrees(np.arctan(4 * np.pi * (M1 - M2) / (alpha * (M1 + M2) * d)))

    magnet.add(afm.SpinOrbitTorque((0, 1, 0), damping_like=0.02))
    path = [centre(magnet)]
    for time in np.linspace(0, until, 11)[1:]:
        afm.evolve(magnet, time)
        path.append(centre(magnet))
    x, y = path[-1] - path[3]
    rows.append([M2 / 1e3, np.hypot(x, y) * 1e-9 / (0.7 * until), np.degrees(np.arctan2(y, x)), thiele + 0])
    axes.plot(*np.transpose(path), "o", label=f"M₂ = {M2 / 1e3:.0f} kA/m")
    heading = np.array([np.cos(np.radians(thiele)), np.sin(np.radians(thiele))])
    axes.plot(*np.transpose([path[3], path[3] + np.hypot(x, y) * heading]), "k", linewidth=0.7)

for row in rows:
    say("M1 = 376 and M2 = {:.0f} kA/m: {:.0f} m/s at a Hall angle of {:.1f}° (Thiele {:.1f}°)".format(*row))
axes.set(xlabel="x (nm)", ylabel="y (nm)", aspect="equal", title="The skyrmion's centre; lines are Thiele's equation")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "paths.png", dpi=150)
    print("Picture:", args.output / "paths.png")
