"""A strain wave catches an antiferromagnet's wall in a trough of its anisotropy, and carries it along."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/strain_wave", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

wavelength, speed = 200, 3000  # nm and m/s


def strain(x, t):
    stretch = 1e-3 * np.cos(2 * np.pi * (x[0] - speed * 1e9 * t) / wavelength)
    return [(0, 0, 0), (0, 0, 0), (0, 0, stretch)]


magnet = afm.Magnet(
    afm.meshes.box((-150, 0, 0), (750, 3, 3), size=3, right_angled=True),
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms=400e3, alpha=2e-3)],
    terms=[
        afm.Exchange(A=10e-12, A12=-5e-12, A0=-25e-12, lattice_constant=0.35e-9),
        afm.UniaxialAnisotropy(K=64e3, axis=(0, 0, 1)),
        afm.Magnetoelastic(B1=10e6, B2=0, strain=strain),
    ],
    uniform="yz",
)
magnet.set_m(*afm.states.domain_wall(width=14))
afm.minimize(magnet)
output = afm.Output(args.output, fields_every=1e-12, overwrite=True)
afm.evolve(magnet, 30e-12 if args.quick else 150e-12, output=output)

times, positions = afm.load_run(args.output).frame_times, afm.analysis.wall_position(args.output)
found = np.polyfit(times[len(times) // 2 :], positions[len(times) // 2 :] * 1e-9, 1)[0]
say(f"The wall moves at {found:.0f} m/s, and the wave at {speed} m/s.")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
axes.plot(times * 1e12, speed * 1e9 * times, "k:", label="crest of the strain")
axes.plot(times * 1e12, positions, label="wall")
axes.set(xlabel="time (ps)", ylabel="position (nm)")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "wall.png", dpi=150)
    print("Picture:", args.output / "wall.png")
