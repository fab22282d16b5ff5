"""A field along the easy axis flops an antiferromagnet, although its torque on the antiparallel state is zero."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/spin_flop", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

Ms, A, A12, A0, a, K = 400e3, 10e-12, -5e-12, -25e-12, 0.35e-9, 64e3
material = [afm.Exchange(A, A12, A0, lattice_constant=a), afm.UniaxialAnisotropy(K, axis=(0, 0, 1))]
B_E, B_A = -4 * A0 / (a**2 * Ms), 2 * K / Ms  # the exchange and anisotropy fields
magnet = afm.Magnet(afm.meshes.box((0, 0, 0), (4, 4, 4), size=2), 1e-9, 2 * [afm.Sublattice(Ms)], material)
magnet.set_m(*afm.states.uniform((0, 0, 1)))

# The two phases coexist over only 11 mT, so the steps are fine there.
flop, equal = np.sqrt(B_A * (2 * B_E + B_A)), np.sqrt(B_A * (2 * B_E - B_A))
up = np.concatenate([[0, 15, 30, 35], np.linspace(36.13, 36.15, 5 if args.quick else 41), [37, 45, 60]])
table = afm.sweep(magnet, np.outer([*up, *up[::-1]], (0, 0, 1)), path=args.output / "table.csv", overwrite=True)

B, total, flopped = table["B_z"], table["m1_z"] + table["m2_z"], np.abs(table["neel_z"]) < 0.5
gain = table["energy"][: len(up)] - table["energy"][len(up) :][::-1]  # of the way up over the way down
both = ~flopped[: len(up)] & flopped[len(up) :][::-1]
rows = [
    ["flops, going up", B[flopped.argmax()], flop],
    ["equal energies", np.interp(0, gain[both], up[both]), equal],
    ["returns, going down", B[flopped].min(), equal**2 / flop],
]
for name, ours, exact in rows:
    say(f"{name}: {ours:.4f} T (closed form {exact:.4f})")

figure = Figure(figsize=(10.6, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
for axes in (left, right):
    axes.plot(B[: len(up)], total[: len(up)], "^-", label="going up")
    axes.plot(B[len(up) :], total[len(up) :], "v-", label="going down")
    axes.plot([0, 60], [0, 120 / (2 * B_E - B_A)], "k", linewidth=0.7, label="flopped, closed form")
    axes.axvline(flop, color="grey", linestyle="--", label="predicted flop")
    axes.set(xlabel="B (T)", ylabel="(m₁ + m₂)z")
right.set(xlim=(36.13, 36.15), ylim=(-0.002, 0.02), xticks=[36.13, 36.14, 36.15])
left.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "spin_flop.png", dpi=150)
    print("Picture:", args.output / "spin_flop.png")
