"""Eigenmodes: the spin waves of a wire in a field, the two modes of a ferrimagnet, and a breathing skyrmion."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/spin_waves", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

GAMMA = 1.7595e11  # rad/(s T)
Ms, A, A12, A0, a, K = 400e3, 10e-12, -5e-12, -25e-12, 0.35e-9, 64e3
material = [afm.Exchange(A, A12, A0, lattice_constant=a), afm.UniaxialAnisotropy(K, axis=(0, 0, 1))]
B_E, B_A = -4 * A0 / (a**2 * Ms), 2 * K / Ms  # the exchange and anisotropy fields
SOFT, STIFF = (2 * A - A12) / Ms, (2 * A + A12) / Ms
figure = Figure(figsize=(15.2, 4.2), layout="constrained")
left, middle, right = figure.subplots(1, 3)

# A free wire holds the standing waves k = n pi / L, and a field along the easy axis splits each in two.
length, B, waves = 100, 1.0, 3 if args.quick else 6
mesh = afm.meshes.box((0, 0, 0), (length, 2, 2), size=2)
magnet = afm.Magnet(mesh, 1e-9, 2 * [afm.Sublattice(Ms, gamma=GAMMA * afm.MU0)], material)
magnet.add(afm.Zeeman((0, 0, B)))
magnet.set_m(*afm.states.uniform((0, 0, 1)))
ours = afm.eigenmodes(magnet, count=2 * waves).frequencies.reshape(waves, 2) / 1e12


def dispersion(k):
    return GAMMA / (2e12 * np.pi) * (np.sqrt((B_A + SOFT * k**2) * (B_A + 2 * B_E + STIFF * k**2))[:, None] + (-B, B))


k = np.arange(waves) * np.pi / (length * 1e-9)
for n in range(waves):
    say(f"Wave {n}: {ours[n].round(6)} THz (closed form {dispersion(k)[n].round(6)})")
left.plot(np.linspace(0, k[-1]) / 1e9, dispersion(np.linspace(0, k[-1])), "k", linewidth=0.7)
left.plot(k / 1e9, ours, "o")
left.set(xlabel="k (1/nm)", ylabel="frequency (THz)", title="Spin waves; lines are the closed form")

# A small ferrimagnet moves as two spins, whose frequencies are the eigenvalues of a 2 x 2 matrix.
M, gamma, K, J = np.array([5e5, 3e5]), np.array([2.21e5, 2.6e5]), np.array([1e5, 3e4]), 4e6
mesh, fields, pairs, exact = afm.meshes.box((0, 0, 0), (2, 2, 2), size=1), np.linspace(0, 3, 4), [], []
for Bz in fields:
    terms = [afm.Exchange(1e-11, 0, -J * 1e-18 / 4, 1e-9), afm.UniaxialAnisotropy(K, (0, 0, 1))]
    terms.append(afm.Zeeman((0, 0, Bz)))
    magnet = afm.Magnet(mesh, 1e-9, [afm.Sublattice(M[i], gamma=gamma[i]) for i in range(2)], terms)
    magnet.set_m(*afm.states.uniform((0, 0, 1)))
    pairs.append(afm.eigenmodes(magnet, count=2).frequencies / 1e9)
    matrix = (gamma / afm.MU0 / M)[:, None] * [[J + 2 * K[0] + M[0] * Bz, J], [-J, -J - 2 * K[1] + M[1] * Bz]]
    exact.append(np.sort(np.abs(np.linalg.eigvals(matrix))) / (2e9 * np.pi))
    say(f"The ferrimagnet in {Bz:g} T: {pairs[-1].round(4)} GHz (closed form {exact[-1].round(4)})")
middle.plot(fields, exact, "k", linewidth=0.7)
middle.plot(fields, pairs, "o")
middle.set(xlabel="B (T)", ylabel="frequency (GHz)", title="Ferrimagnet; lines are the closed form")


# The breathing mode is the one that changes the mean of m_z most. A staggered field, switched off, excites it.
def inner_field(x):
    return np.outer((0, 0, 1e-4), np.hypot(x[0], x[1]) < 22)


# The paper's disk, 60 nm across and 1 nm thick: its own mesh if that is at hand, or else one like it.
file = Path(__file__).parent / "meshes/nanodisk.vol"
mesh = afm.meshes.read(file) if file.exists() else afm.meshes.disk(diameter=60, thickness=1, size=2)
magnet = afm.Magnet(
    mesh,
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms=376e3, alpha=5e-3, gamma=2.21e5)],
    terms=[
        afm.Exchange(A=6.59e-12, A12=0, A0=-6.59e-12, lattice_constant=1e-9),
        afm.UniaxialAnisotropy(K=0.15e6, axis=(0, 0, 1)),
        afm.DMI.interfacial(3e-3),
    ],
)
magnet.set_m(*afm.states.skyrmion(radius=10))
afm.minimize(magnet)
modes, rest = afm.eigenmodes(magnet, count=8), magnet.mean_m()[0, 2]
index = np.abs(modes.shapes[:, :, 0, 2].mean(axis=1)).argmax()
frequency, linewidth = modes.frequencies[index], modes.linewidths[index]
afm.plot.slice(modes.snapshot(index), args.output / "breathing.png")
magnet.add(push := afm.Zeeman([inner_field, lambda x: -inner_field(x)]))
afm.minimize(magnet)
magnet.remove(push)
afm.evolve(magnet, 8 / frequency, output=afm.Output(args.output, table_every=0.02 / frequency, overwrite=True))
table = afm.load_run(args.output).table
time, trace = table["time"], table["m1_z"] - rest
spectrum = np.abs(np.fft.rfft(trace * np.hanning(len(trace)), 2**18))
traced = np.fft.rfftfreq(2**18, time[1])[spectrum.argmax()]
say(f"\nThe skyrmion breathes at {frequency / 1e9:.2f} GHz as an eigenmode, and at {traced / 1e9:.2f} GHz in time.")
right.plot(time * 1e12, trace / trace[0], label="time trace")
right.plot(
    time * 1e12, np.cos(2 * np.pi * frequency * time) * np.exp(-np.pi * linewidth * time), "k--", label="eigenmode"
)
right.set(xlabel="time (ps)", ylabel="change of mean m₁z, scaled", title="Breathing skyrmion")
right.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "modes.png", dpi=150)
    print("Picture:", args.output / "modes.png")
