"""Eigenmodes: the spin waves of a wire in a field, the two modes of a ferrimagnet, and a breathing skyrmion."""

import numpy as np
from common import (
    B_A,
    B_E,
    GAMMA,
    SOFT,
    STIFF,
    antiferromagnet,
    nanodisk,
    options,
    panels,
    require,
    save,
    say,
    show_table,
)

import fenics_afm as afm

args = options(__doc__, "spin_waves")
figure, (left, middle, right) = panels(3)

# A free wire holds the standing waves k = n pi / L, and a field along the easy axis splits each in two.
length, B, waves = 100, 1.0, 3 if args.quick else 6
magnet = antiferromagnet(afm.meshes.box((0, 0, 0), (length, 2, 2), size=2))
magnet.add(afm.Zeeman((0, 0, B)))
magnet.set_m(*afm.states.uniform((0, 0, 1)))
ours = afm.eigenmodes(magnet, count=2 * waves).frequencies.reshape(waves, 2) / 1e12


def dispersion(k):
    return GAMMA / (2e12 * np.pi) * (np.sqrt((B_A + SOFT * k**2) * (B_A + 2 * B_E + STIFF * k**2))[:, None] + (-B, B))


k = np.arange(waves) * np.pi / (length * 1e-9)
rows = [[n, *ours[n], *dispersion(k)[n]] for n in range(waves)]
ratios = list((ours / dispersion(k)).ravel())
show_table("Spin waves in THz", ["n", "lower", "upper", "lower, closed form", "upper, closed form"], rows)
left.plot(np.linspace(0, k[-1]) / 1e9, dispersion(np.linspace(0, k[-1])), "k", linewidth=0.7)
left.plot(k / 1e9, ours, "o")
left.set(xlabel="k (1/nm)", ylabel="frequency (THz)", title="Spin waves; lines are the closed form")

# A small ferrimagnet moves as two spins, whose frequencies are the eigenvalues of a 2 x 2 matrix.
M, gamma, K, J = np.array([5e5, 3e5]), np.array([2.21e5, 2.6e5]), np.array([1e5, 3e4]), 4e6
mesh, fields, pairs, exact = afm.meshes.box((0, 0, 0), (2, 2, 2), size=1), np.linspace(0, 3, 4), [], []
for B in fields:
    terms = [afm.Exchange(1e-11, 0, -J * 1e-18 / 4, 1e-9), afm.UniaxialAnisotropy(K, (0, 0, 1)), afm.Zeeman((0, 0, B))]
    magnet = afm.Magnet(mesh, 1e-9, [afm.Sublattice(M[i], gamma=gamma[i]) for i in range(2)], terms)
    magnet.set_m(*afm.states.uniform((0, 0, 1)))
    pairs.append(afm.eigenmodes(magnet, count=2).frequencies / 1e9)
    matrix = (gamma / afm.MU0 / M)[:, None] * [[J + 2 * K[0] + M[0] * B, J], [-J, -J - 2 * K[1] + M[1] * B]]
    exact.append(np.sort(np.abs(np.linalg.eigvals(matrix))) / (2e9 * np.pi))
rows = [[B, *pair, *closed] for B, pair, closed in zip(fields, pairs, exact, strict=True)]
show_table(
    "A ferrimagnet's modes in GHz", ["B (T)", "lower", "upper", "lower, closed form", "upper, closed form"], rows
)
middle.plot(fields, exact, "k", linewidth=0.7)
middle.plot(fields, pairs, "o")
middle.set(xlabel="B (T)", ylabel="frequency (GHz)", title="Ferrimagnet; lines are the closed form")


# The breathing mode is the one that changes the mean of m_z most. A staggered field, switched off, excites it.
def inner_field(x):
    return np.outer((0, 0, 1e-4), np.hypot(x[0], x[1]) < 22)


magnet = nanodisk()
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
save(figure, args.output / "modes.png")
ratios += [*np.divide(pairs, exact).ravel(), traced / frequency]
require([abs(ratio - 1) < 0.01 for ratio in ratios], "every frequency, to 1 %")
