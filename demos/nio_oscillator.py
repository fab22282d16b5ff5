"""A NiO-like antiferromagnet: its two modes, and the terahertz oscillator that a spin current starts in it."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/nio_oscillator", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

Ms, K, alpha = 351e3, 1.0967e4, 3.5e-3
magnet = afm.Magnet(
    afm.meshes.box((0, 0, 0), (2, 2, 2), size=2, right_angled=True),
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms, alpha)],
    terms=[
        afm.Exchange(A=8.3e-12, A0=-7.517e-12, lattice_constant=0.4177e-9),
        afm.UniaxialAnisotropy(K, (1, 0, 0)),
        afm.UniaxialAnisotropy(-2.751e5, (0, 0, 1)),
    ],
    uniform="xyz",  # a single domain
)
magnet.set_m(*afm.states.uniform((1, 0, 0)))
say(magnet)
modes = afm.eigenmodes(magnet, 2)
resonances = np.hypot(modes.frequencies, modes.linewidths / 2)  # without the shift by damping
say(f"The modes lie at {resonances[0] / 1e9:.1f} and {resonances[1] / 1e9:.1f} GHz.")

threshold, frequencies = K / Ms, []
drives = threshold * (
    np.array([0.98, 1.02, 2]) if args.quick else np.append(np.linspace(0.1, 0.98, 6), np.linspace(1.02, 2.5, 12))
)
for drive in drives:
    # It rises slowly, since a sudden start would swing the Néel vector over the barrier early.
    magnet.set_m(*afm.states.uniform((1, 0, 0)))
    magnet.time, ramp = 0, afm.waveforms.tabulated([0, 50e-12], [0, 1])
    magnet.add(torque := afm.SpinOrbitTorque((0, 0, 1), damping_like=drive, envelope=ramp))
    afm.evolve(magnet, 70e-12, output=afm.Output(args.output, table_every=0.1e-12, overwrite=True))
    magnet.remove(torque)
    table = afm.load_run(args.output).table
    angles = np.unwrap(np.arctan2(table["neel_y"], table["neel_x"]))
    frequencies.append(abs(angles[-1] - angles[-101]) / (2 * np.pi * 10e-12))
first = np.argmax(np.array(frequencies) > 1e10)
below, above = drives[first - 1 : first + 1] * 1e3
say(f"The oscillator starts between {below:.1f} and {above:.1f} mT, and K/Ms is {threshold * 1e3:.1f} mT.")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
axes.plot(drives * 1e3, np.array(frequencies) / 1e9, "o", label="Néel vector")
axes.axvline(threshold * 1e3, color="k", linestyle=":", label="K/Ms")
axes.set(xlabel="damping-like field (mT)", ylabel="frequency of rotation (GHz)")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "oscillator.png", dpi=150)
    print("Picture:", args.output / "oscillator.png")
