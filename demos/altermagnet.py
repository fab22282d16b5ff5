"""An altermagnet's two magnons split along its axes, and cross on the diagonals."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/altermagnet", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

Ms, A1, A2, A0, A12, a, K, k = 290e3, 25e-12, 15e-12, -0.5e-12, -0.25e-12, 0.35e-9, 200e3, 0.5e9
wavelength, size = 2 * np.pi / k * 1e9, 0.2
mesh = afm.meshes.box((0, 0, 0), (wavelength, size, size), size, right_angled=True)
angles, ours = np.radians(np.linspace(0, 90, 3 if args.quick else 13)), []
for angle in angles:
    # The wave runs along x, and the crystal is turned against it.
    turn = np.array([(np.cos(angle), np.sin(angle), 0), (-np.sin(angle), np.cos(angle), 0), (0, 0, 1)])
    tensors = [turn @ np.diag(own) @ turn.T / 2 for own in ((A1, A2, 0), (A2, A1, 0))]
    terms = [afm.Exchange(0, A12, A0, a), afm.AnisotropicExchange(tensors), afm.UniaxialAnisotropy(K, (0, 0, 1))]
    magnet = afm.Magnet(mesh, 1e-9, 2 * [afm.Sublattice(Ms)], terms, uniform="yz", periodic="x")
    magnet.set_m(*afm.states.uniform((0, 0, 1)))
    ours.append(afm.eigenmodes(magnet, 6).frequencies[[2, 4]])  # after the uniform pair, each runs both ways


def closed_form(angles):
    mean, B_A, B_E = (A1 + A2) / 2, 2 * K / Ms, -4 * A0 / (a**2 * Ms)
    middle = np.sqrt((B_A + (mean - A12) * k**2 / Ms) * (B_A + 2 * B_E + (mean + A12) * k**2 / Ms))
    split = np.abs((A1 - A2) * k**2 * np.cos(2 * angles) / (2 * Ms))
    return 2.21e5 / afm.MU0 / (2 * np.pi) * np.column_stack([middle - split, middle + split])


say(f"Along an axis: {np.round(ours[0] / 1e12, 4)} THz (closed form {np.round(closed_form(angles)[0] / 1e12, 4)}).")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
fine = np.linspace(0, np.pi / 2, 181)
curves = axes.plot(np.degrees(fine), closed_form(fine) / 1e12, "k")
points = axes.plot(np.degrees(angles), np.array(ours) / 1e12, "oC0")
axes.set(xlabel="direction of the wave in the crystal (°)", ylabel="frequency at k = 0.5/nm (THz)")
axes.legend([points[0], curves[0]], ["eigenmodes", "closed form"], loc="upper center")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "splitting.png", dpi=150)
    print("Picture:", args.output / "splitting.png")
